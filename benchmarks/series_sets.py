"""`QDESN` on whole sets of series, against statsforecast's AutoETS in the same run.

    python benchmarks/series_sets.py DATA [SET ...] [--earlier] [--no-peer] [--alone N] [--parts N]
    python benchmarks/series_sets.py DATA SET ... --windows N

DATA holds tasks.csv, published.csv and a table series,step,value for each set. The last horizon of
each series is the test; `--earlier` takes the one before, for choosing settings. `--alone` fits N
of each set's series one at a time. `--parts` fits them N at a time, as the workflow does.
`--windows` gives the mean over the last N horizons, from one fit before them all.
WQL is twice the mean check loss at the deciles, over Σ|y|.
"""

import argparse
import math
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import qdesn

DECILES = np.arange(1, 10) / 10


def ours(past: dict[str, np.ndarray], horizon: int, season: int, at_once: int) -> np.ndarray:
    """The quantiles (series, lead, decile), from fits to at most so many series `at_once`."""
    model = qdesn.QDESN(horizon, DECILES, seasons=[season] * (season > 1))
    if at_once == 1:
        return np.array([model.fit(pd.Series(values)).forecast() for values in past.values()])
    parts = np.array_split([*past], math.ceil(len(past) / at_once))
    return np.concatenate([model.fit({k: past[k] for k in part}).forecast() for part in parts])


def auto_ets(past: dict[str, np.ndarray], horizon: int, season: int, _: int) -> np.ndarray:
    from statsforecast.models import AutoETS, Naive

    names = [*(f"lo-{w}" for w in (80, 60, 40, 20)), "mean", *(f"hi-{w}" for w in (20, 40, 60, 80))]
    forecasts = []
    for values in past.values():
        task = {"y": values[np.isfinite(values)], "h": horizon, "level": [20, 40, 60, 80]}
        try:
            made = AutoETS(season).forecast(**task)
        except Exception:  # it refuses the shortest series in several ways
            made = Naive().forecast(**task)
        forecasts.append(np.column_stack([made[name] for name in names]))
    return np.array(forecasts)


def scores(quantiles: np.ndarray, outcomes: np.ndarray) -> dict[str, float]:
    """A tie with an end of the band counts as inside in `covered`, and as outside in `strictly`."""
    errors = (outcomes[..., None] - quantiles)[np.isfinite(outcomes)]
    losses = np.maximum(DECILES * errors, (DECILES - 1) * errors).mean(axis=1)
    return {
        "WQL": 2 * losses.sum() / np.nansum(np.abs(outcomes)),
        "covered": np.mean((errors[:, 0] >= 0) & (errors[:, -1] <= 0)),
        "strictly": np.mean((errors[:, 0] > 0) & (errors[:, -1] < 0)),
    }


def over_windows(series: dict[str, np.ndarray], horizon: int, season: int, count: int) -> dict:
    """The mean `scores`. A set of a few series, or of a few large ones, needs many windows."""
    model = qdesn.QDESN(horizon, DECILES, seasons=[season] * (season > 1))
    each = []
    for back in range(count * horizon, 0, -horizon):
        past = {label: pd.Series(values[:-back]) for label, values in series.items()}
        model = model.update(past) if each else model.fit(past)
        outcomes = np.array([values[-back:][:horizon] for values in series.values()])
        each.append(scores(model.forecast().values, outcomes))
    return pd.DataFrame(each).mean().round(4).to_dict()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("sets", nargs="*")
    parser.add_argument("--earlier", action="store_true")
    parser.add_argument("--no-peer", action="store_true")
    parser.add_argument("--alone", type=int)
    parser.add_argument("--parts", type=int)
    parser.add_argument("--windows", type=int)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    tasks, rows = pd.read_csv(given.data / "tasks.csv", index_col=0), {}
    ours({"a": np.arange(50.0), "b": np.ones(9)}, 2, 4, at_once=2)  # compiles
    for name in given.sets or tasks.index:
        horizon, season = map(int, tasks.loc[name, ["horizon", "season"]])
        table = pd.read_csv(given.data / f"{name}.csv.gz").groupby("series")["value"]
        series = {k: own.to_numpy(float)[: -horizon * given.earlier or None] for k, own in table}
        series = dict([*series.items()][:: max(len(series) // (given.alone or len(series)), 1)])
        if given.windows:
            print(name, over_windows(series, horizon, season, given.windows), flush=True)
            continue
        past = {label: values[:-horizon] for label, values in series.items()}
        outcomes = np.array([values[-horizon:] for values in series.values()])
        at_once = 1 if given.alone else given.parts or len(past)
        for model in (ours, auto_ets)[: 2 - given.no_peer]:
            with threadpool_limits(1):
                started = time.process_time()
                made = model(past, horizon, season, at_once)
            rows[name, model.__name__] = scores(made, outcomes) | {
                "CPU s": time.process_time() - started
            }
            print(
                name,
                model.__name__,
                pd.Series(rows[name, model.__name__]).round(4).to_dict(),
                flush=True,
            )
    if given.windows:
        return
    published = pd.read_csv(given.data / "published.csv")
    published["model"] = published["model"].str.replace("amazon/", "").str.replace("-", "_")
    published = published.sort_values("source", key=lambda source: source == "chronos")
    losses = pd.DataFrame(rows).loc["WQL"].xs("ours", level=1)
    for peer in () if given.earlier or given.alone else ("auto_ets", "chronos_bolt_base", "tirex"):
        theirs = published[published["model"] == peer].groupby("dataset")["WQL"].first()
        ratios = (losses / theirs).dropna()
        mean = np.exp(np.log(ratios).mean())
        print(
            f"over the published {peer}: {mean:.3f} ({len(ratios)} sets), worst {ratios.max():.3f}"
        )


if __name__ == "__main__":
    main()
