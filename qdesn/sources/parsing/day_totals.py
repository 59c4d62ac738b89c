"""Rows that are parts of a day's total, such as order lines."""

from collections.abc import Sequence

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.parsing.grid import check_shape
from qdesn.storage import PathLike


def day_totals(
    rows: pd.DataFrame, totals: Sequence[str], label: str | None, path: PathLike
) -> pd.DataFrame:
    """A row for every day, with the sums of `totals` and the means of the other columns.

    A day without rows has totals of 0. With a `label`, each of its series runs from its own first
    day to the table's last.
    """
    if not isinstance(rows.index, pd.DatetimeIndex):
        raise QdesnError(
            f"{path}: `totals` adds rows up by day, but they have no dates. Remove it."
        )
    days = rows.index.tz_localize(None).normalize()
    series = rows[label].to_numpy() if label else [0] * len(rows)
    groups = rows.drop(columns=label or []).groupby([series, days])
    daily = groups.mean()
    daily[list(totals)] = groups[list(totals)].sum(min_count=1)
    is_short = groups[list(totals)].count().lt(groups.size(), axis=0) & daily[list(totals)].notna()
    if is_short.any(axis=None):
        day = is_short.any(axis=1).idxmax()[1]
        warn(
            f"{path}: some rows have no {is_short.any().idxmax()!r}, first on {day:%Y-%m-%d}, so "
            "their days' totals may be too low. Fill them in, or remove them."
        )

    calendar = pd.date_range(days.min(), days.max(), unit="ns")
    names = daily.index.unique(0)
    check_shape(path, len(names) * len(calendar), rows.shape[1])
    every_day = pd.MultiIndex.from_product([names, calendar], names=[label, "time"])
    has_rows = pd.Series(every_day.isin(daily.index), every_day)
    daily = daily.reindex(every_day)
    daily.loc[~has_rows, list(totals)] = 0.0
    has_begun = has_rows.groupby(level=0).cummax()
    return daily[has_begun].reset_index(0, drop=label is None)[rows.columns]
