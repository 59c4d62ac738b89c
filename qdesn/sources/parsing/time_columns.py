"""Which columns hold the time."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.formats import ROW_NUMBERS, TableFormat, option_hint, where_hint
from qdesn.sources.names import is_time_name, key, names_an_end, names_an_issue, stem
from qdesn.sources.parsing import dates, day_parts
from qdesn.sources.parsing.grid import Grid, is_number, mostly, quoted

_YEAR = ("year", "yr", "yy", "yyyy", "jahr", "annee", "année", "año", "ano", "anno", "jaar", "år")
_MONTH = ("month", "mnth", "mon", "mo", "mm", "monat", "mois", "mes", "mese", "maand")
_DAY = ("day", "dy", "dd", "tag", "jour", "dia", "día", "giorno", "dag")
_DAY_OF_YEAR = ("doy", "dayofyear", "yday", "jday", "julianday")
_ZONES = ("tzcd", "tz", "timezone")
_COUNTERS = ("step", "timestep", "index", "idx", "timeidx", "row", "obs", "n")
_COMPACT = re.compile(r"\d{8}(\d\d){0,3}")
_VALID_TIME = re.compile(r"(valid|value|target)(date|time)")
_LEAST_COUNTED = 10  # rows, before 1, 2, 3 in a column is taken to count them
_COUNTING_SHARE = 0.8  # of a counter's steps, that are 1; the rest may be gaps
_FILLED_SHARE = 0.9  # of the first rows, that have numbers in all parts of a date


class TimeColumns(NamedTuple):
    """The positions of the columns that give the time.

    A table with no `date` is numbered by its rows, or by a `counter`.
    """

    date: Sequence[int] = ()
    """One column, or the date's parts."""
    clock: Sequence[int] = ()
    """The time of day or the period's number, and perhaps a finer part."""
    zone: Sequence[int] = ()
    counter: Sequence[int] = ()

    @property
    def all(self) -> list[int]:
        """The positions of all these columns."""
        return [*self.date, *self.clock, *self.zone, *self.counter]


def find_time_columns(grid: Grid, options: TableFormat, numbered: bool) -> TimeColumns:
    """The columns that `options` name, or that look like times. `numbered` allows for none."""
    named = _named(grid, options.time)
    if options.time is not None and not named:
        if not numbered:
            raise QdesnError(f"{grid.path}: this input needs dates. Remove `time: {ROW_NUMBERS}`.")
        return TimeColumns()
    if len(named) > 1:
        size = _date_size(grid, named, options.date_format)
        date = named[:size]
        clock = named[size:]
    else:
        dated = dated_columns(grid, options.date_format)
        parts = [] if dated else _named_parts(grid) or _unnamed_parts(grid)
        date = parts if set(named) <= set(parts) else []
        date = date or named or _likeliest_time(grid, dated) or _numeric_dates(grid)
        if numbered and (counter := _counter(grid, date)):
            return TimeColumns(counter=counter)
        if not date:
            _check_numbering(grid, numbered)
            return TimeColumns()
        clock = day_parts.find_columns(grid, date)
    zone = [j for j, name in enumerate(grid.names) if key(name) in _ZONES and j not in date]
    return TimeColumns(date, clock, zone[:1])


def is_day_of_year(name: str) -> bool:
    """Whether a column of this name counts the days of a year."""
    return key(name) in _DAY_OF_YEAR


def _named(grid: Grid, time: str | None) -> list[int]:
    if time is None or (time.casefold() == ROW_NUMBERS and not grid.matches(time)):
        return []
    return [grid.find(name) for name in ([time] if grid.matches(time) else time.split(","))]


def _date_size(grid: Grid, named: list[int], date_format: str | None) -> int:
    """How many of the named columns make up the date."""
    first = [next(iter(grid.sample(j)), "") for j in named]
    if date_format:
        read = dates.stamp_reader(date_format)
        return next((n for n in range(1, len(named)) if read(" ".join(first[:n]))), len(named))
    if len(first[0]) > 4:  # more than a year, so a whole date
        return 1
    return 2 if is_day_of_year(grid.names[named[1]]) else 3


def dated_columns(grid: Grid, date_format: str | None) -> list[int]:
    """The columns whose cells are dates, with or without a time of day."""
    is_date = dates.date_test(date_format)
    kinds = grid.cells.dtypes[: len(grid.names)]
    columns = [j for j, dtype in enumerate(kinds) if date_format or dtype.kind not in "fiub"]
    return [j for j in columns if mostly([*map(is_date, grid.sample(j))])]


def _likeliest_time(grid: Grid, dated: list[int]) -> list[int]:
    """The first column of changing dates: a forecast's valid time, or the finest of the starts."""

    def merit(column: int) -> tuple[int, ...]:
        name = grid.names[column]
        changes = len(dated) > 1 and grid.cells[column].nunique() > 1
        is_valid_time = changes and bool(_VALID_TIME.match(stem(name)))
        is_issue_time = names_an_issue(name)
        distinct = len(set(grid.sample(column)))
        finest = is_time_name(name) and distinct
        return is_valid_time, not is_issue_time, distinct > 1, finest, not names_an_end(name)

    return [max(dated, key=merit)] if dated else []


def _numeric_dates(grid: Grid) -> list[int]:
    """A column that is named like a time, or one of stamps such as 202401311300 or of years."""
    named = [j for j, name in enumerate(grid.names) if is_time_name(name)]
    named = [j for j in named if not _is_measurement(grid, j)]
    for column in [*named, *range(min(len(grid.names), 10))]:
        sample = grid.sample(column)
        compact = [bool(_COMPACT.fullmatch(text) and dates.read_stamp(text)) for text in sample]
        changes = grid.cells[column].iloc[:5000].nunique() > 1
        if mostly(compact) and all(compact[:-1]) and (column in named or changes):
            return [column]
    first = grid.sample(0)
    if not named and len(grid.names) > 1 and len(first) > 2 and all(map(dates.read_stamp, first)):
        steps = np.diff(pd.to_numeric(first, errors="coerce"))
        return [0] if np.isin(steps, (1, 89)).all() else []  # 89 is from 202312 to 202401
    return named[:1] or _issues_as_day_numbers(grid)


def _issues_as_day_numbers(grid: Grid) -> list[int]:
    """A column of times of issue that a spreadsheet has saved as numbers, such as 45352.5."""
    for column, name in enumerate(grid.names):
        if names_an_issue(name) and mostly([*map(_is_day_number, grid.sample(column))]):
            return [column]
    return []


def _is_day_number(text: str) -> bool:
    return bool(re.fullmatch(r"[3-5]\d{4}([.,]\d+)?", text))  # the years 1982 to 2064


def _is_measurement(grid: Grid, column: int) -> bool:
    """Whether a letter such as T heads small numbers that go up and down, as no time does."""
    numbers = pd.to_numeric(grid.sample(column), errors="coerce")
    steps = np.diff(numbers)
    wanders = min((steps > 0).sum(), (steps < 0).sum()) > len(steps) / 5
    return len(stem(grid.names[column])) <= 2 and wanders and numbers.max() < dates.FIRST_YEAR


def _named_parts(grid: Grid) -> list[int]:
    keys = [stem(name) for name in grid.names]
    year, month, day, day_of_year = (
        [j for j, name in enumerate(keys) if name in spellings][:1]
        for spellings in (_YEAR, _MONTH, _DAY, _DAY_OF_YEAR)
    )
    if year and day_of_year and not (month and day):
        return year + day_of_year
    return year + month + day if year and month else []


def _unnamed_parts(grid: Grid) -> list[int]:
    """Neighbouring columns that run like a year, a month and a day, or like the first two."""
    if any(is_time_name(name) and key(name) not in _YEAR for name in grid.names):
        return []
    top = grid.cells.iloc[:400, : min(len(grid.names), 8)].apply(pd.to_numeric, errors="coerce")
    top = top.dropna(how="all").astype(float)

    def run_like_a_date(columns: list[int]) -> bool:
        if not set(columns) <= set(top.columns):
            return False
        parts = top[columns].dropna().to_numpy()
        low = [dates.FIRST_YEAR, 1, 1]
        high = [dates.LAST_YEAR, 12, 31]
        fits = (parts % 1 == 0) & (parts >= low[: len(columns)]) & (parts <= high[: len(columns)])
        if len(parts) < max(2, _FILLED_SHARE * len(top)) or not fits.all():
            return False
        day_numbers = parts @ [12 * 31, 31, 1][: len(columns)]  # as if every month had 31 days
        steps = np.diff(day_numbers)
        smallest = 1 if len(columns) == 3 else 31
        moves = np.abs(steps[steps != 0])
        if not len(moves):
            return len(columns) == 3 and len(parts) > 20  # the hours of one day
        return bool(np.median(moves) == smallest)

    # Where the year, month and day stand in y-m-d, d-m-y, m-d-y and y-m
    orders = [(0, 1, 2), (2, 1, 0), (2, 0, 1), (0, 1)]
    tried = ([j + k for k in order] for order in orders for j in range(top.shape[1]))
    return next(filter(run_like_a_date, tried), [])


def _counter(grid: Grid, date: list[int]) -> list[int]:
    """A column that numbers the steps from 0 or 1, perhaps once for each of several series."""
    if len(date) > 1 or len(grid.names) < 2:
        return []
    named = [j for j, name in enumerate(grid.names) if key(name) in _COUNTERS]
    for column in date or [*named, *([0] if _has_no_times(grid, 1) else [])]:
        first = next(iter(grid.sample(column)), "")
        if re.fullmatch("0*[01]", first) or column in named:
            numbers = pd.to_numeric(grid.cells[column], errors="coerce").dropna().to_numpy()
            distinct = np.unique(numbers)
            steps = np.diff(numbers)
            if len(distinct) < _LEAST_COUNTED or (distinct % 1).any() or distinct[-1] > 1e15:
                continue
            is_plain = (steps > 0).all() or column in named or bool(date)
            starts_low = distinct[0] < dates.FIRST_YEAR
            if is_plain and starts_low and np.mean(steps[steps != 0] == 1) > _COUNTING_SHARE:
                return [column]
    return []


def _has_no_times(grid: Grid, first: int) -> bool:
    """Whether no column from `first` on could be times in a form that is not known here."""
    for column in range(first, len(grid.names)):
        sample = grid.sample(column)
        if mostly([*map(is_number, sample)]):
            steps = np.diff(pd.to_numeric(sample, errors="coerce"))
            if column == 0 and len(steps) and (steps > 0).all() and (steps % 1 == 0).all():
                return False
        elif len(set(sample)) > 1 and mostly([bool(re.search(r"\d", text)) for text in sample]):
            return False
    return True


def _check_numbering(grid: Grid, numbered: bool) -> None:
    if numbered and len(grid.names) == 1:
        return
    problem = f"{grid.path}: none of the columns {grid.names[:12]} holds dates."
    if not numbered or not _has_no_times(grid, 0):
        by_rows = f" With `--time {ROW_NUMBERS}`, each row is one step." if numbered else ""
        raise QdesnError(
            f"{problem} Add one, with dates such as 2024-01-31, or name it with "
            f"{option_hint('time', 'NAME')} and give its `date_format`.{by_rows}"
        )
    for column, name in enumerate(grid.names):
        codes, texts = grid.distinct(column)
        in_blocks = np.count_nonzero(np.diff(codes)) == len(texts) - 1
        if in_blocks and 1 < len(texts) <= len(codes) / 5 and not all(map(is_number, texts)):
            raise QdesnError(
                f"{problem} Its rows come in blocks by {name!r} ({quoted(texts)}). If those are "
                f"series, pick one, as in {where_hint({name: texts[0]})}; if not, number all rows "
                f"with `--time {ROW_NUMBERS}`."
            )
    warn(f"{problem} Each row is taken as one step, the oldest first.")
