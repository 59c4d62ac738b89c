"""The unit in which speeds are stated: one Gram product on the same design, in the same run."""

import time
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dsyrk
from threadpoolctl import threadpool_limits


def cpu_seconds(task: Callable[[], object], repeats: int = 3) -> float:
    """Median CPU time of `task` with BLAS on one thread."""
    times = []
    with threadpool_limits(1):
        for _ in range(repeats):
            start = time.process_time()
            task()
            times.append(time.process_time() - start)
    return float(np.median(times))


def gram_seconds(X: np.ndarray) -> float:
    """CPU time of one double-precision `dsyrk` on `X` (row, column), on one thread."""
    columns_first = np.ascontiguousarray(X, dtype=np.float64).T
    # A small product is timed in a batch, since the clock is too coarse for one.
    batch = max(1, int(1e9 / (X.shape[0] * X.shape[1] ** 2)))

    def products() -> None:
        for _ in range(batch):
            dsyrk(1.0, columns_first)

    return cpu_seconds(products, repeats=5) / batch
