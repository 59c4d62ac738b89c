"""Variational fits of the two-source regression, under either scheme of the single-source one."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from qdesn.inference.distributions.scale_shape import error_law
from qdesn.inference.linalg.gaussian import Gaussian
from qdesn.inference.models.regression.fitting import row_likelihood
from qdesn.inference.models.two_source.path import PathFactor
from qdesn.inference.models.two_source.settings import (
    INTERCEPT_VARIANCE,
    SCALE_PRIOR,
    TwoSourceReadout,
)
from qdesn.inference.models.two_source.stack import BlockPriors, Stack, TwoSourceDraws
from qdesn.inference.settings import VB
from qdesn.inference.vb.exal_likelihood import ExtendedLaplace
from qdesn.inference.vb.likelihoods import AsymmetricLaplace, RowLikelihood, RowTerms
from qdesn.inference.vb.mean_field import Augmented, augment, fit_mean_field
from qdesn.inference.vb.variational import (
    Approximation,
    Predictors,
    fit_gaussian,
    least_squares_start,
)

Part = AsymmetricLaplace | ExtendedLaplace | Augmented


class Stacked:
    """The likelihood of a `Stack`'s rows: one of `parts` for each source, and the latent `path`.

    With augmented parts it serves the mean-field scheme, and with the others the default one.
    """

    def __init__(self, stack: Stack, parts: Sequence[Part], path: PathFactor) -> None:
        self.stack = stack
        self.parts = parts
        self.path = path
        self._started = False

    def refit(self, state: Predictors) -> None:
        """Update the path's factor, then each source's."""
        mean = state.fit.mean[0]
        fitted = state.fitted[0]
        variance = state.variance[0]
        if self._started:
            self.path.refit(self.terms, state)
        self._started = True
        centre, width = self.path.moments(fitted, variance)
        for source, part in zip(self.stack.sources, self.parts, strict=True):
            if shift := part.update(centre[source.rows], width[source.rows]):
                mean += shift * source.lift
                fitted[np.unique(source.rows)] += shift
        self.stack.focus(self.terms(fitted, variance).weight * variance)

    def update(self, fitted: np.ndarray, variance: np.ndarray) -> float:
        """`refit` has done it: the path needs more than the fitted values."""
        return 0.0

    def terms(self, fitted: np.ndarray, variance: np.ndarray) -> RowTerms:
        """As a `RowLikelihood`'s."""
        centre, width = self.path.moments(fitted, variance)
        each = [
            _terms(part, centre[source.rows], width[source.rows])
            for source, part in zip(self.stack.sources, self.parts, strict=True)
        ]
        values, gradients, weights = zip(*each, strict=True)
        terms = RowTerms(sum(values), self.stack.by_row(gradients), self.stack.by_row(weights))
        self.path.add_tangents(terms, fitted)
        return terms

    def canonical(self) -> tuple[np.ndarray, np.ndarray]:
        """As an augmented likelihood's. Its terms are quadratic, so those at 0 say it all."""
        terms = self.terms(*np.zeros((2, self.stack.shape[0])))
        return terms.weight, terms.gradient

    def elbo(self) -> float:
        """The sources' shares of the ELBO, and the path's entropy."""
        return sum(part.elbo() for part in self.parts) + self.path.entropy()


def _terms(part: Part, fitted: np.ndarray, variance: np.ndarray) -> RowTerms:
    if not isinstance(part, Augmented):
        return part.terms(fitted, variance)
    weight, response = part.canonical()
    value = response @ fitted - 0.5 * weight @ (fitted**2 + variance)
    return RowTerms(value, response - weight * fitted, weight)


class Variational(NamedTuple):
    """The fitted factors."""

    likelihood: Stacked
    prior: BlockPriors
    fit: Approximation

    def draw(self, rng: np.random.Generator, size: int, width: float = 1.0) -> TwoSourceDraws:
        """Independent draws, as one chain. `width` stretches those of θ and of the path."""
        mean = self.fit.mean
        path = self.likelihood.path
        (spread,), _ = Gaussian(self.fit.grams, self.prior.precision).spreads()
        coefficients = mean + width * rng.standard_normal((size, mean.size)) @ spread.T
        paths = path.mode + width * rng.standard_normal((size, path.mode.size)) @ path.root.T
        sigma, gamma, shift = np.stack([p.draw(rng, size) for p in self.likelihood.parts], axis=-1)
        coefficients += shift @ np.array([source.lift for source in self.likelihood.stack.sources])
        return TwoSourceDraws(coefficients[None], paths[None], sigma[None], gamma[None])


def approximate(stack: Stack, level: float, readout: TwoSourceReadout, settings: VB) -> Variational:
    """Fit one level. The default scheme always runs: it is the start of the mean-field one."""
    parts = []
    for source in stack.sources:
        # A source without responses has no shape to estimate.
        family = readout.likelihood if len(source.y) else "al"
        law = error_law(level, family, SCALE_PRIOR, readout.gamma_prior)
        parts.append(row_likelihood(source.y, np.ones(len(source.y)), law, INTERCEPT_VARIANCE))
    prior = BlockPriors(readout, stack)
    likelihood = Stacked(stack, parts, PathFactor(stack))
    fit = _start(stack, level, prior)
    fit_gaussian(stack, [cast(RowLikelihood, likelihood)], prior, fit, settings, likelihood.refit)
    if settings.scheme == "mean_field":
        likelihood = Stacked(stack, [augment(part) for part in parts], likelihood.path)
        fit = Approximation(fit.mean, fit.grams)
        fit_mean_field(stack, [cast(Augmented, likelihood)], prior, fit, settings, likelihood.refit)
    return Variational(likelihood, prior, fit)


def _start(stack: Stack, level: float, prior: BlockPriors) -> Approximation:
    """Ridge regression on the past, with each source's intercept moved to its level."""
    y = stack.by_row([source.y for source in stack.sources])
    past = np.ones(stack.shape[0])
    y[stack.ahead] = past[stack.ahead] = past[stack.tangents] = 0
    fit = least_squares_start(stack, y, past, prior.precision)
    residuals = y - stack.predict(fit.mean[0])
    for source in stack.sources:
        rows = source.rows[past[source.rows] > 0]
        if len(rows):
            fit.mean += np.quantile(residuals[rows], level) * source.lift
    return fit
