"""The recommended model's Bayesian quantile readout: its fits, and forecasts from them."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError
from qdesn.inference.models.regression.model import QuantileRegression
from qdesn.inference.settings import Readout
from qdesn.markets.panel import day_number

_TRAINING_DAYS = 730
_LEAST_ROWS = 7 * 24


def fit_readouts(
    features: xr.Dataset,
    cutoffs: Sequence[date | str],
    levels: Sequence[float],
    readout: Readout,
    seed: int,
) -> xr.Dataset:
    """Posterior means (cutoff, quantile, ...), each from the two years before its cutoff."""
    design, residual = features["design"].values, features["residual"].values
    # One step of each hour, a different one each day: finer data then costs no more than hourly.
    day, hour = np.indices(design.shape[:2])
    per_hour = residual.shape[1] // 24
    target = residual[day, hour * per_hour + (day + hour) % per_hour]
    fits: list[QuantileRegression] = []
    for cutoff in cutoffs:
        end = day_number(features, cutoff)
        rows = (day >= end - _TRAINING_DAYS) & (day < end) & np.isfinite(target)
        if rows.sum() < _LEAST_ROWS:
            raise QdesnError(
                f"{features['region'].item()} has {rows.sum()} hours of prices to learn from in "
                f"the two years before {cutoff}, and needs {_LEAST_ROWS}. Forecast later days, or "
                "leave it out of `regions`."
            )
        fit = QuantileRegression(levels, seed=seed, **dict(readout))
        fits.append(fit.fit(design[rows], target[rows], start=fits[-1] if fits else None))
    return xr.Dataset(
        {
            "intercept": (("cutoff", "quantile"), [fit.intercept_ for fit in fits]),
            "slope": (("cutoff", "quantile", "feature"), [fit.coef_ for fit in fits]),
            "converged": (("cutoff", "quantile"), [fit.converged_ for fit in fits]),
        },
        {"cutoff": np.array(cutoffs, "datetime64[ns]"), "quantile": list(levels)},
    )
