"""Bringing columns to one scale."""

from typing import NamedTuple, Self

import numpy as np


class Scaler(NamedTuple):
    """Each column's centre and spread, measured on fitting data only."""

    centre: np.ndarray
    spread: np.ndarray

    @classmethod
    def measure(cls, values: np.ndarray) -> Self:
        """Mean and standard deviation along the first axis. A constant column gets spread 1."""
        centre = np.nanmean(values, axis=0)
        spread = np.nanstd(values, axis=0)
        return cls(centre, np.where(spread > 1e-12 * np.abs(centre), spread, 1.0))

    @classmethod
    def robust(cls, values: np.ndarray) -> Self:
        """Median and interquartile range; for a column that is mostly constant, its full range."""
        lower, median, upper = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
        spread = np.where(upper > lower, upper - lower, np.ptp(values, axis=0))
        return cls(median, np.where(spread > 0, spread, 1.0))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Standardise."""
        return (values - self.centre) / self.spread

    def invert(self, values: np.ndarray) -> np.ndarray:
        """Return to the original unit."""
        return values * self.spread + self.centre


def ratio(values: np.ndarray | float, divisor: np.ndarray) -> np.ndarray:
    """values / divisor, and 0 where the divisor is 0."""
    return values / np.where(divisor == 0, np.inf, divisor)
