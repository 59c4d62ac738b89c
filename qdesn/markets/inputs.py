"""What the default price model reads for each hour of a target day, by name.

Prices come from earlier days only, and are on the target day's `PriceScale`. The other inputs come
from the target day too. The factors on some columns loosen the ridge penalty on them.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from qdesn.features.calendars import waves
from qdesn.features.lags import earlier
from qdesn.features.scaling import ratio
from qdesn.features.smoothing import recent
from qdesn.markets.days import (
    HOURS,
    NAMED_CLOCK,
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


class Inputs:
    """Groups of columns for one region."""

    def __init__(self, around: Neighbourhood, curves: Mapping[str, xr.Dataset]) -> None:
        """`curves` are those of the region and of its neighbours."""
        self.around, market, scale = around, around.market, around.scale
        self.calendar = around.calendar
        self.curve = {str(n): v.values for n, v in curves[around.region].items()}
        self.level = self.curve["level"]
        # Where a price is missing, the curve's is the best guess at it.
        self._prices, self._kriged = {}, {}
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
        crossed = around.crossed
        rings = {"here": crossed == 0, "next door": crossed <= 1}
        rings["further off"] = around.nearness * (crossed >= 2)
        self._rings = {name: ring for name, ring in rings.items() if ring.any()}
        self._pressures = {name: around.pressure(ring) for name, ring in self._rings.items()}
        self._coupling = self.coupling(self.level)

    def for_reservoir(self) -> Named:
        """The few columns whose interactions matter."""
        curve = self._curve() | {"level": 2 * self.level}
        curve |= {name: 2 * (variant - self.level) for name, variant in self.variants.items()}
        for name, pressure in self._pressures.items():
            usual = RecentScale.of(pressure)
            curve[f"pressure {name}"] = usual.apply(pressure)
            curve[f"pressure {name} yesterday"] = usual.apply(earlier(pressure))
        own = {"yesterday": self.yesterday, "usual": self._usual, "zero": self.zero}
        own["last hour"] = self.yesterday[:, -1:]
        dates = {"Sunday": self.calendar.sunday, **NAMED_CLOCK}
        others = {name: 1.5 * part for name, part in [*self._coupling.items()][:5]}
        return named(CURVE, curve) | named(OWN, own) | named(DATES, dates) | others

    def linear(self) -> Named:
        """The columns that stand beside the reservoir's states."""
        miss = earlier(self.outcome - self.level)
        curve = {name: 3 * part for name, part in self._curve().items()}
        curve |= {name: 5 * (variant - self.level) for name, variant in self.variants.items()}
        own = {"miss": 3 * miss, "mean miss": 3 * daily_mean(miss), "last miss": 3 * miss[:, -1:]}
        # The night's prices carry on from the evening's.
        evening = {f"{hour}h": self.yesterday[:, [hour]] for hour in (20, 22, 23)}
        evening |= {"miss": miss[:, -1:], "first level": self.level[:, :1], "level": self.level}
        for hours in (2, 6):
            fading = 3 * np.exp(-HOURS / hours)
            own |= {f"{name} fading over {hours}h": part * fading for name, part in evening.items()}
        parts = named(CURVE, curve) | named(OWN, own | self._own_prices())
        parts |= named(CURVE, {f"same hour, {n}": 3 * v for n, v in self._same_hour().items()})
        parts |= {name: 4 * part for name, part in self._coupling.items()}
        parts |= named(OTHERS, self._others_prices()) | named(DATES, self._dates())
        for ring in self._rings:
            parts |= self._fundamentals(ring)
        cycles = [*enumerate(waves(HOURS / 24, 3).T, start=1)]
        hourly = {
            f"{name} × wave {n}": parts[name] * wave for name in _BY_HOUR for n, wave in cycles
        }
        return parts | hourly

    def coupling(self, forecast: np.ndarray) -> Named:
        """Where the neighbours' curves lie, seen from a `forecast`. Five summaries come first."""
        if not self._neighbours:
            return {}
        gaps = np.array([self._kriged[name] for name in self._neighbours]) - forecast
        theirs = (self.around.scale.apply(self._prices[name]) for name in self._neighbours)
        spreads = [self.outcome - prices for prices in theirs]
        # Neighbours whose prices have lately matched ours count most.
        shares = np.array([(recent(daily_mean(np.abs(s)), 7) + 0.02) ** -2 for s in spreads])
        shares /= shares.sum(axis=0)
        usual = np.array([recent(spread, 4) for spread in spreads])
        means = {"gap": gaps, "unusual gap": gaps + usual, "size of the gap": np.abs(gaps)}
        parts = {name: (shares * each).sum(axis=0) for name, each in means.items()}
        parts |= {"highest gap": gaps.max(axis=0), "lowest gap": gaps.min(axis=0)}
        each = zip(self._neighbours, np.tanh(2 * gaps), strict=True)
        return named(OTHERS, parts | {f"gap to {name}": gap for name, gap in each})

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

    def _same_hour(self) -> Named:
        """That curve takes no account of the hours beside it, or of last night."""
        curve, night = self.curve["same_hour"], np.exp(-HOURS / 3)
        miss = earlier(self.outcome - curve)
        parts = {"mean gap": daily_mean(curve - self.level), "first": curve[:, :1] * night}
        parts |= {"miss": miss, "mean miss": daily_mean(miss), "last miss": miss[:, -1:] * night}
        return parts | {f"{hours:+}h": shifted(curve, hours) - curve for hours in (-1, 1)}

    def _own_prices(self) -> Named:
        prices, scale, yesterday = self.prices, self.around.scale, self.yesterday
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
        market, scale = self.around.market, self.around.scale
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
        around, pressure = self.around, self._pressures[ring]
        usual = RecentScale.of(pressure)
        today, yesterday = usual.apply(pressure), usual.apply(earlier(pressure))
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
