"""How time and memory grow with the number of series: simulated months, 100 of each.

    python benchmarks/series_scaling.py [COUNT]

Each count runs in a process of its own, on one thread. Memory includes Python and the table.
"""

import resource
import subprocess
import sys
import time

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import qdesn


def measure(count: int) -> None:
    rng, months = np.random.default_rng(0), pd.date_range("2015-01-01", periods=100, freq="MS")
    season = rng.uniform(0, 0.3, count) * np.sin(np.arange(100) * np.pi / 6)[:, None]
    walks, noise = rng.normal(0, 0.03, (2, 100, count))
    table = pd.DataFrame(100 * np.exp(walks.cumsum(axis=0) + season + noise), months)
    qdesn.QDESN(12).fit(table.iloc[:, :5]).forecast()  # loads the compiled code
    with threadpool_limits(1):
        started = time.process_time()
        qdesn.QDESN(12).fit(table).forecast()
    print(time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(int(sys.argv[1]))
    else:
        runs = {
            n: subprocess.check_output([sys.executable, __file__, str(n)])
            for n in (100, 1000, 10_000)
        }
        rows = {count: [*map(float, said.split())] for count, said in runs.items()}
        print(pd.DataFrame(rows, ["CPU s", "MB"]).T.round(1))
