"""Text tables: CSV, TSV, USGS's RDB and columns aligned with spaces."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import islice, repeat
from typing import Any

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError
from qdesn.sources.formats import TableFormat
from qdesn.sources.parsing import across
from qdesn.sources.parsing.dates import date_test, is_date
from qdesn.sources.parsing.grid import Grid, check_shape, is_number, mostly
from qdesn.sources.parsing.layout import SAMPLE_ROWS, Layout, find_layout, is_comment
from qdesn.sources.parsing.numbers import MISSING, decimal_marks, is_missing, read_number
from qdesn.storage import PathLike

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}  # ranked
_QUOTED_LINE = re.compile(rb'(?m)^"((?:[^"\n]++|"")*+)"[,;\t]*$')
_SAMPLE_BYTES = 30_000
_KEPT_BYTES = 10_000_000
_MAX_COMMENTS = 5_000
_DECIMAL_PROOFS = 50  # numbers that are looked at
_FEWEST_LINES = 20  # of a sample, however long they are


def read_delimited(
    content: bytes, path: PathLike, options: TableFormat, expected: Sequence[str]
) -> Grid:
    """Split UTF-8 text into cells. Columns of plain numbers are converted on the way."""
    check_shape(path, content.count(b"\n"), 1)
    top = options.header_line or 0
    lines = _first_lines(content, top)
    if lines and not top:
        _refuse_other_formats(lines[0], path)
    if mostly([*map(_is_quoted_whole, _last_lines(lines))]):
        content = _QUOTED_LINE.sub(lambda line: line[1].replace(b'""', b'"'), content)
        lines = _first_lines(content, top)
    delimiter = options.delimiter or _find_delimiter(
        lines[max(top - 1, 0) :], date_test(options.date_format)
    )
    check_shape(path, 1, max((line.count(delimiter) for line in lines), default=0) + 1)
    rows = [_split(line, delimiter) for line in lines]
    has_runs_of_tabs = False
    if (header := across.header_of_times(rows, options)) is not None:
        rows = [_split(line, delimiter) for line in content.decode().split("\n")]
        grid = across.turn(rows, header, path, options, expected)
    else:
        if delimiter == "\t":
            rows = _with_spaced_header(rows)
            has_runs_of_tabs = _is_aligned_by_tabs(rows)
        if has_runs_of_tabs:
            content = re.sub(rb"(?m)^[\t ]+|[\t ]+$|(?<=\t)[\t ]+", b"", content)
            rows = [[cell for cell in row if cell] for row in rows]
        layout = find_layout(rows, path, options, " " if delimiter == " " else ", ")
        if has_runs_of_tabs:
            layout = _with_units_aligned(layout, lines, cell=r"[^\s#][^\t]*")
        if delimiter == " ":
            layout = _with_units_aligned(layout, lines, cell=r"[^\s#]\S*")
            layout = _with_clock_named(layout, rows[layout.start])
        grid = _read_body(content, path, rows, layout, delimiter, options.decimal)
    grid.delimiter = delimiter
    grid.is_aligned = has_runs_of_tabs or delimiter == " "
    marks = "runs of tabs" if has_runs_of_tabs else _DELIMITERS.get(delimiter, repr(delimiter))
    grid.layout.insert(0, f"text separated by {marks}")
    return grid


def _refuse_other_formats(first_line: str, path: PathLike) -> None:
    if re.match(r"\s*(<[!?a-zA-Z]|[{\[]\s*([{\"]|$))", first_line):
        raise QdesnError(
            f"{path}: a web page, JSON, or XML other than PI-XML, not a table. Export it as CSV."
        )
    if re.match(r"[A-Z]{2}[\w-]{9}\d{6}[A-Z][A-Z\d]{3}[- \d]{4}\d", first_line):
        raise QdesnError(
            f"{path}: the fixed-width .dly format of GHCN-Daily is not read. Download the "
            "station's CSV file, which NOAA offers too."
        )


def _read_body(
    content: bytes,
    path: PathLike,
    rows: list[list[str]],
    layout: Layout,
    delimiter: str,
    decimal: str | None,
) -> Grid:
    """The cells of the rows of data, indexed by their line numbers."""
    decimal = decimal or _proven_decimal(rows[layout.start :], layout.anchor)
    if delimiter == " ":
        content = re.sub(rb"(?m)^ +| +$", b"", content.replace(b"\t", b" "))

    body = io.BytesIO(content)
    for _ in range(layout.start):
        body.readline()
    start = body.tell()
    if delimiter == " ":
        fields = np.array([len(line.split()) for line in body])
    else:
        fields = 1 + np.fromiter(map(bytes.count, body, repeat(delimiter.encode())), int)
    width = max(int(fields.max()), len(layout.names))
    check_shape(path, len(fields), width)
    body.seek(start)
    mark = decimal or ("." if delimiter == "," else None)
    # Without a known decimal mark, every cell is kept as text.
    types = {"dtype": {layout.anchor: str} if mark else str, "decimal": mark or "."}
    cells = _parse(body, path, delimiter, width, layout.start, na_values=MISSING, **types)
    lines_per_row = np.ones(len(cells), dtype=int)
    if len(cells) < len(fields):
        lines_per_row += _line_breaks(cells, path, delimiter, len(layout.names), layout.start)
    first_lines = np.cumsum(lines_per_row) - lines_per_row
    cells.index = layout.start + 1 + first_lines
    counts = pd.Series(np.where(lines_per_row > 1, width, fields[first_lines]), index=cells.index)

    def verbatim(column: int) -> pd.Series:
        body.seek(start)
        # Delimiters within quotes were counted as fields too.
        has_all_fields = fields[0] == width and b'"' not in body.readline()
        body.seek(start)
        only = {"usecols": [column]} if has_all_fields else {}
        again = _parse(body, path, delimiter, width, layout.start, dtype=str, **only)
        return again[column].set_axis(counts.index)

    grid = Grid(path, layout.names, layout.units, cells, layout.notes, row_word="line")
    grid.decimal = decimal
    grid.fields = counts
    grid.layout = layout.in_words("line")
    # The text of a large table of fractions holds no labels, and would double the memory.
    if len(content) < _KEPT_BYTES or sum(dtype.kind != "f" for dtype in cells.dtypes) > 1:
        grid.verbatim = verbatim
    return grid


def _proven_decimal(rows: list[list[str]], anchor: int) -> str | None:
    """The decimal mark, if some numbers can be read with only that one, and none with the other."""
    cells = (
        cell
        for row in rows
        if not is_comment(row)
        for column, cell in enumerate(row)
        if column != anchor and ("." in cell or "," in cell)
    )
    proofs = (n for n in map(read_number, cells) if n and None in (n.point, n.comma))
    marks = decimal_marks(islice(proofs, _DECIMAL_PROOFS))
    return marks[0] if len(marks) == 1 else None


def _first_lines(content: bytes, top: int) -> list[str]:
    """The `top` lines, and a sample of those that follow."""
    lines = []
    rows = 0
    size = 0
    comments = 0
    for line in io.BytesIO(content):
        lines.append(line.decode().rstrip("\n"))
        comments += line.startswith(b"#")
        if not line.startswith(b"#") and len(lines) > top:
            is_prose = line[:1].isalpha() and not re.search(rb"\d{4}|\d[-/.]\d", line)
            rows += not is_prose
            size += len(line)
        is_large = size > _SAMPLE_BYTES and len(lines) >= top + comments + _FEWEST_LINES
        if rows >= SAMPLE_ROWS or is_large or len(lines) > _MAX_COMMENTS + top:
            break
    return lines


def _last_lines(lines: list[str]) -> list[str]:
    return [line for line in lines if line.strip() and not line.startswith("#")][-20:]


def _is_quoted_whole(line: str) -> bool:
    """A spreadsheet that did not know the delimiter saves each line as one cell."""
    match = _QUOTED_LINE.fullmatch(line.encode())
    return bool(match and re.search(rb"[,;\t|]", match[1]) and not is_number(match[1].decode()))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a field beyond the module's size limit
        row = line.split(delimiter)
    return [cell.strip() for cell in row]


def _find_delimiter(lines: list[str], is_stamp: Callable[[str], bool]) -> str:
    """The delimiter that sets a date, or else a number, apart in the most lines."""
    last = _last_lines(lines)
    if _is_one_column(lines, last):
        return ";" if any("," in line and '"' not in line for line in last[1:]) else ","

    def merit(delimiter: str) -> tuple[int, int]:
        """The lines in which it sets a date apart and, if there are none, those with a number."""
        split = (_split(line, delimiter) for line in last)
        rows = [row for row in split if len(row) > 1]
        dated = sum(any(map(is_stamp, row)) for row in rows)
        return dated, 0 if dated else sum(any(map(is_number, row)) for row in rows)

    present = [d for d in _DELIMITERS if any(d in line for line in last)]
    merits = {delimiter: merit(delimiter) for delimiter in present}
    # Spaces also occur inside stamps and notes, so they delimit only where nothing else does.
    if any(2 * max(merits[d]) >= len(last) for d in present if d != " "):
        merits.pop(" ", None)
    best = max(merits, key=merits.__getitem__, default=",")
    return " " if best == "\t" and _mixes_tabs_and_spaces(lines, last) else best


def _is_one_column(lines: list[str], last: list[str]) -> bool:
    """Lines such as 7,25 are one number each only under a header with one name."""
    cells = [line.strip().strip('"') for line in last[1:]]
    others = sum(not (is_missing(c) or (is_number(c) and " " not in c)) for c in cells)
    if not cells or others > len(cells) // 10:
        return False
    heads = [line for line in lines if line.strip() and not is_number(line) and line[0] != "#"]
    return not any("," in cell for cell in cells) or bool(heads and "," not in heads[-1])


def _mixes_tabs_and_spaces(lines: list[str], last: list[str]) -> bool:
    """Whether tabs leave several values in one cell, or a header that fits only the words."""

    def has_several_values(cell: str) -> bool:
        parts = cell.split()
        whole = len(parts) < 2 or is_number(cell) or is_date(cell)
        return not whole and all(is_number(part) or is_date(part) for part in parts)

    tabs = Counter(len(line.split("\t")) for line in last)
    words = Counter(len(line.split()) for line in last)
    if len(words) > 2:
        return False
    if mostly([any(map(has_several_values, line.split("\t"))) for line in last]):
        return True
    heads = [line for line in lines if line.strip() and not any(map(is_number, line.split()))]
    by_tabs = tabs.most_common(1)[0][0]
    by_words = words.most_common(1)[0][0]
    fits_tabs = any(line.count("\t") + 1 >= by_tabs for line in heads) and len(tabs) <= 2
    return not fits_tabs and any(len(h.split()) == by_words and h[0] != "#" for h in heads[-2:])


def _with_spaced_header(rows: list[list[str]]) -> list[list[str]]:
    """A header typed with spaces, right above rows that have tabs."""
    first = next((i for i, row in enumerate(rows) if len(row) > 1), 0)
    names = rows[first - 1][0].split() if first and rows[first - 1] else []
    if len(names) == len(rows[first]) and any(map(is_number, rows[first])):
        return [*rows[: first - 1], names, *rows[first:]]
    return rows


def _is_aligned_by_tabs(rows: list[list[str]]) -> bool:
    """Whether runs of tabs line the columns up on a screen, and do not stand for empty cells.

    Then rows have as many values as the header has names, but not in the same fields.
    """
    filled = [[j for j, cell in enumerate(row) if cell] for row in rows]
    data = [i for i, row in enumerate(rows) if len(filled[i]) > 1 and any(map(is_number, row))]
    if not data:
        return False
    count = Counter(len(filled[i]) for i in data).most_common(1)[0][0]
    full = [i for i in data if len(filled[i]) == count]
    headers = [i for i in range(full[0]) if len(filled[i]) >= count and i not in data]
    # The first column, and notes to the right of the last, may have no name.
    shifted = [
        i
        for header in headers
        for i in full
        if any(not rows[i][j] for j in filled[header] if j < filled[i][-1])
        and set(filled[i]) - {0, *filled[header]}
    ]
    fits = any(len(filled[header]) == count for header in headers)
    return fits and all(len(filled[header]) == count for header in headers) and bool(shifted)


def _with_units_aligned(layout: Layout, lines: list[str], cell: str) -> Layout:
    """In aligned text, a row of units that skips some columns is matched by its position."""
    if layout.header is None or not any(layout.units) or layout.start != layout.header + 2:
        return layout
    names = _cells_by_centre(lines[layout.header], cell)
    units = _cells_by_centre(lines[layout.header + 1], cell)
    if len(units) >= len(names) or len(names) != len(layout.names):
        return layout
    aligned = [""] * len(names)
    for centre, unit in units.items():
        aligned[np.abs(np.array([*names]) - centre).argmin()] = unit
    return layout._replace(units=aligned)


def _cells_by_centre(line: str, cell: str) -> dict[float, str]:
    """The matches of the pattern `cell`, by where their middles appear on a screen."""
    return {
        len(line[: match.start()].expandtabs()) + len(match[0]) / 2: match[0].strip()
        for match in re.finditer(cell, line)
    }


def _with_clock_named(layout: Layout, row: list[str]) -> Layout:
    """Spaces cut a stamp into two fields, for which the header has one name."""
    at = layout.anchor + 1
    if len(row) != len(layout.names) + 1 or not re.match(r"\d\d?:\d\d", "".join(row[at : at + 1])):
        return layout
    names, units = ([*each[:at], "", *each[at:]] for each in (layout.names, layout.units))
    return layout._replace(names=names, units=units)


def _parse(
    body: io.BytesIO, path: PathLike, delimiter: str, width: int, skipped: int, **how: Any
) -> pd.DataFrame:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(
                body,
                sep=delimiter,
                header=None,
                names=range(width),
                index_col=False,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                **how,
            )
    except pd.errors.ParserError as error:
        row = re.search(r"(?:row|line) (\d+)", str(error))
        place = f"{path}, near line {skipped + 1 + int(row[1])}" if row else path
        raise QdesnError(
            f"{place}: cannot be split into fields. Look for a quotation mark that is not closed."
        ) from None


def _line_breaks(
    cells: pd.DataFrame, path: PathLike, delimiter: str, width: int, skipped: int
) -> np.ndarray:
    """Line breaks within each row's quoted cells. Refuses quotes that have swallowed rows."""
    breaks = np.zeros(len(cells), dtype=int)
    for _, column in cells.select_dtypes(exclude=["number", "bool"]).items():
        for row, cell in enumerate(column):
            if not isinstance(cell, str) or "\n" not in cell:
                continue
            inner = (_split(line, delimiter) for line in cell.split("\n")[1:])
            if any(len(split) >= width and any(map(is_date, split)) for split in inner):
                raise QdesnError(
                    f"{path}, line {skipped + 1 + row + breaks[:row].sum()}: a quotation mark "
                    "opens here and swallows the next rows. Close it or remove it."
                )
            breaks[row] += cell.count("\n")
    return breaks
