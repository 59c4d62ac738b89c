"""What a gauge costs in the workflow, at first and each morning, up to the report.

GAUGES is a folder of tables with date, discharge, precipitation and temperature. To reach `--count`
they are repeated, each copy with its flows scaled, so that no two share a task. `--years` keeps
only the end of each record. The peers are the library's own fit, and one start of Python with
numba, SciPy and xarray, which is called the unit.
"""

from itertools import cycle
from pathlib import Path

import pandas as pd
import yaml
from commands import unit, workflow
from runner import Data, run, scratch_folder
from scored_river import gauge_files, read_gauge
from timing import Stopwatch

import qdesn

WEATHER = ["precipitation", "temperature"]


def write_inputs(folder: Path, tables: list[pd.DataFrame], count: int, days_short: int) -> None:
    rivers = {}
    for number, table in zip(range(count), cycle(tables)):
        known = table[: len(table) - days_short]
        flow = known["discharge"] * (1 + number // len(tables) / 100)
        flow.to_csv(folder / f"{number}-gauge.csv", float_format="%.6g")
        known[WEATHER].to_csv(folder / f"{number}-weather.csv")
        rivers[f"gauge{number}"] = {
            "gauge": {"file": f"{number}-gauge.csv"},
            "weather": {"file": f"{number}-weather.csv"},
            "origins": "latest",
            "thresholds": {"high": float(f"{table['discharge'].quantile(0.99):.3g}")},
        }
    (folder / "config.yaml").write_text(yaml.safe_dump({"rivers": rivers}))


def library_fit(tables: list[pd.DataFrame]) -> float:
    """The core-seconds that a gauge takes, once the code is compiled."""

    def fit(table: pd.DataFrame) -> None:
        qdesn.QDESN(28, transform="log1p").fit(table["discharge"], table[WEATHER])

    fit(tables[0])
    with Stopwatch() as watch:
        for table in tables:
            fit(table)
    return watch.seconds / len(tables)


def main(gauges: Data, count: int | None = None, years: int | None = None) -> None:
    tables = [read_gauge(path) for path in gauge_files(gauges)]
    if years:
        tables = [table[-365 * years :] for table in tables]
    count = count or len(tables)
    start = unit()
    with scratch_folder() as folder:
        write_inputs(folder, tables, count, days_short=1)
        first_run = workflow(folder)
        write_inputs(folder, tables, count, days_short=0)
        new_day = workflow(folder)
        report_bytes = (folder / "results/report.html").stat().st_size
    fit = library_fit(tables)  # last, since a child's peak memory starts from this process's
    print(f"{count} gauges; the unit is {start:.2f} s, and the library's fit {fit:.2f} s")
    print(f"first run: the fit plus {(first_run.core_seconds / count - fit) / start:.2f} units")
    print(f"new day: {new_day.core_seconds / count / start:.2f} units")
    for name, cost in {"first run": first_run, "new day": new_day}.items():
        fits = sum(job.startswith("fit_") for job in cost.jobs)
        print(f"{name}: {cost.seconds:.0f} s, {fits} fit jobs, largest job {cost.megabytes:.0f} MB")
    print(f"report: {report_bytes / 1e6:.1f} MB")


if __name__ == "__main__":
    run(main)
