"""Whether Open-Meteo's newest run is whole and fresh.

Each run overwrites the last while it loads, and a reply does not say which run it holds.
"""

from collections.abc import Callable
from datetime import UTC, datetime, time, timedelta

import pandas as pd

from qdesn.sources.downloads.asking.retries import PassingError
from qdesn.sources.downloads.keeping import schedule
from qdesn.sources.downloads.keeping.days import days_ago
from qdesn.sources.downloads.open_meteo import flood
from qdesn.sources.downloads.open_meteo.client import Client, Run
from qdesn.wording import counted, is_or_are

OLDEST = 2  # days since a run that still counts as the present one

_SERVERS_LAG = timedelta(minutes=10)
_REMEMBERED = timedelta(seconds=30)
_FLOOD_IMPORT = time(12, 20), time(12, 50)  # UTC, in which the daily import changes values
_FLOOD_IMPORT_DUE = time(12)  # UTC, for which it is scheduled
# Weather runs come six hours apart, and an hour is allowed for loading one.
_WEATHER_UNTOUCHED = timedelta(hours=5)
_TELLING = 5  # days or values that would not recur by chance

# By host and model: when the metadata was read, and what it said
_last_read: dict[tuple[str, str], tuple[datetime, Run]] = {}


class UnfitRunError(PassingError):
    """The run that is on offer is half loaded or stale."""


class LoadingError(UnfitRunError):
    """A run is being loaded, and should be whole by the time `until`."""

    def __init__(self, cause: str, until: datetime) -> None:
        super().__init__(f"{cause} Run again after {until:%H:%M} UTC.")
        self.cause = cause
        self.until = until


def half_loaded(run: Run, sign: str) -> UnfitRunError:
    """The error for a run that is not all there."""
    return UnfitRunError(
        f"Open-Meteo's run of {run.day:%Y-%m-%d} is half-loaded or stale ({sign}), and is not "
        "kept. Run again in a quarter of an hour."
    )


def newest_run(client: Client, model: str, again: bool = False) -> Run:
    """The newest run by the metadata, which is remembered briefly unless it is read `again`.

    The reading after one gauge's request then serves as the one before the next gauge's.
    """
    now = schedule.now()
    last = _last_read.get((client.url, model))
    if again or not last or not timedelta(0) <= now - last[0] < _REMEMBERED:
        last = now, client.newest_run(model)
        _last_read[client.url, model] = last
    return last[1]


def check_times(run: Run, model: str) -> None:
    """Refuse a run that is old, that has only just been loaded, or that is being overwritten."""
    now = schedule.now()
    if run.day < days_ago(OLDEST):
        raise UnfitRunError(
            f"Open-Meteo's newest run is stale: it is of {run.day:%Y-%m-%d}. Run again later."
        )
    if now < run.available + _SERVERS_LAG:
        raise LoadingError(
            f"Open-Meteo's run of {run.day:%Y-%m-%d} may be half-loaded: it came at "
            f"{run.available:%H:%M} UTC, and servers lag.",
            run.available + _SERVERS_LAG,
        )
    start, end = _FLOOD_IMPORT
    if model == flood.MODEL and run.day < days_ago(0) and start <= now.time() < end:
        raise LoadingError(
            "Open-Meteo is loading today's run over yesterday's, so a reply could be half-loaded.",
            datetime.combine(now.date(), end, UTC),
        )


def is_overdue_for_renewal(run: Run, model: str) -> bool:
    """Whether a later day's run is due, and so may be overwriting this one at any time.

    The metadata changes only when an import has finished, so nothing shows that one runs late.
    """
    now = schedule.now()
    if model == flood.MODEL:
        next_day = run.started.date() + timedelta(days=1)
        return now >= datetime.combine(next_day, _FLOOD_IMPORT_DUE, UTC)
    return run.day < days_ago(0) and now >= run.available + _WEATHER_UNTOUCHED


def of_one_run(
    client: Client, model: str, run: Run, ask: Callable[[], pd.DataFrame]
) -> pd.DataFrame:
    """The reply, if the metadata names the same run after it as before."""
    reply = ask()
    if (after := newest_run(client, model, again=True)) != run:
        raise LoadingError(
            f"Open-Meteo's run of {run.day:%Y-%m-%d} may be half-loaded: another run arrived "
            "during the request.",
            max(after.available, schedule.now()) + _SERVERS_LAG,
        )
    return reply


def check_renewed(run: Run, new: pd.DataFrame, old: pd.DataFrame, by_day: bool) -> None:
    """Refuse members (day, member) that an earlier run had, value for value.

    Dry weather repeats itself, so only members and days that stand apart count.
    """
    new, old = new.align(old, join="inner")
    same = new == old
    stands_apart = new.ne(new.median(axis=1), axis=0).sum() >= _TELLING
    member_varies = new.nunique() >= _TELLING
    old_members = int((same.all() & stands_apart & member_varies).sum())
    if old_members > 1:
        raise half_loaded(run, f"{old_members} members are still an earlier run's")
    day_varies = new.nunique(axis=1) >= 2 * _TELLING
    old_days = int((same.all(axis=1) & day_varies).sum())
    if by_day and old_days:
        days = f"{counted(old_days, 'day')} {is_or_are(old_days)}"
        raise half_loaded(run, f"{days} still an earlier run's")
