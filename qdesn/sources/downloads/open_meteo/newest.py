"""Keeping a model's newest run, and waiting for it if no kept run can stand in."""

from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from qdesn.errors import warn
from qdesn.sources.archive import list_ensembles
from qdesn.sources.downloads import log
from qdesn.sources.downloads.asking.retries import PassingError
from qdesn.sources.downloads.keeping import kept_runs, schedule
from qdesn.sources.downloads.keeping.days import days_ago
from qdesn.sources.downloads.keeping.store import table_text
from qdesn.sources.downloads.open_meteo import vetting
from qdesn.sources.downloads.open_meteo.client import Client, Run
from qdesn.sources.parsing.files import reading
from qdesn.sources.services import OpenMeteo
from qdesn.storage import write_text

_LONGEST_WAIT = timedelta(minutes=45)  # GloFAS's import, and then the lag of the servers


class Feed(NamedTuple):
    """One model's runs at one place: the `folder` that keeps them, and how to `fetch` one."""

    client: Client
    model: str
    folder: Path
    fetch: Callable[[Run], pd.DataFrame]


def renewed(feed: Feed, period: OpenMeteo) -> tuple[dict[date, str], PassingError | None]:
    """Each origin's run as CSV, the newest included; and what kept that one away."""
    doubtful: dict[date, str] = {}
    fault: PassingError | None = None
    if period.end is None or kept_runs.is_recent(period.end):
        try:
            doubtful = _take_when_loaded(feed)
        except PassingError as error:
            fault = error
    kept = {origin: file.read_text() for origin, file in list_ensembles(feed.folder).items()}
    return kept | doubtful, fault


def summary(feed: Feed) -> str:
    """What a download would find. It does not wait for a run that is being loaded."""
    run = vetting.newest_run(feed.client, feed.model, again=True)
    try:
        _take(feed, run)
    except vetting.LoadingError as error:
        warn(f"{error} A download waits for it, unless it has a recent run.")
    count = len(list_ensembles(feed.folder))
    return f"newest run {run.started:%Y-%m-%d %H:%M} UTC; runs kept: {count}"


def previous(run: Run, folder: Path) -> pd.DataFrame | None:
    """The last kept run from before this one's origin."""
    earlier = [file for origin, file in list_ensembles(folder).items() if origin < run.origin]
    if not earlier:
        return None
    with reading(earlier[-1]):
        return pd.read_csv(earlier[-1], index_col="date", parse_dates=["date"])


def by_member(reply: pd.DataFrame, variable: str, count: int) -> pd.DataFrame:
    """One variable as (day, member). The control has the bare name, and is member 0."""
    names = [variable, *(f"{variable}_member{number:02}" for number in range(1, count))]
    return reply.reindex(columns=names).set_axis(range(count), axis=1)


def _take_when_loaded(feed: Feed) -> dict[date, str]:
    deadline = schedule.now() + _LONGEST_WAIT
    run = vetting.newest_run(feed.client, feed.model)
    while not _file(feed, run).exists() or run.day < days_ago(vetting.OLDEST):
        try:
            return _take(feed, run)
        except vetting.LoadingError as error:
            has_a_stand_in = any(map(kept_runs.is_recent, list_ensembles(feed.folder)))
            if has_a_stand_in or error.until > deadline:
                raise
            log.info(f"{error.cause} Waiting until {error.until:%H:%M} UTC.")
            schedule.sleep(max((error.until - schedule.now()).total_seconds(), 0))
        run = vetting.newest_run(feed.client, feed.model, again=True)
    return {}


def _take(feed: Feed, run: Run) -> dict[date, str]:
    """Fetch a run and keep it. One that its successor may be overwriting is returned instead.

    An origin's first run stands, so that its forecast stays as it was.
    """
    vetting.check_times(run, feed.model)
    text = table_text(feed.fetch(run))
    if _file(feed, run).exists():
        return {}
    if vetting.is_overdue_for_renewal(run, feed.model):
        warn(
            f"Open-Meteo's next run of {feed.model} is due, and may have overwritten part of that "
            f"of {run.day:%Y-%m-%d}. This one is used for now, but not kept. Run again later."
        )
        return {run.origin: text}
    write_text(text, _file(feed, run))
    return {}


def _file(feed: Feed, run: Run) -> Path:
    return feed.folder / f"{run.origin}.csv"
