"""The time of day in columns of its own: clock times, ranges of hours and periods' numbers."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.formats import option_hint
from qdesn.sources.names import is_time_name, key, names_an_end, split_unit
from qdesn.sources.parsing import dates, zones
from qdesn.sources.parsing.grid import Grid, mostly

_HOURS = r"(hours?|hr|hh|stunde|heure|hora|ora|uur|godzina|timme|час|时刻|時刻|시간)"
_PLAIN_HOUR = re.compile(rf"{_HOURS}(utc|gmt|local|cet|ofday|beginning|start(ing)?)?|column\d+")
_PERIOD = re.compile(
    r"(settlement|sett|trading|delivery|market|operating|opr|oper|time)?"
    rf"({_HOURS}|period[eo]?|interval|halfhour|quarter(hour)?|slot|block|he|sp|ptu|isp|mtu|时段)"
    r"(end(ing)?)?(id|no|nr|num(ber)?|index|ofday|code|コード)?([ecmp][sp]t)?"
)
_MINUTE = ("minute", "minutes", "min", "mn", "mi", "mm")
_NUMBER = re.compile(r"(?:[a-z]{1,6} ?)?(\d{1,4})(?::00)? ?(?:[abhx*]|\(?dst\)?)?")
_RANGE = re.compile(r"(\d\d?)(?:[:.h](\d\d))?[abh]? ?(?:-|–|to) ?(\d\d?)(?:[:.h]\d\d)?[abh]?")
_PERIODS_A_DAY = np.array([24, 48, 96, 144, 288])
_DAY = 86_400
_REGULAR_SHARE = 0.8  # of the steps between a day's numbers; the rest may be gaps
_REPEATED_SHARE = 0.25  # of the rows, that repeat a date or an hour which a column divides
_MOST_UNNUMBERED = 0.1  # the share of rows without a number, in a column that numbers periods


class DayParts(NamedTuple):
    """Each row's seconds after midnight, and its seconds ahead of UTC if it states them."""

    seconds: np.ndarray
    offset: np.ndarray
    lengths: np.ndarray | None = None
    """The seconds in each period, if periods are numbered. `seconds` then gives their ends."""


def find_columns(grid: Grid, date: list[int]) -> list[int]:
    """The columns that divide the days, if the dates repeat and have no time of day."""
    if _has_times_of_day(grid, date[0]):
        return []
    others = [j for j in range(len(grid.names)) if j not in date]
    keys = {j: _stem(grid.names[j]) for j in others}
    texts = [j for j in others if grid.cells[j].dtype.kind not in "fiub"]
    clocks = [j for j in texts if mostly([*map(_is_clock, grid.sample(j))])]
    clocks.sort(key=lambda j: names_an_end(grid.names[j]))
    numbers = [j for j in others if _is_numbering(grid, j, keys[j], date)]
    if not clocks and not numbers:
        return []
    # Where each date has one row, a time of day is a remark, such as when the peak came.
    repeats = grid.cells[date].dropna().duplicated()
    if not (repeats.iloc[:100].any() or repeats.mean() > _REPEATED_SHARE):
        return []
    if clocks:
        return clocks[:1]
    numbers.sort(key=lambda j: grid.cells[[*date, j]].duplicated().sum())
    return numbers[:1] + _finer_column(grid, numbers[0], keys, date)


def _has_times_of_day(grid: Grid, column: int) -> bool:
    """Whether stamps are more than dates, which may be written as local midnights in UTC."""
    clocked = [text for text in grid.sample(column) if ":" in text]
    if not clocked or not all(re.search(r"00:00(:00)?(\.0+)?Z?$", text) for text in clocked):
        return bool(clocked)
    stamps = map(dates.read_stamp, map(str, grid.cells[column].iloc[:5000].unique()[:50]))
    return len({stamp.seconds for stamp in stamps if stamp}) > 2


def counts_periods(numbers: np.ndarray) -> bool:
    """Whether numbers run through the periods of a day."""
    highest = np.nanmax(numbers, initial=0)
    return bool((np.abs(highest - _PERIODS_A_DAY) <= _PERIODS_A_DAY / 24).any())


def _stem(name: str) -> str:
    """A name's key without its unit and, in a header such as Ora/Hour, in its last language."""
    return key(split_unit(name)[0].rpartition("/")[2])


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).lower().split())


def _is_clock(text: str) -> bool:
    if hours := _RANGE.fullmatch(_plain(text)):
        return bool(hours[2]) or (int(hours[3]) - int(hours[1])) % 24 == 1
    return bool(re.match(r"\d\d?(:\d\d| ?[AaPp][Mm])", text)) and not np.isnan(_clock(text)[0])


def _clock(text: str) -> tuple[float, float]:
    if hours := _RANGE.fullmatch(_plain(text)):
        text = f"{hours[1]}:{hours[2] or '00'}"
    stamp = dates.read_stamp(f"2000-01-01 {text}")
    return (stamp.seconds, stamp.offset) if stamp else (np.nan, np.nan)


def _each(grid: Grid, column: int, read: Callable[[str], object]) -> np.ndarray:
    codes, texts = grid.distinct(column)
    return np.array([read(text) for text in texts], dtype=float)[codes]


def _numbers(grid: Grid, column: int) -> np.ndarray:
    """Whole numbers, without the marks of a repeated hour as in 3B, 02X or 2*."""

    def read(text: str) -> float:
        match = _NUMBER.fullmatch(_plain(text))
        return float(match[1]) if match else np.nan

    return _each(grid, column, read)


def _is_numbering(grid: Grid, column: int, name: str, date: list[int]) -> bool:
    """Whether a column's name suggests that it divides the days, and its numbers bear that out."""
    unnamed = name.startswith("column")
    is_named_as_period = not unnamed and (_PLAIN_HOUR.fullmatch(name) or _PERIOD.fullmatch(name))
    might_be_period = column == max(date) + 1 if unnamed else is_time_name(name)
    if not (is_named_as_period or might_be_period) or name in ("year", "month", "day", "week"):
        return False
    numbers = _numbers(grid, column)
    if np.isnan(numbers).mean() > _MOST_UNNUMBERED or np.nanmin(numbers) == np.nanmax(numbers):
        return False
    if not is_named_as_period and not _runs_through_each_day(numbers, grid.cells[date]):
        return False
    is_hour = is_named_as_period and re.search(_HOURS, name) and np.nanmax(numbers) <= 25
    return bool(is_hour) or counts_periods(numbers) or _is_hhmm(numbers)


def _runs_through_each_day(numbers: np.ndarray, days: pd.DataFrame) -> bool:
    """Whether most days have each of their numbers equally often, at even steps.

    A measurement, such as a temperature called T, repeats some values and skips others.
    """
    day = days.groupby(list(days)).ngroup().to_numpy()
    counts = pd.Series(numbers).groupby([day, numbers]).size()
    is_even = counts.groupby(level=0).nunique() == 1
    steps = pd.Series(counts.index.get_level_values(1)).groupby(counts.index.codes[0]).diff()
    is_regular = _is_hhmm(numbers) or steps.value_counts(normalize=True).max() > _REGULAR_SHARE
    return mostly(is_even.tolist()) and bool(is_regular)


def _is_hhmm(numbers: np.ndarray) -> bool:
    known = numbers[~np.isnan(numbers)]
    return bool(400 < known.max(initial=0) <= 2400 and np.isin(known % 100, range(0, 60, 5)).all())


def _finer_column(grid: Grid, hour: int, keys: dict[int, str], date: list[int]) -> list[int]:
    """A column of minutes, or one that numbers the periods within the hour."""
    if np.nanmax(_numbers(grid, hour)) > 25:
        return []
    for column, name in keys.items():
        follows = name.startswith("column") and column == hour + 1
        if column != hour and (name in _MINUTE or follows or _PERIOD.fullmatch(name)):
            repeats = grid.cells[[*date, hour]].duplicated().mean() > _REPEATED_SHARE
            numbers = _numbers(grid, column)
            if (repeats or (name in _MINUTE and name != "min")) and mostly((numbers < 60).tolist()):
                return [column] if not follows or np.nanmin(numbers) == 0 else []
    return []


def read_day_parts(
    grid: Grid, columns: Sequence[int], days: pd.DatetimeIndex, ends: bool | None
) -> DayParts:
    """Read `columns` on these days. `ends` is None if nothing says what a stamp stands for."""
    column = columns[0]
    unknown = np.full(len(days), np.nan)
    name = _stem(grid.names[column])
    numbers = _numbers(grid, column)
    if mostly([*map(_is_clock, grid.sample(column))]) and not (ends and (numbers >= 1).all()):
        seconds, offset = _each(grid, column, _clock).T
        _check(grid, column, np.isnan(seconds), "a time of day")
        return DayParts(seconds, offset)
    _check(grid, column, np.isnan(numbers), "an hour or a period's number")
    if _is_hhmm(numbers):
        return DayParts(numbers // 100 * 3600 + numbers % 100 * 60, unknown)
    finer = _numbers(grid, columns[1]) if len(columns) > 1 else np.zeros(len(days))
    _check(grid, columns[-1], ~(finer < 60), "a minute or a period's number")
    if finer.min() == 1 and finer.max() in (2, 4, 6, 12):
        lengths = np.full(len(days), 3600 / finer.max())
        return DayParts(3600 * (numbers - (numbers.min() > 0)) + finer * lengths, unknown, lengths)
    if finer.any() or (numbers.max() <= 25 and _are_clock_hours(grid, name, numbers, days, ends)):
        _check(grid, column, numbers > 24, "an hour")
        return DayParts(3600 * numbers + 60 * finer, unknown)
    numbers = numbers + (numbers.min() == 0)
    lengths = _period_lengths(grid, column, numbers, days)
    return DayParts(numbers * lengths, unknown, lengths)


def _are_clock_hours(
    grid: Grid, name: str, numbers: np.ndarray, days: pd.DatetimeIndex, ends: bool | None
) -> bool:
    """Whether hour 1 is 01:00, and not the first hour of the day."""
    if numbers.min() == 0 or (ends is False and numbers.max() <= 24):
        return True
    if ends or not _PLAIN_HOUR.fullmatch(name) or numbers.max() == 25:
        return not ends and not counts_periods(numbers)
    if numbers.max() < 24:
        return True
    last = pd.Series(numbers).groupby(days).max()
    short = pd.DatetimeIndex(last.index[last == 23])
    if any((zones.day_lengths(short, zone) < 1).any() for zone in zones.usual_zones()):
        return False
    warn(
        f"{grid.path}: hours run to 24, and hour 1 is read as 01:00. If it is the hour that "
        f"starts at midnight, set {option_hint('stamps', 'end')}."
    )
    return True


def _period_lengths(
    grid: Grid, column: int, numbers: np.ndarray, days: pd.DatetimeIndex
) -> np.ndarray:
    """The seconds in each row's period, from the count of a full day's periods.

    Markets move to finer periods, and never back.
    """
    if numbers.max() <= 25 and re.search(rf"{_HOURS}|^he", key(grid.names[column])):
        return np.full(len(days), 3600.0)
    last = pd.Series(numbers).groupby(days).max()
    near = np.abs(last.to_numpy()[:, None] - _PERIODS_A_DAY) <= _PERIODS_A_DAY / 24
    counts = pd.Series(_PERIODS_A_DAY[near.argmax(axis=1)], last.index).where(near.any(axis=1))
    if counts.isna().all():
        raise QdesnError(
            f"{grid.path}: column {grid.names[column]!r} runs to {numbers.max():g}, and no day "
            "has 24, 48, 96 or 288 periods. Give each period's start, such as 13:30."
        )
    return _DAY / counts.cummax().ffill().bfill().loc[days].to_numpy()


def _check(grid: Grid, column: int, faulty: np.ndarray, what: str) -> None:
    if faulty.any():
        row = int(faulty.argmax())
        raise QdesnError(
            f"{grid.place(grid.cells.index[row])}: {grid.texts(column)[row][:60]!r} in column "
            f"{grid.names[column]!r} is not {what}. Correct it, or remove the row."
        )
