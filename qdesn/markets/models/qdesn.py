"""The default price model's tasks: supply curves, features, quantile readouts and forecasts."""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import cache

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError
from qdesn.forecasting.calibration import calibrate
from qdesn.inference.models.regression.model import QuantileRegression
from qdesn.inference.settings import Readout
from qdesn.markets.case import INPUTS, MarketCase, PriceModel, as_prices
from qdesn.markets.curves import supply_curves
from qdesn.markets.days import each_step
from qdesn.markets.features import build_features, price_scale, residuals
from qdesn.markets.panel import day_numbers, neighbours_of
from qdesn.markets.schedule import days_between, refit_periods
from qdesn.pipeline.contract import Levels, Period
from qdesn.pipeline.tasks import Cost, Task

_TRAINING_DAYS = 730
_LEAST_ROWS = 7 * 24
_MEMORY_DAYS = 60  # of the calibration, which also starts that long before the first forecast


class Qdesn(PriceModel):
    """Curves and features grow by a row each day. A fit depends on the rows before its cutoff."""

    def __init__(self, case: MarketCase) -> None:
        super().__init__(case)
        self.options, first = case.settings.qdesn, case.data.dataset.indexes["day"][0].date()
        self.every_day = case.data.daily(days_between(first, self.periods()[-1].days[-1]), INPUTS)
        self._curves = cache(self._trace)

    def periods(self) -> Sequence[Period]:
        return refit_periods(self.case.settings.folds, self.case.extent, self.options.refit_every)

    def level_groups(self) -> Sequence[Levels]:
        return (
            [self.case.settings.quantiles] if self.options.readout.joint else super().level_groups()
        )

    def features(self, series: str, period: Period) -> Task:
        regions = [series, *neighbours_of(self.case.data.dataset, series)]
        return Task(
            "build_market_features",
            build_features,
            Cost(0.1, self.case.megabytes + 0.4 * len(self.every_day.days), seconds_a_day=0.002),
            view=self.every_day,
            curves=[self._curves(region) for region in regions],
            reservoir=self.options.reservoir,
            seed=self.case.settings.seed,
            # Features that keep learning serve every period; frozen ones serve their own.
            frozen_from=None if self.options.refit_every else period.cutoffs[0],
        )

    def fit(self, features: Task, cutoff: date, levels: Levels) -> Task:
        lane = self.lane(features.upstream[0].arguments["region"], levels)
        return Task(
            "fit_market",
            fit_levels,
            Cost(
                0.08 * len(levels) * self.options.readout.method.effort,
                self.case.megabytes,
                lane=lane,
            ),
            view=self.case.data.on(cutoff, ["target"]),
            features=features.until(cutoff - timedelta(1)),
            levels=levels,
            readout=self.options.readout,
            seed=self.case.settings.seed,
        )

    def predict(self, series: str, period: Period, features: Task, fits: list[Task]) -> Task:
        return Task(
            "forecast_market",
            forecast,
            Cost(0.03, self.case.megabytes),
            view=self.inputs(period.days[-1]),
            features=features.until(period.days[-1]),
            fits=fits,
            days=period.days,
            calibrated=self.options.calibrate,
        )

    def _trace(self, region: str) -> Task:
        cost = Cost(0.02, self.case.megabytes, seconds_a_day=0.002)
        return Task("trace_market_curves", supply_curves, cost, view=self.every_day, region=region)


MODEL = Qdesn


def fit_levels(
    view: xr.Dataset, features: xr.Dataset, levels: Levels, readout: Readout, seed: int
) -> xr.Dataset:
    """Posterior means, from the last two years of the `features`."""
    design = features["design"].values
    residual, (day, hour) = residuals(view, features), np.indices(design.shape[:2])
    # One step of each hour, a different one each day: finer data then costs no more than hourly.
    per_hour = residual.shape[1] // 24
    target = residual[day, hour * per_hour + (day + hour) % per_hour]
    rows = (day >= len(design) - _TRAINING_DAYS) & np.isfinite(target)
    if rows.sum() < _LEAST_ROWS:
        raise QdesnError(
            f"{features.attrs['region']} has {rows.sum()} hours of prices to learn from in the two "
            f"years before {view.attrs['day']}, and needs {_LEAST_ROWS}. Forecast later days, or "
            "leave it out of `regions`."
        )
    fit = QuantileRegression(levels, seed=seed, **dict(readout)).fit(design[rows], target[rows])
    coefficients = np.column_stack([fit.intercept_, fit.coef_])
    attributes = {"cutoff": view.attrs["day"], "levels": levels}
    return xr.Dataset({"coefficients": (("level", "column"), coefficients)}, attrs=attributes)


def forecast(
    view: xr.Dataset,
    features: xr.Dataset,
    fits: list[xr.Dataset],
    days: list[date],
    calibrated: bool,
) -> xr.Dataset:
    """Ordered quantiles for the `days`. `fits` go by cutoff, then by level."""
    cutoffs = day_numbers(features, sorted({fit.attrs["cutoff"] for fit in fits}))
    levels = sorted({level for fit in fits for level in fit.attrs["levels"]})
    coefficients = np.concatenate([fit["coefficients"].values for fit in fits])
    rows = np.arange(max(cutoffs[0] - _MEMORY_DAYS, 0), features.sizes["day"])
    window, steps = features.isel(day=rows), features.sizes["step"]
    in_force = coefficients.reshape(len(cutoffs), len(levels), -1).swapaxes(1, 2)
    in_force = in_force[np.maximum(np.searchsorted(cutoffs, rows, side="right") - 1, 0)]
    offsets = each_step(np.sort(window["design"].values @ in_force[:, 1:] + in_force[:, :1]), steps)
    if calibrated:
        flat, outcomes = offsets.reshape(-1, len(levels)), residuals(view, features)[rows].ravel()
        known = np.arange(len(flat)) // steps * steps
        flat = calibrate(
            flat, outcomes, known, np.array(levels), _MEMORY_DAYS * steps, least_spread=0.01
        )
        offsets = np.sort(flat).reshape(offsets.shape)
    prices = price_scale(window).invert(window["location"].values + np.moveaxis(offsets, -1, 0))
    wanted = np.moveaxis(prices, 0, -1)[day_numbers(window, days)]
    return as_prices({"qdesn": wanted}, days, levels, **features.attrs)
