"""Which days are forecast, and when the models are fitted. A fit sees prices before its cutoff."""

import math
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

from qdesn.errors import QdesnError
from qdesn.markets.settings import Fold
from qdesn.pipeline.contract import Period

LEAST_HISTORY = 28  # days of prices before a region's first forecast
CALIBRATION_DAYS = 60  # its memory, and the least time for which it runs before a fit's first day
_VALIDATION_DAYS = 120


class Extent(NamedTuple):
    """The days that a market's table covers."""

    last_day: date  # the last that can be forecast
    tomorrow: date | None  # the day after the last prices, if it is to be forecast
    starts: dict[str, date]  # each region to forecast, with the first day of its prices
    late: tuple[str, ...] = ()  # the series that tomorrow lacks
    newest: tuple[tuple[str, date], ...] = ()  # each quantity, and its newest day for `last_day`


def refit_periods(folds: Sequence[Fold], extent: Extent, every: int | None) -> list[Period]:
    """A period for each fold, and perhaps one for tomorrow.

    With `every`, fits fall on fixed dates, and a period also has the earlier fits that it is
    calibrated on. So a day's forecast is the same in any fold, and in none. Without, a period is
    fitted once, on its first day.
    """
    periods = []
    tomorrow = extent.tomorrow
    for number, fold in enumerate(folds, start=1):
        days = days_between(fold.test[0], min(fold.test[1], extent.last_day))
        if not days:
            raise QdesnError(
                f"fold {number} starts on {fold.test[0]}, but the data allows forecasts only up to "
                f"{extent.last_day}. Remove the fold, or add data."
            )
        if extent.late and days[-1] == tomorrow:
            days = days[:-1]  # tomorrow lacks some inputs, so it gets a period of its own
        if days:
            periods.append(_period(extent, days, every, fold.validation))
    if tomorrow and not (periods and tomorrow in periods[-1].days):
        periods.append(_period(extent, (tomorrow,), every, None))
    return periods


def calibration_reach(every: int | None) -> int:
    """How many days before a fit its calibration starts: whole spans between fits."""
    return every * math.ceil(CALIBRATION_DAYS / every) if every else 0


def days_between(first: date, last: date) -> tuple[date, ...]:
    """The days from `first` to `last`, with both of those."""
    return tuple(first + timedelta(offset) for offset in range((last - first).days + 1))


def _period(
    extent: Extent, days: tuple[date, ...], every: int | None, validation: tuple[date, date] | None
) -> Period:
    region, start = max(extent.starts.items(), key=lambda item: item[1])
    history = (days[0] - start).days
    earliest = start + timedelta(LEAST_HISTORY)
    if days[0] < earliest:
        raise QdesnError(
            f"forecasts from {days[0]} need {LEAST_HISTORY} days of prices before them, but "
            f"those of {region} start on {start}. Forecast from {earliest} or later, or leave "
            f"{region} out of `regions`."
        )
    cutoffs = days[:1]
    if every:
        latest_refit = days[0] - timedelta(days[0].toordinal() % every)
        first_refit = latest_refit - timedelta(calibration_reach(every))
        refits = days_between(first_refit, days[-1])[::every]
        cutoffs = tuple(sorted({max(day, earliest) for day in refits}))
    validation_days = min(_VALIDATION_DAYS, history // 4)
    default = days[0] - timedelta(validation_days), days[0] - timedelta(1)
    return Period(cutoffs, days, validation or default)
