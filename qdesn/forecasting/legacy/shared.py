"""The model of many series, or of a short one: a readout a lead, which corrects the smoothers."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import stdtrit

from qdesn.features.gaps import forward_filled
from qdesn.forecasting.engine.request import Request
from qdesn.forecasting.smoothing.rows import Caution, smoothed_rows

_CELLS_AT_ONCE = 40_000
_CAUTION = Caution(least_share=1e-6, season_shrinkage=lambda slots: 1.2)


class Effects(NamedTuple):
    """The linear effects (series, covariate) of the covariates that are known ahead."""

    slopes: np.ndarray
    centres: np.ndarray

    def of(self, request: Request) -> np.ndarray:
        """Their sum (time + ahead,). A series that the fit did not see has none."""
        future = request.record.future
        member = request.member
        if not 0 <= member < len(self.slopes):
            return np.zeros(len(future))
        return np.nan_to_num(forward_filled(future - self.centres[member])) @ self.slopes[member]


class Shared(NamedTuple):
    """Coefficients have the intercept first."""

    levels: np.ndarray
    effects: Effects
    shapes: np.ndarray  # (cycle, slot): the seasons that the series have in common
    readouts: np.ndarray  # (lead, level, 1 + feature); with no feature, nothing is corrected
    departing: np.ndarray  # the series that have a departure from those
    departures: np.ndarray  # (those series, level, 1 + hint)
    template: np.ndarray  # (draw, lead), for sample paths

    @classmethod
    def unfitted(cls, levels: np.ndarray, horizon: int) -> Self:
        """The first forecast alone, without the covariates."""
        none = np.zeros((0, len(levels), 1))
        readouts = np.zeros((horizon, len(levels), 1))
        empty = np.zeros(0)
        return cls(levels, Effects(empty, empty), empty, readouts, empty.astype(int), none, empty)

    def quantiles(self, requests: Sequence[Request]) -> list[np.ndarray]:
        """For each request, (origin, lead, level). They may cross."""
        step = max(_CELLS_AT_ONCE // len(self.readouts), 1)
        batches = (requests[first : first + step] for first in range(0, len(requests), step))
        return [quantiles for batch in batches for quantiles in self._batch(batch)]

    def _batch(self, requests: Sequence[Request]) -> list[np.ndarray]:
        horizon = len(self.readouts)
        counts = [len(request.origins) for request in requests]
        members = np.repeat([request.member for request in requests], counts)
        leads = np.tile(np.arange(1, horizon + 1), (len(members), 1))
        wanted = [(each.record, self.effects.of(each), each.origins) for each in requests]
        rows = smoothed_rows(wanted, leads, horizon, self.shapes, _CAUTION)
        errors = np.tile(1.1 * stdtrit(5, self.levels), (len(members), horizon, 1))
        if self.readouts.shape[-1] > 1:
            design = np.dstack([*rows.groups().values()])
            for index, readout in enumerate(self.readouts):
                errors[:, index] += readout[:, 0] + design[:, index] @ readout[:, 1:].T
        for member, departure in zip(self.departing, self.departures, strict=True):
            own = members == member
            errors[own] += departure[:, 0] + rows.hints[own] @ departure[:, 1:].T
        quantiles = rows.centre[..., None] + rows.scale[..., None] * errors
        return np.split(quantiles, np.cumsum(counts)[:-1])
