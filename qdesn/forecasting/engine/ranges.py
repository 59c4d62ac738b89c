"""The values that the fit has seen of each covariate. It cannot tell what others would do."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from qdesn.forecasting.data.record import Record


class CovariateLimits(NamedTuple):
    """The limits (series + 1, covariate) beyond which a covariate's value is *far*.

    They lie as far outside a series' range as that range is wide. The last row is that of all the
    series together, which also serves one whose covariate has never moved.
    """

    lowest: np.ndarray
    highest: np.ndarray

    @classmethod
    def measure(cls, records: Sequence[Record]) -> Self:
        """The limits of records that end where the fitting data ends."""
        low = np.array([np.fmin.reduce(record.past) for record in records])
        high = np.array([np.fmax.reduce(record.past) for record in records])
        low = np.vstack([low, np.fmin.reduce(low)])
        high = np.vstack([high, np.fmax.reduce(high)])
        has_moved = high > low
        low = np.where(has_moved, low, low[-1])
        high = np.where(has_moved, high, high[-1])
        return cls(low - (high - low), high + (high - low))

    def clip(self, values: np.ndarray, member: int) -> np.ndarray:
        """`values` (..., covariate) of a series' last covariates, within their limits."""
        first = self.lowest.shape[1] - values.shape[-1]
        return values.clip(self.lowest[member, first:], self.highest[member, first:])

    def within(self, record: Record, member: int) -> Record:
        """The record with each far value at its limit."""
        past = self.clip(record.past, member)
        return record._replace(past=past, future=self.clip(record.future, member))

    def is_far(self, values: np.ndarray, member: int) -> np.ndarray:
        """Whether each of the values that `clip` takes is far."""
        return np.abs(self.clip(values, member) - values) > 0

    def without_far(self, record: Record, member: int) -> Record:
        """The record with each far value missing."""
        past = np.where(self.is_far(record.past, member), np.nan, record.past)
        future = np.where(self.is_far(record.future, member), np.nan, record.future)
        return record._replace(past=past, future=future)
