"""Each region's supply curve, traced anew every day from its recent prices.

Fuel prices, outages and water values move the curve too fast for a fixed readout. So each hour
of the target day is priced by kriging: a weighted mean of recent observed prices, in which hours
with a similar pressure from the inputs, here and nearby, count most. The kernel's constants are
fixed; they were chosen on the 38 European zones, on days before May 2024.
"""

from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.lapack import sposv

from qdesn.features.scaling import ratio
from qdesn.markets.days import NAMED_CLOCK, RecentScale, bounded, columns, daily_mean
from qdesn.markets.neighbourhood import HourlyMarket, Neighbourhood
from qdesn.markets.panel import day_numbers
from qdesn.markets.tuning import TUNING
from qdesn.pipeline.tasks import looks_only_back

VARIABLES = {
    "level": "kriged price",
    "kriging_sd": "kriging standard deviation",
    "widening": "how many times larger gaps in the recent prices make that",
    "by_rank": "price kriged by its rank, which keeps to the steps of the curve",
    "near_zero": "price kriged on a scale that magnifies prices near 0",
    "analogue_mean": "mean of the recent prices that weigh most",
    "analogue_spread": "their standard deviation",
    "analogue_skew": "the cube root of their third moment",
    "same_hour": "price kriged from that hour alone, over some months",
}

# How much each coordinate counts in the distance between two hours. The first four are the
# pressures of the region itself, of it with its neighbours, of the regions two borders away, and
# of those beyond, which count for `_FAR_PER_BORDER` across each border.
_RING_RELEVANCES = 0.8, 0.8, 0.6, 0.5
_FAR_PER_BORDER = 0.6
_NEIGHBOURS_RELEVANCE = 0.5  # of the neighbours' own pressures, all together
# Those of the whole system's pressure: its daily mean, its slope, and its mean over the last hours.
_DAILY_MEAN_RELEVANCE, _SLOPE_RELEVANCE, _LAST_HOURS_RELEVANCE = 0.25, 0.3, 0.4
_REST_RELEVANCE, _CLOCK_RELEVANCE = 0.1, 0.12
_SWING_HALF_LIFE = 14  # days, of the swing in which a pressure is measured
_HOURLY_DECAY = 0.75  # of the weights in the mean over the last hours

_CURVE_DAYS = 32  # over which the likeness of two days' curves falls by a factor e
# The kriging of each hour from that hour alone has a slower curve, a drift and noise.
_SAME_HOUR_CURVE_DAYS = 200
_SAME_HOUR_DRIFT_VARIANCE, _SAME_HOUR_DRIFT_DAYS = 0.4, 6
_SAME_HOUR_NOISE, _NOISE_OF_A_GAP = 0.4, 1e6
_NEAR_ZERO_WIDTH = 0.15  # in price scales: prices this near 0 are magnified


class _Coordinates(NamedTuple):
    """Where each hour lies in the space in which the kriging measures distance."""

    values: np.ndarray  # (day, hour, coordinate)
    per_swing: np.ndarray  # (day, coordinate): 1 over each one's recent swing
    relevance: np.ndarray  # (coordinate,)


class _Window(NamedTuple):
    """The days from which one day's curve is traced."""

    points: np.ndarray  # (day, hour, coordinate), with the target day last
    prices: np.ndarray  # (day, hour) before the target day, on its scale
    known: np.ndarray  # (day, hour): which of those were observed


@looks_only_back
def supply_curves(view: xr.Dataset, region: str, days: list[date]) -> xr.Dataset:
    """A dataset of the `VARIABLES` (day, hour) of the `days`, on the region's `PriceScale`."""
    rows = day_numbers(view, days)
    traced = _trace(Neighbourhood(HourlyMarket.of(view), region), rows)
    variables = {
        name: (("day", "hour"), each) for name, each in zip(VARIABLES, traced, strict=True)
    }
    return xr.Dataset(variables, {"day": view["day"].values[rows]}, {"region": region})


def _trace(around: Neighbourhood, days: np.ndarray) -> np.ndarray:
    """The curves (variable, day, hour) of the days at these positions."""
    coordinates = _coordinates(around)
    centre, scale = around.scale
    traced = np.zeros((len(VARIABLES), *around.prices.shape), np.float32)
    curve = dict(zip(VARIABLES, traced, strict=True))  # views of `traced`
    curve["kriging_sd"][:] = 1
    curve["widening"][:] = 1
    for day in days[days > 0]:
        window = _window(around, coordinates, day, TUNING.window_days)
        weights, deviation, widening = _kriging_weights(window.points, window.known.ravel())
        curve["kriging_sd"][day] = deviation
        curve["widening"][day] = widening
        observed = window.prices[window.known]
        if len(observed):
            curve["level"][day] = weights @ observed
            curve["by_rank"][day] = _by_rank(weights, observed)
            curve["near_zero"][day] = _near_zero(weights, observed, -centre[day] / scale[day])
            mean, spread, skew = _analogues(weights, observed)
            curve["analogue_mean"][day] = mean
            curve["analogue_spread"][day] = spread
            curve["analogue_skew"][day] = skew
        long_window = _window(around, coordinates, day, TUNING.same_hour_days)
        curve["same_hour"][day] = _by_hour(*long_window)
    return traced[:, days]


def _window(around: Neighbourhood, coordinates: _Coordinates, day: int, length: int) -> _Window:
    first = max(day - length, 0)
    values = coordinates.values[first : day + 1]
    centred = values - values.mean(axis=(0, 1))
    points = bounded(centred * coordinates.per_swing[day]) * coordinates.relevance
    centre, scale = around.scale
    prices = bounded(np.arcsinh((around.prices[first:day] - centre[day]) / scale[day]))
    return _Window(points, prices.astype(np.float32), around.known[first:day])


def _kriging_weights(points: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, ...]:
    """The weights (hour, observed hour) of the last day of `points`, and two arrays (hour,).

    Those are the error's standard deviation if there were no gaps, and the factor by which the gaps
    widen it.
    """
    covariance = _similarity(points.reshape(-1, points.shape[-1]))
    fading, drift = _time_kernels(len(points))
    covariance *= fading
    covariance += drift
    if known.all():
        return *_krige(covariance), np.ones(24)
    kept = np.append(known, np.ones(24, bool))
    weights, with_gaps = _krige(covariance[np.ix_(kept, kept)])
    complete = _krige(covariance)[1]
    return weights, complete, with_gaps / complete


def _coordinates(around: Neighbourhood) -> _Coordinates:
    """What sets a region's price: the pressures around it, the inputs, and the calendar."""

    def per_swing(values: np.ndarray) -> np.ndarray:
        return ratio(1.0, RecentScale.of(values, _SWING_HALF_LIFE, _SWING_HALF_LIFE).scale)

    away = around.borders_away
    rings = [away == 0, away <= 1, away == 2, _FAR_PER_BORDER**away * (away > 2)]
    relevances = [*_RING_RELEVANCES]
    neighbours = np.eye(len(away))[away == 1]  # a ring for each
    for neighbour in neighbours:
        rings.append(neighbour)
        relevances.append(_NEIGHBOURS_RELEVANCE / np.sqrt(len(neighbours)))

    parts = []  # the values, 1 over the swing, and the relevance of each coordinate
    for ring, relevance in zip(rings, relevances, strict=True):
        pressure = around.pressure(ring)
        parts.append((pressure, per_swing(pressure), relevance))
    system = around.pressure(around.nearness)
    per_system_swing = per_swing(system)
    for name, values in around.nearby.items():
        parts.append((around.weights[name] * values, per_system_swing, TUNING.input_relevance))
    unscaled = np.ones_like(per_system_swing)
    parts += [
        (daily_mean(system), per_system_swing, _DAILY_MEAN_RELEVANCE),
        (np.gradient(system, axis=1), per_system_swing, _SLOPE_RELEVANCE),
        (_last_hours(system), per_system_swing, _LAST_HOURS_RELEVANCE),
        (around.calendar.rest, unscaled, _REST_RELEVANCE),
        (NAMED_CLOCK["sine"], unscaled, _CLOCK_RELEVANCE),
        (NAMED_CLOCK["cosine"], unscaled, _CLOCK_RELEVANCE),
    ]
    every_value, factors, every_relevance = zip(*parts, strict=True)
    return _Coordinates(
        values=columns(every_value),
        per_swing=columns(factors)[:, 0],
        relevance=np.array(every_relevance, np.float32),
    )


def _last_hours(values: np.ndarray) -> np.ndarray:
    """A mean over the last few hours, across midnight: plants are slow to start and stop."""
    weights = _HOURLY_DECAY ** np.arange(24)
    padded = np.pad(values.ravel(), (23, 0), mode="edge")
    return np.convolve(padded, weights / weights.sum(), "valid").reshape(values.shape)


@cache
def _time_kernels(length: int) -> tuple[np.ndarray, np.ndarray]:
    """How the curve fades with the time between two hours, and how prices drift apart from it."""
    hours = np.arange(length * 24)
    apart = np.abs(hours[:, None] - hours)
    days = apart / 24
    on_the_clock = np.minimum(apart % 24, -apart % 24)
    # Each part of the drift is a variance times a decay with the days apart.
    noise = 0.1 * (apart == 0)
    over_hours = 0.3 * np.exp(-days / 0.15)
    over_days = 0.6 * np.exp(-days / 4)
    of_the_same_hour = 0.05 * np.exp(-days / 3.5) * (on_the_clock == 0)
    of_nearby_hours = 0.03 * np.exp(-days / 10 - (on_the_clock / 1.25) ** 2 / 2)
    drift = noise + over_hours + over_days + of_the_same_hour + of_nearby_hours
    return np.exp(-days / _CURVE_DAYS).astype(np.float32), drift.astype(np.float32)


def _similarity(points: np.ndarray) -> np.ndarray:
    """2 / (1 + |x − x'|² / 2) + x·x' / 2: a rational quadratic kernel plus a linear one."""
    # With a copy, numpy calls gemm, which at this size is faster than its symmetric product.
    linear = points @ (points.mT / 2).copy()
    offsets = np.linalg.diagonal(linear) / 2 + 0.25
    similarity = offsets[..., None] - linear
    similarity += offsets[..., None, :]
    np.reciprocal(similarity, out=similarity)
    similarity += linear
    return similarity


def _krige(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights (hour, past hour) and standard deviations for the last 24 points, given the rest."""
    root = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
    past = root[:-24, :-24]
    across = root[-24:, :-24]
    rest = root[-24:, -24:]
    weights = solve_triangular(past, across.T, lower=True, trans="T", check_finite=False)
    return weights.T, np.linalg.norm(rest, axis=1)


def _by_hour(points: np.ndarray, past: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The last day's prices (hour,), each kriged from its own hour of the `past` (day, hour)."""
    positions = np.arange(len(points), dtype=np.float32)
    apart = np.abs(positions[:, None] - positions)
    covariance = _similarity((points - points.mean(axis=0)).swapaxes(0, 1))  # (hour, day, day)
    covariance *= np.exp(-apart / _SAME_HOUR_CURVE_DAYS)
    covariance += 1 + _SAME_HOUR_DRIFT_VARIANCE * np.exp(-apart / _SAME_HOUR_DRIFT_DAYS)
    days = np.arange(len(past))
    covariance[:, days, days] += np.where(known.T, _SAME_HOUR_NOISE, _NOISE_OF_A_GAP)
    kriged = []
    for own, prices in zip(covariance, past.T, strict=True):
        _, solution, _ = sposv(own[:-1, :-1].T, prices)
        kriged.append(own[-1, :-1] @ solution)
    return np.array(kriged)


def _by_rank(weights: np.ndarray, past: np.ndarray) -> np.ndarray:
    """The prices (hour,) at the kriged ranks of the `past` prices."""
    ordered = np.sort(past)
    ranks = np.linspace(-1, 1, len(past))
    return np.interp(weights @ np.interp(past, ordered, ranks), ranks, ordered)


def _near_zero(weights: np.ndarray, past: np.ndarray, zero: np.ndarray) -> np.ndarray:
    """The prices (hour,), kriged on a scale that magnifies those near `zero`."""
    magnified = np.arcsinh((np.sinh(past) - zero) / _NEAR_ZERO_WIDTH)
    kriged = np.clip(weights @ magnified, magnified.min() - 1, magnified.max() + 1)
    return np.arcsinh(zero + _NEAR_ZERO_WIDTH * np.sinh(kriged))


def _analogues(weights: np.ndarray, past: np.ndarray) -> tuple[np.ndarray, ...]:
    """The mean, spread and skew (hour,) of the `past` prices that have the largest weights."""
    shares = np.maximum(weights, 0) ** 2
    shares = ratio(shares, shares.sum(axis=1, keepdims=True))
    mean = shares @ past
    deviation = past - mean[:, None]
    squares = shares * deviation**2
    return mean, np.sqrt(squares.sum(axis=1)), np.cbrt(np.vecdot(squares, deviation))
