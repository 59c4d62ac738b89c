"""`QDESN` on twelve tasks of fev-bench, against the published scores of Chronos-2.

DATA holds tasks.csv, published.csv and a long table for each task. A model is fitted at up to four
evenly spaced windows, and updated at the others. The scaled quantile loss (SQL) is twice the check
loss at the deciles, over each series' seasonal naive error in its past.
"""

import math
from pathlib import Path

import numpy as np
import pandas as pd
from runner import Data, Names, chosen, geometric_mean, run
from timing import Stopwatch

import qdesn
from qdesn.scoring.scores import check_loss, coverage

DECILES = np.arange(1, 10) / 10
FITS = 4


class Task:
    """A row of tasks.csv, with its table. Each target column of each series is one series."""

    def __init__(self, folder: Path, row: pd.Series) -> None:
        self.row = row
        self.past = [*filter(None, row["past"].split("|"))]
        self.known = [*filter(None, row["known"].split("|"))]
        table = pd.read_csv(folder / row["file"], index_col="time", parse_dates=True)
        parts = [
            table[self.past + self.known].assign(
                id=table["series"].astype(str) + " " + target, y=table[target], target=target
            )
            for target in row["target"].split("|")
        ]
        self.table = pd.concat(parts)
        # Rows are counted back from the end of each series, as the cutoffs are.
        self.place = -1 - self.table.groupby("id").cumcount(ascending=False).to_numpy()

    def inputs(self, cutoff: int) -> list[pd.DataFrame | None]:
        """The series, the past covariates and the future ones, as known at a cutoff."""
        seen = self.table[self.place < cutoff]
        ahead = self.table[self.place < cutoff + self.row["horizon"]]
        return [
            seen[["id", "y"]],
            seen[["id", *self.past]] if self.past else None,
            ahead[["id", *self.known]] if self.known else None,
        ]

    def scores(self, model: qdesn.QDESN, cutoff: int) -> tuple[float, float]:
        """One window's SQL and the coverage of its 80% band."""
        horizon = self.row["horizon"]
        season = self.row["seasonality"]
        seen = self.table[self.place < cutoff].groupby("id")["y"]
        naive_errors = seen.agg(lambda own: own.diff(season).abs().mean())
        window = self.table[(self.place >= cutoff) & (self.place < cutoff + horizon)]
        forecast = model.forecast().sel(series=window["id"].unique())
        quantiles = forecast.values.reshape(-1, len(DECILES))
        outcomes = window["y"].to_numpy()
        scales = window["id"].map(naive_errors).replace(0, np.nan)
        losses = 2 * check_loss(quantiles, outcomes, DECILES).mean(axis=-1) / scales
        covered = coverage(quantiles[:, 0], quantiles[:, -1], outcomes)
        return losses.groupby(window["target"].to_numpy()).mean().mean(), np.nanmean(covered)

    def mean_scores(self, *, one_unit: bool) -> np.ndarray:
        """The mean of `scores` over the windows. `one_unit` shows what the network is worth."""
        cutoffs = [int(cutoff) for cutoff in self.row["cutoffs"].split("|")]
        model = qdesn.QDESN(
            int(self.row["horizon"]), DECILES, reservoir={"units": 1} if one_unit else None
        )
        each = []
        for number, cutoff in enumerate(cutoffs):
            is_refitted = number % math.ceil(len(cutoffs) / FITS) == 0
            (model.fit if is_refitted else model.update)(*self.inputs(cutoff))
            each.append(self.scores(model, cutoff))
        return np.mean(each, axis=0)


def measure(data: Path, names: list[str] | None = None, *, one_unit: bool = False) -> pd.DataFrame:
    """The scores of each task. `ratio` is the SQL over Chronos-2's."""
    tasks = pd.read_csv(data / "tasks.csv", index_col="task", keep_default_na=False)
    published = pd.read_csv(data / "published.csv", index_col=["task", "model"])["SQL"]
    rows = {}
    for name, row in chosen(dict(tasks.iterrows()), names).items():
        with Stopwatch() as watch:
            loss, covered = Task(data, row).mean_scores(one_unit=one_unit)
        ratio = loss / published[name, "Chronos-2"]
        rows[name] = {"SQL": loss, "ratio": ratio, "coverage": covered, "seconds": watch.seconds}
    return pd.DataFrame(rows).T


def main(data: Data, names: Names = None, one_unit: bool = False) -> None:
    table = measure(data, names, one_unit=one_unit)
    print(table.round(4).to_string())
    print(f"geometric mean: {geometric_mean(table['ratio']):.3f} of Chronos-2's")


if __name__ == "__main__":
    run(main)
