"""What a gauge costs in the workflow, at first and each morning, up to the report.

    python benchmarks/many_gauges.py GAUGES [COUNT [YEARS]]

GAUGES is a folder of tables with date, discharge, precipitation and temperature. To reach COUNT
they are repeated, each copy with its flows scaled, so that no two share a task. YEARS
keeps only the end of each record. The peers are the
library's own fit, and one start of Python with numba, SciPy and xarray: the unit.
"""

import sys
import tempfile
import time
import warnings
from itertools import cycle
from pathlib import Path

import pandas as pd
import yaml
from commands import unit, workflow
from threadpoolctl import threadpool_limits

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
    """Core-seconds a gauge, once the code is compiled."""
    warnings.simplefilter("ignore", qdesn.QdesnWarning)
    times = []
    with threadpool_limits(1):
        for table in [tables[0], *tables]:
            times.append(time.process_time())
            qdesn.QDESN(28, transform="log1p").fit(table["discharge"], table[WEATHER])
    return (time.process_time() - times[1]) / len(tables)


def main(gauges: Path, folder: Path, count: int = 0, years: int = 0) -> None:
    read = (qdesn.read_table(path) for path in sorted(gauges.glob("[!_]*.csv")))
    tables = [table[: table["discharge"].last_valid_index()][-365 * years :] for table in read]
    count = count or len(tables)
    start = unit()
    runs = {}
    for days_short, task in [(1, "first run"), (0, "new day")]:
        write_inputs(folder, tables, count, days_short)
        runs[task] = workflow(folder)
        print(f"{task}: {runs[task].core_seconds:.0f} core-s in all; unit {start:.2f}", flush=True)
    fit = library_fit(tables)  # last: a child's peak memory starts from this process's
    print(f"{count} gauges; the unit is {start:.2f} s, and the library's fit {fit:.2f} s")
    for (task, ours), peer in zip(runs.items(), (fit, 0), strict=True):
        each, fits = ours.core_seconds / count, sum(job.startswith("fit_") for job in ours.jobs)
        print(
            f"{task}: {ours.seconds:.0f} s; a gauge {each:.2f} core-s, "
            f"{'the fit plus ' * bool(peer)}{(each - peer) / start:.2f} units; "
            f"{fits} fit jobs; largest job {ours.megabytes:.0f} MB"
        )
    print(f"report: {(folder / 'results' / 'report.html').stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]), Path(temporary), *map(int, sys.argv[2:]))
