"""The days and hours that a download asks for, in UTC."""

from datetime import date

import pandas as pd

from qdesn.errors import QdesnError
from qdesn.sources.downloads.keeping import schedule
from qdesn.sources.parsing.zones import DAY
from qdesn.sources.services import DateRange
from qdesn.steps import HOUR

FIRST_DAY = date(1979, 1, 1)  # where the GloFAS history starts


def days_ago(days: int) -> pd.Timestamp:
    """The UTC date so many days before today."""
    return pd.Timestamp(schedule.today()) - pd.Timedelta(days=days)


def days_of(period: DateRange, last: pd.Timestamp, first: date = FIRST_DAY) -> pd.DatetimeIndex:
    """The days of a period, up to the `last` that a service can have."""
    days = pd.date_range(period.start or first, min(pd.Timestamp(period.end or last), last))
    if days.empty:
        raise QdesnError(f"the service has no day after {last:%Y-%m-%d}. Set an earlier `start`.")
    return days.as_unit("ns")


def hours_of(days: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The starts of the hours in consecutive days."""
    return pd.date_range(days[0], days[-1] + DAY - HOUR, freq=HOUR, unit="ns")


def this_hour() -> pd.Timestamp:
    """The start of the present hour, in UTC."""
    return pd.Timestamp(schedule.now()).tz_convert(None).floor(HOUR)


def stretches_of(days: pd.DatetimeIndex, step: pd.Timedelta = DAY) -> list[pd.DatetimeIndex]:
    """Sorted days, or other steps, split where they are not consecutive."""
    stretch = (days.diff() != step).cumsum()
    return [days[stretch == number] for number in pd.unique(stretch)]
