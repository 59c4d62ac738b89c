"""Variational fits of a model: which blocks it is made of, and where each level starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np

from qdesn.inference.distributions.scale_shape import ErrorLaw, error_law
from qdesn.inference.linalg.gaussian import Gaussian
from qdesn.inference.models.regression.problem import Problem
from qdesn.inference.priors import Shrinkage
from qdesn.inference.settings import VB, RegressionSettings
from qdesn.inference.vb.exal_likelihood import ExtendedLaplace
from qdesn.inference.vb.likelihoods import AsymmetricLaplace, RowLikelihood, ScaleDraws
from qdesn.inference.vb.ordering import InterceptOrder
from qdesn.inference.vb.propagation import propagate
from qdesn.inference.vb.variational import Approximation, fit_gaussian, least_squares_start


class ScaleFactor(Protocol):
    """A level's fitted factor for σ and γ, under either scheme."""

    law: ErrorLaw

    def draw(self, rng: np.random.Generator, size: int) -> ScaleDraws:
        """Draws from it."""


@dataclass
class Group:
    """Levels that were fitted together: a single one, or all those of a joint model."""

    levels: tuple[float, ...]
    likelihoods: Sequence[ScaleFactor]
    prior: Shrinkage
    fit: Approximation
    order: InterceptOrder | None = None

    @property
    def coefficients(self) -> np.ndarray:
        """(level, column): the posterior mean, without a joint model's baseline."""
        return (self.order or self.fit).mean[-len(self.levels) :]


def approximate(
    problem: Problem, model: RegressionSettings, settings: VB, earlier: list[Group]
) -> list[Group]:
    """Fit the model, setting out from the `earlier` groups where they have something to give.

    The default scheme always runs: it is the start of the mean-field one. Where it is the
    model's own method, a horseshoe is then corrected by expectation propagation.
    """
    levels = model.quantiles
    if model.joint and len(levels) > 1:
        prior = _prior(problem, model, len(levels) + 1)
        if earlier and earlier[0].levels == levels:
            fit = _resumed(problem, levels, earlier[0], prior)
        else:
            fit = _stacked(_fit_each(problem, model, settings, earlier))
        groups = [_fit(problem, model, settings, levels, prior, fit)]
    else:
        groups = _fit_each(problem, model, settings, earlier)
    if settings.scheme == "mean_field":
        groups = [_mean_field(problem, settings, group) for group in groups]
    elif model.method.kind == "vb" and model.prior.kind == "horseshoe":
        for group in groups:
            if group.prior.scales.local.size:
                likelihoods = cast(Sequence[RowLikelihood], group.likelihoods)
                propagate(problem.design, likelihoods, group.prior, group.fit, settings)
    joint = groups[0]
    if model.ordered_intercepts and len(joint.levels) > 1:
        gaussian = Gaussian(joint.fit.grams, joint.prior.precision)
        joint.order = InterceptOrder(gaussian, joint.fit.mean, model.seed)
    return groups


def _fit_each(
    problem: Problem, model: RegressionSettings, settings: VB, earlier: list[Group]
) -> list[Group]:
    """Fit the levels one by one from the median outwards, each from the nearest fit there is."""
    fitted: dict[float, Group] = {}
    for level in sorted(model.quantiles, key=lambda level: abs(level - 0.5)):
        singles = [group for group in (*earlier, *fitted.values()) if len(group.levels) == 1]
        nearest = min(singles, key=lambda group: abs(group.levels[0] - level), default=None)
        prior = _prior(problem, model, 1)
        if nearest is None:
            fit = least_squares_start(problem.design, problem.y, problem.counts, prior.precision)
            _centre(problem, (level,), fit)
        else:
            fit = _resumed(problem, (level,), nearest, prior)
        fitted[level] = _fit(problem, model, settings, (level,), prior, fit)
    return [fitted[level] for level in model.quantiles]


def _prior(problem: Problem, model: RegressionSettings, blocks: int) -> Shrinkage:
    return Shrinkage(model.prior, model.intercept_variance, blocks, problem.design.shape[1] - 1)


def _centre(problem: Problem, levels: tuple[float, ...], fit: Approximation) -> None:
    """Move each intercept to where its level's share of the residuals is negative."""
    for level, coefficients in zip(levels, fit.mean[-len(levels) :], strict=True):
        rank = int(level * len(problem.y))
        residuals = problem.y - problem.design.predict(coefficients)
        coefficients[0] += np.partition(residuals, rank)[rank]


def _resumed(
    problem: Problem, levels: tuple[float, ...], start: Group, prior: Shrinkage
) -> Approximation:
    fit = Approximation(start.fit.mean.copy(), start.fit.grams.copy())
    prior.resume(start.prior, np.median(fit.grams[-1].diagonal()))
    _centre(problem, levels, fit)
    return fit


def _stacked(singles: list[Group]) -> Approximation:
    """A joint start from separate fits. The baseline has no rows; it starts at the first."""
    mean = np.concatenate([group.fit.mean for group in (singles[0], *singles)])
    grams = np.concatenate([group.fit.grams for group in (singles[0], *singles)])
    mean[0, 0] = grams[0] = 0
    return Approximation(mean, grams)


def row_likelihood(
    y: np.ndarray, counts: np.ndarray, law: ErrorLaw, intercept_variance: float
) -> AsymmetricLaplace | ExtendedLaplace:
    """The default scheme's likelihood for an error law."""
    if law.upper:
        return ExtendedLaplace(y, counts, law, 1 / intercept_variance)
    return AsymmetricLaplace(y, counts, law)


def _fit(
    problem: Problem,
    model: RegressionSettings,
    settings: VB,
    levels: tuple[float, ...],
    prior: Shrinkage,
    fit: Approximation,
) -> Group:
    y = problem.y
    counts = problem.counts
    laws = [error_law(p, model.likelihood, model.scale_prior, model.gamma_prior) for p in levels]
    likelihoods = [row_likelihood(y, counts, law, model.intercept_variance) for law in laws]
    fit_gaussian(problem.design, likelihoods, prior, fit, settings)
    return Group(levels, likelihoods, prior, fit)


def _mean_field(problem: Problem, settings: VB, start: Group) -> Group:
    from qdesn.inference.vb.mean_field import augment, fit_mean_field

    likelihoods = [
        augment(cast(AsymmetricLaplace | ExtendedLaplace, each)) for each in start.likelihoods
    ]
    fit = Approximation(start.fit.mean, start.fit.grams)
    fit_mean_field(problem.design, likelihoods, start.prior, fit, settings)
    return Group(start.levels, likelihoods, start.prior, fit)
