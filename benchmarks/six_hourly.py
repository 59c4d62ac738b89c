"""The river model at a step of six hours, against LightGBM.

    python benchmarks/six_hourly.py GAUGES [--earlier] [--refit-peer]

GAUGES is a folder of tables with time, discharge, precipitation and temperature. The flow is a
reading at its stamp, and the weather is that of the six hours before it. Every 13th step of the
last five years is an origin, and models are fitted once, up to the first. `--earlier` leaves those
years out, for choosing settings. The score is the aCRPS on log(1 + 100 Q / mean Q).

The weather is known through the horizon, which is a ceiling and no real forecast. The river gets it
as `weather_forecasts`, with runs from the origins alone.

LightGBM's scores are read from the folder's baselines.csv. With `--earlier` or `--refit-peer` it is
fitted here, on the columns of the daily benchmark with steps in place of days.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import qdesn
from qdesn.forecasting.settings import DEFAULT_LEVELS
from qdesn.scoring.scores import acrps, coverage

START = "2002-10-01"
HORIZON = 12
LEADS = np.array([1, 2, 4, 12])
SCORED_STEPS = 7317
STEPS_APART = 13


def known_weather(weather: pd.DataFrame, origins: np.ndarray) -> pd.DataFrame:
    """The weather that followed each of the rows `origins`, as an archive of runs."""
    runs = {weather.index[row]: weather.iloc[row + 1 : row + 1 + HORIZON] for row in origins}
    return pd.concat(runs, names=["origin", "time"])


def one_gauge(path: Path, earlier: bool, fits_peer: bool) -> pd.DataFrame:
    table = qdesn.read_table(path)[START:]
    table = table[: table["discharge"].last_valid_index()][: -SCORED_STEPS if earlier else None]
    flow = table["discharge"]
    weather = table.drop(columns="discharge")
    origins = np.arange(len(table) - SCORED_STEPS, len(table) - HORIZON, STEPS_APART)
    origins = origins[flow.notna().to_numpy()[origins]]
    unit = flow.iloc[: origins[0] + 1].mean() / 100
    scaled = np.log1p(flow / unit)
    outcomes = scaled.to_numpy()[origins[:, None] + LEADS]

    started = time.process_time()
    results = qdesn.forecast_river(
        {"file": flow, "instantaneous": True},
        step="6h",
        weather={"file": weather, "stamps": "end"},
        weather_forecasts={"file": known_weather(weather, origins), "stamps": "end"},
        origins=table.index[origins],
        horizon=HORIZON,
        refit="never",
    )
    seconds = time.process_time() - started
    quantiles = np.log1p(results["forecast"].sel(model="qdesn", lead=LEADS).values / unit)
    scores = {
        "qdesn": np.nanmean(acrps(quantiles, outcomes, DEFAULT_LEVELS), axis=0),
        "coverage": np.nanmean(coverage(quantiles[..., 0], quantiles[..., -1], outcomes), axis=0),
        "seconds": seconds,
    }
    if fits_peer:
        from boosting import boosted_quantiles

        peer = [boosted_quantiles(scaled, weather, origins, lead, known=True) for lead in LEADS]
        losses = acrps(np.stack(peer, axis=1).clip(0), outcomes, DEFAULT_LEVELS)
        scores["lightgbm"] = np.nanmean(losses, axis=0)
    return pd.DataFrame({"gauge": path.name.partition(".")[0], "lead": LEADS} | scores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("gauges", type=Path)
    parser.add_argument("--earlier", action="store_true")
    parser.add_argument("--refit-peer", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore", qdesn.QdesnWarning)
    fits_peer = given.earlier or given.refit_peer
    paths = sorted(given.gauges.glob("*.csv.gz"))
    table = pd.concat([one_gauge(path, given.earlier, fits_peer) for path in paths])
    table = table.set_index(["gauge", "lead"])
    if not fits_peer:
        recorded = pd.read_csv(given.gauges / "baselines.csv", index_col=["model", "gauge", "lead"])
        table["lightgbm"] = recorded.sort_index().loc["lightgbm", "acrps"]
    table["ratio"] = table["qdesn"] / table["lightgbm"]
    print(table.round(4).to_string())
    print(f"\nover LightGBM, geometric mean: {np.exp(np.log(table['ratio']).mean()):.3f}")


if __name__ == "__main__":
    main()
