"""Daily mean flow from the water-data service of the U.S. Geological Survey."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.downloads import web
from qdesn.sources.downloads.store import DailyStore, days_ago, days_of, locked_folder, runs_of
from qdesn.sources.names import CUBIC_METRES, flow_unit
from qdesn.sources.services import Usgs
from qdesn.storage import PathLike

_FLOW = "discharge (m3/s)"
_COLUMNS = (_FLOW, "status", "qualifier")
_SENTINEL = -999_999
_SHORT_DAYS = 90  # the service has been seen to send only a record's last 35 days
_LATE_DAYS = 3
_SQUARE_MILE = 2.589988  # km²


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
    key = "a key is set" if web.key_in("API_USGS_PAT") else "no key needed"
    return f"{key}; newest day {rows.index[-1]:%Y-%m-%d}, {rows[_FLOW].iloc[-1]:.4g} m³/s"


def describe(site: Usgs) -> Site:
    """Look up a site's name, position and area."""
    with _service(site) as waterdata:
        rows, _ = waterdata.get_monitoring_locations(monitoring_location_id=f"USGS-{site.site}")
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
        web.without_key(name, None) if isinstance(name, str) else "",
        float(point[1]) if placed else None,
        float(point[0]) if placed else None,
        round(float(areas.iloc[0]) * _SQUARE_MILE, 1) if len(areas) else None,
    )


def _update(site: Usgs, days: pd.DatetimeIndex, record: DailyStore) -> bool:
    """Fetch the days that are due. Returns whether a reply left some in doubt."""
    unanswered = False
    for run in runs_of(record.due(days)):
        arrived = _fetch(site, run)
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


@contextmanager
def _service(site: Usgs) -> Iterator[Any]:
    """The client's functions, with their faults put plainly."""
    # On import, the client warns that geopandas is absent.
    logging.getLogger("dataretrieval.ogc.shaping").setLevel(logging.ERROR)
    import dataretrieval
    from dataretrieval import waterdata
    from dataretrieval.exceptions import DataRetrievalError, RateLimited
    from dataretrieval.interruptions import QuotaExhausted

    configuration = waterdata.WaterdataConfiguration(base_url=site.url, retries=web.TRIES - 1)
    try:
        with dataretrieval.configure(configuration):
            yield waterdata
    except (QuotaExhausted, RateLimited):
        remedy = "Wait an hour, or put a free USGS API key in the variable API_USGS_PAT."
        raise web.spent_quota(site.url, remedy) from None
    except (DataRetrievalError, ValueError) as error:
        # The client's own text can quote the reply, and a reply can quote the key.
        status = getattr(error, "status_code", None)
        if status in (401, 403):
            raise QdesnError(
                f"{site.url}: access is refused. Correct or unset the key in API_USGS_PAT."
            ) from None
        raise web.unreachable(site.url, status or type(error).__name__) from None


def _fetch(site: Usgs, days: pd.DatetimeIndex) -> pd.DataFrame:
    """The rows that the service has for consecutive days."""
    with _service(site) as waterdata:
        rows, _ = waterdata.get_daily(
            monitoring_location_id=f"USGS-{site.site}",
            parameter_code="00060",
            statistic_id="00003",
            time=f"{days[0]:%Y-%m-%d}/{days[-1]:%Y-%m-%d}",
            skip_geometry=True,
        )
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
