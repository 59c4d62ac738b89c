"""Which origins a river has, and which fit serves each."""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import groupby

import numpy as np

from qdesn.errors import QdesnError, warn
from qdesn.features.gaps import resized
from qdesn.pipeline.contract import Period
from qdesn.rivers.observations import Observations
from qdesn.rivers.settings import OriginRange, Origins, Refit

_MONTHS = {"yearly": 12, "quarterly": 3, "monthly": 1}
_SETTLING = timedelta(14)  # so that late or provisional values do not set off a refit
FEWEST_DAYS = 60


def choose_origins(
    known: Observations,
    issued: Sequence[date],
    origins: Origins | None,
    horizon: int,
    weather_issued: Sequence[date] = (),
) -> list[date]:
    """`issued` are the origins of the flow's forecasts. If there are any, no other day will do,
    unless `origins` is "latest". That is the newest day of the gauge or of any forecasts."""
    gauged = np.flatnonzero(np.isfinite(known.gauge))
    newest = max([known.day(gauged[-1]), *issued[-1:], *weather_issued[-1:]])
    if origins == "latest" or not (origins or issued or weather_issued):
        return [newest]
    latest = issued[-1] if issued else newest
    if origins is None:
        first = known.day(gauged[: FEWEST_DAYS + horizon][-1])
        days = [day for day in issued or weather_issued if day >= first] or [latest]
        if days[0] > (issued or weather_issued)[0]:
            warn(f"origins before {days[0]} are left out: too little of the gauge precedes them.")
        return days
    if isinstance(origins, OriginRange):
        days = origins.days(latest)
        days = sorted(set(days) & set(issued)) if issued else days
        if not days:
            raise _empty_range(origins, issued, latest)
        if origins.end is None and known.day(gauged[-1]) > latest:
            warn(
                f"the last origin is {days[-1]}, since the `forecasts` end on {latest}, but the "
                f"gauge runs to {known.day(gauged[-1])}. Add newer forecasts, or set "
                "`origins: latest`.",
                "forecasts",
                str(latest),
            )
        return days
    if issued and (absent := sorted(set(origins) - set(issued))):
        raise QdesnError(
            f"origin {absent[0]} has no forecast; they run from {issued[0]} to {latest}. "
            "Add it, or take it out of `origins`."
        )
    if max(origins) > latest + timedelta(366):
        raise QdesnError(f"origin {max(origins)} is long after the gauge's last day, {latest}.")
    return sorted(set(origins))


def _empty_range(origins: OriginRange, issued: Sequence[date], latest: date) -> QdesnError:
    if origins.start > latest:
        return QdesnError(
            f"`origins` start on {origins.start}, after the last possible one, {latest}. "
            "Set an earlier `start`."
        )
    following = min(day for day in issued if day >= origins.start)
    too_late = origins.end and following > origins.end
    remedy = "Set a later `end`" if too_late else f"Set `start: {following}`, or remove `step`"
    return QdesnError(
        f"no day in the range of `origins` has a forecast: the first since {origins.start} is from "
        f"{following}. {remedy}."
    )


def refit_periods(
    known: Observations,
    origins: Sequence[date],
    refit: Refit,
    horizon: int,
    first_issued: date | None = None,
) -> list[Period]:
    """The origins, in runs that share a fit. If it is never repeated, the fit is that of the first
    origin, or of an earlier one that was `first_issued`."""
    first, last = known.rows([origins[0], origins[-1]])
    observed = np.cumsum(np.isfinite(resized(known.gauge, max(last + 1, 0))))
    if first < 0 or observed[first] < FEWEST_DAYS + horizon:
        raise QdesnError(
            f"origin {origins[0]} needs {FEWEST_DAYS + horizon} days of observations before it, "
            f"but the gauge{'' if known.history is None else ' with its history'} starts "
            f"on {known.day(0)}. Choose later `origins`, or give a longer record."
        )
    if refit == "never":
        cutoff = min(origins[0], first_issued or origins[0])
        row = known.rows([cutoff])[0]
        has_enough = row >= 0 and observed[row] >= FEWEST_DAYS + horizon
        return [Period((cutoff if has_enough else origins[0],), tuple(origins))]
    runs = groupby(origins, lambda origin: _cutoff(origin, refit, known, observed, horizon))
    return [Period((cutoff,), tuple(days)) for cutoff, days in runs]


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
        enough = last >= 0 and observed[last] >= max(observed[row] / 2, FEWEST_DAYS + horizon)
        if enough and (_varies(known.gauge[: last + 1]) or not _varies(known.gauge[: row + 1])):
            return cutoff
    return origin


def _varies(flows: np.ndarray) -> bool:
    return bool(np.nanmax(flows) > np.nanmin(flows))
