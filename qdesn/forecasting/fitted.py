"""A forecaster of one series, after fitting."""

from contextlib import nullcontext
from typing import Any, NamedTuple, Self

import numpy as np

from qdesn.errors import QdesnError, warn
from qdesn.forecasting.direct.model import Direct, Predictor
from qdesn.forecasting.events import choose_events
from qdesn.forecasting.history import History, report_spikes
from qdesn.forecasting.record import Record
from qdesn.forecasting.recursive.model import Simulation
from qdesn.forecasting.safeguards import as_absolute_errors, never_negative, unfamiliar
from qdesn.forecasting.seasons import choose_seasons
from qdesn.forecasting.settings import Forecaster, Season
from qdesn.forecasting.shared.model import Shared
from qdesn.inference.linalg.blas import one_thread
from qdesn.scoring import transforms
from qdesn.scoring.paths import sample_paths

SHORT = 150  # pairs of values a horizon apart, below which a series gets the shared model


class Fitted(NamedTuple):
    """The settings, the data so far, and what was fitted to the first part of that data."""

    settings: Forecaster
    history: History
    seasons: tuple[Season, ...]
    model: Direct | Shared | Simulation
    events: tuple[str, ...] = ()
    guarded: bool = True  # false for a model of format 1, which must forecast as it did

    @classmethod
    def fit(cls, history: History, settings: Forecaster) -> Self:
        """Fit on a whole history."""
        history.require_covariates()
        target, timeline = transforms.forward(history.values, settings.transform), history.timeline
        history.report_constant()
        is_short = settings.strategy == "direct" and not _has_pairs(target, settings.horizon)
        if is_short:
            report_spikes([history], settings.transform)
            if settings.reservoir != Forecaster(horizon=1).reservoir:
                warn(f"{history.name} is too short for a reservoir, so its options have no effect.")
        else:
            history.report_outliers(settings.transform, 0)
        seasons = choose_seasons(settings, None if is_short else target, timeline)
        events = choose_events(target, timeline, settings.holidays)
        record = history.record(settings.transform, seasons, settings.horizon, events)
        strategy = Direct if settings.strategy == "direct" else Simulation
        # The products are small, and waking BLAS's threads costs more than they save. MCMC
        # spends those threads on its chains.
        with one_thread() if settings.method.kind == "vb" else nullcontext():
            model = Shared.fit([record], settings) if is_short else strategy.fit(record, settings)
        return cls(settings, history, seasons, model, events)

    def extended(self, series: Any, past: Any, future: Any) -> Self:
        """With new rows, and the same fit."""
        history = self.history.extended(series, past, future, self.settings.transform)
        ready = (_has_pairs(each.values, self.settings.horizon) for each in (self.history, history))
        if isinstance(self.model, Shared) and not next(ready) and next(ready):
            warn(f"{history.name} is now long enough for a reservoir. Fit again to get one.")
        return self._replace(history=history)

    @property
    def record(self) -> Record:
        """The history as the model reads it."""
        settings = self.settings
        record = self.history.record(
            settings.transform, self.seasons, settings.horizon, self.events
        )
        return record if self.guarded else record._replace(clock=None)

    def forecast(self, origins: np.ndarray) -> np.ndarray:
        """Quantiles (origin, lead, level) from the rows `origins`, in the series' own unit."""
        with one_thread():
            if isinstance(self.model, Simulation):
                return self.finished(
                    self.model.forecast(self.record, origins, self.settings), origins
                )
            curves, levels, _ = self._curves(origins)
        return self.finished(curves[..., np.isin(levels, self.settings.quantiles)], origins)

    def sample_paths(self, origin: np.ndarray) -> np.ndarray:
        """Futures (draw, lead) of a direct or a shared model, with the forecast's quantiles."""
        curves, levels, predictor = self._curves(origin)
        if len(levels) < 2:
            raise QdesnError("paths need two levels at least. Add some, or set calibrate=True.")
        if isinstance(self.model, Shared):
            template = self.model.template
        elif predictor:
            template = predictor.template(self.settings.seed)
        return self.finished(sample_paths(curves[0], levels, template)[None], origin)[0]

    def finished(self, forecasts: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """(origin, ...) in the series' own unit."""
        if self.guarded:
            return in_own_unit(forecasts, self.history, origins, self.settings)
        return transforms.inverse(forecasts, self.settings.transform)

    def _curves(self, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray, Predictor | None]:
        """Quantiles at all the levels that were fitted, those levels, and any direct predictor."""
        model, settings, record = self.model, self.settings, self.record
        if isinstance(model, Shared):
            return model.forecast(record, origins, settings), model.levels, None
        assert isinstance(model, Direct)
        predictor = Predictor(model, record, settings.calibrate, settings.rearrangement)
        leads, levels = range(1, settings.horizon + 1), model.readouts.levels
        curves = np.stack([predictor.quantiles(origins, lead) for lead in leads], axis=1)
        if self.guarded and settings.calibrate:
            record = record.without_spikes()
            losses = as_absolute_errors(predictor.one_step_losses(record.target), levels)
            weight = unfamiliar(record, model.feature_map.fit_rows, losses)[origins]
            if len(some := np.flatnonzero(weight)):
                plain = Shared.unfitted([*levels], settings.horizon)
                apart = plain.forecast(record, origins[some], settings) - curves[some]
                curves[some] += weight[some, None, None] * apart
                self._warn_of(origins[weight > 0.5])
        return curves, levels, predictor

    def _warn_of(self, origins: np.ndarray) -> None:
        if len(origins):
            first = self.history.timeline.times(origins[:1])[0]
            warn(
                f"{self.history.name} has left what the fit knows. So forecasts from {first} on "
                f"({len(origins)} of them) rest on its latest values, and use no covariate. Refit "
                "once it has some hundred values of the new kind."
            )


def in_own_unit(
    forecasts: np.ndarray, history: History, origins: np.ndarray, settings: Forecaster
) -> np.ndarray:
    """(origin, ...) from the transform's scale."""
    values = transforms.inverse(forecasts, settings.transform)
    return values if settings.allow_negative else never_negative(values, history.values, origins)


def _has_pairs(target: np.ndarray, horizon: int) -> bool:
    """Whether direct readouts have enough to learn from, at the first lead and at the last."""
    known = np.isfinite(target)
    return all((known[lead:] & known[:-lead]).sum() >= SHORT for lead in (1, horizon))
