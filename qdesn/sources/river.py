"""A river's inputs as they are read, with flows in m³/s and levels in m."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qdesn import limits
from qdesn.errors import QdesnError, warn
from qdesn.sources import era5_files, glofas_files
from qdesn.sources.archive import origin_of
from qdesn.sources.flow_units import cubic_metres, factor, without_negatives
from qdesn.sources.members import check_one_ensemble, flow_columns, have_gaps
from qdesn.sources.parsing.files import reading
from qdesn.sources.parsing.zones import DAY
from qdesn.sources.rain import (
    is_named_like_rain,
    step_amounts,
    summed_columns,
    warn_if_only_wet_rows,
)
from qdesn.sources.resampling import Readings, is_finer_than_daily, too_coarse
from qdesn.sources.river_columns import flow_column, labels_among, measured_columns, stage_column
from qdesn.sources.run_steps import run_on_steps
from qdesn.sources.runs import NOON, open_forecasts, run_columns, run_rows
from qdesn.sources.settings import (
    EnsembleSource,
    FlowSource,
    GaugeSource,
    HistorySource,
    WeatherSource,
)
from qdesn.sources.stage_units import metres
from qdesn.sources.tables import Table
from qdesn.steps import DAILY, Step
from qdesn.storage import PathLike

_PLAIN = re.compile(rb"date(,member_\d+)++\n([-+.,\de]++\n)++")
_PLAIN_BYTES = 1 << 20
_PLAIN_LARGEST = 1e9  # a larger value may be a fill value, which the full reader knows


def read_gauge(path: PathLike, source: GaugeSource) -> pd.Series:
    """The measured flow or level, by day."""
    return gauge_readings(path, source).on().values.iloc[:, 0]


def read_history(path: PathLike, source: HistorySource) -> pd.Series:
    """The simulated flow, by day."""
    return history_readings(path, source).on().values.iloc[:, 0]


def read_weather(path: PathLike, source: WeatherSource) -> pd.DataFrame:
    """The weather, by day."""
    return weather_readings(path, source).on().values


def gauge_readings(path: PathLike, source: GaugeSource, step: Step = DAILY) -> Readings:
    """The measured flow in m³/s, or the level in m."""
    source = source.as_stored()
    if not source.is_stage:
        return _flow_readings(path, source)
    table = Table(path, source, [source.column or ""])
    name = source.column or stage_column(table, measured_columns(table, path), path)
    levels = table.read([name]).set_axis(["stage"], axis=1)
    levels = levels * metres(table, name, path, source.unit)
    return Readings(levels, path, instantaneous=source.instantaneous, zone=source.timezone)


def history_readings(path: PathLike, source: HistorySource, step: Step = DAILY) -> Readings:
    """The simulated flow in m³/s, from a table or a GloFAS file."""
    if not glofas_files.is_glofas(path):
        return _flow_readings(path, source.as_stored())
    _check_glofas_unit(path, source)
    flow = glofas_files.history_at(path, source.cell)
    return Readings(flow.asfreq("D").to_frame("discharge"), path, zone="UTC")


def weather_readings(path: PathLike, source: WeatherSource, step: Step = DAILY) -> Readings:
    """Every numeric column that measures something, with rain as the amount in each period."""
    if era5_files.is_zipped_reply(path):
        return _era5_readings(path, source)
    table = Table(path, source.as_stored().model_copy(update={"totals": None}))
    is_daily_store = source.url and step.is_calendar_day  # whose totals are added up already
    totals = None if is_daily_store else source.totals
    chosen = [table.describe(name)[0] for name in totals or ()]
    weather = table.read([*measured_columns(table, path), *chosen]).dropna(axis=1, how="all")
    weather = weather.drop(columns=set(labels_among(weather, table)) - set(chosen))
    is_fine = is_finer_than_daily(weather.index)
    if weather.empty or (step.is_calendar_day and not is_fine):
        return Readings(weather, path)
    has_raw_amounts = is_fine and not source.url
    if has_raw_amounts:
        weather = era5_files.as_amounts(weather, moved_to_starts=table.moved_to_starts)
    if totals is None:
        units = {name: table.describe(name)[1] for name in weather}
        summed = summed_columns(weather, units, path, step)
    else:
        summed = [name for name in weather if name in chosen]
    if has_raw_amounts:
        others = [name for name in summed if name not in era5_files.rain_columns(weather)]
        one_series = np.zeros(len(weather))
        weather = step_amounts(
            weather, others, path, series=one_series, moved_to_starts=table.moved_to_starts
        )
        for name in filter(is_named_like_rain, summed):
            warn_if_only_wet_rows(weather[name], path)
    return Readings(weather, path, summed, zone=source.as_stored().timezone)


READERS: dict[str, Callable[[PathLike, Any, Step], Readings]] = {
    "gauge": gauge_readings,
    "history": history_readings,
    "weather": weather_readings,
}


def _era5_readings(path: PathLike, source: WeatherSource) -> Readings:
    weather = era5_files.as_amounts(era5_files.read_reply(path, path))
    totals = era5_files.rain_columns(weather) if source.totals is None else source.totals
    if absent := [name for name in totals if name not in weather]:
        raise QdesnError(f"{path}: no column {absent[0]!r}. Give `totals` some of {[*weather]}.")
    return Readings(weather, path, totals, zone="UTC")


def read_ensemble(path: PathLike, source: EnsembleSource, step: Step = DAILY) -> pd.DataFrame:
    """One forecast (step, member), from the step after its origin on. Whole steps may lack."""
    named = pd.Timestamp(origin_of(path, allows_a_time=not step.is_calendar_day))
    has_options = (
        source.missing or source.where or source.stamps or source.column or source.decimal == ","
    )
    members = None if has_options else _plain_ensemble(path, named)
    if members is not None:
        members *= factor(source.unit or "m3/s", source, path)
        if step.is_calendar_day:
            return members
    elif glofas_files.is_glofas(path):
        _check_glofas_unit(path, source)
        runs = glofas_files.ensembles_at(path, source.cell)
        origins = runs.index.unique("origin")
        members = glofas_files.by_member(runs.loc[named if named in origins else origins[0]])
    else:
        members = _members_in_table(path, source, named, step)
    members = without_negatives(members, path)
    if step.is_calendar_day:
        members = _after_origin(members, named)
    else:
        members = members.set_axis(step.on_clock(members.index, source.timezone))
    origin = step.origin_of_run(named, members.index[0], source.timezone)
    members = run_on_steps(
        members, origin, step, path, instantaneous=source.as_stored().instantaneous
    )
    _check_start(members, origin, step, path)
    return _complete_members(members, path, step)


def _check_start(members: pd.DataFrame, origin: pd.Timestamp, step: Step, path: PathLike) -> None:
    if members.empty:
        raise QdesnError(f"{path}: has no step after its origin, {step.stamp(origin)}. Rename it.")
    first = members.index[0]
    if first == origin + step.length:
        return
    advice = "A run issued on day D describes D first" if step.is_calendar_day else "To mend that"
    name = step.stamp(first - step.length).replace(":", "")
    raise QdesnError(
        f"{path}: starts on {step.stamp(first)}, but its name says that it starts the "
        f"{step.noun} after {step.stamp(origin)}. {advice}: name this file {name}."
    )


def _complete_members(members: pd.DataFrame, path: PathLike, step: Step) -> pd.DataFrame:
    """A run (step, member) up to its last value, without the members that lack a step."""
    members = members.loc[: members.last_valid_index()]
    gaps = have_gaps(members.to_numpy(), members.index[0] - step.length, path, step)
    if gaps.any():
        warn(f"{path}: members with gaps are left out: {list(members.columns[gaps])}.")
    return members.loc[:, ~gaps]


def _members_in_table(
    path: PathLike, source: EnsembleSource, origin: pd.Timestamp, step: Step
) -> pd.DataFrame:
    """One run's flows (time, member) in m³/s, from a wide table or a long one."""
    table = open_forecasts(path, source)
    roles = run_columns(table)
    names = flow_columns(table, roles, source.column, path)
    if any(roles):
        rows = run_rows(table, roles, names, path, source, origin, step)
        rows = rows if step.is_calendar_day else rows.tz_localize("UTC")
    else:
        rows = table.read(names)
    flows = rows[names] * cubic_metres(table, names, path, source)
    if source.column is None:
        check_one_ensemble(flows, path)
    if roles.member:
        flows = flows.set_index(rows["member"], append=True).unstack(sort=False)
        flows.columns = ["_".join(parts) for parts in flows.columns]
    return flows


def _after_origin(flows: pd.DataFrame, origin: pd.Timestamp) -> pd.DataFrame:
    """The flows without the origin's evening, if a late run is named after its day of issue."""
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
    members = header[1:]
    has_distinct_names = len(set(members)) == len(members)
    if not has_distinct_names or flows.shape[1] != len(members) or len(members) > limits.MEMBERS:
        return None
    if flows.min() < 0 or flows.max() > _PLAIN_LARGEST:
        return None
    return pd.DataFrame(flows, days, members)


def _flow_readings(path: PathLike, source: GaugeSource | HistorySource) -> Readings:
    table = Table(path, source, [source.column or ""])
    name = source.column or flow_column(table, measured_columns(table, path), path)
    readings = table.read([name])
    try:
        flow = readings * cubic_metres(table, [name], path, source)
    except QdesnError as error:  # converting the unit would be wasted on too few readings
        raise QdesnError(f"{error} {too_coarse(readings.index)}".rstrip()) from None
    flow = without_negatives(flow, path).set_axis(["discharge"], axis=1)
    return Readings(flow, path, instantaneous=source.instantaneous, zone=source.timezone)


def _check_glofas_unit(path: PathLike, source: FlowSource) -> None:
    if source.unit not in (None, "m3/s"):
        raise QdesnError(f"{path}: GloFAS files are in m3/s. Remove `unit: {source.unit}`.")
