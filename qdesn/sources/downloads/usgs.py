"""Daily mean flow from the water-data service of the U.S. Geological Survey."""

import logging
from typing import Any

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.downloads import web
from qdesn.sources.downloads.store import DailyStore, days_ago, days_of, runs_of, shelf
from qdesn.sources.names import CUBIC_METRES, flow_unit
from qdesn.sources.services import Usgs
from qdesn.storage import PathLike

_FLOW = "discharge (m3/s)"
_COLUMNS = (_FLOW, "status", "qualifier")
_SENTINEL = -999_999
_SHORT_DAYS = 90  # the service has been seen to send only a record's last 35 days


def download_gauge(table: PathLike, source: dict[str, Any], store: PathLike) -> None:
    """Bring a site's record up to date and write it to `table`. Approved days are final."""
    site = Usgs.model_validate(source)
    days = days_of(site, days_ago(1))
    with shelf(store, f"usgs_{site.site}", site.series) as folder:
        record = DailyStore(folder, _COLUMNS)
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
            gap = status.isna() & ~run.isin(known) & (run < approved.max())
            record.save(run, arrived, ((status == "Approved") | gap).to_numpy())
        record.export(days, table)


def _fetch(site: Usgs, days: pd.DatetimeIndex) -> pd.DataFrame:
    """The rows that the service has for consecutive days."""
    # On import, the client warns that geopandas is absent; no geometry is asked for.
    logging.getLogger("dataretrieval.ogc.shaping").setLevel(logging.ERROR)
    import dataretrieval
    from dataretrieval import waterdata
    from dataretrieval.exceptions import DataRetrievalError, RateLimited
    from dataretrieval.interruptions import QuotaExhausted

    configuration = waterdata.WaterdataConfiguration(base_url=site.url, retries=web.TRIES - 1)
    try:
        with dataretrieval.configure(configuration):
            rows, _ = waterdata.get_daily(
                monitoring_location_id=f"USGS-{site.site}",
                parameter_code="00060",
                statistic_id="00003",
                time=f"{days[0]:%Y-%m-%d}/{days[-1]:%Y-%m-%d}",
                skip_geometry=True,
            )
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
    asked = f"from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}"
    known = arrived.index[arrived[_FLOW].notna()]
    if known.empty:
        raise QdesnError(
            f"USGS {site.site}: no daily mean flow {asked}. Check the site number, the period "
            "and `series`; some sites measure only the stage."
        )
    late = (known.min() - days[0]).days
    problem = f"USGS {site.site}: asked for flows {asked}, got none before {known.min():%Y-%m-%d}."
    if len(known) < _SHORT_DAYS < late:
        raise QdesnError(
            f"{problem} The service sometimes cuts a record short: run again later. If the gauge "
            "is that new, set `start` to that day."
        )
    if site.start and late > _SHORT_DAYS:
        warn(problem)
