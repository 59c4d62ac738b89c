"""The default model on many gauges, against LightGBM in the same run.

    python benchmarks/gauges.py GAUGES [--earlier] [--workers N]

GAUGES is a folder of tables with date, discharge, precipitation and temperature. Every third day of
each one's last five years is an origin, and models are fitted once, up to the first. `--earlier`
leaves those years out, for choosing settings. The score is the aCRPS on log(1 + 100 Q / mean Q).

With past weather, the river goes through the workflow's tasks, report included. With known weather
it is `QDESN(future_covariates=...)`. Both are also run with a network of one unit, and the second
with four columns of noise and four random walks beside the weather.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from boosting import boosted_quantiles
from threadpoolctl import threadpool_limits

import qdesn
from qdesn.forecasting.settings import DEFAULT_LEVELS
from qdesn.scoring.scores import acrps, coverage

HORIZON = 14
LEADS = np.array([1, 3, 7, 14])
SCORED_DAYS = 1839
LEVELS = (*DEFAULT_LEVELS, 0.99)
ONE_UNIT = {"reservoir": {"units": 1}}


class Gauge:
    """One gauge's data. Its forecasts are (origin, lead, level), on the scale of the score."""

    def __init__(self, path: Path, earlier: bool) -> None:
        table = qdesn.read_table(path)
        table = table[: table["discharge"].last_valid_index()][: -SCORED_DAYS if earlier else None]
        self.flow = table["discharge"]
        self.weather = table.drop(columns="discharge")
        origins = np.arange(len(table) - SCORED_DAYS, len(table) - HORIZON, 3)
        self.origins = origins[self.flow.notna().to_numpy()[origins]]
        self.days = table.index[self.origins]
        self.unit = self.flow[: self.origins[0] + 1].mean() / 100
        self.scaled = np.log1p(self.flow / self.unit)

    def workflow(self, **options: Any) -> np.ndarray:
        results = qdesn.forecast_river(
            self.flow,
            weather=self.weather,
            origins=self.days,
            horizon=HORIZON,
            refit="never",
            quantiles=LEVELS,
            qdesn=options,
        )
        return np.log1p(results["forecast"].sel(model="qdesn", lead=LEADS).values / self.unit)

    def library(self, past: pd.DataFrame | None, known: pd.DataFrame, **options: Any) -> np.ndarray:
        model = qdesn.QDESN(HORIZON, LEVELS, "log1p", **options)
        flow = self.flow / self.unit
        result = qdesn.backtest(model, flow, past, known, step=3, start=self.days[0], baselines=())
        return np.log1p(result["forecast"].sel(model="qdesn", origin=self.days, lead=LEADS).values)

    def peer(self, known: bool) -> np.ndarray:
        data = self.scaled, self.weather, self.origins
        return np.stack([boosted_quantiles(*data, lead, known) for lead in LEADS], axis=1).clip(0)

    def with_idle_columns(self) -> pd.DataFrame:
        noise = np.random.default_rng(0).normal(size=(8, len(self.weather)))
        idle = [*noise[:4], *noise[4:].cumsum(axis=1)]
        return self.weather.assign(**{f"idle {n}": column for n, column in enumerate(idle)})

    def scores(self, forecast: Callable[[], np.ndarray]) -> dict[str, Any]:
        """By lead. High water is a flow at the origin above the 95th percentile."""
        with threadpool_limits(1):
            started = time.process_time()
            quantiles = forecast()
            seconds = time.process_time() - started
        usual = quantiles[..., : len(DEFAULT_LEVELS)]
        outcome = self.scaled.to_numpy()[self.origins[:, None] + LEADS]
        known = np.isfinite(outcome)
        is_high = (self.flow > self.flow.quantile(0.95)).to_numpy()[self.origins, None]
        return {
            "acrps": np.nanmean(acrps(usual, outcome, DEFAULT_LEVELS), axis=0),
            "coverage": np.nanmean(coverage(usual[..., 0], usual[..., -1], outcome), axis=0),
            "seconds": seconds,
            "outcomes": known.sum(axis=0),
            "above the top level": (outcome > quantiles[..., -1]).sum(axis=0),
            "from high water": (known & is_high).sum(axis=0),
            "of those, above 0.95": (is_high & (outcome > usual[..., -1])).sum(axis=0),
            "0.95 over the record": np.expm1(usual.max()) / np.expm1(self.scaled.max()),
        }


def one_gauge(path: Path, earlier: bool) -> pd.DataFrame:
    warnings.simplefilter("ignore", qdesn.QdesnWarning)
    gauge = Gauge(path, earlier)
    models = {
        ("past", "qdesn"): gauge.workflow,
        ("past", "one unit"): partial(gauge.workflow, **ONE_UNIT),
        ("past", "lightgbm"): partial(gauge.peer, known=False),
        ("known", "qdesn"): partial(gauge.library, None, gauge.weather),
        ("known", "one unit"): partial(gauge.library, None, gauge.weather, **ONE_UNIT),
        ("known", "idle columns"): partial(gauge.library, None, gauge.with_idle_columns()),
        ("known", "lightgbm"): partial(gauge.peer, known=True),
    }
    rows = []
    for (weather, model), forecast in models.items():
        labels = {"gauge": path.stem, "weather": weather, "model": model, "lead": LEADS}
        rows.append(pd.DataFrame(labels | gauge.scores(forecast)))
    return pd.concat(rows)


def tails(ours: pd.DataFrame) -> pd.DataFrame:
    """How the upper levels did, over all gauges and leads."""
    totals = ours.groupby("weather").sum()
    return pd.DataFrame(
        {
            "above 0.95 from high water": totals["of those, above 0.95"]
            / totals["from high water"],
            "above 0.99": totals["above the top level"] / totals["outcomes"],
            "0.95 over the record": ours.groupby("weather")["0.95 over the record"].max(),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("gauges", type=Path)
    parser.add_argument("--earlier", action="store_true")
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    paths = sorted(given.gauges.glob("[!_]*.csv"))
    with ProcessPoolExecutor(given.workers) as pool:
        table = pd.concat(pool.map(partial(one_gauge, earlier=given.earlier), paths))
    table = table.set_index(["weather", "model", "gauge", "lead"])
    logs = np.log(table["acrps"]).unstack("model")
    ratios = logs.sub(logs["lightgbm"], axis=0).stack().dropna()
    by_gauge = ratios.groupby(["weather", "model", "gauge"]).mean()
    summary = table.groupby(["weather", "model"])[["coverage", "seconds"]].mean()
    summary["over LightGBM"] = np.exp(by_gauge.groupby(["weather", "model"]).mean())
    summary["worst gauge"] = np.exp(by_gauge.groupby(["weather", "model"]).max())
    by_lead = np.exp(ratios.groupby(["weather", "model", "lead"]).mean().unstack())
    ours = table.xs("qdesn", level="model")
    each = ours.groupby(["gauge", "weather"])[["acrps", "coverage"]].mean()
    each["ratio"] = np.exp(by_gauge.xs("qdesn", level="model")).swaplevel()
    for part in (summary.join(by_lead), tails(ours), each.unstack()):
        print(part.round(4).to_string(), end="\n\n")


if __name__ == "__main__":
    main()
