"""The feature map of the direct forecaster: summaries, reservoir states, and a design a lead."""

from typing import NamedTuple, Self

import numpy as np

from qdesn.features.scaling import Scaler
from qdesn.forecasting.direct.rollout import (
    FEWEST_ROWS,
    MOST_STEPS,
    DrivenSeries,
    Rollout,
    path_features,
)
from qdesn.forecasting.direct.summaries import WINDOWS, Summariser, known_features, seasonal_changes
from qdesn.forecasting.record import Record
from qdesn.forecasting.seasons import harmonics, lagged_periods
from qdesn.forecasting.settings import Features
from qdesn.reservoir.diagnostics import diagnose
from qdesn.reservoir.network import Network
from qdesn.reservoir.weights import pca_reducer

LOOKBACK = WINDOWS[-1]  # steps up to the origin that a scenario covers
_MOST_COMPONENTS = 40
_ROWS_A_COMPONENT = 50


class Scenario(NamedTuple):
    """Features (row, lead, feature) of other values of the covariates that are known ahead."""

    known: np.ndarray
    paths: np.ndarray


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

    def design(
        self, reservoir: int, rows: np.ndarray, lead: int, scenario: Scenario | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Regressors (row, feature) of the change over `lead` steps, and the volatility (row,).

        The change is in units of that volatility. The linear features are divided by it too, so
        that a linear law stays linear.
        """
        ahead, volatility = rows + lead, self.volatility[rows, None]
        path = np.empty((len(rows), 0))
        if leads := self.paths.shape[1]:
            path = (
                scenario.paths[:, lead - 1] if scenario else self.paths[rows, min(lead, leads) - 1]
            )
            volatility, path = np.sqrt(0.5 * volatility**2 + 0.35 * path[:, :1]), path[:, 1:]
        linear = [
            np.ones_like(volatility),
            self.summaries[rows],
            self.calendar[ahead],
            scenario.known[:, lead - 1] if scenario else self.known[ahead],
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

    @classmethod
    def measure(cls, values: np.ndarray) -> Self:
        """From fitting data (time, feature)."""
        lowest, highest = values.min(axis=0), values.max(axis=0)
        return cls(Scaler.measure(values), 2 * lowest - highest, 2 * highest - lowest)

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Clip, then standardise."""
        return self.scaler.apply(np.clip(values, self.lowest, self.highest))


class ReducedReservoir(NamedTuple):
    """A reservoir, read through the leading principal components of its states."""

    network: Network
    centre: np.ndarray
    components: np.ndarray  # (component, state)

    @classmethod
    def fit(cls, settings: Features, inputs: np.ndarray, washout: int, seed: int) -> Self:
        """Draw a reservoir, and find its components on the fitting `inputs`."""
        network = Network.draw(settings.reservoir, inputs.shape[1], seed, inputs)
        states = network.run(inputs)[0][washout:]
        count = min(_MOST_COMPONENTS, states.shape[1], max(3, len(inputs) // _ROWS_A_COMPONENT))
        components = pca_reducer(count, states)
        spread = (states @ components.T).std(axis=0)
        # Half-way to whitening: a ridge prior then shrinks the faint components harder.
        scale = np.sqrt(np.maximum(spread, 1e-3 * spread[0]) * spread.mean()) + 1e-9
        return cls(network, states.mean(axis=0), components / scale[:, None])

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

    @classmethod
    def fit(cls, record: Record, settings: Features) -> Self:
        """Measure a record that ends where the fitting data ends, with rows ahead for the leads."""
        rows, horizon = len(record.target), len(record.future) - len(record.target)
        washout = settings.washout_for(rows)
        summariser = Summariser.fit(record, settings.lags)
        summaries = summariser.apply(record)
        bounds = Bounds.measure(summaries.inputs)
        drive = _drive(bounds.apply(summaries.inputs))
        seeds = range(settings.seed, settings.seed + settings.reservoirs)
        reservoirs = tuple(ReducedReservoir.fit(settings, drive, washout, seed) for seed in seeds)
        fitted = cls(
            rows, washout, summariser, bounds, Bounds.measure(summaries.extras), reservoirs
        )
        learnt = _complete(record)
        if not record.past.size or learnt.sum() < FEWEST_ROWS or rows * horizon > MOST_STEPS:
            return fitted
        course = fitted._course(record)
        rollout = Rollout.fit(course, learnt, horizon, summariser.keeps_level, settings.seed)
        return fitted._replace(rollouts=(rollout,))

    def apply(self, record: Record) -> Columns:
        """The features of a record that starts where the fitting data started."""
        summaries = self.summariser.apply(record)
        inputs = self.input_bounds.apply(summaries.inputs)
        paths = np.empty((len(inputs), 0, 0))
        for rollout in self.rollouts:
            paths = rollout.along(self._course(record))
            paths = path_features(summaries.target, paths, self.summariser.typical_change)
        return Columns(
            target=summaries.target,
            outcome=self.summariser.target.outcomes(record.target),
            observed=np.isfinite(record.target),
            complete=_complete(record),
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

    def scenario(self, record: Record, rows: np.ndarray, futures: np.ndarray) -> Scenario:
        """If the covariates known ahead were `futures` (row, `LOOKBACK` + lead, covariate)."""
        scores, leads = self.summariser.future.standardise(futures), futures.shape[1] - LOOKBACK
        paths = np.empty((len(rows), 0, 0))
        for rollout in self.rollouts:
            paths = rollout.paths(course := self._course(record), rows, leads, scores)
            paths = path_features(course.target[rows], paths, self.summariser.typical_change)
        return Scenario(known_features(scores)[:, LOOKBACK:], paths)

    def _course(self, record: Record) -> DrivenSeries:
        summariser, only_past = self.summariser, record.past.shape[1] - record.future.shape[1]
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


def _complete(record: Record) -> np.ndarray:
    return np.isfinite(record.target + record.future[: len(record.target)].sum(axis=1))


def _drive(inputs: np.ndarray) -> np.ndarray:
    """Standardised inputs with their tails drawn in, lest a flood saturate the units."""
    return np.arcsinh(inputs)
