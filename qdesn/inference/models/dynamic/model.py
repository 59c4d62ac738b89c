"""The dynamic quantile linear models DQLM (AL) and exDQLM (exAL), by VB and by Gibbs sampling.

They are the quantile regression with the path μ_t = F'θ_t in place of x'β: the likelihood's
blocks are the regression's, and the Gaussian block is the state-space one. The first state is
the level, which plays the intercept's part.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qdesn.inference.distributions.scale_shape import error_law
from qdesn.inference.mcmc.driver import run_chains, sweep_by_sweep
from qdesn.inference.mcmc.latents import (
    InterceptPrior,
    draw_given_latents,
    draw_latents,
    draw_scale,
    initial_walk,
)
from qdesn.inference.models.dynamic.blocks import Block, gaussian_terms, state_space
from qdesn.inference.models.dynamic.states import (
    StateSpace,
    filter_states,
    sample_states,
    smooth_path,
)
from qdesn.inference.models.regression.fitting import row_likelihood
from qdesn.inference.settings import MCMC, GammaPrior, Likelihood

# The paper's priors. Its σ ~ IG(2.1, 1.1) is for errors of spread 10, so the rate is scaled.
_SCALE_SHAPE, _SCALE_RATE = 2.1, 0.11
_GAMMA_PRIOR = GammaPrior(family="cauchy")
_ITERATIONS, _HALVINGS, _DAMPING = 300, 20, 0.6
_TOLERANCE = 0.005  # root mean square of an iteration's changes, in posterior deviations


class DynamicDraws(NamedTuple):
    """Posterior draws, with leading axes (chain, draw)."""

    path: np.ndarray  # μ (..., time)
    last_state: np.ndarray  # θ_T (..., state)
    sigma: np.ndarray
    gamma: np.ndarray


class DynamicFit:
    """The variational fit of one level to `values`, in which NaN is a missing step.

    The states' factor is the prior `space` times one Gaussian term a step, with `precision` and
    `information`; under it μ_t has `mean` and `variance`. As in the regression's default scheme,
    each precision moves towards the likelihood's expected curvature, and the mean climbs.
    """

    def __init__(
        self, values: np.ndarray, level: float, blocks: Sequence[Block], likelihood: Likelihood
    ) -> None:
        self.values = values
        self.seen = np.isfinite(values)
        self.space, noise = state_space(blocks, values)
        self.precision, self.information = gaussian_terms(values, noise)
        self.mean, self.variance = smooth_path(self.space, self.precision, self.information)
        self._shift(float(np.quantile((values - self.mean)[self.seen], level)))
        scale_prior = (_SCALE_SHAPE, _SCALE_RATE * math.sqrt(noise))
        law = error_law(level, likelihood, scale_prior, _GAMMA_PRIOR)
        observed = values[self.seen]
        level_variance = self.space.covariance[0, 0]
        self.errors = row_likelihood(observed, np.ones(observed.size), law, level_variance)
        self.converged = any(self._iterate() < _TOLERANCE for _ in range(_ITERATIONS))

    def last_state(self) -> StateSpace:
        """The model from the last step on: its start is the posterior of θ_T."""
        last = np.array([self.values.size - 1])
        filtered = filter_states(self.space, self.precision, self.information, last)
        return self.space._replace(mean=filtered.means[-1], covariance=filtered.covariances[0])

    def draws(self, size: int, rng: np.random.Generator) -> DynamicDraws:
        """Independent draws from the approximation, as one chain."""
        steps = np.arange(self.values.size)
        filtered = filter_states(self.space, self.precision, self.information, steps)
        sigma, gamma, shift = self.errors.draw(rng, size)
        path = np.empty((size, steps.size))
        last = np.empty((size, self.space.mean.size))
        for draw in range(size):
            states = sample_states(self.space, filtered, rng)
            states[:, 0] += shift[draw]
            path[draw] = states @ self.space.loading
            last[draw] = states[-1]
        return DynamicDraws(path[None], last[None], sigma[None], gamma[None])

    def _shift(self, amount: float) -> None:
        """Move the level. Its vague prior moves along, so the prior's pull stays as it was."""
        self.mean += amount
        self.information += amount * self.precision
        start = self.space.mean.copy()
        start[0] += amount
        self.space = self.space._replace(mean=start)

    def _iterate(self) -> float:
        """Update every factor once, and return how far the path's moments moved."""
        seen = self.seen
        old_mean = self.mean.copy()
        old_variance = self.variance
        self._shift(self.errors.update(self.mean[seen], self.variance[seen]))
        pull = self.information - self.precision * self.mean  # prior precision × (mean − prior)
        terms = self.errors.terms(self.mean[seen], self.variance[seen])
        self.precision[seen] += _DAMPING * (terms.weight - self.precision[seen])
        information = self.precision * self.mean
        information[seen] += terms.gradient
        target, self.variance = smooth_path(self.space, self.precision, information)
        move = target - self.mean
        pull_move = information - self.precision * target - pull
        step = 1.0
        for _ in range(_HALVINGS):
            moved = self.errors.terms((self.mean + step * move)[seen], old_variance[seen])
            if moved.value - step * (pull + step / 2 * pull_move) @ move >= terms.value:
                break
            step /= 2
        self.mean += step * move
        self.information = self.precision * self.mean + pull + step * pull_move
        change = (target - old_mean) ** 2 + (np.sqrt(self.variance) - np.sqrt(old_variance)) ** 2
        return math.sqrt(np.mean(change / self.variance))


def sample_dynamic(start: DynamicFit, settings: MCMC, rng: np.random.Generator) -> DynamicDraws:
    """Gibbs sampling under the priors of `start`, each chain from a draw of that fit."""
    shape = (settings.chains, settings.draws)
    states = start.space.mean.size
    sizes = ((start.values.size,), (states,), (), ())
    draws = DynamicDraws(*(np.empty((*shape, *size)) for size in sizes))
    chains = [
        sweep_by_sweep(_sweep_from(start, settings, chain_rng), settings, kept)
        for chain_rng, *kept in zip(rng.spawn(settings.chains), *draws, strict=True)
    ]
    run_chains(chains, settings, start.values.size, states)
    return draws


def _sweep_from(
    start: DynamicFit, settings: MCMC, rng: np.random.Generator
) -> Callable[[int], tuple]:
    space = start.space
    law = start.errors.law
    seen = np.flatnonzero(start.seen)
    values = start.values[seen]
    counts = np.ones(seen.size)
    steps = np.arange(start.values.size)
    first_mean = space.transition @ space.mean
    first_covariance = space.transition @ space.covariance @ space.transition.T + space.noise
    level_row = np.linalg.inv(first_covariance)[0]
    precision = start.precision.copy()
    information = start.information.copy()
    (sigma,), (gamma,), _ = start.errors.draw(rng, 1)
    walk = initial_walk(law, sigma, gamma, seen.size)
    offsets, weights = np.empty((2, seen.size))

    def sweep(tuning: int) -> tuple[np.ndarray, np.ndarray, float, float]:
        nonlocal sigma, gamma
        states = sample_states(space, filter_states(space, precision, information, steps), rng)
        path = states @ space.loading
        residuals = values - path[seen]
        if settings.given_latents:
            shift = 0.0
            sigma, gamma = draw_given_latents(
                rng, law, residuals, counts, sigma, gamma, offsets, weights
            )
        else:
            # Shifting every level alike changes the prior density of the first state alone.
            centre = level_row @ (first_mean - states[0]) / level_row[0]
            shift_prior = InterceptPrior(centre, level_row[0], -math.inf, math.inf)
            sigma, gamma, shift = draw_scale(
                rng, law, residuals, counts, sigma, gamma, shift_prior, walk, tuning
            )
            draw_latents(rng, law.level, residuals, counts, sigma, gamma, offsets, weights)
        precision[seen] = weights
        information[seen] = weights * (values - offsets)
        states[-1, 0] += shift
        return path + shift, states[-1], sigma, gamma

    return sweep
