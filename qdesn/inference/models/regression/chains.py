"""The regression's chains: their target, starts and seeds."""

import numpy as np
from scipy.linalg.blas import dsymv

from qdesn.inference.linalg.gaussian import Gaussian, prior_pull
from qdesn.inference.mcmc.driver import Chain, run_chains
from qdesn.inference.mcmc.gibbs import Draws, State, Target, run_sweeps
from qdesn.inference.mcmc.latents import initial_walk
from qdesn.inference.models.regression.fitting import Group
from qdesn.inference.models.regression.problem import Problem
from qdesn.inference.priors import Scales
from qdesn.inference.settings import MCMC


def sample(problem: Problem, groups: list[Group], settings: MCMC, seed: int) -> list[Draws]:
    """Run each group's chains from draws of its variational fit."""
    rows, columns = problem.design.shape
    shape = (settings.chains, settings.draws, len(groups[0].levels))
    results = [Draws(np.empty((*shape, columns)), np.empty(shape), np.empty(shape)) for _ in groups]
    targets = [_target(problem, group, settings) for group in groups]

    def chain(g: int, number: int) -> Chain:
        rng = np.random.default_rng([seed, g, number])
        state = _start(rng, groups[g], problem.counts.sum())
        draws = Draws(*(array[number] for array in results[g]))
        return lambda first, stop: run_sweeps(
            rng, targets[g], state, first, stop, settings.warmup, settings.thin, draws
        )

    chains = [chain(g, number) for g, number in np.ndindex(len(groups), settings.chains)]
    run_chains(chains, settings, shape[2] * rows, columns)
    return results


def _target(problem: Problem, group: Group, settings: MCMC) -> Target:
    laws = np.array([each.law for each in group.likelihoods])
    prior = group.prior
    X = problem.design.matrix
    y = np.tile(problem.y, (len(laws), 1))
    counts = problem.counts
    mean = group.fit.mean
    grams = group.fit.grams
    linear = prior_pull(mean, prior.precision)
    linear += [dsymv(1.0, gram.T, block, lower=1) for gram, block in zip(grams, mean, strict=True)]
    linear[: -len(laws)] = 0  # a baseline has no rows
    ordered = group.order is not None
    given = settings.given_latents
    return Target(X, y, counts, laws, prior.hierarchy, prior.shapes, ordered, grams, linear, given)


def _start(rng: np.random.Generator, group: Group, rows: float) -> State:
    """A draw from the variational fit, its coefficients twice as wide so that R-hat can tell."""
    mean = group.fit.mean
    noise = 2 * rng.standard_normal(mean.shape)
    gaussian = Gaussian(group.fit.grams, group.prior.precision)
    coefficients = mean + gaussian.solve(np.zeros_like(mean), noise)
    sigma, gamma, shift = np.hstack([each.draw(rng, 1) for each in group.likelihoods])
    intercepts = coefficients[-len(group.levels) :, 0]
    intercepts += shift
    if group.order is not None:
        intercepts.sort()
    walks = [
        initial_walk(each.law, sigma[q], gamma[q], rows) for q, each in enumerate(group.likelihoods)
    ]
    scales = Scales(*(array.copy() for array in group.prior.scales))
    return State(coefficients, sigma, gamma, np.array(walks), np.full(1, 0.5), scales)
