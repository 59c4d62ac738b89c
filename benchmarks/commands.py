"""Timing whole commands, as users wait for them."""

import compileall
import os
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from qdesn.version import PACKAGE

QDESN = [sys.executable, "-m", "qdesn"]


class Cost(NamedTuple):
    """What a command took, with all its processes. `megabytes` is the peak of the largest."""

    seconds: float
    core_seconds: float
    megabytes: float
    output: str

    @property
    def jobs(self) -> list[str]:
        """The rule of each job of a workflow."""
        return re.findall(r"^(?:local)?(?:rule|checkpoint) (\w+):", self.output, re.M)


def cost(*command: str | Path, **environment: str) -> Cost:
    """Run a command, which must succeed."""
    start = time.perf_counter()
    process = subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | environment,
    )
    assert process.stdout is not None
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(output)
    seconds = time.perf_counter() - start
    core_seconds = usage.ru_utime + usage.ru_stime
    return Cost(seconds, core_seconds, usage.ru_maxrss / 1024, output)


def workflow(folder: Path, *options: str, **environment: str) -> Cost:
    """Run `folder`/config.yaml on two cores, with bytecode cached as after an install."""
    compileall.compile_dir(PACKAGE, quiet=1)
    command = [*QDESN, "run", "--verbose", "--directory", folder, "--cores", "2"]
    return cost(*command, "--", *options, **environment)


def unit() -> float:
    """Core-seconds of one start of Python that imports numba, SciPy and xarray."""
    start = sys.executable, "-c", "import numba, scipy.linalg, scipy.special, xarray"
    return statistics.median(cost(*start, OPENBLAS_NUM_THREADS="1").core_seconds for _ in range(5))
