"""Expectation propagation for the horseshoe, which corrects the default scheme's fit.

Factors that hold a slope apart from its scale λ shrink noise too little and understate the spread.
Here each slope's prior is replaced by a Gaussian *site*, chosen so that the slope has the mean and
variance that the horseshoe itself would give it, with λ and τ summed out on a grid. The slab and
the likelihood keep their variational updates.
"""

from collections.abc import Sequence

import numpy as np

from qdesn.inference.linalg.design import Design
from qdesn.inference.linalg.gaussian import empty_factor, factorise, increments, prior_pull
from qdesn.inference.priors import Shrinkage
from qdesn.inference.settings import VB
from qdesn.inference.vb.likelihoods import RowLikelihood
from qdesn.inference.vb.variational import (
    DAMPING,
    Approximation,
    Predictors,
    next_damping,
    row_terms,
    update_grams,
    update_likelihoods,
    update_mean,
)

_ROUNDS = 4  # of the sites in an iteration: each costs factorisations, but no pass over the rows
_SITE_STEP = 0.6  # share of the way to its target that a site goes, times the damping
_MARGIN = 1.25  # negative precisions must leave the whole positive definite when this much larger


class HorseshoeGrid:
    """The horseshoe as a mixture over log τ and log τλ, for slopes of about the given `sizes`."""

    def __init__(self, global_scale: float, sizes: np.ndarray) -> None:
        low, high = np.log([min(global_scale, sizes.min()), max(global_scale, sizes.max())])
        log_overall = np.arange(low - 5, high + 3, 0.2)
        log_sd = np.arange(low - 10, high + 6, 0.5)
        self._precision = np.exp(-2 * log_sd)
        # The logarithm of a half-Cauchy variable has a density proportional to 1 / cosh.
        self._log_prior = -np.log(np.cosh(log_overall - np.log(global_scale)))
        self._mixture = 1 / np.cosh(log_sd - log_overall[:, None])

    def moments(self, precision: np.ndarray, linear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance of slopes whose likelihoods are exp(linear β - precision β²/2).

        Arrays are (block, slope), and a block's slopes share τ.
        """
        variances = 1 / (precision[..., None] + self._precision)
        means = variances * linear[..., None]
        log_evidence = 0.5 * (means * linear[..., None] + np.log(variances * self._precision))
        evidence = _shares(log_evidence)
        given_overall = evidence @ self._mixture.T
        overall = _shares(np.log(given_overall).sum(axis=1) + self._log_prior)
        weights = evidence * ((overall[:, None] / given_overall) @ self._mixture)
        mean = np.vecdot(weights, means)
        return mean, np.vecdot(weights, variances + (means - mean[..., None]) ** 2)


def _shares(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


class Sites:
    """The terms exp(linear β - precision β²/2) that stand in for the horseshoe, (block, slope).

    A slope that may be either noise or signal is less certain with the horseshoe than without, so
    its site's precision is negative.
    """

    def __init__(self, prior: Shrinkage, state: Predictors) -> None:
        self.prior = prior
        self.state = state
        mean, variance = self._marginals(state.fit.mean)
        sizes = np.sqrt([variance, mean**2 + variance])
        self.grid = HorseshoeGrid(prior.hierarchy.overall_rate**-0.5, sizes)
        self.slab = prior.slab_precision(mean**2 + variance)
        self.precision = prior.precision[:, 1:] - self.slab
        self.linear = np.zeros(mean.shape)
        self._allowance = 0.5  # the share of a slope's precision that its site may take away

    def match(self, coefficients: np.ndarray, step: float) -> None:
        """Move every site `step` of the way to where the slope's moments are the horseshoe's."""
        mean, variance = self._marginals(coefficients)
        # The cavity: what the data, the slab and the other sites say about each slope.
        cavity = np.maximum(1 / variance - self.precision, self.slab / 2)
        cavity_linear = mean * (cavity + self.precision) - self.linear
        wanted_mean, wanted_variance = self.grid.moments(cavity, cavity_linear)
        precision = np.maximum(1 / wanted_variance - cavity, -self._allowance * cavity)
        self.linear += step * (wanted_mean * (cavity + precision) - cavity_linear - self.linear)
        self.precision += step * (precision - self.precision)
        self.slab = self.prior.slab_precision(mean**2 + variance)

    def factorise(self, coefficients: np.ndarray) -> None:
        """Set the prior's precision and factorise, first halving negative sites that go too far."""
        total = self.prior.precision
        total[:, 1:] = self.precision + self.slab
        trial = empty_factor(*total.shape)
        while total.min() < 0:
            trial.precision[:] = np.minimum(total, _MARGIN * total)
            if factorise(self.state.fit.grams, trial, 0.0):
                break
            self._allowance /= 2
            change = -0.5 * np.minimum(self.precision, 0)
            self.precision += change
            self.linear += change * increments(coefficients)[:, 1:]
            total[:, 1:] = self.precision + self.slab
        self.state.factorise(total)

    def pull(self, coefficients: np.ndarray) -> np.ndarray:
        """Minus the gradient of the log prior that the sites make."""
        pull = prior_pull(coefficients, self.prior.precision)
        pull[:, 1:] -= self.linear
        pull[:-1, 1:] += self.linear[1:]
        return pull

    def _marginals(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return increments(coefficients)[:, 1:], self.state.increment_variance[:, 1:]


def propagate(
    design: Design,
    likelihoods: Sequence[RowLikelihood],
    prior: Shrinkage,
    fit: Approximation,
    settings: VB,
) -> None:
    """Correct what `fit_gaussian` left, in place. The ELBO's trace and the prior's scales stay."""
    state = Predictors(design, len(likelihoods), fit)
    state.factorise(prior.precision)
    state.refresh_variance()
    sites = Sites(prior, state)
    tolerance = settings.tolerance * fit.mean.size
    damping = DAMPING
    last_change = np.inf
    fit.converged = False
    for iteration in range(settings.max_iterations):
        fitted = state.fitted.copy()
        variance = np.array(state.variance)
        mean = fit.mean
        gradient = sites.pull(fit.mean)  # at the optimum, this is the likelihood's gradient
        if iteration:
            update_grams(state, row_terms(likelihoods, state.fitted, state.variance), damping)
            sites.factorise(mean)
        for _ in range(_ROUNDS):
            sites.match(mean, _SITE_STEP * damping)
            sites.factorise(mean)
            mean = fit.mean + state.gaussian.solve(gradient - sites.pull(fit.mean))
        state.refresh_variance()
        # The search needs a concave log prior: take one that has the sites' gradient at `mean`.
        concave = np.maximum(prior.precision, 0)
        linear = prior_pull(mean, concave) - sites.pull(mean)
        update_mean(state, likelihoods, concave, tolerance, linear)
        update_likelihoods(state, likelihoods, None)
        # To second order, the Kullback-Leibler divergence of a row's fitted value from its last.
        moved = (state.fitted - fitted) ** 2 / variance + np.log(state.variance / variance) ** 2 / 2
        change = moved.mean() / 2
        if change < settings.tolerance:
            fit.converged = True
            return
        damping = next_damping(damping, change > last_change)
        last_change = change
