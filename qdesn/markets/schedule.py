"""Which days are forecast, and when the models are fitted. A fit sees prices before its cutoff."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

from qdesn.errors import QdesnError
from qdesn.markets.settings import Fold
from qdesn.pipeline.contract import Period

LEAST_HISTORY = 28  # days of prices before a region's first forecast
_VALIDATION_DAYS = 120


class Extent(NamedTuple):
    """The days that a market's table covers."""

    last_day: date  # the last that can be forecast
    tomorrow: date | None  # the day after the last prices, if its covariates are there
    starts: dict[str, date]  # each region to forecast, with the first day of its prices


def refit_periods(folds: Sequence[Fold], extent: Extent, every: int | None) -> list[Period]:
    """A period for each fold, fitted `every` so many days or else once; and perhaps tomorrow's.

    The last fold's schedule carries on to tomorrow. With no fold, one counts from the data's start.
    """
    periods, tomorrow = [], extent.tomorrow
    for number, fold in enumerate(folds, start=1):
        days = days_between(fold.test[0], min(fold.test[1], extent.last_day))
        if not days:
            raise QdesnError(
                f"fold {number} starts on {fold.test[0]}, but the data allows forecasts only up to "
                f"{extent.last_day}. Remove the fold, or add data."
            )
        periods.append(_period(extent, days[:: every or len(days)], days, fold.validation))
    if tomorrow and not (periods and tomorrow in periods[-1].days):
        start = max(extent.starts.values()) + timedelta(LEAST_HISTORY)
        since = max((tomorrow - (periods[-1].cutoffs[-1] if periods else start)).days, 0)
        if periods and since < (every or 0):
            periods[-1] = periods[-1]._replace(days=(*periods[-1].days, tomorrow))
        else:
            cutoff = tomorrow - timedelta(since % (every or 1))
            periods.append(_period(extent, (cutoff,), (tomorrow,), None))
    if not periods:
        raise QdesnError(
            f"nothing to forecast: the prices run to the end of the table, {extent.last_day}. Add "
            "the next day's rows, with load, solar and wind and no price, or give `folds`."
        )
    return periods


def days_between(first: date, last: date) -> tuple[date, ...]:
    """With both ends."""
    return tuple(first + timedelta(offset) for offset in range((last - first).days + 1))


def _period(
    extent: Extent,
    cutoffs: tuple[date, ...],
    days: tuple[date, ...],
    validation: tuple[date, date] | None,
) -> Period:
    region, start = max(extent.starts.items(), key=lambda item: item[1])
    history = (cutoffs[0] - start).days
    if history < LEAST_HISTORY:
        raise QdesnError(
            f"forecasts from {cutoffs[0]} need {LEAST_HISTORY} days of prices before them, but "
            f"those of {region} start on {start}. Forecast from "
            f"{start + timedelta(LEAST_HISTORY)} or later, or leave {region} out of `regions`."
        )
    default = cutoffs[0] - timedelta(min(_VALIDATION_DAYS, history // 4)), cutoffs[0] - timedelta(1)
    return Period(cutoffs, days, validation or default)
