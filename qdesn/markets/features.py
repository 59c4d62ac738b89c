"""The default price model's design: a deep reservoir, compressed for a narrow quantile readout.

The reservoir runs hour by hour through the target day. A running ridge regression projects its
states and the linear inputs onto one column, the location. That column is out of sample on every
day, so its recent errors say how wide the forecast should be. The readout then sees the top
layer's states, the location, and those measures of width.

The features are a dataset of:

    design (day, hour, feature)     the readout's columns
    location (day, step)            the projection, on the price scale
    hourly (day, hour)              the same, hour by hour
    widening (day, hour)            how much gaps in the recent prices widen its errors
    effect (day, driver)            what each driver adds to the day's mean, in the prices' unit
    centre, scale (day)             the `PriceScale`

It also holds the reservoir and the running regressions' sums, from which a later day carries on.
"""

from datetime import date
from typing import NamedTuple

import numpy as np
import xarray as xr

from qdesn.features.gaps import resized
from qdesn.features.lags import earlier
from qdesn.features.scaling import ratio
from qdesn.features.smoothing import recent
from qdesn.forecasting.files.flattening import pack, unpack
from qdesn.markets.days import (
    NAMED_CLOCK,
    NIGHT,
    Named,
    PriceScale,
    bounded,
    columns,
    daily_mean,
    each_step,
    hourly_mean,
    named,
    shifted,
)
from qdesn.markets.inputs import CURVE, DATES, Inputs
from qdesn.markets.neighbourhood import HourlyMarket, Neighbourhood
from qdesn.markets.panel import day_numbers
from qdesn.markets.ridge import RunningRidge
from qdesn.markets.tuning import TUNING
from qdesn.markets.within_hours import within_hours
from qdesn.pipeline.tasks import looks_only_back
from qdesn.reservoir.network import Network
from qdesn.reservoir.settings import Reservoir

_WARM_UP_DAYS = 7  # a region's first days have too little past to be learnt from
# An hour's weight in the projection falls once its price lies `_ROBUST_FROM` from a mean of the two
# supply curves, in which they have these shares. No benchmark script tries other values.
_LEVEL_SHARE, _SAME_HOUR_SHARE = 0.4, 0.6
_ROBUST_FROM = 0.25


class _Projected(NamedTuple):
    """What the projection gives for the new days."""

    location: np.ndarray  # (day, hour)
    states: np.ndarray  # (day, hour, unit): the reservoir's, with the top layer first
    effects: Named  # (day,): what each driver adds to the day's mean price


@looks_only_back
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
    region = curves[0].attrs["region"]
    new = day_numbers(view, days)
    around = Neighbourhood(HourlyMarket.of(view), region)
    inputs = Inputs(around, {each.attrs["region"]: each for each in curves})
    scale = around.scale
    target = view["target"].sel(region=region).values
    steps = target.shape[1]
    known = _past_warm_up(target)
    learnable = known.copy()
    if frozen_from is not None:
        learnable[view["day"].values >= np.datetime64(frozen_from)] = False

    driving = inputs.for_reservoir()
    if previous is None:
        # Principal components, if the reservoir asks for them, come from the first weeks.
        first_days = np.flatnonzero(known.any(axis=1))[: 2 * _WARM_UP_DAYS]
        network = Network.draw(reservoir, len(driving), seed, columns(driving.values(), first_days))
    else:
        network = unpack(Network, previous, "network", reservoir)
    projection = RunningRidge(
        "projection", previous, TUNING.projection_penalty, TUNING.projection_memory, every=7
    )
    projected = _project(inputs, driving, network, projection, learnable, new)
    hourly = _appended(previous, "hourly", projected.location)

    within = RunningRidge("within", previous, penalty=0.05, half_life=14, every=1)
    location = hourly
    if steps > 24:
        by_step = within_hours(around, hourly, learnable, within)
        location = _appended(previous, "location", by_step[-len(new) :])

    residual = np.where(known, scale.apply(target) - location, np.nan)
    residual /= each_step(inputs.curve["widening"], steps)
    parts = _shape_of_day(inputs, hourly) | _recent_errors(residual)
    parts |= inputs.coupling(hourly).columns()
    top = projected.states[..., : reservoir.units[-1]]
    design = np.concatenate([columns(parts.values(), new), top], axis=-1, dtype=np.float32)
    names = [*parts, *(f"reservoir: unit {unit + 1}" for unit in range(top.shape[-1]))]
    effects = projected.effects
    has_neighbours = (around.borders_away == 1).any()
    return xr.Dataset(
        {
            "design": (("day", "hour", "feature"), design),
            "hourly": (("day", "hour"), hourly[new]),
            "location": (("day", "step"), location[new]),
            "widening": (("day", "hour"), inputs.curve["widening"][new]),
            "effect": (("day", "driver"), np.column_stack([*effects.values()])),
            "centre": ("day", scale.centre[new, 0]),
            "scale": ("day", scale.scale[new, 0]),
            **pack(network, "network"),
            **projection.stored(),
            **within.stored(),
        },
        {"day": view["day"].values[new], "feature": names, "driver": [*effects]},
        {"region": region, "predictors": "neighbours" if has_neighbours else "own"},
    )


def _project(
    inputs: Inputs,
    driving: Named,
    network: Network,
    projection: RunningRidge,
    learnable: np.ndarray,
    new: np.ndarray,
) -> _Projected:
    """Run the reservoir on the `driving` columns, and correct the supply curve on the `new` days.

    The `projection` learns from the steps that are `learnable` (day, step) as it goes.
    """
    unlearnt = slice(projection.days_learnt, None)  # these days end with the new ones
    states = network.run(columns(driving.values(), unlearnt))[0]
    linear = inputs.linear()
    blocks = [columns(linear.values(), unlearnt), TUNING.state_factor * states]
    design = np.concatenate(blocks, axis=-1, dtype="f4")
    names = [*linear, *["reservoir"] * states.shape[-1]]
    miss = inputs.outcome - inputs.level
    slopes = projection.slopes(design, miss[unlearnt], _hour_weights(inputs, learnable)[unlearnt])

    latest = slice(-len(new), None)
    location = inputs.level[new] + np.einsum("dhc,dc->dh", design[latest], slopes[latest])
    # The price is scale × sinh(location), which each term shares in as it does in the location.
    to_daily_price = inputs.around.scale.scale[new] * _sinh_ratio(bounded(location)) / 24
    in_curve = inputs.through_curve()
    curve_terms = np.einsum("dh,dhc->dc", to_daily_price, columns(in_curve.values(), new))
    own_terms = np.einsum("dh,dhc->dc", to_daily_price, design[latest]) * slopes[latest]
    effects = _by_driver(np.hstack([curve_terms, own_terms]), [*in_curve, *names])
    return _Projected(location, states[latest], effects)


def _hour_weights(inputs: Inputs, learnable: np.ndarray) -> np.ndarray:
    """Weights (day, hour) that make squared error on the price scale act like absolute error in
    money."""
    guess = _LEVEL_SHARE * inputs.level + _SAME_HOUR_SHARE * inputs.curve["same_hour"]
    price_slope = np.cosh(bounded(inputs.level))
    weights = price_slope / np.hypot(1, (inputs.outcome - guess) / _ROBUST_FROM)
    weights *= hourly_mean(learnable) > 0
    return weights


def _sinh_ratio(x: np.ndarray) -> np.ndarray:
    """sinh(x) / x, which is 1 at 0."""
    return np.sinc(1j * x / np.pi).real


def residuals(view: xr.Dataset, features: xr.Dataset) -> np.ndarray:
    """The price less the location (day, step), on the price scale, as if no gap had widened it."""
    target = view["target"].sel(region=features.attrs["region"]).values
    target = resized(target, features.sizes["day"])
    errors = price_scale(features).apply(target) - features["location"].values
    errors /= each_step(features["widening"].values, errors.shape[1])
    return np.where(_past_warm_up(target), errors, np.nan)


def price_scale(features: xr.Dataset) -> PriceScale:
    """The scale that `features` are on."""
    return PriceScale(features["centre"].values[:, None], features["scale"].values[:, None])


def _past_warm_up(target: np.ndarray) -> np.ndarray:
    """Whether each price (day, step) is observed, and comes after the region's first days."""
    priced_days = np.cumsum(np.isfinite(target).any(axis=1))[:, None]
    return np.isfinite(target) & (priced_days > _WARM_UP_DAYS)


def _by_driver(terms: np.ndarray, names: list[str]) -> Named:
    """The sum (day,) of the `terms` (day, column) of each driver, which leads their `names`."""
    drivers = np.array([name.partition(":")[0] for name in names])
    return {driver: terms[:, drivers == driver].sum(axis=1) for driver in dict.fromkeys(drivers)}


def _appended(previous: xr.Dataset | None, name: str, new: np.ndarray) -> np.ndarray:
    """The days of a variable of the `previous` features, and then the `new` ones."""
    return new if previous is None else np.concatenate([previous[name].values, new])


def _shape_of_day(inputs: Inputs, location: np.ndarray) -> Named:
    """Where the `location` (day, hour) lies, and how far its sources disagree."""
    curve = inputs.curve
    mean = daily_mean(location)
    parts = {
        "itself": location,
        "mean": mean,
        "above usual": np.maximum(location, 0),
        "from the mean": np.abs(location - mean),
        "spread": location.std(axis=1, keepdims=True),
        "steepness": np.abs(np.gradient(location, axis=1)),
    }
    other_forecasts = {
        "level": inputs.level,
        **inputs.variants,
        "analogues": curve["analogue_mean"],
        "yesterday": inputs.yesterday,
    }
    for name, other in other_forecasts.items():
        parts[f"below {name}"] = other - location
        parts[f"from {name}"] = np.abs(other - location)
    above_zero = 3 * (location - inputs.zero)
    parts["above zero"] = np.tanh(above_zero)
    parts["near zero"] = np.exp(-(above_zero**2))
    last_week = np.concatenate([earlier(inputs.prices, lag) for lag in range(1, 8)], axis=1)
    quantiles = np.quantile(last_week, [0.05, 0.5, 0.95], axis=1, keepdims=True)
    for name, quantile in zip(("low", "median", "high"), quantiles, strict=True):
        above = location - inputs.around.scale.apply(quantile)
        parts[f"above the week's {name}"] = np.tanh(2 * above)

    widths = {name: curve[name] for name in ("kriging_sd", "analogue_spread", "analogue_skew")}
    widths["uncertainty"] = np.log(curve["kriging_sd"])
    dates = {
        "night": NIGHT,
        "Sunday": inputs.calendar.sunday,
        "Saturday": inputs.calendar.saturday,
        "holiday": inputs.calendar.holiday,
        **NAMED_CLOCK,
    }
    return named("location", parts) | named(CURVE, widths) | named(DATES, dates)


def _recent_errors(residual: np.ndarray) -> Named:
    """The size and sign of the location's errors (day, step) on earlier days."""
    known = hourly_mean(np.isfinite(residual))
    errors = np.nan_to_num(residual)
    sizes = ratio(hourly_mean(np.abs(errors)), known)
    signed = ratio(hourly_mean(errors), known)
    parts = {}
    for name, hourly in {"size": sizes, "sign": signed}.items():
        for half_life in (0.1, 7):
            usual = recent(hourly, half_life, known)
            nearby_hours = [shifted(usual, hours) for hours in (-1, 0, 1)]
            parts[f"{name} at that hour, {half_life} days"] = np.mean(nearby_hours, axis=0)
        for half_life in (2, 14):
            parts[f"{name}, {half_life} days"] = daily_mean(recent(hourly, half_life, known))
    parts["last hour"] = earlier(signed)[:, -1:] * NIGHT
    return named("errors", parts)
