"""The forecasts of an old model, in the form that the engine's have."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn

import numpy as np
from scipy.special import stdtrit

from qdesn.errors import QdesnError, warn
from qdesn.forecasting.data.history import History
from qdesn.forecasting.data.record import Record
from qdesn.forecasting.engine.request import Request
from qdesn.forecasting.fits.predictions import change_warnings, in_own_unit
from qdesn.forecasting.guards.safeguards import (
    after_jump,
    behind_naive,
    falling_behind,
    worst_behind,
)
from qdesn.forecasting.legacy.direct import Direct, Predictor
from qdesn.forecasting.legacy.paths import sample_paths
from qdesn.forecasting.legacy.shared import Shared
from qdesn.forecasting.settings import Forecaster
from qdesn.scoring import transforms
from qdesn.scoring.rearrange import rearrange

OldModel = Direct | Shared


class OldForecast(NamedTuple):
    """As `SeriesForecast`."""

    curves: np.ndarray  # (origin, lead, level), at all the fitted `levels`
    levels: np.ndarray
    smoothing_weight: np.ndarray
    template: Callable[[], np.ndarray]
    history: History
    origins: np.ndarray
    settings: Forecaster
    guarded: bool = True

    def quantiles(self) -> np.ndarray:
        """(origin, lead, level)."""
        return self._in_own_unit(self.curves[..., np.isin(self.levels, self.settings.quantiles)])

    def sample_paths(self) -> np.ndarray:
        """(origin, draw, lead)."""
        if len(self.levels) < 2:
            raise QdesnError("this stored model has one level, too few for paths. Fit it again.")
        template = self.template()
        paths = [sample_paths(curve, self.levels, template) for curve in self.curves]
        return self._in_own_unit(np.array(paths))

    def credible_band(self, probability: float) -> NoReturn:
        """Old files hold posterior means alone."""
        raise QdesnError(
            "an earlier release stored this model without its posterior. Fit it again."
        )

    def _in_own_unit(self, values: np.ndarray) -> np.ndarray:
        if self.guarded:
            return in_own_unit(values, self.history, self.origins, self.settings)
        return transforms.inverse(values, self.settings.transform)


def forecast_many(
    model: Shared, requests: Sequence[Request], histories: Sequence[History], settings: Forecaster
) -> list[OldForecast]:
    """For each request, whose series has the history at the same place."""
    return [
        OldForecast(
            curves=rearrange(curves, settings.rearrangement),
            levels=model.levels,
            smoothing_weight=np.ones(len(request.origins)),
            template=lambda: model.template,
            history=history,
            origins=request.origins,
            settings=settings,
        )
        for request, history, curves in zip(
            requests, histories, model.quantiles(requests), strict=True
        )
    ]


def forecast_one(
    model: OldModel,
    record: Record,
    history: History,
    origins: np.ndarray,
    settings: Forecaster,
    *,
    guarded: bool,
) -> OldForecast:
    """Of a lone series. A model of format 1 is not `guarded`."""
    if isinstance(model, Shared):
        return forecast_many(model, [Request(record, 0, origins)], [history], settings)[0]
    predictor = Predictor(model, record, settings.calibrate, settings.rearrangement)
    levels = model.readouts.levels
    fit_rows = model.feature_map.fit_rows
    leads = range(1, settings.horizon + 1)
    curves = np.stack([predictor.quantiles(origins, lead) for lead in leads], axis=1)
    weight = np.zeros(len(origins))
    if guarded and settings.calibrate:
        record = record.without_spikes()
        errors = _as_absolute_errors(predictor.one_step_losses(record.target), levels)
        behind = behind_naive(record, errors)
        weight = falling_behind(behind, worst_behind(behind[:fit_rows]))
        weight = np.maximum(weight, after_jump(record, fit_rows))[origins]
        if (some := weight > 0).any():
            plain = Shared.unfitted(levels, settings.horizon)
            [smoothed] = plain.quantiles([Request(record, 0, origins[some])])
            apart = rearrange(smoothed, settings.rearrangement) - curves[some]
            curves[some] += weight[some, None, None] * apart
        for message in change_warnings(history, origins[weight > 0.5]):
            warn(message)

    def template() -> np.ndarray:
        return predictor.template(settings.seed)

    return OldForecast(curves, levels, weight, template, history, origins, settings, guarded)


def _as_absolute_errors(check_losses: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Check losses (row, level), on the scale on which a sound forecast's equal its mean error."""
    errors = stdtrit(5, (np.arange(200) + 0.5) / 200)
    apart = errors[:, None] - stdtrit(5, levels)
    sound = np.maximum(levels * apart, (levels - 1) * apart).mean() / np.abs(errors).mean()
    return check_losses.mean(axis=1) / sound
