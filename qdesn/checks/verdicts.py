"""What a check can say of a value, and the users' own verdicts."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from enum import IntEnum

import numpy as np
import pandas as pd

from qdesn.checks.settings import Checks


class Verdict(IntEnum):
    """A value with any verdict after `DOUBTFUL` counts as missing."""

    SOUND = 0
    TRUSTED = 1  # by the user
    DOUBTFUL = 2
    DROPPED = 3  # by the user
    TOO_HIGH = 4
    TOO_LOW = 5
    STUCK = 6
    COPIED = 7


def counts_as_missing(verdicts: np.ndarray) -> np.ndarray:
    """Whether each verdict sets its value aside."""
    return verdicts > Verdict.DOUBTFUL


def users_verdicts(checks: Checks, name: str, times: pd.Index) -> np.ndarray:
    """`TRUSTED`, `DROPPED` or else `SOUND`, for each time of an input. The checks start there."""
    verdicts = np.full(len(times), Verdict.SOUND, np.int8)
    trusted = checks.trust.get(name, ())
    if trusted == "all":
        verdicts[:] = Verdict.TRUSTED
    else:
        verdicts[_among(times, trusted)] = Verdict.TRUSTED
    verdicts[_among(times, checks.drop.get(name, ()))] = Verdict.DROPPED
    return verdicts


def _among(times: pd.Index, moments: Sequence[date]) -> np.ndarray:
    """Whether each time is one of the `moments`, or lies on one that is a date."""
    times = pd.DatetimeIndex(times)
    exact = pd.DatetimeIndex([each for each in moments if isinstance(each, datetime)])
    days = pd.DatetimeIndex([each for each in moments if not isinstance(each, datetime)])
    return times.isin(exact) | times.normalize().isin(days)


def latest_spells(verdicts: np.ndarray) -> Iterator[tuple[Verdict, slice, int]]:
    """Each verdict that needs telling, its last unbroken spell, and how often it came earlier."""
    for verdict in map(Verdict, np.unique(verdicts[verdicts >= Verdict.DOUBTFUL]).tolist()):
        rows = np.flatnonzero(verdicts == verdict)
        earlier = int(np.flatnonzero(np.diff(rows) > 1).max(initial=-1)) + 1
        yield verdict, slice(int(rows[earlier]), int(rows[-1]) + 1), earlier
