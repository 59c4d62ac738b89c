"""A market's table from ENTSO-E, in the PriceFM layout, up to the end of tomorrow."""

from collections.abc import Iterator
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.downloads import log
from qdesn.sources.downloads.asking.retries import (
    NoConnectionError,
    PassingError,
    in_pieces,
    patiently,
)
from qdesn.sources.downloads.entsoe.client import SERIES, BarredError, Client
from qdesn.sources.downloads.entsoe.currencies import in_one_currency
from qdesn.sources.downloads.entsoe.documents import QUARTERS_FROM
from qdesn.sources.downloads.entsoe.zones import zone_names
from qdesn.sources.downloads.keeping import schedule
from qdesn.sources.downloads.keeping.store import days_ago, locked_folder, read_json, write_json
from qdesn.sources.parsing.files import reading
from qdesn.sources.services import Entsoe
from qdesn.storage import PathLike, write_text

_CLOCK = "Europe/Brussels"  # whose midnights divide the days of delivery
_DAY = pd.Timedelta(days=1)
_RECENT_DAYS = 7  # whose gaps every run asks for
_LONGEST_WAIT = 30  # days before an older gap is asked for again
_PRICE_DAYS = 360  # in one request, which the client widens and the service limits to a year
_FAULTS = 5  # zones with no answer at all, after which the service is at fault
_SHORTEST_PIECE = 31  # days, to which a request that fails is cut down
_SERVICE = "ENTSO-E"


def download_prices(
    table: PathLike, source: dict[str, Any], store: PathLike, unit: str = "EUR/MWh"
) -> bool:
    """Bring each zone up to date and write them all to `table`. No zone stops another."""
    settings = Entsoe.model_validate(source)
    zones = zone_names(settings.zones)
    start, end = _period(settings)
    days = pd.date_range(start.normalize(), end, inclusive="left", unit="ns")
    columns: dict[str, pd.Series] = {}
    quarters = pd.date_range(start, end, freq="15min", inclusive="left")
    sent: dict[str, pd.Series] = {}  # whether each time has a price, in any currency
    fetcher = _Fetcher(Client(settings, store))
    for zone in zones:
        with locked_folder(store, f"entsoe_{zone}") as folder:
            records = [_Record(folder, series) for series in SERIES]
            fetcher.update(zone, records, days)
        values = pd.concat([record.values for record in records], axis=1, sort=True)
        prices = values.filter(like="price").reindex(quarters)
        sent[zone] = prices.notna().any(axis=1)
        found = _in_layout(values.assign(price=in_one_currency(zone, prices, unit)))
        columns |= {f"{zone}-{name}": values for name, values in found.items()}
    frame = pd.DataFrame(columns, quarters)
    frame = frame.dropna(axis=1, how="all")
    priced = [zone for zone in zones if f"{zone}-price" in frame]
    if fetcher.faults and not (priced and (fetcher.answered or settings.end)):
        raise PassingError(fetcher.faults[0])
    if not priced:
        raise QdesnError(
            f"ENTSO-E has no prices for {', '.join(zones)}. Check `zones` and `start`."
        )
    for fault in fetcher.faults:
        warn(fault)
    _warn_of_zones(frame, sent, settings)
    frame = frame.loc[frame.first_valid_index() : frame.last_valid_index()]
    write_text(_text(frame.resample("h").mean() if end <= QUARTERS_FROM else frame), table)
    awaited = end > days_ago(1) and frame.reindex([end - pd.Timedelta(hours=4)]).isna().any(
        axis=None
    )
    return bool(fetcher.faults or fetcher.unconfirmed or awaited or len(priced) < len(zones))


def check_prices(source: dict[str, Any], store: PathLike, unit: str = "EUR/MWh") -> str:
    """Ask for the last days' prices of each zone."""
    settings = Entsoe.model_validate(source)
    client = Client(settings, store)
    _, end = _period(settings)
    newest = {}
    for zone in zone_names(settings.zones):
        try:
            ask = partial(client.fetch, zone, "price", end - _RECENT_DAYS * _DAY, end)
            prices = in_one_currency(zone, patiently(_SERVICE, ask), unit).dropna()
        except (BarredError, NoConnectionError):
            raise
        except PassingError as error:
            warn(f"{zone}: {error}")
            continue
        if prices.empty:
            warn(f"ENTSO-E has no prices for {zone} in the last {_RECENT_DAYS} days.")
        else:
            newest[zone] = _delivery_day(prices.index[-1])
    if not newest:
        raise QdesnError("ENTSO-E gives no recent prices for any zone. Check `zones` and `url`.")
    return "token accepted; newest prices: " + ", ".join(f"{z} {day}" for z, day in newest.items())


def _delivery_day(time: pd.Timestamp) -> date:
    return time.tz_localize("UTC").tz_convert(_CLOCK).date()


def _period(settings: Entsoe) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The start of the first day of delivery and the end of the last, in UTC."""
    tomorrow = _delivery_day(pd.Timestamp(schedule.now().replace(tzinfo=None))) + _DAY
    if settings.start > tomorrow:
        raise QdesnError(f"ENTSO-E has no day after {tomorrow}. Set an earlier `start`.")
    edges = pd.DatetimeIndex([settings.start, min(settings.end or tomorrow, tomorrow) + _DAY])
    start, end = edges.tz_localize(_CLOCK).tz_convert("UTC").tz_localize(None).as_unit("ns")
    return start, end


def _text(table: pd.DataFrame) -> str:
    return table.to_csv(index_label="time_utc", lineterminator="\n", float_format="%.10g")


class _Record:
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
        return bool(self.values.loc[days_ago(_RECENT_DAYS) :].empty)

    def due(self, days: pd.DatetimeIndex, eager: bool) -> pd.DatetimeIndex:
        """Days that may be revised, and gaps: old ones ever more rarely, unless `eager`."""
        given = self.values.notna()
        if self.series == "price":
            given = given.any(axis=1).to_frame()  # one currency is enough
        counts = given.astype(int).resample("D").sum().reindex(days, fill_value=0) == 96
        recent = days >= days_ago(_RECENT_DAYS)
        today = days_ago(0)
        whole = counts.any(axis=1) & (counts.all(axis=1) | ~recent)

        def is_due(day: pd.Timestamp, is_whole: bool, is_recent: bool) -> bool:
            if (note := self._asked.get(f"{day:%Y-%m-%d}")) is None:
                return True
            when = pd.Timestamp(note[0])
            if is_whole:
                return self.series != "price" and when <= day
            wait = min(2 ** (note[1] - 1) - 1, _LONGEST_WAIT)
            return eager or is_recent or (today - when).days >= wait

        return days[list(map(is_due, days, whole, recent))]

    def save(self, days: pd.DatetimeIndex, arrived: pd.DataFrame) -> None:
        """Note the answer to a request for `days`. Times that it lacks keep their old values."""
        if not arrived.empty:
            self.values = arrived.combine_first(self.values).astype(float)
            for month in arrived.index.to_period("M").unique():
                rows = self.values.loc[str(month)]
                write_text(_text(rows), self._folder / f"{self.series}_{month}.csv")
        for day in days.strftime("%Y-%m-%d"):
            self._asked[day] = [str(schedule.today()), self._asked.get(day, ["", 0])[1] + 1]
        write_json({"asked": self._asked}, self._notes)


class _Fetcher:
    """Updates zone after zone, and stops asking once the service itself is at fault."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._failed = 0
        self._stopped = False
        self.faults: list[str] = []
        self.answered = False
        self.unconfirmed = False  # whether an old gap has been asked for only once

    def update(self, zone: str, records: list[_Record], days: pd.DatetimeIndex) -> None:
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
        self._failed += len(self.faults) > faults
        self._stopped |= self._failed >= _FAULTS and not self.answered

    def _update(self, zone: str, record: _Record, days: pd.DatetimeIndex) -> None:
        """The last days come first: if they bring a series back, its older gaps are due too."""
        was_absent = record.is_absent_lately()
        recent = days >= days_ago(_RECENT_DAYS)
        self._fetch(zone, record, record.due(days[recent], False))
        returned = was_absent and not record.is_absent_lately()
        self._fetch(zone, record, record.due(days[~recent], returned))
        self.unconfirmed |= len(record.due(days[~recent], False)) > 0

    def _fetch(self, zone: str, record: _Record, due: pd.DatetimeIndex) -> None:
        def fetch(days: pd.DatetimeIndex) -> None:
            record.save(days, self._client.fetch(zone, record.series, days[0], days[-1] + _DAY))
            self.answered = True

        spans = list(_spans(due, record.series))
        for number, days in enumerate(spans, start=1):
            if len(spans) > 2:
                log.info(f"ENTSO-E: {SERIES[record.series]} of {zone}, {number} of {len(spans)}")
            in_pieces(_SERVICE, days, fetch, shortest=_SHORTEST_PIECE)


def _spans(days: pd.DatetimeIndex, series: str) -> Iterator[pd.DatetimeIndex]:
    """Sorted days in groups for a request each, newest first. Forecasts come by the month."""
    while len(days):
        inside = days > days[-1] - _PRICE_DAYS * _DAY
        if series != "price":
            inside = days >= days[-1].replace(day=1)
        yield days[inside]
        days = days[~inside]


def _in_layout(values: pd.DataFrame) -> pd.DataFrame:
    """Wind is onshore plus offshore, either of which is 0 before it is first reported."""
    parts = values.filter(["onshore", "offshore"])
    wind = parts.where(parts.notna().cummax(), 0).sum(axis=1, skipna=False)
    return values.filter(["price", "load", "solar"]).assign(wind=wind[parts.notna().any(axis=1)])


def _warn_of_zones(frame: pd.DataFrame, sent: dict[str, pd.Series], settings: Entsoe) -> None:
    """`sent` tells for each zone which times have a price."""
    last = {
        zone: _delivery_day(times.index[times][-1]) for zone, times in sent.items() if times.any()
    }
    newest = max(last.values())
    for zone, times in sent.items():
        if zone not in last:
            warn(f"ENTSO-E has no prices for {zone}, so the other zones go on without them.")
            continue
        if last[zone] < newest:
            warn(f"ENTSO-E's prices for {zone} are late: they end on {last[zone]}.")
        has_a_later_price = times[::-1].cummax()[::-1]
        if len(gaps := times.index[~times & has_a_later_price]):
            warn(
                f"ENTSO-E's prices for {zone} lack {len(gaps) / 4:g} hours, the first on "
                f"{_delivery_day(gaps[0])}. Later runs ask for them again."
            )
        if absent := [name for name in ("load", "solar", "wind") if f"{zone}-{name}" not in frame]:
            log.info(f"ENTSO-E has no forecasts of {' or '.join(absent)} for {zone}")
    if settings.end is None and _delivery_day(frame.last_valid_index() - _DAY / 8) <= newest:
        warn(
            f"ENTSO-E has prices up to {newest}, and no forecasts for the day after. Those of "
            "load come by 10:00, Brussels time, so run between then and the auction at 12:00."
        )
