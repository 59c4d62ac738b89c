"""From a column of cells to its numbers."""

import warnings
from decimal import Decimal
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError, QdesnWarning, warn
from qdesn.sources.formats import TableFormat, option_hint
from qdesn.sources.parsing.grid import Grid
from qdesn.sources.parsing.numbers import (
    ParsedNumber,
    decimal_marks,
    find_sentinels,
    is_missing,
    read_number,
)

_WORDS = {"true": 1.0, "false": 0.0, "inf": np.inf, "-inf": -np.inf, "infinity": np.inf}
_SAMPLED_CELLS = 200  # of a column's distinct ones, to tell numbers from words


class Column(NamedTuple):
    """A column's numbers, and the unit that was written beside them."""

    values: np.ndarray
    unit: str = ""


def is_numeric(grid: Grid, column: int, options: TableFormat) -> bool:
    """Whether a column is meant to hold numbers: most distinct values are, or it has none."""
    cells = grid.cells[column]
    if cells.dtype.kind in "fiubmM":
        return cells.dtype.kind not in "mM"
    distinct = cells.dropna().unique()
    sample = distinct[:: max(len(distinct) // _SAMPLED_CELLS, 1)]
    parsed = [_read_cell(cell, options) for cell in sample]
    words = parsed.count(None)
    numbers = sum(map(_is_value, parsed))
    return words == 0 or numbers > words


def try_column(grid: Grid, column: int, options: TableFormat) -> Column | QdesnError:
    """A look at a column that may not be wanted, so that its faults and doubts stop nothing."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", QdesnWarning)
        try:
            return read_column(grid, column, options)
        except QdesnError as error:
            return error


def read_column(grid: Grid, column: int, options: TableFormat) -> Column:
    """A column as numbers, with NaN for missing values. Anything else in it is refused."""
    cells = grid.cells[column]
    if cells.dtype.kind in "fiub":
        values = cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
        unit = ""
    else:
        values, unit = _read_texts(grid, column, options)
    for mark in options.missing:
        number = _read_cell(mark, TableFormat())
        if number and not number.is_missing:
            values[values == (number.comma if number.point is None else number.point)] = np.nan
    for code in grid.missing_codes:
        values[np.isclose(values, float(code.replace(",", ".")), rtol=1e-7, atol=0)] = np.nan
    if np.isinf(values).any():
        raise QdesnError(
            f"{_place(grid, column, np.isinf(values))} is infinite. Correct it, or count it as "
            f"missing with {option_hint('missing', 'inf')}."
        )
    certain, doubtful = find_sentinels(values)
    if doubtful.any():
        code = f"{values[doubtful.argmax()]:g}"
        warn(
            f"{_place(grid, column, doubtful)} is read as a number. If it marks a missing value, "
            f"set {option_hint('missing', code)}."
        )
    values[certain] = np.nan
    return Column(values, unit)


def _place(grid: Grid, column: int, faulty: np.ndarray) -> str:
    row = int(faulty.argmax())
    cell = str(grid.cells[column].iloc[row]).strip()
    return f"{grid.place(grid.cells.index[row])}: {cell[:60]!r} in column {grid.names[column]!r}"


def _read_cell(cell: object, options: TableFormat) -> ParsedNumber | None:
    if isinstance(cell, Real | Decimal | np.bool_):
        return ParsedNumber(float(cell), float(cell))
    text = str(cell).strip().casefold()
    if is_missing(text) or any(text == mark.strip().casefold() for mark in options.missing):
        return ParsedNumber(np.nan, np.nan)
    return ParsedNumber(_WORDS[text], _WORDS[text]) if text in _WORDS else read_number(str(cell))


def _is_value(number: ParsedNumber | None) -> bool:
    """Whether a cell held a number, and neither a word nor a mark for a missing value."""
    return number is not None and not number.is_missing


def _read_texts(grid: Grid, column: int, options: TableFormat) -> Column:
    """The numbers in a column of text. Each distinct text is read once."""
    codes, distinct = pd.factorize(grid.cells[column])
    parsed = [_read_cell(cell, options) for cell in distinct]

    def place(flags: list[bool]) -> str:
        """Where the first row with a flagged text is. An empty cell has the code -1."""
        return _place(grid, column, np.array([*flags, False])[codes])

    proven = decimal_marks(parsed)
    mark = options.decimal or (proven[0] if proven else grid.decimal)
    ambiguous = [bool(n and not n.is_missing and n.point != n.comma) for n in parsed]
    if mark is None and any(ambiguous) and None not in parsed:
        _report_ambiguous_mark(place(ambiguous), str(distinct[np.argmax(ambiguous)]), grid)
    mark = mark or "."

    values = [number.under(mark) if number else None for number in parsed]
    if None in values:
        first = values.index(None)
        if len(distinct) > 1 and not any(map(_is_value, parsed)):
            remedy = "The column holds text: give each category a column of 0 and 1"
        elif parsed[first]:
            hint = option_hint("decimal", "," if mark == "." else ".")
            remedy = f"Its decimal mark is not {mark!r}: correct it, or set {hint}"
        else:
            hint = option_hint("missing", str(distinct[first]).strip()[:60])
            remedy = f"Correct it, or count it as missing with {hint}"
        raise QdesnError(f"{place([value is None for value in values])} is not a number. {remedy}.")

    units = [number.unit if number and not number.is_missing else None for number in parsed]
    unit = next((unit for unit in units if unit is not None), "")
    differs = [other not in (None, unit) for other in units]
    if any(differs):
        raise QdesnError(
            f"{place(differs)} differs in its unit from the rows above. "
            "Give all values in one unit, and name it in the header only."
        )
    return Column(np.array([*values, np.nan], dtype=float)[codes], unit)


def _report_ambiguous_mark(place: str, text: str, grid: Grid) -> None:
    """Refuse a number such as 1,234 or 1.234, or warn of it, unless the delimiter settles it."""
    has_comma = "," in text
    doubt = f"{place} may have a decimal mark or a thousands separator, and no value settles it."
    remedy = f"{option_hint('decimal', ',')} if the decimal mark is a comma"
    if grid.delimiter == ";" or (has_comma and grid.delimiter != ","):
        raise QdesnError(f"{doubt} Set {remedy}, or '.' if it is a point.")
    if has_comma or grid.delimiter != ",":
        warn(f"{doubt} The decimal mark is taken to be a point. Set {remedy}.")
