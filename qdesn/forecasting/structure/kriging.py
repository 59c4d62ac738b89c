"""The Gaussian process's forecasts from many origins, in one pass over the series.

A *surprise* is a one-step error, in standard deviations.
"""

from typing import NamedTuple

import numpy as np

from qdesn.compiled import kernel
from qdesn.features.smoothing import moving_averages

# A forecast sees between one and two times so many values. The cost grows with their square.
WINDOW = 1024
# A surprise counts as at most so many times the recent ones, and that limit soars for as long as
# surprises pass it. So an outlier is damped, and a lasting jump is soon followed.
_LARGEST_SURPRISE = 4.0
_USUAL_SPAN = 40  # of the mean size of the recent surprises
_LEAST_USUAL = 0.3  # standard deviations, so that a calm spell does not close the limit
_NOISE = 1e-6  # as a share of the variance, which keeps the covariance positive definite
SURPRISE_SPANS = np.array([5.0, 40.0, 300.0])


class Kriged(NamedTuple):
    """Forecasts from some origins."""

    centre: np.ndarray  # (origin, lead)
    deviation: np.ndarray  # (origin, lead): the standard deviation of its error, by the process
    last_surprise: np.ndarray  # (origin,): the latest one-step error, in standard deviations
    surprise_sizes: np.ndarray  # (origin, span): the recent mean sizes of those, quickest first


def window_start(origins: np.ndarray) -> np.ndarray:
    """The first row that each forecast sees. Neighbouring origins share it, and so their work."""
    return np.maximum(origins // WINDOW - 1, 0) * WINDOW


def krige(covariance: np.ndarray, values: np.ndarray, origins: np.ndarray, horizon: int) -> Kriged:
    """The forecasts from rows of `values` (time,), whose changes have the `covariance` (lag,).

    The `origins` are in order. The covariance must reach two windows and a horizon back.
    """
    covariance = np.append(covariance[0] * (1 + _NOISE), covariance[1:])
    starts = window_start(origins)
    no_rows = np.empty((0, horizon))
    parts = [(no_rows, no_rows, np.empty(0), np.empty((0, len(SURPRISE_SPANS))))]
    for start in np.unique(starts):
        own = origins[starts == start] - start
        window = np.ascontiguousarray(values[start : start + own[-1] + 1])
        centre, deviation, surprises = _innovations(covariance, window, own, horizon)
        sizes = moving_averages(np.abs(surprises)[:, None], SURPRISE_SPANS)[own]
        parts.append(
            (centre, deviation, np.nan_to_num(surprises[own]), np.nan_to_num(sizes, nan=1))
        )
    return Kriged(*map(np.concatenate, zip(*parts, strict=True)))


@kernel
def _innovations(
    covariance: np.ndarray, values: np.ndarray, origins: np.ndarray, horizon: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The forecasts, their standard deviations, and each row's standardised one-step error.

    Schur's algorithm gives the Cholesky factor of the changes' covariance a column at a time. Each
    column says how that row's surprise moves the expected changes of all later rows. A missing
    value is taken to be as expected.
    """
    rows = len(values)
    column = covariance[: rows + horizon] / np.sqrt(covariance[0])
    partner = column.copy()
    expected_changes = np.zeros(rows + horizon)
    centre = np.empty((len(origins), horizon))
    deviation = np.empty((len(origins), horizon))
    surprises = np.full(rows, np.nan)
    level = np.nan
    done = 0
    usual_size = 1.0
    allowance = 1.0
    for row in range(rows):
        later = rows + horizon - row
        if level == level:  # it is NaN until the first value
            level += expected_changes[row]
            if values[row] == values[row]:
                surprise = (values[row] - level) / column[0]
                surprises[row] = surprise
                limit = _LARGEST_SURPRISE * allowance * usual_size
                allowance = min(2 * allowance**2, 1e150) if abs(surprise) > limit else 1.0
                surprise = min(max(surprise, -limit), limit)
                usual_size += (max(abs(surprise), _LEAST_USUAL) - usual_size) / _USUAL_SPAN
                level += surprise * column[0]
                moved = expected_changes[row:]
                for i in range(later):
                    moved[i] += column[i] * surprise
            partner = partner[1:]
            reflection = partner[0] / column[0]
            stretch = 1 / np.sqrt(1 - reflection**2)
            for i in range(later - 1):
                rotated = stretch * (column[i] - reflection * partner[i])
                partner[i] = stretch * (partner[i] - reflection * column[i])
                column[i] = rotated
        else:
            level = values[row]
        while done < len(origins) and origins[done] == row:
            centre[done] = level + np.cumsum(expected_changes[row + 1 : row + 1 + horizon])
            deviation[done] = np.sqrt(np.cumsum(np.cumsum(column[:horizon]) ** 2))
            done += 1
    return centre, deviation, surprises
