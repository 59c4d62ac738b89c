"""Users' arrays and tables, as pandas frames of numbers on a time index."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from qdesn import limits
from qdesn.errors import QdesnError, warn
from qdesn.wording import moment

UNNAMED = "value"
_MOST_CATEGORIES = 30
_OFTEN_EMPTY = 0.1  # the share of empty cells above which they are a category, and not gaps
_TIME_NAMES = ("ds", "date", "time", "timestamp", "datetime", "step", "timestep", "timeidx", "year")

Labeller = Callable[[int], pd.Index]  # the times of so many rows that come without any


def as_pandas(data: Any, what: str, times: Labeller = pd.RangeIndex) -> pd.DataFrame:
    """A frame from pandas, xarray, polars, Arrow or an array. A column of times is its index.

    `what` names the data in messages, and `times` labels rows that come without any.
    """
    is_array = isinstance(data, np.ndarray | list | tuple) or _is_column(data)
    if hasattr(data, "dims"):
        data = _from_xarray(data, what)
    elif is_array:
        values = np.ma.filled(data.astype(float), np.nan) if np.ma.isMA(data) else np.asarray(data)
        if values.ndim not in (1, 2):
            raise QdesnError(f"{what}: the array has {values.ndim} axes. Give time, then columns.")
        data = (
            pd.Series(values, name=getattr(data, "name", None) or None)
            if values.ndim == 1
            else pd.DataFrame(values)
        )
    elif hasattr(data, "to_pandas") or hasattr(data, "collect"):
        is_array = True  # it has no index
        if hasattr(data, "collect"):
            data = data.collect()
        try:
            data = data.to_pandas()
        except ImportError:  # polars asks for pyarrow
            data = pd.DataFrame(data.to_dict(as_series=False))
    if isinstance(data, pd.Series):
        data = data.to_frame(UNNAMED if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise QdesnError(
            f"{what}: expected pandas, xarray, polars, Arrow or an array, not "
            f"{type(data).__name__}. Wrap it, as in pandas.Series(values, index=times)."
        )
    if data.columns.has_duplicates:
        raise QdesnError(f"{what}: column names repeat in {list(data.columns)}. Keep each once.")
    if isinstance(data.index, pd.MultiIndex):
        table = data.reset_index()
        last_level = table.columns[data.index.nlevels - 1]
        return table.set_index(_time_column(table) or last_level)
    if data.index.inferred_type == "integer" and (time := _time_column(data)) is not None:
        return data.set_index(time)
    return data.set_axis(times(len(data))) if is_array else data


def picked(data: Any, target: Hashable | None) -> Any:
    """One series, or the column `target` of a table."""
    if target is None:
        return data
    table = as_pandas(data, "the series")
    require_columns(table, target)
    return table[target]


def require_columns(table: pd.DataFrame, *names: Any) -> None:
    """Refuse names that are not its columns', other than None."""
    if absent := [name for name in names if name is not None and name not in [*table]]:
        raise QdesnError(f"the table has no column {absent[0]!r}. Name one of {[*table][:20]}.")


def numeric_frame(
    data: Any, what: str, names: Sequence[str] | None = None, times: Labeller = pd.RangeIndex
) -> pd.DataFrame:
    """Floats on a sorted, unique index of times or row numbers, with the columns `names`."""
    if data is None:
        return _without_rows(tuple(names or ()))
    frame = as_pandas(data, what, times)
    limits.check_size(f"{what}: rows", len(frame), limits.ROWS, "Use a shorter record.")
    limits.check_size(f"{what}: columns", frame.shape[1], limits.COVARIATES, "Use fewer.")
    frame = frame.copy(deep=False)
    frame.index = time_index(frame.index, what)
    if frame.columns.inferred_type != "string":
        frame.columns = frame.columns.map(str)
    if not frame.index.is_monotonic_increasing:
        frame = frame.sort_index()
    if frame.index.has_duplicates:
        twice = frame.index[frame.index.duplicated()][0]
        raise QdesnError(f"{what}: {moment(twice)} occurs twice. Keep one row.")
    if what.endswith("covariates"):
        frame = with_indicators(frame, what, names)
    if names is not None:
        if absent := [name for name in names if name not in frame.columns]:
            raise QdesnError(f"{what}: the model was fitted with {absent}, which this table lacks.")
        if not names and frame.shape[1]:
            raise QdesnError(f"{what}: the model was fitted without any. Fit it again with them.")
        frame = frame[list(names)]
    values = np.empty(frame.shape)
    for place, (_, column) in enumerate(frame.items()):
        values[:, place] = _numbers(column, what)
    return pd.DataFrame(values, frame.index, frame.columns, copy=False)


@cache
def _without_rows(names: tuple[str, ...]) -> pd.DataFrame:
    """A frame that is shared, since making one costs as much as reading a short series."""
    return pd.DataFrame(columns=list(names), dtype=float)


def with_indicators(frame: pd.DataFrame, what: str, names: Sequence[str] | None) -> pd.DataFrame:
    """A column of categories becomes columns `name=value` of 0 and 1: all, or those in `names`."""
    coded = {each.partition("=")[0] for each in names or () if each not in frame}
    for name in [name for name in frame if name in coded or is_text(frame[name])]:
        texts = frame[name].astype(object).map(str, na_action="ignore").astype(object)
        values = texts.dropna().unique().tolist()
        if names is not None:
            known = [each.removeprefix(f"{name}=") for each in names if each.startswith(f"{name}=")]
            if known and (unseen := set(values) - set(known)):
                warn(f"{what}: {name} was never {min(unseen)!r} in the fit, so that has no effect.")
            values = known
        elif len(values) > _MOST_CATEGORIES:
            raise QdesnError(
                f"{what}: {name} holds {len(values):,} different texts, such as "
                f"{values[0][:40]!r}. Give numbers, or at most {_MOST_CATEGORIES} categories."
            )
        elif len(values) > 1 and texts.isna().mean() > _OFTEN_EMPTY:
            values.append("")
        # Where empty cells are common, or lie beside a single text, they mean "none of these".
        texts = texts.fillna("") if "" in values or len(values) == 1 else texts
        columns = {f"{name}={v}": (texts == v).astype(float).where(texts.notna()) for v in values}
        frame = frame.drop(columns=name).assign(**columns) if values else frame
    return frame


def is_text(column: pd.Series) -> bool:
    """Whether a column holds categories, as opposed to numbers with perhaps a faulty cell."""
    if column.dtype.kind in "fiubmM":
        return False
    distinct = pd.Series(column.dropna().unique(), dtype=object)
    numbers = pd.to_numeric(distinct, errors="coerce").notna()
    return isinstance(column.dtype, pd.CategoricalDtype) or numbers.mean() <= 0.5


def time_index(index: pd.Index, what: str) -> pd.Index:
    """The index as times or row numbers. Any other is refused."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime") or index.empty:
        index = pd.DatetimeIndex(index)
    elif index.inferred_type == "string" or _may_be_dates(index):
        with suppress(ValueError):  # such as 2024-01-31 and 20240131
            index = pd.to_datetime(index.astype(str), format="ISO8601")
    if not isinstance(index, pd.DatetimeIndex) and index.inferred_type != "integer":
        raise QdesnError(
            f"{what}: the index holds {index.inferred_type} values, not times or row numbers. "
            "Convert it with pandas.to_datetime."
        )
    if index.hasnans:
        raise QdesnError(f"{what}: row {index.isna().argmax()} has no time. Drop it.")
    return index


def _may_be_dates(index: pd.Index) -> bool:
    """Whether an index holds whole numbers that read as dates in the years 1500 to 2199."""
    return index.dtype.kind == "i" and 1500_00_00 < index.min() < 2200_00_00


def _is_column(data: Any) -> bool:
    """Whether `data` is a single column of polars or Arrow."""
    foreign = type(data).__module__.startswith(("polars", "pyarrow"))
    return foreign and not hasattr(data, "columns")


def _time_column(table: pd.DataFrame) -> Any:
    """The column of dates or, in a table with further ones, of steps."""
    kinds = ("datetime64", "datetime", "date", "period")
    dated = [name for name in table if pd.api.types.infer_dtype(table[name].iloc[:50]) in kinds]
    others = [name for name in table if table.shape[1] > 1 and table[name].dtype.kind != "f"]
    by_key = {str(name).lower().replace("_", ""): name for name in dated or others}
    usual = [by_key[key] for key in _TIME_NAMES if key in by_key]
    if len(dated) > 1 and not usual:
        raise QdesnError(f"the columns {dated} all hold times. Make the right one the index.")
    return next(iter(usual or dated), None)


def _from_xarray(data: Any, what: str) -> Any:
    if len(data.sizes) > (1 if hasattr(data, "data_vars") else 2):
        raise QdesnError(f"{what}: the dimensions are {list(data.sizes)}. Keep time alone.")
    dated = [name for name, c in data.coords.items() if c.ndim == 1 and c.dtype.kind == "M"]
    time = dated[0] if dated else "time"
    if dated and time not in data.dims:
        data = data.swap_dims({data[time].dims[0]: time})
    return data.reset_coords(drop=True).transpose(time, ..., missing_dims="ignore").to_pandas()


def _numbers(column: pd.Series, what: str) -> np.ndarray:
    numbers = column if column.dtype == float else pd.to_numeric(column, errors="coerce")
    values = numbers.to_numpy(dtype=float, na_value=np.nan)
    wrong = pd.notna(column.array) & ~(np.abs(values) < 1e150)
    if wrong.any():
        time = moment(column.index[wrong][0])
        raise QdesnError(
            f"{what}: {column.name} is {column[wrong].iloc[0]!r} at {time}, "
            "which is not a usable number. Correct it, or mark it missing with NaN."
        )
    return values
