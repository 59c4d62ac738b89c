"""A river's inputs as daily values, with flows in m³/s. Days with no value are NaN."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from qdesn import limits
from qdesn.errors import QdesnError, warn
from qdesn.sources import era5_files, glofas_files
from qdesn.sources.archive import origin_of
from qdesn.sources.glofas_files import DAY
from qdesn.sources.members import have_gaps, member_columns
from qdesn.sources.names import (
    CUBIC_METRES,
    DEPTH,
    flow_unit,
    flow_units,
    is_unit,
    key,
    stem,
)
from qdesn.sources.parsing.files import reading
from qdesn.sources.parsing.notes import mentioned_units
from qdesn.sources.settings import (
    EnsembleSource,
    FlowSource,
    GaugeSource,
    HistorySource,
    WeatherSource,
)
from qdesn.sources.tables import Table
from qdesn.storage import PathLike

_FLOW = re.compile(
    r".*(discharge|flow|abfluss|durchfluss|d[eé]bit|caudal|portata|vattenföring|vannføring).*"
    r"|q(obs|sim)?"
)
_FLAG = re.compile(r".*(flag|code|quality|qualifier|status|symbol|cd|type)")
_VALUE = re.compile(r".*(value|wert|valeur|valor|mean|mittel).*")
_DAILY_AMOUNTS = {"mm": DEPTH, "ml": "ML/day"}
_STAGE = re.compile(r".*(stage|level|height|wasserstand|00065).*")
_RAIN = re.compile(r".*(prec|prcp|rain|niederschlag).*|tp|p")
# Numeric columns that label the rows and measure nothing
_LABEL = re.compile(
    r"(site|station|gauge)(no|id|number)?|id|index|lat(itude)?|lon(gitude)?|year|month|day"
    r"|lead(time)?(hours?|days?)?|step"
)
_PLAIN = re.compile(rb"date(,member_\d+)++\n([-+.,\de]++\n)++")
_PLAIN_BYTES = 1 << 20
_COMPLETE = 0.75  # the share of a day's readings that its mean needs


def read_gauge(path: PathLike, source: GaugeSource) -> pd.Series:
    """The measured flow."""
    return _read_flow(path, source.as_stored())


def read_history(path: PathLike, source: HistorySource) -> pd.Series:
    """The simulated flow, from a table or a GloFAS file."""
    if not glofas_files.is_glofas(path):
        return _read_flow(path, source.as_stored())
    _check_glofas_unit(path, source)
    flow = glofas_files.history_at(path, source.cell)
    return flow.asfreq("D").rename("discharge").rename_axis("time")


def read_weather(path: PathLike, source: WeatherSource) -> pd.DataFrame:
    """Every numeric column that measures something."""
    source = source.as_stored()
    if era5_files.is_zipped_reply(path):
        return _daily(era5_files.as_amounts(era5_files.read_reply(path, path)), path, ["tp"])
    table = Table(path, source)
    weather = era5_files.as_amounts(
        table.read(measured_columns(table, path)).dropna(axis=1, how="all")
    )
    return _daily(weather, path, [name for name in weather if _is_rain(name)])


def read_ensemble(path: PathLike, source: EnsembleSource) -> pd.DataFrame:
    """One forecast (day, member) from the day after the origin in its name. Whole days may lack."""
    origin = pd.Timestamp(origin_of(path))
    has_options = source.missing or source.where or source.stamps or source.decimal == ","
    plain = None if has_options else _plain_ensemble(path, origin)
    if plain is not None:
        return plain * _factor(source.unit or "m3/s", source, path)
    if glofas_files.is_glofas(path):
        _check_glofas_unit(path, source)
        runs = glofas_files.ensembles_at(path, source.cell)
        origins = runs.index.unique("origin")
        members = glofas_files.by_member(runs.loc[origin if origin in origins else origins[0]])
    else:
        table = Table(path, source)
        # Naming the folder gives one warning, where thousands of files have the same columns.
        names = member_columns(measured_columns(table, path), Path(path).parent)
        members = table.read(names) * cubic_metres(table, names, path, source)
    members = _daily(without_negatives(members, path), path)
    if members.index[0] != origin + DAY:
        raise QdesnError(
            f"{path}: starts on {members.index[0]:%Y-%m-%d}, but its name says that it starts the "
            f"day after {origin:%Y-%m-%d}. A run issued on day D describes D first: "
            f"name this file {members.index[0] - DAY:%Y-%m-%d}."
        )
    members = members.loc[: members.last_valid_index()]
    gaps = have_gaps(members.to_numpy(), origin, path)
    if gaps.any():
        warn(f"{path}: members with gaps are left out: {list(members.columns[gaps])}.")
    return members.loc[:, ~gaps]


def _plain_ensemble(path: PathLike, origin: pd.Timestamp) -> pd.DataFrame | None:
    """A faultless file in the layout of the downloads, or None. Archives hold thousands."""
    with reading(path), Path(path).open("rb") as file:
        content = file.read(_PLAIN_BYTES)
    if len(content) == _PLAIN_BYTES or not _PLAIN.fullmatch(content):
        return None
    header, *rows = (line.split(",") for line in content.decode().split())
    days = pd.date_range(origin + DAY, periods=len(rows), name="time", unit="ns")
    if [row[0] for row in rows] != list(days.to_numpy().astype("datetime64[D]").astype(str)):
        return None
    try:
        flows = np.array([row[1:] for row in rows], dtype=float)
    except ValueError:
        return None
    fits = flows.shape[1] == len(set(header)) - 1 == len(header) - 1 <= limits.MEMBERS
    if not fits or flows.min() < 0 or flows.max() > 1e9:
        return None
    return pd.DataFrame(flows, days, header[1:])


def measured_columns(table: Table, path: PathLike) -> list[str]:
    """The numeric columns, apart from those that label the rows."""
    names = [name for name in table.numeric_columns() if not _LABEL.fullmatch(stem(name))]
    if not names:
        raise QdesnError(f"{path}: no column of measurements. Give one beside the dates.")
    return names


def _read_flow(path: PathLike, source: GaugeSource | HistorySource) -> pd.Series:
    table = Table(path, source, [source.column or ""])
    name = source.column or _flow_column(table, path)
    flow = table.read([name]) * cubic_metres(table, [name], path, source)
    return _daily(without_negatives(flow, path), path)[name].rename("discharge")


def _flow_column(table: Table, path: PathLike) -> str:
    names = measured_columns(table, path)
    names = [name for name in names if not _FLAG.fullmatch(stem(name))] or names
    flows = [n for n in names if _FLOW.fullmatch(stem(n)) or flow_unit(" ".join(table.describe(n)))]
    candidates = flows or names
    if len(names) > 1:
        # Beside an empty column, only one that names no other quantity may be the flow.
        values = [n for n in names if _VALUE.fullmatch(stem(n))]
        filled = [n for n in candidates if table.has_values(n)]
        candidates = filled or [n for n in values if table.has_values(n)] or candidates[:1]
    is_other = _STAGE.match(key(candidates[0])) or (len(names) > 1 and _is_rain(candidates[0]))
    if len(candidates) > 1 or (is_other and not flows):
        raise QdesnError(
            f"{path}: cannot tell which of {candidates[:12]} is the flow. "
            "Name it with `column: NAME`."
        )
    return candidates[0]


def _is_rain(name: str) -> bool:
    return bool(_RAIN.fullmatch(stem(name)))


def cubic_metres(
    table: Table, names: Sequence[str], path: PathLike, source: FlowSource
) -> np.ndarray:
    """The factor to m³/s of each column, from the unit that the file or the config states."""
    return np.array([_factor(_unit(table, name, path, source), source, path) for name in names])


def _factor(unit: str, source: FlowSource, path: PathLike) -> float:
    if unit != DEPTH:
        return CUBIC_METRES[unit]
    if source.area is None:
        raise QdesnError(
            f"{path}: the flow is in mm/day, a depth over the catchment. Give the catchment's "
            "area in km² beside `file`, as in `area: 250`."
        )
    return source.area / 86.4


def _unit(table: Table, name: str, path: PathLike, source: FlowSource) -> str:
    """What the column states, else the config, else what the remarks declare."""
    header, written = table.describe(name)
    if suffix := re.search(r"[ _](mm|ML)$", header):
        written = written or suffix[1]
    daily = _DAILY_AMOUNTS.get(written.strip().casefold())
    if daily and daily in (source.unit, *mentioned_units(table.remarks)):
        written = daily
    column = f"{path}: column {header!r}"
    if stated := _convertible(written, column) or next(iter(flow_units(header)), None):
        if source.unit not in (None, stated):
            raise QdesnError(
                f"{column} is in {stated}, but the config says `unit: {source.unit}`. "
                "Correct whichever is wrong."
            )
        return stated
    declared = table.declared_unit(name)
    if source.unit:
        if flow_units(declared) not in ((), (source.unit,)):
            warn(f"{path}: the file's notes say {declared}, but `unit: {source.unit}` is used.")
        return source.unit
    if unit := _convertible(declared, f"{column}, by the file's notes,"):
        return unit
    mentioned = [*mentioned_units(table.remarks), *filter(None, [flow_unit(table.notes)])]
    if mentioned and "m3/s" not in mentioned:
        known = mentioned[0] in (*CUBIC_METRES, DEPTH)
        choice = f"Set `unit: {mentioned[0]}`" if known else "Convert it,"
        area = " with the catchment's `area` in km²," * (mentioned[0] == DEPTH)
        raise QdesnError(
            f"{path}: the file mentions {mentioned[0]}, but column {header!r} states no unit. "
            f"{choice}{area} or set `unit: m3/s`."
        )
    return "m3/s"


def _convertible(written: str, column: str) -> str | None:
    """The unit of flow in a text, or None if it is no unit at all. Any other is refused."""
    units = flow_units(written)
    daily = _DAILY_AMOUNTS.get(written.strip().casefold())
    is_scaled = re.search(r"(?<![\w.])(1,?000|10\W{0,2}[36³⁶])\b", written)
    is_other = not units and is_unit(written) and any(map(str.isalpha, written))
    is_mixed = len({flow_units(part)[:1] for part in written.split(",")} - {()}) > 1
    if is_other or is_mixed or (units and is_scaled):
        per_day = f" If that is a day's amount, set `unit: {daily}`." if daily else ""
        raise QdesnError(
            f"{column} is in {written}, which is none of {', '.join([*CUBIC_METRES, DEPTH])}. "
            f"Convert it, or choose another with `column`.{per_day}"
        )
    return units[0] if units else None


def _check_glofas_unit(path: PathLike, source: FlowSource) -> None:
    if source.unit not in (None, "m3/s"):
        raise QdesnError(f"{path}: GloFAS files are in m3/s. Remove `unit: {source.unit}`.")


def without_negatives(flows: pd.DataFrame, path: PathLike) -> pd.DataFrame:
    """Negative flows are codes for missing values, or faults."""
    negative = flows < 0
    count = int(negative.to_numpy().sum())
    if not count:
        return flows
    found = f"{path}: negative flows ({count:,}, first on {negative.any(axis=1).idxmax():%Y-%m-%d})"
    distinct = len(np.unique(flows.to_numpy()[negative.to_numpy()]))
    if distinct > 5 and count > 0.1 * flows.count().sum():
        raise QdesnError(
            f"{found} are too many to be faults. Check `column`; a river that flows both ways "
            "is outside the river model, but `qdesn forecast` takes it."
        )
    warn(f"{found} count as missing. If a code marks those, list it under `missing`.")
    return flows.mask(negative)


def _daily(values: pd.DataFrame, path: PathLike, totals: Sequence[str] = ()) -> pd.DataFrame:
    """A row for every calendar day. Finer readings are averaged, or added up for `totals`."""
    if values.isna().all(axis=None):
        raise QdesnError(f"{path}: every value is missing. Check the file and `column`.")
    times = pd.DatetimeIndex(values.index)
    days = times.tz_localize(None).normalize().rename("time")
    if days.is_unique:
        step = days.diff().min()
        if step > DAY:
            raise QdesnError(
                f"{path}: rows are {step.days} days apart, and a river needs daily values. "
                "Give those, or use `qdesn forecast` on this series."
            )
        if str(times.tz) == "UTC" and times.hour.min() > 12:
            warn(f"{path}: rows count for their UTC day. For local days, set `timezone`.")
        return values.set_axis(days).asfreq("D")
    by_day = values.groupby(days)
    rows = by_day.size()
    usual = rows.rolling(15, min_periods=1).median()
    usual.iloc[:2] = rows.iloc[:2].max()
    means = by_day.mean().where(by_day.count().ge(_COMPLETE * usual, axis=0))
    for name in totals:
        means[name] *= np.maximum(rows, usual)
    return means.asfreq("D")
