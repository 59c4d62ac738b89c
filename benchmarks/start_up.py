"""How long the command line makes users wait.

The peer is Python importing the libraries that a command cannot do without.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from commands import QDESN, Cost, cost
from runner import run, scratch_folder
from scipy.signal import lfilter


def write_series(path: Path, rows: int, step: str) -> None:
    """A simulated autoregression with a cycle of 24 steps."""
    noise = lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal(rows))
    times = pd.date_range("2000-01-01", periods=rows, freq=step, name="time")
    pd.Series(noise + 3 * np.sin(np.arange(rows) * np.pi / 12), times, name="y").to_csv(path)


def measure(folder: Path) -> None:
    def best(*command: str | Path, repeats: int = 3) -> Cost:
        return min(cost(*command, NUMBA_CACHE_DIR=str(folder)) for _ in range(repeats))

    def show(task: str, ours: Cost, peer: Cost) -> None:
        ratio = ours.seconds / peer.seconds
        print(f"{task:42} {ours.seconds:6.2f} s {ours.megabytes:5.0f} MB {ratio:6.1f} × the peer")

    show("--help", best(*QDESN, "--help"), best(sys.executable, "-c", "import click"))
    peer = best(sys.executable, "-c", "import numba, scipy.linalg, xarray")
    write_series(folder / "short.csv", 1000, "D")
    write_series(folder / "long.csv", 100_000, "h")
    short = [*QDESN, "forecast", str(folder / "short.csv"), "--target", "y"]
    long = [*QDESN, "forecast", str(folder / "long.csv"), "--target", "y"]
    show("1,000 rows, 28 leads, with compilation", best(*short, "--horizon", "28", repeats=1), peer)
    show("1,000 rows, 28 leads", best(*short, "--horizon", "28"), peer)
    show("100,000 rows, 24 leads", best(*long, "--horizon", "24", repeats=1), peer)


def main() -> None:
    with scratch_folder() as folder:
        measure(folder)


if __name__ == "__main__":
    run(main)
