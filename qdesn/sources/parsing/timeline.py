"""From a table's time column to a time index: notes between rows, zones and clock changes."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.formats import TableFormat, option_hint
from qdesn.sources.names import describes_column, is_time_name, key
from qdesn.sources.parsing import dates
from qdesn.sources.parsing.dates import Clock
from qdesn.sources.parsing.grid import Grid, cell_text, is_comment, is_number

_PARTS = {
    "year": ("year", "yr", "yyyy", "jahr", "annee", "année", "año", "ano"),
    "month": ("month", "mnth", "mon", "mo", "mm", "monat", "mois", "mes"),
    "day": ("day", "dy", "dd", "tag", "jour", "dia", "día"),
    "hour": ("hour", "hr", "hh", "stunde", "heure", "hora"),
    "minute": ("minute",),
}
_ZONE_COLUMNS = ("tzcd", "tz", "timezone")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?( ?- ?\d\d?:\d\d)?")
_SUMMARY = re.compile(r"(?i)(grand |sub)?(total|sum|mean|average|min|max|count|gesamt|mittel)")


class Timeline(NamedTuple):
    """The rows that hold data, by line number; their clock; and the columns that gave it."""

    lines: pd.Index
    clock: Clock
    columns: list[int]


def read_timeline(grid: Grid, named: int | None, date_order: str | None) -> Timeline:
    """Read the time of each row, from the `named` column or from the one that is found."""
    columns = _calendar_columns(grid, named) or [_time_column(grid) if named is None else named]
    cells = grid.cells[columns[0]]
    if pd.api.types.is_datetime64_any_dtype(cells) and not cells.hasnans:
        times = pd.DatetimeIndex(cells).as_unit("ns")
        wall = times.tz_localize(None).rename(None)
        if times.tz is not None:
            offset = (wall - times.tz_convert(None)).total_seconds().to_numpy()
            return Timeline(cells.index, Clock(wall, offset), columns)
    texts = _join_calendar(grid, columns) if len(columns) > 1 else grid.texts(columns[0])
    texts, columns = _add_clock(grid, texts, columns)
    if clock := dates.read_iso(texts):
        return Timeline(cells.index, clock, columns)

    if len(columns) == 1 and (counted := _read_counts(grid, texts, columns[0])):
        return counted
    stamps = [dates.read_stamp(text) for text in texts]
    kept = _data_rows(grid, texts, [stamp is not None for stamp in stamps], columns[0])
    lines = cells.index[kept]
    clock = dates.settle_order(
        [stamp for stamp in stamps if stamp],
        [texts[row] for row in kept],
        date_order,
        lambda row: grid.place(lines[row]),
    )
    return Timeline(lines, clock, columns)


def read_dates(grid: Grid, column: int, options: TableFormat) -> pd.DatetimeIndex:
    """A further column of times, in which every row must have one."""
    codes, distinct = pd.factorize(pd.Series(grid.texts(column)))
    lines = grid.cells.index[np.unique(codes, return_index=True)[1]]
    cells = pd.DataFrame({0: distinct}, index=lines)
    alone = replace(grid, names=[grid.names[column]], units=[grid.units[column]], cells=cells)
    timeline = read_timeline(alone, 0, options.date_order)
    if len(undated := lines.difference(timeline.lines)):
        raise _no_date(grid, undated[0], cells.at[undated[0], 0], column)
    return time_index(alone, timeline, options, np.zeros(len(lines), dtype=bool))[codes]


def _sample(grid: Grid, column: int) -> list[str]:
    return [cell_text(cell) for cell in grid.cells[column].iloc[:500].dropna().iloc[:20]]


def _mostly(flags: list[bool]) -> bool:
    return bool(flags) and 2 * sum(flags) >= len(flags)


def _text_columns(grid: Grid) -> list[int]:
    return [j for j, t in enumerate(grid.cells.dtypes[: len(grid.names)]) if t.kind not in "fiub"]


def _dated_columns(grid: Grid) -> list[int]:
    return [j for j in _text_columns(grid) if _mostly([*map(dates.is_date, _sample(grid, j))])]


def _time_column(grid: Grid) -> int:
    """The first column of changing dates, preferring one that is named like a time."""
    dated = _dated_columns(grid)
    if dated:
        return max(
            dated, key=lambda j: (len(set(_sample(grid, j))) > 1, is_time_name(grid.names[j]))
        )
    for column, name in enumerate(grid.names):
        if is_time_name(name):
            return column
    raise QdesnError(
        f"{grid.path}: none of the columns {grid.names[:12]} holds dates. Add one, with dates "
        f"such as 2024-01-31, or name it with {option_hint('time', 'NAME')}."
    )


def _calendar_columns(grid: Grid, named: int | None) -> list[int]:
    """Separate columns for year, month and perhaps day, hour and minute, if they are the time."""
    keys = [key(name) for name in grid.names]
    found = []
    for spellings in _PARTS.values():
        column = next((j for j, name in enumerate(keys) if name in spellings), None)
        if column is None:
            break
        found.append(column)
    if len(found) < 2 or named not in (None, *found) or _dated_columns(grid):
        return []
    return found


def _join_calendar(grid: Grid, columns: list[int]) -> list[str]:
    form = ["{}-{}-01", "{}-{}-{}", "{}-{}-{} {}:00", "{}-{}-{} {}:{}"][len(columns) - 2]
    return [
        form.format(*(part.zfill(2) for part in parts)) if all(parts) else parts[0]
        for parts in zip(*map(grid.texts, columns), strict=True)
    ]


def _add_clock(grid: Grid, texts: list[str], columns: list[int]) -> tuple[list[str], list[int]]:
    """Append the time of day and the zone, where they have columns of their own."""

    def append(column: int, extra: list[str]) -> tuple[list[str], list[int]]:
        joined = [
            f"{text.removesuffix(' 00:00:00') if ':' in more else text} {more}".strip()
            for text, more in zip(texts, extra, strict=True)
        ]
        return joined, [*columns, column]

    others = [j for j in _text_columns(grid) if j not in columns]
    top = texts[:100]
    if not any(":" in text.removesuffix(" 00:00:00") for text in top):
        # Where each date has one row, a time of day is a remark, such as when the peak came.
        repeats = len(set(top)) < len(top)
        clocks = [
            j for j in others if _mostly([*map(bool, map(_CLOCK.fullmatch, _sample(grid, j)))])
        ]
        hours = [j for j, name in enumerate(grid.names) if key(name) in _PARTS["hour"]]
        if repeats and clocks:
            texts, columns = append(clocks[0], [t.split("-")[0] for t in grid.texts(clocks[0])])
        elif repeats and hours and hours[0] not in columns:
            numbers = grid.texts(hours[0])
            if "24" in numbers:
                warn(
                    f"{grid.path}: hours run to 24, and hour 1 is read as 01:00. If it is the "
                    "hour that starts at midnight, number the hours from 0."
                )
            texts, columns = append(hours[0], [number and f"{number}:00" for number in numbers])
    zones = [j for j in others if key(grid.names[j]) in _ZONE_COLUMNS]
    if zones and ":" in texts[0] and dates.read_stamp(f"{texts[0]} {grid.texts(zones[0])[0]}"):
        texts, columns = append(zones[0], grid.texts(zones[0]))
    return texts, columns


def _read_counts(grid: Grid, texts: list[str], column: int) -> Timeline | None:
    """Times that are counts of days or seconds, unless they are dates such as 20240131."""
    if not _mostly([bool(re.fullmatch(r"\d+([.,]\d+)?", text)) for text in texts[:20]]):
        return None
    numbers = pd.to_numeric(pd.Series(texts).str.replace(",", "."), errors="coerce").to_numpy()
    known = np.isfinite(numbers)
    counts = (text for text, yes in zip(texts, known, strict=True) if yes)
    if all(dates.read_stamp(text) for text in counts):
        return None
    clock = dates.read_counts(numbers[known])
    if clock is None:
        return None
    kept = _data_rows(grid, texts, known.tolist(), column)
    return Timeline(grid.cells.index[kept], clock, [column])


def _data_rows(grid: Grid, texts: list[str], dated: list[bool], column: int) -> np.ndarray:
    """The rows with a time. The others must be blank, notes, repeated headers or totals."""
    kept = np.flatnonzero(dated)
    undated = np.flatnonzero(~np.array(dated))
    cells = grid.cells.iloc[undated]
    filled = cells.notna().any(axis=1).to_numpy()
    header = [key(name) for name in grid.names]
    for row, (line, *values) in zip(undated[filled], cells[filled].itertuples(), strict=True):
        words = ["" if value is pd.NA or pd.isna(value) else cell_text(value) for value in values]
        if is_comment(words) or [key(word) for word in words[: len(header)]] == header:
            continue
        has_number = any(is_number(word) for j, word in enumerate(words) if j != column)
        at_end = len(kept) > 0 and row > kept[-1]
        is_note = at_end or sum(map(bool, words)) <= 1 or all(map(describes_column, words))
        if not texts[row][:1].isdigit():
            if (is_note and not has_number) or any(map(_SUMMARY.match, words)) & at_end:
                continue
            if at_end:
                warn(f"{grid.place(line)}: left out, since it follows the data and has no date.")
                continue
        elif at_end and not has_number and re.search(r"[^\W\d]{3}", texts[row]):
            continue
        raise _no_date(grid, line, texts[row], column)
    if not len(kept):
        raise _no_date(grid, grid.cells.index[0], texts[0], column)
    return kept


def _no_date(grid: Grid, line: int, text: str, column: int) -> QdesnError:
    found = f"{text[:60]!r} is not a date" if text else "the date is missing"
    return QdesnError(
        f"{grid.place(line)}: {found} in column {grid.names[column]!r}. Write it like 2024-01-31 "
        f"or 2024-01-31 13:00, or name the right column with {option_hint('time', 'NAME')}."
    )


def time_index(
    grid: Grid, timeline: Timeline, options: TableFormat, empty: np.ndarray
) -> pd.DatetimeIndex:
    """The rows' times in the file's order. Rows that are `empty` may have none (NaT).

    Dates and stamps with no zone are naive. Other stamps are in the zone of `options`, else UTC.
    """
    wall, offset = timeline.clock
    known = ~np.isnan(offset)
    if known.any() and not known.all():
        line = timeline.lines[(known != known[0]).argmax()]
        raise QdesnError(
            f"{grid.place(line)}: some times have a UTC offset and others have none. "
            "Write them all in one way."
        )
    time_of_day = wall.to_numpy().view(np.int64) % (86_400 * 10**9)
    if not known.any():
        return _localize(grid, timeline, options.timezone, empty) if time_of_day.any() else wall
    daily = len(wall) > 1 and np.ptp(time_of_day) == 0
    if daily and options.timezone is None and (time_of_day[0] == 0 or np.ptp(offset) > 0):
        return wall  # local days, which UTC would shift or make uneven
    utc = (wall - pd.to_timedelta(offset, unit="s")).tz_localize("UTC")
    return utc.tz_convert(options.timezone or "UTC")


def _localize(
    grid: Grid, timeline: Timeline, zone: str | None, empty: np.ndarray
) -> pd.DatetimeIndex:
    wall, column = timeline.clock.wall, timeline.columns[0]
    label = f"{grid.names[column]} {grid.units[column]}"
    if re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z]| ?[-+±] ?\d)", label):
        return wall.tz_localize("UTC").tz_convert(zone or "UTC")
    if zone is None:
        return wall
    # An hour that comes twice is in summer time first.
    summer = ~wall.duplicated("first" if wall[0] <= wall[-1] else "last")
    times = wall.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    skipped = times.isna() & ~empty
    if skipped.any():
        row = skipped.argmax()
        raise QdesnError(
            f"{grid.place(timeline.lines[row])}: clocks in {zone} skipped {wall[row]}. If this "
            f"file ignores summer time, name a fixed zone: {option_hint('timezone', 'Etc/GMT-1')} "
            "is one hour ahead of UTC."
        )
    twice = wall.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
    lone = twice & ~wall.duplicated(keep=False)
    if lone.any():
        warn(
            f"{grid.place(timeline.lines[lone.argmax()])}: {wall[lone.argmax()]} came twice in "
            f"{zone} but has one row, which is taken as summer time."
        )
    return times
