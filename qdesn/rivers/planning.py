"""Which origins a river has, which fit serves each, and fingerprints of what they depend on."""

import hashlib
from bisect import bisect_right
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.rivers.observations import Observations
from qdesn.rivers.plan import Period, Plan
from qdesn.rivers.settings import OriginRange, Origins, Refit

_MONTHS = {"yearly": 12, "quarterly": 3, "monthly": 1}
_SETTLING = timedelta(14)  # so that late or provisional values do not set off a refit
_FEWEST_DAYS = 60


def make_plan(
    known: Observations,
    archive: xr.Dataset,
    issued: Sequence[date] | None,
    origins: Origins | None,
    refit: Refit,
    horizon: int,
) -> Plan:
    """`issued` are the origins that have a forecast, or None for a river without an ensemble."""
    days = _origins(known, issued, origins)
    observed = np.cumsum(np.isfinite(known.on(days[-1]).gauge))
    if known.rows(days)[0] < 0 or observed[known.rows(days)[0]] < _FEWEST_DAYS + horizon:
        raise QdesnError(
            f"origin {days[0]} needs {_FEWEST_DAYS + horizon} days of observations before it, but "
            f"the gauge{'' if known.history is None else ' with its history'} starts "
            f"on {known.day(0)}. Choose later `origins`, or give a longer record."
        )
    if issued:
        members = archive["members"].sel(origin=[str(day) for day in days])
        longest = int(members.notnull().any(["origin", "member"]).sum())
        if longest < horizon:
            warn(f"the ensembles have {longest} days, so that is the horizon.")
            horizon = longest
    cutoffs = {day: _cutoff(day, refit, known, observed, horizon) for day in days}
    data = known.digests([*days, *cutoffs.values()])
    periods = {cutoff: Period(digest=data[cutoff], origins={}) for cutoff in cutoffs.values()}
    for day, ensembles in zip(days, _archive_digests(archive, days), strict=True):
        periods[cutoffs[day]].origins[str(day)] = f"{data[day]}{ensembles}"
    return Plan(
        horizon=horizon, periods={str(cutoff): period for cutoff, period in periods.items()}
    )


def _origins(
    known: Observations, issued: Sequence[date] | None, origins: Origins | None
) -> list[date]:
    if issued is not None and not issued:
        raise QdesnError("`forecasts` holds no forecast. Add a file such as 2022-12-25.csv.")
    latest = issued[-1] if issued else known.day(np.flatnonzero(np.isfinite(known.gauge))[-1])
    if origins is None or origins == "latest":
        return list(issued) if issued and origins is None else [latest]
    if isinstance(origins, OriginRange):
        days = origins.days(latest)
        days = sorted(set(days) & set(issued)) if issued else days
        if not days:
            raise QdesnError(f"the range of `origins` holds none; the latest there is is {latest}.")
        return days
    if issued and (absent := sorted(set(origins) - set(issued))):
        raise QdesnError(
            f"origin {absent[0]} has no forecast; they run from {issued[0]} to {latest}. "
            f"Add {absent[0]}.csv, or take it out of `origins`."
        )
    if max(origins) > latest + timedelta(366):
        raise QdesnError(f"origin {max(origins)} is long after the gauge's last day, {latest}.")
    return sorted(set(origins))


def _cutoff(
    origin: date, refit: Refit, known: Observations, observed: np.ndarray, horizon: int
) -> date:
    """The last day that an origin's fit sees.

    A young record is refitted more often than asked, so that a fit has half of it at least. So
    is a river that has only just begun to flow.
    """
    row = (origin - known.day(0)).days
    for months in (_MONTHS[refit], 1):
        cutoff = date(origin.year, origin.month - (origin.month - 1) % months, 1) - _SETTLING
        last = row - (origin - cutoff).days
        enough = last >= 0 and observed[last] >= max(observed[row] / 2, _FEWEST_DAYS + horizon)
        if enough and (_varies(known.gauge[: last + 1]) or not _varies(known.gauge[: row + 1])):
            return cutoff
    return origin


def _varies(flows: np.ndarray) -> bool:
    return bool(np.nanmax(flows) > np.nanmin(flows))


def _archive_digests(archive: xr.Dataset, days: Sequence[date]) -> list[str]:
    """For each day, a fingerprint of the ensembles up to it."""
    running, chain = hashlib.sha256(), [""]
    for digest in archive["digest"].to_numpy():
        running.update(digest.encode())
        chain.append(running.hexdigest()[:16])
    origins = list(archive.indexes["origin"].date) if archive.sizes["origin"] else []
    return [chain[bisect_right(origins, day)] for day in days]
