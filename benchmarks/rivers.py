"""The default river model's scores and cost on the San Lorenzo: python benchmarks/rivers.py DATA

DATA holds gauge.csv, weather.csv, glofas_history_v2.1.csv, glofas_history_v3.1.csv and forecasts/.
Without it, only the simulated catchment is run.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from commands import workflow
from lightgbm import LGBMRegressor
from threadpoolctl import threadpool_limits

import qdesn
from qdesn.forecasting.settings import DEFAULT_LEVELS
from qdesn.rivers.examples import simulate_catchment
from qdesn.scoring.scores import acrps, coverage
from qdesn.sources.tables import read_table

LEADS = [1, 3, 7, 14, 28]
ORIGINS = pd.date_range("2013-01-01", "2022-11-22", freq="7D")
SHOWN = ["model", "origin", "acrps", "coverage"]


def boosting(flow: pd.Series, weather: pd.DataFrame) -> pd.DataFrame:
    """The peer: LightGBM on recent changes, long means, weather and the season."""
    y = np.log1p(flow)
    angle = pd.Series(2 * np.pi * y.index.day_of_year / 365.25, y.index)
    changes = [y.diff(days) for days in (1, 2, 3, 7, 14, 30)]
    means = [y.rolling(days).mean() - y for days in (90, 365)]
    wetness = [weather.rolling(days).mean() for days in (1, 2, 7, 30)]
    X = pd.concat([y, *changes, *means, *wetness, np.sin(angle), np.cos(angle)], axis=1).to_numpy()
    rows, scores = y.index.get_indexer(ORIGINS), {}
    for lead in LEADS:
        change, fitting = (y.shift(-lead) - y).to_numpy(), slice(365, rows[0] + 1 - lead)
        trees = {
            "n_estimators": 200,
            "learning_rate": 0.05,
            "num_leaves": 15,
            "min_child_samples": 50,
        }
        fits = (
            LGBMRegressor(objective="quantile", alpha=level, verbose=-1, n_jobs=1, **trees).fit(
                X[fitting], change[fitting]
            )
            for level in DEFAULT_LEVELS
        )
        quantiles = np.sort(np.column_stack([fit.predict(X[rows]) for fit in fits]))
        scores[lead] = {
            "acrps": acrps(quantiles, change[rows], DEFAULT_LEVELS).mean(),
            "coverage": coverage(quantiles[:, 0], quantiles[:, -1], change[rows]).mean(),
        }
    return pd.DataFrame(scores).T.rename_axis("lead").reset_index().assign(model="lightgbm")


def gauge_alone(data: Path) -> None:
    flow, weather = read_table(data / "gauge.csv")["discharge"], read_table(data / "weather.csv")
    start = time.process_time()
    result = qdesn.backtest(
        qdesn.QDESN(28, transform="log1p"), flow, weather, start=ORIGINS[0], end=ORIGINS[-1], step=7
    )
    middle = time.process_time()
    table = pd.concat([qdesn.score(result.sel(lead=LEADS), "lead"), boosting(flow, weather)])
    print(
        f"CPU s: {middle - start:.1f} for 28 leads; peer {time.process_time() - middle:.1f} for 5"
    )
    for metric in ("acrps", "coverage"):
        print(
            metric, table.pivot_table(metric, "model", "lead", margins=True).round(4)[:-1], sep="\n"
        )


def run(folder: Path, river: dict[str, object], name: str, **environment: str) -> pd.DataFrame:
    (folder / "config.yaml").write_text(yaml.safe_dump({"rivers": {name: river}}))
    taken = workflow(folder, **environment)
    print(f"{name}: {taken.seconds:.0f} s, largest job {taken.megabytes:.0f} MB")
    return pd.read_csv(folder / "results" / "rivers" / name / "scores.csv").query("lead == 'all'")


def with_glofas(data: Path, folder: Path) -> None:
    """Each origin from cold, compilation included."""
    tables = []
    for origin, version in [("2021-01-23", 2.1), ("2022-05-11", 3.1), ("2022-12-25", 3.1)]:
        river = {
            "gauge": {"file": str(data / "gauge.csv")},
            "history": {"file": str(data / f"glofas_history_v{version}.csv")},
            "forecasts": {"directory": str(data / "forecasts")},
            "weather": {"file": str(data / "weather.csv")},
            "origins": [origin],
        }
        tables.append(
            run(folder, river, origin, NUMBA_CACHE_DIR=str(folder / origin)).query(
                "origin != 'all'"
            )
        )
    table = pd.concat(tables)[SHOWN]
    print(table.pivot_table(SHOWN[2:], "model", "origin", margins=True).round(4)[:-1].to_string())


def biased_ensemble(folder: Path) -> None:
    """What past forecasts add, on a simulated catchment whose ensemble is biased and too narrow."""
    simulate_catchment(years=12, origins=400).write(folder)
    river = {name: {"file": f"{name}.csv"} for name in ("gauge", "history", "weather")}
    rest = {
        "forecasts": {"directory": "forecasts"},
        "origins": {"start": "2022-01-01"},
        "horizon": 14,
    }
    for name, calibrate in [("calibrated", True), ("uncalibrated", False)]:
        scores = run(folder, river | rest | {"qdesn": {"calibrate": calibrate}}, name)
        print(scores.query("origin == 'all'")[["n", *SHOWN]].round(4).to_string(index=False))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        if len(sys.argv) > 1:
            gauge_alone(Path(sys.argv[1]).resolve())
            with_glofas(Path(sys.argv[1]).resolve(), Path(scratch))
        biased_ensemble(Path(scratch))
