"""The one reader of users' tables."""

from collections.abc import Sequence

import pandas as pd

from qdesn.errors import QdesnError
from qdesn.sources.settings import TableFormat
from qdesn.storage import PathLike


def read_table(
    path: PathLike, options: TableFormat | None = None, columns: Sequence[str] | None = None
) -> pd.DataFrame:
    """Read numeric columns on a sorted, unique time index."""
    options = options or TableFormat()
    table = pd.read_csv(path, comment="#")
    stamps = table.pop(options.time or table.columns[0]).astype(str)
    dotted = stamps.iloc[0][2:3] == "."
    index = pd.DatetimeIndex(pd.to_datetime(stamps, format="%d.%m.%Y" if dotted else "ISO8601"))
    table.index = index.rename("time").as_unit("ns")
    if columns is not None:
        names = {name.strip().casefold(): name for name in table.columns}
        for column in columns:
            if column.strip().casefold() not in names:
                raise QdesnError(f"{path}: no column {column!r}; it has {list(table.columns)}")
        table = table[[names[c.strip().casefold()] for c in columns]].set_axis(columns, axis=1)
    return table.select_dtypes("number").astype(float).sort_index()
