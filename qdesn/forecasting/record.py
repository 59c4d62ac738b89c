"""A series and its covariates as plain arrays, and their causal cleaning."""

from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qdesn.reservoir.design import Scaler

_OUTLIER_SPANS = 4.0
_MEDIAN_WINDOW = 5


class Record(NamedTuple):
    """Rows on a regular grid, NaN where missing. `future` and `phases` run past the target."""

    target: np.ndarray  # (time,), transformed
    past: np.ndarray  # (time, covariate): known up to the origin
    future: np.ndarray  # (time + ahead, covariate): known ahead of time
    phases: np.ndarray  # (time + ahead, season), in cycles
    periods: tuple[float, ...]  # the seasons' lengths in steps

    def until(self, rows: int) -> "Record":
        """What is known after the first `rows` rows."""
        return self._replace(target=self.target[:rows], past=self.past[:rows])


class Cleaner(NamedTuple):
    """Standardises columns, tames wild values and fills gaps. A row uses no later row."""

    centre: np.ndarray
    spread: np.ndarray
    reach: np.ndarray  # how far a value may lie from the median of the latest five
    persistence: np.ndarray  # lag-one autocorrelation

    @classmethod
    def measure(cls, values: np.ndarray) -> Self:
        """From fitting data (time, column)."""
        if values.shape[1] == 0:
            return cls(*np.empty((4, 0)))
        lowest, low, high, highest = np.nanquantile(
            values, [0, 0.01, 0.99, 1], axis=0, method="nearest"
        )
        reach = _OUTLIER_SPANS * np.where(high > low, high - low, highest - lowest)
        reach = np.where(reach > 0, reach, np.inf)
        scaler = Scaler.measure(np.clip(values, low - reach, high + reach))
        scores = scaler.apply(np.clip(values, low - reach, high + reach))
        products = scores[1:] * scores[:-1]
        pairs = np.maximum(np.isfinite(products).sum(axis=0), 1)
        return cls(*scaler, reach, np.clip(np.nansum(products, axis=0) / pairs, 0, 1))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Clean `values` (time, column). A gap decays from the last value towards the mean."""
        scores = self.standardise(values)
        last = latest_observed(scores)
        filled = np.nan_to_num(held(scores))
        padded = np.pad(filled, [(_MEDIAN_WINDOW - 1, 0), (0, 0)])
        usual = np.sort(sliding_window_view(padded, _MEDIAN_WINDOW, axis=0))[
            ..., _MEDIAN_WINDOW // 2
        ]
        reach = self.reach / self.spread
        tamed = np.take_along_axis(
            np.clip(filled, usual - reach, usual + reach), np.maximum(last, 0), 0
        )
        return tamed * self.persistence ** (np.arange(len(values))[:, None] - last)

    def standardise(self, values: np.ndarray) -> np.ndarray:
        """Standardise, and no more."""
        return Scaler(self.centre, self.spread).apply(values)

    def invert(self, scores: np.ndarray) -> np.ndarray:
        """Undo the standardising."""
        return Scaler(self.centre, self.spread).invert(scores)


def held(values: np.ndarray) -> np.ndarray:
    """Each gap along the first axis filled with the value before it, if there is one."""
    return np.take_along_axis(values, np.maximum(latest_observed(values), 0), axis=0)


def latest_observed(values: np.ndarray) -> np.ndarray:
    """For each row, the last row up to it that is not missing; −1 before the first."""
    rows = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    return np.maximum.accumulate(np.where(np.isnan(values), -1, rows), axis=0)
