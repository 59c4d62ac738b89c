"""Series that come a day at a time, such as loads and prices, against their recent days."""

from typing import NamedTuple

import numpy as np

from qdesn.checks.verdicts import Verdict, counts_as_missing

# These were set by judgement, and not tuned.
_WINDOW = 60  # days: short enough to follow the seasons, and to accept a change that lasts
_FEWEST_DAYS = 14  # sound ones, below which only a wild value shows
_WILD = 100  # times the highest value so far


class Tolerance(NamedTuple):
    """How far a kind of series may stray from its recent days."""

    factor: float  # above their highest value, or below the lowest of their daily highs
    is_steady: bool = False  # whether no single step may be that factor below their lowest value
    has_profile: bool = True  # whether a flat day, or a copy of the day before, is a fault
    may_spike: bool = False  # whether a value beyond the factor is doubtful only


def judge_days(values: np.ndarray, verdicts: np.ndarray, tolerance: Tolerance) -> np.ndarray:
    """The verdicts on `values` (series, day, step), starting from the users' `verdicts` (day,)."""
    found = np.empty(values.shape, np.int8)
    found[:] = verdicts[:, None]
    sizes = np.abs(values)
    counts = np.isfinite(values).sum(axis=-1)
    is_whole = counts > np.maximum.accumulate(counts, axis=1) / 2  # hours may lie on a finer grid
    is_flat = is_whole & (_highest(values) == _lowest(values))
    is_copy = np.zeros_like(is_flat)
    is_copy[:, 1:] = (values[:, 1:] == values[:, :-1]).all(axis=-1)
    # The highest and lowest sound value of each day that has been judged.
    highs = np.full(is_flat.shape, np.nan)
    lows = np.full(is_flat.shape, np.nan)
    for day in range(values.shape[1]):
        window = np.s_[:, max(day - _WINDOW, 0) : day]
        today = found[:, day]
        if day and verdicts[day] == Verdict.SOUND:
            is_sound = np.isfinite(highs[window])
            highest = _highest(highs[window])
            too_low = _highest(sizes[:, day]) < _lowest(highs[window]) / tolerance.factor
            today[too_low & is_whole[:, day]] = Verdict.TOO_LOW
            if tolerance.is_steady:
                floor = _lowest(lows[window]) / tolerance.factor
                today[sizes[:, day] < floor[:, None]] = Verdict.TOO_LOW
            if tolerance.has_profile:
                for verdict, applies in ((Verdict.COPIED, is_copy), (Verdict.STUCK, is_flat)):
                    is_usual = (applies[window] & is_sound).any(axis=1)
                    today[applies[:, day] & ~is_usual] = verdict
            is_young = is_sound.sum(axis=1) < _FEWEST_DAYS
            today[is_young] = Verdict.SOUND
            ceiling = np.where(is_young, _WILD, tolerance.factor) * highest
            today[(sizes[:, day] > ceiling[:, None]) & (highest[:, None] > 0)] = Verdict.TOO_HIGH
            if tolerance.may_spike:
                today[np.isin(today, [Verdict.TOO_HIGH, Verdict.TOO_LOW])] = Verdict.DOUBTFUL
        sound = np.where(counts_as_missing(today), np.nan, sizes[:, day])
        highs[:, day] = np.where(is_whole[:, day], _highest(sound), np.nan)
        lows[:, day] = _lowest(sound)
    found[np.isnan(values)] = Verdict.SOUND
    return found


def _highest(values: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(values, axis=-1)


def _lowest(values: np.ndarray) -> np.ndarray:
    return np.fmin.reduce(values, axis=-1)
