"""What the default price model reads for each hour of a target day, by name.

Prices come from earlier days only, and are on the target day's `PriceScale`. The other inputs come
from the target day too. A *miss* is the price less a supply curve's price.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from qdesn.features.calendars import waves
from qdesn.features.lags import earlier
from qdesn.features.scaling import ratio
from qdesn.features.smoothing import recent
from qdesn.markets.days import (
    HOURS,
    NAMED_CLOCK,
    NIGHT,
    Named,
    RecentScale,
    bounded,
    daily_mean,
    named,
    shifted,
)
from qdesn.markets.neighbourhood import PROFILE, Neighbourhood
from qdesn.markets.panel import neighbours_of

CURVE, OWN, OTHERS, DATES = "supply curve", "recent prices", "neighbours", "calendar"

# Columns are multiplied by these factors, for which no benchmark script tries other values.
# A larger column drives the reservoir harder.
_LEVEL_INTO_RESERVOIR, _COUPLING_INTO_RESERVOIR = 2, 1.5
# In the projection, a larger column has a looser ridge penalty.
_CURVE_FACTOR, _VARIANT_FACTOR, _MISS_FACTOR, _EVENING_FACTOR, _COUPLING_FACTOR = 3, 5, 3, 3, 4
_LEAST_SPREAD = 0.02  # added to a neighbour's mean spread, lest one with our prices count alone

# The columns whose effect may differ with the hour
_BY_HOUR = [
    *(
        f"{CURVE}: {name}"
        for name in ("level", "same_hour", "pressure here today", "pressure here yesterday")
    ),
    *(f"{OWN}: {name}" for name in ("miss", "yesterday +0h", "usual")),
    *(f"{DATES}: {name}" for name in ("Sunday", "Saturday", "Monday", "Friday")),
    *(f"{DATES}: year's {name}" for name in ("sine", "cosine")),
]


class Coupling(NamedTuple):
    """Where the neighbours' supply curves lie, seen from a forecast of the region's price."""

    summaries: Named  # over all the neighbours
    by_neighbour: Named

    def columns(self) -> Named:
        """The summaries, and then the gap to each neighbour."""
        return self.summaries | self.by_neighbour


class Inputs:
    """The named columns of one region, each of which broadcasts to (day, hour)."""

    def __init__(self, around: Neighbourhood, curves: Mapping[str, xr.Dataset]) -> None:
        """`curves` are those of the region and of its neighbours."""
        self.around = around
        market = around.market
        scale = around.scale
        self.calendar = around.calendar
        self.curve = {str(n): v.values for n, v in curves[around.region].items()}
        self.level = self.curve["level"]
        # Where a price is missing, the curve's is the best guess at it.
        self._prices: Named = {}  # of each region, in money
        self._kriged: Named = {}  # each region's curve, on this region's scale
        for name, curve in curves.items():
            there = Neighbourhood(market, name)
            kriged = there.scale.invert(curve["level"].values)
            self._prices[name] = np.where(there.known, there.prices, kriged)
            self._kriged[name] = scale.apply(kriged)
        self.prices = self._prices[around.region]
        self.outcome = scale.apply(self.prices)
        self.yesterday = scale.apply(earlier(self.prices))
        self.zero = scale.apply(np.zeros(1))  # prices linger at 0
        self.variants = {name: self.curve[name] for name in ("by_rank", "near_zero", "same_hour")}
        self._usual = scale.apply(recent(self.prices, 3))
        self._neighbours = neighbours_of(market.panel, around.region)
        away = around.borders_away
        rings = {
            "here": away == 0,
            "next door": away <= 1,
            "further off": around.nearness * (away >= 2),
        }
        self._rings = {name: ring for name, ring in rings.items() if ring.any()}
        self._pressures = {name: around.pressure(ring) for name, ring in self._rings.items()}
        self._coupling = self.coupling(self.level)

    def for_reservoir(self) -> Named:
        """The few columns whose interactions matter."""
        curve = self._curve() | {"level": _LEVEL_INTO_RESERVOIR * self.level}
        curve |= _times(_LEVEL_INTO_RESERVOIR, self._variant_gaps())
        for name, pressure in self._pressures.items():
            usual = RecentScale.of(pressure)
            curve[f"pressure {name}"] = usual.apply(pressure)
            curve[f"pressure {name} yesterday"] = usual.apply(earlier(pressure))
        own = {"yesterday": self.yesterday, "usual": self._usual, "zero": self.zero}
        own["last hour"] = self.yesterday[:, -1:]
        dates = {"Sunday": self.calendar.sunday, **NAMED_CLOCK}
        others = _times(_COUPLING_INTO_RESERVOIR, self._coupling.summaries)
        return named(CURVE, curve) | named(OWN, own) | named(DATES, dates) | others

    def linear(self) -> Named:
        """The columns that stand beside the reservoir's states in the projection."""
        curve = _times(_CURVE_FACTOR, self._curve()) | _times(_VARIANT_FACTOR, self._variant_gaps())
        same_hour = {f"same hour, {name}": part for name, part in self._same_hour().items()}
        parts = named(CURVE, curve)
        parts |= named(OWN, self._since_yesterday() | self._own_prices())
        parts |= named(CURVE, _times(_CURVE_FACTOR, same_hour))
        parts |= _times(_COUPLING_FACTOR, self._coupling.columns())
        parts |= named(OTHERS, self._others_prices())
        parts |= named(DATES, self._dates())
        for ring in self._rings:
            parts |= self._fundamentals(ring)
        daily_waves = waves(HOURS / 24, 3).T
        for name in _BY_HOUR:
            for number, wave in enumerate(daily_waves, start=1):
                parts[f"{name} × wave {number}"] = parts[name] * wave
        return parts

    def coupling(self, forecast: np.ndarray) -> Coupling:
        """The gaps from a `forecast` (day, hour) to the neighbours' supply curves."""
        if not self._neighbours:
            return Coupling({}, {})
        # These arrays are (neighbour, day, hour).
        gaps = np.array([self._kriged[name] for name in self._neighbours]) - forecast
        theirs = (self.around.scale.apply(self._prices[name]) for name in self._neighbours)
        spreads = [self.outcome - prices for prices in theirs]
        usual_spreads = np.array([recent(spread, 4) for spread in spreads])
        # Neighbours whose prices have lately matched ours count most.
        sizes = np.array([recent(daily_mean(np.abs(spread)), 7) for spread in spreads])
        shares = (sizes + _LEAST_SPREAD) ** -2
        shares /= shares.sum(axis=0)
        summaries = {
            "gap": (shares * gaps).sum(axis=0),
            "unusual gap": (shares * (gaps + usual_spreads)).sum(axis=0),
            "size of the gap": (shares * np.abs(gaps)).sum(axis=0),
            "highest gap": gaps.max(axis=0),
            "lowest gap": gaps.min(axis=0),
        }
        levelled = zip(self._neighbours, np.tanh(2 * gaps), strict=True)
        by_neighbour = {f"gap to {name}": gap for name, gap in levelled}
        return Coupling(named(OTHERS, summaries), named(OTHERS, by_neighbour))

    def through_curve(self) -> Named:
        """The curve's level, shared out among the inputs by their weights."""
        around = self.around
        parts = {}
        for name, values in around.nearby.items():
            usual = RecentScale.of(values)
            driver = DATES if name == PROFILE else name
            parts[f"{driver}: in the curve"] = (
                around.weights[name] * usual.apply(values) * usual.scale
            )
        return parts | {f"{CURVE}: the rest": self.level - sum(parts.values())}

    def _curve(self) -> Named:
        parts = {"level": self.level, "mean level": daily_mean(self.level)}
        parts["uncertainty"] = np.log(self.curve["kriging_sd"])
        return parts | {name: v for name, v in self.curve.items() if name.startswith("analogue")}

    def _variant_gaps(self) -> Named:
        """How far each other way of kriging lies from the curve's level."""
        return {name: variant - self.level for name, variant in self.variants.items()}

    def _since_yesterday(self) -> Named:
        """Yesterday's misses; and its evening, from which the night's prices carry on."""
        miss = earlier(self.outcome - self.level)
        misses = {"miss": miss, "mean miss": daily_mean(miss), "last miss": miss[:, -1:]}
        parts = _times(_MISS_FACTOR, misses)
        evening = {f"{hour}h": self.yesterday[:, [hour]] for hour in (20, 22, 23)}
        evening |= {"miss": miss[:, -1:], "first level": self.level[:, :1], "level": self.level}
        for hours in (2, 6):
            fading = _EVENING_FACTOR * np.exp(-HOURS / hours)
            for name, part in evening.items():
                parts[f"{name} fading over {hours}h"] = part * fading
        return parts

    def _same_hour(self) -> Named:
        """Columns that mend the same-hour curve, which ignores nearby hours and last night."""
        curve = self.curve["same_hour"]
        miss = earlier(self.outcome - curve)
        parts = {"mean gap": daily_mean(curve - self.level), "first": curve[:, :1] * NIGHT}
        parts |= {"miss": miss, "mean miss": daily_mean(miss), "last miss": miss[:, -1:] * NIGHT}
        return parts | {f"{hours:+}h": shifted(curve, hours) - curve for hours in (-1, 1)}

    def _own_prices(self) -> Named:
        """Summaries of the region's prices on earlier days."""
        prices = self.prices
        scale = self.around.scale
        yesterday = self.yesterday
        resting = self.calendar.rest > 0.5
        past = {f"{days} days back": earlier(prices, days) for days in (2, 3, 7)}
        past |= {"fortnight": recent(prices, 14), "month": recent(daily_mean(prices), 30)}
        past["days like it"] = np.where(
            resting, recent(prices, 7, resting), recent(prices, 4, ~resting)
        )
        parts = {name: scale.apply(each) for name, each in past.items()}
        parts |= {
            f"mean {days} days back": daily_mean(parts[f"{days} days back"]) for days in (2, 7)
        }
        parts |= {"usual": self._usual, "zero": self.zero, "last hour": yesterday[:, -1:]}
        parts |= {f"yesterday {hours:+}h": shifted(yesterday, hours) for hours in (-1, 0, 1)}
        for summary in (np.mean, np.min, np.max, np.std):
            parts[f"yesterday's {summary.__name__}"] = summary(yesterday, axis=1, keepdims=True)
        return parts | {"swing": bounded(np.log(scale.scale / recent(scale.scale, 60)))}

    def _others_prices(self) -> Named:
        """Yesterday's prices in the regions within three borders, on this region's scale."""
        market = self.around.market
        scale = self.around.scale
        parts: Named = {}
        for name in neighbours_of(market.panel, self.around.region, farthest=3):
            prices = self._prices.get(name, market.prices[market.regions.index(name)])
            yesterday = scale.apply(earlier(prices))
            parts |= {f"{name} yesterday": yesterday, f"{name} last hour": yesterday[:, -1:]}
            if name in self._neighbours:
                parts[f"{name} yesterday's mean"] = daily_mean(yesterday)
                parts[f"{name} usual"] = scale.apply(recent(prices, 3))
        return parts

    def _dates(self) -> Named:
        days = self.calendar
        parts = {"Sunday": days.sunday, "Saturday": days.saturday, "after rest": earlier(days.rest)}
        parts |= {"Monday": days.weekday == 0, "Friday": days.weekday == 4, "holiday": days.holiday}
        parts |= {"year's sine": np.sin(days.season), "year's cosine": np.cos(days.season)}
        parts[PROFILE] = self.around.nearby[PROFILE]
        return parts | {f"{hour}h": column for hour, column in enumerate(np.eye(24))}

    def _fundamentals(self, ring: str) -> Named:
        """The named ring's pressure, and how each input there has changed."""
        around = self.around
        pressure = self._pressures[ring]
        usual = RecentScale.of(pressure)
        today = usual.apply(pressure)
        yesterday = usual.apply(earlier(pressure))
        parts = {"today": today, "yesterday": yesterday, "usual": usual.apply(recent(pressure, 3))}
        parts |= {"today's mean": daily_mean(today), "yesterday's mean": daily_mean(yesterday)}
        parts |= {f"{hours:+}h": shifted(today, hours) - today for hours in (-3, -1, 1, 3)}
        parts = named(CURVE, {f"pressure {ring} {name}": part for name, part in parts.items()})
        for name, values in around.market.quantities.items():
            total = around.total(self._rings[ring], values)
            swing = RecentScale.of(total).scale
            changes = {"above usual": total - recent(daily_mean(total), 4)}
            changes["since yesterday"] = total - earlier(total)
            if ring == "here":
                changes["mean since yesterday"] = daily_mean(changes["since yesterday"])
                changes["above the month"] = (daily_mean(total) - recent(daily_mean(total), 30)) / 2
                changes["last hour"] = total[:, -1:] - daily_mean(total)
            scaled = {f"{ring} {how}": bounded(ratio(v, swing)) / 2 for how, v in changes.items()}
            parts |= named(name, scaled)
        return parts


def _times(factor: float, parts: Named) -> Named:
    return {name: factor * part for name, part in parts.items()}
