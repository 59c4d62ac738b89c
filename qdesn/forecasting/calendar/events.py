"""Days that stand apart: public holidays, and the dates that a series shows."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError
from qdesn.features.calendars import holiday_calendar, public_holidays
from qdesn.features.gaps import resized
from qdesn.forecasting.calendar.timeline import Timeline

_HOLIDAYS = "holidays in "
_NAMED = "holiday in "  # followed by the place, a colon and the name
# Each named holiday has an effect on these days around it; at longer steps, on these steps.
_DAYS_AROUND = np.array([0, -2, -1, 1, 2])
_STEPS_AROUND = np.array([0, -1, 1])
_OF_THE_MONTH = ("first day", "last day", *(f"day {day}" for day in range(2, 29)))
_DATE = "date "  # followed by the month and the day
# A date of the year stands out if, in most years, it lies so many typical departures from the same
# weekday of the weeks around it. Noise does so on one date in about 500 series of two years.
_DATE_DEPARTURES = 4.4
_WEEKS_AROUND = 9
_MOST_DATES = 40
# A day of the month stands out if, over so many months, it departs by so many standard errors.
_FEWEST_MONTHS, _STANDARD_ERRORS = 5, 5.0
_LARGEST_DEPARTURE = 5  # times their mean size, at which the days' departures are clipped


def choose_events(target: np.ndarray, timeline: Timeline, holidays: str | None) -> tuple[str, ...]:
    """The holidays, if asked for, and the days of the month that depart from those around them."""
    if timeline.unit == "integer":
        if holidays:
            raise QdesnError("`holidays` needs dates. Give the series some, or leave it out.")
        return ()
    asked: tuple[str, ...] = ()
    if holidays:
        first, last = timeline.times(np.array([0, len(target)])).year
        names = holiday_calendar(holidays, first, last).unique()
        asked = tuple(f"{_NAMED}{holidays}: {name}" for name in names)
    if _has_long_steps(timeline):
        return asked
    if holidays:
        asked = _HOLIDAYS + holidays, *asked
    if len(target) < _FEWEST_MONTHS * timeline.period("year") / 12:
        return asked
    return *asked, *_days_of_the_month(target, timeline)


def _days_of_the_month(target: np.ndarray, timeline: Timeline) -> list[str]:
    """The days of the month on which a series departs from the days around them."""
    days = _days(timeline, len(target) + 1)
    daily = pd.Series(target, days[:-1]).groupby(level=0).mean()
    departure = daily - daily.rolling(7, min_periods=3, center=True).median()
    departure -= departure.groupby(departure.index.day_of_week).transform("median")
    departure -= departure.rolling(7, min_periods=3, center=True).median()
    reach = _LARGEST_DEPARTURE * departure.abs().mean()
    clipped = departure.clip(-reach, reach)
    scores = (clipped / (clipped.std() or 1)).dropna()
    marks = _marks(pd.DatetimeIndex(days.unique()), _OF_THE_MONTH).loc[scores.index]
    counts = marks.sum()
    stands_out = (scores @ marks).abs() > _STANDARD_ERRORS * np.sqrt(counts)
    stands_out &= (np.sign(scores) @ marks).abs() >= counts / 2  # and not in one month alone
    return list(marks.columns[stands_out & (counts >= _FEWEST_MONTHS)])


def event_columns(timeline: Timeline, rows: int, events: Sequence[str]) -> np.ndarray:
    """A column (row, event) for each event, which is 1 on its days.

    The named holidays and dates are left to `holiday_marks`.
    """
    events = [event for event in events if not event.startswith((_NAMED, _DATE))]
    if not events:
        return np.empty((rows, 0))
    days = _days(timeline, rows + int(timeline.period("week")) + 1)
    return _marks(pd.DatetimeIndex(days.unique()), events).loc[days[:rows]].to_numpy()


def recurring_dates(
    targets: Sequence[np.ndarray], timelines: Sequence[Timeline]
) -> tuple[str, ...]:
    """The dates that stand out year after year in any of some series, such as a shop's closing."""
    each = [_date_departures(*own) for own in zip(targets, timelines, strict=True)]
    each = [departures for departures in each if len(departures)]
    if not each:
        return ()
    largest = pd.concat(each).groupby(level=0).max()
    chosen = largest[largest > _DATE_DEPARTURES].nlargest(_MOST_DATES).index.sort_values()
    return tuple(f"{_DATE}{date // 100:02}-{date % 100:02}" for date in chosen)


def _date_departures(target: np.ndarray, timeline: Timeline) -> pd.Series:
    """How far each date (as 100 month + day) departs in more than half of its years, and in two."""
    is_dated = timeline.unit != "integer" and not _has_long_steps(timeline)
    if not is_dated or len(target) <= timeline.period("year"):
        return pd.Series(dtype=float)
    daily = pd.Series(target, _days(timeline, len(target))).groupby(level=0).mean().asfreq("D")
    whole_weeks = math.ceil(len(daily) / 7)
    weeks = pd.DataFrame(resized(daily.to_numpy(), 7 * whole_weeks).reshape(-1, 7))
    usual = weeks.rolling(_WEEKS_AROUND, min_periods=3, center=True).median()
    departure = (daily - usual.to_numpy().ravel()[: len(daily)]).dropna()
    typical = departure[departure != 0].abs().median()
    by_date = (departure / typical).groupby(_dates(departure.index))
    raised = by_date.quantile(0.5, interpolation="lower")
    lowered = -by_date.quantile(0.5, interpolation="higher")
    return np.maximum(raised, lowered)[by_date.size() > 1]


def _dates(days: pd.Index) -> np.ndarray:
    return np.asarray(100 * days.month + days.day)


def named_holidays(events: Sequence[str]) -> list[str]:
    """Those of the events that are one holiday, or one date of the year."""
    return [event for event in events if event.startswith((_NAMED, _DATE))]


def event_label(event: str) -> str:
    """An event's name for users."""
    if event.startswith(_DATE):
        return f"date: {event.removeprefix(_DATE)}"
    if event.startswith(_NAMED):
        return f"holiday: {event.partition(': ')[2]}"
    return "holiday: any" if event.startswith(_HOLIDAYS) else f"month: {event}"


def holiday_marks(timeline: Timeline, rows: int, events: Sequence[str]) -> np.ndarray | None:
    """Whether each row lies on each named holiday, or on a day or step around it.

    The axes are (row, holiday, shift), and the holiday itself comes first.
    """
    holidays = named_holidays(events)
    if not holidays:
        return None
    times = timeline.times(np.arange(-1, rows + 2)).tz_localize(None).normalize()
    days = times.to_numpy("M8[D]").astype(int)
    dates = _dates(times[1 : 1 + rows])
    in_steps = _has_long_steps(timeline)
    shifts = _STEPS_AROUND if in_steps else _DAYS_AROUND
    has_named = any(event.startswith(_NAMED) for event in holidays)
    marks = np.zeros((rows, len(holidays), len(shifts) if has_named else 1), bool)
    for number, event in enumerate(holidays):
        if event.startswith(_DATE):
            marks[:, number, 0] = dates == int(event.removeprefix(_DATE).replace("-", ""))
            continue
        place, _, name = event.removeprefix(_NAMED).partition(": ")
        calendar = holiday_calendar(place, times[0].year - 1, times[-1].year + 1)
        marked = calendar.index.to_numpy("M8[D]").astype(int)[calendar.to_numpy() == name]
        own = days[1 : 1 + rows]
        if in_steps:
            marked = np.searchsorted(days[1:], marked, side="right") - 1
            marked = marked[(marked >= 0) & (marked <= rows)]
            own = np.arange(rows)
        for column, shift in enumerate(shifts):
            marks[:, number, column] = np.isin(own, marked + shift)
    return marks


def _has_long_steps(timeline: Timeline) -> bool:
    return timeline.period("week") < 2


def _days(timeline: Timeline, rows: int) -> pd.DatetimeIndex:
    return timeline.times(np.arange(rows)).tz_localize(None).normalize()


def _marks(days: pd.DatetimeIndex, events: Sequence[str]) -> pd.DataFrame:
    """A table (day, event) that is 1 on each event's days.

    A month's first and last days are taken among `days`, so they may be working days.
    """
    turns = np.diff(days.month) != 0
    edges = {"first day": np.append(days[0].day == 1, turns), "last day": np.append(turns, False)}

    def mark(event: str) -> np.ndarray:
        if event.startswith(_HOLIDAYS):
            return public_holidays(days, event.removeprefix(_HOLIDAYS))
        return edges[event] if event in edges else days.day == int(event.removeprefix("day "))

    return pd.DataFrame({event: mark(event) for event in events}, days, dtype=float)
