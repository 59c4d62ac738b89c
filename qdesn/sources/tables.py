"""The one reader of users' tables."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.settings import checked
from qdesn.sources.formats import TableFormat, option_hint
from qdesn.sources.names import key, split_unit
from qdesn.sources.parsing import files, typed
from qdesn.sources.parsing.delimited import read_delimited
from qdesn.sources.parsing.grid import Grid
from qdesn.sources.parsing.timeline import read_dates, read_timeline, time_index
from qdesn.sources.parsing.values import is_numeric, read_column
from qdesn.storage import PathLike

_UNIT_COLUMNS = ("unit", "units", "unitofmeasure")


def read_table(
    path: PathLike,
    options: TableFormat | Mapping[str, Any] | None = None,
    columns: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a table of time series: text, xlsx, Parquet or NetCDF, perhaps compressed.

    Returns floats on a sorted, unique index named "time", with NaN for missing values and no rows
    added for gaps. The index is naive for dates and for stamps with no zone; else it is in
    `options.timezone` or UTC. `columns` are matched whatever their case, spaces and punctuation,
    and keep the names given here. By default, every numeric column is read. `options` settle an
    ambiguous file, as in `{"date_order": "dmy"}`.

    Raises `QdesnError`, naming the line and the remedy, if the file is faulty or ambiguous.
    """
    table = Table(path, checked(TableFormat, options or {}), columns or ())
    return table.read(table.numeric_columns() if columns is None else columns)


class Table:
    """An open table, for callers that choose columns by their names and units."""

    def __init__(
        self, path: PathLike, options: TableFormat | None = None, expected: Sequence[str] = ()
    ) -> None:
        """`expected` names of columns help to recognise a legacy code page."""
        self._options = options = options or TableFormat()
        self._grid = grid = _load(path, options, [*expected, options.time or ""])
        self._keys = [key(name) for name in grid.names]
        named = None if options.time is None else self._find(options.time)
        self._timeline = read_timeline(grid, named, options.date_order)
        if len(self._timeline.lines) < len(grid.cells):
            grid.cells = grid.cells.loc[self._timeline.lines]
        _check_fields(grid)
        # Some exports have a column of values, and one that repeats their unit.
        listed = [j for j, name in enumerate(self._keys) if name in _UNIT_COLUMNS]
        units = ", ".join(sorted(set(grid.texts(listed[0])) - {""})) if listed else ""
        if "value" in self._keys and units:
            grid.units[self._keys.index("value")] = units
        self.notes = f"{grid.notes} {units}"
        """The text around the values: titles, comments, the header and a column of units."""

    def numeric_columns(self) -> list[str]:
        """The names of the columns that hold numbers, apart from the time."""
        names = [
            name
            for column, name in enumerate(self._grid.names)
            if name
            and column not in self._timeline.columns
            and is_numeric(self._grid, column, self._options)
        ]
        if not names:
            raise QdesnError(
                f"{self._grid.path}: none of the columns {self._grid.names[:12]} holds numbers. "
                "Give a column of values beside the dates."
            )
        return list(dict.fromkeys(names))

    def has(self, name: str) -> bool:
        """Whether there is a column of this name."""
        return key(name) in self._keys

    def describe(self, name: str) -> tuple[str, str]:
        """A column's name as the file has it, and its unit (or ""), complete after `read`."""
        column = self._find(name)
        header = self._grid.names[column]
        return header, self._grid.units[column] or split_unit(header)[1]

    def read(self, names: Sequence[str]) -> pd.DataFrame:
        """The named columns, as `read_table` returns them."""
        frame, lines = self._rows(names)
        if not frame.index.is_unique:
            frame = self._merge_duplicates(frame, lines)
        return frame if frame.index.is_monotonic_increasing else frame.sort_index()

    def read_rows(
        self, names: Sequence[str], labels: Sequence[str] = (), dates: Sequence[str] = ()
    ) -> pd.DataFrame:
        """Every row, unmerged and in the file's order, on the time index that `read` gives.

        The columns `names` are numbers, `labels` are text, and `dates` are further times.
        """
        frame, lines = self._rows(names)
        grid = replace(self._grid, cells=self._grid.cells.loc[lines])
        for name in labels:
            frame[name] = grid.texts(self._find(name))
        for name in dates:
            frame[name] = read_dates(grid, self._find(name), self._options)
        return frame

    def _rows(self, names: Sequence[str]) -> tuple[pd.DataFrame, pd.Index]:
        grid, names = self._grid, list(dict.fromkeys(names))
        values = np.empty((len(names), len(grid.cells)))
        for row, name in zip(values, names, strict=True):
            column = self._find(name)
            if column == self._timeline.columns[0]:
                raise QdesnError(f"{grid.path}: {name!r} is the time column. Name one of values.")
            row[:], unit = read_column(grid, column, self._options)
            grid.units[column] = unit or grid.units[column]
        empty = np.asarray(np.isnan(values).all(axis=0))
        times = time_index(grid, self._timeline, self._options, empty)
        frame = pd.DataFrame(values.T, index=times.rename("time"), columns=names, copy=False)
        lines = self._timeline.lines
        return (frame[times.notna()], lines[times.notna()]) if times.hasnans else (frame, lines)

    def _find(self, name: str) -> int:
        """The column of this name, allowing more and more differences in spelling."""
        grid, wanted = self._grid, key(name)
        found = (
            [j for j, header in enumerate(grid.names) if header == name.strip()]
            or [j for j, other in enumerate(self._keys) if other == wanted != ""]
            or [j for j, header in enumerate(grid.names) if _short_key(header) == wanted != ""]
        )
        if not found:
            raise self._not_found(name)
        if not all(grid.cells[j].equals(grid.cells[found[0]]) for j in found[1:]):
            raise QdesnError(
                f"{grid.path}: {name!r} fits columns {' and '.join(str(j + 1) for j in found)} "
                f"({[grid.names[j] for j in found]}). Give them different names, and use one."
            )
        return found[0]

    def _not_found(self, name: str) -> QdesnError:
        names = [header for header in self._grid.names if header]
        close = difflib.get_close_matches(name, names, n=1)
        listed = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
        remedy = f"Did you mean {close[0]!r}?" if close else "Name one of them."
        if self._grid.guessed_encoding and not listed.isascii():
            remedy += f" If names look garbled, set {option_hint('encoding', 'cp1251')}."
        return QdesnError(f"{self._grid.path}: no column {name!r}; it has {listed}. {remedy}")

    def _merge_duplicates(self, frame: pd.DataFrame, lines: pd.Index) -> pd.DataFrame:
        groups = frame.groupby(level=0)
        if self._options.duplicates != "refuse":
            return groups.agg(self._options.duplicates)
        first = groups.transform("first").to_numpy()
        differs = (frame.to_numpy() != first) & frame.notna().to_numpy()
        if not differs.any():
            return groups.first()
        row, column = np.argwhere(differs)[0]
        time = frame.index[row]
        earlier = ((frame.index == time) & frame.iloc[:, column].notna()).argmax()
        remedy = f"Remove one, or choose with {option_hint('duplicates', 'last')}, first or mean."
        hourly = bool((frame.index != frame.index.normalize()).any())
        if time.tz is None and hourly and time.hour <= 3:
            remedy = (
                "If the clocks went back then, name their zone, as in "
                f"{option_hint('timezone', 'Europe/Berlin')}. Otherwise: {remedy}"
            )
        raise QdesnError(
            f"{self._grid.place(lines[row])}: duplicate time {time if hourly else time.date()}, "
            f"with {frame.columns[column]!r} = {frame.iat[row, column]:g} here and "
            f"{first[row, column]:g} in {self._grid.row_word} {lines[earlier]}. {remedy}"
        )


def _short_key(header: str) -> str:
    """A header without its unit. USGS's code for mean discharge counts as "discharge"."""
    is_usgs_flow = header.endswith(("_00060", "_00060_00003"))
    return "discharge" if is_usgs_flow else key(split_unit(header)[0])


def _load(path: PathLike, options: TableFormat, expected: Sequence[str]) -> Grid:
    if files.kind_of_file(path) == "netcdf":
        return typed.read_netcdf(path, options.time)
    content = files.read_bytes(path)
    kind = files.kind_of(content)
    if kind == "zip":
        return typed.read_workbook(content, path, options.sheet)
    if kind == "parquet":
        return typed.read_parquet(content, path)
    if kind != "text":
        raise QdesnError(
            f"{path}: {kind} content cannot be read as a table here. "
            "Unpack it, or save it as CSV or xlsx."
        )
    content, guessed = files.as_utf8(content, path, options.encoding, expected)
    grid = read_delimited(content, path, options.decimal)
    grid.guessed_encoding = guessed
    return grid


def _check_fields(grid: Grid) -> None:
    """Refuse lines whose values may have slipped into other columns."""
    if grid.fields is None:
        return
    width = len(grid.names)
    beyond = grid.cells.iloc[:, width:].notna().any(axis=1)
    if beyond.any():
        raise QdesnError(
            f"{grid.place(beyond.idxmax())}: more fields than the header's {width}. Name every "
            f"column, and put quotes around values that contain {grid.delimiter!r}."
        )
    fields = grid.fields.loc[grid.cells.index]
    short = (fields < width) & (fields > 1)
    if short.any():
        line = short.idxmax()
        problem = f"{grid.place(line)}: {fields[line]} fields, but the header has {width}."
        if grid.delimiter == " ":
            raise QdesnError(f"{problem} Write NA for missing values, and no spaces in names.")
        warn(f"{problem} The last are taken as missing; check that no value has slipped.")
