"""The checks on a market's prices and inputs, and what the user is told of them."""

import numpy as np
import xarray as xr

from qdesn.checks.advice import with_advice
from qdesn.checks.profiles import Tolerance, judge_days
from qdesn.checks.settings import Checks
from qdesn.checks.verdicts import Verdict, counts_as_missing, users_verdicts
from qdesn.errors import warn
from qdesn.wording import amount, counted, stamp

# Chosen on the European zones of benchmarks/input_checks.py. A change of unit is a factor of 1,000.
_TOLERANCES = {
    "price": Tolerance(factor=20, may_spike=True),
    "load": Tolerance(factor=3, is_steady=True),
    "solar": Tolerance(factor=10),
    "wind": Tolerance(factor=10),
}
_OF_A_COVARIATE = Tolerance(factor=100, has_profile=False)  # it may be a daily value, or cross zero

_FINDINGS = {
    Verdict.DOUBTFUL: "reaches {size}, which is far from its recent days. It is doubtful, but used",
    Verdict.DROPPED: "is dropped by `checks`",
    Verdict.TOO_HIGH: "reaches {size}, far above its recent days, so that counts as missing",
    Verdict.TOO_LOW: "is at most {size}, far below its recent days, so that counts as missing",
    Verdict.STUCK: "stays at {size} all day, so that counts as missing",
    Verdict.COPIED: "repeats the day before, so that counts as missing",
}


def checked(values: np.ndarray, quantity: str, panel: xr.Dataset, checks: Checks) -> np.ndarray:
    """A quantity's values (region, day, step), with NaN for those that cannot be true."""
    days = panel.indexes["day"]
    tolerance = _TOLERANCES.get(quantity, _OF_A_COVARIATE)
    verdicts = judge_days(values, users_verdicts(checks, quantity, days), tolerance)
    for verdict, finding in _FINDINGS.items():
        found = verdicts == verdict
        if not found.any():
            continue
        day, region = np.argwhere(found.any(axis=-1).T)[-1]
        size = amount(np.abs(values[region, day][found[region, day]]).max())
        series = f"{panel['region'].values[region]}-{quantity}"
        message = f"{series} for {stamp(days[day])} {finding.format(size=size)}."
        others = int(found.any(axis=-1).sum()) - 1
        if others:
            message += f" The same goes for {counted(others, 'other day')}, over all regions."
        if verdict in (Verdict.TOO_HIGH, Verdict.TOO_LOW):
            message += " Check its unit."
        time = stamp(days[day])
        warn(with_advice(message, verdict, quantity, time), quantity, time)
    return np.where(counts_as_missing(verdicts), np.nan, values)
