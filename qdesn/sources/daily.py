"""Readings at any step as daily values. A day counts if its readings cover enough of its time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.parsing.dates import usual_steps
from qdesn.sources.parsing.zones import DAY, day_lengths
from qdesn.storage import PathLike

HOUR = pd.Timedelta(hours=1)

_COMPLETE = 0.75  # the share of a day that its readings must cover
# A logger that records only changes has no step. Its readings hold for up to this long.
_LONGEST_HOLD = 6 * HOUR
_FEWEST_DAILY_STEPS = 30  # a month of daily values makes an otherwise coarse record usable


def is_finer_than_daily(times: pd.Index) -> bool:
    """Whether some day has several of these times."""
    return not _dates(times.unique()).is_unique


def too_coarse(times: pd.Index) -> str:
    """Why sorted times are too far apart for a river, with the remedy; or ""."""
    steps = _dates(times).diff().to_series()
    step = steps.quantile(0.5, interpolation="lower")
    if not step > DAY or (steps == DAY).sum() >= _FEWEST_DAILY_STEPS:
        return ""
    return (
        f"Rows are usually {step.days} days apart, and a river needs daily values. Give those, or "
        "use `qdesn forecast` on this series."
    )


def to_days(
    values: pd.DataFrame, path: PathLike, totals: Sequence[str] = (), *, is_run: bool = False
) -> pd.DataFrame:
    """A row for every calendar day. Finer readings are averaged, or added up for `totals`.

    Each column may have its own step, and the step may change. A forecast run cannot describe the
    hours before its start, so the means of its first day need not cover that day.
    """
    if values.isna().all(axis=None):
        raise QdesnError(f"{path}: every value is missing. Check the file and `column`.")
    times = pd.DatetimeIndex(values.index)
    if not is_finer_than_daily(times):
        if problem := too_coarse(times):
            raise QdesnError(f"{path}: {problem}")
        if str(times.tz) == "UTC" and times.hour.min() > 12:
            warn(f"{path}: rows count for their UTC day. For local days, set `timezone`.")
        return values.set_axis(_dates(times)).asfreq("D")

    readings = values.to_numpy(float)
    hours = _hours_covered(times, np.isfinite(readings), is_run)
    days = _dates(times)
    covered = pd.DataFrame(hours, days, values.columns).groupby(level=0).sum()
    weighted = pd.DataFrame(readings * hours, days, values.columns).groupby(level=0).sum()
    is_complete = covered >= _COMPLETE * 24
    daily = (weighted / covered).where(is_complete)
    if is_run:
        daily.iloc[0] = weighted.iloc[0] / covered.iloc[0]
        if 0 < covered.iloc[0].max() < _LONGEST_HOLD / HOUR:
            warn(
                f"{path}: under six hours of values stand for the whole of a run's first day. "
                "Give more of that day, or none of it."
            )
        too_few = ~is_complete.any(axis=1).iloc[1:-1]
        if too_few.any():
            warn(
                f"{path}: {too_few.idxmax():%Y-%m-%d} is left out, since its values cover too "
                "little of it. Fill in the missing steps."
            )
    if totals := list(totals):
        # The hours without a reading are taken to be like the others.
        share = covered[totals].div(_hours_in(covered.index, times), axis=0).clip(upper=1)
        sums = values[totals].groupby(days).sum()
        daily[totals] = (sums / share).where(is_complete[totals])
    return daily.asfreq("D")


def _dates(times: pd.Index) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times).tz_localize(None).normalize().rename("time")


def _hours_in(days: pd.DatetimeIndex, times: pd.DatetimeIndex) -> np.ndarray:
    """The length of each day on the clock of `times`."""
    return np.full(len(days), 24.0) if times.tz is None else 24 * day_lengths(days, times.tz)


def _hours_covered(times: pd.DatetimeIndex, given: np.ndarray, is_run: bool) -> np.ndarray:
    """How many hours each reading in (time, column) stands for; 0 where none is `given`."""
    ticks = times.as_unit("ns").asi8
    hours = np.zeros(given.shape)
    by_pattern: dict[bytes, np.ndarray] = {}  # most members share their times
    for column, rows in enumerate(given.T):
        pattern = rows.tobytes()
        if pattern not in by_pattern:
            if _has_own_step(rows, is_run):
                by_pattern[pattern] = _spans(ticks[rows], is_run)
            else:
                by_pattern[pattern] = _spans(ticks, is_run)[rows]
        hours[rows, column] = by_pattern[pattern] / HOUR.value
    return hours


def _has_own_step(given: np.ndarray, is_run: bool) -> bool:
    """Whether a column's empty cells lie between its steps. In a record, it skips most rows."""
    rows = np.flatnonzero(given)
    return len(rows) > 1 and (is_run or bool(np.median(np.diff(rows)) > 1))


def _spans(ticks: np.ndarray, is_run: bool) -> np.ndarray:
    """The nanoseconds from each reading to the next, or one step where readings are missing."""
    gaps = np.diff(ticks)
    is_step = _recurs(ticks[:-1], gaps)
    if is_run:  # its step widens with the lead, so only a gap that narrows again is a fault
        narrowest_from_here = np.minimum.accumulate(gaps[::-1])[::-1]
        is_step |= (gaps == narrowest_from_here) & (gaps <= DAY.value)
    longest = usual_steps(ticks)[1:]
    if is_step.mean() < 0.5:
        longest = np.maximum(longest, _LONGEST_HOLD.value)
    spans = np.minimum(np.where(is_step, gaps, np.minimum(gaps, longest)), DAY.value)
    a_day_before_last = spans[ticks[:-1] == ticks[-1] - DAY.value]
    last = a_day_before_last.max(initial=spans[-1])
    return np.append(spans, last)


def _recurs(starts: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Which gaps are steps: they come twice in a row, or at one time on three nearby days."""
    as_before = np.append(False, gaps[1:] == gaps[:-1])
    as_after = np.append(as_before[1:], False)
    by_start = pd.Series(gaps, starts)
    on_other_days = sum(
        by_start.reindex(starts + days * DAY.value, fill_value=0).to_numpy() == gaps
        for days in (-2, -1, 1, 2)
    )
    return (as_before | as_after | (on_other_days >= 2)) & (gaps <= DAY.value)
