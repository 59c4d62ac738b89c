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
    Reading,
    decimal_marks,
    find_sentinels,
    is_missing,
    read_number,
)

_WORDS = {"true": 1.0, "false": 0.0, "inf": np.inf, "-inf": -np.inf, "infinity": np.inf}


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
    sample = distinct[:: max(len(distinct) // 200, 1)]
    readings = [_read_cell(cell, options) for cell in sample]
    numbers = sum(reading is not None and reading.point == reading.point for reading in readings)
    return None not in readings or numbers > readings.count(None)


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
        if (reading := _read_cell(mark, TableFormat())) and reading.point == reading.point:
            values[values == (reading.comma if reading.point is None else reading.point)] = np.nan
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


def _read_cell(cell: object, options: TableFormat) -> Reading | None:
    if isinstance(cell, Real | Decimal | np.bool_):
        return Reading(float(cell), float(cell))
    text = str(cell).strip().casefold()
    if is_missing(text) or any(text == mark.strip().casefold() for mark in options.missing):
        return Reading(np.nan, np.nan)
    return Reading(_WORDS[text], _WORDS[text]) if text in _WORDS else read_number(str(cell))


def _read_texts(grid: Grid, column: int, options: TableFormat) -> Column:
    codes, distinct = pd.factorize(grid.cells[column])
    readings = [_read_cell(cell, options) for cell in distinct]

    def place(flags: list[bool]) -> str:
        return _place(grid, column, np.array([*flags, False])[codes])

    proven = decimal_marks(readings)
    mark: str | None = options.decimal or (proven[0] if proven else grid.decimal)
    either = [bool(r and r.point != r.comma and r.point == r.point) for r in readings]
    if mark is None and any(either) and None not in readings:
        has_comma = "," in str(distinct[either.index(True)])
        doubt = (
            f"{place(either)} may have a decimal mark or a thousands separator, and no value "
            "settles it."
        )
        remedy = f"{option_hint('decimal', ',')} if the decimal mark is a comma"
        if grid.delimiter == ";" or (has_comma and grid.delimiter != ","):
            raise QdesnError(f"{doubt} Set {remedy}, or '.' if it is a point.")
        if has_comma or grid.delimiter != ",":
            warn(f"{doubt} The decimal mark is taken to be a point. Set {remedy}.")
    mark = mark or "."

    numbers = [reading.under(mark) if reading else None for reading in readings]
    if None in numbers:
        first = numbers.index(None)
        remedy = (
            f"Its decimal mark is not {mark!r}: correct it, or set "
            f"{option_hint('decimal', ',' if mark == '.' else '.')}"
            if readings[first]
            else "Correct it, or count it as missing with "
            f"{option_hint('missing', str(distinct[first]).strip()[:60])}"
        )
        if len(distinct) > 1 and not any(r and r.point == r.point for r in readings):
            remedy = "The column holds text: give each category a column of 0 and 1"
        raise QdesnError(f"{place([n is None for n in numbers])} is not a number. {remedy}.")
    units = [r.unit if r and r.point == r.point else None for r in readings]
    unit = next((unit for unit in units if unit is not None), "")
    if any(differs := [other not in (None, unit) for other in units]):
        raise QdesnError(
            f"{place(differs)} differs in its unit from the rows above. "
            "Give all values in one unit, and name it in the header only."
        )
    return Column(np.array([*numbers, np.nan], dtype=float)[codes], unit)
