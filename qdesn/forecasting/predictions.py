"""The engine's forecasts of users' series, with the safeguards and their warnings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from qdesn.errors import warn
from qdesn.features.gaps import held
from qdesn.forecasting.engine.features import Request
from qdesn.forecasting.engine.model import Engine, Prediction
from qdesn.forecasting.engine.tracking import Tracking
from qdesn.forecasting.history import History
from qdesn.forecasting.safeguards import after_jump, falling_behind, never_negative, restrained
from qdesn.forecasting.settings import Forecaster
from qdesn.scoring import transforms
from qdesn.scoring.distribution import Distribution

_LOG_LIKE = ("log", "log1p", "asinh")
_FAR_MEMORY = 7  # steps for which a far value bears on the forecasts after it
# The chance given to a far value having no effect. With a third, an 80% band holds the usual level.
_NO_EFFECT = 1 / 3
_CHECKS_TO_SETTLE = 20  # of its forecasts, before a network's recent loss counts in full


class SeriesForecast(NamedTuple):
    """One series' forecasts from some origins. All that it gives is in the series' own unit."""

    prediction: Prediction
    smoothing_weight: np.ndarray  # (origin,): from 0 for the network alone to 1 for smoothing alone
    template: np.ndarray  # (draw, lead): how the leads' errors go together
    history: History
    origins: np.ndarray
    settings: Forecaster

    def quantiles(self) -> np.ndarray:
        """(origin, lead, level)."""
        return self._in_own_unit(self.prediction.distribution.quantiles(self.settings.quantiles))

    def sample_paths(self) -> np.ndarray:
        """(origin, draw, lead)."""
        each = (self.prediction.distribution.at(index) for index in range(len(self.origins)))
        return self._in_own_unit(np.array([own.paths(self.template) for own in each]))

    def credible_band(self, probability: float) -> np.ndarray:
        """Equal-tailed bounds (origin, bound, lead, level) on where each quantile lies."""
        forecast, levels = self.prediction.distribution, self.settings.quantiles
        reach = ndtri((1 + probability) / 2) * self.prediction.posterior_sd
        lower = forecast._replace(values=np.sort(forecast.values - reach)).quantiles(levels)
        upper = forecast._replace(values=np.sort(forecast.values + reach)).quantiles(levels)
        return self._in_own_unit(np.stack([lower, upper], axis=1))

    def _in_own_unit(self, values: np.ndarray) -> np.ndarray:
        return in_own_unit(values, self.history, self.origins, self.settings)


def in_own_unit(
    forecasts: np.ndarray, history: History, origins: np.ndarray, settings: Forecaster
) -> np.ndarray:
    """Forecasts (origin, ...) from the transform's scale."""
    values = transforms.inverse(forecasts, settings.transform)
    return values if settings.allow_negative else never_negative(values, history.values, origins)


def forecast_series(
    engine: Engine, requests: Sequence[Request], histories: Sequence[History], settings: Forecaster
) -> list[SeriesForecast]:
    """For each request, whose series has the history at the same place."""
    ordering = settings.rearrangement
    trackings = [engine.track(each, ordering) if settings.calibrate else None for each in requests]
    predictions = engine.forecast(requests, ordering, trackings)
    weights = engine.readouts.blend.weights_of(requests)
    long_series = engine.feature_map.long_series_by_member()
    knows_short_series = (engine.readouts.blend.smoothing_weights == 1).any()
    far_warnings, changes, forecasts = [], [], []
    for request, history, tracking, prediction, weight in zip(
        requests, histories, trackings, predictions, weights, strict=True
    ):
        record, member, origins, _ = request
        smoothing_weight = np.full(len(origins), weight)
        if member < 0 and not knows_short_series:
            prediction = engine.smoothing_alone(request)
        elif (far := _far_values(engine, request)).any():
            prediction = _allowing_no_effect(engine, request, prediction, far, tracking, settings)
            far_warnings += _far_warnings(engine, request, history, far)
        if member in long_series and settings.calibrate:
            giving_way = _unfamiliar(engine, request, tracking)
            prediction = _towards_smoothing(engine, request, prediction, giving_way)
            smoothing_weight += (1 - weight) * giving_way
            changes += change_warnings(history, origins[giving_way > 0.5])
        returns_to_level = member in long_series and long_series[member].scales.keeps_level
        if returns_to_level and settings.transform in _LOG_LIKE:
            highest = np.fmax.accumulate(record.target)[origins, None]
            capped = restrained(prediction.distribution, highest)
            prediction = prediction._replace(quantiles=capped.values)
        template = engine.readouts.template
        forecasts.append(
            SeriesForecast(prediction, smoothing_weight, template, history, origins, settings)
        )
    _warn_once(far_warnings)
    _warn_once(changes)
    return forecasts


def _far_values(engine: Engine, request: Request) -> np.ndarray:
    """The row (origin, covariate) of the latest far value that bears on each forecast, or 0."""
    record, member, origins, _ = request
    limits = engine.feature_map.limits
    only_past = record.past.shape[1] - record.future.shape[1]
    if not record.past.size:
        return np.zeros((len(origins), 0), int)

    def latest(is_far: np.ndarray, until: np.ndarray) -> np.ndarray:
        rows = np.maximum.accumulate(is_far * np.arange(len(is_far))[:, None])[until]
        return rows * (rows > origins[:, None] - _FAR_MEMORY)

    past = latest(limits.is_far(record.past, member)[:, :only_past], origins)
    ahead = latest(limits.is_far(record.future, member), origins + engine.feature_map.horizon)
    return np.hstack([past, ahead])


def _allowing_no_effect(
    engine: Engine,
    request: Request,
    prediction: Prediction,
    far: np.ndarray,
    tracking: Tracking | None,
    settings: Forecaster,
) -> Prediction:
    """The mixture of the forecast, which takes far values at their limit, and one without them."""
    affected = np.flatnonzero(far.any(axis=1))
    record = engine.feature_map.limits.without_far(request.record, request.member)
    without = request._replace(record=record).at(affected)
    [other] = engine.forecast([without], settings.rearrangement, [tracking])
    both = np.stack([prediction.quantiles[affected], other.quantiles], axis=-2)
    mixture = Distribution(both, other.distribution.levels).mixture([1 - _NO_EFFECT, _NO_EFFECT])
    quantiles = prediction.quantiles.copy()
    quantiles[affected] = mixture.values
    return prediction._replace(quantiles=quantiles)


def _far_warnings(engine: Engine, request: Request, history: History, far: np.ndarray) -> list[str]:
    """One for each of the user's covariates that has a far value."""
    names = *history.past_names, *history.future_names
    columns = *history.past.T, *history.future.T
    warnings = []
    for name, column, rows in zip(names, columns, far.T, strict=False):
        if rows.any():
            row = rows[rows > 0][:1]
            fitted = column[: engine.feature_map.fit_rows[request.member]]
            warnings.append(
                f"the covariate {name} is {column[row[0]]:g} at {history.timeline.times(row)[0]}, "
                f"but lay between {np.fmin.reduce(fitted):g} and {np.fmax.reduce(fitted):g} when "
                f"{history.name} was fitted. The effect of such a value is unknown, so the "
                "forecast limits it, and allows for none at all. Check the value and its unit."
            )
    return warnings


def _unfamiliar(engine: Engine, request: Request, tracking: Tracking | None) -> np.ndarray:
    """How far (origin,) a long series has left what its network knows, from 0 to 1."""
    record, member, origins, _ = request
    feature_map = engine.feature_map
    weight = after_jump(feature_map.as_compared(record), feature_map.fit_rows[member])
    if tracking is not None:
        checked = request._replace(origins=tracking.origins)
        behind = held(feature_map.behind_naive(checked, tracking.first_errors))
        checks = np.searchsorted(tracking.origins, np.arange(len(behind)))
        behind *= np.minimum(checks / _CHECKS_TO_SETTLE, 1)
        weight = np.maximum(weight, falling_behind(behind, engine.readouts.worst_behind[member]))
    return weight[origins]


def _towards_smoothing(
    engine: Engine, request: Request, prediction: Prediction, shares: np.ndarray
) -> Prediction:
    some = shares > 0
    if not some.any():
        return prediction
    quantiles = prediction.quantiles.copy()
    request = request._replace(record=engine.feature_map.as_compared(request.record))
    apart = engine.smoothing_alone(request.at(some)).quantiles - quantiles[some]
    quantiles[some] += shares[some, None, None] * apart
    return prediction._replace(quantiles=quantiles)


def change_warnings(history: History, origins: np.ndarray) -> list[str]:
    """The warning, if any, that the forecasts from these origins gave way to smoothing."""
    if not len(origins):
        return []
    first = history.timeline.times(origins[:1])[0]
    return [
        f"{history.name} has left what the fit knows. So forecasts from {first} on "
        f"({len(origins)} of them) rest on its latest values, and use no covariate. Refit "
        "once it has some hundred values of the new kind."
    ]


def _warn_once(messages: Sequence[str], most: int = 3) -> None:
    for message in messages[:most]:
        warn(message)
    if len(messages) > most:
        warn(f"there are {len(messages) - most} more warnings like the last one.")
