"""Columns from the clock and the calendar."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from dateutil.easter import easter

# Holidays that much of Europe keeps, with roughly the share of demand that keeps them.
_AFTER_EASTER = {-2: 0.6, 1: 1.0, 39: 0.6, 50: 0.5}
_FIXED = {"01-01": 1.0, "01-06": 0.3, "05-01": 1.0, "08-15": 0.4, "11-01": 0.4}
_FIXED |= {"12-24": 0.6, "12-25": 1.0, "12-26": 1.0, "12-31": 0.5}


def waves(phase: np.ndarray, count: int) -> np.ndarray:
    """Sines, then cosines (time, column), of the first `count` multiples of a phase in cycles."""
    angles = 2 * np.pi * phase[:, None] * np.arange(1, count + 1)
    return np.hstack([np.sin(angles), np.cos(angles)])


def days_apart(days_of_year: np.ndarray, other: float) -> np.ndarray:
    """The shorter way round the year."""
    return np.abs((days_of_year - other + 182.625) % 365.25 - 182.625)


class Calendar(NamedTuple):
    """What kind of day each is, (day, 1)."""

    holiday: np.ndarray
    sunday: np.ndarray  # or a holiday
    saturday: np.ndarray
    weekday: np.ndarray  # Monday is 0
    season: np.ndarray  # the year's angle

    @classmethod
    def of(cls, days: pd.DatetimeIndex) -> Self:
        """From dates."""
        shares = [
            max(
                _FIXED.get(f"{day:%m-%d}", 0.0),
                _AFTER_EASTER.get((day - easter(day.year)).days, 0.0),
            )
            for day in days.date
        ]
        holiday, weekday = np.array(shares)[:, None], days.day_of_week.to_numpy()[:, None]
        season = 2 * np.pi * days.day_of_year.to_numpy()[:, None] / 365.25
        sunday, saturday = np.maximum(weekday == 6, holiday), (weekday == 5) * (1 - holiday)
        return cls(holiday, sunday, saturday, weekday, season)

    @property
    def rest(self) -> np.ndarray:
        """How much of a day of rest each is, from 0 to 1."""
        return self.sunday + 0.6 * self.saturday
