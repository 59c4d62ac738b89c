"""The engine's forecasts of users' series, with the safeguards and their warnings."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from qdesn.errors import warn
from qdesn.features.gaps import forward_filled
from qdesn.forecasting.data.history import History
from qdesn.forecasting.engine.design import NETWORK, SMOOTHERS
from qdesn.forecasting.engine.model import Engine, Prediction
from qdesn.forecasting.engine.readout import LEVELS, widened
from qdesn.forecasting.engine.request import UNSEEN, Request
from qdesn.forecasting.engine.tracking import Tracking
from qdesn.forecasting.guards.far_values import allowing_no_effect, far_rows, far_warnings
from qdesn.forecasting.guards.safeguards import (
    after_jump,
    evident_ceiling,
    falling_behind,
    levelled_above_record,
    never_negative,
)
from qdesn.forecasting.settings import Forecaster
from qdesn.scoring import transforms
from qdesn.wording import counted, moment

_LOG_LIKE = ("log", "log1p", "asinh")
_MOST_WARNINGS = 3  # of one kind
_CHECKS_TO_SETTLE = 20  # of its forecasts, before a network's recent loss counts in full


class SeriesForecast(NamedTuple):
    """One series' forecasts from some origins. All that it gives is in the series' own unit."""

    prediction: Prediction
    smoothing_weight: np.ndarray  # (origin,): from 0 for the network alone to 1 for smoothing alone
    template: np.ndarray  # (draw, lead): how the leads' errors go together
    history: History
    origins: np.ndarray
    settings: Forecaster
    gap: int = 0  # the steps between each origin's row and the step before lead 1

    def quantiles(self) -> np.ndarray:
        """The quantiles (origin, lead, level) at the levels that the user asked for."""
        quantiles = self.prediction.distribution.quantiles(self.settings.quantiles)
        return np.where(self._closed_leads()[..., None], np.nan, self._in_own_unit(quantiles))

    def sample_paths(self) -> np.ndarray:
        """Sample paths (origin, draw, lead) that have those quantiles."""
        each = (self.prediction.distribution.at(index) for index in range(len(self.origins)))
        paths = self._in_own_unit(np.array([own.paths(self.template) for own in each]))
        return np.where(self._closed_leads()[:, None], np.nan, paths)

    def credible_band(self, probability: float) -> np.ndarray:
        """Equal-tailed bounds (origin, bound, lead, level) on where each quantile lies."""
        forecast = self.prediction.distribution
        levels = self.settings.quantiles
        reach = ndtri((1 + probability) / 2) * self.prediction.posterior_sd
        lower = forecast._replace(values=np.sort(forecast.values - reach)).quantiles(levels)
        upper = forecast._replace(values=np.sort(forecast.values + reach)).quantiles(levels)
        band = self._in_own_unit(np.stack([lower, upper], axis=1))
        return np.where(self._closed_leads()[:, None, :, None], np.nan, band)

    def _in_own_unit(self, values: np.ndarray) -> np.ndarray:
        values = in_own_unit(values, self.history, self.origins, self.settings)
        ceiling = evident_ceiling(self.history.values, self.origins)
        if self.settings.bounds[1] is None:
            values = np.minimum(values, ceiling.reshape(-1, *[1] * (values.ndim - 1)))
        return values

    def _closed_leads(self) -> np.ndarray:
        """Whether each (origin, lead) is a step at which the series is always closed."""
        leads = self.gap + np.arange(1, self.settings.horizon + 1)
        history = self.history.until(self.origins[0] + 1)
        return history.is_closed((self.origins[:, None] + leads).ravel()).reshape(-1, len(leads))


def in_own_unit(
    forecasts: np.ndarray, history: History, origins: np.ndarray, settings: Forecaster
) -> np.ndarray:
    """Forecasts (origin, ...) brought from the transform's scale into the series' bounds."""
    values = transforms.inverse(forecasts, settings.transform)
    if not settings.allow_negative and settings.bounds[0] is None:
        values = never_negative(values, history.values, origins)
    if settings.whole_numbers:
        values = values.round() + 0.0  # which turns −0 into 0
    return values.clip(*settings.value_range)


def forecast_series(
    engine: Engine,
    requests: Sequence[Request],
    histories: Sequence[History],
    settings: Forecaster,
    gaps: Sequence[int] | None = None,
) -> list[SeriesForecast]:
    """The forecast of each request, whose series has the history at the same place.

    A series with one of the `gaps` is forecast so many steps further, and the first are left out.
    Its record must reach that far, for the longest gap.
    """
    gaps = gaps or [0] * len(requests)
    parts: list[list[tuple[Prediction, np.ndarray]]] = [[] for _ in requests]
    without_gap = [place for place, gap in enumerate(gaps) if not gap]
    with_gap = [place for place, gap in enumerate(gaps) if gap]
    for group in (without_gap, with_gap):
        pieces = [
            (place, piece) for place in group for piece in _around_opening(engine, requests[place])
        ]
        if not pieces:
            continue
        places, own_requests = zip(*pieces, strict=True)
        own_histories = [histories[place] for place in places]
        steps = settings.horizon + max(gaps[place] for place in group)
        guarded = _guarded(engine, own_requests, own_histories, settings, steps)
        for place, part in zip(places, guarded, strict=True):
            parts[place].append(part)
    forecasts = []
    for request, history, gap, own in zip(requests, histories, gaps, parts, strict=True):
        predictions, weights = zip(*own, strict=True)
        leads = slice(gap, gap + settings.horizon)
        fields = (np.concatenate(each)[:, leads] for each in zip(*predictions, strict=True))
        forecasts.append(
            SeriesForecast(
                prediction=Prediction(*fields),
                smoothing_weight=np.concatenate(weights),
                template=engine.readouts.template,
                history=history,
                origins=request.origins,
                settings=settings,
                gap=gap,
            )
        )
    return forecasts


def _around_opening(engine: Engine, request: Request) -> list[Request]:
    """The request's origins before its series was known to have opened, and those after.

    A series that has opened since the fit is as new to it as one that it never saw.
    """
    record, member, origins, _ = request
    open_from = record.open_from()
    if open_from is None:
        return [request]
    is_new = member == UNSEEN or engine.feature_map.fit_rows[member] <= open_from
    before = request.at(origins < open_from)
    after = request.at(origins >= open_from)
    after = after._replace(record=record.once_open(), member=UNSEEN if is_new else member)
    return [piece for piece in (before, after) if len(piece.origins)]


def _guarded(
    engine: Engine,
    requests: Sequence[Request],
    histories: Sequence[History],
    settings: Forecaster,
    steps: int,
) -> list[tuple[Prediction, np.ndarray]]:
    """Each request's forecast of so many `steps` after the safeguards, and its smoothing weight."""
    feature_map = engine.feature_map
    ordering = settings.rearrangement
    requests = [
        each._replace(record=feature_map.without_events(each.record, each.member))
        for each in requests
    ]
    trackings: Sequence[Tracking | None] = [None] * len(requests)
    if settings.calibrate:
        trackings = engine.track_each(requests, ordering)
    predictions = engine.forecast(requests, ordering, trackings, steps)
    far = [far_rows(engine, request, steps) for request in requests]
    predictions = allowing_no_effect(engine, requests, predictions, far, trackings, ordering)
    smoothing_weights = 1 - engine.readouts.blend.weights_of(requests)[:, NETWORK]
    long_series = feature_map.long_series_by_member()
    # An unseen series has the smoothers alone, whose errors the readouts may never have met.
    knows_smoothers_alone = (engine.readouts.blend.weights[:, SMOOTHERS] == 1).any()
    warnings_of_changes = []
    results = []
    for place, (request, history) in enumerate(zip(requests, histories, strict=True)):
        network = long_series.get(request.member)
        prediction = predictions[place]
        smoothing_weight = np.full(len(request.origins), smoothing_weights[place])
        if request.member == UNSEEN and not knows_smoothers_alone:
            prediction = engine.smoothing_alone(request, steps, with_covariates=True)
        if network is not None and settings.calibrate:
            giving_way = _unfamiliar(engine, request, trackings[place])
            prediction = _towards_smoothing(engine, request, prediction, giving_way)
            smoothing_weight += (1 - smoothing_weight) * giving_way
            warnings_of_changes += change_warnings(history, request.origins[giving_way > 0.5])
        prediction = _with_events_and_gaps(engine, request, prediction)
        if network is not None and network.scales.keeps_level and settings.transform in _LOG_LIKE:
            prediction = _near_record(prediction, history, request.origins, settings)
        results.append((prediction, smoothing_weight))
    _warn_of_first(
        message
        for request, history, rows in zip(requests, histories, far, strict=True)
        if rows.any()
        for message in far_warnings(engine, request, history, rows)
    )
    _warn_of_first(warnings_of_changes)
    return results


def _near_record(
    prediction: Prediction, history: History, origins: np.ndarray, settings: Forecaster
) -> Prediction:
    """The prediction, with its quantiles levelled off above the highest value before each origin.

    On a logarithmic scale, a small error in an upper quantile would be a huge one in the series.
    """
    highest = np.fmax.accumulate(transforms.forward(history.values, settings.transform))
    levelled = levelled_above_record(prediction.distribution, highest[origins, None])
    return prediction._replace(quantiles=levelled.values)


def _with_events_and_gaps(engine: Engine, request: Request, prediction: Prediction) -> Prediction:
    """The prediction, with what indicators and holidays add.

    The doubt about that widens the band, and so does that about a future covariate's missing value,
    or about one outside its fitted range.
    """
    record, member, origins, _ = request
    if not record.future.size and record.holidays is None:
        return prediction
    mean, variance = engine.feature_map.events(record, member)
    times = origins[:, None] + np.arange(1, prediction.quantiles.shape[1] + 1)
    [structure] = engine.feature_map.structure
    within_limits = engine.feature_map.limits.within(record, member)
    variance = variance[times] + structure.extrapolation_variance(within_limits, member, times)
    if np.isnan(record.future[times]).any():
        variance += structure.gap_variance(record, member, times)
    quantiles = widened(prediction.quantiles, LEVELS, variance) + mean[times, None]
    return Prediction(quantiles, np.sqrt(prediction.posterior_sd**2 + variance[..., None]))


def _unfamiliar(engine: Engine, request: Request, tracking: Tracking | None) -> np.ndarray:
    """How far (origin,) a long series has left what its network knows, from 0 to 1."""
    record, member, origins, _ = request
    feature_map = engine.feature_map
    weight = after_jump(feature_map.as_compared(record), feature_map.fit_rows[member])
    if tracking is not None:
        checked = request._replace(origins=tracking.origins)
        behind = forward_filled(feature_map.behind_naive(checked, tracking.errors))
        checks = np.searchsorted(tracking.origins, np.arange(len(behind)))
        behind *= np.minimum(checks / _CHECKS_TO_SETTLE, 1)
        weight = np.maximum(weight, falling_behind(behind, engine.readouts.worst_behind[member]))
    return weight[origins]


def _towards_smoothing(
    engine: Engine, request: Request, prediction: Prediction, shares: np.ndarray
) -> Prediction:
    """The prediction, moved by these `shares` (origin,) towards that of the smoothers alone."""
    some = shares > 0
    if not some.any():
        return prediction
    quantiles = prediction.quantiles.copy()
    request = request._replace(record=engine.feature_map.as_compared(request.record))
    apart = engine.smoothing_alone(request.at(some), quantiles.shape[1]).quantiles - quantiles[some]
    quantiles[some] += shares[some, None, None] * apart
    return prediction._replace(quantiles=quantiles)


def change_warnings(history: History, origins: np.ndarray) -> list[str]:
    """The warning, if any, that the forecasts from these origins gave way to smoothing."""
    if not len(origins):
        return []
    first = history.timeline.times(origins[:1])[0]
    return [
        f"{history.name} has left what the fit knows: it moves unlike the values that the model "
        f"was fitted to. From {moment(first)} on, "
        f"{counted(len(origins), 'forecast')} therefore used only its latest values, and no "
        "covariate. Fit again once the series has a hundred or so values of the new kind."
    ]


def _warn_of_first(messages: Iterable[str]) -> None:
    remaining = iter(messages)
    for message in islice(remaining, _MOST_WARNINGS):
        warn(message)
    if any(remaining):
        warn("there are more warnings like the last one.")
