"""A table's cells before they are understood."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from qdesn import limits
from qdesn.errors import QdesnError
from qdesn.sources.formats import option_hint
from qdesn.sources.names import key, stem
from qdesn.sources.parsing.notes import missing_codes
from qdesn.sources.parsing.numbers import read_number
from qdesn.storage import PathLike


@dataclass
class Grid:
    """Named columns of raw cells: numbers where the format knows them, else text."""

    path: PathLike
    names: list[str]
    units: list[str]
    cells: pd.DataFrame
    """Columns by position; the index is each row's line number."""
    notes: str = ""
    """Titles, comments, attributes and footers, line by line."""
    row_word: str = "row"
    delimiter: str | None = None
    decimal: str | None = None
    """The decimal mark, where the top of the file proves it."""
    fields: pd.Series | None = field(default=None, repr=False)
    """At most how many fields each line of a text file has."""
    guessed_encoding: bool = False
    layout: list[str] = field(default_factory=list)
    """What was decided so far, in words."""
    verbatim: Callable[[int], pd.Series] | None = field(default=None, repr=False)
    """Reads a column of a text file again, with 007 and NA as they are written."""
    is_aligned: bool = False
    """Whether runs of spaces or tabs separate the cells, so that an empty one leaves no trace."""
    unfolded: bool = False
    """Whether the last column joins those of the hours, days or months across the header."""

    @property
    def turned(self) -> bool:
        """Whether the rows here are the file's columns."""
        return self.row_word == "column"

    def place(self, line: int) -> str:
        """The file and the line, for a message."""
        return f"{self.path}, {self.row_word} {line}"

    def distinct(self, column: int) -> tuple[np.ndarray, list[str]]:
        """A column's distinct cells as trimmed text, and each row's position among them."""
        codes, cells = pd.factorize(self.cells[column], use_na_sentinel=False)
        if isinstance(cells.dtype, pd.StringDtype):
            return codes, cells.fillna("").str.strip().tolist()
        return codes, [cell_text(cell) for cell in cells.astype(object).where(cells.notna(), "")]

    def texts(self, column: int) -> np.ndarray:
        """A column as trimmed text, empty where there is no value."""
        codes, texts = self.distinct(column)
        return np.array(texts, dtype=object)[codes]

    def sample(self, column: int) -> list[str]:
        """A column's first few values, as text."""
        top = self.cells[column].array[:500]
        return [*map(cell_text, top[~top.isna()][:20].astype(object))]

    def labels(self, column: int) -> np.ndarray:
        """Like `texts`, but in one Unicode form, and with nothing taken for a number or a gap."""
        cells = self.cells[column]
        is_intact = isinstance(cells.dtype, pd.StringDtype) and not cells.hasnans
        if self.verbatim is not None and not is_intact:
            cells = self.verbatim(column).loc[cells.index]
        codes, texts = replace(self, cells=cells.to_frame(0)).distinct(0)
        return np.array([*map(_composed, texts)], dtype=object)[codes]

    @cached_property
    def missing_codes(self) -> list[str]:
        """The numbers that the file declares to stand for a missing value."""
        return missing_codes("\n".join([self.notes, *self.names, *self.units]))

    def matches(self, name: str) -> list[int]:
        """The columns of this name, allowing more and more differences in spelling."""
        wanted = key(name)
        names = list(enumerate(self.names))
        return (
            [j for j, header in names if header == name.strip()]
            or [j for j, header in names if key(header) == wanted != ""]
            or [j for j, header in names if _short_key(header) == wanted != ""]
            or [j for j, _ in names if wanted == f"column{j + 1}"]
        )

    def find(self, name: str, remedy: str = "") -> int:
        """The one column of this name."""
        found = self.matches(name)
        if not found:
            raise self._not_found(name, remedy)
        if not all(self.cells[j].equals(self.cells[found[0]]) for j in found[1:]):
            raise QdesnError(
                f"{self.path}: {name!r} fits columns {' and '.join(str(j + 1) for j in found)} "
                f"({[self.names[j] for j in found]}). Give them different names, or ask for "
                f"'column {found[0] + 1}'."
            )
        return found[0]

    def where(self, wanted: Mapping[str, str]) -> Self:
        """The rows that have these values in these columns."""
        grid = self
        for name, value in wanted.items():
            column = grid.find(name)
            labels = pd.Series(grid.labels(column))
            present = [label for label in labels.unique() if label]
            chosen = matching_labels(present, value)
            kept = labels.isin(chosen if value else [""]).to_numpy()
            if not kept.any():
                raise QdesnError(
                    f"{self.path}: no row has {value!r} in column {self.names[column]!r}, which "
                    f"holds {quoted(present) or 'nothing'}. Give `where` one of those."
                )
            note = f"only rows where {self.names[column]} is {value}"
            grid = replace(grid, cells=grid.cells[kept], layout=[*grid.layout, note])
        return grid

    def _not_found(self, name: str, remedy: str) -> QdesnError:
        names = [header for header in self.names if header]
        close = difflib.get_close_matches(name, names, n=1)
        remedy = remedy or (f"Did you mean {close[0]!r}?" if close else "Name one of them.")
        if self.guessed_encoding and not quoted(names, 20).isascii():
            remedy += f" If names look garbled, set {option_hint('encoding', 'cp1251')}."
        if not close:
            remedy += " `qdesn inspect` shows how the file is read."
        return QdesnError(f"{self.path}: no column {name!r}; it has {quoted(names, 20)}. {remedy}")


def matching_labels(labels: list[str], value: str) -> list[str]:
    """The labels that a user means by `value`: as it is, in another case, or as a number."""
    value = _composed(value)
    return (
        [label for label in labels if label == value]
        or [label for label in labels if label.casefold() == value.strip().casefold()]
        or [label for label in labels if _same_number(label, value)]
    )


def _composed(text: str) -> str:
    """One of the Unicode forms that look alike, in which é is a single character."""
    return unicodedata.normalize("NFC", text)


def quoted(texts: list[str], most: int = 8) -> str:
    """The first few texts, for a message."""
    shown = ", ".join(repr(text[:80]) for text in texts[:most])
    return f"{shown}, ..." if len(texts) > most else shown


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


def is_number(text: str) -> bool:
    """Whether a text can be read as a number."""
    return read_number(text) is not None


def mostly(flags: list[bool]) -> bool:
    """Whether there are any flags, and at least half are set."""
    return bool(flags) and 2 * sum(flags) >= len(flags)


def _same_number(one: str, other: str) -> bool:
    plain = all(re.fullmatch(r"-?\d{1,15}(\.\d+)?", text) for text in (one, other))
    return plain and float(one) == float(other)


def _short_key(header: str) -> str:
    """A header without its unit. USGS's code for mean discharge counts as "discharge"."""
    is_usgs_flow = header.endswith(("_00060", "_00060_00003"))
    return "discharge" if is_usgs_flow else stem(header)
