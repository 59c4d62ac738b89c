"""Bayesian linear quantile regression: the readout of a Q-DESN, and a model in its own right."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from qdesn import limits, settings
from qdesn.errors import QdesnError, warn
from qdesn.inference.linalg import blas
from qdesn.inference.linalg.design import chunks
from qdesn.inference.mcmc import mixing
from qdesn.inference.mcmc.gibbs import Draws
from qdesn.inference.models.regression import chains, posterior
from qdesn.inference.models.regression.crossing import Crossings, count_crossings
from qdesn.inference.models.regression.estimator import Estimator
from qdesn.inference.models.regression.fitting import Group, approximate
from qdesn.inference.models.regression.problem import Problem, checked, checked_target
from qdesn.inference.models.regression.sandwich import Sandwich
from qdesn.inference.settings import (
    MCMC,
    VB,
    GammaPrior,
    Horseshoe,
    Likelihood,
    RegressionSettings,
    Ridge,
)
from qdesn.scoring.rearrange import Rearrangement
from qdesn.scoring.scores import check_loss

if TYPE_CHECKING:
    import xarray as xr

_DEFAULT = RegressionSettings(quantiles=(0.5,))
_BAND_CELLS = 2**23  # draws of fitted quantiles held at once


class QuantileRegression(Estimator):
    """Bayesian quantile regression, with scikit-learn's conventions.

    Args:
        quantiles: Levels in (0, 1), increasing.
        likelihood: "al" (asymmetric Laplace) or "exal" (its extension with a shape γ).
        prior: `Ridge` or `Horseshoe`, on the slopes.
        intercept_mean: Mean of each intercept's normal prior (b₀). With `standardize`, it is the
            quantile at the mean of X, in standard deviations of y from the mean of y.
        intercept_variance: Variance of that prior (V₀).
        scale_prior: Shape and rate of the inverse-gamma prior on σ.
        gamma_prior: Prior on γ; flat between its bounds by default.
        standardize: Apply the priors to standardised X and y. Results are in the data's units.
        joint: Fit the levels together, with `prior` on a baseline and on adjacent differences.
        ordered_intercepts: In a joint fit, make the intercepts increase with the level. With
            `standardize`, this orders the quantiles at the mean of X.
        method: `VB` or `MCMC`.
        sandwich: Adjust `credible_band` to cover the true quantile when the errors are not AL.
            It needs `likelihood="al"` and separate levels, and leaves the draws as they are.
        seed: Seed of every random draw.

    Attributes:
        coef_: Posterior mean slopes, (quantile, feature).
        intercept_: Posterior mean intercepts, (quantile,).
        converged_: (quantile,) whether the variational fit converged, or the chains mixed.
        n_iter_: (quantile,) iterations of the variational fit; under MCMC, of its start.
        elbo_: For each level, the ELBO after each of those iterations, on the scale at which the
            priors apply. The levels of a joint fit share one trace.
    """

    _sandwich: Sandwich | None = None

    def __init__(
        self,
        quantiles: Sequence[float] = _DEFAULT.quantiles,
        *,
        likelihood: Likelihood = _DEFAULT.likelihood,
        prior: Ridge | Horseshoe = _DEFAULT.prior,
        intercept_mean: float = _DEFAULT.intercept_mean,
        intercept_variance: float = _DEFAULT.intercept_variance,
        scale_prior: tuple[float, float] = _DEFAULT.scale_prior,
        gamma_prior: GammaPrior = _DEFAULT.gamma_prior,
        standardize: bool = _DEFAULT.standardize,
        joint: bool = _DEFAULT.joint,
        ordered_intercepts: bool = _DEFAULT.ordered_intercepts,
        method: VB | MCMC = _DEFAULT.method,
        sandwich: bool = _DEFAULT.sandwich,
        seed: int = _DEFAULT.seed,
    ) -> None:
        self.quantiles = quantiles
        self.likelihood = likelihood
        self.prior = prior
        self.intercept_mean = intercept_mean
        self.intercept_variance = intercept_variance
        self.scale_prior = scale_prior
        self.gamma_prior = gamma_prior
        self.standardize = standardize
        self.joint = joint
        self.ordered_intercepts = ordered_intercepts
        self.method = method
        self.sandwich = sandwich
        self.seed = seed

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, start: QuantileRegression | None = None
    ) -> Self:
        """Fit to `X` (row, feature), which has no intercept column, and `y` (row,).

        A row of weight w counts as w copies of it. `start` is an earlier fit with the same
        features, from which this one sets out.
        """
        model = self._checked_model()
        features = checked(X, "X", 2)
        target, counts = checked_target(y, sample_weight, len(features))
        earlier = [] if start is None else _groups_of(start, features.shape[1])
        _check_request(model, features.shape, counts)
        method = model.method
        with blas.threads_for(*features.shape):
            double = isinstance(method, MCMC)
            problem = Problem(
                features, target, counts, model.standardize, double, model.intercept_mean
            )
            groups = approximate(
                problem, model, method if isinstance(method, VB) else VB(), earlier
            )
            sandwich = Sandwich(problem, model, groups) if model.sandwich else None
        draws = None
        if isinstance(method, MCMC):
            draws = posterior.join(chains.sample(problem, groups, method, model.seed))
        self._model = model
        self._units = problem.units
        self._groups = groups
        self._remember_features(X, features.shape[1])
        fits = [group.fit for group in groups for _ in group.levels]
        self.n_iter_ = np.array([len(fit.elbo) for fit in fits])
        self.elbo_ = [np.array(fit.elbo) for fit in fits]
        self._draws = draws
        self._sandwich = sandwich
        self._posterior: xr.Dataset | None = None
        self._diagnostics: xr.Dataset | None = None
        if draws is None:
            means = np.concatenate([group.coefficients for group in groups])
            self.converged_ = np.array([fit.converged for fit in fits])
            fault = "it ran out of iterations. Raise max_iterations in VB()."
        else:
            means = draws.coefficients.mean(axis=(0, 1))
            self.converged_, fault = mixing.judge(draws)
        self.intercept_, self.coef_ = self._units.restore(means)
        if not self.converged_.all():
            levels = np.array(model.quantiles)[~self.converged_].tolist()
            warn(f"the fit has not converged at levels {levels}: {fault}")
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Posterior mean of each quantile, (row, quantile), as fitted: the levels may cross."""
        features = self._checked_features(X)
        result = np.empty((len(features), len(self.intercept_)))
        for rows in chunks(*features.shape):
            result[rows] = features[rows] @ self.coef_.T + self.intercept_
        return result

    def predict_draws(self, X: Any) -> np.ndarray:
        """Each posterior draw's fitted quantiles, (draw, row, quantile), chain after chain."""
        features = self._checked_features(X)
        intercepts = self.posterior_["intercept"].values.reshape(-1, len(self.intercept_))
        slopes = self.posterior_["beta"].values
        limits.check_size(
            "draws × rows × levels",
            intercepts.size * len(features),
            limits.CELLS,
            "Use fewer rows.",
        )
        by_row = features @ slopes.reshape(intercepts.size, features.shape[1]).T
        return (by_row.reshape(-1, *intercepts.shape) + intercepts).swapaxes(0, 1)

    def credible_band(self, X: Any, probability: float = 0.9) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper ends of each fitted quantile's equal-tailed interval, (row, quantile).

        It says how well the quantile is known. It is not a prediction interval for y. With
        `sandwich`, it is a normal interval around `predict`.
        """
        if not 0 < probability < 1:
            raise QdesnError(f"probability must lie strictly between 0 and 1; got {probability}")
        features = self._checked_features(X)
        if self._sandwich is not None:
            centre = self.predict(features)
            half = self._sandwich.half_width(features, probability)
            return centre - half, centre + half
        band = np.empty((2, len(features), len(self.intercept_)))
        ends = [(1 - probability) / 2, (1 + probability) / 2]
        step = max(1, _BAND_CELLS // self.posterior_["intercept"].size)
        for start in range(0, len(features), step):
            rows = slice(start, start + step)
            band[:, rows] = np.quantile(self.predict_draws(features[rows]), ends, axis=0)
        return band[0], band[1]

    def crossings(
        self, X: Any, method: Rearrangement = "isotonic", weights: Sequence[float] | None = None
    ) -> Crossings:
        """How often the fitted quantiles cross at `X`, and how far rearrangement moves them.

        `weights`, one for each level, are those of the isotonic projection.
        """
        return count_crossings(self.predict(X), method, weights)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Minus the mean check loss over rows and levels: higher is better."""
        predicted = self.predict(X)
        target, counts = checked_target(y, sample_weight, len(predicted))
        losses = check_loss(predicted, target, self._model.quantiles)
        return -float(np.average(losses.mean(axis=1), weights=counts))

    @property
    def posterior_(self) -> xr.Dataset:
        """Draws of `intercept`, `sigma`, `gamma` (chain, draw, quantile), `beta` (..., feature).

        A variational fit makes them on first use, as one chain.
        """
        self._require_fit()
        if self._posterior is None:
            draws = self._draws or self._variational_draws()
            self._draws = None
            names = getattr(self, "feature_names_in_", np.arange(self.n_features_in_))
            self._posterior = posterior.labelled(draws, self._units, self._model.quantiles, names)
        return self._posterior

    @property
    def diagnostics_(self) -> xr.Dataset:
        """`rhat`, `ess_bulk` and `ess_tail` of each posterior variable, along `diagnostic`."""
        draws = self.posterior_
        if self._diagnostics is None:
            self._diagnostics = mixing.diagnose(draws)
        return self._diagnostics

    def _variational_draws(self) -> Draws:
        _check_draws(self._model, self.n_features_in_)
        rng = np.random.default_rng(self._model.seed)
        size = self._model.method.draws
        return posterior.join([posterior.variational_draws(g, size, rng) for g in self._groups])

    def _checked_model(self) -> RegressionSettings:
        arguments = {name: getattr(self, name) for name in RegressionSettings.model_fields}
        if np.isscalar(self.quantiles):
            arguments["quantiles"] = [self.quantiles]
        return settings.checked(RegressionSettings, arguments)


def _groups_of(start: QuantileRegression, features: int) -> list[Group]:
    if getattr(start, "n_features_in_", None) != features:
        raise QdesnError(f"start must be a QuantileRegression fitted on {features} features.")
    return start._groups


def _check_request(model: RegressionSettings, shape: tuple[int, ...], counts: np.ndarray) -> None:
    levels = len(model.quantiles)
    (rows, features) = shape
    remedy = "Use fewer levels or features."
    limits.check_size("levels × features²", levels * features**2, limits.CELLS // 4, remedy)
    if model.joint:
        remedy = "Use fewer levels or rows, or fit the levels separately."
        limits.check_size("levels × rows", levels * rows, limits.CELLS // 10, remedy)
    if isinstance(model.method, MCMC):
        _check_draws(model, features)
        if model.likelihood == "exal" and not np.isin(counts, (0, 1)).all():
            raise QdesnError("MCMC under exal takes no sample_weight but 0 and 1. Use VB, or al.")


def _check_draws(model: RegressionSettings, features: int) -> None:
    draws = model.method.draws * getattr(model.method, "chains", 1)
    limits.check_size(
        "chains × draws × levels × features",
        draws * len(model.quantiles) * (features + 3),
        limits.CELLS // 4,
        "Keep fewer draws; MCMC can thin them.",
    )
