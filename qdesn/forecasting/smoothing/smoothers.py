"""Smoothers of several speeds, with and without a drift, averaged by their recent errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qdesn.compiled import kernel
from qdesn.features.scaling import ratio
from qdesn.features.smoothing import fading_mean, fading_weights, running_means
from qdesn.forecasting.smoothing.cycles import Cycle, without_seasons
from qdesn.forecasting.smoothing.windows import TINY, clipped

SPEEDS = (1.0, 0.6, 0.35, 0.18, 0.08, 0.02)

_DRIFT_HALF_LIFE = 40
_DRIFT_DAMPING = 0.97  # for each lead
_DRIFT_SHRINKAGE = 0.25  # times its squared standard error, at which a drift is halved
_RECENT_DRIFT_HALF_LIFE = 6
_RECENT_DRIFT_DAMPING = 0.85
_MEDIAN_STEPS = 5

# A smoother's misfit is its log error over the whole memory, mixed with that over the last steps.
_LATE_HALF_LIFE = 4
LATE_STEPS = 40
_LATE_SHARE = 0.3
MOST_EVIDENCE = 60  # errors that a comparison of two forecasts can count
# This share of the weight is spread evenly over the fastest smoothers, whatever their misfit.
_EVEN_SHARE = 0.2
_FASTEST = 4

# The errors over each lead are sampled from the last few memories.
_MEMORIES_SAMPLED = 3
_SAMPLED_ERRORS = 40
_ERROR_HALF_LIFE = 1.5  # in memories

_LEVELS_AT_ONCE = 60_000  # that fit the processor's cache

Named = dict[str, np.ndarray]


class Smoothed(NamedTuple):
    """The average of the smoothers, with the seasons put back."""

    centre: np.ndarray  # (row, lead)
    alternatives: Named  # (row, lead): the forecast with one choice made otherwise
    errors: np.ndarray  # (row, time): over one step
    error_sizes: np.ndarray  # (row, lead): the mean size of its errors over each lead
    traits: Named  # (row, 1)


def smooth(
    windows: np.ndarray,
    cycles: Sequence[Cycle],
    leads: np.ndarray,
    memory: float,
    unit: np.ndarray | float,
) -> Smoothed:
    """The forecast from `windows` (row, time). `memory` is the half-life of its errors, and `unit`
    is what the seasons' common shapes are relative to."""
    seasons = without_seasons(windows, cycles, len(leads), unit)
    rest = seasons.rest
    drift, recent_drift = _drifts(rest)
    rows_at_once = max(1, _LEVELS_AT_ONCE // (2 * len(SPEEDS) * rest.shape[1]))
    batches = [slice(first, first + rows_at_once) for first in range(0, len(rest), rows_at_once)]
    pieces = [_averaged(rest[rows], drift[rows], memory) for rows in batches]
    levels, shares, last_levels = map(np.concatenate, zip(*pieces, strict=True))
    drifting_share = shares[:, len(SPEEDS) :].sum(axis=1, keepdims=True)
    chosen_drift = drifting_share * drift
    latest = levels[:, -1:]
    reach = _damped(leads, _DRIFT_DAMPING)
    centre = latest + chosen_drift * reach + seasons.shrunk

    last_values = rest[:, -_MEDIAN_STEPS:]
    median = np.median(np.where(np.isnan(last_values), latest, last_values), axis=1, keepdims=True)
    moves = {f"speed {speed}": last_levels[:, [k]] - latest for k, speed in enumerate(SPEEDS)}
    moves |= {
        "drift": drift * reach,
        "chosen drift": chosen_drift * reach,
        "recent drift": (recent_drift - drift) * _damped(leads, _RECENT_DRIFT_DAMPING),
        "season": seasons.shrunk,
        "whole season": seasons.whole - seasons.shrunk,
        "season now": seasons.left_in_last_value,
        "recent season": seasons.recent - seasons.whole,
        "median": median - latest,
    }
    errors = np.full_like(rest, np.nan)
    errors[:, 1:] = rest[:, 1:] - levels[:, :-1] - chosen_drift
    error_sizes = _error_sizes(rest, levels, chosen_drift * reach, leads, memory)
    return Smoothed(
        centre=centre,
        alternatives={name: centre + move for name, move in moves.items()},
        errors=seasons.in_sample_factor * errors,
        error_sizes=seasons.in_sample_factor * error_sizes,
        traits={
            "speed": shares @ np.tile(SPEEDS, 2)[:, None],
            "trend": drifting_share,
            "seasonality": seasons.strength,
        },
    )


def _drifts(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean step (row, 1), shrunk by its standard error; and that of the last few steps."""
    changes = np.diff(values)
    changes[clipped(changes) != changes] = np.nan  # a jump is no drift
    drift, steps = fading_mean(changes, _DRIFT_HALF_LIFE)
    squared_error = ratio(fading_mean(changes**2, _DRIFT_HALF_LIFE)[0] - drift**2, steps)
    kept = ratio(drift**2, drift**2 + _DRIFT_SHRINKAGE * squared_error)
    kept *= 1 - ratio(1.0, steps**2)  # a single step says nothing
    return kept * drift, fading_mean(changes, _RECENT_DRIFT_HALF_LIFE)[0]


def _averaged(
    values: np.ndarray, drift: np.ndarray, memory: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The averaged level (row, time); each smoother's share (row, smoother), those with the drift
    last; and the last level (row, speed) of those without it."""
    count = len(SPEEDS)
    drifts = drift * np.repeat([0.0, 1.0], count)
    levels = running_means(np.ascontiguousarray(values), np.tile(SPEEDS, 2), drifts)
    has_error = np.isfinite(values[:, 1:] + levels[:, :-1, 0])
    steps = has_error.shape[1]
    weights = np.stack([fading_weights(steps, memory), fading_weights(steps, _LATE_HALF_LIFE)])
    weights[1, :-LATE_STEPS] = 0
    mass = has_error @ weights.T
    mean_errors = ratio(weights @ _one_step_errors(values, levels, drifts), mass[..., None])
    overall, lately = np.log(mean_errors + TINY).swapaxes(0, 1)
    evidence = ratio(mass[:, 0] ** 2, has_error @ weights[0] ** 2).clip(1, MOST_EVIDENCE)[:, None]
    misfit = overall + _LATE_SHARE * (lately - overall)
    misfit[:, count:] += 1 / evidence  # the price of the drift's parameter

    shares = np.exp(-0.5 * evidence * (misfit - misfit.min(axis=1, keepdims=True)))
    shares = (shares / shares.sum(axis=1, keepdims=True)).reshape(-1, 2, count)
    even = shares.sum(axis=2, keepdims=True) * (np.arange(count) < _FASTEST) / _FASTEST
    shares = ((1 - _EVEN_SHARE) * shares + _EVEN_SHARE * even).reshape(-1, 2 * count)
    return (levels @ shares[..., None])[..., 0], shares, levels[:, -1, :count]


@kernel
def _one_step_errors(values: np.ndarray, levels: np.ndarray, drifts: np.ndarray) -> np.ndarray:
    """The size (row, time − 1, smoother) of each smoother's errors, or 0 where there is none."""
    rows, length, count = levels.shape
    sizes = np.empty((rows, length - 1, count))
    for row in range(rows):
        for time in range(length - 1):
            value = values[row, time + 1]
            for k in range(count):
                size = abs(value - levels[row, time, k] - drifts[row, k])
                sizes[row, time, k] = size if size == size else 0.0
    return sizes


def _error_sizes(
    values: np.ndarray, levels: np.ndarray, drifted: np.ndarray, leads: np.ndarray, memory: float
) -> np.ndarray:
    """The mean size (row, lead) of the past errors of `levels` plus `drifted` (row, lead)."""
    length = values.shape[1]
    stride = 1 + int(_MEMORIES_SAMPLED * memory) // _SAMPLED_ERRORS
    oldest = max(length - _MEMORIES_SAMPLED * int(memory), 0)
    targets = np.arange(length - 1, oldest, -stride)[::-1]
    sizes = np.zeros_like(drifted)
    for index, lead in enumerate(leads):
        reached = targets[targets > lead]
        missed = np.abs(values[:, reached] - levels[:, reached - lead] - drifted[:, [index]])
        sizes[:, [index]] = fading_mean(missed, _ERROR_HALF_LIFE * memory / stride)[0]
    return sizes


def _damped(leads: np.ndarray, rate: float) -> np.ndarray:
    """The total of a unit step that shrinks by the `rate` at each lead."""
    return (1 - rate**leads) / (1 - rate)
