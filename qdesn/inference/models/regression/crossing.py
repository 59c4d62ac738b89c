"""How often, and how far, fitted quantiles cross."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qdesn.scoring.rearrange import Rearrangement, rearrange


class Crossings(NamedTuple):
    """Crossings of adjacent levels, before and after rearrangement."""

    before: int
    """Pairs of a row and two adjacent levels that are out of order (C_raw)."""
    after: int
    """The same after rearrangement."""
    rate: float
    """`before` as a share of all such pairs."""
    mean_adjustment: float
    """Mean absolute change that rearrangement makes, in the unit of y."""
    max_adjustment: float
    """Largest such change."""


def count_crossings(
    quantiles: np.ndarray, method: Rearrangement, weights: ArrayLike | None = None
) -> Crossings:
    """Diagnose (row, level) quantiles."""
    ordered = rearrange(quantiles, method, weights)
    crossed = np.diff(quantiles) < 0
    change = np.abs(ordered - quantiles)
    return Crossings(
        before=int(crossed.sum()),
        after=int((np.diff(ordered) < 0).sum()),
        rate=float(crossed.sum() / max(crossed.size, 1)),
        mean_adjustment=float(change.sum() / max(change.size, 1)),
        max_adjustment=float(change.max(initial=0)),
    )
