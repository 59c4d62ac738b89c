"""Days that stand apart: public holidays, and days of the month that a series shows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError
from qdesn.features.calendars import public_holidays
from qdesn.forecasting.timeline import Timeline

_HOLIDAYS = "holidays in "
_OF_THE_MONTH = ("first day", "last day", *(f"day {day}" for day in range(2, 29)))
_FEWEST_MONTHS, _STANDARD_ERRORS = 5, 5.0


def choose_events(target: np.ndarray, timeline: Timeline, holidays: str | None) -> tuple[str, ...]:
    """The holidays, if asked for, and the days of the month that depart from those around them."""
    if timeline.unit == "integer" or timeline.period("week") < 2:
        if holidays:
            raise QdesnError("`holidays` needs dates, at steps of a day or less. Leave it out.")
        return ()
    asked = (_HOLIDAYS + holidays,) if holidays else ()
    if len(target) < _FEWEST_MONTHS * timeline.period("year") / 12:
        return asked
    days = _days(timeline, len(target) + 1)
    daily = pd.Series(target, days[:-1]).groupby(level=0).mean()
    departure = daily - daily.rolling(7, min_periods=3, center=True).median()
    departure -= departure.groupby(departure.index.day_of_week).transform("median")
    departure -= departure.rolling(7, min_periods=3, center=True).median()
    reach = 5 * departure.abs().mean()
    scores = (departure.clip(-reach, reach) / (departure.clip(-reach, reach).std() or 1)).dropna()
    marks = _marks(pd.DatetimeIndex(days.unique()), _OF_THE_MONTH).loc[scores.index]
    counts = marks.sum()
    stands_out = (scores @ marks).abs() > _STANDARD_ERRORS * np.sqrt(counts)
    return *asked, *marks.columns[stands_out & (counts >= _FEWEST_MONTHS)]


def event_columns(timeline: Timeline, rows: int, events: Sequence[str]) -> np.ndarray:
    """(row, event): 1 on its days."""
    if not events:
        return np.empty((rows, 0))
    days = _days(timeline, rows + int(timeline.period("week")) + 1)
    return _marks(pd.DatetimeIndex(days.unique()), events).loc[days[:rows]].to_numpy()


def _days(timeline: Timeline, rows: int) -> pd.DatetimeIndex:
    return timeline.times(np.arange(rows)).tz_localize(None).normalize()


def _marks(days: pd.DatetimeIndex, events: Sequence[str]) -> pd.DataFrame:
    """A month's first and last days are among `days`, so they may be working days."""
    turns = np.diff(days.month) != 0
    edges = {"first day": np.append(days[0].day == 1, turns), "last day": np.append(turns, False)}

    def mark(event: str) -> np.ndarray:
        if event.startswith(_HOLIDAYS):
            return public_holidays(days, event.removeprefix(_HOLIDAYS))
        return edges[event] if event in edges else days.day == int(event.removeprefix("day "))

    return pd.DataFrame({event: mark(event) for event in events}, days, dtype=float)
