"""What the time columns say in each row, and which rows are only notes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.formats import TableFormat, option_hint
from qdesn.sources.names import describes_column, key, names_a_start, names_a_summary, names_an_end
from qdesn.sources.parsing import dates, notes, zones
from qdesn.sources.parsing.dates import Clock
from qdesn.sources.parsing.day_parts import read_day_parts
from qdesn.sources.parsing.grid import Grid, cell_text, is_number, mostly
from qdesn.sources.parsing.layout import is_comment
from qdesn.sources.parsing.time_columns import TimeColumns, is_day_of_year

_DAYS_END = {"24", "24:00", "2400"}
_FEWEST_A_DAY = 4  # periods, for the first and last stamps to hint that they are ends


class Timeline(NamedTuple):
    """The rows that hold data, by line number, and what the file says of their times."""

    lines: pd.Index
    clock: Clock
    lengths: np.ndarray | None = None
    """Each row's period, if `clock` shows its end."""
    days: pd.DatetimeIndex | None = None
    """Each row's day, if its periods are numbered."""
    label: str = ""
    """The header and notes that may name the zone."""
    zone: tzinfo | None = None
    must_apply_zone: bool = False
    """Whether `zone` applies even where the times could stay as they are written."""
    numbers: np.ndarray | None = None
    """Each row's number, in a table with no times."""
    says_starts: bool = False
    """Whether the header or an option says that the stamps are the starts of their periods."""


def read_timeline(
    grid: Grid, columns: TimeColumns, options: TableFormat, delivery: bool = False
) -> tuple[Grid, Timeline]:
    """The grid without the rows that are notes, and the times of the others.

    Periods of `delivery` are instants, and the one at 24:00 closes its day.
    """
    if not columns.date:
        return _numbered(grid, columns.counter)
    kept, clock, has_24_00 = _read_dates(grid, columns.date, options)
    grid = _with_only_rows(grid, kept)
    headers = " ".join(f"{grid.names[j]} {grid.units[j]}" for j in (*columns.date, *columns.clock))
    ends = _stamps_are_ends(headers, grid.notes, options)
    lengths = days = None
    if columns.clock:
        if ends is None and delivery and _DAYS_END & set(grid.distinct(columns.clock[0])[1]):
            ends = True
        parts = read_day_parts(grid, columns.clock, clock.wall, ends)
        if parts.lengths is not None:
            days = clock.wall
            lengths = parts.lengths.astype("m8[s]").astype("m8[ns]")
        offset = np.where(np.isnan(parts.offset), clock.offset, parts.offset)
        clock = Clock(clock.wall + (1000 * parts.seconds).round().astype("m8[ms]"), offset)
    clock, column_zone = _add_zone_column(grid, columns.zone, clock)
    if lengths is None and (ends or (ends is None and delivery and has_24_00)):
        clock, lengths = _period_lengths(clock, at_any_step=options.stamps == "end")

    zone_note = notes.zone_label(grid.notes)
    zone = column_zone or zones.stated_zone(headers)
    must_apply_zone = delivery or column_zone is not None
    if zone is None and (must_apply_zone or options.timezone):
        zone = zones.stated_zone(zone_note)
    return grid, Timeline(
        lines=grid.cells.index,
        clock=clock,
        lengths=lengths,
        days=days,
        label=f"{headers} {zone_note}",
        zone=zone,
        must_apply_zone=must_apply_zone,
        says_starts=ends is False,
    )


def doubt_about_ends(timeline: Timeline) -> str:
    """A warning if stamps that are read as starts look like ends; or ""."""
    wall = timeline.clock.wall
    if timeline.lengths is not None or timeline.says_starts or len(wall) < _FEWEST_A_DAY:
        return ""
    # A day's last period may end at 00:00 under that day's own date, so the file's order counts.
    for first, last in [(wall.min(), wall.max()), (wall[0], wall[-1])]:
        step = first - first.normalize()
        is_short = pd.Timedelta(0) < step <= zones.DAY / _FEWEST_A_DAY
        if is_short and last == last.normalize() and wall[wall > first].min() - first == step:
            return (
                f"the times run from {first:%H:%M} to 00:00, as the ends of periods do, but they "
                f"are read as starts. If they are ends, set {option_hint('stamps', 'end')}; if "
                "not, set it to start."
            )
    return ""


def _stamps_are_ends(headers: str, remarks: str, options: TableFormat) -> bool | None:
    if options.stamps:
        return options.stamps == "end"
    if names_a_start(headers):
        return False
    return True if names_an_end(headers) or notes.says_ends(remarks) else None


def _with_only_rows(grid: Grid, kept: np.ndarray) -> Grid:
    """The rows that are left out join the notes, since a footer may explain the values."""
    if kept.all():
        return grid
    rows = (" ".join(filter(None, words)) for _, words in _words(grid.cells[~kept].iloc[:200]))
    header = " ".join(filter(None, grid.names))
    text = notes.as_lines("\n".join(row for row in rows if row != header))
    return replace(grid, cells=grid.cells[kept], notes=f"{grid.notes}\n{text}")


def _words(cells: pd.DataFrame) -> list[tuple[int, list[str]]]:
    rows = cells.astype(object).where(cells.notna(), "").itertuples()
    return [(line, [*map(cell_text, values)]) for line, *values in rows]


def _numbered(grid: Grid, counter: Sequence[int]) -> tuple[Grid, Timeline]:
    """Rows count from 0, as in Python. An empty line within a single column is a missing value."""
    filled = grid.cells.notna().any(axis=1).to_numpy()
    if counter:
        counts = pd.to_numeric(grid.cells[counter[0]], errors="coerce")
        kept = _data_rows(grid, grid.texts(counter[0]), counts.notna().to_numpy(), counter[0])
        numbers = counts[kept].to_numpy(dtype=np.int64)
    else:
        kept = ~np.array([is_comment([text]) for text in grid.texts(0)])
        kept &= np.maximum.accumulate((filled & kept)[::-1])[::-1]
        numbers = np.arange(kept.sum())
    grid = _with_only_rows(grid, kept)
    nothing = Clock(pd.DatetimeIndex([]), np.array([]))
    return grid, Timeline(grid.cells.index, nothing, numbers=numbers)


def _read_dates(
    grid: Grid, columns: Sequence[int], options: TableFormat
) -> tuple[np.ndarray, Clock, bool]:
    """Which rows have a date, their clock, and whether any is at 24:00."""
    cells = grid.cells[columns[0]]
    everywhere = np.ones(len(grid.cells), dtype=bool)
    if pd.api.types.is_datetime64_any_dtype(cells) and not cells.hasnans:
        times = pd.DatetimeIndex(cells).as_unit("ns").rename(None)
        offset = np.full(len(times), np.nan) if times.tz is None else zones.offsets(times)
        return everywhere, Clock(times.tz_localize(None), offset), False
    # Each distinct text is read once: long tables repeat their dates.
    codes, texts = _date_texts(grid, columns, options.date_format)
    if not options.date_format:
        if clock := dates.read_iso(texts):
            return everywhere, Clock(clock.wall[codes], clock.offset[codes]), False
        if len(columns) == 1 and (counted := _read_counts(grid, codes, texts, columns[0])):
            return *counted, False
    bare_hours = not mostly([bool(dates.read_stamp(text)) for text in texts[:20]])
    stamps = [*map(dates.stamp_reader(options.date_format, bare_hours), texts)]
    dated = np.array([stamp is not None for stamp in stamps])
    kept = _data_rows(grid, np.array(texts, dtype=object)[codes], dated[codes], columns[0])
    places = np.flatnonzero(dated)
    found = [stamp for stamp in stamps if stamp]
    is_settled = options.date_format or (len(columns) > 1 and texts[0][:4].isdigit())
    clock = dates.settle_order(
        found,
        [texts[place] for place in places],
        None if is_settled else options.date_order,
        lambda i: grid.place(grid.cells.index[(codes == places[i]).argmax()]),
    )
    rows = (np.cumsum(dated) - 1)[codes[kept]]
    has_24_00 = any(stamp.seconds == 86_400 for stamp in found)
    return kept, Clock(clock.wall[rows], clock.offset[rows]), has_24_00


def _date_texts(
    grid: Grid, columns: Sequence[int], date_format: str | None
) -> tuple[np.ndarray, list[str]]:
    if len(columns) == 1:
        return grid.distinct(columns[0])
    codes, distinct = pd.MultiIndex.from_arrays([*map(grid.texts, columns)]).factorize()
    if date_format:
        return codes, [" ".join(parts).strip() for parts in distinct]
    by_day = is_day_of_year(grid.names[columns[1]])
    return codes, [dates.join_parts(parts, by_day) for parts in distinct]


def _read_counts(
    grid: Grid, codes: np.ndarray, texts: list[str], column: int
) -> tuple[np.ndarray, Clock] | None:
    """Times that are counts of days or seconds, unless they are dates such as 20240131."""
    if not mostly([bool(re.fullmatch(r"\d+([.,]\d+)?", text)) for text in texts[:20]]):
        return None
    numbers = pd.to_numeric(pd.Series(texts).str.replace(",", "."), errors="coerce").to_numpy()
    known = np.isfinite(numbers)
    if all(dates.read_stamp(text) for text, yes in zip(texts, known, strict=True) if yes):
        return None
    clock = dates.read_counts(numbers[known])
    if clock is None:
        return None
    kept = _data_rows(grid, np.array(texts, dtype=object)[codes], known[codes], column)
    rows = (np.cumsum(known) - 1)[codes[kept]]
    return kept, Clock(clock.wall[rows], clock.offset[rows])


def _add_zone_column(
    grid: Grid, columns: Sequence[int], clock: Clock
) -> tuple[Clock, tzinfo | None]:
    """Offsets from a column of abbreviations, or the one zone that it names."""
    if not columns or not np.isnan(clock.offset).all() or clock.wall.equals(clock.wall.normalize()):
        return clock, None
    codes, texts = grid.distinct(columns[0])
    offsets = np.array([*map(zones.read_offset, texts)], dtype=float)
    unknown = [i for i, text in enumerate(texts) if text and np.isnan(offsets[i])]
    if not unknown:
        return Clock(clock.wall, offsets[codes]), None
    zone = zones.stated_zone(texts[0]) if len(texts) == 1 else None
    if zone is None:
        warn(
            f"{grid.place(grid.cells.index[(codes == unknown[0]).argmax()])}: the zone "
            f"{texts[unknown[0]][:40]!r} is not understood, so column {grid.names[columns[0]]!r} "
            "is ignored. Give the clock's zone as `timezone`."
        )
    return clock, zone


def _period_lengths(clock: Clock, at_any_step: bool) -> tuple[Clock, np.ndarray | None]:
    """The stamps, and the length of the period that ends at each.

    Periods of a day or more, as under "week ending", get no length unless `at_any_step` is set.
    """
    wall = clock.wall.asi8
    step = np.diff(clock.wall.asi8, prepend=clock.wall.asi8[0])
    day = zones.DAY.value
    shortest_day = day * 23 // 24
    if np.sign(step).sum() > 0:  # 00:00 after 23:00 under one date closes that date
        closes_its_day = (wall % day == 0) & (-day < step) & (step <= -shortest_day)
        wall = np.where(closes_its_day, wall + day, wall)
    instants = wall - np.nan_to_num(clock.offset).astype(np.int64) * 10**9
    distinct, rows = np.unique(instants, return_inverse=True)
    if len(distinct) < 2:
        return clock, None
    lengths = dates.usual_steps(distinct)
    if lengths.min() >= shortest_day:
        if not at_any_step:
            return clock, None
        lengths = np.round(lengths / day).astype(np.int64) * day
    clock = Clock(pd.DatetimeIndex(wall.astype("M8[ns]")), clock.offset)
    return clock, lengths[rows].astype("m8[ns]")


def _data_rows(grid: Grid, texts: np.ndarray, dated: np.ndarray, column: int) -> np.ndarray:
    """The rows with a time. The others must be blank, notes, repeated headers or totals."""
    if not dated.any():
        raise no_date(grid, grid.cells.index[0], texts[0], column)
    undated = np.flatnonzero(~dated)
    last = np.flatnonzero(dated)[-1]
    cells = grid.cells.iloc[undated]
    filled = cells.notna().any(axis=1).to_numpy()
    header = [key(name) for name in grid.names]
    for row, (line, words) in zip(undated[filled], _words(cells[filled]), strict=True):
        if is_comment(words) or [key(word) for word in words[: len(header)]] == header:
            continue
        has_number = any(is_number(word) for j, word in enumerate(words) if j != column)
        at_end = row > last
        is_note = at_end or sum(map(bool, words)) <= 1 or all(map(describes_column, words))
        if not texts[row][:1].isdigit():
            if (is_note and not has_number) or (at_end and any(map(names_a_summary, words))):
                continue
            if at_end:
                warn(f"{grid.place(line)}: left out, since it follows the data and has no date.")
                continue
        elif at_end and not has_number and re.search(r"[^\W\d]{3}", texts[row]):
            continue
        raise no_date(grid, line, texts[row], column)
    return dated


def no_date(grid: Grid, line: int, text: str, column: int) -> QdesnError:
    """The error for a cell that should hold a date."""
    found = f"{text[:60]!r} is not a date" if text else "the date is missing"
    return QdesnError(
        f"{grid.place(line)}: {found} in column {grid.names[column]!r}. Write it like 2024-01-31 "
        f"or 2024-01-31 13:00, give its `date_format`, or name the right column with "
        f"{option_hint('time', 'NAME')}."
    )
