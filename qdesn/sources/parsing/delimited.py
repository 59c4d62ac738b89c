"""Text tables: CSV, TSV, USGS's RDB and columns aligned with spaces."""

import csv
import io
import re
import warnings
from itertools import islice

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError
from qdesn.sources.parsing.dates import is_date
from qdesn.sources.parsing.grid import (
    SAMPLE_ROWS,
    Grid,
    check_shape,
    find_layout,
    is_comment,
    is_number,
)
from qdesn.sources.parsing.numbers import MISSING, decimal_marks, read_number
from qdesn.storage import PathLike

_DELIMITERS = "\t;|, "  # in order of precedence
_SAMPLE_BYTES = 30_000
_MAX_COMMENTS = 5_000


def read_delimited(content: bytes, path: PathLike, decimal: str | None) -> Grid:
    """Split UTF-8 text into cells. Columns of plain numbers are converted on the way."""
    check_shape(path, content.count(b"\n"), 1)
    lines = _first_lines(content)
    if lines and re.match(r"\s*(<[!?a-zA-Z]|[{\[]\s*([{\"]|$))", lines[0]):
        raise QdesnError(f"{path}: a web page, XML or JSON, not a table. Export it as CSV.")
    delimiter = _find_delimiter(lines)
    check_shape(path, 1, max((line.count(delimiter) for line in lines), default=0) + 1)
    rows = [_split(line, delimiter) for line in lines]
    layout = find_layout(rows, path)
    if decimal is None:
        marked = (
            cell
            for row in rows[layout.start :]
            if not is_comment(row)
            for column, cell in enumerate(row)
            if column != layout.anchor and ("." in cell or "," in cell)
        )
        proofs = (n for n in map(read_number, marked) if n and None in (n.point, n.comma))
        marks = decimal_marks(islice(proofs, 50))
        decimal = marks[0] if len(marks) == 1 else None
    if delimiter == " ":
        content = re.sub(rb"(?m)^ +| +$", b"", content.replace(b"\t", b" "))

    body = io.BytesIO(content)
    for _ in range(layout.start):
        body.readline()
    start = body.tell()
    mark = delimiter.encode()
    fields = np.array(
        [len(line.split()) if delimiter == " " else line.count(mark) + 1 for line in body]
    )
    width = max(int(fields.max()), len(layout.names))
    check_shape(path, len(fields), width)
    body.seek(start)
    plain = decimal or ("." if delimiter == "," else None)
    cells = _parse(body, path, delimiter, width, plain, layout.anchor, layout.start)
    spans = np.ones(len(cells), dtype=int)
    if len(cells) < len(fields):
        spans += _line_breaks(cells, path, delimiter, len(layout.names), layout.start)
    first_lines = np.cumsum(spans) - spans
    cells.index = layout.start + 1 + first_lines
    counts = pd.Series(np.where(spans > 1, width, fields[first_lines]), index=cells.index)
    names, units, notes = layout.names, layout.units, layout.notes
    return Grid(path, names, units, cells, notes, "line", delimiter, decimal, counts)


def _first_lines(content: bytes) -> list[str]:
    lines, rows, size = [], 0, 0
    for line in io.BytesIO(content):
        lines.append(line.decode().rstrip("\n"))
        if not line.startswith(b"#"):
            rows, size = rows + 1, size + len(line)
        enough = rows >= SAMPLE_ROWS or (size > _SAMPLE_BYTES and rows >= 20)
        if enough or len(lines) > _MAX_COMMENTS:
            break
    return lines


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a field beyond the module's size limit
        row = line.split(delimiter)
    return [cell.strip() for cell in row]


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that sets a date, or else a number, apart in the most lines."""
    last = [line for line in lines if line.strip() and not line.startswith("#")][-20:]

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [row for line in last if len(row := _split(line, delimiter)) > 1]
        dated = sum(any(map(is_date, row)) for row in rows)
        return dated, 0 if dated else sum(any(map(is_number, row)) for row in rows)

    present = [d for d in _DELIMITERS if any(d in line for line in last)]
    merits = {delimiter: merit(delimiter) for delimiter in present}
    # Spaces also occur inside stamps and notes, so they delimit only where nothing else does.
    if any(2 * max(merits[d]) >= len(last) for d in present if d != " "):
        merits.pop(" ", None)
    return max(merits, key=merits.__getitem__, default=",")


def _parse(
    body: io.BytesIO,
    path: PathLike,
    delimiter: str,
    width: int,
    decimal: str | None,
    anchor: int,
    skipped: int,
) -> pd.DataFrame:
    """Without a known `decimal` mark, every cell is kept as text."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(
                body,
                sep=delimiter,
                header=None,
                names=range(width),
                index_col=False,
                dtype={anchor: str} if decimal else str,
                decimal=decimal or ".",
                na_values=MISSING,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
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
