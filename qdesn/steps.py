"""A river's time steps: how long they are, when they start, and on which clock."""

from datetime import date
from typing import Any, NamedTuple

import pandas as pd

from qdesn.wording import counted, stamp

DAY = pd.Timedelta(days=1)
HOUR = pd.Timedelta(hours=1)
_MOST_DAYS_IN_HOURS = 2  # that a sentence still counts in hours


class Step(NamedTuple):
    """A step goes by its start, and holds the mean or the total over its length.

    Where the gauge is `instantaneous`, a step goes by its end instead, the instant of the reading.
    Either way, all inputs of one step are known at the same moment.
    """

    length: pd.Timedelta = DAY
    offset: pd.Timedelta = pd.Timedelta(0)  # from midnight to the day's first step
    instantaneous: bool = False

    @property
    def is_calendar_day(self) -> bool:
        """Whether the steps are dates, each input's on its own clock. All others are in UTC."""
        return self.length == DAY and not self.instantaneous

    @property
    def per_day(self) -> int:
        """The steps in a day."""
        return DAY // self.length

    @property
    def per_year(self) -> int:
        """The steps in 365 days."""
        return 365 * self.per_day

    @property
    def start_to_label(self) -> pd.Timedelta:
        """The time from a step's start to the time that it goes by."""
        return self.length if self.instantaneous else pd.Timedelta(0)

    @property
    def noun(self) -> str:
        """What one step is called."""
        return {DAY: "day", HOUR: "hour"}.get(self.length, "step")

    def text(self, count: float) -> str:
        """The length of so many steps, as in "3 days" or "18 hours"."""
        days, hours = divmod(int(count) * (self.length // HOUR), 24)
        if self.length == DAY or (days and not hours):
            return counted(days, "day")
        if days <= _MOST_DAYS_IN_HOURS:
            return counted(24 * days + hours, "hour")
        return f"{counted(days, 'day')} and {counted(hours, 'hour')}"

    def stamp(self, time: Any) -> str:
        """In ISO 8601: a date for a calendar day, and else a time, even at midnight."""
        return stamp(time) if self.is_calendar_day else f"{pd.Timestamp(time):%Y-%m-%dT%H:%M}"

    def floor(self, times: Any) -> Any:
        """The last edge between steps at or before a time, or each of many."""
        return (times - self.offset).floor(self.length) + self.offset

    def ceil(self, times: Any) -> Any:
        """The first edge at or after it."""
        return (times - self.offset).ceil(self.length) + self.offset

    def rows(self, times: Any, start: pd.Timestamp) -> Any:
        """The steps from `start` to each time."""
        return (times - start) // self.length

    def on_clock(self, times: Any, zone: str | None = None) -> pd.DatetimeIndex:
        """Times on the steps' clock, with no zone. Those that have none are in `zone`, if given."""
        times = pd.DatetimeIndex(times)
        if self.is_calendar_day or not (times.tz or zone):
            return times.tz_localize(None)
        if times.tz is None:
            is_summer = [True] * len(times)
            times = times.tz_localize(zone, ambiguous=is_summer, nonexistent="shift_forward")
        return times.tz_convert(None)

    def first_origin_after(self, issue: Any) -> Any:
        """The first origin that may use a run which was issued at this time, or each of many."""
        return self.ceil(issue) - self.length + self.start_to_label

    def origin_of_run(self, named: date, first: pd.Timestamp, zone: str | None) -> pd.Timestamp:
        """The origin of a run, from the one that it is `named` after and its `first` time.

        A date stands for the whole of that day, if the run starts after it.
        """
        given = pd.Timestamp(named)
        if self.is_calendar_day:
            return given
        own, next_day = self.on_clock([given, given + pd.DateOffset(days=1)], zone)
        if given == given.normalize() and first >= next_day:
            return self.first_origin_after(next_day)
        return self.ceil(own)


DAILY = Step()
