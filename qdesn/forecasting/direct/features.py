"""The feature map of the direct forecaster: summaries, reservoir states, and a design a lead."""

from typing import NamedTuple, Self

import numpy as np

from qdesn.features.scaling import Scaler
from qdesn.forecasting.direct.summaries import Summariser, known_features, seasonal_changes
from qdesn.forecasting.record import Record
from qdesn.forecasting.seasons import harmonics, lagged_periods
from qdesn.forecasting.settings import Features
from qdesn.reservoir.diagnostics import diagnose
from qdesn.reservoir.network import Network
from qdesn.reservoir.weights import pca_reducer

_MOST_COMPONENTS = 40
_ROWS_A_COMPONENT = 50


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
    season_lags: np.ndarray  # (season,), in steps
    washout: int

    def design(
        self, reservoir: int, rows: np.ndarray, lead: int, known: np.ndarray | None = None
    ) -> np.ndarray:
        """Regressors (row, feature) of the change over `lead` steps, in units of volatility.

        The linear features are divided by the volatility too, so that a linear law stays linear.
        `known` (row, feature) stands in for the known covariates' features at the target time.
        """
        ahead, volatility = rows + lead, self.volatility[rows, None]
        linear = [
            np.ones_like(volatility),
            self.summaries[rows],
            self.calendar[ahead],
            self.known[ahead] if known is None else known,
        ]
        for period in self.season_lags:
            latest_known = ahead - period * -(-lead // period)
            then = seasonal_changes(self.target, rows, latest_known, period)
            linear += [
                then,
                then - seasonal_changes(self.target, rows, latest_known - lead, period),
            ]
        scaled = np.hstack(linear) / volatility
        return np.hstack([scaled, 2 * np.log(volatility), self.states[reservoir, rows]])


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

    @classmethod
    def fit(cls, record: Record, settings: Features) -> Self:
        """Measure a record that ends where the fitting data ends."""
        rows = len(record.target)
        washout = settings.washout_for(rows)
        summariser = Summariser.fit(record, settings.lags)
        summaries = summariser.apply(record)
        bounds = Bounds.measure(summaries.inputs)
        drive = _drive(bounds.apply(summaries.inputs))
        seeds = range(settings.seed, settings.seed + settings.reservoirs)
        reservoirs = tuple(ReducedReservoir.fit(settings, drive, washout, seed) for seed in seeds)
        return cls(rows, washout, summariser, bounds, Bounds.measure(summaries.extras), reservoirs)

    def apply(self, record: Record) -> Columns:
        """The features of a record that starts where the fitting data started."""
        summaries = self.summariser.apply(record)
        inputs = self.input_bounds.apply(summaries.inputs)
        observed = np.isfinite(record.target)
        return Columns(
            target=summaries.target,
            outcome=self.summariser.target.outcomes(record.target),
            observed=observed,
            complete=observed & np.isfinite(record.future[: len(observed)]).all(axis=1),
            volatility=summaries.volatility,
            summaries=np.hstack([inputs, self.extra_bounds.apply(summaries.extras)]),
            states=np.stack([reservoir.run(_drive(inputs)) for reservoir in self.reservoirs]),
            calendar=harmonics(record.phases, record.periods),
            known=known_features(self.summariser.future.apply(record.future)),
            season_lags=np.array(lagged_periods(record.periods), dtype=np.int64),
            washout=self.washout,
        )

    def diagnose(self, record: Record) -> list[list[dict[str, float]]]:
        """The diagnostics of each reservoir's layers on a record."""
        drive = _drive(self.input_bounds.apply(self.summariser.apply(record).inputs))
        return [diagnose(each.network, drive, self.washout) for each in self.reservoirs]


def _drive(inputs: np.ndarray) -> np.ndarray:
    """Standardised inputs with their tails drawn in, lest a flood saturate the units."""
    return np.arcsinh(inputs)
