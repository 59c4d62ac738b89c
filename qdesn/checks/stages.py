"""A river's water levels, against their range and their fastest changes so far.

A level has no natural zero, so only differences count, and no verdict depends on the datum.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from qdesn.checks.repeats import stuck
from qdesn.checks.verdicts import Verdict

# These are the flows' limits, as they come out for a flow that grows as the square of the depth.
# Lengths are in widths of the range so far.
_ABOVE_RECORD = 1.2  # from which a reading is doubtful whatever the rain
_IMPOSSIBLE = 6.0
_YEARS_FOR_IMPOSSIBLE = 5
_BELOW_RECORD = 0.5
_RISE_MARGIN = 1.5  # over the steepest earlier rise
_FALL_MARGIN = 2.0
_LEAST_CHANGE = 0.3  # below which no rise or fall is too fast
_GROSS = 100.0  # the only fault that shows in the first year, as a code such as -9999 does


@dataclass
class _Past:
    """What the sound readings so far have shown."""

    count: int = 0
    lowest: float = math.inf
    highest: float = -math.inf
    last: float = math.nan
    last_row: int = -2
    steepest_fall: float = 0.0
    steepest_rise: dict[bool, float] = field(default_factory=lambda: {False: 0.0, True: 0.0})

    def learn(self, row: int, stage: float, rainless: bool) -> None:
        if row == self.last_row + 1:
            self.steepest_fall = max(self.steepest_fall, self.last - stage)
            for weather in {False, rainless}:
                self.steepest_rise[weather] = max(self.steepest_rise[weather], stage - self.last)
        self.count += 1
        self.lowest = min(self.lowest, stage)
        self.highest = max(self.highest, stage)
        self.last = stage
        self.last_row = row

    def judge(self, row: int, stage: float, rainless: bool, year: int) -> Verdict:
        width = self.highest - self.lowest
        if self.count < year / 12 or width == 0:
            return Verdict.SOUND
        above = (stage - self.highest) / width
        below = (self.lowest - stage) / width
        if max(above, below) > _GROSS:
            return Verdict.TOO_HIGH if above > 0 else Verdict.TOO_LOW
        if self.count < year:
            return Verdict.SOUND
        if above > _IMPOSSIBLE and self.count >= _YEARS_FOR_IMPOSSIBLE * year:
            return Verdict.TOO_HIGH
        # The river may have moved further if its last sound reading is some steps old.
        change = (stage - self.last) / math.sqrt(row - self.last_row)
        least = _LEAST_CHANGE * width
        if above > _ABOVE_RECORD or change > max(
            least, _RISE_MARGIN * self.steepest_rise[rainless]
        ):
            return Verdict.DOUBTFUL
        if below > _BELOW_RECORD or -change > max(least, _FALL_MARGIN * self.steepest_fall):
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
    verdicts = stuck(_depths(stages), verdicts, year)
    rainless = np.zeros(len(stages), bool) if rainless is None else rainless
    borne_out = np.full(len(stages), np.nan) if borne_out is None else borne_out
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
            past.learn(row, stage, is_rainless)
    return verdicts


def _depths(stages: np.ndarray) -> np.ndarray:
    """Heights above the lowest level so far. A dry river stays at that one for any time."""
    return np.round(stages - np.fmin.accumulate(stages), 9)
