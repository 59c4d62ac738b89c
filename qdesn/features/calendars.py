"""Columns from the clock and the calendar."""

from functools import lru_cache

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError


def waves(phase: np.ndarray, count: int) -> np.ndarray:
    """Sines, then cosines (time, column), of the first `count` multiples of a phase in cycles."""
    angles = 2 * np.pi * phase[:, None] * np.arange(1, count + 1)
    return np.hstack([np.sin(angles), np.cos(angles)])


def days_apart(days_of_year: np.ndarray, other: float) -> np.ndarray:
    """The shorter way round the year."""
    return np.abs((days_of_year - other + 182.625) % 365.25 - 182.625)


def public_holidays(days: pd.DatetimeIndex, place: str) -> np.ndarray:
    """Whether each day is a public holiday in a country such as DE, or a part such as US-CA."""
    calendar = holiday_calendar(place, days.year.min(), days.year.max())
    return np.isin(days.tz_localize(None).to_numpy("M8[D]"), calendar.index.to_numpy("M8[D]"))


@lru_cache(64)
def holiday_calendar(place: str, first_year: int, last_year: int) -> pd.Series:
    """The English names of a place's public holidays, by date. The result is shared."""
    import holidays

    country, _, part = place.upper().partition("-")
    years = range(first_year, last_year + 1)
    try:
        dates = holidays.country_holidays(country, part or None, years, language="en_US")
    except NotImplementedError:
        raise QdesnError(
            f"holidays: no calendar is known for {place!r}. Give a country's ISO code, such as DE, "
            "or a part of one, such as US-CA."
        ) from None
    pairs = [(date, name) for date in sorted(dates) for name in dates.get_list(date)]
    return pd.Series([name for _, name in pairs], pd.DatetimeIndex([d for d, _ in pairs]), object)
