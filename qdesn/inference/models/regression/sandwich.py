"""The sandwich adjustment of a credible band (Yang, Wang and He, 2016).

Under the AL likelihood the posterior covariance Σ is the inverse of a curvature, and is not how
much the estimate varies between data sets. That is Σ J Σ, where J = p₀(1 - p₀) X'X / σ² is the
variance of the score whatever the errors' law. The prior's precision is added to J. This stands
for the bias of shrinkage, keeps the band open where the rows say nothing, and fades as they grow.
"""

from statistics import NormalDist
from typing import cast

import numpy as np

from qdesn.errors import warn
from qdesn.inference.linalg.design import chunks, with_intercept
from qdesn.inference.linalg.gaussian import Gaussian
from qdesn.inference.models.regression.fitting import Group, approximate
from qdesn.inference.models.regression.problem import Problem
from qdesn.inference.settings import VB, RegressionSettings
from qdesn.inference.vb.likelihoods import AsymmetricLaplace


class Sandwich:
    """The adjusted covariance of each level's coefficients.

    Σ and σ are those of the default variational fit under every method: mean field understates Σ,
    and the noise in a covariance of draws would inflate a product that has it twice.
    """

    def __init__(self, problem: Problem, model: RegressionSettings, groups: list[Group]) -> None:
        if getattr(model.method, "scheme", None) != "gaussian":
            groups = approximate(problem, model.model_copy(update={"method": VB()}), VB(), groups)
            if not all(group.fit.converged for group in groups):
                warn("the sandwich band's variational fit has not converged; do not rely on it.")
        upper = problem.design.gram(problem.counts, exact=True)
        gram = upper + np.triu(upper, 1).T
        self._covariances = [_adjusted(group, gram) for group in groups]
        self._units = problem.units

    def half_width(self, X: np.ndarray, probability: float) -> np.ndarray:
        """Of each fitted quantile's normal interval, (row, level), in the unit of y."""
        variance = np.empty((len(X), len(self._covariances)))
        for rows in chunks(*X.shape):
            design = with_intercept(X[rows], self._units.columns, np.float64)
            for q, covariance in enumerate(self._covariances):
                variance[rows, q] = np.vecdot(design @ covariance, design)
        reach = -NormalDist().inv_cdf((1 - probability) / 2)
        return reach * self._units.scale * np.sqrt(variance.clip(min=0))


def _adjusted(group: Group, gram: np.ndarray) -> np.ndarray:
    (level,) = group.levels
    precision = group.prior.precision
    sigma = cast(AsymmetricLaplace, group.likelihoods[0]).sigma
    (root,), _ = Gaussian(group.fit.grams, precision).spreads()
    score_variance = level * (1 - level) / sigma**2 * gram + np.diag(precision[0].clip(min=0))
    return root @ (root.T @ score_variance @ root) @ root.T
