"""Ensemble runs of a flow, against the gauge and against the runs before them."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from qdesn.checks.verdicts import Verdict
from qdesn.features.gaps import latest_observed

# No real run in the archives of benchmarks/input_checks.py is this far from both the gauge and the
# run before it. A run in ft³/s is 35 times off.
_FAR = math.log(8)
# The others were set by judgement, and not tuned.
_MARGIN = 1.25  # over the farthest earlier start, for a run that no other overlaps
_IMPOSSIBLE = 100  # times the highest flow that the gauge or an earlier run has had
_OFFSET = 0.005  # the share of the mean flow that is added before taking logs
_REMEMBERED = 200  # sound runs
_UNBIASED_RUNS = 2  # that are assumed beside the real ones, since a few say little of the bias
_GAUGE_REACH = 3  # days for which a reading says where a run should start


class JudgedRuns(NamedTuple):
    """The verdict on each run, and the members that a sound run goes without."""

    verdicts: np.ndarray  # (origin,)
    faulty_members: np.ndarray  # (origin, member): those to leave out of a run that is kept


class _Run(NamedTuple):
    row: int
    medians: np.ndarray  # (lead,)
    members: np.ndarray  # (lead, member)


class _SoundRuns:
    """What the sound runs so far have shown."""

    def __init__(self) -> None:
        self.newest: _Run | None = None
        self.starts: deque[float] = deque(maxlen=_REMEMBERED)  # each one's log ratio to the gauge
        self.lowest = math.inf
        self.highest = 0.0

    def add(self, run: _Run, start: float) -> None:
        self.newest = run
        if math.isfinite(start):
            self.starts.append(start)
        self.lowest = min(self.lowest, np.nanmin(run.members))
        self.highest = max(self.highest, np.nanmax(run.members))


def judge_runs(
    members: np.ndarray,
    rows: np.ndarray,
    gauge: np.ndarray,
    verdicts: np.ndarray,
    steps_a_day: int = 1,
) -> JudgedRuns:
    """The verdicts on `members` (origin, lead, member), starting from the users' `verdicts`.

    The origins are these `rows` of the `gauge` (time,), which holds only sound readings.

    A storm changes a run's later leads, and a faulty gauge leaves it like the run before. So a run
    is set aside only if it starts far from the gauge and is far from that run at every lead.
    """
    verdicts = verdicts.copy()
    faulty_members = np.zeros((len(members), members.shape[2]), bool)
    last_reading_rows = latest_observed(gauge)
    means = np.nancumsum(gauge) / np.isfinite(gauge).cumsum().clip(1)
    lowest = np.fmin.accumulate(gauge)
    highest = np.fmax.accumulate(gauge)
    past = _SoundRuns()
    for index, (row, values) in enumerate(zip(rows.tolist(), members, strict=True)):
        given = np.isfinite(values).any(axis=0)
        today = min(row, len(gauge) - 1)
        if row < 0 or not given.any() or not means[today] > 0:
            continue
        offset = _OFFSET * means[today]
        reading_row = last_reading_rows[today]
        is_checked = verdicts[index] == Verdict.SOUND
        if is_checked:
            is_never_dry = lowest[today] > 0 and past.lowest > 0
            is_flowing = gauge[reading_row] > means[today]
            has_a_zero = (values == 0).any(axis=0)
            is_all_zero = given & ~(values > 0).any(axis=0)
            is_zero = has_a_zero & (is_never_dry and past.newest is not None)
            is_zero |= is_all_zero & (is_never_dry or is_flowing)
            is_huge = (values > _IMPOSSIBLE * max(highest[today], past.highest)).any(axis=0)
            if (is_zero | is_huge).sum() > given.sum() / 2:
                verdicts[index] = Verdict.TOO_HIGH if is_huge.any() else Verdict.TOO_LOW
                continue
            faulty_members[index] = is_zero | is_huge
        kept = values[:, given & ~faulty_members[index]]
        run = _Run(row, np.median(kept, axis=1), kept)
        first = run.medians[np.isfinite(run.medians).argmax()]
        start = math.nan
        if row - reading_row <= _GAUGE_REACH * steps_a_day:
            start = math.log((first + offset) / (gauge[reading_row] + offset))
        if is_checked and past.newest is not None:
            verdicts[index] = _against_earlier(run, past.newest, start, past.starts, offset)
        if verdicts[index] <= Verdict.TRUSTED:
            past.add(run, start)
    return JudgedRuns(verdicts, faulty_members)


def _against_earlier(
    run: _Run, previous: _Run, start: float, starts: deque[float], offset: float
) -> Verdict:
    """The verdict on a run whose `start` is its log ratio to the gauge, as `starts` were before."""
    is_rising_and_falling = np.nanmax(run.medians) > np.nanmin(run.medians)
    is_spread = run.members.shape[1] > 1 and np.nanmax(np.ptp(run.members, axis=1)) > 0
    is_alike = np.array_equal(run.members, previous.members, equal_nan=True)
    if is_alike and is_spread and is_rising_and_falling:
        return Verdict.COPIED
    earlier = previous.medians[run.row - previous.row :]
    changes = np.log((run.medians[: len(earlier)] + offset) / (earlier + offset))
    changes = changes[np.isfinite(changes)]
    usual = sorted(starts)[len(starts) // 2] if starts else math.nan
    usual *= len(starts) / (len(starts) + _UNBIASED_RUNS)
    surprise = start - usual  # NaN without a recent reading
    overlaps_previous = len(changes) > 0
    if not overlaps_previous:
        farthest = max((abs(each - usual) for each in starts), default=0)
        if abs(surprise) > max(_FAR, _MARGIN * farthest):
            return Verdict.TOO_HIGH if surprise > 0 else Verdict.TOO_LOW
    # Each `not` lets a NaN surprise through, so that the run before then decides alone.
    elif changes.min() > _FAR and not surprise <= _FAR:
        return Verdict.TOO_HIGH
    elif changes.max() < -_FAR and not surprise >= -_FAR:
        return Verdict.TOO_LOW
    return Verdict.SOUND
