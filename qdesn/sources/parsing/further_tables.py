"""Files in which another table follows the first, under a header of its own."""

from dataclasses import replace

import numpy as np
import pandas as pd

from qdesn.errors import warn
from qdesn.sources.formats import option_hint
from qdesn.sources.names import describes_column, key, names_a_summary
from qdesn.sources.parsing.dates import is_date
from qdesn.sources.parsing.grid import Grid, cell_text, is_number, mostly
from qdesn.sources.parsing.numbers import is_missing

_MOST_HEADERS = 50  # rows of words that are looked at
_MOST_SUMMARY_ROWS = 20


def first_table(grid: Grid) -> Grid:
    """The rows above a different header under which the times start again.

    If the times go on under it, the columns have changed, and the later stages refuse that.
    """
    own_names = set(map(key, grid.names)) - {""}
    for row in _rows_of_words(grid):
        words = _texts(grid.cells.iloc[row])
        is_header = len(words) > 1 and all(map(_is_name, words))
        if not is_header or set(map(key, words)) == own_names or all(map(describes_column, words)):
            continue
        above = grid.cells.iloc[:row]
        below = grid.cells.iloc[row + 1 :].dropna(how="all")
        if not _starts_again(above, below):
            continue
        line = grid.cells.index[row]
        if not _are_summaries(below):
            warn(
                f"{grid.place(line)}: another table starts here, and is left out. To read it "
                f"instead, set {option_hint('header_line', str(line))}."
            )
        last = _last_row_of_values(above)
        layout = [*grid.layout, f"data up to {grid.row_word} {above.index[last]}"]
        return replace(grid, cells=above.iloc[: last + 1], layout=layout)
    return grid


def _rows_of_words(grid: Grid) -> np.ndarray:
    """The positions of the rows that have a word in the first column of numbers."""
    for column in range(len(grid.names)):
        if mostly([*map(is_number, grid.sample(column))]):
            cells = grid.cells[column]
            if cells.dtype.kind in "fiub":
                break
            texts = (cell for cell in cells.unique() if isinstance(cell, str))
            words = [text for text in texts if text.lstrip()[:1].isalpha() and _is_name(text)]
            return np.flatnonzero(cells.isin(words))[:_MOST_HEADERS]
    return np.array([], dtype=int)


def _texts(row: pd.Series) -> list[str]:
    return [text for text in map(cell_text, row.dropna()) if text]


def _is_name(text: str) -> bool:
    return not (is_number(text) or is_missing(text) or is_date(text))


def _starts_again(above: pd.DataFrame, below: pd.DataFrame) -> bool:
    """Whether the first time or row number `below` has already been given `above`."""
    if below.empty:
        return False
    for column, cell in below.iloc[0].dropna().items():
        if is_number(cell_text(cell)) or is_date(cell_text(cell)):
            return bool((above[column] == cell).any())
    return False


def _are_summaries(rows: pd.DataFrame) -> bool:
    if len(rows) > _MOST_SUMMARY_ROWS:
        return False
    return all(any(map(names_a_summary, _texts(row))) for _, row in rows.iterrows())


def _last_row_of_values(rows: pd.DataFrame) -> int:
    """The position of the last row with a number. The next table's titles follow it."""
    backwards = reversed(range(len(rows)))
    return next((i for i in backwards if any(map(is_number, _texts(rows.iloc[i])))), len(rows) - 1)
