"""Which of the weather's columns are added up, and their amounts in each step."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from qdesn.errors import warn
from qdesn.sources.names import split_unit, stem, words
from qdesn.sources.parsing.grid import quoted
from qdesn.sources.shares import present_period
from qdesn.steps import DAILY, HOUR, Step
from qdesn.storage import PathLike

_RAIN = re.compile(
    r"(total|hourly)?(pr[eé]c(ip.*)?|prcp.*|rain.*|niederschlag.*|neerslag|pluie|lluvia|ppt|apcp)"
)
_ABBREVIATION = re.compile(r"tp|p|pr|rr\d*")
# RH is rain in some countries and humidity in others, and "rain" is also a part of "terrain".
_PERHAPS_RAIN = re.compile(r"rh|r1|.*(prec|prcp|rain|niederschlag).*")
_NO_AMOUNT = re.compile(r"rate|intens|prob|chance|type|form|flag|code|indic|durat|precipitable")
_NO_DEPTH = re.compile(r"(?i)%|pa\b|bar|/|-1")
_PER_HOUR = re.compile(r"(?i)(mm|in) ?(/ ?h(r|our)?|h(r|our)?-1)")
_LOWEST_PRESSURE = 25  # air pressure is always above this in hPa, kPa and inHg, and rain is not
_DRY_SHARE = 0.3  # of the steps, in a column that looks like rain
# Rain falls off about as often as it rises. A running total falls only when it is reset.
_RISES_PER_FALL = 20
_FEWEST_RISES = 5
_FEWEST_DAILY_RESETS = 3
_FEWEST_WET_ROWS = 20  # before a record without a dry row looks like a list of showers
_UNEVEN_SHARE = 0.1  # of the gaps between its rows, that are longer than the usual one
_ROUNDING = 0.02  # the share by which a running total may seem to fall in a packed file
_NOISE = 1e-6  # the share by which equal amounts may differ in single precision


def is_named_like_rain(name: str) -> bool:
    """Whether a name, or a word of it, usually stands for rain."""
    named = any(map(_RAIN.fullmatch, [stem(name), *words(split_unit(name)[0])]))
    return named or bool(_ABBREVIATION.fullmatch(stem(name)))


def summed_columns(
    readings: pd.DataFrame, units: Mapping[str, str], path: PathLike, step: Step = DAILY
) -> list[str]:
    """The columns whose name suggests rain, and whose unit and values bear that out.

    The user is told the choice, unless the names leave no doubt or it makes no difference.
    """
    totals = [name for name in readings if _is_rain(readings[name], units[name])]
    means = [name for name in readings if name not in totals]
    is_plain = all(stem(name) == "tp" or _RAIN.fullmatch(stem(name)) for name in totals)
    doubtful = [name for name in means if is_named_like_rain(name) or _is_often_dry(readings[name])]
    is_on_steps = (
        not step.is_calendar_day and present_period(readings.index.unique()) == step.length
    )
    if (not totals or not is_plain or doubtful) and not is_on_steps:
        cause = "finer than daily" if step.is_calendar_day else f"not {step.text(1)} apart"
        warn(
            f"{path}: readings are {cause}. Summed by {step.noun}: {_all(totals)}. Averaged: "
            f"{_all(means)}. To confirm or change that, list the columns to sum, as in "
            f"`totals: {totals}`."
        )
    return totals


def _all(names: list[str]) -> str:
    return quoted(names, most=40) or "none"


def _is_rain(values: pd.Series, unit: str) -> bool:
    name = str(values.name)
    if _PER_HOUR.fullmatch(unit):  # an hour's rate is its amount
        is_amount = values.index.unique().sort_values().diff().min() == HOUR
    else:
        is_amount = not _NO_AMOUNT.search(stem(name)) and not _NO_DEPTH.search(unit)
    if not is_amount:
        return False
    if _ABBREVIATION.fullmatch(stem(name)):
        return bool(values.min() < _LOWEST_PRESSURE)
    if is_named_like_rain(name):
        return True
    return bool(_PERHAPS_RAIN.fullmatch(stem(name))) and _is_often_dry(values)


def _is_often_dry(values: pd.Series) -> bool:
    return bool((values == 0).sum() >= _DRY_SHARE * values.count() and values.max() > 0)


def step_amounts(
    readings: pd.DataFrame,
    totals: Sequence[str],
    path: PathLike,
    *,
    series: np.ndarray,
    moved_to_starts: bool,
) -> pd.DataFrame:
    """Readings in the order of time, with `totals` as the amount in the step from each stamp.

    `series` numbers the run and member of each row. A running total is stamped with the end of its
    time, unless the stamps have been `moved_to_starts`.
    """
    readings = readings.copy()
    for name in totals:
        values = _without_traces(readings[name], path)
        given = values.notna().to_numpy()
        known = values[given]
        by_series = known.groupby(series[given])
        if _is_running(known, by_series.shift()):
            warn(f"{path}: {name!r} hardly ever falls, so it is read as a running total.")
            start = by_series.shift() if moved_to_starts else known
            end = known if moved_to_starts else by_series.shift(-1)
            was_reset = end < start / 2
            values[given] = (end - start).clip(lower=0).mask(was_reset, end).to_numpy()
        readings[name] = values
    return readings


def warn_if_only_wet_rows(amounts: pd.Series, path: PathLike) -> None:
    """Some loggers write a row only when it rains, and their dry spells would pass for gaps."""
    if amounts.count() < _FEWEST_WET_ROWS or amounts.min() <= 0:
        return
    gaps = amounts.index.diff()[1:]
    if (gaps > gaps.median()).mean() > _UNEVEN_SHARE:
        warn(
            f"{path}: {amounts.name!r} is never 0, and its rows are unevenly spaced. Times without "
            "a row count as missing, not as dry. If they were dry, add those rows with a 0."
        )


def _without_traces(values: pd.Series, path: PathLike) -> pd.Series:
    """Amounts with 0 in place of -1, which marks a trace of rain among whole numbers."""
    if values.min() != -1 or (values.dropna() % 1).any():
        return values.copy()
    warn(
        f"{path}: -1 in {values.name!r} is taken for a trace, and counts as 0. If it marks a "
        "missing value, set `missing: [-1]`."
    )
    return values.clip(lower=0)


def _is_running(values: pd.Series, before: pd.Series) -> bool:
    """Whether values rise on those `before` them, and fall only at a daily reset or seldom."""
    is_within_day = values.index != values.index.normalize()
    rises = (before > 0) & (values > (1 + _NOISE) * before) & is_within_day
    falls = values < (1 - _ROUNDING) * before
    falls_by_hour = values.index[falls].hour.value_counts()
    daily_resets = falls_by_hour[falls_by_hour >= _FEWEST_DAILY_RESETS].head(1).sum()
    other_falls = falls.sum() - daily_resets
    return bool(rises.sum() >= max(_FEWEST_RISES, _RISES_PER_FALL * other_falls))
