"""How prices move within each hour, in a market whose steps are shorter than that."""

import numpy as np

from qdesn.features.lags import earlier
from qdesn.features.scaling import ratio
from qdesn.features.smoothing import recent
from qdesn.markets.days import Named, RecentScale, bounded, columns, each_step, hourly_mean, shifted
from qdesn.markets.neighbourhood import Neighbourhood
from qdesn.markets.ridge import RunningRidge

_ROBUST_FROM = 0.2  # the move, on the price scale, beyond which a step's weight falls


def within_hours(
    around: Neighbourhood, hourly: np.ndarray, learnable: np.ndarray, ridge: RunningRidge
) -> np.ndarray:
    """The location (day, step) on the days that `ridge` has yet to learn.

    It is the `hourly` location (day, hour), plus the move that `ridge` predicts for each step. The
    ridge learns from the steps that are `learnable` (day, step) as it goes.
    """
    steps = learnable.shape[1]
    prices = around.market.panel["price"].sel(region=around.region).values
    # Days of hourly auctions say nothing of the moves within an hour.
    range_in_hour = np.ptp(prices.reshape(len(prices), 24, -1), axis=2)
    has_moves = np.nan_to_num(range_in_hour).any(axis=1, keepdims=True)
    past = {"yesterday": earlier(prices), "a week back": earlier(prices, 7)}
    past |= {f"{days} days": recent(prices, days, has_moves) for days in (3, 10)}
    parts = {name: _price_moves(around, each) for name, each in past.items()}
    parts |= _slopes(hourly, steps) | _input_moves(around)

    unlearnt = slice(ridge.days_learnt, None)
    moves = _price_moves(around, prices)[unlearnt]
    weights = (learnable & has_moves)[unlearnt] / np.hypot(1, moves / _ROBUST_FROM)
    predicted = ridge.predict(columns(parts.values(), unlearnt), moves, weights)
    return each_step(hourly[unlearnt], steps) + predicted


def _moves(values: np.ndarray) -> np.ndarray:
    """Each of the `values` (day, step) less the mean of its hour."""
    return values - each_step(hourly_mean(values), values.shape[1])


def _price_moves(around: Neighbourhood, prices: np.ndarray) -> np.ndarray:
    """Each of the `prices` (day, step) less its hour's mean price, both on the price scale."""
    of_hours = around.scale.apply(hourly_mean(prices))
    return around.scale.apply(prices) - each_step(of_hours, prices.shape[1])


def _slopes(hourly: np.ndarray, steps: int) -> Named:
    """The location's change to the hour before and after, in a column for each place in an hour."""
    per_hour = steps // 24
    parts = {}
    for place in range(per_hour):
        is_at_place = np.arange(steps) % per_hour == place
        for hours in (-1, 1):
            slope = each_step(shifted(hourly, hours) - hourly, steps)
            parts[f"slope {hours:+}h at {place}"] = _moves(is_at_place * slope)
    return parts


def _input_moves(around: Neighbourhood) -> Named:
    """How each input's pressure moves within the hour, in the region and around it."""
    parts = {}
    for place, ring in {"here": around.borders_away == 0, "nearby": around.nearness}.items():
        swing = RecentScale.of(around.pressure(ring)).scale
        for name, values in around.market.stepwise.items():
            change = around.weights[name] * _moves(around.total(ring, values))
            parts[f"{name} {place}"] = bounded(ratio(change, swing))
            parts[f"unusual {name} {place}"] = bounded(ratio(change - recent(change, 3), swing))
    return parts
