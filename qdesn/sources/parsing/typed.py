"""Tables whose columns have types, as Parquet's have."""

import io

import pandas as pd

from qdesn.errors import QdesnError
from qdesn.sources.parsing.files import reading
from qdesn.sources.parsing.grid import Grid, check_shape
from qdesn.storage import PathLike


def read_parquet(content: bytes, path: PathLike) -> Grid:
    """A Parquet file, with its stored index as a column."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise QdesnError(
            f"{path}: reading Parquet needs pyarrow. Run `pip install 'qdesn[parquet]'`."
        ) from None
    with reading(path):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        check_shape(path, file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    if not isinstance(frame.index, pd.RangeIndex):
        unnamed = frame.index.names == [None]
        if not (unnamed and pd.api.types.is_integer_dtype(frame.index)):
            frame = frame.reset_index(names="time" if unnamed else None, allow_duplicates=True)
    return from_frame(frame, path, [""] * frame.shape[1], "Parquet")


def from_frame(frame: pd.DataFrame, path: PathLike, units: list[str], kind: str) -> Grid:
    """The grid of a frame that was read from a file of this `kind`."""
    if frame.empty:
        raise QdesnError(f"{path}: the table has no data rows. Export it again.")
    names = [str(name).strip() for name in frame.columns]
    cells = frame.set_axis(range(len(names)), axis=1).set_axis(range(1, len(frame) + 1))
    return Grid(path, names, units, cells, layout=[kind])
