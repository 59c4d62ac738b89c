"""One run at a time in a working directory.

Snakemake's own lock is a file that outlives a killed run and blocks the next one. The operating
system releases this one with the process.
"""

import errno
import fcntl
import os
import sys
from pathlib import Path

from qdesn.errors import warn


def lock_directory() -> None:
    """Hold the working directory until this process ends, or stop if another run holds it."""
    descriptor = os.open(Path(".snakemake", "qdesn.lock"), os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            sys.exit(f"Error: another run is working in {Path.cwd()}. Wait for it, or stop it.")
        warn(f"this file system has no locks ({error.strerror}): start one run at a time.")
