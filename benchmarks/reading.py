"""Time and memory of `read_table` against `pandas.read_csv`, on simulated tables.

The peer is told the file's delimiter, decimal mark and date format; `read_table` has to find them.
Targets: 13,000 daily rows in about 20 ms, 23,000 x 150 in a second, and a file of the PriceFM
release's shape within 1 GB.
"""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from runner import prepare_process, run, scratch_folder
from timing import cpu_seconds

from qdesn.sources.tables import read_table


class Case(NamedTuple):
    """A table's shape, and how it is saved."""

    rows: int
    columns: int
    step: str
    date_format: str
    delimiter: str = ","
    decimal: str = "."


CASES = {
    "daily": Case(13_000, 1, "D", "%Y-%m-%d"),
    "daily, German locale": Case(13_000, 1, "D", "%d.%m.%Y", ";", ","),
    "hourly prices": Case(23_000, 150, "h", "%Y-%m-%d %H:%M:%S+00:00"),
    "PriceFM's shape": Case(140_257, 190, "15min", "%Y-%m-%d %H:%M:%S+00:00"),
}


def write(case: Case, path: Path) -> None:
    """Save a table of this shape. Its rows repeat, which makes writing quick."""
    values = np.random.default_rng(0).gamma(1, 3000, (1000, case.columns)).round(2)
    rows = [case.delimiter.join(map(str, row)).replace(".", case.decimal) for row in values]
    times = pd.date_range("1987-01-01", periods=case.rows, freq=case.step)
    with path.open("w") as file:
        print("time", *(f"x{j}" for j in range(case.columns)), sep=case.delimiter, file=file)
        for i, stamp in enumerate(times.strftime(case.date_format)):
            print(stamp, rows[i % len(rows)], sep=case.delimiter, file=file)


def measure(case: Case, path: Path) -> tuple[float, float, float]:
    """Our CPU seconds, this process's peak memory in MB after one read, and the peer's seconds."""

    def peer() -> None:
        table = pd.read_csv(path, sep=case.delimiter, decimal=case.decimal, index_col=0)
        table.index = pd.to_datetime(table.index, format=case.date_format)

    read_table(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return cpu_seconds(lambda: read_table(path)), peak, cpu_seconds(peer)


def main() -> None:
    """Measure each case in a process of its own."""
    print(f"{'table':22} {'MB':>6} {'seconds':>8} {'pandas':>8} {'ratio':>6} {'peak MB':>8}")
    with scratch_folder() as folder:
        path = folder / "table.csv"
        for name, case in CASES.items():
            write(case, path)
            with ProcessPoolExecutor(1, get_context("spawn"), prepare_process) as pool:
                ours, peak, peer = pool.submit(measure, case, path).result()
            size = path.stat().st_size / 1e6
            print(f"{name:22} {size:6.1f} {ours:8.3f} {peer:8.3f} {ours / peer:6.1f} {peak:8.0f}")


if __name__ == "__main__":
    run(main)
