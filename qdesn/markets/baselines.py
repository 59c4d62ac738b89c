"""The benchmark's naive forecasts."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import xarray as xr

from qdesn.features.lags import earlier
from qdesn.markets.case import PriceModel, as_prices
from qdesn.markets.panel import day_numbers
from qdesn.markets.settings import NAIVE_DAYS
from qdesn.pipeline.contract import Period
from qdesn.pipeline.tasks import Cost, Task, looks_only_back


class Naive(PriceModel):
    """Each step's mean over the last days, plus that step's error quantiles before the fold."""

    def predict(self, series: str, period: Period, features: None, fits: list[Task]) -> Task:
        arguments = {"region": series, "days": period.days, "levels": self.case.settings.quantiles}
        cost = Cost(0.01, self.case.megabytes)
        return Task("forecast_market", naive, cost, view=self.inputs(period.days[-1]), **arguments)


MODEL = Naive


@looks_only_back
def naive(view: xr.Dataset, region: str, days: list[date], levels: Sequence[float]) -> xr.Dataset:
    """Each naive model's forecasts for the `days`."""
    series = view[["price", "target"]].sel(region=region)
    rows = day_numbers(view, days)
    prices = series["price"].values.astype(float)
    priced_days = np.flatnonzero(np.isfinite(series["target"].values[: rows[0]]).any(axis=1))
    quantiles = {}
    for model, span in NAIVE_DAYS.items():
        point = np.mean([earlier(prices, lag) for lag in range(1, span + 1)], axis=0)
        # The first days have no whole span before them, but one day must remain.
        scored_days = priced_days[min(span, len(priced_days) - 1) :]
        errors = (prices - point)[scored_days]
        quantiles[model] = point[rows, :, None] + np.quantile(errors, levels, axis=0).T
    return as_prices(quantiles, days, levels, region)
