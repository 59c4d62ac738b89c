"""Archives of forecasts as long tables: a row for each origin, date and perhaps member."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from qdesn import limits
from qdesn.errors import QdesnError, warn
from qdesn.sources.archive import list_ensembles
from qdesn.sources.formats import TableFormat
from qdesn.sources.names import key, split_unit
from qdesn.sources.river import cubic_metres, member_columns, without_negatives
from qdesn.sources.settings import EnsembleSource, WeatherForecastSource
from qdesn.sources.tables import Table

Forecasts = dict[pd.Timestamp, np.ndarray]


def read_flow_archive(path: Path, source: EnsembleSource) -> Forecasts:
    """Each origin's flows (lead, member) in m³/s, with NaN for what it lacks."""
    table = _open(path, source)
    names = [name for name in member_columns(table, path) if key(name) not in ("origin", "member")]
    rows = _rows(table, path, names, None)
    rows[names] = without_negatives(rows[names] * cubic_metres(table, names, path, source), path)
    flows = _by_origin(rows, names, path)
    return {origin: each.reshape(len(each), -1) for origin, each in flows.items()}


def read_weather_archive(
    path: Path, source: WeatherForecastSource, variables: Sequence[str]
) -> Forecasts:
    """Each origin's weather (lead, member, variable), with NaN for what it lacks."""
    forecasts: Forecasts = {}
    for origin, file in list_ensembles(path).items() if path.is_dir() else [(None, path)]:
        table = _open(file, source)
        headers = {key(split_unit(name)[0]): name for name in table.numeric_columns()}
        names = [headers.get(key(split_unit(name)[0]), name) for name in variables]
        if not (given := [name for name in names if name in headers.values()]):
            raise QdesnError(
                f"{file}: none of its columns {list(headers.values())} is one of the weather's, "
                f"{list(variables)}. Give them the same names."
            )
        if unused := set(headers) - {"origin", "member", *(key(split_unit(n)[0]) for n in given)}:
            warn(f"{path}: {sorted(unused)} are not among the weather's columns, and go unused.")
        rows = _rows(table, file, given, origin and pd.Timestamp(origin))
        forecasts |= _by_origin(rows.reindex(columns=["origin", "member", *names]), names, file)
    if not forecasts:
        raise QdesnError(f"{path}: holds no forecast. Add one, or remove `weather_forecasts`.")
    return forecasts


def _open(path: Path, options: TableFormat) -> Table:
    return Table(path, options.model_copy(update={"time": options.time or "date"}))


def _rows(table: Table, path: Path, names: list[str], origin: pd.Timestamp | None) -> pd.DataFrame:
    """With the columns `origin` and `member`, on the dates."""
    labels = ["member"] if table.has("member") else []
    rows = table.read_rows(names, labels, [] if origin else ["origin"])
    rows.index = rows.index.tz_localize(None).normalize()
    origins = origin or rows["origin"].dt.tz_localize(None).dt.normalize().to_numpy()
    return rows.assign(origin=origins, member=rows["member"] if labels else "")


def _by_origin(rows: pd.DataFrame, names: list[str], path: Path) -> Forecasts:
    """Arrays (lead, member, column). Rows without any value are dropped."""
    rows = rows.dropna(subset=names, how="all")
    leads = (rows.index.to_numpy() - rows["origin"].to_numpy()) // np.timedelta64(1, "D")
    keys = pd.DataFrame({"lead": leads} | {n: rows[n].to_numpy() for n in ("origin", "member")})
    for wrong, problem in [
        (
            ~(leads >= 1),
            "The origin is the day before the first that a run describes: move it back.",
        ),
        (leads > 366, "That is over a year ahead. Check both dates."),
        (keys.duplicated().to_numpy(), "That row comes twice. Give one for each day and member."),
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
