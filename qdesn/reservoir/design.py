"""Lags and scaling: the columns that surround a reservoir."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np


class Scaler(NamedTuple):
    """Each column's centre and spread, measured on fitting data only."""

    centre: np.ndarray
    spread: np.ndarray

    @classmethod
    def measure(cls, values: np.ndarray) -> Self:
        """Mean and standard deviation along the first axis. A constant column gets spread 1."""
        centre, spread = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        return cls(centre, np.where(spread > 1e-12 * np.abs(centre), spread, 1.0))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Standardise."""
        return (values - self.centre) / self.spread

    def invert(self, values: np.ndarray) -> np.ndarray:
        """Return to the original unit."""
        return values * self.spread + self.centre


def lagged(values: np.ndarray, lags: Iterable[int], fill: float = 0.0) -> np.ndarray:
    """Columns (time, lag) holding values[t − lag], with `fill` outside the record."""
    lags, rows = list(lags), len(values)
    columns = np.full((rows, len(lags)), fill, dtype=np.result_type(values, np.float32))
    for column, lag in enumerate(lags):
        kept = max(rows - abs(lag), 0)
        if lag >= 0:
            columns[rows - kept :, column] = values[:kept]
        else:
            columns[:kept, column] = values[rows - kept :]
    return columns
