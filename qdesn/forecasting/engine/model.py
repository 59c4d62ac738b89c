"""The fitted engine: network, design, readout and distribution, in that order."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from qdesn.forecasting.data.record import Record
from qdesn.forecasting.engine import design
from qdesn.forecasting.engine.features import FeatureMap
from qdesn.forecasting.engine.readout import (
    GRID,
    LEVELS,
    PRIOR_QUANTILES,
    ErrorScale,
    prior_tails,
    with_tails,
)
from qdesn.forecasting.engine.readouts import Readouts
from qdesn.forecasting.engine.request import UNSEEN, Request
from qdesn.forecasting.engine.tracking import Tracking, checked_origins
from qdesn.forecasting.settings import Forecaster
from qdesn.scoring.distribution import Distribution
from qdesn.scoring.rearrange import Ordering, rearrange

_CELLS_AT_ONCE = 40_000  # origins × leads, which bounds the memory that a design takes


class Prediction(NamedTuple):
    """Forecasts (origin, lead, level) at the readout's `LEVELS`, on the model's scale."""

    quantiles: np.ndarray
    posterior_sd: np.ndarray  # of where each quantile lies

    @property
    def distribution(self) -> Distribution:
        """The outcome's distribution at each origin and lead."""
        return Distribution(self.quantiles, LEVELS)


class _OnGrid(NamedTuple):
    quantiles: np.ndarray  # (origin, lead, level)
    posterior_sd: np.ndarray
    scale: np.ndarray  # (origin, lead)
    usual_scale: np.ndarray


class Engine(NamedTuple):
    """The default model of one series or of many."""

    feature_map: FeatureMap
    readouts: Readouts

    @classmethod
    def fit(cls, records: Sequence[Record], settings: Forecaster) -> Self:
        """Fit on whole records, which have rows ahead for the leads."""
        records = [record.once_open() for record in records]
        feature_map = FeatureMap.fit(records, settings, settings.horizon)
        return cls(feature_map, Readouts.fit(feature_map, records, settings, settings.seed))

    def forecast(
        self,
        requests: Sequence[Request],
        ordering: Ordering,
        trackings: Sequence[Tracking | None],
        horizon: int | None = None,
    ) -> list[Prediction]:
        """The prediction of each request, calibrated by its tracking if it has one.

        `horizon` may pass the fit's, for a forecast that sets out from an old value.
        """
        horizon = horizon or self.feature_map.horizon
        quantiles, posterior_sd, scale, usual_scale = self._on_grid(requests, ordering, horizon)
        parts = _origin_slices(requests)
        for request, tracking, own in zip(requests, trackings, parts, strict=True):
            if tracking is not None:
                adjusted = tracking.apply(request.origins, quantiles[own], scale[own])
                quantiles[own] = rearrange(adjusted, ordering)
        quantiles = with_tails(
            quantiles, self.readouts.tails_at(horizon), ErrorScale(scale, usual_scale)
        )
        nearest_on_grid = np.searchsorted(GRID, LEVELS).clip(max=len(GRID) - 1)
        return [
            Prediction(quantiles[own], posterior_sd[own][..., nearest_on_grid]) for own in parts
        ]

    def track(self, request: Request, ordering: Ordering, delay: int = 0) -> Tracking | None:
        """What calibrates a request. Only a series with a step readout of its own is tracked."""
        return self.track_each([request], ordering, delay)[0]

    def track_each(
        self, requests: Sequence[Request], ordering: Ordering, delay: int = 0
    ) -> list[Tracking | None]:
        """The result of `track` for each of many requests, which share the work."""
        horizon = self.feature_map.horizon
        checks = {}
        for place, (record, member, origins, _) in enumerate(requests):
            if member != UNSEEN and np.isfinite(self.readouts.worst_behind[member]):
                fit_rows = int(self.readouts.fit_rows[member])
                checked = checked_origins(record.target, fit_rows, origins.max(initial=0), horizon)
                if len(checked) > 1:
                    checks[place] = Request(record, member, checked)
        trackings: list[Tracking | None] = [None] * len(requests)
        if checks:
            quantiles, _, scale, _ = self._on_grid([*checks.values()], ordering, horizon)
            for (place, past), own in zip(
                checks.items(), _origin_slices([*checks.values()]), strict=True
            ):
                outcomes = past.outcomes(horizon)
                trackings[place] = Tracking.of(
                    past.origins, quantiles[own], scale[own], outcomes, delay
                )
        return trackings

    def smoothing_alone(
        self, request: Request, horizon: int, with_covariates: bool = False
    ) -> Prediction:
        """The smoothers' forecast with the prior's errors, which uses no readout."""
        if with_covariates:
            first_leads = [np.ones((len(request.origins), 1), int)]
            rows = design.smoothed(self.feature_map, [request], first_leads, horizon)
        else:
            rows = design.smoothed_without_fit(request, horizon)
        quantiles = rows.centre[..., None] + rows.scale[..., None] * PRIOR_QUANTILES
        quantiles = with_tails(quantiles, prior_tails(), ErrorScale(rows.scale, rows.scale))
        return Prediction(quantiles, np.zeros_like(quantiles))

    def _on_grid(self, requests: Sequence[Request], ordering: Ordering, horizon: int) -> _OnGrid:
        """The readouts' uncalibrated forecasts at the `GRID`, from all the requests' origins."""
        parts = []
        for chunk in _chunks(requests, max(_CELLS_AT_ONCE // horizon, 1)):
            leads = [np.tile(np.arange(1, horizon + 1), (len(each.origins), 1)) for each in chunk]
            rows = design.build(self.feature_map, self.readouts.blend, chunk, leads, horizon)
            parts.append((*self.readouts.predict(rows, ordering), rows.scale, rows.usual_scale))
        return _OnGrid(*map(np.concatenate, zip(*parts, strict=True)))


def _origin_slices(requests: Sequence[Request]) -> list[slice]:
    """Where each request's origins lie among those of all."""
    edges = np.cumsum([0, *(len(request.origins) for request in requests)])
    return [*map(slice, edges, edges[1:])]


def _chunks(requests: Sequence[Request], size: int) -> Iterator[list[Request]]:
    """Groups of requests that have about `size` origins, in their order."""
    waiting: list[Request] = []
    count = 0
    for request in requests:
        for first in range(0, len(request.origins), size):
            waiting.append(request.at(slice(first, first + size)))
            count += len(waiting[-1].origins)
            if count >= size:
                yield waiting
                waiting = []
                count = 0
    if waiting:
        yield waiting
