"""A first forecast from a series' latest values alone, and hints at how it may be wrong.

Each window is cleared of its seasons, and smoothed at several speeds, with and without a drift.
Those smoothers are averaged by their recent errors, once on the values and once on their logs. All
is measured afresh at each origin, so nothing here is fitted, and a sudden change shows at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qdesn.features.scaling import ratio
from qdesn.forecasting.smoothing.cycles import Cycle, without_seasons
from qdesn.forecasting.smoothing.windows import clipped
from qdesn.features.smoothing import fading_mean as _mean, fading_weights, running_means

_SPEEDS = (1.0, 0.6, 0.35, 0.18, 0.08, 0.02)
_SAMPLED_ERRORS = 40
_TINY = 1e-300

HINTS = ['speed 1.0', 'speed 0.6', 'speed 0.35', 'speed 0.18', 'speed 0.08', 'speed 0.02', 'drift', 'chosen drift', 'recent drift', 'season', 'whole season', 'season now', 'recent season', 'median', 'logs', 'long season', 'long error', 'short season', 'short error', 'error 1', 'error 2', 'error 3', 'recent errors']
TRAITS = ['near zero 1', 'near zero 3', 'near zero 15', 'zeros', 'quiet', 'lately', 'observed', 'calmer', 'shape', 'speed', 'trend', 'seasonality', 'logged', 'short']

Named = dict[str, np.ndarray]


class FirstForecast(NamedTuple):
    """Arrays that broadcast to (row, lead)."""

    centre: np.ndarray
    scale: np.ndarray  # the mean size of its error
    size: np.ndarray  # that of the recent values
    hints: Named  # other forecasts less this one, and its latest errors
    traits: Named  # of no unit


class _Blend(NamedTuple):
    centre: np.ndarray  # (row, lead)
    others: Named  # (row, lead)
    errors: np.ndarray  # (row, time): over one step
    sizes: np.ndarray  # (row, lead): the mean size of its errors over each lead
    traits: Named  # (row, 1)


def window_length(periods: Sequence[int]) -> int:
    """Steps that a first forecast looks back."""
    return min(max([120, *(16 * period for period in periods)]), 900)


def first_forecast(windows: np.ndarray, cycles: Sequence[Cycle], horizon: int) -> FirstForecast:
    """From `windows` (row, time), each of which ends in a value."""
    memory, leads = (
        max(20.0, 1.5 * min((cycle.period for cycle in cycles), default=0)),
        np.arange(1, horizon + 1),
    )
    blend, logged, shape, apart = _on_both_scales(windows, cycles, leads, memory)
    centre, errors, magnitude = blend.centre, blend.errors, np.abs(blend.errors)
    (usual, worth), long_run = _mean(magnitude, memory), _mean(magnitude, 4 * memory)[0]
    size, count = _mean(np.abs(windows), memory)[0], np.isfinite(windows).sum(axis=1, keepdims=True)
    # With hardly an error to go by, the changes or some share of the level stand in.
    known = np.minimum(worth / 3, 1)
    guess = np.maximum(0.15 * size, _mean(np.abs(np.diff(windows[:, -4:])), memory)[0])
    usual, long_run = (known * each + (1 - known) * guess for each in (usual, long_run))
    lately, floor = 0.8 * np.sqrt(_mean(errors[:, -40:] ** 2, 3)[0]), 1e-6 * size + _TINY
    surprise = np.fmax(lately - 1.5 * usual, 0) + 0.3 * np.fmax(magnitude[:, -1:] - 5 * usual, 0)
    one_step = 0.6 * usual + 0.3 * long_run + 0.1 * lately + surprise + floor
    growth = np.sqrt(1 + (leads - 1) * blend.traits["speed"] ** 2 * (1 + leads / (worth + 5)))
    unsure = (
        1 + 2 * leads * blend.traits["speed"] / count
    )  # a short past hides how far it can stray
    evidence = np.where(blend.sizes > 0, 0.6 * (count - leads) / (count + 4 * leads), 0)
    observed = np.where(evidence > 0, (blend.sizes / growth + surprise + floor) / one_step, 1)
    scale = (size > 0) * one_step * growth * observed**evidence * shape * unsure

    hints = {name: other - centre for name, other in blend.others.items()} | {"logs": apart}
    periods = [cycle.period for cycle in cycles] or [1]
    for name, period in {"long": max(periods), "short": min(periods)}.items():
        then = np.maximum(windows.shape[1] - 1 + leads - period * -(-leads // period), 0)
        hints |= {f"{name} season": windows[:, then] - centre, f"{name} error": errors[:, then]}
    hints |= {f"error {lag}": errors[:, [-lag]] for lag in (1, 2, 3)}
    hints["recent errors"] = _mean(errors[:, -24:], 6)[0]
    above = ratio(np.maximum(centre, 0), scale)
    traits = {f"near zero {reach}": np.exp(-above / reach) for reach in (1, 3, 15)}
    traits["zeros"] = _mean((windows == 0) + 0 * windows, memory / 2)[0]
    traits["quiet"] = np.log1p((np.abs(windows[:, ::-1]) > 0).argmax(axis=1, keepdims=True)) / 2
    traits |= {"lately": np.log((lately + floor) / one_step + 0.1), "observed": np.log(observed)}
    traits |= {"calmer": np.log((usual + floor) / (long_run + floor)), "shape": np.log(shape)}
    traits |= {name: each - 0.5 for name, each in (blend.traits | {"logged": logged}).items()}
    return FirstForecast(centre, scale, size, hints, traits | {"short": 3 / np.sqrt(count)})


def _on_both_scales(
    windows: np.ndarray, cycles: Sequence[Cycle], leads: np.ndarray, memory: float
) -> tuple[_Blend, np.ndarray, np.ndarray, np.ndarray]:
    """The blend; the logs' share in it; how its errors vary with the level; the logs' departure."""
    plain = _blend(windows, cycles, leads, memory, _mean(np.abs(windows), memory)[0])
    positive = ~(windows <= 0).any(axis=1, keepdims=True)
    if not positive.any():
        return plain, np.zeros(positive.shape), np.ones_like(plain.centre), 0 * plain.centre
    logarithms = np.log(np.where(positive, windows, 1))
    logs, highest = (
        _blend(logarithms, cycles, leads, memory, 1.0),
        np.nanmax(logarithms, 1)[:, None],
    )
    ours, worth = _mean(np.abs(windows * np.expm1(-logs.errors.clip(-3, 3))), memory)
    misfit = np.log(ours + _TINY) - np.log(_mean(np.abs(plain.errors), memory)[0] + _TINY)
    share = positive / (1 + np.exp(0.3 * np.minimum(worth, 60) * misfit.clip(-3, 3)))

    def mixed(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return one + share * (other - one)

    def values(logarithms: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(logarithms, highest + 1.5))

    # Errors in proportion to the level are taken at the level ahead.
    level = (centre := values(logs.centre)).mean(axis=1, keepdims=True)
    blend = _Blend(
        mixed(plain.centre, centre),
        {name: mixed(each, values(logs.others[name])) for name, each in plain.others.items()},
        mixed(plain.errors, level * logs.errors),
        mixed(plain.sizes, level * logs.sizes),
        {name: mixed(each, logs.traits[name]) for name, each in plain.traits.items()},
    )
    return blend, share, 1 + 0.7 * share * (centre / level - 1), positive * (centre - plain.centre)


def _blend(
    windows: np.ndarray,
    cycles: Sequence[Cycle],
    leads: np.ndarray,
    memory: float,
    unit: np.ndarray | float,
) -> _Blend:
    rest, ahead, now, strength, in_sample_factor = without_seasons(
        windows, cycles, len(leads), unit
    )
    changes = np.diff(rest)
    changes[clipped(changes) != changes] = np.nan  # a jump is no drift
    (drift, steps), recent_drift = _mean(changes, 40), _mean(changes, 6)[0]
    noise = ratio(_mean(changes**2, 40)[0] - drift**2, steps)  # the drift's squared standard error
    drift *= ratio(drift**2, drift**2 + 0.25 * noise) * (1 - ratio(1.0, steps**2))
    step = max(1, 60_000 // (12 * rest.shape[1]))
    pieces = [_mixed_smoothers(rest[i : i + step], drift[i : i + step], memory) for i in range(0, len(rest), step)]
    levels, shares, finals = map(np.concatenate, zip(*pieces))
    shares = shares.T[..., None]
    trend, latest, reach = shares[len(_SPEEDS) :].sum(axis=0), levels[:, -1:], _damped(leads, 0.97)
    centre = latest + trend * drift * reach + ahead[0]

    moves = {f"speed {s}": finals[:, [k]] - latest for k, s in enumerate(_SPEEDS)}
    moves |= {"drift": drift * reach, "chosen drift": trend * drift * reach}
    moves["recent drift"] = (recent_drift - drift) * _damped(leads, 0.85)
    moves |= {"season": ahead[0], "whole season": ahead[1] - ahead[0]}
    moves["season now"] = now
    moves["recent season"] = ahead[2] - ahead[1]
    moves["median"] = (
        np.median(np.where(np.isnan(rest[:, -5:]), latest, rest[:, -5:]), 1)[:, None] - latest
    )

    others = {name: centre + move for name, move in moves.items()}

    length, stride = rest.shape[1], 1 + int(3 * memory) // _SAMPLED_ERRORS
    ends = np.arange(length - 1, max(length - 3 * int(memory), 0), -stride)[::-1]
    sizes = np.zeros_like(centre)
    for index, lead in enumerate(leads):
        own = ends[ends > lead]
        missed = np.abs(rest[:, own] - levels[:, own - lead] - trend * drift * reach[index])
        sizes[:, [index]] = in_sample_factor * _mean(missed, 1.5 * memory / stride)[0]
    errors = np.full_like(rest, np.nan)
    errors[:, 1:] = in_sample_factor * (rest[:, 1:] - levels[:, :-1] - trend * drift)
    speed = np.tensordot(2 * _SPEEDS, shares, axes=1)
    traits = {"speed": speed, "trend": trend, "seasonality": strength}
    return _Blend(centre, others, errors, sizes, traits)


def _mixed_smoothers(rest, drift, memory):
    count = len(_SPEEDS)
    drifts = drift * np.repeat([0.0, 1.0], count)
    levels = running_means(np.ascontiguousarray(rest), np.tile(_SPEEDS, 2), drifts)
    errors = _error_sizes(rest, levels, drifts)
    given = np.isfinite(rest[:, 1:] + levels[:, :-1, 0])
    weights = np.stack([fading_weights(given.shape[1], h) for h in (memory, 4)])
    weights[1, :-40] = 0
    mass = given @ weights.T
    misfit, lately = np.log(ratio(weights @ errors, mass[..., None]) + _TINY).swapaxes(0, 1)
    evidence = ratio(mass[:, 0] ** 2, given @ weights[0] ** 2).clip(1, 60)[:, None]
    misfit += 0.3 * (lately - misfit)
    misfit[:, count:] += 1 / evidence
    shares = np.exp(-0.5 * evidence * (misfit - misfit.min(axis=1, keepdims=True)))
    shares = (shares / shares.sum(axis=1, keepdims=True)).reshape(-1, 2, count)
    even = shares.sum(axis=2, keepdims=True) * (np.arange(count) < 4) / 4
    shares = (0.8 * shares + 0.2 * even).reshape(-1, 2 * count)
    return (levels @ shares[..., None])[..., 0], shares, levels[:, -1, :count]


from qdesn.compiled import kernel
@kernel
def _error_sizes(values, levels, drifts):
    rows, length, count = levels.shape
    sizes = np.empty((rows, length - 1, count))
    for row in range(rows):
        for time in range(length - 1):
            value = values[row, time + 1]
            for k in range(count):
                size = abs(value - levels[row, time, k] - drifts[row, k])
                sizes[row, time, k] = size if size == size else 0.0
    return sizes


def _damped(leads: np.ndarray, rate: float) -> np.ndarray:
    return (1 - rate**leads) / (1 - rate)
