"""Arithmetic on windows (row, time) of a series' latest values. Gaps and padding are NaN."""

import math

import numpy as np

from qdesn.compiled import kernel
from qdesn.features.smoothing import fading_mean

TINY = 1e-300
_DEVIATIONS = 6  # from a row's mean, at which its values are clipped
_END_SLOPE = 0.7  # the share of its slope with which a trend runs on at the ends


def clipped(windows: np.ndarray) -> np.ndarray:
    """The windows, kept within some mean deviations of each row's mean.

    A second pass measures both without the wildest values.
    """
    result = windows
    for _ in range(2):
        centre = fading_mean(result, np.inf)[0]
        reach = _DEVIATIONS * fading_mean(np.abs(result - centre), np.inf)[0]
        result = np.minimum(np.maximum(windows, centre - reach), centre + reach)
    return result


@kernel
def detrended(windows: np.ndarray, period: int) -> np.ndarray:
    """The windows less the mean of the cycle around each value.

    At the ends that mean runs on as a damped line. A row that hardly exceeds one cycle is NaN.
    """
    rows, length = windows.shape
    result = np.empty(windows.shape)
    means = np.empty(length)
    for row in range(rows):
        start = length
        total = 0.0
        count = 0
        for i in range(length):
            result[row, i] = np.nan
            if windows[row, i] == windows[row, i]:
                start = min(start, i)
                total += windows[row, i]
                count += 1
            if i >= period and windows[row, i - period] == windows[row, i - period]:
                total -= windows[row, i - period]
                count -= 1
            means[i] = total / max(count, 1)  # of the cycle that ends here
        first = start + period - 1
        last = length - 1
        span = min(period, last - first)
        for i in range(start if span > 2 else length, length):
            end = i + (period - 1) / 2
            if end < first:
                slope = (means[first + span] - means[first]) / span
                trend = means[first] + _END_SLOPE * (end - first) * slope
            elif end > last:
                slope = (means[last] - means[last - span]) / span
                trend = means[last] + _END_SLOPE * (end - last) * slope
            else:
                trend = (means[int(end)] + means[math.ceil(end)]) / 2
            result[row, i] = windows[row, i] - trend
    return result


@kernel
def slot_sums(windows: np.ndarray, slots: np.ndarray, count: int, half_life: float) -> np.ndarray:
    """Four sums (4, row, slot), with weights that fade into the past.

    They are of the weighted values, the weighted squares, the weights, and the squared weights.
    """
    rows, length = windows.shape
    sums = np.zeros((4, rows, count))
    fading = 0.5 ** (1 / half_life)
    for row in range(rows):
        weight = 1.0
        for i in range(length - 1, -1, -1):
            value = windows[row, i]
            slot = slots[row, i]
            if value == value:
                sums[0, row, slot] += weight * value
                sums[1, row, slot] += weight * value**2
                sums[2, row, slot] += weight
                sums[3, row, slot] += weight**2
            weight *= fading
    return sums
