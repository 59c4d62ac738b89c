"""Time zones as files name them, and the zones that fit a clock change."""

import re
from collections.abc import Iterator
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from qdesn.sources.names import words

HOURS_AHEAD = {
    **dict.fromkeys(["z", "utc", "gmt", "wet"], 0.0),
    **dict.fromkeys(["cet", "mez", "bst", "west"], 1.0),
    **dict.fromkeys(["cest", "mesz", "eet", "sast"], 2.0),
    **{"eest": 3, "msk": 3, "awst": 8, "jst": 9, "kst": 9, "acst": 9.5, "acdt": 10.5},
    **{"aest": 10, "chst": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"ndt": -2.5, "nst": -3.5, "adt": -3, "ast": -4, "edt": -4, "est": -5, "cdt": -5, "cst": -6},
    **{"mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "akdt": -8, "akst": -9, "hdt": -9, "hst": -10},
}
# A zone for each of the common rules of summer time, and what headers call it
_SUMMER_TIME = {
    "Europe/Berlin": "cet cest|mez mesz",
    "Europe/London": "gmt bst|wet west",
    "Europe/Helsinki": "eet eest",
    "America/New_York": "est edt|ept",
    "America/Chicago": "cst cdt|cpt",
    "America/Denver": "mst mdt|mpt",
    "America/Los_Angeles": "pst pdt",
    "America/Anchorage": "akst akdt",
    "America/Halifax": "ast adt",
    "Australia/Sydney": "aest aedt",
    "Australia/Adelaide": "acst acdt",
    "Pacific/Auckland": "nzst nzdt",
}
_OFFSET = r"([-+])\s?(\d\d?)(?::?(\d\d))?"
DAY = pd.Timedelta(days=1)


def read_offset(text: str) -> float:
    """The seconds ahead of UTC of MDT, +01:00 or UTC-5; NaN for any other text."""
    text = text.strip().lower().replace("−", "-")
    if match := re.fullmatch(rf"(?:[a-z]{{1,4}} ?)?{_OFFSET}", text):
        return int(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
    return 3600 * HOURS_AHEAD.get(text, np.nan)


def stated_zone(label: str) -> tzinfo | None:
    """The zone in a label such as HourUTC, time (UTC+1), MTU (CET/CEST) or Europe/Oslo.

    CET or EST alone gives none, since files use those with and without summer time.
    """
    for name in re.findall(r"\b[A-Z][a-z]+(?:/[A-Z][\w+-]+)+", label):
        if re.match("A[fmnrstu]|E[tu]|Indian|Pacific|US", name) and name in available_timezones():
            return ZoneInfo(name)
    if fixed := re.search(rf"(?i)(?:utc|gmt) ?{_OFFSET}", label.replace("−", "-")):
        seconds = read_offset(fixed[0])
        return timezone(timedelta(seconds=seconds)) if abs(seconds) < 86_400 else None
    standard = re.search(r"(?i)standard time \((\w+)\)", label)
    if standard and standard[1].lower() in HOURS_AHEAD:
        return timezone(timedelta(seconds=read_offset(standard[1])))
    spaced = " ".join(words(label))
    for name, spellings in _SUMMER_TIME.items():
        if re.search(rf"\b({spellings})\b", spaced):
            return ZoneInfo(name)
    return UTC if re.search(r"\b(utc|gmt)|(utc|gmt)\b", spaced) else None


def abbreviation_in(label: str) -> str | None:
    """A zone's abbreviation in capitals, such as CET."""
    return next((w for w in re.findall(r"[A-Z]{3,4}", label) if w.lower() in HOURS_AHEAD), None)


def usual_zones() -> Iterator[ZoneInfo]:
    """One zone for each of the common rules of summer time."""
    return map(ZoneInfo, _SUMMER_TIME)


def wall_clock(times: pd.Index | pd.Series) -> pd.DatetimeIndex:
    """The times as their own clock shows them, without the zone."""
    return pd.DatetimeIndex(times).tz_localize(None)


def offsets(times: pd.DatetimeIndex) -> np.ndarray:
    """Each time's seconds ahead of UTC."""
    return (times.tz_localize(None) - times.tz_convert(None)).total_seconds().to_numpy()


def comes_twice(wall: pd.DatetimeIndex, zone: tzinfo) -> np.ndarray:
    """Which clock times lie in an hour that the zone repeats."""
    return wall.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()


def midnights(days: pd.DatetimeIndex, zone: tzinfo) -> pd.DatetimeIndex:
    """The instants at which days begin."""
    return days.tz_localize(zone, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward")


def day_lengths(days: pd.DatetimeIndex, zone: tzinfo) -> np.ndarray:
    """The length of each day, in days. It is 23/24 when the clocks go forward."""
    return np.asarray((midnights(days + DAY, zone) - midnights(days, zone)) / DAY)


def local_days(utc: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """The dates, if these times in UTC are the midnights of a zone and follow its summer time."""
    clock = utc.asi8 % DAY.value
    if len(pd.unique(clock[:50])) > 2 or len(pd.unique(clock)) != 2:
        return None
    if pd.Timedelta(np.ptp(clock)) / pd.Timedelta(hours=1) not in (1, 23):
        return None
    instants = utc.tz_localize("UTC")
    for name in (*_SUMMER_TIME, *sorted(available_timezones())):
        if instants[0].tz_convert(ZoneInfo(name)).hour == 0:
            wall = instants.tz_convert(ZoneInfo(name)).tz_localize(None)
            if wall.equals(wall.normalize()):
                return wall
    return None
