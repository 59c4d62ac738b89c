"""The one reader of users' tables."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.settings import checked
from qdesn.sources.formats import TableFormat
from qdesn.sources.names import is_unit, key, split_unit, words
from qdesn.sources.parsing import across, encodings, files, notes, pi_xml, typed, values
from qdesn.sources.parsing.day_totals import day_totals
from qdesn.sources.parsing.delimited import read_delimited
from qdesn.sources.parsing.fields import check_fields
from qdesn.sources.parsing.further_tables import first_table
from qdesn.sources.parsing.grid import Grid
from qdesn.sources.parsing.instants import time_index
from qdesn.sources.parsing.netcdf import read_netcdf
from qdesn.sources.parsing.repeats import merge_repeats, period_hint, series_columns
from qdesn.sources.parsing.time_columns import TimeColumns, dated_columns, find_time_columns
from qdesn.sources.parsing.timeline import doubt_about_ends, no_date, read_timeline
from qdesn.sources.parsing.workbooks import read_workbook
from qdesn.storage import PathLike

_UNIT_WORDS = {"unit", "units", "unitofmeasure", "unitname", "uom", "einheit", "eenheid", "unité"}


def read_table(
    path: PathLike,
    options: TableFormat | Mapping[str, Any] | None = None,
    columns: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a table of time series: text, a workbook, Parquet, NetCDF or PI-XML, perhaps compressed.

    Returns floats on a sorted, unique index named "time", with NaN for missing values and no rows
    added for gaps. The index is naive for dates and for stamps with no zone; else it is in
    `options.timezone` or UTC. A table with no times gives row numbers. `columns` are matched
    whatever their case, spaces and punctuation, and keep the names given here. By default, every
    numeric column is read. `options` settle an ambiguous file, as in `{"date_order": "dmy"}`.

    Raises `QdesnError`, naming the line and the remedy, if the file is faulty or ambiguous.
    """
    table = Table(path, checked(TableFormat, options or {}), columns or (), numbered=True)
    return table.read(table.numeric_columns() if columns is None else columns)


class Table:
    """An open table, for callers that choose columns by their names and units."""

    def __init__(
        self,
        path: PathLike,
        options: TableFormat | None = None,
        expected: Sequence[str] = (),
        *,
        numbered: bool = False,
        delivery: bool = False,
        forecasts: bool = False,
    ) -> None:
        """Open a table. `expected` names of columns help to recognise its code page and shape.

        A table with no times is refused unless its rows may be `numbered`. If the rows are periods
        of `delivery`, any zone that the file names applies, and hours up to 24 are ends. In a table
        of `forecasts`, NetCDF's dimensions give rows, and columns that share a name are numbered.
        """
        self._options = options = options or TableFormat()
        grid = _load(path, options, [*expected, options.time or "", *options.where], forecasts)
        grid = across.with_date_of_title(grid, options)
        asks_for_value = across.VALUE in map(key, expected) and not grid.matches(across.VALUE)
        if asks_for_value or (delivery and across.has_hours_across(grid.names)):
            grid = across.unfold(grid)
        self._time = find_time_columns(grid, options, numbered)
        grid, self._timeline = read_timeline(grid, self._time, options, delivery)
        self._grid = grid = check_fields(grid)
        if forecasts:
            self.number_repeated_names()
        # A run begins at its first lead, so its first stamp says nothing about ends.
        self._pending_doubt = "" if forecasts else doubt_about_ends(self._timeline)
        self.joined_column = across.VALUE if grid.unfolded else None
        """The column that joins the hours, days or months across the header, if any do."""
        # Some exports have a column of values, and one that repeats their unit.
        keys = [key(name) for name in grid.names]
        units = self._listed_units()
        if "value" in keys and units:
            grid.units[keys.index("value")] = units
        self.remarks = grid.notes + (f"\nunit: {units}" if units and "value" not in keys else "")
        """Titles, comments, attributes and footers, line by line."""
        self.notes = "\n".join([grid.notes, *grid.names, *grid.units, units])
        """All text around the values: the remarks, the header and the units."""

    @property
    def moved_to_starts(self) -> bool:
        """Whether the file's stamps were taken for ends of periods, and moved to their starts."""
        return self._timeline.lengths is not None

    def number_repeated_names(self) -> None:
        """Rename the columns that share a name NAME_1, NAME_2 and so on, as members are named."""
        counts = Counter(self._grid.names)
        seen: Counter[str] = Counter()
        for column, name in enumerate(self._grid.names):
            if name and counts[name] > 1:
                seen[name] += 1
                self._grid.names[column] = f"{name}_{seen[name]}"

    def headers(self) -> list[str]:
        """The names of all columns, in the file's order."""
        return [name or f"column {j + 1}" for j, name in enumerate(self._grid.names)]

    def time_columns(self) -> list[str]:
        """The names of the columns that give the rows' times."""
        return [self.headers()[j] for j in self._time.all]

    def dated_columns(self) -> list[str]:
        """The names of all columns that hold dates, whether or not they give the rows' times."""
        return [self.headers()[j] for j in dated_columns(self._grid, self._options.date_format)]

    def numeric_columns(self) -> list[str]:
        """The names of the columns that hold numbers, apart from the time and `where`'s."""
        picked = [j for name in self._options.where for j in self._grid.matches(name)]
        fields = self._grid.fields  # cells of the header that no line reaches are notes
        headers = self._grid.names if fields is None else self._grid.names[: fields.max()]
        names = [
            name
            for column, name in enumerate(headers)
            if name
            and column not in self._time.all
            and column not in picked
            and values.is_numeric(self._grid, column, self._options)
        ]
        if not names:
            raise QdesnError(
                f"{self._grid.path}: none of the columns {self._grid.names[:12]} holds numbers. "
                "Give a column of values beside the dates."
            )
        return list(dict.fromkeys(names))

    def has(self, name: str) -> bool:
        """Whether there is a column of this name."""
        return key(name) in map(key, self._grid.names)

    def is_text(self, name: str) -> bool:
        """Whether a column holds words, such as categories, and not numbers."""
        column = self._find(name)
        is_time = column in self._time.all
        return not is_time and not values.is_numeric(self._grid, column, self._options)

    def has_values(self, name: str) -> bool:
        """Whether a column holds anything but missing values."""
        tried = values.try_column(self._grid, self._find(name), self._options)
        return isinstance(tried, QdesnError) or not np.isnan(tried.values).all()

    def fault_in(self, name: str) -> str:
        """Why a column cannot be read as numbers, or ""."""
        tried = values.try_column(self._grid, self._find(name), self._options)
        return str(tried) if isinstance(tried, QdesnError) else ""

    def describe(self, name: str) -> tuple[str, str]:
        """A column's name as the file has it, and its unit (or ""), complete after `read`."""
        column = self._find(name)
        header = self._grid.names[column]
        return header, self._grid.units[column] or split_unit(header)[1]

    def declared_unit(self, name: str) -> str:
        """The unit that the remarks give for a column, or ""."""
        return notes.declared_unit(self.remarks, self._grid.names[self._find(name)])

    def decisions(self) -> dict[str, str]:
        """How the file is read, in words, by topic."""
        grid = self._grid
        timeline = self._timeline
        time = " + ".join(repr(grid.names[j]) for j in self._time.all) or "none; rows are numbered"
        if timeline.lengths is not None:
            kind = "ends of periods" if timeline.days is None else "numbered periods"
            time += f"; {kind}, moved to their starts"
        text = [
            name for j, name in enumerate(grid.names) if name and self.is_text(f"column {j + 1}")
        ]
        found = {
            "layout": "; ".join([*grid.layout, *filter(None, [self._across()])]),
            "time": time,
            "stated zone": str(timeline.zone or ""),
            "missing codes": ", ".join(grid.missing_codes),
            "text columns": ", ".join(text),
        }
        return {topic: words for topic, words in found.items() if words}

    def read(self, names: Sequence[str], categories: Sequence[str] = ()) -> pd.DataFrame:
        """The named columns, as `read_table` returns them; `categories` are columns of text."""
        grid, frame = self._rows(names)
        if self._options.totals:
            if categories:
                raise QdesnError(
                    f"{grid.path}: {categories[0]!r} holds text, which cannot be summed or "
                    "averaged by day. Leave it out, or remove `totals`."
                )
            return self.by_day(frame)
        levels = {}
        for name in categories:
            texts = grid.labels(self._find(name))
            codes, levels[name] = pd.factorize(pd.Series(texts).mask(texts == ""))
            frame[name] = np.where(codes < 0, np.nan, codes)
        frame = self._merged(grid, frame)
        for name, texts in levels.items():
            frame[name] = frame[name].map(dict(enumerate(texts)))
        return frame

    def read_each(self, names: Sequence[str], label: str) -> dict[str, pd.DataFrame]:
        """What `read` gives for each series of a long table, by its text in column `label`."""
        column = self._find(label)
        grid, frame = self._rows(names, pd.factorize(self._grid.labels(column))[0])
        rows = pd.Series(np.arange(len(frame))).groupby(grid.labels(column), sort=False).indices
        if self._options.totals:
            return {text: self.by_day(frame.iloc[own]) for text, own in rows.items()}
        return {
            text: self._merged(replace(grid, cells=grid.cells.iloc[own]), frame.iloc[own])
            for text, own in rows.items()
        }

    def read_rows(
        self,
        names: Sequence[str],
        labels: Sequence[str] = (),
        dates: Sequence[str] = (),
        *,
        as_instants: bool = False,
    ) -> pd.DataFrame:
        """Every row, unmerged and in the file's order, on the time index that `read` gives.

        The columns `names` are numbers, `labels` are text, and `dates` are further times. With
        `as_instants`, midnights that state an offset keep it, and are not taken for dates.
        """
        others = pd.DataFrame(index=range(len(self._grid.cells)))
        for name in labels:
            others[name] = self._grid.labels(self._find(name))
        for name in dates:
            others[name] = self._read_dates(self._find(name), as_instants)
        series = others.groupby(list(others)).ngroup().to_numpy() if others.shape[1] else None
        return self._rows(names, series, others, as_instants)[1]

    def by_day(self, rows: pd.DataFrame, label: str | None = None) -> pd.DataFrame:
        """`rows` of this table with its `totals` summed by day, for each text in column `label`."""
        return day_totals(rows, self.summed(list(rows)), label, self._grid.path)

    def summed(self, names: Sequence[str]) -> list[str]:
        """Those of the columns `names` that the option `totals` lists."""
        listed = [self._find(name) for name in self._options.totals or ()]
        return [name for name in names if self._find(name) in listed]

    def period_hint(self, labels: Sequence[str]) -> str:
        """How to read the series' one label as the period of the day, if it could be; or ""."""
        columns = [self._find(name) for name in labels]
        return period_hint(self._grid, self._timeline.clock.wall, columns, self._time.all)

    def series_labels(self, names: Sequence[str]) -> list[str]:
        """The columns that tell a long table's series apart; none if each time has one value."""
        grid, frame = self._rows(names)
        found = [] if frame.index.is_unique else series_columns(grid, frame, self._time.all)
        return [grid.names[j] or f"column {j + 1}" for j in found]

    def _listed_units(self) -> str:
        """What a column that gives each row's unit holds, or ""."""
        for column, name in enumerate(self._grid.names):
            is_named = key(name) in _UNIT_WORDS or _UNIT_WORDS.intersection(words(name))
            if is_named and not values.is_numeric(self._grid, column, self._options):
                units = sorted(set(self._grid.distinct(column)[1]) - {""})
                if key(name) in _UNIT_WORDS or any(map(is_unit, units[:20])):
                    return ", ".join(units)
        return ""

    def _merged(self, grid: Grid, frame: pd.DataFrame) -> pd.DataFrame:
        if not frame.index.is_unique:
            frame = merge_repeats(grid, frame, self._time.all, self._options)
        return frame if frame.index.is_monotonic_increasing else frame.sort_index()

    def _rows(
        self,
        names: Sequence[str],
        series: np.ndarray | None = None,
        others: pd.DataFrame | None = None,
        as_instants: bool = False,
    ) -> tuple[Grid, pd.DataFrame]:
        """The rows that have a time, as cells and as numbers."""
        grid = self._grid
        names = list(dict.fromkeys(names))
        numbers = np.empty((len(names), len(grid.cells)))
        for row, name in zip(numbers, names, strict=True):
            column = self._find(name)
            if [column] == self._time.all[:1]:
                raise QdesnError(f"{grid.path}: {name!r} is the time column. Name one of values.")
            row[:], unit = values.read_column(grid, column, self._options)
            grid.units[column] = unit or grid.units[column]
        empty = np.asarray(np.isnan(numbers).all(axis=0))
        times = time_index(
            grid, self._timeline, self._options.timezone, empty, series, as_instants=as_instants
        )
        if self._pending_doubt:  # only now, since a refusal of the times has advice of its own
            warn(f"{grid.path}: {self._pending_doubt}")
            self._pending_doubt = ""
        frame = pd.DataFrame(numbers.T, index=times.rename("time"), columns=names, copy=False)
        if others is not None:
            for name, cells in others.items():
                frame[name] = cells.array
        if not times.hasnans:
            return grid, frame
        return replace(grid, cells=grid.cells[times.notna()]), frame[times.notna()]

    def _read_dates(self, column: int, as_instants: bool) -> pd.Index:
        """A further column of times, in which every row must have one."""
        grid = self._grid
        options = self._options.model_copy(update={"stamps": "start"})
        cells = grid.cells[[column]].set_axis([0], axis=1)
        alone = replace(grid, names=[grid.names[column]], units=[grid.units[column]], cells=cells)
        _, timeline = read_timeline(alone, TimeColumns(date=[0]), options)
        if len(timeline.lines) < len(cells):
            row = int((~cells.index.isin(timeline.lines)).argmax())
            raise no_date(grid, cells.index[row], grid.texts(column)[row], column)
        empty = np.zeros(len(cells), dtype=bool)
        series = np.arange(len(cells))  # a time may repeat, so each row is a series of its own
        return time_index(alone, timeline, options.timezone, empty, series, as_instants=as_instants)

    def _find(self, name: str) -> int:
        if found := self._grid.matches(name):
            return found[0] if len(found) == 1 else self._grid.find(name)
        hint = self._across()
        if self._grid.turned:
            hint = "time runs across the header, so each row is a series: name one"
        return self._grid.find(name, hint and f"Here {hint}.")

    def _across(self) -> str:
        part = across.parts_across(self._grid.names)[0]
        return part and f"{part}s may run across the header: column {across.VALUE!r} joins them"


def _load(path: PathLike, options: TableFormat, expected: Sequence[str], forecasts: bool) -> Grid:
    """The file's first table, with only the rows that `where` picks."""
    if files.kind_of_file(path) == "netcdf":
        return read_netcdf(path, options, long=forecasts)
    content = files.read_bytes(path)
    kind = files.kind_of(content)
    if kind == "parquet":
        return typed.read_parquet(content, path).where(options.where)
    if pi_xml.is_pi_xml(content):
        return pi_xml.read_pi_xml(content, path, runs_only=forecasts).where(options.where)
    if kind in ("zip", "xls"):
        grid = read_workbook(content, path, options, expected)
    elif kind == "text":
        content, guessed = encodings.as_utf8(content, path, options.encoding, expected)
        grid = read_delimited(content, path, options, expected)
        grid.guessed_encoding = guessed
    else:
        raise QdesnError(
            f"{path}: {kind} content cannot be read as a table here. "
            "Unpack it, or save it as CSV or xlsx."
        )
    if grid.turned:  # its rows were picked before it was turned
        return grid
    return first_table(grid).where(options.where)
