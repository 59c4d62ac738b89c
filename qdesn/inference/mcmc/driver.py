"""Running any model's chains: threads, the progress bar, and which sweeps tune or are kept."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event, Lock

import numpy as np
from tqdm import tqdm

from qdesn.errors import QdesnError
from qdesn.inference.linalg import blas
from qdesn.inference.settings import MCMC

Chain = Callable[[int, int], None]
"""Makes the sweeps numbered from `first` up to `stop`, and stores those that are kept."""

_SEGMENT_OPERATIONS = 2e9  # work between two looks at the progress bar and at Ctrl-C


def run_chains(chains: Sequence[Chain], settings: MCMC, rows: int, columns: int) -> None:
    """Run chains whose sweep is about a Gram product of this size. Threads change no result."""
    segment = max(1, int(_SEGMENT_OPERATIONS / ((rows + columns) * (columns**2 + 3000))))
    workers = min(blas.thread_count(), len(chains))
    stopped = Event()
    counting = Lock()

    def run(chain: Chain) -> None:
        for first in range(0, settings.sweeps, segment):
            if stopped.is_set():
                return
            stop = min(first + segment, settings.sweeps)
            chain(first, stop)
            with counting:
                bar.update(stop - first)

    total = len(chains) * settings.sweeps
    with (
        blas.one_thread() if workers > 1 else blas.threads_for(rows, columns),
        tqdm(total=total, desc="sampling", unit=" sweeps", leave=False, disable=None) as bar,
        ThreadPoolExecutor(workers) as pool,
    ):
        try:
            list(pool.map(run, chains))
        except FloatingPointError:
            raise QdesnError(
                "the sampler overflowed. Rescale X and y, or use standardize=True."
            ) from None
        finally:
            stopped.set()


def sweep_by_sweep(
    sweep: Callable[[int], Iterable[np.ndarray | float]],
    settings: MCMC,
    draws: Sequence[np.ndarray],
) -> Chain:
    """The chain of a `sweep` that takes a `tuning_sweep` and returns a row for each of `draws`."""

    def chain(first: int, stop: int) -> None:
        for number in range(first, stop):
            state = sweep(number + 1 if number < settings.warmup else 0)
            kept, skipped = divmod(number + 1 - settings.warmup, settings.thin)
            if kept > 0 and not skipped:
                for values, value in zip(draws, state, strict=True):
                    values[kept - 1] = value

    return chain
