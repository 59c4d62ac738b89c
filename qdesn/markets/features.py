"""The recommended model's design: a deep reservoir, compressed for a narrow quantile readout.

The reservoir runs hour by hour through the target day. A running ridge regression projects its
states and the linear inputs onto one column, the location. That column is out of sample on every
day, so its recent errors say how wide the forecast should be. The readout then sees the top
layer's states, the location, and those measures of width.

The features are a dataset of:

    design (day, hour, feature)     the readout's columns
    location (day, step)            the projection, on the price scale
    hourly (day, hour)              the same, hour by hour
    centre, scale (day)             the `PriceScale`

It also holds the running regressions' sums, from which a later day carries on.
"""

from datetime import date

import numpy as np
import xarray as xr

from qdesn.features.gaps import resized
from qdesn.features.moving import earlier, recent
from qdesn.features.scaling import ratio
from qdesn.markets.days import (
    CLOCK,
    HOURS,
    PriceScale,
    RecentScale,
    bounded,
    columns,
    daily_mean,
    each_step,
    hourly_mean,
    shifted,
)
from qdesn.markets.inputs import Inputs
from qdesn.markets.neighbourhood import HourlyMarket, Neighbourhood
from qdesn.markets.panel import day_numbers
from qdesn.markets.ridge import RunningRidge
from qdesn.reservoir.network import Network
from qdesn.reservoir.settings import Reservoir

_WARM_UP_DAYS = 7  # a region's first days have too little past to be learnt from


def build_features(
    view: xr.Dataset,
    curves: list[xr.Dataset],
    reservoir: Reservoir,
    seed: int,
    frozen_from: date | None,
    days: list[date],
    previous: xr.Dataset | None,
) -> xr.Dataset:
    """The features of the region of `curves[0]`, for the `days` that follow the `previous` ones.

    The projection learns nothing from `frozen_from` on.
    """
    region, new = curves[0].attrs["region"], day_numbers(view, days)
    around = Neighbourhood(HourlyMarket.of(view), region)
    inputs, scale = Inputs(around, {each.attrs["region"]: each for each in curves}), around.scale
    target = view["target"].sel(region=region).values
    known = _past_warm_up(target)
    learnable = known & ~(view["day"].values >= np.datetime64(frozen_from or "NaT"))[:, None]

    driving, linear = inputs.for_reservoir(), inputs.linear()
    # Principal components, if the reservoir asks for them, come from the first weeks.
    early = columns(driving, np.flatnonzero(known.any(axis=1))[: 2 * _WARM_UP_DAYS])
    projection = RunningRidge("projection", previous, penalty=700, half_life=365, every=7)
    unlearnt = slice(projection.learnt, None)
    states = Network.draw(reservoir, len(driving), seed, early).run(columns(driving, unlearnt))[0]
    wide = np.concatenate([columns(linear, unlearnt), 2 * states], axis=-1, dtype=np.float32)
    miss = inputs.outcome - inputs.level
    # These weights make squared error on the price scale act like absolute error in money.
    weights = (
        (hourly_mean(learnable) > 0) * np.cosh(bounded(inputs.level)) / np.hypot(1, miss / 0.2)
    )
    hourly = inputs.level[unlearnt] + projection.predict(wide, miss[unlearnt], weights[unlearnt])
    location = hourly = _after(previous, "hourly", hourly[-len(new) :])
    within = RunningRidge("within", previous, penalty=0.05, half_life=14, every=1)
    if known.shape[1] > 24:
        location = _within_hours(around, hourly, learnable, within)
        location = _after(previous, "location", location[-len(new) :])

    residual = np.where(known, scale.apply(target) - location, np.nan)
    parts = _shape_of_day(inputs, hourly) + _recent_errors(residual) + inputs.coupling(hourly)
    top = states[-len(new) :, :, : reservoir.units[-1]]
    design = np.concatenate([columns(parts, new), top], axis=-1, dtype=np.float32)
    return xr.Dataset(
        {
            "design": (("day", "hour", "feature"), design),
            "hourly": (("day", "hour"), hourly[new]),
            "location": (("day", "step"), location[new]),
            "centre": ("day", scale.centre[new, 0]),
            "scale": ("day", scale.scale[new, 0]),
            **projection.stored(),
            **within.stored(),
        },
        {"day": view["day"].values[new]},
        {"region": region, "predictors": "neighbours" if (around.crossed == 1).any() else "own"},
    )


def residuals(view: xr.Dataset, features: xr.Dataset) -> np.ndarray:
    """The price less the location (day, step), on the price scale; missing if unknown."""
    target = view["target"].sel(region=features.attrs["region"]).values
    target = resized(target, features.sizes["day"])
    errors = price_scale(features).apply(target) - features["location"].values
    return np.where(_past_warm_up(target), errors, np.nan)


def price_scale(features: xr.Dataset) -> PriceScale:
    """The scale that `features` are on."""
    return PriceScale(features["centre"].values[:, None], features["scale"].values[:, None])


def _past_warm_up(target: np.ndarray) -> np.ndarray:
    priced_days = np.cumsum(np.isfinite(target).any(axis=1))[:, None]
    return np.isfinite(target) & (priced_days > _WARM_UP_DAYS)


def _after(before: xr.Dataset | None, name: str, new: np.ndarray) -> np.ndarray:
    return new if before is None else np.concatenate([before[name].values, new])


def _within_hours(
    around: Neighbourhood, hourly: np.ndarray, learnable: np.ndarray, ridge: RunningRidge
) -> np.ndarray:
    """The location at each step of the days that `ridge` has yet to learn, from recent moves."""
    panel, scale, steps = around.market.panel, around.scale, learnable.shape[1]

    def swings(values: np.ndarray) -> np.ndarray:
        return values - each_step(hourly_mean(values), steps)

    prices = panel["price"].sel(region=around.region).values
    past = [earlier(prices), earlier(prices, 7), recent(prices, 3), recent(prices, 10)]
    parts = [swings(scale.apply(each)) for each in past]
    for place in np.eye(steps // 24):
        slopes = [each_step(shifted(hourly, hours) - hourly, steps) for hours in (-1, 1)]
        parts += [swings(np.tile(place, 24) * slope) for slope in slopes]
    for ring in (around.crossed == 0, 0.5**around.crossed):
        load, solar, wind = (around.total(ring, panel[n].values) for n in ("load", "solar", "wind"))
        swing = RecentScale.of(load - solar - wind).scale
        for change in (swings(load), swings(solar), swings(wind)):
            parts += [bounded(ratio(each, swing)) for each in (change, change - recent(change, 3))]
    days = slice(ridge.learnt, None)
    moves = swings(scale.apply(prices))[days]
    weights = learnable[days] / np.hypot(1, moves / 0.2)
    return each_step(hourly[days], steps) + ridge.predict(columns(parts, days), moves, weights)


def _shape_of_day(inputs: Inputs, location: np.ndarray) -> list[np.ndarray]:
    """Where the forecast lies, and how far its sources disagree."""
    curve, days, mean = inputs.curve, inputs.calendar, daily_mean(location)
    parts = [location, mean, np.maximum(location, 0), np.abs(location - mean)]
    parts += [np.abs(np.gradient(location, axis=1)), location.std(axis=1, keepdims=True)]
    for other in (inputs.level, *inputs.variants, curve["analogue_mean"], inputs.yesterday):
        parts += [other - location, np.abs(other - location)]
    parts += [curve["kriging_sd"], np.log(curve["kriging_sd"])]
    parts += [curve["analogue_spread"], curve["analogue_skew"]]
    above_zero = 3 * (location - inputs.zero)
    parts += [np.tanh(above_zero), np.exp(-(above_zero**2))]
    prices = inputs.around.prices
    last_week = np.concatenate([earlier(prices, lag) for lag in range(1, 8)], axis=1)
    for mark in np.quantile(last_week, [0.05, 0.5, 0.95], axis=1, keepdims=True):
        parts.append(np.tanh(2 * (location - inputs.around.scale.apply(mark))))
    return [*parts, *CLOCK, np.exp(-HOURS / 3), days.sunday, days.saturday, days.holiday]


def _recent_errors(residual: np.ndarray) -> list[np.ndarray]:
    """The size and sign of the location's errors on earlier days."""
    known, errors = hourly_mean(np.isfinite(residual)), np.nan_to_num(residual)
    parts = []
    for each in (np.abs(errors), errors):
        hourly = ratio(hourly_mean(each), known)
        for half_life in (0.1, 7):
            usual = recent(hourly, half_life, known)
            parts.append((shifted(usual, -1) + usual + shifted(usual, 1)) / 3)
        parts += [daily_mean(recent(hourly, half_life, known)) for half_life in (2, 14)]
    return [*parts, earlier(hourly)[:, -1:] * np.exp(-HOURS / 3)]
