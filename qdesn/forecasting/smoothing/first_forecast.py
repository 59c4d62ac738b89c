"""A first forecast from a series' latest values alone, and hints at how it may be wrong.

Each window is smoothed once on its values and once on their logs, and the two are averaged by their
recent errors. All is measured afresh at each origin, so nothing here is fitted, and a sudden change
shows at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from qdesn.features.scaling import ratio
from qdesn.features.smoothing import fading_mean
from qdesn.forecasting.smoothing.cycles import Cycle
from qdesn.forecasting.smoothing.error_scale import expected_errors
from qdesn.forecasting.smoothing.smoothers import MOST_EVIDENCE, SPEEDS, Named, Smoothed, smooth
from qdesn.forecasting.smoothing.windows import TINY

# Stored models rely on the order of these two lists.
HINTS = [
    *(f"speed {speed}" for speed in SPEEDS),
    *("drift", "chosen drift", "recent drift"),
    *("season", "whole season", "season now", "recent season"),
    *("median", "logs"),
    *("long season", "long error", "short season", "short error"),
    *("error 1", "error 2", "error 3", "recent errors"),
]
TRAITS = [
    *("near zero 1", "near zero 3", "near zero 15", "zeros", "quiet"),
    *("lately", "observed", "calmer", "shape"),
    *("speed", "trend", "seasonality", "logged", "short"),
]

_SHORTEST_WINDOW, _LONGEST_WINDOW = 120, 900
_CYCLES_IN_WINDOW = 16
_SHORTEST_MEMORY = 20.0  # steps, as the half-life of the errors that are averaged
_CYCLES_IN_MEMORY = 1.5
_RECENT_ERRORS, _RECENT_HALF_LIFE = 24, 6

_LARGEST_LOG_RATIO = 3  # of an error on the logs, and of the two scales' errors
_EVIDENCE_FOR_LOGS = 0.3  # of each error, in the log odds of the better scale
_LOG_HEADROOM = 1.5  # by which a forecast of the logs may pass their highest value
_PROPORTIONAL_SHARE = 0.7  # of the errors on the logs that follows the level over the leads


class FirstForecast(NamedTuple):
    """The smoothers' forecast. Its arrays broadcast to (row, lead)."""

    centre: np.ndarray
    scale: np.ndarray  # the mean size of its error
    hints: Named  # other forecasts less this one, and its latest errors
    traits: Named  # of no unit


class _BothScales(NamedTuple):
    smoothed: Smoothed
    log_share: np.ndarray  # (row, 1)
    error_shape: np.ndarray  # (row, lead): how the errors' size varies with the level, about 1
    logs_apart: np.ndarray  # (row, lead): the forecast of the logs, less that of the values


def window_length(periods: Sequence[int]) -> int:
    """Steps that a first forecast looks back."""
    wanted = _CYCLES_IN_WINDOW * max(periods, default=0)
    return min(max(wanted, _SHORTEST_WINDOW), _LONGEST_WINDOW)


def first_forecast(
    windows: np.ndarray, cycles: Sequence[Cycle], horizon: int, least_share: float
) -> FirstForecast:
    """The forecast from `windows` (row, time), each of which ends in a value."""
    periods = [cycle.period for cycle in cycles] or [1]
    memory = max(_SHORTEST_MEMORY, _CYCLES_IN_MEMORY * min(periods))
    leads = np.arange(1, horizon + 1)
    smoothed, log_share, error_shape, logs_apart = _on_both_scales(windows, cycles, leads, memory)
    centre = smoothed.centre
    errors = smoothed.errors
    scale, traits = expected_errors(windows, smoothed, leads, memory, least_share)
    scale = scale * error_shape

    hints = {name: other - centre for name, other in smoothed.alternatives.items()}
    hints["logs"] = logs_apart
    for name, period in {"long": max(periods), "short": min(periods)}.items():
        cycles_back = np.ceil(leads / period).astype(int)
        same_phase = np.maximum(windows.shape[1] - 1 + leads - period * cycles_back, 0)
        hints[f"{name} season"] = windows[:, same_phase] - centre
        hints[f"{name} error"] = errors[:, same_phase]
    hints |= {f"error {lag}": errors[:, [-lag]] for lag in (1, 2, 3)}
    hints["recent errors"] = fading_mean(errors[:, -_RECENT_ERRORS:], _RECENT_HALF_LIFE)[0]

    above_zero = ratio(np.maximum(centre, 0), scale)
    is_zero = np.where(np.isnan(windows), np.nan, windows == 0)
    steps_at_zero = (np.abs(windows[:, ::-1]) > 0).argmax(axis=1, keepdims=True)
    traits |= {f"near zero {reach}": np.exp(-above_zero / reach) for reach in (1, 3, 15)}
    traits |= {name: share - 0.5 for name, share in smoothed.traits.items()}
    traits |= {
        "zeros": fading_mean(is_zero, memory / 2)[0],
        "quiet": np.log1p(steps_at_zero) / 2,
        "shape": np.log(error_shape),
        "logged": log_share - 0.5,
        "short": 3 / np.sqrt(np.isfinite(windows).sum(axis=1, keepdims=True)),
    }
    return FirstForecast(centre, scale, hints, traits)


def _on_both_scales(
    windows: np.ndarray, cycles: Sequence[Cycle], leads: np.ndarray, memory: float
) -> _BothScales:
    """The mean of the smoothers on the values and on their logs, weighted by their errors."""
    plain = smooth(windows, cycles, leads, memory, unit=fading_mean(np.abs(windows), memory)[0])
    is_positive = ~(windows <= 0).any(axis=1, keepdims=True)
    if not is_positive.any():
        zeros = np.zeros_like(plain.centre)
        return _BothScales(plain, np.zeros(is_positive.shape), np.ones_like(zeros), zeros)
    logarithms = np.log(np.where(is_positive, windows, 1))
    logs = smooth(logarithms, cycles, leads, memory, unit=1.0)
    ceiling = np.nanmax(logarithms, axis=1, keepdims=True) + _LOG_HEADROOM

    log_errors = logs.errors.clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
    error_of_logs, count = fading_mean(np.abs(windows * np.expm1(-log_errors)), memory)
    error_of_values = fading_mean(np.abs(plain.errors), memory)[0]
    advantage = np.log(error_of_values + TINY) - np.log(error_of_logs + TINY)
    advantage = advantage.clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
    share = is_positive * expit(_EVIDENCE_FOR_LOGS * np.minimum(count, MOST_EVIDENCE) * advantage)

    def mixed(of_values: np.ndarray, of_logs: np.ndarray) -> np.ndarray:
        return of_values + share * (of_logs - of_values)

    def unlogged(forecast: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(forecast, ceiling))

    centre = unlogged(logs.centre)
    level = centre.mean(axis=1, keepdims=True)  # errors on the logs are taken at the level ahead
    smoothed = Smoothed(
        centre=mixed(plain.centre, centre),
        alternatives={
            name: mixed(forecast, unlogged(logs.alternatives[name]))
            for name, forecast in plain.alternatives.items()
        },
        errors=mixed(plain.errors, level * logs.errors),
        error_sizes=mixed(plain.error_sizes, level * logs.error_sizes),
        traits={name: mixed(trait, logs.traits[name]) for name, trait in plain.traits.items()},
    )
    error_shape = 1 + _PROPORTIONAL_SHARE * share * (centre / level - 1)
    return _BothScales(smoothed, share, error_shape, is_positive * (centre - plain.centre))
