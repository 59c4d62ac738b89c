"""Exponential smoothing: means whose weights fall by a fixed factor with each step back.

The weights are set by a span (or its inverse, the speed) or by a half-life. Missing values are
skipped, and no mean reads a later value.
"""

from functools import lru_cache

import numpy as np

from qdesn.compiled import kernel
from qdesn.features.lags import earlier
from qdesn.features.scaling import ratio


@kernel
def running_means(values: np.ndarray, speeds: np.ndarray, drifts: np.ndarray) -> np.ndarray:
    """The level (series, time, smoother) after each of `values` (series, time).

    A level moves on by its drift (series, smoother), and then towards the value by its speed
    (smoother,). Until it has 1 / speed values it is their plain mean, and before any it is NaN.
    """
    levels = np.empty((*values.shape, len(speeds)))
    level = np.empty(len(speeds))
    for series in range(values.shape[0]):
        drift = drifts[series]
        level[:] = np.nan
        seen = 0
        for time in range(values.shape[1]):
            value = values[series, time]
            if value != value:
                for k in range(len(speeds)):
                    level[k] += drift[k]
            elif seen == 0:
                seen = 1
                level[:] = value
            else:
                seen += 1
                least_speed = 1 / seen
                for k in range(len(speeds)):
                    expected = level[k] + drift[k]
                    level[k] = expected + max(speeds[k], least_speed) * (value - expected)
            for k in range(len(speeds)):
                levels[series, time, k] = level[k]
    return levels


def moving_averages(values: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """`running_means` of `values` (time, column) without drift, as (time, span × column)."""
    steps, columns = values.shape
    by_column = np.array(values.T, float, order="C")
    means = running_means(by_column, 1 / np.asarray(spans, float), np.zeros((columns, len(spans))))
    return means.transpose(1, 2, 0).reshape(steps, len(spans) * columns)


@lru_cache(256)
def fading_weights(length: int, half_life: float) -> np.ndarray:
    """The weights of so many steps, the last of which has 1. The array is shared."""
    return 0.5 ** (np.arange(length - 1, -1, -1) / half_life)


def fading_mean(windows: np.ndarray, half_life: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean (window, 1) at the end of each of `windows` (window, time), or 0 if it is blank;
    and the number of equally weighted values that would be as precise."""
    weights = fading_weights(windows.shape[1], half_life)
    return _weighted_means(np.ascontiguousarray(windows), weights)


@kernel
def _weighted_means(windows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    means = np.zeros((len(windows), 1))
    counts = np.zeros((len(windows), 1))
    for row in range(len(windows)):
        total = 0.0
        mass = 0.0
        squares = 0.0
        for i in range(len(weights)):
            given = windows[row, i] == windows[row, i]
            total += weights[i] * windows[row, i] if given else 0.0
            mass += weights[i] * given
            squares += weights[i] ** 2 * given
        if squares:
            means[row, 0] = total / mass
            counts[row, 0] = mass**2 / squares
    return means, counts


def recent(values: np.ndarray, half_life: float, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """The fading mean of the rows (time, column) before each row, with further `weights`."""
    counts = np.broadcast_to(weights, values.shape)
    decay = 0.5 ** (1 / half_life)
    return earlier(ratio(decaying_sums(values * counts, decay), decaying_sums(counts, decay)))


def decaying_sums(values: np.ndarray, decay: float | np.ndarray) -> np.ndarray:
    """Running sums (time, column). Each step multiplies the past by its column's `decay`."""
    return _accumulate(np.array(values, float, order="C"), np.full(values.shape[1], decay, float))


@kernel
def _accumulate(values: np.ndarray, decay: np.ndarray) -> np.ndarray:
    for row in range(1, values.shape[0]):
        for column in range(values.shape[1]):
            values[row, column] += decay[column] * values[row - 1, column]
    return values
