"""The feature map of the direct forecaster: summaries, reservoir states, and a design a lead."""

from typing import NamedTuple

import numpy as np

from qdesn.features.scaling import Scaler
from qdesn.forecasting.calendar.seasons import harmonics, lagged_periods
from qdesn.forecasting.data.record import Record
from qdesn.forecasting.legacy.rollout import DrivenSeries, Rollout, path_features
from qdesn.forecasting.legacy.summaries import Summariser, known_features, seasonal_changes
from qdesn.reservoir.diagnostics import diagnose
from qdesn.reservoir.network import Network


class Columns(NamedTuple):
    """A record's features."""

    target: np.ndarray  # (time,), cleaned and standardised
    outcome: np.ndarray  # (time,): the same, as the readouts learn it
    observed: np.ndarray  # (time,): the target is not missing
    complete: np.ndarray  # (time,): nor is any covariate that is known ahead
    volatility: np.ndarray  # (time,)
    summaries: np.ndarray  # (time, feature)
    states: np.ndarray  # (reservoir, time, component)
    calendar: np.ndarray  # (time + ahead, feature)
    known: np.ndarray  # (time + ahead, feature)
    paths: np.ndarray  # (time, lead, feature): of the rollout; without one, no leads or features
    season_lags: np.ndarray  # (season,), in steps
    washout: int
    clock: np.ndarray | None

    def design(self, reservoir: int, rows: np.ndarray, lead: int) -> tuple[np.ndarray, np.ndarray]:
        """Regressors (row, feature) of the change over `lead` steps, and the volatility (row,).

        The change is in units of that volatility. The linear features are divided by it too, so
        that a linear law stays linear.
        """
        ahead = rows + lead
        volatility = self.volatility[rows, None]
        path = np.empty((len(rows), 0))
        if leads := self.paths.shape[1]:
            path = self.paths[rows, min(lead, leads) - 1]
            volatility = np.sqrt(0.5 * volatility**2 + 0.35 * path[:, :1])
            path = path[:, 1:]
        linear = [
            np.ones_like(volatility),
            self.summaries[rows],
            self.calendar[ahead],
            self.known[ahead],
            path,
        ]
        for period in self.season_lags:
            back = period * -(-lead // period)
            then, before = (
                seasonal_changes(self.target, rows, times, back, period, self.clock)
                for times in (ahead, rows)
            )
            linear += [then, then - before]
        scaled = np.hstack(linear) / volatility
        design = np.hstack([scaled, 2 * np.log(volatility), self.states[reservoir, rows]])
        return design, volatility[:, 0]


class Bounds(NamedTuple):
    """Standardises features, and keeps them within one fitting range of that range."""

    scaler: Scaler
    lowest: np.ndarray
    highest: np.ndarray

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Clip, then standardise."""
        return self.scaler.apply(np.clip(values, self.lowest, self.highest))


class ReducedReservoir(NamedTuple):
    """A reservoir, read through the leading principal components of its states."""

    network: Network
    centre: np.ndarray
    components: np.ndarray  # (component, state)

    def run(self, inputs: np.ndarray) -> np.ndarray:
        """The components (time, component)."""
        return (self.network.run(inputs)[0] - self.centre) @ self.components.T


class FeatureMap(NamedTuple):
    """Everything that is taken from the fitting data before the readouts."""

    fit_rows: int
    washout: int
    summariser: Summariser
    input_bounds: Bounds
    extra_bounds: Bounds
    reservoirs: tuple[ReducedReservoir, ...]
    rollouts: tuple[Rollout, ...] = ()  # one, if there are covariates and enough rows

    def apply(self, record: Record) -> Columns:
        """The features of a record that starts where the fitting data started."""
        summaries = self.summariser.apply(record)
        inputs = self.input_bounds.apply(summaries.inputs)
        paths = np.empty((len(inputs), 0, 0))
        for rollout in self.rollouts:
            paths = rollout.along(self._driven_series(record))
            paths = path_features(summaries.target, paths, self.summariser.typical_change)
        return Columns(
            target=summaries.target,
            outcome=self.summariser.target.outcomes(record.target),
            observed=np.isfinite(record.target),
            complete=record.complete,
            volatility=summaries.volatility,
            summaries=np.hstack([inputs, self.extra_bounds.apply(summaries.extras)]),
            states=np.stack([reservoir.run(_drive(inputs)) for reservoir in self.reservoirs]),
            calendar=harmonics(record.phases, record.periods),
            known=known_features(self.summariser.future.apply(record.future)),
            paths=paths,
            season_lags=np.array(lagged_periods(record.periods), dtype=np.int64),
            washout=self.washout,
            clock=record.clock,
        )

    def _driven_series(self, record: Record) -> DrivenSeries:
        summariser = self.summariser
        only_past = record.past.shape[1] - record.future.shape[1]
        return DrivenSeries(
            summariser.target.apply(record.target[:, None])[:, 0],
            summariser.past.apply(record.past)[:, :only_past],
            summariser.future.apply(record.future),
            record.phases[:, np.argsort(record.periods)[::-1]],
        )

    def diagnose(self, record: Record) -> list[list[dict[str, float]]]:
        """The diagnostics of each reservoir's layers on a record."""
        drive = _drive(self.input_bounds.apply(self.summariser.apply(record).inputs))
        return [diagnose(each.network, drive, self.washout) for each in self.reservoirs]


def _drive(inputs: np.ndarray) -> np.ndarray:
    """Standardised inputs with their tails drawn in, lest a flood saturate the units."""
    return np.arcsinh(inputs)
