"""Daily mean flow from the water-data service of the U.S. Geological Survey."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.downloads import web
from qdesn.sources.downloads.retries import PassingError, in_pieces, patiently
from qdesn.sources.downloads.store import DailyStore, days_ago, days_of, locked_folder, runs_of
from qdesn.sources.names import CUBIC_METRES, flow_unit
from qdesn.sources.services import Usgs
from qdesn.storage import PathLike

KEY = "API_USGS_PAT"

_FLOW = "discharge (m3/s)"
_COLUMNS = (_FLOW, "status", "qualifier")
_SENTINEL = -999_999
_SHORT_DAYS = 90  # the service has been seen to send only a record's last 35 days
_LATE_DAYS = 3
_SQUARE_MILE = 2.589988  # km²
_NO_CONNECTION = {"ConnectError", "ConnectTimeout", "ProxyError"}  # among the causes of a fault
_GAVE_UP = re.compile(r"cancel|long.running|timed? ?out", re.IGNORECASE)  # in the reason for a 400


class Site(NamedTuple):
    """What USGS says of a gauge."""

    name: str
    latitude: float | None
    longitude: float | None
    drainage_area: float | None  # km²


def download_gauge(table: PathLike, source: dict[str, Any], store: PathLike) -> bool:
    """Bring a site's record up to date and write it to `table`. Approved days are final."""
    with _updated(Usgs.model_validate(source), store) as (record, days, unanswered):
        record.export(days, table)
    return unanswered


def gauge_flow(site: Usgs, store: PathLike) -> pd.Series:
    """A site's record in m³/s, brought up to date."""
    with _updated(site, store) as (record, days, _):
        return record.values(days)[_FLOW].astype(float)


@contextmanager
def _updated(site: Usgs, store: PathLike) -> Iterator[tuple[DailyStore, pd.DatetimeIndex, bool]]:
    """A site's locked record, the days that are wanted, and whether a request went unanswered."""
    days = days_of(site, days_ago(1))
    with locked_folder(store, f"usgs_{site.site}", site.series) as folder:
        record = DailyStore(folder, _COLUMNS)
        yield record, days, _update(site, days, record)


def check_gauge(source: dict[str, Any], store: PathLike) -> str:
    """Ask for the period's last weeks."""
    site = Usgs.model_validate(source)
    days = days_of(site, days_ago(1))[-_SHORT_DAYS:]
    rows = _fetch(site, days).dropna(subset=_FLOW).sort_index()
    if rows.empty:
        raise _no_flow(site, days)
    if (late := (days[-1] - rows.index[-1]).days) > _LATE_DAYS:
        warn(f"USGS {site.site}: the last {late} days have no flow.")
    key = "a key is set" if web.key_in(KEY) else "no key needed"
    return f"{key}; newest day {rows.index[-1]:%Y-%m-%d}, {rows[_FLOW].iloc[-1]:.4g} m³/s"


def describe(site: Usgs) -> Site:
    """Look up a site's name, position and area."""
    rows = patiently(site.url, lambda: _ask(site, "get_monitoring_locations"))
    if rows.empty:
        raise QdesnError(f"USGS has no site {site.site}. Check the number, and its leading zeros.")
    row = rows.iloc[0]
    point = row.get("geometry")
    point = (point.x, point.y) if hasattr(point, "x") else point  # a Point, with geopandas
    placed = isinstance(point, list | tuple) and len(point) >= 2
    areas = pd.to_numeric(
        row.reindex(["contributing_drainage_area", "drainage_area"]), errors="coerce"
    ).loc[lambda square_miles: square_miles > 0]
    name = row.get("monitoring_location_name")
    return Site(
        web.without_key(name) if isinstance(name, str) else "",
        float(point[1]) if placed else None,
        float(point[0]) if placed else None,
        round(float(areas.iloc[0]) * _SQUARE_MILE, 1) if len(areas) else None,
    )


def _update(site: Usgs, days: pd.DatetimeIndex, record: DailyStore) -> bool:
    """Fetch the days that are due. Returns whether a fault or a reply left some in doubt."""
    unanswered = False
    for run in runs_of(record.due(days)):
        try:
            arrived = _fetch(site, run)
        except PassingError as error:
            if not record.lacks_only_news(days):
                raise
            warn(
                f"The flow of USGS {site.site} is not refreshed from {run[0]:%Y-%m-%d} on. {error}"
            )
            return True
        known = record.values(days)[_FLOW].dropna().index
        if known.empty:
            _check_coverage(site, run, arrived)
        elif len(lost := known.intersection(run).difference(arrived.index)):
            warn(f"USGS {site.site}: {len(lost)} days are no longer sent; the old values stay.")
        status = arrived["status"].reindex(run)
        # A day with no row is a true gap once a later day is approved.
        approved = pd.concat([record.values(days), arrived]).query("status == 'Approved'").index
        gap = status.isna().to_numpy() & ~run.isin(known) & (run < approved.max())
        final = (status == "Approved").to_numpy() | gap
        # An empty or short reply proves no gap: its days stay unasked.
        doubted = gap & ~record.asked_before(run)
        if len(known) and (arrived.empty or len(arrived) < _SHORT_DAYS < doubted.sum()):
            if doubted.any():
                unanswered = True
                warn(
                    f"USGS {site.site}: no flows came {_span(run[doubted])}, so the next run asks "
                    "again. If the record starts later, set `start` to its first day."
                )
            run, final = run[~doubted], final[~doubted]
        elif (
            len(known) and (before := run[doubted & (run < arrived.index.min())]).size > _SHORT_DAYS
        ):
            warn(f"USGS {site.site} has no flows {_span(before)}.")
        if len(run):
            record.save(run, arrived, final)
    return unanswered


def _span(days: pd.DatetimeIndex) -> str:
    return f"from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}"


def _no_flow(site: Usgs, days: pd.DatetimeIndex) -> QdesnError:
    return QdesnError(
        f"USGS {site.site}: no daily mean flow {_span(days)}. Check the site number, the period "
        "and `series`; some sites measure only the stage."
    )


def _ask(site: Usgs, function: str, **query: Any) -> pd.DataFrame:
    """The rows that one try of a function of the client gives, or its fault put plainly."""
    # On import, the client warns that geopandas is absent. Its faults are reported here.
    for noisy in ("ogc.shaping", "transport.pagination"):
        logging.getLogger(f"dataretrieval.{noisy}").setLevel(logging.ERROR)
    import dataretrieval
    from dataretrieval import waterdata
    from dataretrieval.exceptions import DataRetrievalError

    configuration = waterdata.WaterdataConfiguration(base_url=site.url, retries=0)
    try:
        with dataretrieval.configure(configuration):
            ask = getattr(waterdata, function)
            return ask(monitoring_location_id=f"USGS-{site.site}", **query)[0]
    except (DataRetrievalError, ValueError) as error:
        raise _fault(site.url, error) from None


def _fault(url: str, error: BaseException) -> QdesnError:
    """The client wraps a fault in advice for programmers. The service's reason lies beneath."""
    from dataretrieval.exceptions import ConfigurationError, HTTPError

    causes = [error]
    while cause := causes[-1].__cause__:
        causes.append(cause)
    key = web.key_in(KEY)
    if isinstance(error, ConfigurationError):
        return QdesnError(f"USGS's client cannot start ({web.without_key(error, key)}). Mend that.")
    if kinds := _NO_CONNECTION.intersection(type(cause).__name__ for cause in causes):
        return web.unreachable(url, min(kinds))
    refusal = next((cause for cause in reversed(causes) if isinstance(cause, HTTPError)), None)
    if refusal is None or refusal.status_code is None:
        return web.unwell(url, f"the reply broke off or is no table: {type(causes[-1]).__name__}")
    status = refusal.status_code
    reason = web.without_key(str(refusal).partition(" (URL: ")[0], key).rstrip(".")
    wait = getattr(refusal, "retry_after", None) or 0
    get_a_key = f"put a free USGS key in the variable {KEY}"
    if status == 429:
        remedy = "Its quota is renewed hourly: run again in an hour"
        return web.busy(url, 429, f"{remedy}." if key else f"{remedy}, or {get_a_key}.", wait)
    if status >= 500 or status in web.TRANSIENT or (status == 400 and _GAVE_UP.search(reason)):
        return web.unwell(url, reason, wait)
    if status in (401, 403) and key:
        return QdesnError(f"{url}: access is refused ({reason}). Correct or unset {KEY}.")
    if status in (401, 403):
        return PassingError(
            f"{url}: access without a key is refused ({reason}). Run again later or from another "
            f"network, or {get_a_key}."
        )
    return QdesnError(f"{url}: the request is refused ({reason}). Check `site` and `url`.")


def _fetch(site: Usgs, days: pd.DatetimeIndex) -> pd.DataFrame:
    """The rows that the service has for consecutive days."""

    def ask(part: pd.DatetimeIndex) -> pd.DataFrame:
        return _ask(
            site,
            "get_daily",
            parameter_code="00060",
            statistic_id="00003",
            time=f"{part[0]:%Y-%m-%d}/{part[-1]:%Y-%m-%d}",
            skip_geometry=True,
        )

    parts = [part for part in in_pieces(site.url, days, ask) if len(part)]
    rows = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    if len(rows) and site.series:
        rows = rows[rows["time_series_id"] == site.series]
    if rows.empty:
        return pd.DataFrame(columns=_COLUMNS, index=pd.DatetimeIndex([]))
    return _in_cubic_metres(site, rows)


def _in_cubic_metres(site: Usgs, rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.drop_duplicates(["time", "value"])
    if rows["time"].duplicated().any():
        raise QdesnError(
            f"USGS {site.site} has several flows for the same days, in the series "
            f"{sorted(set(rows['time_series_id']))}. Choose one with `series`."
        )
    units = {unit: flow_unit(str(unit)) for unit in rows["unit_of_measure"].unique()}
    if None in units.values():
        raise QdesnError(
            f"USGS {site.site}: unknown unit among {list(units)}. Convert the record yourself, "
            "and give it as `file`."
        )
    flow = pd.to_numeric(rows["value"], errors="coerce")
    table = {
        _FLOW: flow.mask(flow <= _SENTINEL) * rows["unit_of_measure"].map(units).map(CUBIC_METRES),
        "status": rows["approval_status"].map(_words),
        "qualifier": rows["qualifier"].map(_words),
    }
    return pd.DataFrame(table).set_axis(pd.DatetimeIndex(rows["time"]).as_unit("ns"))


def _words(cell: object) -> str:
    """A status or a list of qualifiers as plain words, which no spreadsheet takes for a formula."""
    text = " ".join(map(str, cell)) if isinstance(cell, list) else cell
    return "".join(c for c in text if c.isalnum() or c in " _") if isinstance(text, str) else ""


def _check_coverage(site: Usgs, days: pd.DatetimeIndex, arrived: pd.DataFrame) -> None:
    """Refuse a first reply that is empty or cut short, before its gaps are taken as final."""
    known = arrived.index[arrived[_FLOW].notna()]
    if known.empty:
        raise _no_flow(site, days)
    late = (known.min() - days[0]).days
    problem = (
        f"USGS {site.site}: asked for flows {_span(days)}, got none before {known.min():%Y-%m-%d}."
    )
    if len(known) < _SHORT_DAYS < late:
        raise QdesnError(
            f"{problem} The service sometimes cuts a record short: run again later. If the gauge "
            "is that new, set `start` to that day."
        )
    if site.start and late > _SHORT_DAYS:
        warn(problem)
