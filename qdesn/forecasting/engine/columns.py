"""The groups of columns that a series with a network brings to the readout.

Every array is (origin, lead, column), or broadcasts to that. Unless stated, a column is in the
series' standardised unit, and the design later divides it by the row's scale, so that a linear
law stays linear.
"""

from typing import NamedTuple, Self

import numpy as np

from qdesn.features.lags import lagged
from qdesn.features.scaling import Scaler
from qdesn.features.smoothing import decaying_sums, moving_averages
from qdesn.forecasting.calendar.seasons import harmonics, lagged_periods
from qdesn.forecasting.engine.scales import StandardSeries, same_phase, seasonal_profiles

Groups = dict[str, np.ndarray]

_TRAILING = (2, 4, 8, 16, 32)  # steps of the trailing means of a covariate that is known ahead
LOOKBACK = _TRAILING[-1]  # steps up to the origin that a scenario covers
_SPANS = np.array([3.0, 10.0, 30.0, 100.0])
_VOLATILITY_SPAN = np.array([30.0])
_ACTIVITY_DECAY = 0.7  # for each lead, of the path's recent movement
# A row's squared volatility is a constant, plus these multiples of the series' recent movement and
# of the path's. Chosen on the gauges' earlier years.
_CALM, _FROM_RECENT, _FROM_PATH = 0.15, 0.5, 0.35
# The paths' columns share one prior variance, so these bring them to about the same size.
_CHANGE_SIZE, _ACTIVITY_SIZE, _DISAGREEMENT_SIZE = 3.0, 0.3, 5.0


def at_origin(series: StandardSeries, lags: int) -> Groups:
    """What each row knows of the series and of each covariate, as (time, column)."""
    target = series.target[:, None]
    change = np.diff(target, axis=0, prepend=target[:1])
    level = series.level[:, None]
    groups = {
        "recent values": np.hstack(
            [level, lagged(change[:, 0], range(lags - 1)), target - moving_averages(target, _SPANS)]
        ),
        "recent movement": np.hstack(
            [
                np.abs(change),
                np.sqrt(moving_averages(np.abs(change), _SPANS)),
                np.maximum(level - 1, 0),
            ]
        ),
    }
    for number, covariate in enumerate(series.past.T[..., None]):
        parts = [covariate, np.arcsinh(covariate), moving_averages(covariate, _SPANS)]
        groups[f"covariate {number}, so far"] = np.hstack(parts)
    return groups


class Bounds(NamedTuple):
    """Standardises columns, and keeps them within one fitting range of that range."""

    scaler: Scaler
    lowest: np.ndarray
    highest: np.ndarray

    @classmethod
    def measure(cls, groups: Groups) -> Self:
        """From the fitting rows of `at_origin`."""
        values = np.hstack([*groups.values()])
        lowest = values.min(axis=0)
        highest = values.max(axis=0)
        return cls(Scaler.measure(values), 2 * lowest - highest, 2 * highest - lowest)

    def apply(self, groups: Groups) -> Groups:
        """Clip, then standardise."""
        values = np.clip(np.hstack([*groups.values()]), self.lowest, self.highest)
        edges = np.cumsum([group.shape[1] for group in groups.values()])
        return dict(zip(groups, np.hsplit(self.scaler.apply(values), edges[:-1]), strict=True))


def known_columns(future: np.ndarray) -> np.ndarray:
    """Columns (..., time, covariate, column) of covariates (..., time, covariate) known ahead.

    They are the value, its trailing means, its rises above them, and versions that level off.
    """
    padding = [(0, 0)] * (future.ndim - 2) + [(LOOKBACK, 0), (0, 0)]
    totals = np.cumsum(np.pad(future, padding, mode="edge"), axis=-2)
    means = {
        steps: (totals[..., LOOKBACK:, :] - totals[..., LOOKBACK - steps : -steps, :]) / steps
        for steps in _TRAILING
    }
    rises = [np.maximum(future - means[steps], 0) for steps in (2, 8)]
    return np.stack([future, *means.values(), *rises, np.tanh(future), np.tanh(means[8])], axis=-1)


def at_target(series: StandardSeries, origins: np.ndarray, leads: np.ndarray) -> Groups:
    """What the seasons say of the target times, for `leads` (origin, lead)."""
    rows = origins[:, None]
    times = np.minimum(rows + leads, len(series.phases) - 1)
    waves = harmonics(series.phases, series.periods)
    groups = {"calendar": waves[times], "calendar at the origin": waves[rows]}
    for period in lagged_periods(series.periods):
        profiles = seasonal_profiles(series, period)
        then = same_phase(series, rows, times, period)
        before = np.maximum(then - leads, 0)
        columns = [profiles[then] - series.target[rows, None], profiles[then] - profiles[before]]
        groups[f"season of {period}"] = np.dstack(columns)
    return groups


def recent_movement(series: StandardSeries, mean_change: float) -> np.ndarray:
    """The recent size (time,) of the series' steps, about 1."""
    sizes = np.abs(series.observed_changes)[:, None]
    return np.nan_to_num(moving_averages(sizes, _VOLATILITY_SPAN)[:, 0] / mean_change, nan=1.0)


def of_paths(
    changes: np.ndarray, recent: np.ndarray, mean_change: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Columns (origin, lead, column) of the paths, and the volatility (origin, lead), about 1.

    `changes` (origin, lead, reservoir) are the paths less the value at the origin.
    """
    change = changes.mean(axis=-1)
    steps = np.diff(change, axis=1, prepend=0)
    rises = np.maximum(steps, 0)
    activity = decaying_sums(np.abs(steps).T, _ACTIVITY_DECAY).T / mean_change[:, None]
    columns = [
        _CHANGE_SIZE * change,
        np.abs(change),
        np.sqrt(np.abs(change)),
        _ACTIVITY_SIZE * np.sqrt(activity),
        steps,
        rises,
        rises.cumsum(axis=1),
        _DISAGREEMENT_SIZE * changes.std(axis=-1),
    ]
    volatility = np.sqrt(_CALM + _FROM_RECENT * recent[:, None] + _FROM_PATH * activity)
    return np.stack(columns, axis=-1), volatility
