"""A forecaster of one series, after fitting."""

from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from qdesn.errors import QdesnError, warn
from qdesn.forecasting.calendar.events import choose_events, recurring_dates
from qdesn.forecasting.calendar.seasons import choose_seasons
from qdesn.forecasting.data.history import History, report_spikes
from qdesn.forecasting.data.record import Record
from qdesn.forecasting.engine.features import network_trust
from qdesn.forecasting.engine.model import Engine
from qdesn.forecasting.engine.request import Request
from qdesn.forecasting.fits.explanation import explain
from qdesn.forecasting.fits.predictions import SeriesForecast, forecast_series, in_own_unit
from qdesn.forecasting.legacy.forecasts import OldForecast, OldModel, forecast_one
from qdesn.forecasting.recursive.model import Simulation
from qdesn.forecasting.settings import Forecaster, Season
from qdesn.inference.linalg.blas import one_thread
from qdesn.scoring import transforms
from qdesn.wording import moment


class Fitted(NamedTuple):
    """The settings, the data so far, and what was fitted to the first part of that data."""

    settings: Forecaster
    history: History
    seasons: tuple[Season, ...]
    model: Engine | Simulation | OldModel
    events: tuple[str, ...] = ()
    guarded: bool = True  # false for a model of format 1, which must forecast as it did

    @classmethod
    def fit(cls, history: History, settings: Forecaster) -> Self:
        """Fit on a whole history."""
        history.require_covariates()
        history.report_constant()
        history.report_early_end()
        report_beyond_bounds([history], settings)
        target = transforms.forward(history.values, settings.transform)
        is_direct = settings.strategy == "direct"
        if is_direct and not network_trust(target, settings.horizon):
            report_spikes([history], settings.transform)
            report_unused_reservoir(settings, f"{history.name} is too short")
        else:
            history.report_outliers(settings.transform, first_row=0)
        seasons = choose_seasons(settings, None if is_direct else target, history.timeline)
        events = choose_events(target, history.timeline, settings.holidays)
        if is_direct:
            events += recurring_dates([target], [history.timeline])
        record = history.record(settings.transform, seasons, settings.horizon, events)
        with fitting_threads(settings):
            model = (
                Engine.fit([record], settings) if is_direct else Simulation.fit(record, settings)
            )
        return cls(settings, history, seasons, model, events)

    def extended(self, series: Any, past: Any, future: Any) -> Self:
        """The same fit, with new rows in its history."""
        history = self.history.extended(series, past, future, self.settings.transform)
        history.report_early_end()
        if isinstance(self.model, Engine) and not self.model.feature_map.long_series:
            report_grown([(self.history, history)], self.settings.horizon)
        return self._replace(history=history)

    @property
    def record(self) -> Record:
        """The history as the model reads it."""
        settings = self.settings
        record = self.history.record(
            settings.transform, self.seasons, settings.horizon, self.events
        )
        return record if self.guarded else record._replace(clock=None)

    def forecast(self, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Quantiles (origin, lead, level) in the series' own unit, and the smoothing weights."""
        if isinstance(self.model, Simulation):
            with one_thread():
                quantiles = self.model.forecast(self.record, origins, self.settings)
            return self.finished(quantiles, origins), np.zeros(len(origins))
        forecast = self.direct_forecast(origins)
        return forecast.quantiles(), forecast.smoothing_weight

    def direct_forecast(self, origins: np.ndarray) -> SeriesForecast | OldForecast:
        """All that the direct strategy says from the rows `origins`."""
        model = self.model
        record = self.record
        assert not isinstance(model, Simulation)
        with one_thread():
            if isinstance(model, Engine):
                request = Request(record, 0, origins)
                return forecast_series(model, [request], [self.history], self.settings)[0]
            return forecast_one(
                model, record, self.history, origins, self.settings, guarded=self.guarded
            )

    def explain(self) -> dict[str, np.ndarray]:
        """The parts (1, lead) of the median from the last row."""
        engine = explainable(self.model)
        request = Request(self.record, 0, np.array([len(self.history.values) - 1]))
        forecast = partial(
            forecast_series, engine, histories=[self.history], settings=self.settings
        )
        return explain(
            forecast, engine.feature_map, [request], self.history, self.seasons, self.events
        )

    def finished(self, forecasts: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """Forecasts (origin, ...) in the series' own unit."""
        if self.guarded:
            return in_own_unit(forecasts, self.history, origins, self.settings)
        return transforms.inverse(forecasts, self.settings.transform)


def fitting_threads(settings: Forecaster) -> AbstractContextManager:
    """A context that keeps BLAS to one thread, unless the fit is by MCMC.

    A fit's products are small, and waking BLAS's threads costs more than they save. MCMC spends
    those threads on its chains.
    """
    return one_thread() if settings.method.kind == "vb" else nullcontext()


def explainable(model: object) -> Engine:
    """The model, if it can say what its forecast is made of."""
    if not isinstance(model, Engine):
        raise QdesnError("`explain` needs a fit by this release with the default strategy.")
    return model


def report_beyond_bounds(histories: Iterable[History], settings: Forecaster) -> None:
    """Warn of the first value that lies outside the `bounds`."""
    if settings.bounds == (None, None):
        return
    for history in histories:
        is_beyond = np.abs(history.values.clip(*settings.value_range) - history.values) > 0
        if is_beyond.any():
            row = is_beyond.argmax(keepdims=True)
            warn(
                f"{history.name} is {history.values[row[0]]:g} at "
                f"{moment(history.timeline.times(row)[0])}, outside the bounds "
                f"{list(settings.bounds)}. The forecasts keep within them."
            )
            return


def report_unused_reservoir(settings: Forecaster, reason: str) -> None:
    """Warn if the user chose a reservoir, where no series gets one."""
    if settings.reservoir != Forecaster(horizon=1).reservoir:
        warn(f"{reason} for a reservoir, so its options have no effect.")


def report_grown(updates: Iterable[tuple[History, History]], horizon: int) -> None:
    """Warn of a series, given before and after an update, whose network would now count."""
    for before, after in updates:
        if network_trust(before.values, horizon) < 0.5 <= network_trust(after.values, horizon):
            warn(f"{after.name} is now long enough for a reservoir. Fit again to get one.")
            return
