"""The README's table of results, measured afresh and printed as Markdown.

DATA holds the folders gauges/, six_hourly/, ensembles/, prices/, series/ and tasks/, as the other
benchmarks read them. EUROPE is the table of the 38 zones' prices. It takes about half an hour of
CPU time.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import covariate_tasks
import ensembles
import european_zones
import gauges
import markets_published
import price_sets
import series_sets
import six_hourly
from runner import Data, geometric_mean, run, scratch_folder

import qdesn


class Row(NamedTuple):
    """A row of the table. Lower scores are better, and the best are printed in bold."""

    task: str
    ours: list[float]
    theirs: list[float] | None = None  # None if ours are ratios to theirs
    peer: str = ""
    digits: int = 2
    worst: str = ""

    def markdown(self) -> str:
        ours = []
        theirs = []
        for our_score, their_score in zip(self.ours, self.theirs or [1], strict=True):
            our_text = f"{our_score:.{self.digits}f}"
            their_text = f"{their_score:.{self.digits}f}" if self.theirs else "1"
            we_win = our_score < their_score
            ours.append(f"**{our_text}**" if we_win else our_text)
            theirs.append(their_text if we_win else f"**{their_text}**")
        our_cell = ", ".join(ours) + (f"; worst {self.worst}" if self.worst else "")
        their_cell = f"{self.peer} {', '.join(theirs)}".strip()
        return f"| {self.task} | {our_cell} | {their_cell} |"


def river_rows(data: Path) -> Iterator[Row]:
    summary = gauges.summary(gauges.measure(data / "gauges"))
    tasks = {
        "past": "23 gauges with past weather: aCRPS over LightGBM's",
        "known": "the same with the coming weather known",
    }
    for weather, task in tasks.items():
        ours = summary.loc[weather, "qdesn"]
        yield Row(task, [ours["over LightGBM"]], worst=f"gauge {ours['worst gauge']:.2f}")

    ratios = six_hourly.measure(data / "six_hourly")["ratio"]
    task = "three gauges at a step of six hours, with the coming weather known"
    yield Row(task, [geometric_mean(ratios)])

    archives = [
        ("Folsom, four winters of NOAA's ensemble: aCRPS", ensembles.folsom, 3),
        ("the Vienne, GloFAS's reforecasts: aCRPS", ensembles.vienne, 4),
    ]
    for task, forecast, digits in archives:
        losses = qdesn.score(forecast(data)).set_index("model")["acrps"]
        yield Row(task, [losses["qdesn"]], [losses["ensemble"]], "raw members", digits)


def market_rows(prices: Path, europe: Path) -> Iterator[Row]:
    errors = []
    for name in markets_published.EPF_SETS:
        results = price_sets.forecast(price_sets.market(name, prices))
        errors.append(markets_published.daily_errors(name, prices, results).mean(skipna=False))
    yield Row(
        "published day-ahead prices of Nord Pool, Belgium and Germany: MAE",
        ours=[each["qdesn"] for each in errors],
        theirs=[each["dnn_ensemble"] for each in errors],
        peer="DNN ensemble",
    )

    with scratch_folder() as folder:
        european_zones.run_market(folder, european_zones.market_of(europe))
        losses = european_zones.scores_in(folder).groupby("model")["aql"].mean()
    task = "38 European zones on the auction's clock: mean quantile loss"
    yield Row(task, [losses["qdesn"]], [losses["naive3"]], "naive")


def series_rows(data: Path) -> Iterator[Row]:
    losses = {}
    for name, own in series_sets.read_sets(data / "series").items():
        losses[name] = series_sets.scores(series_sets.ours(own), own.outcomes())["WQL"]
    ratios = series_sets.over_published(losses, data / "series", "chronos_bolt_base")
    task = "eight public sets of series: quantile loss over Chronos-Bolt's"
    yield Row(task, [geometric_mean(ratios)], worst=f"set {ratios.max():.2f}")

    ratios = covariate_tasks.measure(data / "tasks")["ratio"]
    task = "twelve tasks of fev-bench: quantile loss over Chronos-2's"
    yield Row(task, [geometric_mean(ratios)], worst=f"task {ratios.max():.2f}")


def main(data: Data, europe: Data) -> None:
    print("| task | qdesn | to beat |\n|---|---|---|")
    for rows in (river_rows(data), market_rows(data / "prices", europe), series_rows(data)):
        for row in rows:
            print(row.markdown(), flush=True)


if __name__ == "__main__":
    run(main)
