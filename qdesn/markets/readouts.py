"""The default price model's quantile readout, which predicts the errors of the location."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.features.scaling import Scaler
from qdesn.forecasting.engine.readout import Problem, fit_readouts, predictive
from qdesn.inference.settings import Readout
from qdesn.markets.features import residuals
from qdesn.markets.tuning import TUNING
from qdesn.pipeline.contract import Levels
from qdesn.scoring.rearrange import Rearrangement

TRAINING_DAYS = 730
LEAST_HOURS = 7 * 24


def fit_levels(
    view: xr.Dataset, features: xr.Dataset, levels: Levels, readout: Readout, seed: int
) -> xr.Dataset:
    """The posterior of some levels, from the last two years of the `features`.

    Unless the fit is joint, a level does not depend on which others are fitted with it.
    """
    design, errors = _training_rows(view, features)
    names = features["feature"].values
    attributes = {"cutoff": view.attrs["day"], "levels": levels, "hours": len(errors)}
    if len(errors) < LEAST_HOURS:
        return xr.Dataset(attrs=attributes)
    scaler = Scaler.measure(design)
    unit = float(np.abs(errors).mean()) or 1.0
    groups = pd.factorize(np.array([name.partition(":")[0] for name in names]))[0]
    problem = Problem(
        design=scaler.apply(design),
        errors=errors / unit,
        groups=groups,
        row_weight=TUNING.row_weight,
        largest_variances=TUNING.largest_variance,
    )
    together = [np.array(levels)] if readout.joint else [np.array([level]) for level in levels]
    fits = fit_readouts(problem, readout, seed, together)

    # From standardised columns and errors to their own units.
    unscaled = unit * np.diag([1, *1 / scaler.spread])
    unscaled[0, 1:] = -unit * scaler.centre / scaler.spread
    coefficients = np.vstack([fit.coefficients for fit in fits]) @ unscaled.T
    result = xr.Dataset(
        {"coefficients": (("level", "column"), coefficients)},
        {"column": ["intercept", *names]},
        attributes | {"unit": unit},
    )
    for fit, own in zip(fits, together, strict=True):
        if 0.5 in own:
            root = unscaled @ fit.covariance_root([*own].index(0.5))
            result["median_covariance"] = ("column", "other_column"), root @ root.T
    return result


def _training_rows(view: xr.Dataset, features: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The design (row, feature) and the errors (row,).

    One step of each hour is taken, another each day, so finer data costs no more than hourly.
    """
    design = features["design"].values
    errors = residuals(view, features)
    day, hour = np.indices(design.shape[:2])
    per_hour = errors.shape[1] // 24
    errors = errors[day, hour * per_hour + (day + hour) % per_hour]
    rows = (day >= len(design) - TRAINING_DAYS) & np.isfinite(errors)
    return design[rows], errors[rows]


class PriceReadout(NamedTuple):
    """The fit of all levels at one cutoff."""

    coefficients: np.ndarray  # (level, 1 + feature), the intercept first
    covariance: np.ndarray  # of the median's coefficients
    unit: float  # the mean size of the errors that it learnt from

    @classmethod
    def joined(cls, fits: Sequence[xr.Dataset]) -> Self:
        """The readout of one cutoff's results from `fit_levels`, given with the lowest first."""
        [covariance] = (fit["median_covariance"] for fit in fits if "median_covariance" in fit)
        coefficients = np.concatenate([fit["coefficients"].values for fit in fits])
        return cls(coefficients, covariance.values, fits[0].attrs["unit"])

    def quantiles(self, design: np.ndarray, ordering: Rearrangement) -> np.ndarray:
        """The ordered quantiles (day, hour, level) of the errors of rows (day, hour, feature)."""
        rows = np.insert(design.reshape(-1, design.shape[-1]).astype(float), 0, 1, axis=1)
        variance = np.vecdot(rows @ self.covariance, rows).clip(0)
        quantiles = predictive(rows @ self.coefficients.T, variance, ordering)
        return quantiles.reshape(*design.shape[:2], len(self.coefficients))
