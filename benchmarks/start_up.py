"""How long the command line makes users wait: python benchmarks/start_up.py

The peer is Python importing the libraries that a command cannot do without.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from commands import QDESN, Cost, cost
from scipy.signal import lfilter


def write_series(path: Path, rows: int, step: str) -> None:
    """A simulated autoregression with a cycle of 24 steps."""
    noise = lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal(rows))
    times = pd.date_range("2000-01-01", periods=rows, freq=step, name="time")
    pd.Series(noise + 3 * np.sin(np.arange(rows) * np.pi / 12), times, name="y").to_csv(path)


def main(folder: Path) -> None:
    def best(*command: str | Path, repeats: int = 3) -> Cost:
        return min(cost(*command, NUMBA_CACHE_DIR=str(folder)) for _ in range(repeats))

    def show(task: str, ours: Cost, peer: Cost) -> None:
        ratio = ours.seconds / peer.seconds
        print(f"{task:42} {ours.seconds:6.2f} s {ours.megabytes:5.0f} MB {ratio:6.1f} × the peer")

    show("--help", best(*QDESN, "--help"), best(sys.executable, "-c", "import click"))
    peer = best(sys.executable, "-c", "import numba, scipy.linalg, xarray")
    write_series(folder / "short.csv", 1000, "D")
    write_series(folder / "long.csv", 100_000, "h")
    short, long = (
        [*QDESN, "forecast", str(folder / f), "--target", "y"] for f in ("short.csv", "long.csv")
    )
    show("1,000 rows, 28 leads, with compilation", best(*short, "--horizon", "28", repeats=1), peer)
    show("1,000 rows, 28 leads", best(*short, "--horizon", "28"), peer)
    show("100,000 rows, 24 leads", best(*long, "--horizon", "24", repeats=1), peer)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
