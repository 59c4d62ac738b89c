"""Lags and moving means along the first axis. None reads a later row."""

from collections.abc import Iterable

import numpy as np

from qdesn.compiled import kernel
from qdesn.features.scaling import ratio


def lagged(values: np.ndarray, lags: Iterable[int]) -> np.ndarray:
    """Columns (time, lag) holding values[t − lag], and 0 before the record."""
    rows = np.arange(len(values))[:, None] - np.fromiter(lags, int)
    return np.where(rows < 0, 0.0, values[np.maximum(rows, 0)])


def earlier(values: np.ndarray, rows: int = 1) -> np.ndarray:
    """The values so many `rows` before. The first row stands in for those before the record."""
    return values[np.maximum(np.arange(len(values)) - rows, 0)]


def recent(values: np.ndarray, half_life: float, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Mean of the rows (time, column) before each, whose weights halve every `half_life` rows."""
    counts = np.broadcast_to(weights, values.shape)
    decay = np.full(values.shape[1], 0.5 ** (1 / half_life))
    return earlier(ratio(decaying_sums(values * counts, decay), decaying_sums(counts, decay)))


def decaying_sums(values: np.ndarray, decay: np.ndarray) -> np.ndarray:
    """Running sums (time, column). Each step multiplies the past by its column's `decay`."""
    return _accumulate(np.array(values, float, order="C"), decay.astype(float))


@kernel
def _accumulate(values: np.ndarray, decay: np.ndarray) -> np.ndarray:
    for row in range(1, values.shape[0]):
        for column in range(values.shape[1]):
            values[row, column] += decay[column] * values[row - 1, column]
    return values


@kernel
def moving_averages(values: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Exponentially weighted means (time, span × column); a plain mean until a span is full."""
    rows, columns = values.shape
    means = np.empty((rows, spans.size * columns))
    for k in range(spans.size):
        for column in range(columns):
            mean = 0.0
            for row in range(rows):
                mean += (values[row, column] - mean) / min(row + 1.0, spans[k])
                means[row, k * columns + column] = mean
    return means
