"""Each region's supply curve, traced anew every day from its recent prices.

Fuel prices, outages and water values move the curve too fast for a fixed readout. So each hour
of the target day is priced by kriging: a weighted mean of recent observed prices, in which hours
with a similar pressure from the inputs, here and nearby, count most. The kernel's constants are
fixed; they were chosen on the 38 European zones, on days before May 2024.
"""

from datetime import date
from functools import cache

import numpy as np
import xarray as xr
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.lapack import sposv

from qdesn.features.scaling import ratio
from qdesn.markets.days import CLOCK, RecentScale, bounded, columns, daily_mean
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


@looks_only_back
def supply_curves(view: xr.Dataset, region: str, days: list[date]) -> xr.Dataset:
    """`VARIABLES` (day, hour) of the `days`, on the region's `PriceScale`."""
    rows = day_numbers(view, days)
    traced = _trace(Neighbourhood(HourlyMarket.of(view), region), rows)
    variables = {
        name: (("day", "hour"), each) for name, each in zip(VARIABLES, traced, strict=True)
    }
    return xr.Dataset(variables, {"day": view["day"].values[rows]}, {"region": region})


def _trace(around: Neighbourhood, days: np.ndarray) -> np.ndarray:
    drivers, per_swing, relevance = _drivers(around)
    centre, scale = around.scale
    traced = np.zeros((len(VARIABLES), *around.prices.shape), np.float32)
    traced[1:3] = 1

    def window(day: int, length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Drivers (day, hour, driver) up to a day; prices before it, and which were observed."""
        first = max(day - length, 0)
        points = drivers[first : day + 1] - drivers[first : day + 1].mean(axis=(0, 1))
        past = bounded(np.arcsinh((around.prices[first:day] - centre[day]) / scale[day]))
        points = bounded(points * per_swing[day]) * relevance
        return points, past.astype(np.float32), around.known[first:day]

    for day in days[days > 0]:
        points, past, known = window(day, TUNING.window_days)
        weights, traced[1, day], traced[2, day] = _kriging_weights(points, known.ravel())
        if len(past := past[known]):
            traced[0, day] = weights @ past
            variants = _by_rank(weights, past), _near_zero(weights, past, -centre[day] / scale[day])
            traced[3:-1, day] = *variants, *_analogues(weights, past)
        traced[-1, day] = _by_hour(*window(day, TUNING.same_hour_days))
    return traced[:, days]


def _kriging_weights(points: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, ...]:
    """Weights (hour, observed hour); the error's size without gaps; how much gaps widen that."""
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


def _drivers(around: Neighbourhood) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What sets the price (day, hour, driver), 1 / its swing (day, driver), and its relevance."""
    crossed = around.crossed

    def per_swing(values: np.ndarray) -> np.ndarray:
        return ratio(1.0, RecentScale.of(values, 14, 14).scale)

    rings = [crossed == 0, crossed <= 1, crossed == 2, 0.6**crossed * (crossed > 2)]
    neighbours = np.eye(len(crossed))[crossed == 1]
    relevance = [0.8, 0.8, 0.6, 0.5, *(0.5 / np.sqrt(len(neighbours)) for _ in neighbours)]
    pressures = [around.pressure(ring) for ring in (*rings, *neighbours)]
    drivers = [(p, per_swing(p), each) for p, each in zip(pressures, relevance, strict=True)]
    system = around.pressure(around.nearness)
    unit = per_swing(system)
    drivers += [
        (around.weights[name] * values, unit, TUNING.input_relevance)
        for name, values in around.nearby.items()
    ]
    drivers += [
        (daily_mean(system), unit, 0.25),
        (np.gradient(system, axis=1), unit, 0.3),
        (_last_hours(system), unit, 0.4),
        (around.calendar.rest, np.ones_like(unit), 0.1),
        *((wave, np.ones_like(unit), 0.12) for wave in CLOCK[:2]),
    ]
    values, units, relevance = zip(*drivers, strict=True)
    return columns(values), columns(units)[:, 0], np.array(relevance, np.float32)


def _last_hours(values: np.ndarray) -> np.ndarray:
    """A mean over the last few hours, across midnight: plants are slow to start and stop."""
    weights = 0.75 ** np.arange(24)
    padded = np.pad(values.ravel(), (23, 0), mode="edge")
    return np.convolve(padded, weights / weights.sum(), "valid").reshape(values.shape)


@cache
def _time_kernels(length: int) -> tuple[np.ndarray, np.ndarray]:
    """How the curve fades with the time between two hours, and how prices drift apart from it."""
    hours = np.arange(length * 24)
    apart = np.abs(hours[:, None] - hours)
    days, on_the_clock = apart / 24, np.minimum(apart % 24, -apart % 24)
    drift = (
        0.1 * (apart == 0)
        + 0.3 * np.exp(-days / 0.15)
        + 0.6 * np.exp(-days / 4)
        + 0.05 * np.exp(-days / 3.5) * (on_the_clock == 0)
        + 0.03 * np.exp(-days / 10 - (on_the_clock / 1.25) ** 2 / 2)
    )
    return np.exp(-days / 32).astype(np.float32), drift.astype(np.float32)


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
    past, across, rest = root[:-24, :-24], root[-24:, :-24], root[-24:, -24:]
    weights = solve_triangular(past, across.T, lower=True, trans="T", check_finite=False)
    return weights.T, np.linalg.norm(rest, axis=1)


def _by_hour(points: np.ndarray, past: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each hour of the last day of `points` (day, hour, driver), from its `past` (day, hour)."""
    apart = np.abs(np.subtract.outer(*[np.arange(len(points), dtype=np.float32)] * 2))
    covariance = _similarity((points - points.mean(axis=0)).swapaxes(0, 1))
    covariance *= np.exp(-apart / 200)
    covariance += 1 + 0.4 * np.exp(-apart / 6)
    days = np.arange(len(past))
    covariance[:, days, days] += np.where(known.T, 0.4, 1e6)  # a gap has no weight
    each = zip(covariance, past.T, strict=True)
    return np.array([own[-1, :-1] @ sposv(own[:-1, :-1].T, prices)[1] for own, prices in each])


def _by_rank(weights: np.ndarray, past: np.ndarray) -> np.ndarray:
    ordered, ranks = np.sort(past), np.linspace(-1, 1, len(past))
    return np.interp(weights @ np.interp(past, ordered, ranks), ranks, ordered)


def _near_zero(weights: np.ndarray, past: np.ndarray, zero: np.ndarray) -> np.ndarray:
    magnified = np.arcsinh((np.sinh(past) - zero) / 0.15)
    kriged = np.clip(weights @ magnified, magnified.min() - 1, magnified.max() + 1)
    return np.arcsinh(zero + 0.15 * np.sinh(kriged))


def _analogues(weights: np.ndarray, past: np.ndarray) -> tuple[np.ndarray, ...]:
    shares = np.maximum(weights, 0) ** 2
    shares = ratio(shares, shares.sum(axis=1, keepdims=True))
    mean = shares @ past
    deviation = past - mean[:, None]
    squares = shares * deviation**2
    return mean, np.sqrt(squares.sum(axis=1)), np.cbrt(np.vecdot(squares, deviation))
