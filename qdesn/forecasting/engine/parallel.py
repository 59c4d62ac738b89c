"""Work shared out among threads."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from tqdm import tqdm

from qdesn.inference.linalg import blas


def in_parallel(work: Callable[[Any], Any], items: Iterable[Any], noun: str) -> list[Any]:
    """`work` on each item, on the threads that BLAS may use. If slow, it shows its progress."""
    items = list(items)
    if len(items) < 2:
        return [*map(work, items)]
    threads = blas.thread_count()
    with blas.one_thread(), ThreadPoolExecutor(threads) as pool:
        done = pool.map(work, items) if threads > 1 else map(work, items)
        return [*tqdm(done, noun, len(items), leave=False, disable=None, delay=2)]
