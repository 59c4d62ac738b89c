"""Seasons in the first forecast: the shape that the series share, and each one's own beside it."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from qdesn.features.scaling import ratio
from qdesn.forecasting.record import Record
from qdesn.forecasting.seasons import lagged_periods
from qdesn.forecasting.smoothing.windows import clipped, detrended, fading_mean, slot_sums

LONGEST = 400  # steps of a season that is looked for
_COARSE_SLOTS = 26
_FEWEST_SERIES, _MOST_SERIES = 4, 1000  # that a common shape is taken from
_LOADING_VARIANCE = 0.5


class Cycle(NamedTuple):
    """A season, and where each step of some windows and their horizons lies in it."""

    period: int
    slots: np.ndarray  # (row, time + lead)
    common: np.ndarray  # (slot,): the series' mean shape, relative to their size

    @classmethod
    def every(cls, periods: Sequence[float], phases: np.ndarray, shapes: np.ndarray) -> list[Self]:
        """The shortest first, from `phases` (row, time, season) and any `common_shapes`."""
        cycles: list[Self] = []
        for season in (s for s in np.argsort(periods) if periods[s] <= LONGEST):
            count = (lagged_periods((periods[season],)) or [_COARSE_SLOTS])[0]
            slots = np.round(phases[..., season] * count).astype(np.int64) % count
            common = shapes[len(cycles), :count] if len(shapes) else np.zeros(count)
            cycles.append(cls(round(periods[season]), slots, common))
        return cycles


def common_shapes(records: Sequence[Record]) -> np.ndarray:
    """(cycle, slot): the mean of the series' relative shapes, shrunk by its standard error."""
    records = records[:: 1 + len(records) // _MOST_SERIES]
    shapes = np.full((len(records), len(records[0].periods), LONGEST), np.nan)
    for own, record in zip(shapes, records if len(records) >= _FEWEST_SERIES else (), strict=False):
        rest = ratio(record.target, np.nanmean(np.abs(record.target)))[None]
        cycles = Cycle.every(record.periods, record.phases[None, : rest.size], np.zeros(0))
        for shape, (period, slots, blank) in zip(own, cycles, strict=False):
            departures, count = clipped(detrended(rest, period)), len(blank)
            sums, _, weights, _ = slot_sums(departures, slots, count, 5.0 * period)[:, 0]
            shape[:count] = np.where(weights > 0, ratio(sums, weights), np.nan)
            rest = rest - np.nan_to_num(shape)[slots]
    counts = np.isfinite(shapes).sum(axis=0)
    means = ratio(np.nansum(shapes, axis=0), counts) * (counts >= _FEWEST_SERIES)
    noise = ratio(np.nansum((shapes - means) ** 2, axis=0), counts * (counts - 1.0)) * (means != 0)
    return means * (1 - ratio(2 * noise.sum(axis=1), np.vecdot(means, means))).clip(0)[:, None]


def _loading(departures: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """(row, 1): how much of the common shape a window has; all, until it shows otherwise."""
    expected = expected + 0 * departures
    (overlap, count), (size, _), (total, _) = (
        fading_mean(each, np.inf) for each in (expected * departures, expected**2, departures**2)
    )
    prior = (total - ratio(overlap**2, size)) / _LOADING_VARIANCE
    return 1 + ratio(count * (overlap - size), count * size + prior)


def without_seasons(
    windows: np.ndarray, cycles: Sequence[Cycle], horizon: int, unit: np.ndarray | float
) -> tuple[np.ndarray, ...]:
    """The rest; the seasons ahead (3, row, lead): shrunk, whole, and as in the latest cycles; what
    shrinking left of them in the last value; the most that it keeps; and how much smaller the rest
    is for having been seen. `unit` (row, 1) is what the common shapes are relative to."""
    rest, ahead = windows, np.zeros((3, len(windows), horizon))
    (now, strength), in_sample_factor = np.zeros((2, len(windows), 1)), np.ones((len(windows), 1))
    for period, slots, common in cycles:
        departures, count = clipped(detrended(rest, period)), len(common)
        if common.any():
            expected = unit * common[slots]
            # It stands in for a series' own, which is the better guide after a few cycles.
            seen = np.isfinite(windows).sum(axis=1, keepdims=True) / period
            expected *= _loading(departures, expected[:, :-horizon]) / (1 + (seen / 3) ** 4)
            rest, departures = (each - expected[:, :-horizon] for each in (rest, departures))
            ahead += expected[:, -horizon:]
        sums, squares, weights, doubled = slot_sums(departures, slots, count, 5.0 * period)
        recent = slot_sums(departures, slots, count, 0.8 * period)
        usual = ratio(sums, weights)
        explained, total, mass, own = (
            each.sum(axis=1, keepdims=True)
            for each in (usual * sums, squares, weights, ratio(doubled, weights))
        )
        own = ratio(own, mass)  # the weight that a value has in its own slot
        noise = (total - explained) / np.maximum(1 - own, 0.05)
        kept = (own < 0.95) * (explained > 0) * (1 - ratio(1.2 * own * noise, explained)).clip(0, 1)
        # A longer season has had few cycles, so unless it is beyond doubt it is only a hint.
        kept **= 1 if period == cycles[0].period else 20
        indices = np.array([kept * usual, usual, ratio(recent[0], recent[2])])
        rest = rest - np.take_along_axis(indices[0], slots[:, :-horizon], axis=1)
        ahead += np.take_along_axis(indices, slots[None, :, -horizon:], axis=2)
        now += np.take_along_axis(usual - indices[0], slots[:, [-horizon - 1]], axis=1)
        strength = np.maximum(strength, kept)
        in_sample_factor *= np.sqrt((1 + own * kept) / (1 - own * kept))
    return rest, ahead, now, strength, in_sample_factor
