"""The default model on many gauges, against LightGBM in the same run.

    python benchmarks/gauges.py GAUGES [--earlier] [--workers N]

GAUGES is a folder of tables with date, discharge, precipitation and temperature. Every third day of
each one's last five years is an origin, and models are fitted once, up to the first. `--earlier`
leaves those years out, for choosing settings. The score is the aCRPS on log(1 + 100 Q / mean Q).

With past weather, the river goes through the workflow's tasks, report included. With known weather
it is `QDESN(future_covariates=...)`, and the same with every reservoir state set to zero.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from boosting import boosted_quantiles
from cases import run_river
from threadpoolctl import threadpool_limits

import qdesn
from qdesn.forecasting.direct.features import ReducedReservoir
from qdesn.forecasting.direct.rollout import FeedbackReservoir
from qdesn.forecasting.settings import DEFAULT_LEVELS
from qdesn.scoring.scores import acrps, coverage

LEADS, SCORED_DAYS = np.array([1, 3, 7, 14]), 1839


@contextmanager
def states_zeroed() -> Iterator[None]:
    regressors, run = FeedbackReservoir.regressors, ReducedReservoir.run

    def blind(self: FeedbackReservoir, memory: np.ndarray, direct: np.ndarray) -> tuple:
        states, inputs = regressors(self, self.scaler.centre + 0 * memory, direct)
        return 0 * states, inputs

    with (
        patch.object(FeedbackReservoir, "regressors", blind),
        patch.object(ReducedReservoir, "run", lambda *arguments: 0 * run(*arguments)),
    ):
        yield


def one_gauge(path: Path, earlier: bool) -> pd.DataFrame:
    warnings.simplefilter("ignore", qdesn.QdesnWarning)
    table = qdesn.read_table(path)
    table = table[: table["discharge"].last_valid_index()][: -SCORED_DAYS if earlier else None]
    flow, weather = table["discharge"], table.drop(columns="discharge")
    origins = np.arange(len(table) - SCORED_DAYS, len(table) - LEADS[-1], 3)
    origins = origins[flow.notna().to_numpy()[origins]]
    days, unit = table.index[origins], flow[: origins[0] + 1].mean() / 100
    scaled = np.log1p(flow / unit)

    def workflow() -> np.ndarray:
        with tempfile.TemporaryDirectory() as folder:
            files = {name: {"file": f"{folder}/{name}.csv"} for name in ("gauge", "weather")}
            for values, source in zip((flow, weather), files.values(), strict=True):
                values.to_csv(source["file"])
            river = files | {"origins": [*days.date], "horizon": 14, "refit": "never"}
            return run_river(river)["forecast"].sel(model="qdesn", lead=LEADS).values / unit

    def library() -> np.ndarray:
        model, design = qdesn.QDESN(14, transform="log1p"), {"start": days[0], "baselines": ()}
        result = qdesn.backtest(model, flow / unit, None, weather, step=3, **design)
        return result["forecast"].sel(model="qdesn", origin=days, lead=LEADS).values

    def peer(known: bool) -> np.ndarray:
        each = [boosted_quantiles(scaled, weather, origins, lead, known) for lead in LEADS]
        return np.expm1(np.stack(each, axis=1).clip(0))

    models = {
        ("past", "qdesn"): workflow,
        ("past", "lightgbm"): partial(peer, False),
        ("known", "qdesn"): library,
        ("known", "zeroed"): states_zeroed()(library),
        ("known", "lightgbm"): partial(peer, True),
    }
    rows, outcome = [], scaled.to_numpy()[origins[:, None] + LEADS]
    for (setting, model), forecast in models.items():
        with threadpool_limits(1):
            started, quantiles = time.process_time(), np.log1p(forecast())
        scores = {
            "acrps": np.nanmean(acrps(quantiles, outcome, DEFAULT_LEVELS), axis=0),
            "coverage": np.nanmean(
                coverage(quantiles[..., 0], quantiles[..., -1], outcome), axis=0
            ),
            "seconds": time.process_time() - started,
        }
        labels = {"gauge": path.stem, "weather": setting, "model": model, "lead": LEADS}
        rows.append(pd.DataFrame(labels | scores))
    return pd.concat(rows)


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
    ours = table.xs("qdesn", level="model").groupby(["gauge", "weather"]).mean()
    ours["ratio"] = np.exp(by_gauge.xs("qdesn", level="model")).swaplevel()
    print(
        summary.join(by_lead).round(3).to_string(), ours.unstack().round(3).to_string(), sep="\n\n"
    )


if __name__ == "__main__":
    main()
