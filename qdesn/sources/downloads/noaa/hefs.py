"""NOAA's Hydrologic Ensemble Forecast Service (HEFS), as a folder with a table for each origin.

The service offers its last ten runs. Each is kept as it came, by UTC time, so the archive grows.
"""

from datetime import UTC, date, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.downloads import log
from qdesn.sources.downloads.asking import web
from qdesn.sources.downloads.asking.retries import PassingError, patiently
from qdesn.sources.downloads.keeping import kept_runs
from qdesn.sources.downloads.keeping.store import (
    locked_folder,
    publish,
    read_json,
    table_text,
    write_json,
)
from qdesn.sources.names import CUBIC_METRES, flow_unit
from qdesn.sources.parsing.files import reading
from qdesn.sources.services import Hefs
from qdesn.storage import PathLike, write_text
from qdesn.wording import counted, is_or_are

_ROUTE = "/hefs/v1"
_FLOW = "QINE"
_NOON = 12  # a run that starts after this local hour counts from the next day
_DEGREES_AN_HOUR = 15
_HALF_HOUR = pd.Timedelta(minutes=30)

Tables = dict[date, dict[str, str]]  # for each day, the names and the texts of its files


class NoRunsError(PassingError):
    """The service has no run of flow for a site."""


class Offer(NamedTuple):
    """The runs of flow that the service has for a site, by their UTC starts, oldest first."""

    starts: list[pd.Timestamp]
    longitude: float | None


def download_forecasts(
    listing: PathLike, source: dict[str, Any], origins: Any, store: PathLike, hourly: bool = False
) -> bool:
    """Keep the runs that are on offer, and put every kept one of the period beside `listing`.

    They are daily means, unless the river's steps are shorter and it wants them `hourly`.
    """
    settings = Hefs.model_validate(source)
    with locked_folder(store, f"hefs_{settings.location}") as folder:
        fault = _renew(settings, folder)
        runs = _runs_as_they_came(folder) if hourly else _daily_runs(settings, folder)
    runs = kept_runs.within(runs, settings, "HEFS", fault)
    if not (hourly and isinstance(origins, list)):  # the plan holds such times against the runs
        kept_runs.check_origins(runs, origins, settings, "HEFS", fault)
    publish((table for tables in runs.values() for table in tables.items()), Path(listing))
    awaited = kept_runs.awaits_a_run(settings, max(runs))
    if awaited:
        log.info(f"HEFS: today's run is not here yet; the latest origin is {max(runs)}")
    return awaited or bool(fault)


def check_forecasts(
    source: dict[str, Any], origins: Any, store: PathLike, hourly: bool = False
) -> str:
    """Ask for the newest run."""
    settings = Hefs.model_validate(source)
    starts = offer(settings).starts
    members = _fetch(settings, starts[-1]).shape[1]
    return (
        f"no key needed; newest run {starts[-1]:%Y-%m-%d %H:%M} UTC, with {members} members; "
        f"runs on offer: {len(starts)}"
    )


def offer(settings: Hefs) -> Offer:
    """Look up a site's runs. Having none is an error."""
    headers = _ask(settings, "headers")
    try:
        of_flow = [header for header in headers if header["parameter_id"] == _FLOW]
        starts = {pd.to_datetime(header["forecast_datetime"], utc=True) for header in of_flow}
        longitude = of_flow[0].get("lon") if of_flow else None
        found = Offer(sorted(starts), None if longitude is None else float(longitude))
    except (KeyError, TypeError, ValueError) as error:
        raise web.unknown_form(settings.url, web.without_key(repr(error))) from None
    if not starts:
        remedy = "It forecasts only the stage there." if headers else "Check the code."
        raise NoRunsError(
            f"HEFS offers no run of flow for {settings.location}. {remedy} Sites that have "
            "one are shown at water.noaa.gov."
        )
    return found


def _ask(settings: Hefs, route: str, **query: str) -> list[Any]:
    root = settings.url.rstrip("/").removesuffix(_ROUTE)
    service = web.Service(root)

    def ask() -> Any:
        reply = service.get(f"{root}{_ROUTE}/{route}/", query | {"location_id": settings.location})
        if not reply.ok:
            raise PassingError(
                f"{root}: HEFS refuses the request ({service.status(reply)}). Check `location` "
                "and `url`. The service is experimental, and may have moved."
            )
        return service.json(reply)

    content = patiently(root, ask)
    if not isinstance(content, list):
        raise web.unknown_form(root, f"its {route} are no list")
    return content


def _renew(settings: Hefs, folder: Path) -> PassingError | None:
    """Fetch the runs that are not kept whole, newest first. Returns what stood in the way."""
    if settings.end and not kept_runs.is_recent(settings.end) and any(folder.glob("*.csv")):
        return None
    try:
        found = offer(settings)
    except PassingError as error:
        return error
    write_json({"longitude": found.longitude}, folder / "site.json")
    files = {start: folder / f"{start:%Y-%m-%dT%H%M}.csv" for start in reversed(found.starts)}
    sizes = {start: _read(file).size for start, file in files.items() if file.exists()}
    fault = None
    for start, file in files.items():
        # A run that is smaller than the others may have been fetched while it was being loaded.
        if start in sizes and sizes[start] == max(sizes.values()):
            continue
        try:
            run = _fetch(settings, start)
        except PassingError as error:
            fault = fault or error
            continue
        if run.size > sizes.get(start, 0):
            write_text(run.to_csv(index_label="time", float_format="%.7g"), file)
    return fault


def _fetch(settings: Hefs, start: pd.Timestamp) -> pd.DataFrame:
    """A run's instantaneous flows (UTC time, member) in m³/s. Members with gaps are left out."""
    issue = f"{start:%Y-%m-%dT%H:%M:%SZ}"
    groups = _ask(settings, "ensembles", parameter_id=_FLOW, forecast_datetime=issue)
    try:
        members = [_member(member, start) for group in groups for member in group]
        if len(dict(members)) < len(members):
            raise ValueError("several ensembles for one run")
        flows = pd.DataFrame(dict(members)).sort_index(axis=1).dropna(how="all")
    except (KeyError, TypeError, ValueError) as error:
        raise web.unknown_form(settings.url, web.without_key(repr(error))) from None
    whole = flows.dropna(axis=1).sort_index()
    name = f"HEFS's run of {start:%Y-%m-%d %H:%M} UTC for {settings.location}"
    if whole.empty or whole.index[0] != start or whole.index.diff().max() > pd.Timedelta(days=1):
        raise PassingError(f"{name} has no member without gaps. Run again later.")
    if left_out := flows.shape[1] - whole.shape[1]:
        verb = is_or_are(left_out)
        warn(f"{name} has {counted(left_out, 'member')} with gaps, which {verb} left out.")
    return whole.rename(columns="member_{}".format)


def _member(member: dict[str, Any], start: pd.Timestamp) -> tuple[int, pd.Series]:
    """A member's number, and its flows from the run's start on."""
    unit = flow_unit(member["units"])
    if unit is None or pd.to_datetime(member["forecast_datetime"], utc=True) != start:
        raise ValueError(f"a run of {member['forecast_datetime']} in {member['units']}")
    events = pd.DataFrame(member["events"], columns=["valid_datetime", "value"])
    times = pd.to_datetime(events["valid_datetime"], utc=True, format="ISO8601")
    flows = pd.Series(events["value"].to_numpy(float), times)
    is_a_flow = np.isfinite(flows) & (flows >= 0) & (flows != member.get("miss_val"))
    flows = flows.where(is_a_flow)[flows.index >= start]
    return int(member["ensemble_member_index"]), flows * CUBIC_METRES[unit]


def _read(file: Path) -> pd.DataFrame:
    with reading(file):
        return pd.read_csv(file, index_col="time", parse_dates=["time"])


def _runs_as_they_came(folder: Path) -> Tables:
    """The kept runs, each named after its start and listed under the day before that."""
    runs: Tables = {}
    for file in sorted(folder.glob("[0-9]*.csv")):
        day = date.fromisoformat(file.name[:10]) - timedelta(days=1)
        runs.setdefault(day, {})[file.name] = file.read_text()
    return runs


def _daily_runs(settings: Hefs, folder: Path) -> Tables:
    """Each origin's earliest run, which has seen the least of the days that it forecasts."""
    runs: Tables = {}
    files = sorted(folder.glob("[0-9]*.csv"))
    clock = _clock(settings, folder) if files else UTC
    for file in files:
        daily = _daily_means(_read(file).tz_convert(clock))
        if len(daily):
            origin = daily.index[0].date() - timedelta(days=1)
            runs.setdefault(origin, {f"{origin}.csv": table_text(daily)})
    return runs


def _clock(settings: Hefs, folder: Path) -> tzinfo:
    if settings.timezone:
        return ZoneInfo(settings.timezone)
    longitude = read_json(folder / "site.json").get("longitude")
    if longitude is None or not abs(longitude) <= 180:
        raise QdesnError(
            f"HEFS gives no longitude for {settings.location}. Set `timezone` in `hefs`."
        )
    return timezone(timedelta(hours=round(longitude / _DEGREES_AN_HOUR)))


def _daily_means(flows: pd.DataFrame) -> pd.DataFrame:
    """Each local day's mean of straight lines between the values. The first day may be partial."""
    start, end = flows.index[[0, -1]]
    middles = pd.date_range(start + _HALF_HOUR, end, freq="h")
    at, known = (times.as_unit("s").asi8 for times in (middles, flows.index))
    by_member = [np.interp(at, known, member) for member in flows.to_numpy().T]
    hourly = pd.DataFrame(np.transpose(by_member), columns=flows.columns)
    daily = hourly.groupby(middles.tz_localize(None).normalize()).mean()
    first_day = pd.Timestamp(start.date())
    if start.hour > _NOON:
        first_day += pd.Timedelta(days=1)
    return daily[(daily.index >= first_day) & (daily.index < pd.Timestamp(end.date()))].round(6)
