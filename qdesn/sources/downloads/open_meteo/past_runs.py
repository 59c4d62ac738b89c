"""ECMWF's past single runs, which calibrate a new river's weather forecasts.

Past ensembles cannot be had. These runs have one member, so they calibrate the mean only.
"""

from datetime import date
from pathlib import Path

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.archive import list_ensembles
from qdesn.sources.downloads import log
from qdesn.sources.downloads.asking.retries import in_a_hurry
from qdesn.sources.downloads.keeping import schedule
from qdesn.sources.downloads.keeping.days import days_ago
from qdesn.sources.downloads.keeping.store import locked_folder, read_json, table_text, write_json
from qdesn.sources.downloads.open_meteo.client import AbsentRunError, Client, by_starts, point_of
from qdesn.sources.services import OpenMeteoEnsemble
from qdesn.steps import DAY
from qdesn.storage import PathLike, write_text

_MODEL = "ecmwf_ifs"
_LEADS = 10
_FIRST_ORIGIN = pd.Timestamp("2024-03-13")
_HOURLY = {"precipitation": "precipitation", "temperature": "temperature_2m"}
# Calibration wants 30 runs with an outcome. The last lead's outcome takes 15 days to arrive, so
# one batch of this size is just enough. It fits in the minute's quota beside a new gauge's past.
_BATCH = 45
_MINUTES = 2  # of a run, which a batch fits into if a reply takes two seconds
_ARCHIVED_AFTER = 3  # days, by which a run that is absent will not come


def fill(
    settings: OpenMeteoEnsemble,
    first_ensemble: date,
    store: PathLike,
    budget: schedule.Budget,
    hourly: bool = False,
) -> tuple[dict[date, str], bool]:
    """Fetch a batch of the runs before the first ensemble, newest first.

    Returns each origin's run as CSV, and whether any are still to fetch. No fault is raised,
    since the forecast can do without them.
    """
    last = pd.Timestamp(first_ensemble) - DAY
    origins = pd.date_range(end=last, periods=settings.past_runs)
    origins = origins[origins >= max(_FIRST_ORIGIN, pd.Timestamp(settings.start or _FIRST_ORIGIN))]
    label = "open_meteo_{}_{:.4f}_{:.4f}".format(_MODEL, *point_of(settings))
    with locked_folder(store, f"{label}_hourly" if hourly else label) as folder:
        if lacking := _lacking(origins, folder):
            try:
                _fetch_batch(settings, lacking, folder, store, budget.seconds(_MINUTES), hourly)
            except QdesnError as error:
                warn(f"Past weather forecasts are still lacking, so calibration waits. {error}")
            lacking = _lacking(origins, folder)
            log.info(f"Open-Meteo: past runs still to fetch: {len(lacking)} of {len(origins)}")
        files = list_ensembles(folder)
        runs = {origin: files[origin].read_text() for origin in origins.date if origin in files}
    return runs, bool(lacking)


def check(settings: OpenMeteoEnsemble, store: PathLike) -> str:
    """Ask for one past run. A fault is only a warning, as in a download."""
    try:
        _run(Client(settings.past_runs_root, store, None), settings, days_ago(_ARCHIVED_AFTER + 1))
    except QdesnError as error:
        warn(f"Past weather forecasts cannot be had just now. {error}")
        return ""
    return "past runs can be had"


def _lacking(origins: pd.DatetimeIndex, folder: Path) -> list[pd.Timestamp]:
    """The origins that are neither here nor known to be absent, newest first."""
    settled = {*map(str, list_ensembles(folder)), *read_json(_notes(folder)).get("absent", [])}
    return [origin for origin in origins[::-1] if f"{origin:%Y-%m-%d}" not in settled]


def _notes(folder: Path) -> Path:
    return folder / "absent.json"


def _fetch_batch(
    settings: OpenMeteoEnsemble,
    origins: list[pd.Timestamp],
    folder: Path,
    store: PathLike,
    seconds: float,
    hourly: bool,
) -> None:
    client = Client(settings.past_runs_root, store, None)
    deadline = schedule.monotonic() + seconds
    batch = origins[: int(min(_BATCH, client.spare_quota()))]
    absent = []
    for origin in batch:
        try:
            run = _run(client, settings, origin, hourly)
        except AbsentRunError:
            absent.append(origin)
        else:
            write_text(table_text(run), folder / f"{origin:%Y-%m-%d}.csv")
        if schedule.monotonic() >= deadline:
            break
    if len(absent) == _BATCH:
        raise QdesnError(
            f"{client.url} has none of the runs from {absent[-1]:%Y-%m-%d} to "
            f"{absent[0]:%Y-%m-%d}. Run again later, or set `past_runs: 0`."
        )
    if for_good := [f"{day:%Y-%m-%d}" for day in absent if day < days_ago(_ARCHIVED_AFTER)]:
        noted = read_json(_notes(folder)).get("absent", [])
        write_json({"absent": noted + for_good}, _notes(folder))


def _run(
    client: Client, settings: OpenMeteoEnsemble, origin: pd.Timestamp, by_hour: bool = False
) -> pd.DataFrame:
    """The whole days of the run that follows an origin, in the layout of an ensemble."""
    start = origin + DAY
    with in_a_hurry():
        reply = client.past_run(_MODEL, point_of(settings), [*_HOURLY.values()], start, _LEADS)
    hours = pd.date_range(start, periods=24 * _LEADS, freq="h", unit="ns")
    hourly = pd.DataFrame({name: reply[column] for name, column in _HOURLY.items()}).reindex(hours)
    # Rain is stamped with the end of its hour, so a run has none at its start.
    hourly.loc[start, "precipitation"] = 0.0
    is_whole = hourly.notna().all(axis=1).resample("D").min().cummin()
    if not is_whole.any():
        raise AbsentRunError(f"Open-Meteo's run of {start:%Y-%m-%d} has no whole day.")
    if by_hour:
        table = by_starts(hourly.iloc[: 24 * int(is_whole.sum())])
        table.insert(0, "member", 0)
        return table
    daily = hourly.resample("D").agg({"precipitation": "sum", "temperature": "mean"}).round(2)
    daily.insert(0, "member", 0)
    return daily[is_whole]
