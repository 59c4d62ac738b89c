"""`QDESN` on whole sets of series, against statsforecast's AutoETS in the same run.

DATA holds tasks.csv, published.csv and a table series,step,value for each set, and NAMES chooses
among the sets. The last horizon of each series is the test. WQL is twice the mean check loss at the
deciles, over Σ|y|.

`--earlier` takes the horizon before the last, for choosing settings. `--alone N` fits N of each
set's series one at a time. `--parts N` fits them N at a time, as the workflow does. `--windows N`
gives the mean over the last N horizons, from one fit before them all.
"""

import math
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from runner import Data, Names, chosen, geometric_mean, run
from timing import Stopwatch

import qdesn

DECILES = np.arange(1, 10) / 10
PEERS = ("auto_ets", "chronos_bolt_base", "tirex")


class SeriesSet(NamedTuple):
    """A set of series, whose last horizon is the test."""

    series: dict[str, np.ndarray]
    horizon: int
    season: int

    def past(self) -> dict[str, np.ndarray]:
        return {label: values[: -self.horizon] for label, values in self.series.items()}

    def outcomes(self) -> np.ndarray:
        """The test values (series, lead)."""
        return np.array([values[-self.horizon :] for values in self.series.values()])

    def earlier(self, windows: int) -> "SeriesSet":
        """The set without so many of its last horizons."""
        dropped = windows * self.horizon
        shorter = {label: values[: len(values) - dropped] for label, values in self.series.items()}
        return self._replace(series=shorter)

    def thinned(self, count: int) -> "SeriesSet":
        """The set with about `count` of its series, evenly spaced."""
        step = max(len(self.series) // count, 1)
        return self._replace(series=dict([*self.series.items()][::step]))

    def model(self) -> qdesn.QDESN:
        return qdesn.QDESN(self.horizon, DECILES, seasons=[self.season] if self.season > 1 else [])


def read_sets(data: Path, names: list[str] | None = None) -> dict[str, SeriesSet]:
    tasks = pd.read_csv(data / "tasks.csv", index_col=0).to_dict("index")
    sets = {}
    for name, task in chosen(tasks, names).items():
        by_series = pd.read_csv(data / f"{name}.csv.gz").groupby("series")["value"]
        series = {label: values.to_numpy(float) for label, values in by_series}
        sets[name] = SeriesSet(series, int(task["horizon"]), int(task["season"]))
    return sets


def ours(own: SeriesSet, at_once: int | None = None) -> np.ndarray:
    """The quantiles (series, lead, decile), from fits to at most so many series `at_once`."""
    model = own.model()
    past = own.past()
    if at_once == 1:
        return np.array([model.fit(pd.Series(values)).forecast() for values in past.values()])
    parts = np.array_split([*past], math.ceil(len(past) / (at_once or len(past))))
    return np.concatenate([model.fit({k: past[k] for k in part}).forecast() for part in parts])


def auto_ets(own: SeriesSet) -> np.ndarray:
    """AutoETS's quantiles (series, lead, decile)."""
    from statsforecast.models import AutoETS, Naive

    names = [*(f"lo-{w}" for w in (80, 60, 40, 20)), "mean", *(f"hi-{w}" for w in (20, 40, 60, 80))]
    forecasts = []
    for values in own.past().values():
        task = {"y": values[np.isfinite(values)], "h": own.horizon, "level": [20, 40, 60, 80]}
        try:
            made = AutoETS(own.season).forecast(**task)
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


def over_windows(own: SeriesSet, count: int) -> dict[str, float]:
    """The mean `scores`. A set of a few series, or of a few large ones, needs many windows."""
    model = own.model()
    each = []
    for back in reversed(range(count)):
        window = own.earlier(back)
        past = {label: pd.Series(values) for label, values in window.past().items()}
        model = model.update(past) if each else model.fit(past)
        each.append(scores(model.forecast().values, window.outcomes()))
    return pd.DataFrame(each).mean().round(4).to_dict()


def over_published(losses: dict[str, float], data: Path, peer: str) -> pd.Series:
    """Each set's WQL over that which was published for the `peer`."""
    published = pd.read_csv(data / "published.csv")
    published["model"] = published["model"].str.replace("amazon/", "").str.replace("-", "_")
    # Where two sources give a figure, that of the Chronos paper comes last.
    published = published.sort_values("source", key=lambda source: source == "chronos")
    theirs = published[published["model"] == peer].groupby("dataset")["WQL"].first()
    return (pd.Series(losses) / theirs).dropna()


def main(
    data: Data,
    names: Names = None,
    earlier: bool = False,
    peer: bool = True,
    alone: int | None = None,
    parts: int | None = None,
    windows: int | None = None,
) -> None:
    warnings.simplefilter("ignore")  # AutoETS has many
    ours(SeriesSet({"a": np.arange(50.0), "b": np.ones(11)}, horizon=2, season=4))  # compiles
    models = {"qdesn": partial(ours, at_once=1 if alone else parts)}
    if peer:
        models["AutoETS"] = auto_ets
    losses = {}
    for name, own in read_sets(data, names).items():
        if earlier:
            own = own.earlier(1)
        if alone:
            own = own.thinned(alone)
        if windows:
            print(name, over_windows(own, windows), flush=True)
            continue
        for model, forecast in models.items():
            with Stopwatch() as watch:
                quantiles = forecast(own)
            found = pd.Series(scores(quantiles, own.outcomes()) | {"CPU s": watch.seconds})
            print(name, model, found.round(4).to_dict(), flush=True)
            if model == "qdesn":
                losses[name] = found["WQL"]
    if windows or earlier or alone:
        return
    for published in PEERS:
        ratios = over_published(losses, data, published)
        print(f"over the published {published}: {geometric_mean(ratios):.3f}", end=" ")
        print(f"({len(ratios)} sets), worst {ratios.max():.3f}")


if __name__ == "__main__":
    run(main)
