"""NetCDF files as tables: a column for each series or, for forecasts, a row for each value."""

import re
from collections.abc import Mapping
from itertools import product
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError
from qdesn.sources.formats import TableFormat, option_hint
from qdesn.sources.names import is_time_name, key, names_a_place
from qdesn.sources.parsing.files import reading
from qdesn.sources.parsing.grid import Grid, check_shape, matching_labels, quoted
from qdesn.sources.parsing.typed import from_frame
from qdesn.storage import PathLike

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_MAP_AXES = {"x", "y", "lat", "lon", "latitude", "longitude", "rlat", "rlon"}
_NO_MEMBERS = {*_MAP_AXES, "quantile", "percentile", "statistic", "variable"}
# What forecast tables call the coordinates that have these standard names
_STANDARD_NAMES = {
    "realization": "member",
    "forecast_reference_time": "issue_time",
}
_HOURS_IN = {"day": 24, "d": 24, "hour": 1, "h": 1, "minute": 1 / 60, "second": 1 / 3600}


def read_netcdf(path: PathLike, options: TableFormat, long: bool) -> Grid:
    """The variables along time, after `where` has picked labels of their other dimensions.

    Those dimensions give a column for each label or, if the table is to be `long`, rows.
    """
    with reading(path), _opened(path) as whole:
        stamps = _time_variable(whole, path, options.time, long)
        dataset, other_conditions = _picked(whole, options.where, stamps, path)
        series, on_a_map = _series(dataset, stamps, path)
        if long:
            frame = _rows(dataset, series, path)
            units = [_unit(series[name].attrs) if name in series else "" for name in frame]
        else:
            frame, units = _columns(dataset, series, stamps, path)
        # Times in NetCDF carry their own zone; an attribute gives the station's.
        notes = [f"{k}: {v}" for k, v in dataset.attrs.items() if "zone" not in key(str(k))]
        notes += [f"{name}: {text}" for name, v in series.items() for text in _texts(v.attrs)]
    grid = from_frame(frame, path, units, "NetCDF")
    grid.notes = "\n".join(notes)
    if on_a_map:
        grid.layout.append(f"left out, since they cover a map: {', '.join(on_a_map)}")
    return grid.where(other_conditions)


def _opened(path: PathLike) -> "Dataset":
    """The file with its dates decoded. Leads in a unit such as "hours since time" stay numbers."""
    import xarray as xr

    how: dict[str, Any] = {"engine": "netcdf4", "create_default_indexes": False}
    with xr.open_dataset(path, decode_cf=False, **how) as stored:
        units = {str(name): _unit(each.attrs) for name, each in stored.variables.items()}
    is_date = {name: not re.fullmatch(r"\w+ since \D+", unit) for name, unit in units.items()}
    try:
        return xr.open_dataset(path, decode_times=is_date, decode_timedelta=False, **how)
    except ValueError as error:
        raise QdesnError(
            f"{path}: {str(error).partition('. ')[0]}. Save its times in a unit such as "
            "'days since 2000-01-01'."
        ) from None


def _unit(attributes: Mapping[str, Any]) -> str:
    return next((str(v) for k, v in attributes.items() if key(k) in ("unit", "units")), "")


def _texts(attributes: Mapping[str, Any]) -> list[str]:
    return [str(attributes[k]) for k in ("long_name", "description", "comment") if k in attributes]


def _time_variable(dataset: "Dataset", path: PathLike, time: str | None, long: bool) -> "DataArray":
    """The longest line of times or, in a forecast, of leads."""
    lines = [dataset[name] for name, variable in dataset.variables.items() if variable.ndim == 1]
    if time is None:
        found = [line for line in lines if line.dtype.kind == "M" or is_time_name(str(line.name))]
        if long:
            found += [line for line in lines if line.name in dataset.dims and _is_lead(line)]
    else:
        found = [line for line in lines if key(str(line.name)) == key(time)]
    if not found:
        raise QdesnError(
            f"{path}: no time coordinate{f' {time!r}' if time else ''} among "
            f"{list(dataset.variables)}. Name it, as in {option_hint('time', 'NAME')}."
        )
    return max(found, key=lambda line: (line.size, not _is_lead(line), line.name in dataset.dims))


def _is_lead(line: "DataArray") -> bool:
    """Whether a coordinate holds durations."""
    return bool(_hours_in_unit(line)) and line.dtype.kind in "fiu"


def _hours_in_unit(line: "DataArray") -> float:
    """The hours in one unit of a coordinate, or 0 if that is no unit of time."""
    unit = _unit(line.attrs).partition(" since ")[0]
    return _HOURS_IN.get(key(unit).removesuffix("s"), 0)


def _as_text(line: "DataArray") -> list[str]:
    values = line.to_numpy()
    if values.dtype.kind == "f" and (values % 1 == 0).all():
        values = values.astype(np.int64)
    texts = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values)
    return [text.strip() for text in texts]


def _labels(dataset: "Dataset", dimension: Any) -> list[str]:
    """A dimension's coordinate or, if that does not tell its places apart, their numbers."""
    labels = _as_text(dataset[dimension]) if dataset[dimension].ndim == 1 else []
    size = dataset.sizes[dimension]
    return labels if len(set(labels)) == size else [*map(str, range(size))]


def _picked(
    dataset: "Dataset", where: Mapping[str, str], stamps: "DataArray", path: PathLike
) -> tuple["Dataset", dict[str, str]]:
    """The part that `where` names by a dimension or its labels, and `where`'s other entries."""
    others = {}
    for name, value in where.items():
        named = [
            each for each in (*dataset.variables, *dataset.dims) if key(str(each)) == key(name)
        ]
        if not named or dataset[named[0]].ndim != 1 or dataset[named[0]].dims == stamps.dims:
            others[name] = value
            continue
        line = dataset[named[0]]
        labels = _labels(dataset, line.name) if line.name in dataset.dims else _as_text(line)
        chosen = matching_labels(labels, value)
        if not chosen:
            raise QdesnError(
                f"{path}: {line.name!r} has no {value!r}; it holds {quoted(labels)}. "
                "Give `where` one of those."
            )
        dataset = dataset.isel({line.dims[0]: np.flatnonzero(np.isin(labels, chosen))})
    return dataset, others


def _series(
    dataset: "Dataset", stamps: "DataArray", path: PathLike
) -> tuple[dict[str, "DataArray"], list[str]]:
    """The variables along time, time first; and the names of those left out for covering a map."""
    (along,) = stamps.dims
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    series = {}
    on_a_map = []
    for name, variable in dataset.data_vars.items():
        if name == stamps.name or name in bounds or along not in variable.dims:
            continue
        single = [axis for axis, size in variable.sizes.items() if size == 1 and axis != along]
        variable = variable.squeeze(single)
        if variable.ndim > 2 and _MAP_AXES.intersection(key(str(axis)) for axis in variable.dims):
            on_a_map.append(str(name))
        else:
            series[str(name)] = variable.transpose(along, ...)
    if not series:
        raise QdesnError(
            f"{path}: no variable is a series along {along!r}; the dimensions are "
            f"{dict(dataset.sizes)}. Select one point and save that, or pick it with `where`."
        )
    return series, on_a_map


def _columns(
    dataset: "Dataset", series: dict[str, "DataArray"], stamps: "DataArray", path: PathLike
) -> tuple[pd.DataFrame, list[str]]:
    """A column such as flow_a_2 for each variable at each of its labels, and their units."""
    check_shape(path, stamps.size, sum(prod(variable.shape[1:]) for variable in series.values()))
    columns = {str(stamps.name): stamps.to_numpy()}
    units = [""]
    for name, variable in series.items():
        values = variable.to_numpy().reshape(stamps.size, prod(variable.shape[1:]))
        places = product(*(_labels(dataset, axis) for axis in variable.dims[1:]))
        columns |= {"_".join([name, *place]): values[:, i] for i, place in enumerate(places)}
        units += [_unit(variable.attrs)] * (len(columns) - len(units))
    return pd.DataFrame(columns), units


def _rows(dataset: "Dataset", series: dict[str, "DataArray"], path: PathLike) -> pd.DataFrame:
    """A row for each place in the variables, with its times, its lead and its labels."""
    sizes = {axis: size for variable in series.values() for axis, size in variable.sizes.items()}
    check_shape(path, prod(sizes.values()), len(series) + len(sizes))
    columns = _times_and_leads(dataset, set(sizes))
    timed = {axis for variable in columns.values() for axis in variable.dims}
    lines = [_identifier(dataset, axis) for axis in sizes if axis not in timed]
    for line in lines:
        labels = _labels(dataset, line.name) if line.name in sizes else _as_text(line)
        name = _column_name(line)
        if len(lines) == 1 and not _tells_series_apart(line):
            name = "member"
        columns[name] = line.variable.to_base_variable().copy(data=np.array(labels, dtype=object))
    columns |= {name: variable.variable for name, variable in series.items()}
    flat = {name: each.set_dims(sizes).to_numpy().ravel() for name, each in columns.items()}
    frame = pd.DataFrame(flat)
    times = frame.select_dtypes("datetime")
    are_dates = all(times[name].equals(times[name].dt.normalize()) for name in times)
    if not are_dates or (frame.get("lead_hours", pd.Series([0])) % 24).any():
        frame = frame.assign(**{name: times[name].dt.tz_localize("UTC") for name in times})
    return frame


def _times_and_leads(dataset: "Dataset", axes: set[Any]) -> dict[str, Any]:
    """The variables on these axes that hold times or leads, by the names of their columns."""
    single = [axis for axis, size in dataset.sizes.items() if size == 1 and axis not in axes]
    dataset = dataset.squeeze(single)
    found = {}
    for name in dataset.variables:
        line = dataset[name]
        if not set(line.dims) <= axes:
            continue
        if line.dtype.kind == "M":
            found[str(name) if _column_name(line) in found else _column_name(line)] = line.variable
        elif name in dataset.coords and _is_lead(line):
            found["lead_hours"] = line.variable.to_base_variable() * _hours_in_unit(line)
    return found


def _tells_series_apart(line: "DataArray") -> bool:
    """Whether an axis runs over sites or statistics, and so cannot be that of the members."""
    name = str(line.name)
    return "cf_role" in line.attrs or names_a_place(name) or key(name) in _NO_MEMBERS


def _column_name(line: "DataArray") -> str:
    return _STANDARD_NAMES.get(line.attrs.get("standard_name", ""), str(line.name))


def _identifier(dataset: "Dataset", axis: Any) -> "DataArray":
    """The variable that identifies the stations along an axis, or else the axis itself."""
    for name, variable in dataset.variables.items():
        if variable.dims == (axis,) and variable.attrs.get("cf_role") == "timeseries_id":
            return dataset[name]
    return dataset[axis]
