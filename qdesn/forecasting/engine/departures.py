"""How each series of a table departs from the readout that they all share."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from qdesn.forecasting.engine.parallel import in_parallel
from qdesn.forecasting.engine.readout import GRID
from qdesn.inference.vb.batched import fit_batch

GROUPS = ("smoothers", "network against smoothing")  # of columns, whose effects may differ
# The origins that a series needs, and the prior variances of its slopes and its intercepts.
# Chosen on M4's hourly series and on ETTh, in the windows before the scored ones.
_FEWEST_ORIGINS = 20
_SLOPE_VARIANCE = 0.001
_INTERCEPT_VARIANCE = 0.02


class Departures(NamedTuple):
    """A further readout for each series that has enough rows. It serves all the leads."""

    members: np.ndarray
    coefficients: np.ndarray  # (those series, level, 1 + column), the intercept first

    @classmethod
    def fit(cls, groups: Mapping[str, np.ndarray], missed: np.ndarray, owners: np.ndarray) -> Self:
        """Fit to what the shared readout `missed` (origin, knot, level), which is NaN if unknown.

        `groups` holds those rows' columns, and `owners` (origin,) their series.
        """
        columns = _columns(groups, missed.shape[:2])
        is_known = np.isfinite(missed[..., 0])
        counts = np.bincount(owners, is_known[:, 0])
        members = np.flatnonzero(counts >= _FEWEST_ORIGINS)
        if len(counts) == 1:
            members = members[:0]  # a lone series has no others to depart from

        def fit_series(member: int) -> np.ndarray:
            own = slice(*np.searchsorted(owners, [member, member + 1]))
            return fit_batch(
                columns[own][is_known[own]],
                missed[own][is_known[own]].T,
                GRID,
                groups=np.zeros(columns.shape[-1], int),
                row_weight=1 / missed.shape[1],  # an origin's leads count as one observation
                variance=_SLOPE_VARIANCE,
                intercept_variance=_INTERCEPT_VARIANCE,
                tolerance=0.01,
            ).posterior.mean

        fitted = in_parallel(fit_series, members, "departures")
        return cls(members, np.reshape(fitted, (len(members), len(GRID), 1 + columns.shape[-1])))

    def add_to(
        self, quantiles: np.ndarray, groups: Mapping[str, np.ndarray], owners: np.ndarray
    ) -> None:
        """Add them to the shared readout's `quantiles` (origin, lead, level), in place."""
        departing = np.flatnonzero(np.isin(self.members, owners))
        if not len(departing):
            return
        columns = _columns(groups, quantiles.shape[:2])
        for member, own in zip(self.members[departing], self.coefficients[departing], strict=True):
            rows = owners == member
            quantiles[rows] += own[:, 0] + columns[rows] @ own[:, 1:].T


def _columns(groups: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    chosen = [groups[name] for name in GROUPS if name in groups]
    return np.dstack([np.empty((*shape, 0), "f4"), *chosen])
