"""The recommended model's design: a deep reservoir, compressed for a narrow quantile readout.

The reservoir runs hour by hour through the target day. A running ridge regression projects its
states and the linear inputs onto one column, the location. That column is out of sample on every
day, so its recent errors say how wide the forecast should be. The readout then sees the top
layer's states, the location, and those measures of width.

The features are a dataset of:

    design (day, hour, feature)     the readout's columns
    location (day, step)            the projection, on the price scale
    residual (day, step)            the price less the location; missing if unknown
    centre, scale (day)             the `PriceScale`
"""

import numpy as np
import xarray as xr
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import dsyrk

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
from qdesn.reservoir.network import Network
from qdesn.reservoir.settings import Reservoir

_WARM_UP_DAYS = 7  # a region's first days have too little past to be learnt from


def build_features(
    panel: xr.Dataset,
    curves: xr.Dataset,
    region: str,
    reservoir: Reservoir,
    seed: int,
    frozen_from: str | None = None,
) -> xr.Dataset:
    """One region's features for every day. The projection learns nothing from `frozen_from` on."""
    around = Neighbourhood(HourlyMarket(panel), region)
    inputs, scale = Inputs(around, curves), around.scale
    target = panel["target"].sel(region=region).values
    priced_days = np.cumsum(np.isfinite(target).any(axis=1))[:, None]
    known = np.isfinite(target) & (priced_days > _WARM_UP_DAYS)
    learnable = known & ~(panel["day"].values >= np.datetime64(frozen_from or "NaT"))[:, None]

    driving = inputs.for_reservoir()
    # Principal components, if the reservoir asks for them, come from the first weeks.
    early = driving[known.any(axis=1)][: 2 * _WARM_UP_DAYS]
    states = Network.draw(reservoir, driving.shape[-1], seed, early).run(driving)[0]
    wide = np.concatenate([inputs.linear(), 2 * states], axis=-1, dtype=np.float32)
    miss = inputs.outcome - inputs.level
    # These weights make squared error on the price scale act like absolute error in money.
    weights = (
        (hourly_mean(learnable) > 0) * np.cosh(bounded(inputs.level)) / np.hypot(1, miss / 0.2)
    )
    hourly = inputs.level + running_ridge(wide, miss, weights, 700, half_life=365, every=7)

    location = hourly if known.shape[1] == 24 else _within_hours(around, hourly, learnable)
    residual = np.where(known, scale.apply(target) - location, np.nan)
    parts = _shape_of_day(inputs, hourly) + _recent_errors(residual) + inputs.coupling(hourly)
    parts += list(np.moveaxis(states[..., : reservoir.units[-1]], -1, 0))
    return xr.Dataset(
        {
            "design": (("day", "hour", "feature"), columns(parts), {"units": "1"}),
            "location": (("day", "step"), location, {"units": "1"}),
            "residual": (("day", "step"), residual, {"units": "1"}),
            "centre": ("day", scale.centre[:, 0]),
            "scale": ("day", scale.scale[:, 0]),
        },
        {"day": panel["day"].values, "region": region},
        {"predictors": "neighbours" if (around.crossed == 1).any() else "own"},
    )


def price_scale(features: xr.Dataset) -> PriceScale:
    """The scale that `features` are on."""
    return PriceScale(features["centre"].values[:, None], features["scale"].values[:, None])


def running_ridge(
    design: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    penalty: float,
    half_life: float,
    every: int,
) -> np.ndarray:
    """Predict `target` (day, step) from `design` (day, step, column), `every` days at a time.

    Each block of days is predicted from the days before it, whose weights halve every
    `half_life` days of data. The first block is predicted as 0.
    """
    width, fading = design.shape[-1], 0.5 ** (every / half_life)
    gram, projection = np.zeros((width, width), order="F"), np.zeros(width)
    coefficients, predicted = np.zeros(width), np.zeros(target.shape)
    for first in range(0, len(design), every):
        block = slice(first, first + every)
        rows = design[block].reshape(-1, width).astype(float)
        predicted[block] = (rows @ coefficients).reshape(predicted[block].shape)
        if weights[block].any():
            roots = np.sqrt(weights[block]).ravel()
            rows *= roots[:, None]
            gram = dsyrk(1.0, rows.T, fading, gram, lower=True, overwrite_c=True)
            projection = fading * projection + (roots * target[block].ravel()) @ rows
            precision = gram.copy(order="F")
            precision[np.diag_indices(width)] += penalty
            factor = cho_factor(precision, lower=True, overwrite_a=True, check_finite=False)
            coefficients = cho_solve(factor, projection, check_finite=False)
    return predicted


def _within_hours(around: Neighbourhood, hourly: np.ndarray, learnable: np.ndarray) -> np.ndarray:
    """The location at each step of an hour, from how prices have lately moved within hours."""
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
    moves = swings(scale.apply(prices))
    weights = learnable / np.hypot(1, moves / 0.2)
    within = running_ridge(columns(parts), moves, weights, 0.05, half_life=14, every=1)
    return each_step(hourly, steps) + within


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
