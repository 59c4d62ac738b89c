"""Spreadsheets: xlsx, xls and ods."""

import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime, timedelta
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import pandas as pd

from qdesn.errors import QdesnError
from qdesn.sources.formats import TableFormat, option_hint
from qdesn.sources.names import key
from qdesn.sources.parsing import across
from qdesn.sources.parsing.files import is_xlsx, reading
from qdesn.sources.parsing.grid import Grid, cell_text, check_shape
from qdesn.sources.parsing.layout import SAMPLE_ROWS, Layout, find_layout
from qdesn.storage import PathLike


class Sheet(NamedTuple):
    """A page of a workbook, whichever library reads it."""

    title: str
    visible: bool
    rows: Callable[[], Iterable[Sequence[Any]]]


def read_workbook(
    content: bytes, path: PathLike, options: TableFormat, expected: Sequence[str]
) -> Grid:
    """The named sheet, or the only one that holds a table."""
    with reading(path), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        sheets = _xlsx_sheets(content) if is_xlsx(content) else _other_sheets(content, path)
        sheet, layout = _choose_sheet(sheets, path, options)
        start, width = (layout.start, len(layout.names)) if isinstance(layout, Layout) else (0, 0)
        rows: list[list[Any]] = []
        for row in islice(sheet.rows(), start, None):
            rows.append([*map(_plain_cell, row[: width or None]), *[None] * (width - len(row))])
            check_shape(path, len(rows), len(rows[-1]))
    if isinstance(layout, Layout):
        cells = pd.DataFrame(rows, dtype=object)
        cells.index += layout.start + 1
        grid = Grid(path, layout.names, layout.units, cells.infer_objects(), layout.notes)
        grid.layout = layout.in_words("row")
    else:
        grid = across.turn(rows, layout, path, options, expected)
    grid.layout.insert(0, f"sheet {sheet.title!r}")
    return grid


def _xlsx_sheets(content: bytes) -> list[Sheet]:
    import openpyxl

    def rows(page: Any) -> Iterable[Sequence[Any]]:
        page.reset_dimensions()  # some programs record a wrong size
        return page.iter_rows(values_only=True)

    pages = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
    return [Sheet(p.title, p.sheet_state == "visible", partial(rows, p)) for p in pages]


def _other_sheets(content: bytes, path: PathLike) -> list[Sheet]:
    import python_calamine as calamine

    def guarded(read: Callable[[], Any]) -> Any:
        try:
            return read()
        except (KeyboardInterrupt, SystemExit, MemoryError):
            raise
        except BaseException as error:  # the library's panics are not Exceptions
            raise QdesnError(
                f"{path}: damaged or cut short, or locked by a password ({error}). "
                "Open it, and save it as CSV or xlsx."
            ) from None

    def rows(title: str) -> Iterable[Sequence[Any]]:
        return guarded(lambda: book.get_sheet_by_name(title).to_python(skip_empty_area=False))

    book = guarded(lambda: calamine.CalamineWorkbook.from_filelike(io.BytesIO(content)))
    return [
        Sheet(p.name, p.visible == calamine.SheetVisibleEnum.Visible, partial(rows, p.name))
        for p in book.sheets_metadata
        if p.typ == calamine.SheetTypeEnum.WorkSheet
    ]


def _choose_sheet(
    sheets: list[Sheet], path: PathLike, options: TableFormat
) -> tuple[Sheet, Layout | int]:
    """The sheet to read, with its layout or, if time runs across it, its header's row."""
    titles = [sheet.title for sheet in sheets]
    name = options.sheet
    sheets = [s for s in sheets if (s.visible if name is None else key(s.title) == key(name))]
    tables: list[tuple[Sheet, Layout | int]] = []
    undated: list[tuple[Sheet, Layout | int]] = []
    for sheet in sheets:
        top = islice(sheet.rows(), SAMPLE_ROWS + (options.header_line or 0))
        rows = [[cell_text(_plain_cell(cell)) for cell in row] for row in top]
        if (header := across.header_of_times(rows, options)) is not None:
            tables.append((sheet, header))
            continue
        try:
            layout = find_layout(rows, path, options)
        except QdesnError:
            if len(sheets) == 1:
                raise
            continue
        if len(sheets) == 1 or sum(map(any, rows[layout.start :])) > 2:
            (tables if layout.is_series else undated).append((sheet, layout))
    tables = tables or undated
    if len(tables) == 1:
        return tables[0]
    problem = f"{len(tables)} sheets hold a table" if name is None else f"no sheet {name!r}"
    example = tables[0][0].title if tables else next(iter(titles), "NAME")
    raise QdesnError(
        f"{path}: {problem}; the sheets are {titles}. "
        f"Choose one, as in {option_hint('sheet', example)}."
    )


def _plain_cell(cell: Any) -> Any:
    """Numbers stay; the rest becomes text. Workbooks store times with rounding errors."""
    if isinstance(cell, datetime):
        return str((cell + timedelta(milliseconds=500)).replace(microsecond=0))
    if isinstance(cell, date):
        return f"{cell} 00:00:00"
    if isinstance(cell, timedelta):  # 24:00 is stored as a duration
        return "{:02d}:{:02d}:00".format(*divmod(round(cell.total_seconds() / 60), 60))
    return cell if cell is None or isinstance(cell, int | float) else str(cell) or None
