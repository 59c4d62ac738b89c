"""Keeping a short-lived process short."""

import atexit
import gc


def spare_the_collector() -> None:
    """Collect garbage rarely, and not at exit.

    Walking the objects that numba, pandas and xarray make takes a fifth of a quick command.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
