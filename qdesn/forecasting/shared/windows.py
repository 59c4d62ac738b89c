"""Arithmetic on windows (row, time) of a series' latest values. Gaps and padding are NaN."""

import math

import numpy as np

from qdesn.compiled import kernel


@kernel
def fading_mean(windows: np.ndarray, half_life: float) -> tuple[np.ndarray, np.ndarray]:
    """Each row's mean, with weights that halve going back; and how many values that is worth."""
    rows, length = windows.shape
    weights, means, worth = np.empty(length), np.empty(rows), np.empty(rows)
    for i in range(length):
        weights[i] = 0.5 ** ((length - 1 - i) / half_life)
    for row in range(rows):
        total, mass, squares = 0.0, 0.0, 0.0
        for i in range(length):
            given = windows[row, i] == windows[row, i]
            total += weights[i] * windows[row, i] if given else 0.0
            mass += weights[i] * given
            squares += weights[i] ** 2 * given
        means[row], worth[row] = (total / mass, mass**2 / squares) if squares else (0.0, 0.0)
    return means, worth


def clipped(windows: np.ndarray) -> np.ndarray:
    """Within six mean deviations of each row's mean, where both ignore the wildest values."""
    result = windows
    for _ in range(2):
        centre = fading_mean(result, np.inf)[0][:, None]
        reach = 6 * fading_mean(np.abs(result - centre), np.inf)[0][:, None]
        result = np.minimum(np.maximum(windows, centre - reach), centre + reach)
    return result


@kernel
def smoothed(
    windows: np.ndarray, speed: float, drifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The level after each value, and the size of its error at each next one.

    Until it has 1 / `speed` values, the level is their plain mean.
    """
    levels, errors = np.empty(windows.shape), np.empty(windows.shape)
    for row in range(windows.shape[0]):
        level, seen = np.nan, 0
        for i in range(windows.shape[1]):
            level += drifts[row]
            error = windows[row, i] - level
            errors[row, i] = abs(error)
            if windows[row, i] == windows[row, i]:
                seen += 1
                gain = speed if seen * speed >= 1 else 1 / seen
                level = level + gain * error if seen > 1 else windows[row, i]
            levels[row, i] = level
    return levels, errors


@kernel
def detrended(windows: np.ndarray, period: int) -> np.ndarray:
    """Less the mean of the cycle around each value, which runs on as a damped line at the ends.

    A row that hardly exceeds one cycle is left blank.
    """
    rows, length = windows.shape
    result, means = np.empty(windows.shape), np.empty(length)
    for row in range(rows):
        start, total, count = length, 0.0, 0
        for i in range(length):
            result[row, i] = np.nan
            if windows[row, i] == windows[row, i]:
                start, total, count = min(start, i), total + windows[row, i], count + 1
            if i >= period and windows[row, i - period] == windows[row, i - period]:
                total, count = total - windows[row, i - period], count - 1
            means[i] = total / max(count, 1)  # of the cycle that ends here
        first, last = start + period - 1, length - 1
        span = min(period, last - first)
        for i in range(start if span > 2 else length, length):
            end = i + (period - 1) / 2
            if end < first:
                trend = (
                    means[first] + 0.7 * (end - first) * (means[first + span] - means[first]) / span
                )
            elif end > last:
                trend = means[last] + 0.7 * (end - last) * (means[last] - means[last - span]) / span
            else:
                trend = (means[int(end)] + means[math.ceil(end)]) / 2
            result[row, i] = windows[row, i] - trend
    return result


@kernel
def slot_sums(windows: np.ndarray, slots: np.ndarray, count: int, half_life: float) -> np.ndarray:
    """(4, row, slot): weighted sums of the values, of their squares, of 1 and of the weights."""
    rows, length = windows.shape
    sums, fading = np.zeros((4, rows, count)), 0.5 ** (1 / half_life)
    for row in range(rows):
        weight = 1.0
        for i in range(length - 1, -1, -1):
            value, slot = windows[row, i], slots[row, i]
            if value == value:
                sums[0, row, slot] += weight * value
                sums[1, row, slot] += weight * value**2
                sums[2, row, slot] += weight
                sums[3, row, slot] += weight**2
            weight *= fading
    return sums
