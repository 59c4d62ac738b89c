"""Lags along the first axis. None reads a later row."""

from collections.abc import Iterable

import numpy as np


def lagged(values: np.ndarray, lags: Iterable[int]) -> np.ndarray:
    """Columns (time, lag) holding values[t − lag], and 0 before the record."""
    rows = np.arange(len(values))[:, None] - np.fromiter(lags, int)
    return np.where(rows < 0, 0.0, values[np.maximum(rows, 0)])


def earlier(values: np.ndarray, rows: int = 1) -> np.ndarray:
    """The values so many `rows` before. The first row stands in for those before the record."""
    return values[np.maximum(np.arange(len(values)) - rows, 0)]
