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
from itertools import product

import numpy as np
import xarray as xr

from qdesn.features.gaps import resized
from qdesn.features.lags import earlier
from qdesn.features.scaling import ratio
from qdesn.features.smoothing import recent
from qdesn.forecasting.flattening import pack, unpack
from qdesn.markets.days import (
    HOURS,
    NAMED_CLOCK,
    Named,
    PriceScale,
    RecentScale,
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
from qdesn.pipeline.tasks import looks_only_back
from qdesn.reservoir.network import Network
from qdesn.reservoir.settings import Reservoir

_WARM_UP_DAYS = 7  # a region's first days have too little past to be learnt from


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
    region, new = curves[0].attrs["region"], day_numbers(view, days)
    around = Neighbourhood(HourlyMarket.of(view), region)
    inputs, scale = Inputs(around, {each.attrs["region"]: each for each in curves}), around.scale
    target = view["target"].sel(region=region).values
    known = _past_warm_up(target)
    learnable = known & ~(view["day"].values >= np.datetime64(frozen_from or "NaT"))[:, None]

    driving, linear = inputs.for_reservoir(), inputs.linear()
    # Principal components, if the reservoir asks for them, come from the first weeks.
    early = columns(driving.values(), np.flatnonzero(known.any(axis=1))[: 2 * _WARM_UP_DAYS])
    projection = RunningRidge(
        "projection", previous, TUNING.projection_penalty, TUNING.projection_memory, every=7
    )
    unlearnt = slice(projection.learnt, None)
    if previous is None:
        network = Network.draw(reservoir, len(driving), seed, early)
    else:
        network = unpack(Network, previous, "network", reservoir)
    states = network.run(columns(driving.values(), unlearnt))[0]
    wide = np.concatenate([columns(linear.values(), unlearnt), 1.7 * states], axis=-1, dtype="f4")
    miss = inputs.outcome - inputs.level
    # These weights make squared error on the price scale act like absolute error in money.
    guess = 0.4 * inputs.level + 0.6 * inputs.curve["same_hour"]
    weights = np.cosh(bounded(inputs.level)) / np.hypot(1, (inputs.outcome - guess) / 0.25)
    weights *= hourly_mean(learnable) > 0
    slopes = projection.slopes(wide, miss[unlearnt], weights[unlearnt])[-len(new) :]
    wide, through_curve = wide[-len(new) :], inputs.through_curve()
    hourly = inputs.level[new] + np.einsum("dhc,dc->dh", wide, slopes)
    # The price is scale × sinh(location), which each term shares in as it does in the location.
    money = scale.scale[new] * np.sinc(1j * bounded(hourly) / np.pi).real / 24
    terms = np.einsum("dh,dhc->dc", money, columns(through_curve.values(), new))
    terms = np.hstack([terms, np.einsum("dh,dhc->dc", money, wide) * slopes])
    effects = _by_driver(terms, [*through_curve, *linear, *["reservoir"] * states.shape[-1]])
    location = hourly = _after(previous, "hourly", hourly)
    within = RunningRidge("within", previous, penalty=0.05, half_life=14, every=1)
    if known.shape[1] > 24:
        location = _within_hours(around, hourly, learnable, within)
        location = _after(previous, "location", location[-len(new) :])

    residual = np.where(known, scale.apply(target) - location, np.nan)
    residual /= each_step(inputs.curve["widening"], known.shape[1])
    parts = _shape_of_day(inputs, hourly) | _recent_errors(residual) | inputs.coupling(hourly)
    top = states[-len(new) :, :, : reservoir.units[-1]]
    design = np.concatenate([columns(parts.values(), new), top], axis=-1, dtype=np.float32)
    names = [*parts, *(f"reservoir: unit {unit + 1}" for unit in range(top.shape[-1]))]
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
        {"region": region, "predictors": "neighbours" if (around.crossed == 1).any() else "own"},
    )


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
    priced_days = np.cumsum(np.isfinite(target).any(axis=1))[:, None]
    return np.isfinite(target) & (priced_days > _WARM_UP_DAYS)


def _by_driver(terms: np.ndarray, names: list[str]) -> Named:
    """The sums of the columns whose names have the same lead."""
    drivers = np.array([name.partition(":")[0] for name in names])
    return {driver: terms[:, drivers == driver].sum(axis=1) for driver in dict.fromkeys(drivers)}


def _after(before: xr.Dataset | None, name: str, new: np.ndarray) -> np.ndarray:
    return new if before is None else np.concatenate([before[name].values, new])


def _within_hours(
    around: Neighbourhood, hourly: np.ndarray, learnable: np.ndarray, ridge: RunningRidge
) -> np.ndarray:
    """The location at each step of the days that `ridge` has yet to learn, from recent moves."""
    panel, scale, steps = around.market.panel, around.scale, learnable.shape[1]

    def swings(values: np.ndarray) -> np.ndarray:
        return values - each_step(hourly_mean(values), steps)

    def from_the_hour(prices: np.ndarray) -> np.ndarray:
        """Each step's price less its hour's mean price, both on the price scale."""
        return scale.apply(prices) - each_step(scale.apply(hourly_mean(prices)), steps)

    prices = panel["price"].sel(region=around.region).values
    # Days of hourly auctions say nothing of the moves within an hour.
    varies = np.nan_to_num(np.ptp(prices.reshape(len(prices), 24, -1), axis=2)).any(1)[:, None]
    past = {"yesterday": earlier(prices), "a week back": earlier(prices, 7)}
    past |= {f"{days} days": recent(prices, days, varies) for days in (3, 10)}
    parts = {name: from_the_hour(each) for name, each in past.items()}
    for place, hours in product(range(steps // 24), (-1, 1)):
        slope = each_step(shifted(hourly, hours) - hourly, steps)
        parts[f"slope {hours:+}h at {place}"] = swings(
            (np.arange(steps) % (steps // 24) == place) * slope
        )
    for ring, weights in {"here": around.crossed == 0, "nearby": around.nearness}.items():
        swing = RecentScale.of(around.pressure(weights)).scale
        for name, values in around.market.stepwise.items():
            change = around.weights[name] * swings(around.total(weights, values))
            parts[f"{name} {ring}"] = bounded(ratio(change, swing))
            parts[f"unusual {name} {ring}"] = bounded(ratio(change - recent(change, 3), swing))
    days = slice(ridge.learnt, None)
    moves = from_the_hour(prices)[days]
    weights = (learnable & varies)[days] / np.hypot(1, moves / 0.2)
    return each_step(hourly[days], steps) + ridge.predict(
        columns(parts.values(), days), moves, weights
    )


def _shape_of_day(inputs: Inputs, location: np.ndarray) -> Named:
    """Where the forecast lies, and how far its sources disagree."""
    curve, days, mean = inputs.curve, inputs.calendar, daily_mean(location)
    parts = {"itself": location, "mean": mean, "above usual": np.maximum(location, 0)}
    parts |= {"from the mean": np.abs(location - mean), "spread": location.std(1, keepdims=True)}
    parts["steepness"] = np.abs(np.gradient(location, axis=1))
    others = {"level": inputs.level, **inputs.variants, "analogues": curve["analogue_mean"]}
    for name, other in (others | {"yesterday": inputs.yesterday}).items():
        parts |= {f"below {name}": other - location, f"from {name}": np.abs(other - location)}
    above_zero = 3 * (location - inputs.zero)
    parts |= {"above zero": np.tanh(above_zero), "near zero": np.exp(-(above_zero**2))}
    last_week = np.concatenate([earlier(inputs.prices, lag) for lag in range(1, 8)], axis=1)
    marks = np.quantile(last_week, [0.05, 0.5, 0.95], axis=1, keepdims=True)
    for name, mark in zip(("low", "median", "high"), marks, strict=True):
        parts[f"above the week's {name}"] = np.tanh(
            2 * (location - inputs.around.scale.apply(mark))
        )
    widths = {name: curve[name] for name in ("kriging_sd", "analogue_spread", "analogue_skew")}
    widths["uncertainty"] = np.log(curve["kriging_sd"])
    dates = {"night": np.exp(-HOURS / 3), "Sunday": days.sunday, "Saturday": days.saturday}
    dates |= {"holiday": days.holiday, **NAMED_CLOCK}
    return named("location", parts) | named(CURVE, widths) | named(DATES, dates)


def _recent_errors(residual: np.ndarray) -> Named:
    """The size and sign of the location's errors on earlier days."""
    known, errors = hourly_mean(np.isfinite(residual)), np.nan_to_num(residual)
    parts = {}
    for name, each in {"size": np.abs(errors), "sign": errors}.items():
        hourly = ratio(hourly_mean(each), known)
        for days in (0.1, 7):
            usual = recent(hourly, days, known)
            parts[f"{name} at that hour, {days} days"] = np.mean(
                [shifted(usual, h) for h in (-1, 0, 1)], axis=0
            )
        for days in (2, 14):
            parts[f"{name}, {days} days"] = daily_mean(recent(hourly, days, known))
    return named("errors", parts | {"last hour": earlier(hourly)[:, -1:] * np.exp(-HOURS / 3)})
