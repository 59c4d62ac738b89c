"""The series of each zone that are kept on disk, and the requests that bring them up to date."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from qdesn.sources.downloads import log
from qdesn.sources.downloads.asking.retries import (
    NoConnectionError,
    PassingError,
    in_pieces,
)
from qdesn.sources.downloads.entsoe.client import SERIES, BarredError, Client
from qdesn.sources.downloads.entsoe.documents import QUARTER
from qdesn.sources.downloads.keeping import schedule
from qdesn.sources.downloads.keeping.days import days_ago
from qdesn.sources.downloads.keeping.store import read_json, write_json
from qdesn.sources.parsing.files import reading
from qdesn.steps import DAY
from qdesn.storage import write_text

RECENT_DAYS = 7  # whose gaps every run asks for
_LONGEST_WAIT = 30  # days before an older gap is asked for again
_PRICE_DAYS = 360  # in one request, which the client widens and the service limits to a year
_FAULTS = 5  # zones with no answer at all, after which the service is at fault
_SHORTEST_PIECE = 31  # days, to which a request that fails is cut down
SERVICE = "ENTSO-E"


def as_csv(table: pd.DataFrame) -> str:
    return table.to_csv(index_label="time_utc", lineterminator="\n", float_format="%.10g")


class Record:
    """One series of one zone: a file for each month, and when each UTC day was asked for."""

    def __init__(self, folder: Path, series: str) -> None:
        self.series = series
        self._folder = folder
        self._notes = folder / f"{series}.json"
        self._asked = read_json(self._notes).get("asked", {})  # day: [when last, how often]
        with reading(folder):
            months = [
                pd.read_csv(file, index_col="time_utc", parse_dates=["time_utc"])
                for file in sorted(folder.glob(f"{series}_*.csv"))
            ]
        self.values = pd.concat(months) if months else pd.DataFrame(index=pd.DatetimeIndex([]))

    def is_absent_lately(self) -> bool:
        """Whether the last days have no value."""
        return bool(self.values.loc[days_ago(RECENT_DAYS) :].empty)

    def due(self, days: pd.DatetimeIndex, eager: bool) -> pd.DatetimeIndex:
        """Days that may be revised, and gaps: old ones ever more rarely, unless `eager`."""
        given = self.values.notna()
        if self.series == "price":
            given = given.any(axis=1).to_frame()  # one currency is enough
        quarters = given.astype(int).resample("D").sum().reindex(days, fill_value=0)
        is_full = quarters == DAY / QUARTER  # as (day, column)
        recent = days >= days_ago(RECENT_DAYS)
        today = days_ago(0)
        whole = is_full.any(axis=1) & (is_full.all(axis=1) | ~recent)

        def is_due(day: pd.Timestamp, is_whole: bool, is_recent: bool) -> bool:
            if f"{day:%Y-%m-%d}" not in self._asked:
                return True
            last_asked, times_asked = self._asked[f"{day:%Y-%m-%d}"]
            when = pd.Timestamp(last_asked)
            if is_whole:
                return self.series != "price" and when <= day
            wait = min(2 ** (times_asked - 1) - 1, _LONGEST_WAIT)
            return eager or is_recent or (today - when).days >= wait

        return days[list(map(is_due, days, whole, recent))]

    def save(self, days: pd.DatetimeIndex, arrived: pd.DataFrame) -> None:
        """Note the answer to a request for `days`. Times that it lacks keep their old values."""
        if not arrived.empty:
            self.values = arrived.combine_first(self.values).astype(float)
            for month in arrived.index.to_period("M").unique():
                rows = self.values.loc[str(month)]
                write_text(as_csv(rows), self._folder / f"{self.series}_{month}.csv")
        for day in days.strftime("%Y-%m-%d"):
            self._asked[day] = [str(schedule.today()), self._asked.get(day, ["", 0])[1] + 1]
        write_json({"asked": self._asked}, self._notes)


class Fetcher:
    """Updates zone after zone, and stops asking once the service itself is at fault."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._failed = 0
        self._stopped = False
        self.faults: list[str] = []
        self.answered = False
        self.unconfirmed = False  # whether an old gap has been asked for only once

    def update(self, zone: str, records: list[Record], days: pd.DatetimeIndex) -> None:
        if self._stopped:
            return
        faults = len(self.faults)
        for record in records:
            try:
                self._update(zone, record, days)
            except (BarredError, NoConnectionError) as error:
                self._stopped = isinstance(error, BarredError)
                rest = ", nor are the zones after it" if self._stopped else ""
                self.faults.append(f"{zone} is not up to date{rest}. {error}")
                break
            except PassingError as error:
                self.faults.append(
                    f"The {SERIES[record.series]} of {zone} are not up to date: {error}"
                )
        if len(self.faults) > faults:
            self._failed += 1
        self._stopped |= self._failed >= _FAULTS and not self.answered

    def _update(self, zone: str, record: Record, days: pd.DatetimeIndex) -> None:
        """The last days come first: if they bring a series back, its older gaps are due too."""
        was_absent = record.is_absent_lately()
        recent = days >= days_ago(RECENT_DAYS)
        self._fetch(zone, record, record.due(days[recent], eager=False))
        returned = was_absent and not record.is_absent_lately()
        self._fetch(zone, record, record.due(days[~recent], eager=returned))
        self.unconfirmed |= len(record.due(days[~recent], eager=False)) > 0

    def _fetch(self, zone: str, record: Record, due: pd.DatetimeIndex) -> None:
        def fetch(days: pd.DatetimeIndex) -> None:
            record.save(days, self._client.fetch(zone, record.series, days[0], days[-1] + DAY))
            self.answered = True

        spans = list(_spans(due, record.series))
        for number, days in enumerate(spans, start=1):
            if len(spans) > 2:
                log.info(f"ENTSO-E: {SERIES[record.series]} of {zone}, {number} of {len(spans)}")
            in_pieces(SERVICE, days, fetch, shortest=_SHORTEST_PIECE)


def _spans(days: pd.DatetimeIndex, series: str) -> Iterator[pd.DatetimeIndex]:
    """Sorted days in groups for a request each, newest first. Forecasts come by the month."""
    while len(days):
        inside = days > days[-1] - _PRICE_DAYS * DAY
        if series != "price":
            inside = days >= days[-1].replace(day=1)
        yield days[inside]
        days = days[~inside]
