"""Working days and days of rest, region by region."""

import re
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from qdesn.features.calendars import public_holidays

# Elsewhere a region's first letters are no guide: NP is not Nepal, nor SA Saudi Arabia.
_EUROPE = "AT BE BG CH CZ DE DK EE ES FI FR GB GR HR HU IE IT LT LU LV NL NO PL PT RO RS SE SI SK"
_CHRISTMAS = 1224, 1231  # the first and last day on which many are off work without a holiday
_OFF_AT_CHRISTMAS = 0.5  # how much of a holiday each of those days is
_REST_ON_SATURDAY = 0.6  # how much of a day of rest a Saturday is


def holiday_shares(
    days: pd.DatetimeIndex, regions: list[str], given: Mapping[str, str]
) -> np.ndarray:
    """How much of a holiday (region, day) each day is.

    It is 1 on a public holiday, and a half from Christmas Eve to the year's end.
    """
    of_place = cache(lambda place: public_holidays(days, place))
    dates = 100 * days.month + days.day
    is_christmas = (dates >= _CHRISTMAS[0]) & (dates <= _CHRISTMAS[1])
    shares = np.tile(_OFF_AT_CHRISTMAS * is_christmas, (len(regions), 1))
    for own, region in zip(shares, regions, strict=True):
        if place := place_of(region, given):
            own[of_place(place)] = 1
    return shares


def place_of(region: str, given: Mapping[str, str]) -> str:
    """A region's country: as given, or else the European one that its name starts with."""
    letters = re.match(r"[A-Za-z]*", region)[0].upper()  # type: ignore[index]
    return given.get(region, letters if letters in _EUROPE.split() else "")


class Calendar(NamedTuple):
    """What kind of day each day is. Every array is (day, 1)."""

    holiday: np.ndarray
    sunday: np.ndarray  # or a holiday
    saturday: np.ndarray
    weekday: np.ndarray  # Monday is 0
    season: np.ndarray  # the year's angle

    @classmethod
    def of(cls, days: pd.DatetimeIndex, holiday: np.ndarray) -> Self:
        """The calendar of `days`, given the share (day,) of demand that keeps a holiday."""
        holiday = holiday[:, None]
        weekday = days.day_of_week.to_numpy()[:, None]
        season = 2 * np.pi * days.day_of_year.to_numpy()[:, None] / 365.25
        sunday = np.maximum(weekday == 6, holiday)
        saturday = (weekday == 5) * (1 - holiday)
        return cls(holiday, sunday, saturday, weekday, season)

    @property
    def rest(self) -> np.ndarray:
        """How much of a day of rest each is, from 0 to 1."""
        return self.sunday + _REST_ON_SATURDAY * self.saturday
