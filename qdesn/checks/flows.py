"""A river's readings, against how high it has been and how fast it has risen and fallen."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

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

_CODE = re.compile(r"9{3,}(\.9*0*)?")


@dataclass
class _Past:
    """What the sound readings so far have shown."""

    count: int = 0
    total: float = 0.0
    lowest: float = math.inf
    highest: float = 0.0
    last: float = math.nan
    last_row: int = -1
    steepest_fall: float = 0.0
    steepest_rise: dict[bool, float] = field(default_factory=lambda: {False: 0.0, True: 0.0})

    def log_ratio(self, above: float, below: float, share: float) -> float:
        offset = share * self.total / self.count
        return math.log((above + offset) / (below + offset))

    def learn(self, row: int, flow: float, rainless: bool) -> None:
        if row == self.last_row + 1 and self.total > 0:
            fall = self.log_ratio(self.last, flow, _FALL_OFFSET)
            self.steepest_fall = max(self.steepest_fall, fall)
            rise = self.log_ratio(flow, self.last, _RISE_OFFSET)
            for weather in {False, rainless}:
                self.steepest_rise[weather] = max(self.steepest_rise[weather], rise)
        self.count += 1
        self.total += flow
        self.lowest = min(self.lowest, flow)
        self.highest = max(self.highest, flow)
        self.last = flow
        self.last_row = row

    def judge(self, row: int, flow: float, rainless: bool, year: int) -> Verdict:
        # The river may have moved further if its last sound reading is some steps old.
        reach = math.sqrt(row - self.last_row)
        if flow > _ABOVE_RECORD * self.highest:
            is_well_known = self.lowest > 0 and self.count >= _YEARS_FOR_IMPOSSIBLE * year
            is_absurd = is_well_known and flow > _IMPOSSIBLE * self.highest
            return Verdict.TOO_HIGH if is_absurd or _CODE.fullmatch(str(flow)) else Verdict.DOUBTFUL
        if flow > self.last:
            allowed = max(_LEAST_RISE, _RISE_MARGIN * self.steepest_rise[rainless])
            if self.log_ratio(flow, self.last, _RISE_OFFSET) > reach * allowed:
                return Verdict.DOUBTFUL
        elif flow < self.last:
            allowed = max(_LEAST_FALL, _FALL_MARGIN * self.steepest_fall)
            is_too_fast = self.log_ratio(self.last, flow, _FALL_OFFSET) > reach * allowed
            is_too_low = self.log_ratio(self.lowest, flow, _DRY_OFFSET) > math.log(_BELOW_RECORD)
            if is_too_fast or is_too_low:
                return Verdict.TOO_LOW
        return Verdict.SOUND


def judge_flows(
    flows: np.ndarray,
    verdicts: np.ndarray,
    year: int,
    rainless: np.ndarray | None = None,
    borne_out: np.ndarray | None = None,
) -> np.ndarray:
    """`verdicts` on flows (time,), with the checks' own in place of `SOUND`.

    A `year` has so many steps. Where it is known to have been `rainless`, a rise is held against
    the rises in such weather alone. A flow up to `borne_out`, the highest that other inputs make
    credible, is never too high.
    """
    verdicts = stuck(flows, verdicts, year)
    rainless = np.zeros(len(flows), bool) if rainless is None else rainless
    borne_out = np.full(len(flows), np.nan) if borne_out is None else borne_out
    past = _Past()
    columns = (each.tolist() for each in (flows, verdicts, rainless, borne_out))
    for row, (flow, verdict, is_rainless, credible) in enumerate(zip(*columns, strict=True)):
        if math.isnan(flow):
            continue
        if verdict == Verdict.SOUND and past.total > 0:
            found = past.judge(row, flow, is_rainless, year)
            is_excused = found != Verdict.TOO_LOW and flow <= credible
            if not is_excused and _holds_yet(found, past, flow, year):
                verdict = verdicts[row] = found
        if verdict <= Verdict.TRUSTED:
            past.learn(row, flow, is_rainless)
    return verdicts


def _holds_yet(verdict: Verdict, past: _Past, flow: float, year: int) -> bool:
    """Whether the record is long enough for a verdict. Under a year, only a gross fault shows."""
    if past.count >= year:
        return True
    if past.count < year / 12:
        return False
    if verdict == Verdict.TOO_LOW:
        return flow == 0 < past.lowest and past.last > past.total / past.count / _BELOW_RECORD
    return flow > _IMPOSSIBLE * past.highest and past.lowest > 0
