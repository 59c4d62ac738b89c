"""Rows that share a time: several series in a long table, a clock change, or revisions."""

import re
import shlex

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from qdesn.errors import QdesnError, warn
from qdesn.sources.formats import TableFormat, option_hint, where_hint
from qdesn.sources.names import key
from qdesn.sources.parsing import dates, zones
from qdesn.sources.parsing.day_parts import counts_periods
from qdesn.sources.parsing.grid import Grid, is_number, mostly, quoted

_REVISION = re.compile(
    r"version|revis|status|vintage|issue|update|publish|created|approv|qualit|qualif|flag|cd$|run"
)
_LEFT_OVER = 0.05  # the share of conflicts that labels may leave, for clock changes and revisions
_MOST_LABELS = 4  # columns that together tell the series apart
_USUAL_SHARE = 0.75  # of the times, that have the commonest number of rows in a table of series


def merge_repeats(
    grid: Grid, frame: pd.DataFrame, time_columns: list[int], options: TableFormat
) -> pd.DataFrame:
    """One row for each time. `grid` has the same rows as `frame`."""
    groups = frame.groupby(level=0)
    if options.duplicates == "sum":  # two equal order lines are two sales
        return combined(groups, "sum")
    first = groups.transform("first").to_numpy()
    differs = (frame.to_numpy() != first) & frame.notna().to_numpy()
    if not differs.any():
        return groups.first()
    labels = series_columns(grid, frame, time_columns)
    if options.duplicates != "refuse":
        if not all(_is_revision(grid, column) for column in labels):
            problem = f"{grid.path}: `duplicates: {options.duplicates}` mixes different series."
            remedy = _choose_series(grid, frame, labels, time_columns)
            if options.duplicates != "mean":
                raise QdesnError(f"{problem} {remedy}")
            warn(f"{problem} {remedy}")
        return groups.agg(options.duplicates)
    row, column = np.argwhere(differs)[0]
    time = frame.index[row]
    lines = grid.cells.index
    earlier = ((frame.index == time) & frame.iloc[:, column].notna()).argmax()
    shown = time.date() if _are_dates(frame.index) else time
    remedy = (
        _choose_series(grid, frame, labels, time_columns)
        if labels
        else _remedy(frame.index, frame.index[differs.any(axis=1)].unique())
    )
    if are_transactions(frame.index):
        remedy = f"{how_to_add_up(frame.columns[column])} {remedy if labels else ''}".rstrip()
    raise QdesnError(
        f"{grid.place(lines[row])}: duplicate time {shown}, "
        f"with {frame.columns[column]!r} = {frame.iat[row, column]:g} here and "
        f"{first[row, column]:g} in {grid.row_word} {lines[earlier]}. {remedy}"
    )


def combined(groups: DataFrameGroupBy | SeriesGroupBy, rule: str) -> pd.DataFrame | pd.Series:
    """Each group's first, last, mean or sum, which is NaN if the group has no value."""
    return groups.sum(min_count=1) if rule == "sum" else groups.agg(rule)


def are_transactions(times: pd.Index) -> bool:
    """Whether the times have any number of rows, where series or revisions have a set number."""
    if times.is_unique:
        return False
    shares = times.value_counts().value_counts(normalize=True)
    return len(shares) > 2 and shares.max() < _USUAL_SHARE


def how_to_add_up(name: str) -> str:
    """The remedy for a column whose rows look like transactions."""
    return (
        "Times have differing numbers of rows. If those are parts of a total, as order lines are, "
        f"sum them by day with {option_hint('totals', name)}, or by time with "
        f"{option_hint('duplicates', 'sum')}."
    )


def series_columns(grid: Grid, frame: pd.DataFrame, time_columns: list[int]) -> list[int]:
    """The fewest columns of labels that tell apart the rows with different values for one time."""
    filled = frame.notna().any(axis=1).to_numpy()
    times = pd.factorize(frame.index[filled])[0]
    values = pd.factorize(pd.util.hash_pandas_object(frame[filled], index=False))[0]

    def conflicts(groups: np.ndarray) -> int:
        """How many more distinct rows there are than groups."""
        return int(_joint_codes(groups, values).max(initial=0) - groups.max(initial=0))

    if not (left := conflicts(times)):
        return []
    read = grid.matches(frame.columns[0]) if frame.shape[1] == 1 else []
    labels = _label_codes(grid, filled, [*time_columns, *read], np.bincount(times))
    chosen: list[int] = []
    groups = times
    allowed = _LEFT_OVER * left
    while left > allowed:
        after = {j: conflicts(_joint_codes(groups, codes)) for j, codes in labels.items()}
        best = min(after, key=lambda j: max(after[j], allowed), default=None)
        if best is None or after[best] >= left or len(chosen) == _MOST_LABELS:
            return []
        chosen.append(best)
        groups = _joint_codes(groups, labels[best])
        left = after[best]
    # A series overlaps the others for most of its length; a stray revision does not.
    overlap = pd.Series(np.bincount(times)[times] > 1).groupby([labels[j] for j in chosen])
    return chosen if ((overlap.mean() > 0.5) & (overlap.size() > 1)).any() else []


def _joint_codes(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """A code from 0 up for each distinct pair of codes."""
    return pd.factorize(one * (other.max(initial=0) + 1) + other)[0]


def _label_codes(
    grid: Grid, rows: np.ndarray, skipped: list[int], rows_per_time: np.ndarray
) -> dict[int, np.ndarray]:
    """The codes of the columns that could be labels: texts first, then whole numbers."""
    found = {}
    ranks = {}
    for column in (j for j in range(len(grid.names)) if j not in skipped):
        codes, distinct = pd.factorize(grid.cells[column][rows], use_na_sentinel=False)
        sample = grid.sample(column)
        is_numeric = mostly([*map(is_number, sample)])
        most = min(len(codes) / 2, 2 * rows_per_time.max()) if is_numeric else len(codes) / 2
        if 1 < len(distinct) <= most:
            has_fractions = is_numeric and not all(map(str.isdigit, sample))
            is_remark = bool(re.search(r"unit|flag|qual|symbol", key(grid.names[column])))
            found[column] = codes
            ranks[column] = has_fractions, is_remark, len(distinct), is_numeric
    return {column: found[column] for column in sorted(found, key=ranks.__getitem__)}


def _is_revision(grid: Grid, column: int) -> bool:
    dated = mostly([*map(dates.is_date, grid.sample(column))])
    return dated or bool(_REVISION.search(key(grid.names[column])))


def _choose_series(
    grid: Grid, frame: pd.DataFrame, labels: list[int], time_columns: list[int]
) -> str:
    texts = pd.DataFrame({j: grid.labels(j) for j in labels})
    if zone := _repeating_zone(frame.index[frame.index.duplicated()]):
        return _name_the_zone(zone)  # the label marks the repeated hour
    names = {j: grid.names[j] or f"column {j + 1}" for j in labels}
    told = " and ".join(f"{names[j]!r} ({quoted(texts[j].unique().tolist())})" for j in labels)
    example = texts[frame.notna().any(axis=1).to_numpy()].iloc[0]
    remedy = (
        f"The table holds {len(texts.drop_duplicates()):,} series, told apart by {told}. "
        f"Pick one, as in {where_hint({names[j]: example[j] for j in labels})}."
    )
    if len(labels) == 1:
        remedy += f" `qdesn forecast` takes them all with --id {shlex.quote(names[labels[0]])}."
    rows = frame[(texts == example).all(axis=1).to_numpy()].reset_index().drop_duplicates()
    times = pd.Index(rows.iloc[:, 0])
    if getattr(times, "tz", None) is None and not times.is_unique:
        remedy += f" Some times still repeat then. {_remedy(times, times[times.duplicated()])}"
    return f"{remedy} {period_hint(grid, frame.index, labels, time_columns)}".rstrip()


def period_hint(grid: Grid, times: pd.Index, labels: list[int], time_columns: list[int]) -> str:
    """How to read a label as the period of the day, if its numbers would fit that; or ""."""
    if len(labels) != 1 or not _are_dates(times):
        return ""
    numbers = pd.to_numeric(grid.labels(labels[0]), errors="coerce").astype(float)
    if not (np.isfinite(numbers).all() and counts_periods(numbers)):
        return ""
    both = ",".join(grid.names[j] or f"column {j + 1}" for j in (*time_columns, *labels))
    return f"If it numbers the periods of a day, set {option_hint('time', both)}."


def _are_dates(times: pd.Index) -> bool:
    return isinstance(times, pd.DatetimeIndex) and times.equals(times.normalize())


def _repeating_zone(times: pd.Index) -> str | None:
    """A zone in which all these clock times came twice."""
    if not isinstance(times, pd.DatetimeIndex) or times.tz is not None:
        return None
    return next((str(z) for z in zones.usual_zones() if zones.comes_twice(times, z).all()), None)


def _name_the_zone(zone: str) -> str:
    return (
        f"The clocks went back then in {zone}, among others. Name the zone of the file's clock, "
        f"as in {option_hint('timezone', zone)}."
    )


def _remedy(times: pd.Index, conflicts: pd.Index) -> str:
    if zone := _repeating_zone(conflicts):
        return _name_the_zone(zone)
    if len(conflicts) > max(1, times.nunique() / 2):
        return (
            f"Most times repeat, with about {len(times) / times.nunique():.0f} rows each, and no "
            "column tells the rows apart. Keep one series, or name the columns of both the date "
            f"and the time of day, as in {option_hint('time', 'DATE,HOUR')}. If the rows are parts "
            "of a total, name the columns to sum by day under `totals`."
        )
    return (
        f"Times that repeat: {len(conflicts):,} of {times.nunique():,}. Remove the wrong rows, or "
        f"choose with {option_hint('duplicates', 'last')}, first, mean or sum."
    )
