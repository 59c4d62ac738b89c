"""Tables whose columns have types: Parquet and NetCDF."""

import io
from collections.abc import Mapping
from typing import Any

import pandas as pd

from qdesn.errors import QdesnError
from qdesn.sources.formats import option_hint
from qdesn.sources.names import is_time_name, key
from qdesn.sources.parsing.files import reading
from qdesn.sources.parsing.grid import Grid, check_shape
from qdesn.storage import PathLike


def read_parquet(content: bytes, path: PathLike) -> Grid:
    """A Parquet file, with its stored index as a column."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise QdesnError(
            f"{path}: reading Parquet needs pyarrow. Run `pip install 'qdesn[parquet]'`."
        ) from None
    with reading(path):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        check_shape(path, file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    if not isinstance(frame.index, pd.RangeIndex):
        unnamed = frame.index.names == [None]
        if not (unnamed and pd.api.types.is_integer_dtype(frame.index)):
            frame = frame.reset_index(names="time" if unnamed else None, allow_duplicates=True)
    return _from_frame(frame, path, [""] * frame.shape[1], "Parquet")


def read_netcdf(path: PathLike, time: str | None) -> Grid:
    """The variables along time. One with a second dimension gives a column for each label."""
    import xarray as xr

    with (
        reading(path),
        xr.open_dataset(
            path, engine="netcdf4", decode_timedelta=False, create_default_indexes=False
        ) as dataset,
    ):
        stamps = _time_variable(dataset, path, time)
        (along,) = stamps.dims
        series = {}
        for name, variable in dataset.data_vars.items():
            variable = variable.squeeze(
                [d for d, n in variable.sizes.items() if n == 1 and d != along]
            )
            if name != stamps.name and along in variable.dims and variable.ndim <= 2:
                series[str(name)] = variable.transpose(along, ...)
        if not series:
            raise QdesnError(
                f"{path}: no variable is a series along {along!r}; the dimensions are "
                f"{dict(dataset.sizes)}. Select one point and save that."
            )
        check_shape(path, stamps.size, sum(v.size // max(stamps.size, 1) for v in series.values()))
        columns, units = {str(stamps.name): stamps.to_numpy()}, [""]
        for name, variable in series.items():
            values = variable.to_numpy()
            if variable.ndim == 1:
                columns[name] = values
            else:
                labels = variable[variable.dims[1]].to_numpy().astype(str)
                columns |= {f"{name}_{label}": values[:, i] for i, label in enumerate(labels)}
            units += [_unit(variable.attrs)] * (len(columns) - len(units))
        # Times in NetCDF carry their own zone; an attribute gives the station's.
        notes = [f"{k}: {v}" for k, v in dataset.attrs.items() if "zone" not in key(str(k))]
        notes += [f"{name}: {text}" for name, v in series.items() for text in _texts(v.attrs)]
    grid = _from_frame(pd.DataFrame(columns), path, units, "NetCDF")
    grid.notes = "\n".join(notes)
    return grid


def _unit(attributes: Mapping[str, Any]) -> str:
    return next((str(v) for k, v in attributes.items() if key(k) in ("unit", "units")), "")


def _texts(attributes: Mapping[str, Any]) -> list[str]:
    return [str(attributes[k]) for k in ("long_name", "description", "comment") if k in attributes]


def _time_variable(dataset: Any, path: PathLike, time: str | None) -> Any:
    lines = [dataset[name] for name, variable in dataset.variables.items() if variable.ndim == 1]
    if time is None:
        found = [line for line in lines if line.dtype.kind == "M" or is_time_name(str(line.name))]
    else:
        found = [line for line in lines if key(str(line.name)) == key(time)]
    if not found:
        raise QdesnError(
            f"{path}: no time coordinate{f' {time!r}' if time else ''} among "
            f"{list(dataset.variables)}. Name it, as in {option_hint('time', 'NAME')}."
        )
    return max(found, key=lambda line: (line.size, line.name in dataset.dims))


def _from_frame(frame: pd.DataFrame, path: PathLike, units: list[str], kind: str) -> Grid:
    if frame.empty:
        raise QdesnError(f"{path}: the table has no data rows. Export it again.")
    names = [str(name).strip() for name in frame.columns]
    cells = frame.set_axis(range(len(names)), axis=1).set_axis(range(1, len(frame) + 1))
    return Grid(path, names, units, cells, layout=[kind])
