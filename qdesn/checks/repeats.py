"""A sensor that sticks."""

import math

import numpy as np

from qdesn.checks.verdicts import Verdict

# Rounding and estimates under ice make real records repeat for weeks, but mostly at low values.
# These numbers were chosen on the gauges of benchmarks/input_checks.py.
_FEWEST_DAYS = 5
_MARGIN = 2.0  # over the longest earlier run
_BAND = math.log(1.5)  # runs down to one such band below a value count as being at its size


def stuck(values: np.ndarray, verdicts: np.ndarray, year: int) -> np.ndarray:
    """`verdicts`, with `STUCK` where a run of one value has outlasted the series' earlier runs.

    Only runs at about that size or above count. Zero may last for any time. A run's first values
    stay, since nothing was known to be wrong when they came. Nothing sticks in the first `year`,
    which has so many steps.
    """
    verdicts = verdicts.copy()
    rows = np.flatnonzero(np.isfinite(values))
    starts = np.flatnonzero(np.diff(values[rows], prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(rows))
    is_run = (lengths > 1) & (values[rows[starts]] != 0)
    fewest = _FEWEST_DAYS * max(year // 365, 1)
    longest: dict[int, int] = {}  # by band
    for start, length in zip(starts[is_run].tolist(), lengths[is_run].tolist(), strict=True):
        band = math.floor(math.log(abs(values[rows[start]])) / _BAND)
        usual = max((each for other, each in longest.items() if other >= band - 1), default=1)
        allowed = max(fewest, int(_MARGIN * usual)) if start >= year else length
        beyond = rows[start + allowed : start + length]
        verdicts[beyond[verdicts[beyond] == Verdict.SOUND]] = Verdict.STUCK
        longest[band] = max(longest.get(band, 1), min(length, allowed))
    return verdicts
