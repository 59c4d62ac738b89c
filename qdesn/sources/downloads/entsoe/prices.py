"""A market's table from ENTSO-E, in the PriceFM layout, up to the end of tomorrow."""

from datetime import date
from functools import partial
from typing import Any

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.downloads import log
from qdesn.sources.downloads.asking.retries import (
    NoConnectionError,
    PassingError,
    patiently,
)
from qdesn.sources.downloads.entsoe.client import SERIES, BarredError, Client
from qdesn.sources.downloads.entsoe.currencies import in_one_currency
from qdesn.sources.downloads.entsoe.documents import QUARTERS_FROM
from qdesn.sources.downloads.entsoe.records import RECENT_DAYS, SERVICE, Fetcher, Record, as_csv
from qdesn.sources.downloads.entsoe.zones import zone_names
from qdesn.sources.downloads.keeping import schedule
from qdesn.sources.downloads.keeping.days import days_ago
from qdesn.sources.downloads.keeping.store import locked_folder
from qdesn.sources.services import Entsoe
from qdesn.steps import DAY
from qdesn.storage import PathLike, write_text

_CLOCK = "Europe/Brussels"  # whose midnights divide the days of delivery
_LATE_IN_THE_DAY = pd.Timedelta(hours=4)  # before its end, when a published day has every value
_PAST_MIDNIGHT = pd.Timedelta(hours=3)  # by which a zone's own day may reach into the next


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
    fetcher = Fetcher(Client(settings, store))
    for zone in zones:
        with locked_folder(store, f"entsoe_{zone}") as folder:
            records = [Record(folder, series) for series in SERIES]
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
    write_text(as_csv(frame.resample("h").mean() if end <= QUARTERS_FROM else frame), table)
    last_evening = frame.reindex([end - _LATE_IN_THE_DAY])
    awaited = end > days_ago(1) and last_evening.isna().any(axis=None)
    return bool(fetcher.faults or fetcher.unconfirmed or awaited or len(priced) < len(zones))


def check_prices(source: dict[str, Any], store: PathLike, unit: str = "EUR/MWh") -> str:
    """Ask for the last days' prices of each zone."""
    settings = Entsoe.model_validate(source)
    client = Client(settings, store)
    _, end = _period(settings)
    newest = {}
    for zone in zone_names(settings.zones):
        try:
            ask = partial(client.fetch, zone, "price", end - RECENT_DAYS * DAY, end)
            prices = in_one_currency(zone, patiently(SERVICE, ask), unit).dropna()
        except (BarredError, NoConnectionError):
            raise
        except PassingError as error:
            warn(f"{zone}: {error}")
            continue
        if prices.empty:
            warn(f"ENTSO-E has no prices for {zone} in the last {RECENT_DAYS} days.")
        else:
            newest[zone] = _delivery_day(prices.index[-1])
    if not newest:
        raise QdesnError("ENTSO-E gives no recent prices for any zone. Check `zones` and `url`.")
    return "token accepted; newest prices: " + ", ".join(f"{z} {day}" for z, day in newest.items())


def _delivery_day(time: pd.Timestamp) -> date:
    return time.tz_localize("UTC").tz_convert(_CLOCK).date()


def _period(settings: Entsoe) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The start of the first day of delivery and the end of the last, in UTC."""
    tomorrow = _delivery_day(pd.Timestamp(schedule.now().replace(tzinfo=None))) + DAY
    if settings.start > tomorrow:
        raise QdesnError(f"ENTSO-E has no day after {tomorrow}. Set an earlier `start`.")
    edges = pd.DatetimeIndex([settings.start, min(settings.end or tomorrow, tomorrow) + DAY])
    start, end = edges.tz_localize(_CLOCK).tz_convert("UTC").tz_localize(None).as_unit("ns")
    return start, end


def _in_layout(values: pd.DataFrame) -> pd.DataFrame:
    """A zone's price, load, solar and wind.

    Wind is onshore plus offshore, either of which is 0 before it is first reported.
    """
    parts = values.filter(["onshore", "offshore"])
    wind = parts.where(parts.notna().cummax(), 0).sum(axis=1, skipna=False)
    return values.filter(["price", "load", "solar"]).assign(wind=wind[parts.notna().any(axis=1)])


def _warn_of_zones(frame: pd.DataFrame, sent: dict[str, pd.Series], settings: Entsoe) -> None:
    """Warn of absent, late and gappy prices. `sent` tells which times have one, by zone."""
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
        gaps = times.index[~times & has_a_later_price]
        if len(gaps):
            hours = "1 hour" if len(gaps) == 4 else f"{len(gaps) / 4:g} hours"
            warn(
                f"ENTSO-E's prices for {zone} lack {hours}, the first on "
                f"{_delivery_day(gaps[0])}. Later runs ask for them again."
            )
        if absent := [name for name in ("load", "solar", "wind") if f"{zone}-{name}" not in frame]:
            log.info(f"ENTSO-E has no forecasts of {' or '.join(absent)} for {zone}")
    if settings.end is None and _delivery_day(frame.last_valid_index() - _PAST_MIDNIGHT) <= newest:
        warn(
            f"ENTSO-E has prices up to {newest}, and no forecasts for the day after. Those of "
            "load come by 10:00, Brussels time, so run between then and the auction at 12:00."
        )
