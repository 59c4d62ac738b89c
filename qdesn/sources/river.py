"""A river's inputs as daily values, with flows in m³/s. Days with no value are NaN."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from qdesn import limits
from qdesn.errors import QdesnError, warn
from qdesn.sources import era5_files, glofas_files
from qdesn.sources.archive import origin_of
from qdesn.sources.daily import is_finer_than_daily, to_days, too_coarse
from qdesn.sources.flow_units import cubic_metres, factor, without_negatives
from qdesn.sources.members import check_one_ensemble, flow_columns, have_gaps
from qdesn.sources.parsing.files import reading
from qdesn.sources.parsing.zones import DAY
from qdesn.sources.rain import step_amounts, summed_columns
from qdesn.sources.river_columns import flow_column, labels_among, measured_columns
from qdesn.sources.runs import NOON, open_forecasts, run_columns, run_rows
from qdesn.sources.settings import (
    EnsembleSource,
    FlowSource,
    GaugeSource,
    HistorySource,
    WeatherSource,
)
from qdesn.sources.tables import Table
from qdesn.storage import PathLike

_PLAIN = re.compile(rb"date(,member_\d+)++\n([-+.,\de]++\n)++")
_PLAIN_BYTES = 1 << 20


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
    """Every numeric column that measures something. Finer rain is added up by day."""
    source = source.as_stored()
    if era5_files.is_zipped_reply(path):
        return _read_era5_reply(path, source)
    table = Table(path, source.model_copy(update={"totals": None}))
    chosen = [table.describe(name)[0] for name in source.totals or ()]
    weather = table.read([*measured_columns(table, path), *chosen]).dropna(axis=1, how="all")
    weather = weather.drop(columns=set(labels_among(weather, table)) - set(chosen))
    if weather.empty or not is_finer_than_daily(weather.index):
        return to_days(weather, path)
    weather = era5_files.as_amounts(weather, moved_to_starts=table.moved_to_starts)
    if source.totals is None:
        totals = summed_columns(weather, {name: table.describe(name)[1] for name in weather}, path)
    else:
        totals = [name for name in weather if name in chosen]
    one_series = np.zeros(len(weather))
    others = [name for name in totals if name not in era5_files.rain_columns(weather)]
    weather = step_amounts(
        weather, others, path, series=one_series, moved_to_starts=table.moved_to_starts
    )
    return to_days(weather, path, totals)


def _read_era5_reply(path: PathLike, source: WeatherSource) -> pd.DataFrame:
    weather = era5_files.as_amounts(era5_files.read_reply(path, path))
    totals = era5_files.rain_columns(weather) if source.totals is None else source.totals
    if absent := [name for name in totals if name not in weather]:
        raise QdesnError(f"{path}: no column {absent[0]!r}. Give `totals` some of {[*weather]}.")
    return to_days(weather, path, totals)


def read_ensemble(path: PathLike, source: EnsembleSource) -> pd.DataFrame:
    """One forecast (day, member) from the day after the origin in its name. Whole days may lack."""
    origin = pd.Timestamp(origin_of(path))
    has_options = (
        source.missing or source.where or source.stamps or source.column or source.decimal == ","
    )
    plain = None if has_options else _plain_ensemble(path, origin)
    if plain is not None:
        return plain * factor(source.unit or "m3/s", source, path)
    if glofas_files.is_glofas(path):
        _check_glofas_unit(path, source)
        runs = glofas_files.ensembles_at(path, source.cell)
        origins = runs.index.unique("origin")
        members = glofas_files.by_member(runs.loc[origin if origin in origins else origins[0]])
    else:
        members = _after_origin(_members_in_table(path, source, origin), origin)
    members = to_days(without_negatives(members, path), path, is_run=True)
    if members.index[0] != origin + DAY:
        raise QdesnError(
            f"{path}: starts on {members.index[0]:%Y-%m-%d}, but its name says that it starts the "
            f"day after {origin:%Y-%m-%d}. A run issued on day D describes D first: "
            f"name this file {members.index[0] - DAY:%Y-%m-%d}."
        )
    return _complete_members(members, path)


def _complete_members(members: pd.DataFrame, path: PathLike) -> pd.DataFrame:
    """A run (day, member) up to its last value, without the members that lack a day."""
    members = members.loc[: members.last_valid_index()]
    gaps = have_gaps(members.to_numpy(), members.index[0] - DAY, path)
    if gaps.any():
        warn(f"{path}: members with gaps are left out: {list(members.columns[gaps])}.")
    return members.loc[:, ~gaps]


def _members_in_table(path: PathLike, source: EnsembleSource, origin: pd.Timestamp) -> pd.DataFrame:
    """One run's flows (time, member) in m³/s, from a wide table or a long one."""
    table = open_forecasts(path, source)
    roles = run_columns(table)
    names = flow_columns(table, roles, source.column, path)
    rows = run_rows(table, roles, names, path, source, origin) if any(roles) else table.read(names)
    flows = rows[names] * cubic_metres(table, names, path, source)
    if source.column is None:
        check_one_ensemble(flows, path)
    if roles.member:
        flows = flows.set_index(rows["member"], append=True).unstack(sort=False)
        flows.columns = ["_".join(parts) for parts in flows.columns]
    return flows


def _after_origin(flows: pd.DataFrame, origin: pd.Timestamp) -> pd.DataFrame:
    """Without the evening of the origin, in a late run that is named after its day of issue."""
    if not is_finer_than_daily(flows.index):
        return flows
    wall = flows.index.tz_localize(None)
    starts_that_evening = origin + NOON <= wall[0] < origin + DAY <= wall[-1]
    return flows[wall >= origin + DAY] if starts_that_evening else flows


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


def _read_flow(path: PathLike, source: GaugeSource | HistorySource) -> pd.Series:
    table = Table(path, source, [source.column or ""])
    name = source.column or flow_column(table, measured_columns(table, path), path)
    readings = table.read([name])
    try:
        flow = readings * cubic_metres(table, [name], path, source)
    except QdesnError as error:  # converting the unit would be wasted on too few readings
        raise QdesnError(f"{error} {too_coarse(readings.index)}".rstrip()) from None
    return to_days(without_negatives(flow, path), path)[name].rename("discharge")


def _check_glofas_unit(path: PathLike, source: FlowSource) -> None:
    if source.unit not in (None, "m3/s"):
        raise QdesnError(f"{path}: GloFAS files are in m3/s. Remove `unit: {source.unit}`.")
