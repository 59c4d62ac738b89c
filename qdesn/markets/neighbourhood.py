"""A region's hourly data and that of the regions around it.

A *ring* is a weight (region,) for each region, such as 1 for those that are one border away. The
*pressure* of a ring is what its load, solar, wind and other inputs add to the price.
"""

from functools import cached_property

import numpy as np
import xarray as xr

from qdesn.features.lags import earlier
from qdesn.features.smoothing import decaying_sums, recent
from qdesn.inference.linalg.ridge import relative_ridge
from qdesn.markets.calendars import Calendar
from qdesn.markets.days import Named, PriceScale, RecentScale, daily_mean, hourly_mean
from qdesn.markets.quantities import quantities_in
from qdesn.markets.tuning import TUNING

PROFILE = "usual profile"
_MOST_PRESSURE = 5  # that one input may exert, on the price scale
_NEARNESS_PER_BORDER = 0.5  # what a region counts for across each border
_SLOW_HALF_LIFE = 180  # days, of the mean from which an input's departure is taken
_LARGEST_PROFILE = 3  # on the price scale


class HourlyMarket:
    """The panel's inputs as hourly means, (region, day, hour)."""

    _latest: "HourlyMarket | None" = None

    def __init__(self, panel: xr.Dataset) -> None:
        self.panel = panel
        self.regions: list[str] = panel["region"].values.tolist()
        self.stepwise = {name: each.values for name, each in quantities_in(panel).items()}
        self.quantities = {name: _from_usual(hourly_mean(v)) for name, v in self.stepwise.items()}
        self.prices = hourly_mean(panel["price"].values)
        self.known = hourly_mean(np.isfinite(panel["target"].values)) > 0

    @classmethod
    def of(cls, panel: xr.Dataset) -> "HourlyMarket":
        """The hourly form of a panel. The latest is kept, since each region asks for it in turn."""
        if cls._latest is None or cls._latest.panel is not panel:
            cls._latest = cls(panel)
        return cls._latest


class Neighbourhood:
    """The market as one region sees it."""

    def __init__(self, market: HourlyMarket, region: str) -> None:
        own = market.regions.index(region)
        self.market = market
        self.region = region
        self.prices = market.prices[own]  # (day, hour), with gaps filled
        self.known = market.known[own]  # (day, hour): whether the price was observed
        self.borders_away: np.ndarray = market.panel["borders"].values[own]  # (region,)
        self.nearness = _NEARNESS_PER_BORDER**self.borders_away

    @cached_property
    def scale(self) -> PriceScale:
        """The region's modelling scale."""
        return PriceScale.of(self.prices, daily_mean(self.known))

    @cached_property
    def calendar(self) -> Calendar:
        """The kinds of day, by the region's own holidays and in part by those around it."""
        panel = self.market.panel
        weights = TUNING.holidays_abroad**self.borders_away
        holiday = self.total(weights / weights.sum(), panel["holiday"].values)
        return Calendar.of(panel.indexes["day"], holiday)

    @cached_property
    def nearby(self) -> Named:
        """Each input summed over the regions, by their nearness; and the prices' usual profile."""
        totals = {name: self.total(self.nearness, v) for name, v in self.market.quantities.items()}
        return totals | {PROFILE: self._profile()}

    @cached_property
    def weights(self) -> Named:
        """What a unit of each of `nearby` has added to the price (day, 1), on its scale.

        They come from a regression of the earlier days' prices on the inputs, both as departures
        from their recent level. Its penalty is relative, so no input's unit matters.
        """
        departures = []
        for values in self.nearby.values():
            usual = RecentScale.of(values)
            # A daily value, such as a fuel's price, is left to the projection: here it adds noise.
            varies_today = np.ptp(values, axis=1, keepdims=True) > 1e-6 * usual.scale
            has_varied = np.maximum.accumulate(varies_today)
            departures.append(has_varied * usual.apply(values) * usual.scale)
        rows = np.stack([*departures, np.nan_to_num(self.scale.apply(self.prices))], axis=-1)
        after_first_day = np.cumsum(self.known.any(axis=1)) > 1
        rows *= (self.known & after_first_day[:, None])[..., None]
        products = rows.swapaxes(1, 2) @ rows  # (day, column, column)
        fading = np.full(products[0].size, 0.5 ** (1 / TUNING.weights_memory))
        flat_sums = decaying_sums(products.reshape(len(rows), -1), fading)
        sums = earlier(flat_sums).reshape(products.shape)
        penalties = [TUNING.weights_penalty] * len(self.market.quantities)
        slopes = relative_ridge(sums, np.array([*penalties, TUNING.profile_penalty]))
        weights = slopes.T[..., None]
        # An input that has hardly moved so far must not run away with the price once it does.
        largest = np.abs(weights * [*self.nearby.values()]).max(axis=-1, keepdims=True)
        limited = weights / np.maximum(largest / _MOST_PRESSURE, 1)
        return dict(zip(self.nearby, limited, strict=True))

    def pressure(self, ring: np.ndarray) -> np.ndarray:
        """How hard the inputs of some regions push the price up, (day, hour).

        With load, solar and wind on one scale, this is much like their residual load.
        """
        share_of_market = ring.sum() / self.nearness.sum()
        pressure = share_of_market * self.weights[PROFILE] * self.nearby[PROFILE]
        for name, values in self.market.quantities.items():
            pressure = pressure + self.weights[name] * self.total(ring, values)
        return pressure

    @staticmethod
    def total(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The weighted sum over regions of `values` (region, ...)."""
        some = np.flatnonzero(weights)
        return np.tensordot(weights[some].astype(values.dtype), values[some], axes=1)

    def _profile(self) -> np.ndarray:
        """How prices lay around their week's level, on earlier days of the same kind."""
        days = self.calendar
        # The kinds are Sundays and holidays, Saturdays, Mondays, and all other days.
        kind = np.select([days.sunday >= 0.5, days.saturday > 0, days.weekday == 0], [0, 1, 2], 3)
        level = recent(daily_mean(self.prices), 7, daily_mean(self.known))
        shape = np.nan_to_num(np.arcsinh((self.prices - level) / self.scale.scale))
        shape = shape.clip(-_LARGEST_PROFILE, _LARGEST_PROFILE)
        shapes = [recent(shape, TUNING.profile_memory, self.known * (kind == k)) for k in range(4)]
        return np.choose(kind, shapes)


def _from_usual(values: np.ndarray) -> np.ndarray:
    """An input (region, day, hour) less its slow mean.

    So a slow change in the input's weight does not move the pressure.
    """
    return values - recent(values.mean(axis=-1).T, _SLOW_HALF_LIFE).T[..., None]
