"""CPU times, and the unit in which the speed of inference is stated: one Gram product."""

import time
from collections.abc import Callable
from typing import Self

import numpy as np
from scipy.linalg.blas import dsyrk


class Stopwatch:
    """Measures the CPU `seconds` of a `with` block."""

    def __enter__(self) -> Self:
        self._started = time.process_time()
        return self

    def __exit__(self, *_: object) -> None:
        self.seconds = time.process_time() - self._started


def cpu_seconds(task: Callable[[], object], repeats: int = 3) -> float:
    """The median CPU time of `task`."""
    times = []
    for _ in range(repeats):
        with Stopwatch() as watch:
            task()
        times.append(watch.seconds)
    return float(np.median(times))


def gram_seconds(X: np.ndarray) -> float:
    """The CPU time of one double-precision `dsyrk` on `X` (row, column)."""
    columns_first = np.ascontiguousarray(X, dtype=np.float64).T
    # A small product is timed in a batch, since the clock is too coarse for one.
    batch = max(1, int(1e9 / (X.shape[0] * X.shape[1] ** 2)))

    def products() -> None:
        for _ in range(batch):
            dsyrk(1.0, columns_first)

    return cpu_seconds(products, repeats=5) / batch
