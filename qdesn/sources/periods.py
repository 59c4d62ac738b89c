"""How much time each reading stands for, judged by the times around it."""

import numpy as np
import pandas as pd

from qdesn.sources.parsing.dates import usual_steps
from qdesn.sources.parsing.zones import DAY
from qdesn.steps import HOUR

# A logger that records only changes has no step. Its readings hold for up to this long.
LONGEST_HOLD = 6 * HOUR


def rows_with_own_times(given: np.ndarray, is_run: bool) -> np.ndarray:
    """Which rows (time,) of a table make up a column's own series of times, gaps included."""
    return given if _has_own_step(given, is_run) else np.ones(len(given), bool)


def usual_periods(ticks: np.ndarray) -> np.ndarray:
    """The nanoseconds that usually lie between readings, around each of at least two."""
    usual = usual_steps(ticks)
    return np.append(usual[1:], usual[-1])


def _has_own_step(given: np.ndarray, is_run: bool) -> bool:
    """Whether a column's empty cells lie between its steps. In a record, it skips most rows."""
    rows = np.flatnonzero(given)
    return len(rows) > 1 and (is_run or bool(np.median(np.diff(rows)) > 1))


def spans(ticks: np.ndarray, is_run: bool) -> np.ndarray:
    """The nanoseconds from each reading to the next, or one step where readings are missing."""
    gaps = np.diff(ticks)
    is_step = _recurs(ticks[:-1], gaps)
    if is_run:  # its step widens with the lead, so only a gap that narrows again is a fault
        narrowest_from_here = np.minimum.accumulate(gaps[::-1])[::-1]
        is_step |= (gaps == narrowest_from_here) & (gaps <= DAY.value)
    longest = usual_steps(ticks)[1:]
    has_no_step = is_step.mean() < 0.5
    if has_no_step:
        longest = np.maximum(longest, LONGEST_HOLD.value)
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
