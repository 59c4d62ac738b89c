"""A river's water levels, against their range and their fastest changes so far.

A level has no natural zero, so only differences count, and no verdict depends on the datum.
"""

import math

import numpy as np

from qdesn.checks.gauges import SoundReadings, judge_readings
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


class _SoundStages(SoundReadings):
    def has_a_scale(self) -> bool:
        return self.count >= self.year / 12 and self.highest > self.lowest

    def rise_to(self, value: float) -> float:
        mean_height = self.total / self.count - self.lowest
        floor = min(self.lowest, value) - _OFFSET * mean_height
        return math.log((value - floor) / (self.last - floor))

    def fall_to(self, value: float) -> float:
        return -self.rise_to(value)

    def judge(self, row: int, value: float, is_rainless: bool) -> Verdict:
        width = self.highest - self.lowest
        above = (value - self.highest) / width
        below = (self.lowest - value) / width
        if max(above, below) > _GROSS:
            return Verdict.TOO_HIGH if above > 0 else Verdict.TOO_LOW
        if self.count < self.year:
            return Verdict.SOUND
        if above > _IMPOSSIBLE and self.count >= _YEARS_FOR_IMPOSSIBLE * self.year:
            return Verdict.TOO_HIGH
        rise = self.rise_to(value) / self.gap_allowance(row)
        allowed_rise = max(_LEAST_CHANGE, _RISE_MARGIN * self.steepest_rise_in(is_rainless))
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
    """The `verdicts` on water levels (time,). The arguments are as in `judge_flows`."""
    first = stages[np.isfinite(stages).argmax()]
    stages = np.round(stages - first, _DECIMALS)  # so that no datum leaves its rounding behind
    verdicts = stuck(_depths(stages), verdicts, year)
    if borne_out is not None:
        borne_out = borne_out - first
    return judge_readings(stages, verdicts, _SoundStages(year), rainless, borne_out)


def _depths(stages: np.ndarray) -> np.ndarray:
    """Heights above the lowest level so far. A dry river stays at that one for any time."""
    return np.round(stages - np.fmin.accumulate(stages), _DECIMALS)
