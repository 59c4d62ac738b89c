"""Flows and levels from the water-data service of the U.S. Geological Survey.

They are daily means, or hourly values that are made from its continuous readings.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import Any, NamedTuple

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.downloads.asking import web
from qdesn.sources.downloads.asking.retries import PassingError, in_pieces, patiently
from qdesn.sources.downloads.keeping.days import (
    days_ago,
    days_of,
    hours_of,
    stretches_of,
    this_hour,
)
from qdesn.sources.downloads.keeping.store import SeriesStore, locked_folder
from qdesn.sources.downloads.usgs_client import KEY, ask_usgs
from qdesn.sources.names import CUBIC_METRES, METRES, flow_unit, length_unit
from qdesn.sources.parsing.zones import DAY
from qdesn.sources.services import Usgs
from qdesn.steps import HOUR, Step
from qdesn.storage import PathLike
from qdesn.wording import counted, is_or_are

_FIRST_CONTINUOUS = date(2007, 10, 1)  # since when most sites' readings are on offer
_HOURS_A_REQUEST = 366 * 24  # at quarter-hours, one page. The service allows three years.
_FEWEST_HOURS_A_REQUEST = 31 * 24
_ON_THE_HOUR = pd.Timedelta(minutes=15)  # before it, within which a reading stands for the hour
_MOST_REQUESTS = 3  # for scattered hours; beyond that, one request spans them all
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


class GaugeSeries(NamedTuple):
    """Which of a site's series to fetch."""

    is_stage: bool = False
    hourly: bool = False
    instantaneous: bool = False  # whether an hour has the reading at its start, and not its mean

    @property
    def step(self) -> Step:
        """The step of the downloaded table."""
        return Step(HOUR if self.hourly else DAY)

    @property
    def noun(self) -> str:
        """What is measured."""
        return "stage" if self.is_stage else "flow"

    @property
    def columns(self) -> tuple[str, str, str]:
        """The table's columns, of which the first holds the values."""
        return "stage (m)" if self.is_stage else "discharge (m3/s)", "status", "qualifier"

    def times(self, site: Usgs) -> pd.DatetimeIndex:
        """The days or hours of the site's period, up to now."""
        if not self.hourly:
            return days_of(site, days_ago(1))
        hours = hours_of(days_of(site, days_ago(0), _FIRST_CONTINUOUS))
        return hours[hours <= this_hour() if self.instantaneous else hours < this_hour()]


def download_gauge(
    table: PathLike, source: dict[str, Any], store: PathLike, **series: bool
) -> bool:
    """Bring a site's record up to date and write it to `table`. Approved values are final.

    `series` are the fields of `GaugeSeries`.
    """
    site = Usgs.model_validate(source)
    with _updated(site, GaugeSeries(**series), store) as (record, days, unanswered):
        record.export(days, table)
    return unanswered


def gauge_flow(site: Usgs, store: PathLike) -> pd.Series:
    """A site's daily record in m³/s, brought up to date."""
    with _updated(site, GaugeSeries(), store) as (record, days, _):
        return record.values(days).iloc[:, 0].astype(float)


@contextmanager
def _updated(
    site: Usgs, wanted: GaugeSeries, store: PathLike
) -> Iterator[tuple[SeriesStore, pd.DatetimeIndex, bool]]:
    """A site's locked record, the times that are wanted, and whether a request went unanswered."""
    days = wanted.times(site)
    kinds = [name for name, is_so in wanted._asdict().items() if is_so]
    label = "_".join(["usgs", site.site, *kinds]).replace("is_", "")
    with locked_folder(store, label, site.series) as folder:
        record = SeriesStore(folder, wanted.columns, wanted.step.length)
        yield record, days, _update(site, wanted, days, record)


def check_gauge(source: dict[str, Any], store: PathLike, **series: bool) -> str:
    """Ask for the period's last weeks."""
    site = Usgs.model_validate(source)
    wanted = GaugeSeries(**series)
    days = wanted.times(site)[-_SHORT_DAYS * wanted.step.per_day :]
    values = _fetch(site, wanted, days).iloc[:, 0].dropna().sort_index()
    if values.empty:
        raise _no_values(site, wanted, days)
    late = (days[-1] - values.index[-1]).days
    if late > _LATE_DAYS:
        warn(f"USGS {site.site}: the last {late} days have no {wanted.noun}.")
    key = "a key is set" if web.key_in(KEY) else "no key needed"
    newest = f"newest {wanted.step.noun} {wanted.step.stamp(values.index[-1])}"
    return f"{key}; {newest}, {values.iloc[-1]:.4g} {'m' if wanted.is_stage else 'm³/s'}"


def describe(site: Usgs) -> Site:
    """Look up a site's name, position and area."""
    rows = patiently(site.url, lambda: ask_usgs(site, "get_monitoring_locations"))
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


def _update(site: Usgs, wanted: GaugeSeries, days: pd.DatetimeIndex, record: SeriesStore) -> bool:
    """Fetch the days that are due. Returns whether a fault or a reply left some in doubt."""
    unanswered = False
    stretches = stretches_of(record.due(days), record.step)
    if wanted.hourly and len(stretches) > _MOST_REQUESTS:
        stretches = [days[(days >= stretches[0][0]) & (days <= stretches[-1][-1])]]
    for asked in stretches:
        try:
            arrived = _fetch(site, wanted, asked)
        except PassingError as error:
            if not record.lacks_only_news(days):
                raise
            warn(
                f"The {wanted.noun} of USGS {site.site} is not refreshed from "
                f"{wanted.step.stamp(asked[0])} on. {error}"
            )
            return True
        unanswered |= _save_reply(site, wanted, days, record, asked, arrived)
    return unanswered


def _save_reply(
    site: Usgs,
    wanted: GaugeSeries,
    days: pd.DatetimeIndex,
    record: SeriesStore,
    asked: pd.DatetimeIndex,
    arrived: pd.DataFrame,
) -> bool:
    """Save what `arrived` for the `asked` part of `days`. Returns whether some are in doubt."""
    known = record.values(days).iloc[:, 0].dropna().index
    if known.empty:
        _check_coverage(site, wanted, asked, arrived)
    lost = known.intersection(asked).difference(arrived.index)
    if len(lost):
        count = f"{counted(len(lost), wanted.step.noun)} {is_or_are(len(lost))}"
        warn(f"USGS {site.site}: {count} no longer sent; the old values stay.")

    status = arrived["status"].reindex(asked)
    # A day with no row is a true gap once a later day is approved.
    approved = pd.concat([record.values(days), arrived]).query("status == 'Approved'").index
    is_gap = status.isna().to_numpy() & ~asked.isin(known) & (asked < approved.max())
    is_final = (status == "Approved").to_numpy() | is_gap
    is_new_gap = is_gap & ~record.asked_before(asked)

    short = _SHORT_DAYS * wanted.step.per_day
    is_cut_short = arrived.empty or len(arrived) < short < is_new_gap.sum()
    in_doubt = bool(len(known) and is_cut_short and is_new_gap.any())
    if in_doubt:  # such a reply proves no gap, so its days stay unasked
        warn(
            f"USGS {site.site}: no {wanted.noun}s came {_span(asked[is_new_gap])}, so the next "
            "run asks again. If the record starts later, set `start` to its first day."
        )
        asked = asked[~is_new_gap]
        is_final = is_final[~is_new_gap]
    elif len(known) and not is_cut_short:
        before_the_record = asked[is_new_gap & (asked < arrived.index.min())]
        if len(before_the_record) > short:
            warn(f"USGS {site.site} has no {wanted.noun}s {_span(before_the_record)}.")
    if len(asked):
        record.save(asked, arrived, is_final)
    return in_doubt


def _span(days: pd.DatetimeIndex) -> str:
    return f"from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}"


def _no_values(site: Usgs, wanted: GaugeSeries, days: pd.DatetimeIndex) -> QdesnError:
    kind = "continuous" if wanted.hourly else "daily mean"
    hint = "some sites measure only the stage, for `quantity: stage`"
    if wanted.is_stage:
        hint = "many sites give the stage only for a `step` under a day"
    return QdesnError(
        f"USGS {site.site}: no {kind} {wanted.noun} {_span(days)}. Check the site number, the "
        f"period and `series`; {hint}."
    )


def _fetch(site: Usgs, wanted: GaugeSeries, days: pd.DatetimeIndex) -> pd.DataFrame:
    """The rows that the service has for consecutive days or hours."""
    code = "00065" if wanted.is_stage else "00060"

    def ask_for_days(part: pd.DatetimeIndex) -> pd.DataFrame:
        period = f"{part[0]:%Y-%m-%d}/{part[-1]:%Y-%m-%d}"
        query = {"statistic_id": "00003", "time": period, "skip_geometry": True}
        return ask_usgs(site, "get_daily", parameter_code=code, **query)

    def ask_for_hours(part: pd.DatetimeIndex) -> pd.DataFrame:
        ends = part[0] - _ON_THE_HOUR, part[-1] + HOUR
        period = "/".join(f"{end:%Y-%m-%dT%H:%M:%SZ}" for end in ends)
        return ask_usgs(site, "get_continuous", parameter_code=code, time=period)

    if wanted.hourly:
        pieces = math.ceil(len(days) / _HOURS_A_REQUEST)
        replies = in_pieces(site.url, days, ask_for_hours, pieces, _FEWEST_HOURS_A_REQUEST)
    else:
        replies = in_pieces(site.url, days, ask_for_days)
    parts = [part for part in replies if len(part)]
    rows = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    if len(rows) and site.series:
        rows = rows[rows["time_series_id"] == site.series]
    if rows.empty:
        return pd.DataFrame(columns=wanted.columns, index=pd.DatetimeIndex([]))
    table = _in_metric_units(site, wanted, rows)
    return _by_hour(table, wanted).loc[days[0] : days[-1]] if wanted.hourly else table


def _in_metric_units(site: Usgs, wanted: GaugeSeries, rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.drop_duplicates(["time", "value"])
    if rows["time"].duplicated().any():
        raise QdesnError(
            f"USGS {site.site} has several {wanted.noun}s for the same {wanted.step.noun}s, in the "
            f"series {sorted(set(rows['time_series_id']))}. Choose one with `series`."
        )
    known_unit = length_unit if wanted.is_stage else flow_unit
    units = {unit: known_unit(str(unit)) for unit in rows["unit_of_measure"].unique()}
    if None in units.values():
        raise QdesnError(
            f"USGS {site.site}: unknown unit among {list(units)}. Convert the record yourself, "
            "and give it as `file`."
        )
    values = pd.to_numeric(rows["value"], errors="coerce")
    factors = rows["unit_of_measure"].map(units).map(CUBIC_METRES | METRES)
    table = {
        wanted.columns[0]: values.mask(values <= _SENTINEL) * factors,
        "status": rows["approval_status"].map(_words),
        "qualifier": rows["qualifier"].map(_words),
    }
    times = pd.DatetimeIndex(pd.to_datetime(rows["time"], utc=True)).tz_convert(None)
    return pd.DataFrame(table).set_axis(times.as_unit("ns"))


def _by_hour(readings: pd.DataFrame, wanted: GaugeSeries) -> pd.DataFrame:
    """The readings by hour. An hour is approved only if all its readings are."""
    readings = readings.sort_index()
    hours = readings.index.floor(HOUR)
    if wanted.instantaneous:
        hours = readings.index.ceil(HOUR)
        is_near = hours - readings.index <= _ON_THE_HOUR
        readings = readings[is_near]
        hours = hours[is_near]
    by_hour = readings.groupby(hours)
    table = by_hour.last()
    if not wanted.instantaneous:
        table[wanted.columns[0]] = by_hour[wanted.columns[0]].mean()
    is_approved = (readings["status"] == "Approved").groupby(hours).all()
    table["status"] = is_approved.map({True: "Approved", False: "Provisional"})
    return table


def _words(cell: object) -> str:
    """A status or a list of qualifiers as plain words, which no spreadsheet takes for a formula."""
    text = " ".join(map(str, cell)) if isinstance(cell, list) else cell
    return "".join(c for c in text if c.isalnum() or c in " _") if isinstance(text, str) else ""


def _check_coverage(
    site: Usgs, wanted: GaugeSeries, days: pd.DatetimeIndex, arrived: pd.DataFrame
) -> None:
    """Refuse a first reply that is empty or cut short, before its gaps are taken as final."""
    known = arrived.iloc[:, 0].dropna().index
    if known.empty:
        raise _no_values(site, wanted, days)
    late = (known.min() - days[0]).days
    problem = (
        f"USGS {site.site}: asked for {wanted.noun}s {_span(days)}, got none before "
        f"{known.min():%Y-%m-%d}."
    )
    if len(known) / wanted.step.per_day < _SHORT_DAYS < late:
        raise QdesnError(
            f"{problem} The service sometimes cuts a record short: run again later. If the gauge "
            "is that new, set `start` to that day."
        )
    if site.start and late > _SHORT_DAYS:
        warn(problem)
