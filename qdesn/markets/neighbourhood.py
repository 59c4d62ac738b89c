"""A region's hourly data and that of the regions around it."""

from functools import cached_property

import numpy as np
import xarray as xr

from qdesn.features.calendars import Calendar
from qdesn.markets.days import PriceScale, hourly_mean


class HourlyMarket:
    """The panel's inputs as hourly means, (region, day, hour)."""

    _latest: "HourlyMarket | None" = None

    def __init__(self, panel: xr.Dataset) -> None:
        self.panel = panel
        self.regions: list[str] = panel["region"].values.tolist()
        self.calendar = Calendar.of(panel.indexes["day"])
        self.solar, self.wind = (hourly_mean(panel[name].values) for name in ("solar", "wind"))
        # Residual load: the demand that is left for plants with a fuel bill.
        self.residual = hourly_mean(panel["load"].values) - self.solar - self.wind

    @classmethod
    def of(cls, panel: xr.Dataset) -> "HourlyMarket":
        """Made once for the regions that are taken in turn from one panel."""
        if cls._latest is None or cls._latest.panel is not panel:
            cls._latest = cls(panel)
        return cls._latest

    def prices(self, region: str) -> np.ndarray:
        """(day, hour)."""
        return hourly_mean(self.panel["price"].values[self.regions.index(region)])


class Neighbourhood:
    """The market as one region sees it."""

    def __init__(self, market: HourlyMarket, region: str) -> None:
        self.market, self.region = market, region
        self.prices = market.prices(region)
        self.crossed: np.ndarray = market.panel["borders"].sel(region=region).values

    @cached_property
    def scale(self) -> PriceScale:
        """The region's modelling scale."""
        return PriceScale.of(self.prices)

    @staticmethod
    def total(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The weighted sum over regions of `values` (region, day, step)."""
        return np.tensordot(weights.astype(values.dtype), values, axes=1)
