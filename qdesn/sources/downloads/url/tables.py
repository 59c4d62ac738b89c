"""A table at an address, read as a file would be.

A river's values are added to those of earlier days, since many agencies serve only the last weeks.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.downloads.asking.retries import in_pieces, patiently
from qdesn.sources.downloads.keeping import schedule
from qdesn.sources.downloads.keeping.days import days_ago, days_of
from qdesn.sources.downloads.keeping.store import (
    NEWS_DAYS,
    locked_folder,
    read_json,
    table_text,
    write_json,
)
from qdesn.sources.downloads.url import replies
from qdesn.sources.parsing.files import reading
from qdesn.sources.river import READERS
from qdesn.sources.services import WebTable
from qdesn.sources.settings import GaugeSource, HistorySource, PriceSource, Source, WeatherSource
from qdesn.sources.tables import Table
from qdesn.steps import DAILY, HOUR, Step
from qdesn.storage import PathLike, atomic_path, write_text

RiverSource = GaugeSource | HistorySource | WeatherSource

_HEADERS = {"discharge": "discharge (m3/s)", "stage": "stage (m)"}
_REVISED = pd.Timedelta(days=366)  # agencies check their readings within about a year
_SOURCES: dict[str, type[RiverSource]] = {
    "gauge": GaugeSource,
    "history": HistorySource,
    "weather": WeatherSource,
}


def download_series(
    table: PathLike, source: dict[str, Any], kind: str, store: PathLike, hourly: bool = False
) -> bool:
    """Bring a river's gauge, history or weather up to date and write it to `table`.

    It has daily values, unless the river's steps are shorter and it wants them `hourly`. It then
    has the readings as they came.
    """
    step = Step(HOUR) if hourly else DAILY
    values, failed = _updated(_SOURCES[kind].model_validate(source), step, store, again_today=True)
    write_text(table_text(values), table)
    return failed


def check_series(source: dict[str, Any], kind: str, store: PathLike, hourly: bool = False) -> str:
    """Read the period's last year."""
    settings = _SOURCES[kind].model_validate(source)
    step = Step(HOUR) if hourly else DAILY
    with locked_folder(store, *_label(settings, step)) as folder:
        values = _fetch(settings, step, _days(settings.service)[-_REVISED.days :], folder)
    return f"{', '.join(values)}; newest {step.noun} {step.stamp(values.last_valid_index())}"


download_gauge = download_history = download_weather = download_series
check_gauge = check_history = check_weather = check_series


def kept_table(source: RiverSource, store: PathLike) -> pd.DataFrame:
    """A river's daily values, which are fetched unless that has been done today."""
    return _updated(source, DAILY, store, again_today=False)[0]


def download_prices(table: PathLike, source: dict[str, Any], store: PathLike) -> bool:
    """Put the whole period's reply at `table`. It grows during a day, so every run asks again."""
    settings = PriceSource.model_validate(source)
    with atomic_path(table) as partial:
        partial.write_bytes(_prices(settings, store))
    return schedule.refresh_day(settings.service.end) is not None


def check_prices(source: dict[str, Any], store: PathLike) -> str:
    """Open the whole period's reply."""
    return f"a table of {len(_prices(PriceSource.model_validate(source), store)):,} bytes"


def _prices(source: PriceSource, store: PathLike) -> bytes:
    days = days_of(source.service, days_ago(-1))
    content = patiently(source.service.place, lambda: replies.fetch(source.service, days))
    with locked_folder(store, *_label(source)) as folder, _saved(content, folder, source) as reply:
        Table(reply, source, delivery=True).numeric_columns()
    return content


def _label(source: Source, step: Step = DAILY) -> tuple[str, Any]:
    """The folder's label and identity. Values that were read with other options do not mix."""
    options = source.model_dump(mode="json", exclude_defaults=True, exclude={"url"})
    label = "url" if step.is_calendar_day else "url_readings"
    return label, [type(source).__name__, source.service.address, options]


def _days(table: WebTable) -> pd.DatetimeIndex:
    return days_of(table, days_ago(0))


def _updated(
    source: RiverSource, step: Step, store: PathLike, again_today: bool
) -> tuple[pd.DataFrame, bool]:
    """The period's values, and whether a fault kept the newest away."""
    table: WebTable = source.service
    days = _days(table)
    failed = False
    with locked_folder(store, *_label(source, step)) as folder:
        values = _kept(folder)
        asked = read_json(folder / "asked.json")
        due = _due(days, asked, table.end, again_today)
        if len(due):
            try:
                fresh = _fetch(source, step, due, folder)
                has_zone = fresh.index.tz is not None
                fresh = fresh.tz_localize(None)
                values = _merged(values, fresh[fresh.index < days_ago(-1)])
            except QdesnError as error:
                if not _covers(asked, days[0], min(days[-1], days_ago(NEWS_DAYS))):
                    raise
                warn(f"The table of {asked['on']} is used, since no newer one came. {error}")
                failed = True
            else:
                write_text(table_text(values), folder / "days.csv")
                span = {"first": str(days[0].date()), "last": str(days[-1].date())}
                asked = span | {"on": str(schedule.today()), "in_utc": has_zone}
                write_json(asked, folder / "asked.json")
    values = values[values.index.normalize() <= days[-1]]
    if table.start:
        values = values.loc[days[0] :]
    values = values.dropna(how="all")
    if values.empty:
        raise QdesnError(f"{table.place}: has no value between `start` and `end`. Check them.")
    if step.is_calendar_day:
        return values.asfreq("D"), failed
    return values.tz_localize("UTC" if asked["in_utc"] else None), failed


def _kept(folder: Path) -> pd.DataFrame:
    file = folder / "days.csv"
    if not file.exists():
        return pd.DataFrame(index=pd.DatetimeIndex([]))
    with reading(file):
        return pd.read_csv(file, index_col="date", parse_dates=["date"])


def _merged(kept: pd.DataFrame, fresh: pd.DataFrame) -> pd.DataFrame:
    """Fresh values replace kept ones, but for the first day: a window may start within that."""
    whole_days = fresh.iloc[1:] if len(fresh) > 1 else fresh
    return whole_days.combine_first(kept).combine_first(fresh)


def _covers(asked: dict[str, str], first: pd.Timestamp, last: pd.Timestamp) -> bool:
    """Whether the days from `first` to `last` have been asked for."""
    return (
        bool(asked)
        and pd.Timestamp(asked["first"]) <= first
        and last <= pd.Timestamp(asked["last"])
    )


def _due(
    days: pd.DatetimeIndex, asked: dict[str, str], end: date | None, again_today: bool
) -> pd.DatetimeIndex:
    """All the days at first; later, those that are new or may have been revised."""
    if not _covers(asked, days[0], days[0]):
        return days
    is_settled = schedule.refresh_day(end) is None
    is_fresh = asked["on"] == str(schedule.today()) and not again_today
    if _covers(asked, days[0], days[-1]) and (is_settled or is_fresh):
        return days[:0]
    return days[days > min(pd.Timestamp(asked["last"]), days[-1]) - _REVISED]


def _fetch(source: RiverSource, step: Step, days: pd.DatetimeIndex, folder: Path) -> pd.DataFrame:
    """The values that the address serves for these days, or more."""
    table: WebTable = source.service

    def ask(part: pd.DatetimeIndex) -> bytes | replies.EmptyReplyError:
        try:
            return replies.fetch(table, part)
        except replies.EmptyReplyError as error:
            return error

    if table.takes_a_period:
        answers = in_pieces(table.place, days, ask)
    else:
        answers = [patiently(table.place, lambda: ask(days))]
    # A piece from before the record began has no rows, or only the header of the others.
    contents = [each for each in answers if isinstance(each, bytes)]
    contents = [
        content
        for content in contents
        if not any(other != content and other.startswith(content) for other in contents)
    ]
    if not contents:
        raise QdesnError(answers[-1])
    pieces = [_read(source, step, content, folder) for content in contents]
    return pd.concat(pieces).groupby(level=0).last()


@contextmanager
def _saved(content: bytes, folder: Path, source: Source) -> Iterator[Path]:
    """The reply as a file. It stays there, so that a fault in reading it can be looked into."""
    with atomic_path(folder / "reply") as partial:
        partial.write_bytes(content)
    try:
        yield folder / "reply"
    except QdesnError as error:
        raise QdesnError(f"{source.service.place}, whose reply is kept as {error}") from None


def _read(source: RiverSource, step: Step, content: bytes, folder: Path) -> pd.DataFrame:
    with _saved(content, folder, source) as reply:
        as_a_file: Any = source.model_copy(update={"url": None, "file": reply})
        [kind] = (kind for kind, form in _SOURCES.items() if isinstance(source, form))
        readings = READERS[kind](reply, as_a_file, step)
        if step.is_calendar_day:
            values = readings.on(step).values
        else:
            values = readings.values.set_axis(step.on_clock(readings.values.index, readings.zone))
            values = values.tz_localize("UTC" if readings.has_zone else None)
    return values if kind == "weather" else values.rename(columns=_HEADERS)
