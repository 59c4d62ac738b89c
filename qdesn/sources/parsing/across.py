"""Tables in which time runs across the header, wholly or as the parts of each row's period."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError
from qdesn.sources.formats import TableFormat
from qdesn.sources.names import is_time_name, key
from qdesn.sources.parsing import dates
from qdesn.sources.parsing.grid import Grid, cell_text, check_shape, is_number, mostly
from qdesn.sources.parsing.layout import Rows, is_comment
from qdesn.sources.parsing.time_columns import dated_columns
from qdesn.storage import PathLike

VALUE = "value"
_LAST_HEADER = 40  # rows from the top
_FEWEST_TIMES = 3  # in a header that time runs across
_MOST_LABELS = 4  # in such a header; of its other cells, at least half are times
_DECORATED = re.compile(r"(?i)(?:x|yr?|fy|f)?(\d{4})(?: \[.*\])?")  # X1960, 1960 [YR1960]
_HOUR = re.compile(r"(?i)(he|h|hr|hour|hour ending|stunde|hora|period|sp)?[ _]?(\d\d?[abx]?)h?")
_CLOCK = re.compile(r"\d\d?(:\d\d){1,2}( ?[-–] ?\d\d?:\d\d)?|\d\d? ?[-–] ?\d\d?")
_DATE_IN_TITLE = re.compile(r"\b\d{1,4}[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{2,4}\b")
_DAY = re.compile(r"(?i)[a-z]*[ _]?(\d\d?)")


def header_of_times(rows: Rows, options: TableFormat) -> int | None:
    """The row that holds a run of times, if each row below it is a series."""
    for i, row in enumerate(rows):
        if len(row) < 4 or is_comment(row) or (options.header_line not in (None, i + 1)):
            continue
        if columns := _times_in(row, options):
            below = [other for other in rows[i + 1 : i + 21] if sum(map(bool, other)) > 1]
            return i if below and not _times_run_down(row, below, columns[0]) else None
        if sum(map(is_number, row[:12])) > 2 or i > _LAST_HEADER + (options.header_line or 0):
            break  # the data has begun
    return None


def _stamp_text(cell: str) -> str:
    return match[1] if (match := _DECORATED.fullmatch(cell)) else cell


def _times_in(row: Sequence[str], options: TableFormat) -> list[int]:
    """The positions of a row's times, if it consists of labels and then times in order."""
    read = dates.stamp_reader(options.date_format)
    stamps = {j: stamp for j, cell in enumerate(row) if (stamp := read(_stamp_text(cell)))}
    filled = sum(map(bool, row))
    if len(stamps) < _FEWEST_TIMES or 2 * len(stamps) < filled - _MOST_LABELS:
        return []
    days = np.array([(stamp.dmy, stamp.mdy, stamp.ymd) for stamp in stamps.values()])
    seconds = np.array([[stamp.seconds] for stamp in stamps.values()])
    steps = np.diff(days + seconds / 86_400, axis=0)  # in days, as (step, order of the date)
    in_order = ((steps > 0).all(axis=0) | (steps < 0).all(axis=0)).any()
    # Values can look like years, but not like years in a row, or at steps even up to leap days.
    if all(is_number(row[j]) for j in stamps):
        in_order &= np.median(np.abs(steps)) <= 366 or np.ptp(steps) <= 2
    return list(stamps) if in_order else []


def _times_run_down(header: Sequence[str], below: Rows, first: int) -> bool:
    """Whether times run down a column too: the row is data, or names members by their years."""
    if any(map(is_number, header[:first])):
        return True
    for j in range(first):
        cells = [row[j] for row in below if j < len(row)]
        numbered = is_time_name(header[j]) and mostly([*map(is_number, cells)])
        dated = mostly([dates.read_stamp(c) is not None and len(c) > 4 for c in cells])
        if numbered or (dated and (len(set(cells)) > 1 or j == 0)):
            return True
    return mostly([dates.is_date(row[first]) for row in below if first < len(row)])


def turn(
    rows: Sequence[Sequence[Any]],
    header: int,
    path: PathLike,
    options: TableFormat,
    expected: Sequence[str],
) -> Grid:
    """A column for each row below the header, named by a label that tells the rows apart."""
    names = [cell_text(cell) for cell in rows[header]]
    times = _times_in(names, options)
    padded = [[*row, *[""] * (len(names) - len(row))][: len(names)] for row in rows[header + 1 :]]
    body = pd.DataFrame(padded, dtype=object)
    body.index += header + 2
    body = body.mask(body == "")
    labelled = body.iloc[:, : times[0]].notna().any(axis=1)
    is_series = body[times].notna().any(axis=1) & (labelled | ~labelled.any())
    wide = Grid(path, names, [""] * len(names), body[is_series])
    if wide.cells.empty:
        raise QdesnError(f"{path}: time runs across the header, but no row below it has values.")
    wide = wide.where(options.where)
    check_shape(path, len(times), len(wide.cells))
    labels = {j: wide.texts(j).tolist() for j in range(times[0])}
    series = _series_names(list(labels.values()), len(wide.cells), expected)
    units = next((labels[j] for j in labels if key(names[j]) in ("unit", "units")), None)
    cells = pd.DataFrame(wide.cells[times].to_numpy().T, index=np.add(times, 1))
    cells.columns += 1
    cells.insert(0, 0, [_stamp_text(names[j]) for j in times])
    notes = "\n".join(", ".join(filter(None, map(cell_text, row))) for row in rows[:header])
    layout = [f"time runs across the header in row {header + 1}", *wide.layout]
    units = ["", *(units or [""] * len(series))]
    return Grid(path, ["time", *series], units, cells, notes, row_word="column", layout=layout)


def _series_names(labels: list[list[str]], count: int, expected: Sequence[str]) -> list[str]:
    wanted = set(map(key, expected)) - {""}
    unique = [column for column in labels if all(column) and len(set(column)) == count]
    if unique:
        return max(unique, key=lambda column: len(wanted & set(map(key, column))))
    varying = [column for column in labels if len(set(column)) > 1]
    if varying:
        return [" ".join(filter(None, parts)) for parts in zip(*varying, strict=True)]
    return [VALUE] if count == 1 else [f"row {i + 1}" for i in range(count)]


def parts_across(names: Sequence[str]) -> tuple[str, dict[int, str]]:
    """What runs across the header, if anything: hours, days or months; and each column's own."""
    cells = list(enumerate(names))
    months = {j: name for j, name in cells if name.isalpha() and dates.month_number(name)}
    if sorted(filter(None, map(dates.month_number, months.values()))) == list(range(1, 13)):
        return "month", {j: str(dates.month_number(name)) for j, name in months.items()}
    days = {j: match[1] for j, name in cells if (match := _DAY.fullmatch(name))}
    if [*map(int, days.values())] == list(range(1, 32)) and "month" in map(key, names):
        return "day", days
    clocks = {j: name for j, name in cells if _CLOCK.fullmatch(name)}
    if len(clocks) >= 23:  # the hours of the shortest day
        return "time", clocks
    hours = {j: match[2] for j, name in cells if (match := _HOUR.fullmatch(name))}
    return ("period", hours) if len(hours) in (24, 25, 48, 50, 96) else ("", {})


def has_hours_across(names: Sequence[str]) -> bool:
    """Whether the hours or other periods of a day run across the header."""
    return parts_across(names)[0] in ("time", "period")


def with_date_of_title(grid: Grid, options: TableFormat) -> Grid:
    """One day's hours across the header, with a column for the date that only the title gives."""
    if not has_hours_across(grid.names) or options.time:
        return grid
    has_time = any(map(is_time_name, grid.names))
    found = set(filter(dates.is_date, _DATE_IN_TITLE.findall(grid.notes)))
    if has_time or dated_columns(grid, options.date_format) or len(found) != 1:
        return grid
    width = len(grid.names)
    cells = grid.cells.iloc[:, :width].copy()
    cells[width] = found.pop()
    layout = [*grid.layout, "the date is in the title"]
    names = [*grid.names, "date"]
    return unfold(replace(grid, names=names, units=[*grid.units, ""], cells=cells, layout=layout))


def unfold(grid: Grid) -> Grid:
    """A row for each cell under the header's hours, days or months, in a column `VALUE`."""
    part, columns = parts_across(grid.names)
    if not columns:
        return grid
    others = [j for j in range(len(grid.names)) if j not in columns]
    check_shape(grid.path, len(grid.cells) * len(columns), len(others) + 2)
    cells = grid.cells[others].iloc[np.arange(len(grid.cells)).repeat(len(columns))]
    cells = cells.set_axis(range(len(others)), axis=1)
    cells[len(others)] = np.tile(list(columns.values()), len(grid.cells))
    cells[len(others) + 1] = grid.cells[list(columns)].to_numpy().ravel()
    return replace(
        grid,
        names=[*(grid.names[j] for j in others), part, VALUE],
        units=[*(grid.units[j] for j in others), "", ""],
        cells=cells[cells[len(others) + 1].notna().to_numpy()],  # February has no 30th
        fields=None,
        verbatim=None,
        unfolded=True,
        layout=[*grid.layout, f"{part}s run across the header"],
    )
