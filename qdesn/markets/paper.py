"""The article's price model: one regression on all horizons of all days, stacked.

For each day the reservoir restarts from rest and reads the day before. The row for (day, h) is
its top layer's last state, load, solar and wind at step h, a clock, and an indicator of h.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError
from qdesn.features.calendars import waves
from qdesn.features.moving import earlier
from qdesn.features.scaling import Scaler
from qdesn.inference.models.regression.model import QuantileRegression
from qdesn.markets.panel import COVARIATES, day_number, neighbours_of
from qdesn.markets.settings import PaperPrices, Predictors
from qdesn.reservoir.network import Network
from qdesn.reservoir.settings import Reservoir
from qdesn.scoring.scores import check_loss

_LEAST_TRAINING_DAYS = 7


def choose_features(
    panel: xr.Dataset, region: str, validation: Sequence[str], options: PaperPrices, seed: int
) -> xr.Dataset:
    """The features of the candidate whose AL median does best on the validation days."""
    offered = options.predictors if neighbours_of(panel, region) else ("own",)
    candidates = [
        build_features(panel, region, validation, reservoir, predictors, seed)
        for predictors, reservoir in product(offered, options.reservoirs)
    ]
    if len(candidates) == 1:
        return candidates[0]
    trial = options.model_copy(update={"likelihoods": ("al",)})
    losses = [fit_levels(each, [0.5], trial, seed)["loss"].item() for each in candidates]
    return candidates[np.argmin(losses)]


def build_features(
    panel: xr.Dataset,
    region: str,
    validation: Sequence[str],
    reservoir: Reservoir,
    predictors: Predictors,
    seed: int,
) -> xr.Dataset:
    """`state` (day, unit), `covariates` (day, step, covariate) and the scaled `target`."""
    target = panel["target"].sel(region=region).values
    day, (first, last) = np.arange(len(target)), (day_number(panel, d) for d in validation)
    priced = np.isfinite(target).any(axis=1)
    training = priced & (np.cumsum(priced) > 1) & (day < first)
    validating = priced & (day >= first) & (day <= last)
    if training.sum() < _LEAST_TRAINING_DAYS or not validating.any():
        raise QdesnError(
            f"{region} has prices on {training.sum()} days before `validation` and "
            f"{validating.sum()} within it ({validation[0]} to {validation[1]}); `paper` needs "
            f"{_LEAST_TRAINING_DAYS} and 1. Move `validation`, or leave the region out."
        )
    names = [region] + ([] if predictors == "own" else neighbours_of(panel, region))
    series = panel[["price", *COVARIATES]].sel(region=names).to_dataarray()
    values = series.transpose("day", "step", "region", "variable").values.astype(float)
    scaler = Scaler.robust(np.concatenate(values[training]))
    inputs = _summarised(scaler.apply(values), predictors)
    lagged = earlier(inputs.reshape(*target.shape, -1))
    network = Network.draw(reservoir, lagged.shape[-1], seed, lagged[training])
    centre, spread = scaler.centre[0, 0], scaler.spread[0, 0]
    return xr.Dataset(
        {
            "state": (("day", "unit"), network.layer_states(lagged)[-1][:, -1].astype("f4")),
            "covariates": (
                ("day", "step", "covariate"),
                inputs[..., 1:].reshape(*target.shape, -1).astype("f4"),
            ),
            "target": (("day", "step"), (target - centre) / spread),
            "training": ("day", training),
            "validating": ("day", validating),
            "centre": centre,
            "scale": spread,
        },
        {"day": panel["day"].values, "region": region},
        {"predictors": predictors, "reservoir": reservoir.model_dump_json(exclude_defaults=True)},
    )


def stacked_design(features: xr.Dataset) -> np.ndarray:
    """(day × step, column), without the intercept."""
    state, covariates = features["state"].values, features["covariates"].values
    days, steps = covariates.shape[:2]
    step = np.arange(steps)
    clock = np.column_stack([step / (steps - 1), waves(step / steps, 1), np.eye(steps)])
    parts = [state[:, None], covariates, clock]
    spread_out = [np.broadcast_to(part, (days, steps, part.shape[-1])) for part in parts]
    return np.concatenate(spread_out, axis=-1, dtype=np.float32).reshape(days * steps, -1)


def fit_levels(
    features: xr.Dataset, levels: Sequence[float], options: PaperPrices, seed: int
) -> xr.Dataset:
    """Fit on the training days. Each level keeps the likelihood with the lower validation loss."""
    training, (design, target) = _rows(features, "training"), _rows(features, "validating")
    fits, losses, fit = [], [], None
    for likelihood in options.likelihoods:
        fit = QuantileRegression(
            levels,
            likelihood=likelihood,
            prior=options.prior,
            method=options.method,
            standardize=False,
            seed=seed,
        ).fit(*training, start=fit)
        fits.append(fit)
        losses.append(check_loss(fit.predict(design), target, levels).mean(axis=0))
    kept = [(level, fits[best]) for level, best in enumerate(np.argmin(losses, axis=0))]
    return xr.Dataset(
        {
            "intercept": ("quantile", [fit.intercept_[level] for level, fit in kept]),
            "slope": (("quantile", "feature"), [fit.coef_[level] for level, fit in kept]),
            "converged": ("quantile", [fit.converged_[level] for level, fit in kept]),
            "likelihood": ("quantile", [fit.likelihood for _, fit in kept]),
            "loss": ("quantile", np.min(losses, axis=0) * features["scale"].item()),
        },
        {"quantile": list(levels)},
    )


def forecast_prices(features: xr.Dataset, fits: xr.Dataset, first: int, last: int) -> np.ndarray:
    """Quantiles (day, step, level) of the days numbered `first` to `last`. They may cross."""
    design = stacked_design(features.isel(day=slice(first, last + 1)))
    scaled = design @ fits["slope"].values.T + fits["intercept"].values
    prices = features["centre"].item() + features["scale"].item() * scaled
    return prices.reshape(last + 1 - first, features.sizes["step"], -1)


def _rows(features: xr.Dataset, part: str) -> tuple[np.ndarray, np.ndarray]:
    days = features.isel(day=features[part].values)
    design, target = stacked_design(days), days["target"].values.ravel()
    known = np.isfinite(target)
    return (design, target) if known.all() else (design[known], target[known])


def _summarised(scaled: np.ndarray, predictors: Predictors) -> np.ndarray:
    """(day, step, own region then neighbours or their summaries, variable)."""
    if predictors in ("own", "neighbours"):
        return scaled
    summaries = (np.mean, np.std) if predictors == "neighbour_mean_sd" else (np.mean,)
    others = [summary(scaled[:, :, 1:], axis=2) for summary in summaries]
    return np.stack([scaled[:, :, 0], *others], axis=2)
