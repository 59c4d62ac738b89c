"""A table's cells before they are understood, and where its header and its data begin."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import pandas as pd

from qdesn import limits
from qdesn.errors import QdesnError
from qdesn.sources.names import describes_column, is_time_name
from qdesn.sources.parsing.dates import is_date
from qdesn.sources.parsing.numbers import read_number
from qdesn.storage import PathLike

SAMPLE_ROWS = 200

Rows = Sequence[Sequence[str]]


@dataclass
class Grid:
    """Named columns of raw cells: numbers where the format knows them, else text."""

    path: PathLike
    names: list[str]
    units: list[str]
    cells: pd.DataFrame
    """Columns by position; the index is each row's line number."""
    notes: str = ""
    """What stands above the data."""
    row_word: str = "row"
    delimiter: str | None = None
    decimal: str | None = None
    """The decimal mark, where the top of the file proves it."""
    fields: pd.Series | None = field(default=None, repr=False)
    """At most how many fields each line of a text file has."""
    guessed_encoding: bool = False

    def place(self, line: int) -> str:
        """The file and the line, for a message."""
        return f"{self.path}, {self.row_word} {line}"

    def texts(self, column: int) -> list[str]:
        """A column as trimmed text, empty where there is no value."""
        cells = self.cells[column]
        if isinstance(cells.dtype, pd.StringDtype):
            return cells.fillna("").str.strip().tolist()
        return [cell_text(cell) for cell in cells.astype(object).where(cells.notna(), "")]


def cell_text(cell: object) -> str:
    """A cell as trimmed text; whole numbers lose their point."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).strip()


def check_shape(path: PathLike, rows: int, columns: int) -> None:
    """Refuse a table beyond the limits."""
    limits.check_size(f"{path}: rows", rows, limits.ROWS, "Keep a shorter period.")
    limits.check_size(f"{path}: columns", columns, limits.COLUMNS, "Keep fewer columns.")
    limits.check_size(f"{path}: cells", rows * columns, limits.CELLS, "Keep fewer columns.")


class Layout(NamedTuple):
    """The top of a table."""

    names: list[str]
    units: list[str]
    start: int
    """The first row of data."""
    anchor: int
    """A column that holds dates or, failing that, numbers."""
    notes: str


def is_comment(row: Sequence[str]) -> bool:
    """Whether a row starts with a comment sign, as opposed to a spreadsheet's error value."""
    return bool(row) and bool(re.match(r"#(?![A-Z/0]+[!?]?$)|//|```", row[0].strip()))


def is_number(text: str) -> bool:
    """Whether a text can be read as a number."""
    return read_number(text) is not None


def find_layout(rows: Rows, path: PathLike) -> Layout:
    """Find the header, the units and the first data row among a table's first rows."""
    if not any(any(row) for row in rows):
        raise QdesnError(f"{path}: the file is empty. Export it again.")
    anchor, is_stamp = _find_anchor(rows, path)
    stamped = [anchor < len(row) and is_stamp(row[anchor]) and not is_comment(row) for row in rows]
    stamped_rows = [i for i, yes in enumerate(stamped) if yes]
    # A date with no number beside it may be a note above the header, such as the export's date.
    with_number = (
        i for i in stamped_rows if any(is_number(c) for j, c in enumerate(rows[i]) if j != anchor)
    )
    start = next(with_number, stamped_rows[-1])
    for above in reversed(range(start)):
        if stamped[above]:
            start = above
        elif sum(map(bool, rows[above])) > 1 or any(map(is_time_name, rows[above])):
            break

    notes = " ".join(cell for row in rows[:start] for cell in row)
    data = [rows[i] for i in stamped_rows if i >= start]
    filled = {j for row in data for j, cell in enumerate(row) if cell}
    header = _find_header(rows[:start], filled - {anchor}, anchor)
    if header is None:
        names = [f"column {j + 1}" for j in range(max(filled) + 1)]
        return Layout(names, [""] * len(names), start, anchor, notes)
    names = [rows[header][0].lstrip("#").strip(), *rows[header][1:]]
    while len(names) > anchor + 1 and not names[-1]:
        names.pop()
    units = [""] * len(names)
    for i in range(header + 1, start):
        like_date = any(re.match(r"\d+[-/.]\d+[-/.]\d", cell) for cell in rows[i])
        if not is_comment(rows[i]) and (like_date or _holds_values(rows[i])):
            return Layout(names, units, i, anchor, notes)  # a faulty data row, to be refused
        if not is_comment(rows[i]) or _is_units_row(rows[i]):
            for j, cell in enumerate(rows[i][: len(names)]):
                units[j] = units[j] or ("" if re.fullmatch(r"\d+[sdn]|[-#]", cell) else cell)
    return Layout(names, units, start, anchor, notes)


def _find_anchor(rows: Rows, path: PathLike) -> tuple[int, Callable[[str], bool]]:
    body = [row for row in rows if not is_comment(row)]
    dates = Counter(j for row in body for j, cell in enumerate(row) if cell and is_date(cell))
    numeric = [row for row in body if len(list(islice(filter(is_number, row), 2))) == 2]
    if dates and 2 * max(dates.values()) >= len(numeric):
        return max(sorted(dates), key=dates.__getitem__), is_date
    if not numeric:
        first = next(",".join(row) for row in reversed(rows) if any(row))
        raise QdesnError(
            f"{path}: found no data rows with a date and a value; one line reads {first[:60]!r}. "
            "Give a header, then rows such as 2024-01-31,12.5."
        )
    numbers = Counter(j for row in numeric for j, cell in enumerate(row) if is_number(cell))
    named = {j for row in body for j, cell in enumerate(row) if is_time_name(cell)}
    return max(sorted(numbers), key=lambda j: (j in named, numbers[j])), is_number


def _find_header(rows: Rows, columns: set[int], anchor: int) -> int | None:
    """The row that names the data's columns best, among titles, groups, units and comments."""

    def merit(i: int) -> tuple[int, ...]:
        row = rows[i]
        named = [row[j] for j in columns if j < len(row) and row[j]]
        names_time = anchor < len(row) and is_time_name(row[anchor])
        return (
            2 if named else names_time and len(row) > 1,
            names_time or not _is_units_row(row),
            names_time and not is_comment(row),
            len(named),
            names_time,
            not is_comment(row),
            len({name for name in named if not describes_column(name)}),
            not _holds_values(row),
            i,
        )

    best = max(range(len(rows)), key=merit, default=None)
    return best if best is not None and merit(best)[0] else None


def _holds_values(row: Sequence[str]) -> bool:
    return any((reading := read_number(cell)) and not reading.unit for cell in row)


def _is_units_row(row: Sequence[str]) -> bool:
    return all(map(describes_column, row)) and not _holds_values(row)
