"""The default model on many gauges, against LightGBM in the same run.

GAUGES is a folder of tables with date, discharge, precipitation and temperature. Every third day of
each one's last five years is an origin, and models are fitted once, up to the first. `--earlier`
leaves those years out, for choosing settings. The score is the aCRPS on log(1 + 100 Q / mean Q).

With past weather, the river goes through the workflow's tasks, report included. With known weather
it is `QDESN(future_covariates=...)`. The variants are both of those with a network of one unit, and
the second with four columns of noise and four random walks beside the weather.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from runner import Data, geometric_mean, prepare_process, run
from scored_river import ScoredRiver, gauge_files, read_gauge
from timing import Stopwatch

import qdesn
from qdesn.forecasting.settings import DEFAULT_LEVELS

LEADS = (1, 3, 7, 14)
SCORED_DAYS = 1839
STEPS_APART = 3
LEVELS = (*DEFAULT_LEVELS, 0.99)
ONE_UNIT = {"reservoir": {"units": 1}}


def with_known_weather(river: ScoredRiver, weather: pd.DataFrame, **options: Any) -> np.ndarray:
    """The library's forecasts, with the `weather` as future covariates."""
    model = qdesn.QDESN(river.horizon, LEVELS, "log1p", **options)
    result = qdesn.backtest(
        model,
        river.flow / river.unit,
        future_covariates=weather,
        step=STEPS_APART,
        start=river.origins[0],
        baselines=(),
    )
    forecast = result["forecast"].sel(model="qdesn", origin=river.origins, lead=river.leads)
    return np.log1p(forecast.values)


def with_idle_columns(weather: pd.DataFrame) -> pd.DataFrame:
    noise = np.random.default_rng(0).normal(size=(8, len(weather)))
    idle = [*noise[:4], *noise[4:].cumsum(axis=1)]
    return weather.assign(**{f"idle {number}": column for number, column in enumerate(idle)})


def scores_with_tails(river: ScoredRiver, quantiles: np.ndarray) -> dict[str, Any]:
    """The scores by lead. High water is a flow at the origin above the 95th percentile."""
    usual = quantiles[..., : len(DEFAULT_LEVELS)]
    is_known = np.isfinite(river.outcomes)
    is_high = (river.flow > river.flow.quantile(0.95)).to_numpy()[river.rows, None]
    return river.scores(usual) | {
        "outcomes": is_known.sum(axis=0),
        "above the top level": (river.outcomes > quantiles[..., -1]).sum(axis=0),
        "from high water": (is_known & is_high).sum(axis=0),
        "of those, above 0.95": (is_high & (river.outcomes > usual[..., -1])).sum(axis=0),
        "0.95 over the record": np.expm1(usual.max()) / np.expm1(river.scaled.max()),
    }


def one_gauge(path: Path, *, earlier: bool, variants: bool) -> pd.DataFrame:
    river = ScoredRiver(
        read_gauge(path), LEADS, scored_steps=SCORED_DAYS, steps_apart=STEPS_APART, earlier=earlier
    )
    past = partial(river.forecast, quantiles=LEVELS)
    known = partial(with_known_weather, river)
    models = {
        ("past", "qdesn"): past,
        ("past", "lightgbm"): partial(river.peer, knows_weather=False),
        ("known", "qdesn"): partial(known, river.weather),
        ("known", "lightgbm"): partial(river.peer, knows_weather=True),
    }
    if variants:
        models["past", "one unit"] = partial(past, qdesn=ONE_UNIT)
        models["known", "one unit"] = partial(known, river.weather, **ONE_UNIT)
        models["known", "idle columns"] = partial(known, with_idle_columns(river.weather))
    rows = []
    for (weather, model), forecast in models.items():
        with Stopwatch() as watch:
            quantiles = forecast()
        row = {"gauge": path.stem, "weather": weather, "model": model, "seconds": watch.seconds}
        rows.append(pd.DataFrame(row | scores_with_tails(river, quantiles)))
    return pd.concat(rows)


def measure(
    gauges: Path, *, earlier: bool = False, variants: bool = False, workers: int = 2
) -> pd.DataFrame:
    """The scores by weather, model, gauge and lead. `ratio` is the aCRPS over LightGBM's."""
    task = partial(one_gauge, earlier=earlier, variants=variants)
    with ProcessPoolExecutor(workers, initializer=prepare_process) as pool:
        table = pd.concat(pool.map(task, gauge_files(gauges)))
    table = table.set_index(["weather", "model", "gauge", "lead"])
    peer = table["acrps"].xs("lightgbm", level="model")
    table["ratio"] = table["acrps"] / peer[table.index.droplevel("model")].to_numpy()
    return table


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """The figures of each weather and model, over all gauges."""
    models = ["weather", "model"]
    by_gauge = table.groupby([*models, "gauge"]).agg({"ratio": geometric_mean, "coverage": "mean"})
    ratios = by_gauge["ratio"].groupby(models)
    coverages = by_gauge["coverage"].groupby(models)
    return pd.DataFrame(
        {
            "over LightGBM": ratios.agg(geometric_mean),
            "worst gauge": ratios.max(),
            "coverage": coverages.mean(),
            "lowest": coverages.min(),
            "highest": coverages.max(),
            "seconds": table["seconds"].groupby(models).mean(),
        }
    )


def tails(ours: pd.DataFrame) -> pd.DataFrame:
    """How the upper levels did, over all gauges and leads."""
    totals = ours.groupby("weather").sum()
    from_high_water = totals["of those, above 0.95"] / totals["from high water"]
    return pd.DataFrame(
        {
            "above 0.95 from high water": from_high_water,
            "above 0.99": totals["above the top level"] / totals["outcomes"],
            "0.95 over the record": ours.groupby("weather")["0.95 over the record"].max(),
        }
    )


def main(gauges: Data, earlier: bool = False, variants: bool = True, workers: int = 2) -> None:
    table = measure(gauges, earlier=earlier, variants=variants, workers=workers)
    by_lead = table["ratio"].groupby(["weather", "model", "lead"]).agg(geometric_mean).unstack()
    ours = table.xs("qdesn", level="model")
    means = {"acrps": "mean", "coverage": "mean", "ratio": geometric_mean}
    by_gauge = ours.groupby(["gauge", "weather"]).agg(means).unstack()
    for part in (summary(table).join(by_lead), tails(ours), by_gauge):
        print(part.round(4).to_string(), end="\n\n")


if __name__ == "__main__":
    run(main)
