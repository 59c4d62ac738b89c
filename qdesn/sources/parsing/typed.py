"""Tables whose cells have types: workbooks, Parquet and NetCDF."""

import io
import warnings
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

import pandas as pd

from qdesn.errors import QdesnError
from qdesn.sources.formats import option_hint
from qdesn.sources.names import is_time_name, key
from qdesn.sources.parsing.files import reading
from qdesn.sources.parsing.grid import (
    SAMPLE_ROWS,
    Grid,
    Layout,
    cell_text,
    check_shape,
    find_layout,
)
from qdesn.storage import PathLike


def read_workbook(content: bytes, path: PathLike, sheet: str | None) -> Grid:
    """The named sheet of an xlsx file, or the only one that holds a table."""
    import openpyxl

    with reading(path), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        page, layout = _choose_sheet(book.worksheets, path, sheet)
        rows: list[list[Any]] = []
        width = len(layout.names)
        for row in islice(page.iter_rows(values_only=True), layout.start, None):
            rows.append([*map(_plain_cell, row[:width]), *[None] * (width - len(row))])
            check_shape(path, len(rows), width)
    cells = pd.DataFrame(rows, dtype=object)
    cells.index += layout.start + 1
    return Grid(path, layout.names, layout.units, cells.infer_objects(), layout.notes)


def _choose_sheet(pages: list[Any], path: PathLike, sheet: str | None) -> tuple[Any, Layout]:
    titles = [page.title for page in pages]
    if sheet is None:
        pages = [page for page in pages if page.sheet_state == "visible"]
    else:
        pages = [page for page in pages if key(page.title) == key(sheet)]
    tables = []
    for page in pages:
        page.reset_dimensions()  # some programs record a wrong size
        top = islice(page.iter_rows(values_only=True), SAMPLE_ROWS)
        try:
            rows = [[cell_text(_plain_cell(cell)) for cell in row] for row in top]
            layout = find_layout(rows, path)
        except QdesnError:
            if len(pages) == 1:
                raise
        else:
            if len(pages) == 1 or sum(map(any, rows[layout.start :])) > 2:
                tables.append((page, layout))
    if len(tables) == 1:
        return tables[0]
    problem = f"{len(tables)} sheets hold a table" if sheet is None else f"no sheet {sheet!r}"
    example = tables[0][0].title if tables else titles[0]
    raise QdesnError(
        f"{path}: {problem}; the sheets are {titles}. "
        f"Choose one, as in {option_hint('sheet', example)}."
    )


def _plain_cell(cell: Any) -> Any:
    """Numbers stay; the rest becomes text. Workbooks store times with rounding errors."""
    if isinstance(cell, datetime):
        return str((cell + timedelta(milliseconds=500)).replace(microsecond=0))
    return cell if cell is None or isinstance(cell, int | float) else str(cell)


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
    return _from_frame(frame, path, [""] * frame.shape[1])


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
            units += [str(variable.attrs.get("units", ""))] * (len(columns) - len(units))
    return _from_frame(pd.DataFrame(columns), path, units)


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


def _from_frame(frame: pd.DataFrame, path: PathLike, units: list[str]) -> Grid:
    if frame.empty:
        raise QdesnError(f"{path}: the table has no data rows. Export it again.")
    names = [str(name).strip() for name in frame.columns]
    cells = frame.set_axis(range(len(names)), axis=1).set_axis(range(1, len(frame) + 1))
    return Grid(path, names, units, cells)
