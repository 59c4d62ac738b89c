"""The recommended model's forecasts, from its features and fits."""

import numpy as np
import xarray as xr

from qdesn.forecasting.calibration import calibrate
from qdesn.markets.days import each_step
from qdesn.markets.features import price_scale
from qdesn.markets.panel import day_number

_MEMORY_DAYS = 60  # of the calibration, which also starts that long before the first forecast


def forecast_prices(
    features: xr.Dataset, fits: xr.Dataset, last: int, calibrated: bool
) -> np.ndarray:
    """Ordered quantiles (day, step, level), from the first cutoff to the day numbered `last`."""
    cutoffs = [day_number(features, cutoff) for cutoff in fits["cutoff"].values]
    days = np.arange(max(cutoffs[0] - _MEMORY_DAYS, 0), last + 1)
    window, steps = features.isel(day=days), features.sizes["step"]
    in_force = fits.isel(cutoff=np.maximum(np.searchsorted(cutoffs, days, side="right") - 1, 0))
    offsets = window["design"].values @ in_force["slope"].values.swapaxes(1, 2)
    offsets = each_step(np.sort(offsets + in_force["intercept"].values[:, None]), steps)
    if calibrated:
        rows = offsets.reshape(-1, offsets.shape[-1])
        known = np.arange(len(rows)) // steps * steps
        outcomes, levels = window["residual"].values.ravel(), fits["quantile"].values
        rows = calibrate(rows, outcomes, known, levels, _MEMORY_DAYS * steps, least_spread=0.01)
        offsets = np.sort(rows).reshape(offsets.shape)
    prices = price_scale(window).invert(window["location"].values + np.moveaxis(offsets, -1, 0))
    return np.moveaxis(prices, 0, -1)[days >= cutoffs[0]]
