"""Seasons in the first forecast: the shape that the series share, and each one's own beside it.

A season is cut into *slots*, such as the months of a year, and has a value for each.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from qdesn.features.scaling import ratio
from qdesn.features.smoothing import fading_mean
from qdesn.forecasting.calendar.seasons import lagged_periods
from qdesn.forecasting.data.record import Record
from qdesn.forecasting.smoothing.windows import clipped, detrended, slot_sums

LONGEST = 400  # steps of a season that is looked for
_COARSE_SLOTS = 26  # of a season that is too long to have a slot for each step
_USUAL_HALF_LIFE, _RECENT_HALF_LIFE = 5.0, 0.8  # in cycles

_FEWEST_SERIES, _MOST_SERIES = 4, 1000  # that a common shape is taken from
_COMMON_SHRINKAGE = 2  # times the variance that noise alone would give a common shape
_LOADING_VARIANCE = 0.5  # of the prior on how much of the common shape a series has
_CYCLES_TO_OWN = 3  # after which the common shape counts half, and then ever less

_MOST_LEVERAGE = 0.95  # of a value in its own slot, above which a shape is only noise
# The share that is kept of any season but the shortest is raised to this power. Such a season has
# had few cycles, so unless it is beyond doubt it is only a hint.
_DOUBT_OF_LONGER = 20


def own_shrinkage(slots: int) -> float:
    """What is taken off the variance of a series' own shape, relative to what noise would give it.

    That ratio is a mean of so many squares, so under pure noise it has the mean 1 and the variance
    2 / slots. One standard deviation is added, lest a month of noise pass for a weekly season.
    """
    return 1 + (2 / slots) ** 0.5


class Cycle(NamedTuple):
    """A season, and where each step of some windows and their horizons lies in it."""

    period: int
    slots: np.ndarray  # (row, time + lead)
    common: np.ndarray  # (slot,): the series' mean shape, relative to their size
    shrinkage: float  # of a series' own shape

    @classmethod
    def every(
        cls,
        periods: Sequence[float],
        phases: np.ndarray,
        shapes: np.ndarray,
        shrinkage: Callable[[int], float] = own_shrinkage,
    ) -> list[Self]:
        """The cycles of `phases` (row, time, season), shortest first, with any common `shapes`."""
        cycles: list[Self] = []
        for season in (s for s in np.argsort(periods) if periods[s] <= LONGEST):
            count = (lagged_periods((periods[season],)) or [_COARSE_SLOTS])[0]
            slots = np.round(phases[..., season] * count).astype(np.int64) % count
            common = shapes[len(cycles), :count] if len(shapes) else np.zeros(count)
            cycles.append(cls(round(periods[season]), slots, common, shrinkage(count)))
        return cycles


def common_shapes(records: Sequence[Record]) -> np.ndarray:
    """The mean (cycle, slot) of the series' relative shapes, shrunk by its standard error."""
    records = records[:: 1 + len(records) // _MOST_SERIES]
    if len(records) < _FEWEST_SERIES:
        return np.zeros((len(records[0].periods), LONGEST))
    shapes = np.array([*map(_relative_shapes, records)])
    counts = np.isfinite(shapes).sum(axis=0)
    means = ratio(np.nansum(shapes, axis=0), counts) * (counts >= _FEWEST_SERIES)
    noise = ratio(np.nansum((shapes - means) ** 2, axis=0), counts * (counts - 1.0)) * (means != 0)
    kept = 1 - ratio(_COMMON_SHRINKAGE * noise.sum(axis=1), np.vecdot(means, means))
    return means * kept.clip(0)[:, None]


def _relative_shapes(record: Record) -> np.ndarray:
    """One series' seasons (cycle, slot), relative to its size. A slot with no value has NaN."""
    shapes = np.full((len(record.periods), LONGEST), np.nan)
    rest = ratio(record.target, np.nanmean(np.abs(record.target)))[None]
    cycles = Cycle.every(record.periods, record.phases[None, : rest.size], np.zeros(0))
    for shape, (period, slots, blank, _) in zip(shapes, cycles, strict=False):
        departures = clipped(detrended(rest, period))
        sums, _, weights, _ = slot_sums(departures, slots, len(blank), _USUAL_HALF_LIFE * period)
        shape[: len(blank)] = np.where(weights[0] > 0, ratio(sums[0], weights[0]), np.nan)
        rest = rest - np.nan_to_num(shape)[slots]
    return shapes


class Seasons(NamedTuple):
    """Some windows, taken apart. The seasons ahead are (row, lead), and the rest (row, 1)."""

    rest: np.ndarray  # (row, time): the windows without their shrunk seasons
    shrunk: np.ndarray  # the seasons ahead, shrunk by their standard errors
    whole: np.ndarray  # the same, not shrunk
    recent: np.ndarray  # the same, as in the latest cycles
    left_in_last_value: np.ndarray  # by the shrinking
    strength: np.ndarray  # the largest share that is kept of any season
    in_sample_factor: np.ndarray  # how much smaller the rest is for having been seen


def without_seasons(
    windows: np.ndarray, cycles: Sequence[Cycle], horizon: int, unit: np.ndarray | float
) -> Seasons:
    """The seasons of `windows` (row, time). The common shapes are relative to `unit` (row, 1)."""
    rest = windows
    ahead = np.zeros((3, len(windows), horizon))
    left, strength = np.zeros((2, len(windows), 1))
    in_sample_factor = np.ones((len(windows), 1))
    for period, slots, common, shrinkage in cycles:
        departures = clipped(detrended(rest, period))
        if common.any():
            expected = unit * common[slots]
            cycles_seen = np.isfinite(windows).sum(axis=1, keepdims=True) / period
            expected *= _loading(departures, expected[:, :-horizon])
            expected /= 1 + (cycles_seen / _CYCLES_TO_OWN) ** 4
            rest = rest - expected[:, :-horizon]
            departures = departures - expected[:, :-horizon]
            ahead += expected[:, -horizon:]
        usual, kept, leverage = _own_shape(departures, slots, len(common), period, shrinkage)
        if period != cycles[0].period:
            kept **= _DOUBT_OF_LONGER
        sums, _, weights, _ = slot_sums(departures, slots, len(common), _RECENT_HALF_LIFE * period)
        shrunk = kept * usual
        shapes = np.array([shrunk, usual, ratio(sums, weights)])
        rest = rest - np.take_along_axis(shrunk, slots[:, :-horizon], axis=1)
        ahead += np.take_along_axis(shapes, slots[None, :, -horizon:], axis=2)
        left += np.take_along_axis(usual - shrunk, slots[:, [-horizon - 1]], axis=1)
        strength = np.maximum(strength, kept)
        in_sample_factor *= np.sqrt((1 + leverage * kept) / (1 - leverage * kept))
    shrunk_ahead, whole_ahead, recent_ahead = ahead
    return Seasons(rest, shrunk_ahead, whole_ahead, recent_ahead, left, strength, in_sample_factor)


def _own_shape(
    departures: np.ndarray, slots: np.ndarray, count: int, period: int, shrinkage: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean (row, slot) of each slot; the share (row, 1) of those that is not noise; and the
    weight (row, 1) that a value has in its own slot."""
    sums, squares, weights, squared_weights = slot_sums(
        departures, slots, count, _USUAL_HALF_LIFE * period
    )
    means = ratio(sums, weights)
    explained = (means * sums).sum(axis=1, keepdims=True)
    unexplained = squares.sum(axis=1, keepdims=True) - explained
    leverage = ratio(ratio(squared_weights, weights).sum(axis=1), weights.sum(axis=1))[:, None]
    noise = unexplained / np.maximum(1 - leverage, 1 - _MOST_LEVERAGE)
    kept = (1 - ratio(shrinkage * leverage * noise, explained)).clip(0, 1)
    has_shape = (leverage < _MOST_LEVERAGE) & (explained > 0)
    return means, kept * has_shape, leverage


def _loading(departures: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """How much (row, 1) of the common shape a window has: all, until it shows otherwise."""
    expected = np.where(np.isnan(departures), np.nan, expected)
    overlap, count = fading_mean(expected * departures, np.inf)
    size = fading_mean(expected**2, np.inf)[0]
    unexplained = fading_mean(departures**2, np.inf)[0] - ratio(overlap**2, size)
    return 1 + ratio(count * (overlap - size), count * size + unexplained / _LOADING_VARIANCE)
