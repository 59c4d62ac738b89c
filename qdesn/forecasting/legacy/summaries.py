"""Plain summaries of a series' past and of its known future: the inputs around the reservoir."""

from typing import NamedTuple

import numpy as np

from qdesn.features.lags import lagged
from qdesn.features.smoothing import moving_averages
from qdesn.forecasting.calendar.seasons import harmonics, lagged_periods
from qdesn.forecasting.data.record import Cleaner, Record

WINDOWS = (2, 4, 8, 16, 32)  # of the trailing means of a known covariate
_VOLATILITY_SPAN = np.array([30.0])
_SEASONS_BACK = 4


class Summaries(NamedTuple):
    """What each row knows."""

    target: np.ndarray  # (time,), cleaned and standardised
    volatility: np.ndarray  # (time,), about 1: errors from this row are measured in it
    inputs: np.ndarray  # (time, input), for the reservoir and the readout (u_t)
    extras: np.ndarray  # (time, feature), for the readout alone


class Summariser(NamedTuple):
    """The scales that the summaries take from the fitting data."""

    lags: int
    spans: np.ndarray  # of the moving averages that the data is long enough for
    keeps_level: bool  # false for a series that wanders, whose level is no guide
    typical_change: float
    target: Cleaner
    past: Cleaner
    future: Cleaner

    def apply(self, record: Record) -> Summaries:
        """Summarise every row. None depends on a later row."""
        target = self.target.apply(record.target[:, None])
        past = self.past.apply(record.past)
        phases = record.phases[: len(target)]
        change = np.diff(target, axis=0, prepend=target[:1])
        means = moving_averages(target, self.spans)
        inputs = [
            target if self.keeps_level else target - means[:, -1:],
            lagged(change[:, 0], range(self.lags - 1)),
            np.arcsinh(past),
            harmonics(phases, record.periods, most=1),
        ]
        extras = [
            target - means,
            np.abs(change),
            np.sqrt(moving_averages(np.abs(change), self.spans[:4])),
            past,
            moving_averages(past, self.spans[:4]),
        ]
        if periods := lagged_periods(record.periods):
            rows = np.arange(len(target))
            extras += [
                seasonal_changes(target[:, 0], rows, rows, p, p, record.clock) for p in periods
            ]
            extras.append(harmonics(phases, record.periods))
        recent = moving_averages(np.abs(change), _VOLATILITY_SPAN)[:, 0] / self.typical_change
        return Summaries(target[:, 0], np.sqrt(0.3 + recent), np.hstack(inputs), np.hstack(extras))


def seasonal_changes(
    target: np.ndarray,
    rows: np.ndarray,
    times: np.ndarray,
    back: int,
    period: int,
    clock: np.ndarray | None,
) -> np.ndarray:
    """The value `back` steps before `times`, and the mean of four seasons up to it, less the value
    at `rows`. With a `clock`, steps are counted on it."""
    seasons = np.maximum(times[:, None] - back - period * np.arange(_SEASONS_BACK), 0)
    if clock is not None:
        seasons += clock[times, None] - clock[seasons]
        seasons = np.maximum(seasons - period * (seasons > rows[:, None]), 0)
    changes = target[seasons] - target[rows, None]
    return np.column_stack([changes[:, 0], changes.mean(axis=1)])


def known_features(future: np.ndarray) -> np.ndarray:
    """Features (..., time, feature) of cleaned covariates (..., time, covariate) known ahead.

    They are the value, its trailing means, its rises above them, and versions that level off.
    """
    longest = WINDOWS[-1]
    padding = [(0, 0)] * (future.ndim - 2) + [(longest, 0), (0, 0)]
    totals = np.cumsum(np.pad(future, padding, mode="edge"), axis=-2)
    means = [(totals[..., longest:, :] - totals[..., longest - w : -w, :]) / w for w in WINDOWS]
    rises = [np.maximum(future - mean, 0) for mean in (means[0], means[2])]
    return np.concatenate([future, *means, *rises, np.tanh(future), np.tanh(means[2])], axis=-1)
