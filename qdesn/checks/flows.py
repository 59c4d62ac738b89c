"""A river's readings, against how high it has been and how fast it has risen and fallen."""

import math
import re

import numpy as np

from qdesn.checks.gauges import SoundReadings, judge_readings
from qdesn.checks.repeats import stuck
from qdesn.checks.verdicts import Verdict

# These were chosen on the gauges of benchmarks/input_checks.py, to flag under one real reading in a
# thousand and to drop no flood.
_RISE_MARGIN = 1.15  # over the steepest earlier rise, on the log scale
_LEAST_RISE = math.log(3)
_FALL_MARGIN = 1.5
_LEAST_FALL = math.log(4)
_BELOW_RECORD = 5  # a river nears a new low gradually, and never jumps to a fifth of its lowest
_ABOVE_RECORD = 5  # times the record, from which a reading is doubtful whatever the rain
_IMPOSSIBLE = 50  # times the record of a river that has never been dry
_YEARS_FOR_IMPOSSIBLE = 5
# Shares of the mean flow that are added before taking logs, so that a trickle's changes are small.
_RISE_OFFSET = 0.5
_FALL_OFFSET = 0.02
_DRY_OFFSET = 0.001

_CODE = re.compile(r"9{3,}(\.9*0*)?")  # such as 9999 or 999.9, for a missing value


class _SoundFlows(SoundReadings):
    def has_a_scale(self) -> bool:
        return self.total > 0

    def rise_to(self, value: float) -> float:
        return self._log_ratio(value, self.last, _RISE_OFFSET)

    def fall_to(self, value: float) -> float:
        return self._log_ratio(self.last, value, _FALL_OFFSET)

    def judge(self, row: int, value: float, is_rainless: bool) -> Verdict:
        if self.count < self.year / 12:
            return Verdict.SOUND
        verdict = self._against_the_record(row, value, is_rainless)
        if self.count < self.year and not self._is_gross(value, verdict):
            return Verdict.SOUND
        return verdict

    def _against_the_record(self, row: int, flow: float, is_rainless: bool) -> Verdict:
        if flow > _ABOVE_RECORD * self.highest:
            is_well_known = self.lowest > 0 and self.count >= _YEARS_FOR_IMPOSSIBLE * self.year
            is_absurd = is_well_known and flow > _IMPOSSIBLE * self.highest
            return Verdict.TOO_HIGH if is_absurd or _CODE.fullmatch(str(flow)) else Verdict.DOUBTFUL
        if flow > self.last:
            allowed = max(_LEAST_RISE, _RISE_MARGIN * self.steepest_rise_in(is_rainless))
            if self.rise_to(flow) > self.gap_allowance(row) * allowed:
                return Verdict.DOUBTFUL
        elif flow < self.last:
            allowed = max(_LEAST_FALL, _FALL_MARGIN * self.steepest_fall)
            is_too_fast = self.fall_to(flow) > self.gap_allowance(row) * allowed
            is_too_low = self._log_ratio(self.lowest, flow, _DRY_OFFSET) > math.log(_BELOW_RECORD)
            if is_too_fast or is_too_low:
                return Verdict.TOO_LOW
        return Verdict.SOUND

    def _is_gross(self, flow: float, verdict: Verdict) -> bool:
        """Whether a fault is so plain that less than a year of readings shows it."""
        if self.lowest <= 0:
            return False
        if verdict == Verdict.TOO_LOW:
            mean = self.total / self.count
            return flow == 0 and self.last > mean / _BELOW_RECORD
        return flow > _IMPOSSIBLE * self.highest

    def _log_ratio(self, above: float, below: float, share_of_mean: float) -> float:
        offset = share_of_mean * self.total / self.count
        return math.log((above + offset) / (below + offset))


def judge_flows(
    flows: np.ndarray,
    verdicts: np.ndarray,
    year: int,
    rainless: np.ndarray | None = None,
    borne_out: np.ndarray | None = None,
) -> np.ndarray:
    """The `verdicts` on flows (time,), with the checks' own in place of `SOUND`.

    A `year` has so many steps. Where it is known to have been `rainless`, a rise is compared with
    the rises in such weather alone. A flow up to `borne_out`, the highest that other inputs make
    credible, is never too high.
    """
    verdicts = stuck(flows, verdicts, year)
    return judge_readings(flows, verdicts, _SoundFlows(year), rainless, borne_out)
