"""How time and memory grow with the number of series: simulated months, 100 of each.

Each count runs in a process of its own, on one thread. Memory includes Python and the table.
"""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from runner import prepare_process, run
from timing import Stopwatch

import qdesn

MONTHS = 100


def measure(count: int) -> dict[str, float]:
    prepare_process()
    rng = np.random.default_rng(0)
    season = rng.uniform(0, 0.3, count) * np.sin(np.arange(MONTHS) * np.pi / 6)[:, None]
    steps, noise = rng.normal(0, 0.03, (2, MONTHS, count))
    months = pd.date_range("2015-01-01", periods=MONTHS, freq="MS")
    table = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0) + season + noise), months)
    qdesn.QDESN(12).fit(table.iloc[:, :5]).forecast()  # loads the compiled code
    with Stopwatch() as watch:
        qdesn.QDESN(12).fit(table).forecast()
    return {"CPU s": watch.seconds, "MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3}


def main(count: list[int] | None = None) -> None:
    rows = {}
    for each in count or (100, 1000, 10_000):
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            rows[each] = process.submit(measure, each).result()
    print(pd.DataFrame(rows).T.round(1))


if __name__ == "__main__":
    run(main)
