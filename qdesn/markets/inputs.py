"""What the recommended model reads for each hour of a target day.

Prices come from earlier days only, and are on the target day's `PriceScale`. Load, solar and
wind come from the target day too. The factors on some columns loosen the ridge penalty on them.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from qdesn.features.moving import earlier, recent
from qdesn.features.scaling import ratio
from qdesn.markets.days import (
    CLOCK,
    HOURS,
    PriceScale,
    RecentScale,
    bounded,
    daily_mean,
    shifted,
)
from qdesn.markets.neighbourhood import Neighbourhood
from qdesn.markets.panel import neighbours_of


class Inputs:
    """Groups of columns for one region. Each column broadcasts to (day, hour)."""

    def __init__(self, around: Neighbourhood, curves: Mapping[str, xr.Dataset]) -> None:
        """`curves` are those of the region and of its neighbours."""
        self.around, market, scale = around, around.market, around.scale
        self.calendar = market.calendar
        self.curve = {str(n): v.values for n, v in curves[around.region].items()}
        self.level = self.curve["level"]
        self.outcome = scale.apply(around.prices)
        self.yesterday = scale.apply(earlier(around.prices))
        self.zero = scale.apply(np.zeros(1))  # prices linger at 0
        self.variants = [self.curve[name] for name in ("by_rank", "near_zero")]
        self._usual = scale.apply(recent(around.prices, 3))
        self._neighbours = neighbours_of(market.panel, around.region)
        self._their_prices = [market.prices(name) for name in self._neighbours]
        self._their_levels = [
            scale.apply(PriceScale.of(prices).invert(curves[name]["level"].values))
            for name, prices in zip(self._neighbours, self._their_prices, strict=True)
        ]
        crossed = around.crossed
        self._rings = [crossed == 0, crossed <= 1, 0.5**crossed * (crossed >= 2)]
        self._coupling = self.coupling(self.level)

    def for_reservoir(self) -> list[np.ndarray]:
        """The few columns whose interactions matter."""
        parts = [2 * self.level, daily_mean(self.level), np.log(self.curve["kriging_sd"])]
        parts += [self.yesterday, self._usual, self.yesterday[:, -1:], self.zero]
        parts += [self.calendar.sunday, *CLOCK, *self._analogues()]
        parts += [2 * (variant - self.level) for variant in self.variants]
        for ring in self._rings:
            load = self.around.total(ring, self.around.market.residual)
            usual = RecentScale.of(load)
            parts += [usual.apply(load), usual.apply(earlier(load))]
        return parts + [1.5 * part for part in self._coupling[:5]]

    def linear(self) -> list[np.ndarray]:
        """The columns that stand beside the reservoir's states."""
        miss = earlier(self.outcome - self.level)
        curve = [self.level, daily_mean(self.level), np.log(self.curve["kriging_sd"])]
        curve += [miss, daily_mean(miss), miss[:, -1:], *self._analogues()]
        # The night's prices carry on from the evening's.
        evening = [self.yesterday[:, [hour]] for hour in (20, 22, 23)]
        evening += [miss[:, -1:], self.level[:, :1], self.level]
        parts = [3 * part * np.exp(-HOURS / hours) for part in evening for hours in (2, 6)]
        parts += [3 * part for part in curve] + [4 * part for part in self._coupling]
        parts += [5 * (variant - self.level) for variant in self.variants]
        parts += self._own_prices() + self._others_prices() + self._dates()
        parts += [part for ring in self._rings for part in self._fundamentals(ring)]
        return parts

    def coupling(self, forecast: np.ndarray) -> list[np.ndarray]:
        """Where the neighbours' curves lie, seen from a `forecast`. Five summaries come first."""
        if not self._neighbours:
            return []
        gaps = np.array(self._their_levels) - forecast
        spreads = [self.outcome - self.around.scale.apply(p) for p in self._their_prices]
        # Neighbours whose prices have lately matched ours count most.
        shares = np.array([(recent(daily_mean(np.abs(s)), 7) + 0.02) ** -2 for s in spreads])
        shares /= shares.sum(axis=0)
        usual = np.array([recent(spread, 4) for spread in spreads])
        means = [(shares * each).sum(axis=0) for each in (gaps, gaps + usual, np.abs(gaps))]
        return [*means, gaps.max(axis=0), gaps.min(axis=0), *np.tanh(2 * gaps)]

    def _analogues(self) -> list[np.ndarray]:
        return [self.curve[f"analogue_{name}"] for name in ("mean", "spread", "skew")]

    def _own_prices(self) -> list[np.ndarray]:
        prices, scale, yesterday = self.around.prices, self.around.scale, self.yesterday
        resting = self.calendar.rest > 0.5
        like_today = np.where(resting, recent(prices, 7, resting), recent(prices, 4, ~resting))
        past = [earlier(prices, days) for days in (2, 3, 7)]
        past += [recent(prices, 14), like_today, recent(daily_mean(prices), 30)]
        parts = [scale.apply(each) for each in past]
        parts += [daily_mean(parts[0]), daily_mean(parts[2]), self._usual, self.zero]
        parts += [yesterday, shifted(yesterday, -1), shifted(yesterday, 1), yesterday[:, -1:]]
        parts += [f(yesterday, axis=1, keepdims=True) for f in (np.mean, np.min, np.max, np.std)]
        return [*parts, bounded(np.log(scale.scale / recent(scale.scale, 60)))]

    def _others_prices(self) -> list[np.ndarray]:
        market, scale, parts = self.around.market, self.around.scale, []
        for name in neighbours_of(market.panel, self.around.region, farthest=3):
            prices = market.prices(name)
            yesterday = scale.apply(earlier(prices))
            parts += [yesterday, yesterday[:, -1:]]
            if name in self._neighbours:
                parts += [daily_mean(yesterday), scale.apply(recent(prices, 3))]
        return parts

    def _dates(self) -> list[np.ndarray]:
        days = self.calendar
        parts = [days.sunday, days.saturday, earlier(days.rest), days.weekday == 0]
        return [*parts, days.weekday == 4, np.sin(days.season), np.cos(days.season), *np.eye(24)]

    def _fundamentals(self, ring: np.ndarray) -> list[np.ndarray]:
        market, total = self.around.market, self.around.total
        load = total(ring, market.residual)
        usual = RecentScale.of(load)
        today, yesterday = usual.apply(load), usual.apply(earlier(load))
        parts = [today, yesterday, daily_mean(today), daily_mean(yesterday)]
        parts += [usual.apply(recent(load, 3))]
        parts += [shifted(today, hours) - today for hours in (-3, -1, 1, 3)]
        for output in (total(ring, market.solar), total(ring, market.wind)):
            changes = output - recent(daily_mean(output), 4), output - earlier(output)
            parts += [bounded(ratio(change, usual.scale)) for change in changes]
        return parts
