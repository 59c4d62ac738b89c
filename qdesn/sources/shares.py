"""Which steps each reading belongs to, where the steps are not calendar days."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from qdesn.sources.parsing.zones import DAY
from qdesn.sources.periods import spans, usual_periods
from qdesn.steps import HOUR, Step

# The share of a step by which a time may miss an edge and still count as on it. That is what
# summer time does to six-hourly readings on a local clock.
_TOLERANCE = 1 / 6
_PRESENT_READINGS = 200  # the latest, whose usual period is the input's


class Shares(NamedTuple):
    """The pieces into which the steps' edges cut some readings. Each array is (piece,)."""

    rows: np.ndarray  # of the readings
    starts: pd.DatetimeIndex  # of the steps
    hours: np.ndarray
    of_reading: np.ndarray  # the piece's share of its reading's time
    waits: np.ndarray  # the steps after the piece's own, until its reading has ended
    periods: np.ndarray  # the nanoseconds between readings there

    @classmethod
    def of(cls, times: pd.DatetimeIndex, step: Step, is_run: bool) -> Self:
        """The pieces of readings whose periods start at these sorted times."""
        length = step.length.value
        ticks = times.as_unit("ns").asi8 - step.offset.value
        periods = _periods(ticks, length, is_run)
        begins, ends = _extents(ticks, periods, length, is_run)

        first_step = begins // length
        last_step = (ends - 1) // length
        counts = np.where(ends > begins, last_step - first_step + 1, 0)
        rows = np.repeat(np.arange(len(ticks)), counts)
        place_in_reading = np.arange(len(rows)) - np.repeat(counts.cumsum() - counts, counts)
        steps = first_step[rows] + place_in_reading
        starts = steps * length
        overlap = np.minimum(ends[rows], starts + length) - np.maximum(begins[rows], starts)
        step_when_known = (_snapped(ends, length) - 1) // length
        return cls(
            rows=rows,
            starts=pd.DatetimeIndex((starts + step.offset.value).astype("M8[ns]")),
            hours=overlap / HOUR.value,
            of_reading=overlap / (ends - begins)[rows],
            waits=np.maximum(step_when_known[rows] - steps, 0),
            periods=periods[rows],
        )

    def are_longer_than(self, period: pd.Timedelta) -> np.ndarray:
        """Whether each piece's reading is clearly coarser than this."""
        return self.periods > (1 + _TOLERANCE) * period.value

    def where(self, is_kept: np.ndarray) -> Self:
        """Only the pieces that are kept."""
        return type(self)(*(field[is_kept] for field in self))


def present_period(times: pd.Index) -> pd.Timedelta:
    """The usual time between the latest readings; 0 if there is only one."""
    gaps = times[-_PRESENT_READINGS:].to_series().diff().dropna()
    return gaps.quantile(0.5, interpolation="lower") if len(gaps) else pd.Timedelta(0)


def offset_of(times: pd.DatetimeIndex, length: pd.Timedelta) -> pd.Timedelta:
    """The time after midnight at which steps of this `length` start, to suit a gauge's readings.

    Finer readings suit any. The first year decides, so that later ones never move the steps.
    """
    early = times[times < times[0] + 365 * DAY]
    if present_period(times) < (1 - _TOLERANCE) * length:
        return pd.Timedelta(0)
    return (early - early.floor(length)).floor("min").to_series().mode().iloc[0]


def latest_readings(values: pd.DataFrame, step: Step, holds: bool) -> pd.DataFrame:
    """At each edge between steps, the latest of some instantaneous readings, unless it is old.

    One that `holds` serves until the next is due, even if that is several steps on.
    """
    length = step.length.value
    ticks = pd.DatetimeIndex(values.index).as_unit("ns").asi8 - step.offset.value
    periods = _periods(ticks, length, is_run=False)
    ticks = np.where(periods < (1 - _TOLERANCE) * length, ticks, _snapped(ticks, length))
    lifetimes = periods if holds else np.minimum(periods, length)
    first_edge = -(-ticks[0] // length)  # rounded up
    edges = length * np.arange(first_edge, ticks[-1] // length + 1)
    rows = np.searchsorted(ticks, edges, side="right") - 1
    ages = edges - ticks[rows]
    is_fresh = (ages < lifetimes[rows]) | (ages <= _TOLERANCE * length)
    labels = pd.DatetimeIndex((edges + step.offset.value).astype("M8[ns]"))
    return values.iloc[rows].set_axis(labels)[is_fresh]


def on_straight_lines(run: pd.DataFrame, step: Step) -> pd.DataFrame:
    """A run's instantaneous values, with one at every edge between steps as well."""
    edges = pd.date_range(step.ceil(run.index[0]), run.index[-1], freq=step.length)
    return run.reindex(run.index.union(edges)).interpolate("time", limit_area="inside")


def _extents(
    ticks: np.ndarray, periods: np.ndarray, length: int, is_run: bool
) -> tuple[np.ndarray, np.ndarray]:
    """When each reading begins and ends, in nanoseconds. Coarse ones snap to the steps' edges."""
    gaps = np.diff(ticks, append=ticks[-1] + periods[-1])
    is_unbroken = gaps <= (1 + _TOLERANCE) * periods  # as on a day of 25 hours
    ends = ticks + np.where(is_unbroken, gaps, periods)
    is_fine = periods < (1 - _TOLERANCE) * length
    if is_fine.any() and not is_run:  # a logger's reading holds until the next, within its step
        step_ends = (ticks // length + 1) * length
        valid_until = np.minimum(ticks + spans(ticks, is_run), step_ends)
        ends = np.where(is_fine, np.maximum(ends, valid_until), ends)
    begins = np.where(is_fine, ticks, _snapped(ticks, length))
    return begins, np.where(is_fine, ends, _snapped(ends, length))


def _periods(ticks: np.ndarray, length: int, is_run: bool) -> np.ndarray:
    """The nanoseconds that each reading lasts. A lone reading is taken to last one step."""
    if len(ticks) < 2:
        return np.full(len(ticks), length)
    if is_run:
        return spans(ticks, is_run)
    gaps = np.diff(ticks, append=ticks[-1] + DAY.value)
    return np.minimum(usual_periods(ticks), gaps.clip(max=DAY.value))


def _snapped(ticks: np.ndarray, length: int) -> np.ndarray:
    """Times that are nearly on an edge between steps, moved to it."""
    nearest = (ticks + length // 2) // length * length
    return np.where(np.abs(ticks - nearest) <= _TOLERANCE * length, nearest, ticks)
