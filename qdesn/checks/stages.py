"""A river's water levels, against their range and their fastest changes so far.

A level has no natural zero, so only differences count, and no verdict depends on the datum.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from qdesn.checks.repeats import stuck
from qdesn.checks.verdicts import Verdict

# These are the limits of `flows`, as they come out where a flow grows as the square of the depth.
# Heights are measured from the lowest level so far, and the record's margins in its range.
_ABOVE_RECORD = 1.2  # from which a reading is doubtful whatever the rain
_IMPOSSIBLE = 6.0
_YEARS_FOR_IMPOSSIBLE = 5
_BELOW_RECORD = 0.5
_GROSS = 100.0  # the only fault that shows in the first year, as a code such as -9999 does
_RISE_MARGIN = 1.15  # over the steepest earlier rise, on the log scale
_FALL_MARGIN = 1.5
_LEAST_CHANGE = math.log(2)
_DECIMALS = 9
_OFFSET = 1.0  # times the mean height, which is added before taking logs


@dataclass
class _Past:
    """What the sound readings so far have shown."""

    count: int = 0
    total: float = 0.0
    lowest: float = math.inf
    highest: float = -math.inf
    last: float = math.nan
    last_row: int = -2
    steepest_fall: float = 0.0
    steepest_rise: dict[bool, float] = field(default_factory=lambda: {False: 0.0, True: 0.0})

    def rise_to(self, stage: float) -> float:
        """The log of the ratio of its height to the last reading's. A fall is negative."""
        floor = min(self.lowest, stage) - _OFFSET * (self.total / self.count - self.lowest)
        return math.log((stage - floor) / (self.last - floor))

    def has_a_range(self, year: int) -> bool:
        return self.count >= year / 12 and self.highest > self.lowest

    def learn(self, row: int, stage: float, rainless: bool, year: int) -> None:
        if row == self.last_row + 1 and self.has_a_range(year):
            rise = self.rise_to(stage)
            self.steepest_fall = max(self.steepest_fall, -rise)
            for weather in {False, rainless}:
                self.steepest_rise[weather] = max(self.steepest_rise[weather], rise)
        self.count += 1
        self.total += stage
        self.lowest = min(self.lowest, stage)
        self.highest = max(self.highest, stage)
        self.last = stage
        self.last_row = row

    def judge(self, row: int, stage: float, rainless: bool, year: int) -> Verdict:
        if not self.has_a_range(year):
            return Verdict.SOUND
        width = self.highest - self.lowest
        above = (stage - self.highest) / width
        below = (self.lowest - stage) / width
        if max(above, below) > _GROSS:
            return Verdict.TOO_HIGH if above > 0 else Verdict.TOO_LOW
        if self.count < year:
            return Verdict.SOUND
        if above > _IMPOSSIBLE and self.count >= _YEARS_FOR_IMPOSSIBLE * year:
            return Verdict.TOO_HIGH
        # The river may have moved further if its last sound reading is some steps old.
        rise = self.rise_to(stage) / math.sqrt(row - self.last_row)
        allowed_rise = max(_LEAST_CHANGE, _RISE_MARGIN * self.steepest_rise[rainless])
        allowed_fall = max(_LEAST_CHANGE, _FALL_MARGIN * self.steepest_fall)
        if above > _ABOVE_RECORD or rise > allowed_rise:
            return Verdict.DOUBTFUL
        if below > _BELOW_RECORD or -rise > allowed_fall:
            return Verdict.TOO_LOW
        return Verdict.SOUND


def judge_stages(
    stages: np.ndarray,
    verdicts: np.ndarray,
    year: int,
    rainless: np.ndarray | None = None,
    borne_out: np.ndarray | None = None,
) -> np.ndarray:
    """What `judge_flows` does, for water levels (time,)."""
    first = stages[np.isfinite(stages).argmax()]
    stages = np.round(stages - first, _DECIMALS)  # so that no datum leaves its rounding behind
    verdicts = stuck(_depths(stages), verdicts, year)
    rainless = np.zeros(len(stages), bool) if rainless is None else rainless
    borne_out = np.full(len(stages), np.nan) if borne_out is None else borne_out - first
    past = _Past()
    columns = (each.tolist() for each in (stages, verdicts, rainless, borne_out))
    for row, (stage, verdict, is_rainless, credible) in enumerate(zip(*columns, strict=True)):
        if math.isnan(stage):
            continue
        if verdict == Verdict.SOUND:
            found = past.judge(row, stage, is_rainless, year)
            if found == Verdict.TOO_LOW or not stage <= credible:
                verdict = verdicts[row] = found
        if verdict <= Verdict.TRUSTED:
            past.learn(row, stage, is_rainless, year)
    return verdicts


def _depths(stages: np.ndarray) -> np.ndarray:
    """Heights above the lowest level so far. A dry river stays at that one for any time."""
    return np.round(stages - np.fmin.accumulate(stages), _DECIMALS)
