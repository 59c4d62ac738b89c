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

_FEWEST_YEARS = 5


def as_modelled(thresholds: Mapping[str, GivenThreshold], units: Units) -> dict[str, Threshold]:
    """In m³/s, or in m where levels are forecast. Return periods are left for each fit."""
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
    kind, number = ("stage", given.stage) if isinstance(given, Stage) else (units.modelled, given)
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
    return [
        Limit(name, max(return_level(values, each.return_period, name, year), lowest))
        if isinstance(each, ReturnPeriod)
        else Limit.of(name, each)
        for name, each in thresholds.items()
    ]


def return_level(values: np.ndarray, years: float, name: str, steps_a_year: int = 365) -> float:
    """The value passed once in so many years: a Gumbel fitted to annual maxima by L-moments.

    Years count back from the last step. One with under 80% of the usual steps is left out.
    """
    by_year = values[len(values) % steps_a_year :].reshape(-1, steps_a_year)
    steps = np.isfinite(by_year).sum(axis=1)
    usable = (steps > 0) & (steps >= 0.8 * np.median(steps[steps > 0]) if steps.any() else False)
    if (count := usable.sum()) < _FEWEST_YEARS:
        raise QdesnError(
            f"thresholds: {name!r} is a return period, which needs {_FEWEST_YEARS} years of the "
            f"gauge before the first fit; there are {count}. Give it as a number."
        )
    maxima = np.sort(np.nanmax(by_year[usable], axis=1))
    scale = np.mean(np.linspace(-1, 1, count) * maxima) / np.log(2)
    return float(maxima.mean() - scale * (np.euler_gamma + np.log(-np.log1p(-1 / years))))
