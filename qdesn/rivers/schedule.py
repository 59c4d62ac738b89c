"""Which origins a river has, and which fit serves each."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
import pandas as pd

from qdesn.durations import Moment, first_instant, last_instant
from qdesn.errors import QdesnError, warn
from qdesn.features.gaps import resized
from qdesn.pipeline.contract import Period
from qdesn.rivers.observations import Observations
from qdesn.rivers.settings import OriginRange, Origins, Refit
from qdesn.steps import Step

_MONTHS = {"yearly": 12, "quarterly": 3, "monthly": 1}
_SETTLING = pd.Timedelta(days=14)  # so that late or provisional values do not set off a refit
_FURTHEST = pd.Timedelta(days=366)  # that an origin may lie after the gauge's last value
FEWEST_STEPS = 60  # that a fit needs beyond the horizon. It was set by judgement, and not tuned.


def choose_origins(
    known: Observations,
    issued: Sequence[pd.Timestamp],
    origins: Origins | None,
    horizon: int,
    weather_issued: Sequence[pd.Timestamp] = (),
) -> list[pd.Timestamp]:
    """The times that the config's `origins` stand for, in order.

    `issued` are the origins of the flow's forecasts. If there are any, no other step will do,
    unless `origins` is "latest". That is the newest step of the gauge or of any forecasts.
    """
    text = known.step.stamp
    gauged = np.flatnonzero(np.isfinite(known.gauge))
    last_gauged = known.time(gauged[-1])
    newest = max([last_gauged, *issued[-1:], *weather_issued[-1:]])
    if origins == "latest" or not (origins or issued or weather_issued):
        return [newest]
    latest = issued[-1] if issued else newest
    if origins is None:
        first = known.time(gauged[: FEWEST_STEPS + horizon][-1])
        candidates = issued or weather_issued
        times = [time for time in candidates if time >= first] or [latest]
        if times[0] > candidates[0]:
            warn(
                f"origins before {text(times[0])} are left out: too little of the gauge precedes "
                "them."
            )
        return times
    if isinstance(origins, OriginRange):
        times = _in_range(origins, latest, known.step)
        times = sorted(set(times) & set(issued)) if issued else times
        if not times:
            raise _empty_range(origins, issued, latest, known.step)
        if origins.end is None and last_gauged >= latest + pd.Timedelta(days=1):
            warn(
                f"the last origin is {text(times[-1])}, since the `forecasts` end on "
                f"{text(latest)}, but the gauge runs to {text(last_gauged)}. Add newer forecasts, "
                "or set `origins: latest`.",
                "forecasts",
                text(latest),
            )
        return times
    times = sorted({_on_a_step(origin, known.step) for origin in origins})
    absent = sorted(set(times) - set(issued))
    if issued and absent:
        raise QdesnError(
            f"origin {text(absent[0])} has no forecast; the `forecasts` run from "
            f"{text(issued[0])} to {text(latest)}. Add it, or take it out of `origins`."
        )
    if times[-1] > latest + _FURTHEST:
        raise QdesnError(
            f"origin {text(times[-1])} is over a year after the newest data, from {text(latest)}. "
            "Correct it in `origins`, or give a longer record."
        )
    return times


def _on_a_step(origin: Moment, step: Step) -> pd.Timestamp:
    """The origin's time. A date stands for its first step, and a time must be that of a step."""
    time = step.ceil(pd.Timestamp(origin))
    if time > last_instant(origin):
        remedy = "Give a date, or set a shorter `step`"
        if not step.is_calendar_day:
            remedy = f"Choose {step.stamp(time - step.length)} or {step.stamp(time)}"
        raise QdesnError(f"origin {origin.isoformat()} lies between two steps. {remedy}.")
    return time


def _in_range(origins: OriginRange, latest: pd.Timestamp, step: Step) -> list[pd.Timestamp]:
    first = step.ceil(pd.Timestamp(origins.start))
    last = min(last_instant(origins.end or latest), latest)
    return list(pd.date_range(first, last, freq=origins.step * step.length))


def _empty_range(
    origins: OriginRange, issued: Sequence[pd.Timestamp], latest: pd.Timestamp, step: Step
) -> QdesnError:
    start = origins.start.isoformat()
    if first_instant(origins.start) > latest:
        return QdesnError(
            f"`origins` start on {start}, after the last possible one, {step.stamp(latest)}. "
            "Set an earlier `start`."
        )
    if not issued:
        return QdesnError("no step lies in the range of `origins`. Set a later `end`.")
    following = min(time for time in issued if time >= first_instant(origins.start))
    remedy = f"Set `start: {step.stamp(following)}`, or remove `step`"
    if origins.end and following > last_instant(origins.end):
        remedy = "Set a later `end`"
    return QdesnError(
        f"no {step.noun} in the range of `origins` has a forecast: the first since {start} is from "
        f"{step.stamp(following)}. {remedy}."
    )


def refit_periods(
    known: Observations,
    origins: Sequence[pd.Timestamp],
    refit: Refit,
    horizon: int,
    first_issued: pd.Timestamp | None = None,
) -> list[Period]:
    """The origins, in runs that share a fit. If it is never repeated, the fit is that of the first
    origin, or of an earlier one that was `first_issued`."""
    step = known.step
    needed = FEWEST_STEPS + horizon
    first, last = known.rows([origins[0], origins[-1]])
    observed = np.cumsum(np.isfinite(resized(known.gauge, max(last + 1, 0))))
    if first < 0 or observed[first] < needed:
        raise QdesnError(
            f"origin {step.stamp(origins[0])} needs {needed} {step.noun}s of observations before "
            f"it, but the gauge{'' if known.history is None else ' with its history'} starts "
            f"on {step.stamp(known.start)}. Choose later `origins`, or give a longer record."
        )
    if refit == "never":
        cutoff = min(origins[0], step.floor(first_issued or origins[0]))
        row = known.rows([cutoff])[0]
        has_enough = row >= 0 and observed[row] >= needed
        return [Period((cutoff if has_enough else origins[0],), tuple(origins))]
    runs = groupby(origins, lambda origin: _cutoff(origin, refit, known, observed, needed))
    return [Period((cutoff,), tuple(times)) for cutoff, times in runs]


def _cutoff(
    origin: pd.Timestamp, refit: Refit, known: Observations, observed: np.ndarray, needed: int
) -> pd.Timestamp:
    """The last step that an origin's fit sees.

    A young record is refitted more often than asked, so that a fit has half of it at least. So
    is a river that has only just begun to flow.
    """
    row = known.step.rows(origin, known.start)
    for months in (_MONTHS[refit], 1):
        period_start = pd.Timestamp(origin.year, origin.month - (origin.month - 1) % months, 1)
        cutoff = known.step.ceil(period_start - _SETTLING)
        last = known.step.rows(cutoff, known.start)
        enough = last >= 0 and observed[last] >= max(observed[row] / 2, needed)
        if enough and (_varies(known.gauge[: last + 1]) or not _varies(known.gauge[: row + 1])):
            return cutoff
    return origin


def _varies(flows: np.ndarray) -> bool:
    return bool(np.nanmax(flows) > np.nanmin(flows))
