"""A river's thresholds, from the config's forms to numbers in the quantity that is forecast."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.features.gaps import resized
from qdesn.rivers.observations import is_stage, step_in
from qdesn.rivers.settings import GivenThreshold, LowWater, ReturnPeriod, Stage, Threshold
from qdesn.rivers.units import Units
from qdesn.thresholds import Below, Limit
from qdesn.wording import counted

# These were set by judgement, and not tuned.
_FEWEST_YEARS = 5
_FULL_YEAR = 0.8  # the share of the usual year's readings, below which its maximum is not used


def as_modelled(thresholds: Mapping[str, GivenThreshold], units: Units) -> dict[str, Threshold]:
    """The thresholds in m³/s, or in m if levels are forecast. Return periods wait for each fit."""
    found: dict[str, Threshold] = {}
    for name, given in thresholds.items():
        if isinstance(given, ReturnPeriod):
            found[name] = given
        elif isinstance(given, LowWater):
            found[name] = Below(below=_value(name, given.below, units))
        else:
            found[name] = _value(name, given, units)
    return found


def _value(name: str, given: float | Stage, units: Units) -> float:
    kind = "stage" if isinstance(given, Stage) else units.modelled
    number = given.stage if isinstance(given, Stage) else given
    [quantity] = (each for each in units.quantities if each.name == kind)
    value = float(units.from_shown(number, quantity))
    found = f"thresholds: {name!r} is at {number:g} {quantity.symbol}"
    if units.rating and kind == "stage" and value == 0:
        raise QdesnError(f"{found}, where the rating has no flow. Raise it, or extend the rating.")
    if units.rating and units.rating.is_beyond(value):
        warn(
            f"{found}, which is beyond the rating's range. The curve is carried on to there, so "
            "extend its table if you can.",
            "rating",
        )
    return value


def limits_of(thresholds: Mapping[str, Threshold], view: xr.Dataset, fit_rows: int) -> list[Limit]:
    """Each threshold as a number. Return periods are those of the rows that a fit sees."""
    values = resized(view["gauge"].values, fit_rows)
    lowest = -np.inf if is_stage(view["gauge"]) else 0
    year = step_in(view).per_year
    limits = []
    for name, threshold in thresholds.items():
        if isinstance(threshold, ReturnPeriod):
            level = return_level(values, threshold.return_period, name, year)
            limits.append(Limit(name, max(level, lowest)))
        else:
            limits.append(Limit.of(name, threshold))
    return limits


def return_level(values: np.ndarray, years: float, name: str, steps_a_year: int = 365) -> float:
    """The value passed once in so many years: a Gumbel fitted to annual maxima by L-moments.

    Years count back from the last step. One with many readings missing is left out.
    """
    by_year = values[len(values) % steps_a_year :].reshape(-1, steps_a_year)
    readings = np.isfinite(by_year).sum(axis=1)
    usable = readings > 0
    if usable.any():
        usable &= readings >= _FULL_YEAR * np.median(readings[usable])
    count = int(usable.sum())
    if count < _FEWEST_YEARS:
        raise QdesnError(
            f"thresholds: {name!r} is a return period, which needs {_FEWEST_YEARS} years of the "
            f"gauge before the first fit, and it has {counted(count, 'year')}. Give it as a number."
        )
    maxima = np.sort(np.nanmax(by_year[usable], axis=1))
    second_l_moment = np.mean(np.linspace(-1, 1, count) * maxima)
    scale = second_l_moment / np.log(2)
    reduced_variate = -np.log(-np.log1p(-1 / years))
    return float(maxima.mean() + scale * (reduced_variate - np.euler_gamma))
