"""Timing whole commands, as users wait for them."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

QDESN = [sys.executable, "-m", "qdesn"]


class Cost(NamedTuple):
    """What a command took. `megabytes` is the peak of its largest process, or of this one."""

    seconds: float
    megabytes: float
    output: str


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
    return Cost(time.perf_counter() - start, usage.ru_maxrss / 1024, output)


def workflow(folder: Path, *options: str, **environment: str) -> Cost:
    """Run `folder`/config.yaml on two cores."""
    return cost(*QDESN, "run", "--directory", folder, "--cores", "2", "--", *options, **environment)
