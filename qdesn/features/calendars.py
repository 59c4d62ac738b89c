"""Columns from the clock and the calendar."""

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
    import holidays

    country, _, part = place.upper().partition("-")
    try:
        dates = holidays.country_holidays(country, part or None, days.year.unique().tolist())
    except NotImplementedError:
        raise QdesnError(
            f"holidays: no calendar is known for {place!r}. Give a country's ISO code, such as DE, "
            "or a part of one, such as US-CA."
        ) from None
    return np.isin(days.tz_localize(None).to_numpy("M8[D]"), np.array([*dates], "M8[D]"))
