"""What gauges upstream save of the river model's loss.

    python benchmarks/upstream.py SYSTEM [--earlier]

SYSTEM has a folder for each of the Severn's gauges, with gauge.csv and weather.csv. Every third day
of the last five years is an origin, and each river is fitted once, up to the first, with past
weather. `--earlier` leaves those years out, for choosing settings. The score is the aCRPS on
log(1 + 100 Q / mean Q), over that of the same river with no gauge upstream.

Three further runs show what can go wrong. In "unrelated", the only gauge upstream has the flows of
a thousand days before. In "nearest fails" and "all fail", gauges send nothing after the fit.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import qdesn
from qdesn.forecasting.settings import DEFAULT_LEVELS
from qdesn.scoring.scores import acrps, coverage

HORIZON = 7
LEADS = np.array([1, 2, 3, 7])
SCORED_DAYS = 1826
UNRELATED_DAYS = 1000
# On the Severn, the nearest gauge first
UPSTREAM = {
    "54057": ["54032", "54002", "54001", "54095"],
    "54032": ["54001", "54029", "54095"],
    "54001": ["54095"],
}


def flow_at(system: Path, gauge: str) -> pd.Series:
    return qdesn.read_table(system / f"gb_{gauge}" / "gauge.csv")["discharge"]


def one_river(system: Path, gauge: str, earlier: bool) -> pd.DataFrame:
    flow = flow_at(system, gauge)
    flow = flow[: flow.last_valid_index()][: -SCORED_DAYS if earlier else None]
    origins = np.arange(len(flow) - SCORED_DAYS, len(flow) - HORIZON, 3)
    origins = origins[flow.notna().to_numpy()[origins]]
    cutoff = flow.index[origins[0]]
    unit = flow[:cutoff].mean() / 100
    outcomes = np.log1p(flow.to_numpy() / unit)[origins[:, None] + LEADS]
    upstream = {name: flow_at(system, name) for name in UPSTREAM[gauge]}
    nearest = UPSTREAM[gauge][0]
    runs = {
        "alone": {},
        "upstream": upstream,
        "unrelated": {nearest: upstream[nearest].shift(UNRELATED_DAYS)},
        "nearest fails": upstream | {nearest: upstream[nearest][:cutoff]},
        "all fail": {name: own[:cutoff] for name, own in upstream.items()},
    }
    rows = []
    for run, gauges in runs.items():
        results = qdesn.forecast_river(
            flow,
            weather=system / f"gb_{gauge}" / "weather.csv",
            upstream=gauges,
            origins=flow.index[origins],
            horizon=HORIZON,
            refit="never",
        )
        quantiles = np.log1p(results["forecast"].sel(model="qdesn", lead=LEADS).values / unit)
        is_covered = coverage(quantiles[..., 0], quantiles[..., -1], outcomes)
        scores = {"acrps": np.nanmean(acrps(quantiles, outcomes, DEFAULT_LEVELS), axis=0)}
        scores["coverage"] = np.nanmean(is_covered, axis=0)
        rows.append(pd.DataFrame({"run": run, "gauge": gauge, "lead": LEADS} | scores))
    return pd.concat(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("system", type=Path)
    parser.add_argument("--earlier", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore", qdesn.QdesnWarning)
    table = pd.concat([one_river(given.system, gauge, given.earlier) for gauge in UPSTREAM])
    table = table.set_index(["run", "gauge", "lead"]).sort_index()
    logs = (
        np.log(table["acrps"] / table.loc["alone", "acrps"])
        .unstack("lead")
        .drop("alone", level="run")
    )
    print("Share of the loss that is left", np.exp(logs).round(3).to_string(), sep="\n")
    print("\nGeometric means", np.exp(logs.groupby("run").mean()).round(3).to_string(), sep="\n")
    coverages = table["coverage"].groupby(["run", "lead"]).mean().unstack()
    print("\nCoverage of the 90% band", coverages.round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
