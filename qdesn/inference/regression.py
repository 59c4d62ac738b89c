"""Bayesian linear quantile regression: the readout of a Q-DESN, and a model in its own right."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import ValidationError

from qdesn import limits
from qdesn.errors import QdesnError, warn
from qdesn.inference import blas, posterior
from qdesn.inference.design import chunks
from qdesn.inference.estimator import Estimator
from qdesn.inference.fitting import Group, approximate
from qdesn.inference.problem import Problem, checked, checked_target
from qdesn.inference.settings import MCMC, VB, GammaPrior, Horseshoe, Likelihood, Model, Ridge
from qdesn.settings import explain

if TYPE_CHECKING:
    import xarray as xr

_DEFAULT = Model(quantiles=(0.5,))


class QuantileRegression(Estimator):
    """Bayesian quantile regression, with scikit-learn's conventions."""

    def __init__(
        self,
        quantiles: Sequence[float] = _DEFAULT.quantiles,
        *,
        likelihood: Likelihood = _DEFAULT.likelihood,
        prior: Ridge | Horseshoe = _DEFAULT.prior,
        intercept_variance: float = _DEFAULT.intercept_variance,
        scale_prior: tuple[float, float] = _DEFAULT.scale_prior,
        gamma_prior: GammaPrior = _DEFAULT.gamma_prior,
        standardize: bool = _DEFAULT.standardize,
        joint: bool = _DEFAULT.joint,
        ordered_intercepts: bool = _DEFAULT.ordered_intercepts,
        method: VB | MCMC = _DEFAULT.method,
        seed: int = _DEFAULT.seed,
    ) -> None:
        self.quantiles = quantiles
        self.likelihood = likelihood
        self.prior = prior
        self.intercept_variance = intercept_variance
        self.scale_prior = scale_prior
        self.gamma_prior = gamma_prior
        self.standardize = standardize
        self.joint = joint
        self.ordered_intercepts = ordered_intercepts
        self.method = method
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
        _check_memory(model, features.shape)
        with blas.threads_for(*features.shape):
            problem = Problem(features, target, counts, model.standardize)
            assert isinstance(model.method, VB)
            self._groups = approximate(problem, model, model.method, earlier)
        self._model, self._units = model, problem.units
        self._posterior: xr.Dataset | None = None
        means = np.concatenate([group.coefficients for group in self._groups])
        self.intercept_, self.coef_ = self._units.restore(means)
        fits = [group.fit for group in self._groups for _ in group.levels]
        self.converged_ = np.array([fit.converged for fit in fits])
        self.n_iter_ = np.array([len(fit.elbo) for fit in fits])
        self.elbo_ = [np.array(fit.elbo) for fit in fits]
        self._remember_features(X, features.shape[1])
        if not self.converged_.all():
            levels = np.array(model.quantiles)[~self.converged_].tolist()
            warn(
                f"the variational fit has not converged at levels {levels} after "
                f"{self.n_iter_.max()} iterations. Raise max_iterations in VB()."
            )
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Posterior mean of each quantile, (row, quantile), as fitted: the levels may cross."""
        features = self._checked_features(X)
        result = np.empty((len(features), len(self.intercept_)))
        for rows in chunks(*features.shape):
            result[rows] = features[rows] @ self.coef_.T + self.intercept_
        return result

    @property
    def posterior_(self) -> xr.Dataset:
        """Draws of `intercept`, `sigma`, `gamma` (chain, draw, quantile), `beta` (..., feature)."""
        self._require_fit()
        if self._posterior is None:
            rng = np.random.default_rng(self._model.seed)
            size = self._model.method.draws
            parts = [posterior.variational_draws(group, size, rng) for group in self._groups]
            names = getattr(self, "feature_names_in_", np.arange(self.n_features_in_))
            self._posterior = posterior.labelled(
                posterior.join(parts, axis=2), self._units, self._model.quantiles, names
            )
        return self._posterior

    def _checked_model(self) -> Model:
        arguments = {name: getattr(self, name) for name in Model.model_fields}
        if np.isscalar(self.quantiles):
            arguments["quantiles"] = [self.quantiles]
        try:
            return Model(**arguments)
        except ValidationError as error:
            raise QdesnError(explain(error)) from None


def _groups_of(start: QuantileRegression, features: int) -> list[Group]:
    if getattr(start, "n_features_in_", None) != features:
        raise QdesnError(f"start must be a QuantileRegression fitted on {features} features.")
    return start._groups


def _check_memory(model: Model, shape: tuple[int, ...]) -> None:
    levels, columns = len(model.quantiles), shape[1] + 1
    limits.check_size(
        "levels × columns²", levels * columns**2, limits.CELLS, "Use fewer levels or features."
    )
