"""The joint study: seven levels fitted together or apart, scored against the known truth."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from qdesn.features.scaling import Scaler
from qdesn.forecasting.recursive.paths import design_rows, lag_inputs
from qdesn.inference.models.regression.model import QuantileRegression
from qdesn.inference.settings import MCMC, VB, Horseshoe
from qdesn.reservoir.network import Network
from qdesn.reservoir.settings import Reservoir
from qdesn.scoring.rearrange import isotonic
from qdesn.scoring.scores import acrps, crossing_rate
from qdesn.studies.mechanisms import CYCLE_COLUMNS, FIT, LEVELS, SCORED, MechanismSeries, simulate
from qdesn.studies.records import Criterion, Trial
from qdesn.studies.recovery import bias_and_correlation
from qdesn.studies.settings import MODELS, likelihood_of, vb_beside

# The priors are the authors' commonest choice, for every mechanism and model.
_PRIOR = Horseshoe(global_scale=0.35, slab_prior=(2.0, 4.0))
_RESERVOIR = Reservoir(units=(20,), leak=(0.7,), density=(0.2,))
_LAGS = 2
_SCORED_DRAWS, _BATCH = 8000, 8


def compare(trial: Trial, model: str, mcmc: MCMC) -> Iterator[Criterion]:
    """Score one model on the true features by MCMC and VB, and on a reservoir's by VB."""
    series = _series(trial, "series")
    reservoir = reservoir_features(series, trial.seed_for("reservoir"))
    runs: list[tuple[str, np.ndarray, VB | MCMC]] = [
        (model, series.features, mcmc),
        (model, series.features, vb_beside(mcmc)),
        (f"{model}_reservoir", reservoir, vb_beside(mcmc)),
    ]
    for name, features, method in runs:
        fit = _fit(model, features, series, method, trial.seed_for(name, method.kind))
        criteria = _draw_criteria(fit, features, series) | _point_criteria(fit, features, series)
        yield from trial.records(name, method.kind, criteria)
        for window, rows in {"fit": FIT, "forecast": SCORED}.items():
            # Level by level, since the biases of opposite levels would cancel.
            paths = isotonic(fit.predict(features[rows]))
            truths = series.true_quantiles(rows)
            for level, path, truth in zip(LEVELS, paths.T, truths.T, strict=True):
                recovery = bias_and_correlation(window, path, truth)
                yield from trial.records(name, method.kind, recovery, level)


def oracle(trial: Trial) -> list[Criterion]:
    """The score of the true quantiles."""
    series = _series(trial, "series")
    return trial.records("oracle", "exact", {"dgp_score": series.oracle_score()})


def replicate_by_vb(trial: Trial, replicates: int) -> Iterator[Criterion]:
    """Every model by VB on fresh series and reservoirs. A record's values are one a series."""
    ratios = defaultdict(list)
    errors = defaultdict(list)
    for replicate in range(replicates):
        series = _series(trial, "series by VB", replicate)
        reservoir = reservoir_features(series, trial.seed_for("reservoir by VB", replicate))
        designs = {"": series.features, "_reservoir": reservoir}
        best = series.oracle_score()
        for (suffix, features), model in product(designs.items(), MODELS["joint"]):
            point = _point_criteria(_fit(model, features, series, VB(), 0), features, series)
            ratios[model + suffix].append(point["point_dgp_score"] / best)
            errors[model + suffix].append(point["point_forecast_mae"])
    for name in ratios:
        criteria: dict[str, Any] = {"point_score_over_oracle": np.array(ratios[name])}
        if "_al" in name:
            difference = np.subtract(errors[name], errors[name.replace("_al", "_exal")])
            criteria["median_mae_minus_exal"] = np.median(difference)
            criteria["share_beating_exal"] = np.mean(difference < 0)
        yield from trial.records(name, "vb", criteria)


def reservoir_features(series: MechanismSeries, seed: int) -> np.ndarray:
    """A design that is told the 24-step cycle, but none of the mechanism's other features."""
    standard = Scaler.measure(series.values[FIT]).apply(series.values)
    inputs = lag_inputs(standard, _LAGS, series.features[:, CYCLE_COLUMNS])
    return design_rows(Network.draw(_RESERVOIR, inputs.shape[1], seed), inputs)[0]


def _series(trial: Trial, *purpose: object) -> MechanismSeries:
    """A series less its median over the fit, where the intercepts' prior is then centred."""
    series = simulate(trial.case, trial.seed_for(*purpose))
    median = np.median(series.values[FIT])
    return series._replace(values=series.values - median, location=series.location - median)


def _fit(
    model: str, features: np.ndarray, series: MechanismSeries, method: VB | MCMC, seed: int
) -> QuantileRegression:
    return QuantileRegression(
        LEVELS,
        likelihood=likelihood_of(model),
        joint=model.startswith("joint"),
        prior=_PRIOR,
        intercept_variance=0.5**2,
        scale_prior=(2.0, 1.0),
        standardize=False,
        method=method,
        seed=seed,
    ).fit(features[FIT], series.values[FIT])


def _draw_criteria(
    fit: QuantileRegression, features: np.ndarray, series: MechanismSeries
) -> dict[str, Any]:
    """Criteria (chain, draw) of evenly spaced draws, each rearranged on its own.

    Levels fitted apart have separate random streams, so pairing their draws by position is a
    chain-balanced product coupling; it also keeps the autocorrelation that R-hat must see.
    """
    chains, kept = fit.posterior_["sigma"].shape[:2]
    chosen = np.linspace(0, kept - 1, min(kept, _SCORED_DRAWS // chains)).astype(int)
    posterior = fit.posterior_.isel(draw=chosen)
    intercept = posterior["intercept"].values.reshape(-1, 1, len(LEVELS))
    beta = posterior["beta"].values.reshape(len(intercept), len(LEVELS), -1).swapaxes(1, 2)
    truth = series.true_quantiles(FIT)
    score, rmse, crossing = np.empty((3, len(intercept)))
    for first in range(0, len(intercept), _BATCH):
        batch = slice(first, first + _BATCH)
        forecast = intercept[batch] + features[SCORED] @ beta[batch]
        score[batch] = series.dgp_score(isotonic(forecast))
        crossing[batch] = crossing_rate(forecast).mean(axis=1)
        error = isotonic(intercept[batch] + features[FIT] @ beta[batch]) - truth
        rmse[batch] = np.sqrt(np.mean(error**2, axis=(1, 2)))
    return {
        "dgp_score": score.reshape(chains, -1),
        "fit_rmse": rmse.reshape(chains, -1),
        "crossing_rate": crossing.mean(),
    }


def _point_criteria(
    fit: QuantileRegression, features: np.ndarray, series: MechanismSeries
) -> dict[str, Any]:
    """Criteria of the posterior-mean quantiles."""
    raw = fit.predict(features[SCORED])
    forecast = isotonic(raw)
    error = forecast - series.true_quantiles(SCORED)
    return {
        "point_dgp_score": series.dgp_score(forecast),
        "point_acrps": acrps(forecast, series.values[SCORED], LEVELS).mean(),
        "point_forecast_mae": np.abs(error).mean(),
        "point_forecast_rmse": np.sqrt(np.mean(error**2)),
        "fit_crossings": _crossings(fit.predict(features[FIT])),
        "crossings": _crossings(raw),
        "crossings_rearranged": _crossings(forecast),
    }


def _crossings(quantiles: np.ndarray) -> int:
    return int(np.count_nonzero(np.diff(quantiles) < 0))
