"""Archives of forecasts as long tables: a row for each origin, date and perhaps member."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from qdesn import limits
from qdesn.errors import QdesnError, warn
from qdesn.sources.archive import list_ensembles
from qdesn.sources.formats import TableFormat
from qdesn.sources.members import have_gaps, member_columns
from qdesn.sources.names import key, split_unit, stem, units_differ
from qdesn.sources.river import cubic_metres, measured_columns, without_negatives
from qdesn.sources.settings import EnsembleSource, WeatherForecastSource
from qdesn.sources.tables import Table

Forecasts = dict[pd.Timestamp, np.ndarray]

_ORIGINS = ("origin", "origindate", "forecastorigin")
_ISSUE_DAYS = (
    *("issuedate", "issueday", "issuetime", "issued", "issuedat", "initdate", "inittime"),
    *("rundate", "referencetime", "forecastreferencetime"),
)
_LABELS = ("member", *_ORIGINS, *_ISSUE_DAYS)
_DAY = np.timedelta64(1, "D")


def read_flow_archive(path: Path, source: EnsembleSource) -> Forecasts:
    """Each origin's flows (lead, member) in m³/s, with NaN for what it lacks."""
    table = open_archive(path, source)
    names = member_columns(
        [n for n in measured_columns(table, path) if stem(n) not in _LABELS], path
    )
    rows = _rows(table, path, names, None, source.duplicates)
    if rows.empty:
        raise QdesnError(f"{path}: every flow is missing. Fill in a column for each member.")
    rows[names] = without_negatives(rows[names] * cubic_metres(table, names, path, source), path)
    flows = {o: each.reshape(len(each), -1) for o, each in _by_origin(rows, names, path).items()}
    ragged = []
    for origin, members in flows.items():
        gaps = have_gaps(members, origin, path)
        if np.isfinite(members[:, gaps]).any():
            members[:, gaps] = np.nan
            ragged.append(origin)
    if ragged:
        warn(
            f"{path}: members with gaps are left out at {len(ragged)} of {len(flows)} origins, "
            f"first {ragged[0]:%Y-%m-%d}. To keep them, give all members of a run the same days."
        )
    return flows


def read_weather_archive(
    path: Path, source: WeatherForecastSource, variables: Sequence[str]
) -> Forecasts:
    """Each origin's weather (lead, member, variable), with NaN for what it lacks."""
    forecasts: Forecasts = {}
    for origin, file in list_ensembles(path).items() if path.is_dir() else [(None, path)]:
        table = open_archive(file, source)
        headers = [name for name in table.numeric_columns() if stem(name) not in _LABELS]
        if not (given := _matched(headers, variables, file)):
            raise QdesnError(
                f"{file}: none of its columns {headers} is one of the weather's, "
                f"{list(variables)}. Give them the same names."
            )
        if unused := [name for name in headers if name not in given]:
            warn(f"{path}: {unused} are not among the weather's columns, and go unused.")
        rows = _rows(table, file, [*given], origin and pd.Timestamp(origin), source.duplicates)
        for header, variable in given.items():
            if units_differ(unit := table.describe(header)[1], split_unit(variable)[1]):
                raise QdesnError(
                    f"{file}: column {header!r} is in {unit}, but the weather has {variable!r}. "
                    "Convert it, and give both the same name."
                )
        rows = rows.rename(columns=given).reindex(columns=["origin", "member", *variables])
        forecasts |= _by_origin(rows, list(variables), file)
    if not forecasts:
        raise QdesnError(f"{path}: holds no forecast. Add one, or remove `weather_forecasts`.")
    return forecasts


def open_archive(path: Path, options: TableFormat) -> Table:
    """A table whose time is the day that is forecast."""
    return Table(path, options.model_copy(update={"time": options.time or "date"}))


def _matched(headers: list[str], variables: Sequence[str], path: Path) -> dict[str, str]:
    """The variable that each column forecasts: by its full name, or else without its unit."""
    found: dict[str, str] = {}
    for spelling in (str, key, stem):
        left = [name for name in variables if name not in found.values()]
        for header in [name for name in headers if name not in found]:
            fitting = [name for name in left if spelling(name) == spelling(header)]
            if len(fitting) > 1 or set(fitting) & set(found.values()):
                raise QdesnError(
                    f"{path}: cannot tell which column goes with which of the weather's "
                    f"{fitting}. Give {header!r} the full name of one, or remove it."
                )
            if fitting:
                found[header] = fitting[0]
    return found


def _rows(
    table: Table, path: Path, names: list[str], origin: pd.Timestamp | None, duplicates: str
) -> pd.DataFrame:
    """On the dates, a row for each `origin` and `member` that has a value."""
    labels = ["member"] if table.has("member") else []
    dated = [] if origin else [_origin_column(table, path)]
    rows = table.read_rows(names, labels, dated).dropna(subset=names, how="all")
    origins = origin or _days(pd.DatetimeIndex(rows[dated[0]]), path, "runs", "Keep one a day.")
    remedy = "Give daily values: means, and totals of rain."
    rows = rows[names].assign(origin=origins, member=rows["member"] if labels else "")
    rows.index = _days(rows.index, path, "values", remedy, rows["origin"].to_numpy())
    if dated and dated[0] in _ISSUE_DAYS:
        # A run that starts after its day of issue may or may not have seen that day.
        starts = rows.index.to_series().groupby(rows["origin"].to_numpy()).min()
        if (starts != starts.index).any():
            raise _no_origin(path)
        rows["origin"] -= _DAY
    return _merged(rows, path, duplicates)


def _origin_column(table: Table, path: Path) -> str:
    for name in (*_ORIGINS, *_ISSUE_DAYS):
        if table.has(name) or table.has(f"{name} (UTC)"):
            return name
    raise _no_origin(path)


def _no_origin(path: Path) -> QdesnError:
    return QdesnError(
        f"{path}: no column `origin`, the last day that each run had seen. Rename the column of "
        "the runs' dates so, and check them: a run issued at 00 UTC on day D has origin D − 1."
    )


def _days(
    times: pd.DatetimeIndex, path: Path, what: str, remedy: str, runs: np.ndarray | int = 0
) -> pd.DatetimeIndex:
    """The dates of times. Within each of the `runs`, no two may share one."""
    days = times.tz_localize(None).normalize()
    distinct = pd.DataFrame({"run": runs, "day": days, "time": times}).drop_duplicates()
    if len(shared := distinct["day"][distinct.duplicated(["run", "day"])]):
        raise QdesnError(
            f"{path}: has {what} at several times on {shared.iloc[0].date()}. {remedy}"
        )
    return days


def _merged(rows: pd.DataFrame, path: Path, duplicates: str) -> pd.DataFrame:
    """Equal rows become one, and `duplicates` chooses between others, unless they are the rule."""
    groups = rows.groupby([rows.index, "origin", "member"], sort=False)
    if groups.ngroups == len(rows):
        return rows
    differs = (groups.max() > groups.min()).any(axis=1)
    is_the_rule = differs.sum() > max(1, len(differs) / 2)
    if is_the_rule or (differs.any() and duplicates == "refuse"):
        day, origin, _ = differs.idxmax()
        remedy = (
            "So do most. Call the column that numbers the members `member`, or pick one series "
            "with `where`."
            if is_the_rule
            else "Remove one, or choose with `duplicates: last`, first or mean."
        )
        raise QdesnError(
            f"{path}: {day:%Y-%m-%d} is forecast from {origin.date()}. That row comes twice, with "
            f"different values. {remedy}"
        )
    merged = groups.agg("first" if duplicates == "refuse" else duplicates)
    return merged.reset_index(["origin", "member"])


def _by_origin(rows: pd.DataFrame, names: list[str], path: Path) -> Forecasts:
    """Arrays (lead, member, column). Rows without any value are dropped."""
    rows = rows.dropna(subset=names, how="all")
    leads = (rows.index.to_numpy() - rows["origin"].to_numpy()) // _DAY
    keys = pd.DataFrame({n: rows[n].to_numpy() for n in ("origin", "member")})
    for wrong, problem in [
        (
            ~(leads >= 1),
            "The origin is the day before the first that a run describes: move it back.",
        ),
        (leads > 366, "That is over a year ahead. Check both dates."),
    ]:
        if wrong.any():
            day, origin = rows.index[wrong][0], rows["origin"][wrong].iloc[0]
            raise QdesnError(f"{path}: {day:%Y-%m-%d} is forecast from {origin.date()}. {problem}")
    forecasts, values = {}, rows[names].to_numpy(float)
    for origin, own in keys.groupby("origin").indices.items():
        members, labels = pd.factorize(keys["member"].to_numpy()[own])
        limits.check_size(f"{path}: members", len(labels), limits.MEMBERS, "Keep fewer.")
        array = np.full((leads[own].max(), len(labels), len(names)), np.nan)
        array[leads[own] - 1, members] = values[own]
        forecasts[pd.Timestamp(origin)] = array
    return forecasts
