"""Dates and times as people write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError
from qdesn.sources.formats import option_hint
from qdesn.sources.parsing.zones import read_offset

FIRST_YEAR, LAST_YEAR = 1678, 2261  # what a time index in nanoseconds can hold

# The starts of month names in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt", "apr|avr|abr", "may|mai|mag|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov"),
    "dec|dez|dic",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_STAMP = re.compile(
    r"(?P<date>.+?)(?:(?:[t_]|,? +)(?P<hour>\d\d?)"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m)|(?<=t\d\d))"
    r" ?(?:(?P<half>[ap])\.?m\.?)?(?:[abx*]| ?\(?dst\)?| ?uhr)?"  # marks of a repeated hour
    r" ?\(?(?P<zone>[a-z]{1,4})?(?P<offset>[-+]\d\d?(?::?\d\d)?)?\)?"
    r"(?: (?:-|–|to) (?:[a-z]{3,9} \d\d?,)?[\w ./:()+-]+)?)?"  # the end of a range
)
_BARE_HOUR = re.compile(
    r"(?i)(\d+[-/.]\w+[-/.]\d+),? (?:he? ?)?(\d\d?)(?:[abx*]| dst|\s?[-–]\s?\d\d?)?"
)
_THREE_NUMBERS = re.compile(r"(\d{1,4})[-/. 年] ?(\d\d?)[-/. 月] ?(\d{1,4})[.日]?")
_YEAR_FIRST = re.compile(
    r"(?P<year>\d{4})(?:(?:[-/]|(?=\d\d))(?P<month>\d\d?)(?P<day>(?<=\d{6})\d\d)?)?"
)
_YEAR_LAST = re.compile(r"(?P<month>\d\d?)[-/.](?P<year>\d{4})")
_COARSE = re.compile(r"\d{4}([-/]?\d\d?)?")
_WORDED = re.compile(r"\w+(?:(?:[-/.] ?|,? )\w+){0,4}\.?")
_FILLERS = ("st", "nd", "rd", "th", "de", "of")
_SHORT_MONTH = re.compile(r"[^\W\d]+-\d\d")  # Jan-24, a spreadsheet's January 2024
_COMPACT = re.compile(r"(\d{8})t?(\d\d)(\d\d)?(\d\d)?(z|[-+]\d{4})?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:\d\d)?)?")
_PLAIN_NUMBER = re.compile(r"[-+]?\d*[.,]?\d*")
_ORDERS = ("dmy", "mdy", "ymd")
_RANGE_SHARE = 0.9  # of the stamps, that must look like ranges of at most an hour
_STEP_WINDOW = 25  # neighbouring steps, whose median is the usual one
_YEARS_AHEAD = 5  # up to which a year of two digits lies in this century
_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal()

Days = tuple[float, float, float]


class Stamp(NamedTuple):
    """One cell's time: days since 1970 under each of `_ORDERS`, NaN where that is no date."""

    dmy: float
    mdy: float
    ymd: float
    seconds: float = 0.0
    offset: float = np.nan


class Clock(NamedTuple):
    """Times as a wall clock shows them, and each one's seconds ahead of UTC (NaN if unknown)."""

    wall: pd.DatetimeIndex
    offset: np.ndarray


def is_date(text: str) -> bool:
    """Whether a text is a date that cannot be taken for a number."""
    text = text.strip()
    if _ISO.fullmatch(text):
        return True
    return not _PLAIN_NUMBER.fullmatch(text) and read_stamp(text) is not None


def read_stamp(text: str) -> Stamp | None:
    """The ways to read a text as a date and time, if there are any."""
    if len(text) > 80:
        return None
    if text.isascii() and " " not in text and _THREE_NUMBERS.fullmatch(text):
        return Stamp(*plain) if (plain := _read_date(text)) else None
    text = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    if compact := _COMPACT.fullmatch(text):
        text = "{} {}:{}:{}".format(*compact.groups("00")[:4]) + (compact[5] or "")
    match = _STAMP.fullmatch(text)
    days = _read_date(match["date"]) if match else None
    if not match or not days:
        return None
    if match["hour"] is None:
        return Stamp(*days)
    hour = int(match["hour"])
    minute = int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    seconds = 3600 * hour + 60 * minute + second
    zone = match["offset"] or match["zone"]
    offset = read_offset(zone) if zone else np.nan
    if minute > 59 or second > 60 or seconds > 86_400 or (zone and math.isnan(offset)):
        return None
    return Stamp(*days, seconds, offset)


def stamp_reader(
    date_format: str | None, bare_hours: bool = False
) -> Callable[[str], Stamp | None]:
    """A function that reads the given format, or any. `bare_hours` allows "2024-01-31 13"."""
    if date_format:
        return partial(_read_formatted, date_format)
    return _read_with_hour if bare_hours else read_stamp


def date_test(date_format: str | None) -> Callable[[str], bool]:
    """A function that tells whether a text is a date in the given format, or in any."""
    return (lambda text: bool(_read_formatted(date_format, text))) if date_format else is_date


def _read_with_hour(text: str) -> Stamp | None:
    if stamp := read_stamp(text):
        return stamp
    match = _BARE_HOUR.fullmatch(text)
    return read_stamp(f"{match[1]} {match[2]}:00") if match else None


def _read_formatted(date_format: str, text: str) -> Stamp | None:
    is_24_00 = "%H:%M" in date_format and re.search(r"(?<![\d:])24:00", text)
    try:
        time = datetime.strptime(text.replace("24:00", "00:00") if is_24_00 else text, date_format)
    except (ValueError, re.error):
        return None
    if not FIRST_YEAR <= time.year <= LAST_YEAR:
        return None
    day = time.toordinal() - _EPOCH
    offset = time.utcoffset()
    seconds = 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6
    ahead = np.nan if offset is None else offset.total_seconds()
    return Stamp(day, day, day, 86_400 if is_24_00 else seconds, ahead)


def join_parts(parts: Sequence[str], by_day_of_year: bool) -> str:
    """A date from its columns: year, month and perhaps day, or year and day of the year."""
    if not all(parts):
        return parts[0]
    if by_day_of_year and re.fullmatch(r"[12]\d{3} \d{1,3}", " ".join(parts)):
        day = date(int(parts[0]), 1, 1) + timedelta(int(parts[1]) - 1)
        return str(day) if day.year == int(parts[0]) else " day ".join(parts)
    return "-".join(part.zfill(2) for part in [*parts, "1"][:3])


def month_number(word: str) -> int | None:
    """The month that a word names."""
    word = _without_accents(word.lower())
    return next((i + 1 for i, starts in enumerate(_MONTHS) if re.match(starts, word)), None)


def _without_accents(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


@lru_cache(maxsize=1024)
def _read_date(text: str) -> Days | None:
    if three := _THREE_NUMBERS.fullmatch(text):
        a, b, c = three.groups()
        days = (
            (_day(a, b, c),) * 3 if len(a) == 4 else (_day(c, b, a), _day(c, a, b), _day(a, b, c))
        )
    elif calendar := _YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text):
        parts = calendar.groupdict("1")
        days = (_day(parts["year"], parts["month"], parts.get("day", 1)),) * 3
    else:
        days = _read_worded_date(_WEEKDAY.sub("", text))
    return None if all(map(math.isnan, days)) else days


def _read_worded_date(text: str) -> Days:
    """Dates with a month's name, and quarters, months and weeks such as 2024Q1 or 2024-W05."""
    letters = _without_accents(text)
    words = [word for word in re.findall(r"[^\W\d]+", letters) if word not in _FILLERS]
    numbers = re.findall(r"\d+", letters)
    day = np.nan
    if len(words) != 1 or not 1 <= len(numbers) <= 2 or not _WORDED.fullmatch(letters):
        return day, day, day
    month = month_number(words[0])
    year, *rest = sorted(numbers, key=len, reverse=True)
    if month and rest and len(year) < 4:
        day_first = _day(numbers[1], month, numbers[0])
        return day_first, day_first, _day(numbers[0], month, numbers[1])
    if month and (len(year) == 4 or _SHORT_MONTH.fullmatch(text)):
        day = _day(year, month, rest[0] if rest else 1)
    elif rest and len(year) == 4 and words[0] in ("q", "m"):
        day = _day(year, 3 * int(rest[0]) - 2 if words[0] == "q" else rest[0], 1)
    elif rest and len(year) == 4 and words[0] == "w" and 1 <= int(rest[0]) <= 53:
        fourth = _day(year, 1, 4)  # always in ISO week 1; 1970 began on a Thursday
        day = fourth - (fourth + 3) % 7 + 7 * (int(rest[0]) - 1)
    return day, day, day


def _day(year: str, month: str | int, day: str | int) -> float:
    if len(str(day)) > 2 or len(str(month)) > 2 or int(month) > 12:
        return np.nan
    number = int(year)
    if len(year) == 2:
        number += 2000 if 2000 + number <= date.today().year + _YEARS_AHEAD else 1900
    if not FIRST_YEAR <= number <= LAST_YEAR:
        return np.nan
    try:
        return date(number, int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return np.nan


def read_iso(texts: Sequence[str]) -> Clock | None:
    """The times of a column whose cells all have one ISO 8601 form, read quickly; else None."""
    if not _ISO.fullmatch(texts[0]) or len(set(map(len, texts))) > 1:
        return None
    zone = re.search(r"(?<=:\d\d)(\.\d+)?(Z|[-+]\d\d:\d\d)$", texts[0])
    if zone:
        if not all(text.endswith(zone[2]) for text in texts):
            return None
        texts = [text[: -len(zone[2])] for text in texts]
    try:
        times = pd.to_datetime(np.asarray(texts, dtype=object), format="ISO8601", cache=False)
        wall = pd.DatetimeIndex(times).as_unit("ns")
    except ValueError:
        return None
    if wall.hasnans or wall.tz is not None:
        return None
    offset = read_offset(zone[2]) if zone else np.nan
    return Clock(wall, np.full(len(wall), offset, dtype=float))


def read_counts(numbers: np.ndarray) -> Clock | None:
    """Times given as a spreadsheet's day numbers, or as Unix seconds or milliseconds."""
    if not _is_sorted(numbers):
        return None

    def lie_between(lowest: float, highest: float) -> bool:
        return bool(lowest <= numbers.min() and numbers.max() <= highest)

    in_utc = np.zeros(len(numbers))
    if lie_between(3e3, 8e4):  # days, from 1908 to 2119
        seconds = 86_400 * (numbers + (_SPREADSHEET_EPOCH - _EPOCH))
        return Clock(_from_seconds(np.round(seconds)), np.full(len(numbers), np.nan))
    if lie_between(1e8, 3.2e9):  # seconds, from 1973 to 2071
        return Clock(_from_seconds(np.round(numbers)), in_utc)
    if lie_between(1e11, 3.2e12):  # milliseconds, in the same years
        return Clock(_from_seconds(np.round(numbers * 1e-3)), in_utc)
    return None


def _from_seconds(seconds: np.ndarray) -> pd.DatetimeIndex:
    milliseconds = np.round(1000 * seconds).astype(np.int64)
    return pd.DatetimeIndex(milliseconds.astype("datetime64[ms]")).as_unit("ns")


def settle_order(
    stamps: Sequence[Stamp], texts: Sequence[str], order: str | None, place: Callable[[int], str]
) -> Clock:
    """Read all stamps in the one order of day, month and year that fits them all."""
    table = np.array(stamps, dtype=float)
    *_, seconds, offset = table.T
    days = {name: table[:, i] for i, name in enumerate(_ORDERS) if order in (None, name)}
    fitting = [name for name in days if not np.isnan(days[name]).any()]
    if not fitting:
        closest = min(days, key=lambda name: np.isnan(days[name]).sum())
        row = int(np.isnan(days[closest]).argmax())
        reason = "as the option says" if order else "as in the other rows"
        raise QdesnError(
            f"{place(row)}: {texts[row]!r} is no date in the order {closest}, {reason}. "
            f"Correct it, or set {option_hint('date_order', 'mdy' if closest == 'dmy' else 'dmy')}."
        )
    coarse = [bool(_COARSE.fullmatch(text)) for text in texts]
    if any(coarse) and not all(coarse):
        row = coarse.index(True)
        raise QdesnError(f"{place(row)}: {texts[row]!r} is only part of a date. Complete it.")
    if _SHORT_MONTH.fullmatch(texts[0]) and not _is_sorted(days[fitting[0]]):
        raise QdesnError(f"{place(0)}: {texts[0]!r} seems to lack its year. Write it in full.")
    if "ymd" in fitting:
        # With two-digit years, a wrong reading turns days into years and unsorts the rows.
        fitting = [name for name in fitting if _is_sorted(days[name])] or fitting
    if "dmy" in fitting and re.match(r"\s*\d\d?\. ?\d", texts[0]):
        fitting = [name for name in fitting if name != "mdy"]  # dots mean day first
    for other in fitting[1:]:
        differs = days[other] != days[fitting[0]]
        if differs.any():
            row = int(differs.argmax())
            first, second = (np.datetime64(int(days[n][row]), "D") for n in (fitting[0], other))
            raise QdesnError(
                f"{place(row)}: the date {texts[row]!r} may be {first} or {second}, and no row "
                f"settles it. Set {option_hint('date_order', fitting[0])} for the first, "
                f"or {other} for the second."
            )
    return Clock(_from_seconds(86_400 * days[fitting[0]] + seconds), _true_offsets(seconds, offset))


def _true_offsets(seconds: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """The offsets, or NaN if they follow the clock: in 13:00-14:00, -14:00 ends a range."""
    length = (-offset - seconds) % 86_400
    is_range = len(pd.unique(offset)) > 2 and np.mean(length <= 3600) > _RANGE_SHARE
    return np.full(len(offset), np.nan) if is_range else offset


def usual_steps(times: np.ndarray) -> np.ndarray:
    """The step around each of some sorted, distinct times. Gaps do not count, a change does."""
    steps = pd.Series(np.diff(times)).rolling(_STEP_WINDOW, center=True, min_periods=1)
    usual = steps.quantile(0.5, interpolation="lower").to_numpy().astype(np.int64)
    return np.concatenate([usual[:1], usual])


def _is_sorted(days: np.ndarray) -> bool:
    steps = np.diff(days)
    return bool((steps >= 0).all() or (steps <= 0).all())
