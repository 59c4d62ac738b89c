"""Lines with more or fewer fields than the header: notes at the side, or values that slipped."""

from dataclasses import replace

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.parsing.grid import Grid, cell_text, is_number


def check_fields(grid: Grid) -> Grid:
    """Refuse lines whose values may be in other columns. Text beside the table joins the notes."""
    width = len(grid.names)
    if grid.fields is None or (grid.fields.to_numpy() == width).all():
        return grid
    fields = grid.fields.loc[grid.cells.index]
    short = (fields < width) & (fields > 1)
    if short.any():
        # Flags and remarks at the end of a line are often left off.
        last = next((j for j in reversed(range(width)) if _has_number(grid.cells[j])), 0)
        unreached = grid.is_aligned and fields.max() < width
        short &= (fields <= last) | unreached
        if short.any():
            _report_short(grid, short.idxmax(), fields[short.idxmax()])
    beyond = grid.cells.iloc[:, width:].notna().any(axis=1)
    if not beyond.any():
        return grid
    wide = grid.cells[beyond]
    regular = grid.cells[~beyond]
    slipped = _numbers(wide[width])
    for column in range(width):
        if not _has_number(regular[column]):
            slipped |= _numbers(wide[column]) & wide[width].notna()
    if slipped.any():
        raise QdesnError(
            f"{grid.place(slipped.idxmax())}: more fields than the header's {width}. Name every "
            f"column, and put quotes around values that contain {grid.delimiter!r}."
        )
    side = [" ".join(map(cell_text, row.dropna())) for _, row in wide.iloc[:50, width:].iterrows()]
    return replace(grid, notes="\n".join([grid.notes, *side]))


def _numbers(cells: pd.Series) -> pd.Series:
    return cells.isin([cell for cell in cells.dropna().unique() if is_number(cell_text(cell))])


def _has_number(cells: pd.Series) -> bool:
    return any(is_number(cell_text(cell)) for cell in cells.dropna().unique()[:200])


def _report_short(grid: Grid, line: int, count: int) -> None:
    problem = f"{grid.place(line)}: {count} fields, but the header has {len(grid.names)}."
    if grid.is_aligned:
        names = ", and no spaces in names" if grid.delimiter == " " else ""
        raise QdesnError(f"{problem} Write NA for missing values{names}.")
    warn(f"{problem} The last are taken as missing; check that no value has slipped.")
