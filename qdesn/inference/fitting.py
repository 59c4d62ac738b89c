"""Variational fits of a model: which blocks it is made of, and where each level starts."""

from dataclasses import dataclass

import numpy as np

from qdesn.inference.likelihoods import AsymmetricLaplace, RowLikelihood
from qdesn.inference.priors import Shrinkage
from qdesn.inference.problem import Problem
from qdesn.inference.settings import VB, Model
from qdesn.inference.variational import Approximation, fit_gaussian, least_squares_start


@dataclass
class Group:
    """Levels that were fitted together: a single one, or all those of a joint model."""

    levels: tuple[float, ...]
    likelihoods: list[RowLikelihood]
    prior: Shrinkage
    fit: Approximation

    @property
    def coefficients(self) -> np.ndarray:
        """(level, column): the factor's mean, without a joint model's baseline."""
        return self.fit.mean[-len(self.levels) :]


def approximate(problem: Problem, model: Model, settings: VB, earlier: list[Group]) -> list[Group]:
    """Fit each level, working outwards from the median; or resume the `earlier` groups."""
    fitted: dict[float, Group] = {}
    for level in sorted(model.quantiles, key=lambda level: abs(level - 0.5)):
        singles = [group for group in (*earlier, *fitted.values()) if len(group.levels) == 1]
        nearest = min(singles, key=lambda group: abs(group.levels[0] - level), default=None)
        fitted[level] = _fit_level(problem, model, settings, level, nearest)
    return [fitted[level] for level in model.quantiles]


def _prior(problem: Problem, model: Model, blocks: int) -> Shrinkage:
    slopes = problem.design.shape[1] - 1
    return Shrinkage(model.prior, model.intercept_variance, blocks, slopes)


def _fit_level(
    problem: Problem, model: Model, settings: VB, level: float, start: Group | None
) -> Group:
    design, y, counts = problem.design, problem.y, problem.counts
    prior = _prior(problem, model, 1)
    if start is None:
        fit = least_squares_start(design, y, counts, prior.precision)
    else:
        fit = Approximation(start.fit.mean.copy(), start.fit.grams.copy())
        prior.resume(start.prior)
    rank = int(level * len(y))
    fit.mean[0, 0] += np.partition(y - design.predict(fit.mean[0]), rank)[rank]
    likelihoods: list[RowLikelihood] = [AsymmetricLaplace(y, counts, level, model.scale_prior)]
    fit_gaussian(design, likelihoods, prior, fit, settings)
    return Group((level,), likelihoods, prior, fit)
