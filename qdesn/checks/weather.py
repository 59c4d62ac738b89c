"""A column of the weather, against the range that it has had."""

import math

import numpy as np

from qdesn.checks.repeats import stuck
from qdesn.checks.verdicts import Verdict

# In widths of the earlier range. A record storm can bring several times the record before it, while
# a temperature moves its record by a small part of the range. They were set by judgement.
_ABOVE_AN_AMOUNT = 10.0
_BELOW_AN_AMOUNT = 0.01  # rounding leaves slightly negative rain in reanalyses
_BEYOND_A_STATE = 1.5
_SHARE_OF_ZEROS = 0.01  # from which a column that is never negative is an amount, as rain is


def judge_weather(
    values: np.ndarray, verdicts: np.ndarray, year: int
) -> tuple[np.ndarray, np.ndarray]:
    """The `verdicts` (time,) with the checks' own, and the bounds (time, 2) of a sound value.

    Until a `year` of steps has shown the seasons, there are no bounds.
    """
    verdicts = stuck(values, verdicts, year)
    bounds = []
    lowest = math.inf
    highest = -math.inf
    count = zeros = 0
    for row, (value, verdict) in enumerate(zip(values.tolist(), verdicts.tolist(), strict=True)):
        low = -math.inf
        high = math.inf
        if count >= year and highest > lowest:
            low, high = _bounds(lowest, highest, zeros / count)
        bounds.append((low, high))
        if verdict == Verdict.SOUND and (value < low or value > high):
            verdicts[row] = Verdict.TOO_LOW if value < low else Verdict.TOO_HIGH
        elif verdict <= Verdict.TRUSTED and not math.isnan(value):
            lowest = min(lowest, value)
            highest = max(highest, value)
            count += 1
            zeros += abs(value) <= _BELOW_AN_AMOUNT * highest
    return verdicts, np.array(bounds)


def _bounds(lowest: float, highest: float, share_of_zeros: float) -> tuple[float, float]:
    width = highest - lowest
    least_amount = -_BELOW_AN_AMOUNT * highest
    if lowest >= least_amount and share_of_zeros >= _SHARE_OF_ZEROS:
        return least_amount, highest + _ABOVE_AN_AMOUNT * width
    return lowest - _BEYOND_A_STATE * width, highest + _BEYOND_A_STATE * width
