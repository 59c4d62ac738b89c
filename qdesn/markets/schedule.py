"""Which days are forecast, and when the models are fitted. The Snakefile imports this."""

import hashlib
from dataclasses import dataclass, replace
from datetime import date, timedelta

from pydantic import BaseModel

from qdesn.errors import QdesnError
from qdesn.markets.settings import Market
from qdesn.version import __version__

LEAST_HISTORY = 28  # days of prices before a region's first forecast
LATEST = "latest"  # the name of the period that holds tomorrow, when no fold does
EVERY_PERIOD = "all"
_VALIDATION_DAYS = 120


class Survey(BaseModel):
    """What the workflow must know of a market's data to plan its jobs."""

    first_day: date
    last_day: date  # the last that can be forecast
    tomorrow: date | None  # the day after the last prices, if its covariates are there
    starts: dict[str, date]  # each region to forecast, with the first day of its prices
    cells: int  # days × steps
    digests: list[str]  # of all data before `first_day`, before the day after, and so on

    def digest_before(self, day: date) -> str:
        """A text that changes if and only if the data before `day` does."""
        return self.digests[(day - self.first_day).days]


@dataclass(frozen=True)
class Period:
    """Days that one series of fits serves. A fit sees the days before its cutoff."""

    cutoffs: tuple[date, ...]
    last: date
    validation: tuple[date, date]


def plan(market: Market, survey: Survey, model: str) -> dict[str, Period]:
    """A model's periods by name: "1", "2", … for the folds, and perhaps `LATEST`."""
    every = market.qdesn.refit_every if model == "qdesn" else None
    periods = {}
    for name, fold in enumerate(market.folds, start=1):
        first, last = fold.test[0], min(fold.test[1], survey.last_day)
        if first > last:
            raise QdesnError(
                f"fold {name} starts on {first}, but the data allows forecasts only up to "
                f"{survey.last_day}. Remove the fold, or add data."
            )
        offsets = range(0, (last - first).days + 1, every) if every else [0]
        cutoffs = tuple(first + timedelta(offset) for offset in offsets)
        periods[str(name)] = _period(survey, cutoffs, last, fold.validation)
    if survey.tomorrow is not None:
        periods |= _for_tomorrow(survey, survey.tomorrow, periods, every)
    if not periods:
        raise QdesnError(
            f"nothing to forecast: the prices run to the end of the table, {survey.last_day}. Add "
            "the next day's rows, with load, solar and wind and no price, or give `folds`."
        )
    return periods


def level_groups(market: Market) -> list[tuple[float, ...]]:
    """The levels of each fitting job."""
    levels = market.quantiles
    size = market.levels_per_job or len(levels)
    return [levels[start : start + size] for start in range(0, len(levels), size)]


def work_files(market: Market, survey: Survey, model: str, period: str) -> dict[str, list[str]]:
    """Each region's features and then its fits, relative to the work folder."""
    shared, tag = period, ""
    if model == "qdesn":
        # Features that keep learning serve every period; frozen ones serve their own.
        shared = EVERY_PERIOD if market.qdesn.refit_every else period
        tag = "-" + _fit_digest(market, survey, plan(market, survey, model)[period].cutoffs)
    fits = [f"fit-{group + 1}{tag}.nc" for group in range(len(level_groups(market)))]
    return {
        region: [f"{model}/{shared}/{region}/features.nc"]
        + [f"{model}/{period}/{region}/{fit}" for fit in fits]
        for region in survey.starts
    }


def _fit_digest(market: Market, survey: Survey, cutoffs: tuple[date, ...]) -> str:
    """A fingerprint of all that a period's `qdesn` fits depend on."""
    options = market.qdesn.model_dump_json(exclude={"calibrate"})
    data = survey.digest_before(cutoffs[-1])
    causes = data, cutoffs, level_groups(market), options, market.seed, __version__
    return hashlib.sha256(repr(causes).encode()).hexdigest()[:12]


def _for_tomorrow(
    survey: Survey, tomorrow: date, folds: dict[str, Period], every: int | None
) -> dict[str, Period]:
    """The last fold's schedule carries on; with no fold, one counts from the data's start."""
    if not folds:
        anchor = max(survey.starts.values()) + timedelta(LEAST_HISTORY)
    else:
        name, fold = list(folds.items())[-1]
        anchor = fold.cutoffs[-1]
        if tomorrow <= fold.last or (tomorrow - anchor).days < (every or 0):
            return {name: replace(fold, last=tomorrow)}
    since_fit = max((tomorrow - anchor).days, 0) % (every or 1)
    return {LATEST: _period(survey, (tomorrow - timedelta(since_fit),), tomorrow, None)}


def _period(
    survey: Survey, cutoffs: tuple[date, ...], last: date, validation: tuple[date, date] | None
) -> Period:
    region, start = max(survey.starts.items(), key=lambda item: item[1])
    history = (cutoffs[0] - start).days
    if history < LEAST_HISTORY:
        raise QdesnError(
            f"forecasts from {cutoffs[0]} need {LEAST_HISTORY} days of prices before them, but "
            f"those of {region} start on {start}. Forecast from "
            f"{start + timedelta(LEAST_HISTORY)} or later, or leave {region} out of `regions`."
        )
    days = min(_VALIDATION_DAYS, history // 4)
    default = cutoffs[0] - timedelta(days), cutoffs[0] - timedelta(1)
    return Period(cutoffs, last, validation or default)
