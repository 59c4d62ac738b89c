"""The Gibbs sweep, for one level or for all those of a joint model.

With the latent variables integrated out, it moves the coefficients and each level's σ and γ.
Then come the paper's blocks: the latent variables; every coefficient at once, intercepts and
baseline included; and the prior's scales.
"""

import math
from typing import NamedTuple

import numpy as np

from qdesn.compiled import kernel
from qdesn.inference.distributions.scale_shape import ErrorLaw, log_likelihood
from qdesn.inference.linalg.blas import LOWER, TRANSPOSED, fortran
from qdesn.inference.linalg.gaussian import Factor
from qdesn.inference.mcmc.gaussian_draws import (
    draw_coefficients,
    draw_gaussian,
    draw_wide,
    in_order,
    neighbours,
    normal_equations,
    overwrite,
)
from qdesn.inference.mcmc.latents import (
    InterceptPrior,
    draw_given_latents,
    draw_latents,
    draw_scale,
)
from qdesn.inference.priors import Hierarchy, Scales, draw_prior_scales, fill_precision

# `_move_without_latents` gains less in more dimensions: it is one sweep rarer for so many columns.
_COLUMNS_A_PAUSE = 32


class Target(NamedTuple):
    """What a chain holds fixed."""

    X: np.ndarray
    """(row, column), with the intercept's column first."""
    y: np.ndarray
    """(level, row)."""
    counts: np.ndarray
    laws: np.ndarray
    """(level, field of `ErrorLaw`)."""
    hierarchy: Hierarchy
    shapes: Scales
    ordered: bool
    guide_grams: np.ndarray
    """(block, column, column): G of the guide h'β - β'Gβ/2, a rough log likelihood."""
    guide_linear: np.ndarray
    """(block, column): its h. The guide affects the speed of mixing only."""
    given_latents: bool = False
    """Draw σ and γ after the latent variables and given them, as the paper does."""


class State(NamedTuple):
    """Everything that one sweep hands to the next."""

    coefficients: np.ndarray
    """(block, column)."""
    sigma: np.ndarray
    """(level,)."""
    gamma: np.ndarray
    """(level,)."""
    walks: np.ndarray
    """(level, 3, 3): the proposals of `draw_scale`."""
    stride: np.ndarray
    """(1,): the length of `_move_without_latents`'s proposals."""
    scales: Scales


class Draws(NamedTuple):
    """Draws on the working scale, with leading axes (chain, draw), or (draw) in one chain."""

    coefficients: np.ndarray
    """(..., level, column)."""
    sigma: np.ndarray
    """(..., level)."""
    gamma: np.ndarray
    """(..., level)."""


@kernel
def _law(target: Target, q: int) -> ErrorLaw:
    row = target.laws[q]
    return ErrorLaw(row[0], row[1], row[2], row[3], row[4], int(row[5]), row[6], row[7])


@kernel
def _fill_residuals(target: Target, coefficients: np.ndarray, residuals: np.ndarray) -> None:
    X = target.X
    (rows, columns) = target.X.shape
    levels = len(residuals)
    for q in range(levels):
        own = coefficients[q - levels]
        result = residuals[q]
        for i in range(rows):
            result[i] = target.y[q, i]
        fortran("dgemv", (TRANSPOSED, columns, rows, -1.0, X, columns, own, 1, 1.0, result, 1))


@kernel
def _excess(target: Target, state: State, coefficients: np.ndarray, residuals: np.ndarray) -> float:
    """The log likelihood less the guide's quadratic approximation of it."""
    total = 0.0
    levels = len(residuals)
    columns = coefficients.shape[1]
    bent = np.empty(columns)
    for q in range(levels):
        b = q - levels
        level = target.laws[q, 0]
        total += log_likelihood(
            level, residuals[q], target.counts, 0.0, state.sigma[q], state.gamma[q]
        )
        gram = target.guide_grams[b]
        own = coefficients[b]
        fortran("dsymv", (LOWER, columns, 0.5, gram, columns, own, 1, 0.0, bent, 1))
        for j in range(columns):
            total -= own[j] * (target.guide_linear[b, j] - bent[j])
    return total


@kernel
def _move_without_latents(
    rng: np.random.Generator,
    target: Target,
    state: State,
    factor: Factor,
    residuals: np.ndarray,
    tuning_sweep: int,
) -> None:
    """A Metropolis step in all coefficients, with the latent variables integrated out.

    Given the latents, coefficients of an extreme level barely move. This proposal is
    preconditioned Crank-Nicolson: it preserves the product of the present prior and the guide,
    and at a stride of 1 is a fresh draw from it.
    """
    current = state.coefficients
    stride = state.stride[0]
    kept = math.sqrt(1.0 - stride * stride)
    proposal = np.empty(current.shape)
    moved = np.empty(residuals.shape)
    for b in range(current.shape[0]):
        for j in range(current.shape[1]):
            proposal[b, j] = (1.0 - kept) * target.guide_linear[b, j]
    draw_gaussian(rng, target.guide_grams, factor, proposal, stride)
    for b in range(current.shape[0]):
        for j in range(current.shape[1]):
            proposal[b, j] += kept * current[b, j]
    accepted = False
    if not target.ordered or in_order(proposal):
        _fill_residuals(target, proposal, moved)
        gain = _excess(target, state, proposal, moved) - _excess(target, state, current, residuals)
        accepted = gain > -rng.standard_exponential()
    if accepted:
        overwrite(current, proposal)
        overwrite(residuals, moved)
    if tuning_sweep:
        state.stride[0] = min(1.0, stride * math.exp((accepted - 0.3) / math.sqrt(tuning_sweep)))


@kernel
def _draw_level(
    rng: np.random.Generator,
    target: Target,
    state: State,
    q: int,
    residuals: np.ndarray,
    tuning_sweep: int,
    response: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Draw level q's σ, γ and latents; write the Gaussian regression that they leave."""
    law = _law(target, q)
    counts = target.counts
    sigma = state.sigma[q]
    gamma = state.gamma[q]
    walk = state.walks[q]
    if target.given_latents:
        sigma, gamma = draw_given_latents(
            rng, law, residuals, counts, sigma, gamma, response, weights
        )
    else:
        block = len(state.coefficients) - len(target.laws) + q
        intercept = state.coefficients[block, 0]
        below, above = neighbours(state.coefficients, block, target.ordered)
        precision = target.hierarchy.intercept_precision
        prior = InterceptPrior(-intercept, precision, below - intercept, above - intercept)
        sigma, gamma, shift = draw_scale(
            rng, law, residuals, counts, sigma, gamma, prior, walk, tuning_sweep
        )
        state.coefficients[block, 0] = intercept + shift
        draw_latents(rng, law.level, residuals, counts, sigma, gamma, response, weights)
    state.sigma[q] = sigma
    state.gamma[q] = gamma
    for i in range(len(response)):
        response[i] = target.y[q, i] - response[i]


@kernel
def run_sweeps(
    rng: np.random.Generator,
    target: Target,
    state: State,
    first: int,
    stop: int,
    warmup: int,
    thin: int,
    draws: Draws,
) -> None:
    """Run sweeps `first` to `stop` - 1 of a chain, keeping every `thin`-th after `warmup`."""
    X = target.X
    coefficients = state.coefficients
    rows = len(X)
    levels = len(target.laws)
    (blocks, columns) = coefficients.shape
    wide = blocks == 1 and columns > rows
    size = 0 if wide else columns
    grams = np.zeros((blocks, size, size))
    linear = np.zeros((blocks, columns))
    precision = np.empty((blocks, columns))
    factor = Factor(np.empty((blocks, size, size)), np.empty((blocks - 1, size, size)), precision)
    residuals = np.empty((levels, rows))
    response = np.empty(rows)
    weights = np.empty(rows)
    for sweep in range(first, stop):
        fill_precision(target.hierarchy, state.scales, precision)
        _fill_residuals(target, coefficients, residuals)
        tuning_sweep = sweep + 1 if sweep < warmup else 0
        if not wide and sweep % (1 + columns // _COLUMNS_A_PAUSE) == 0:
            _move_without_latents(rng, target, state, factor, residuals, tuning_sweep)
        for q in range(levels):
            _draw_level(rng, target, state, q, residuals[q], tuning_sweep, response, weights)
            if not wide:
                block = blocks - levels + q
                normal_equations(X, weights, response, grams[block], linear[block])
        if wide:
            draw_wide(rng, X, weights, response, precision[0], coefficients[0])
        else:
            draw_coefficients(rng, grams, factor, linear, coefficients, target.ordered)
        draw_prior_scales(rng, target.hierarchy, target.shapes, state.scales, coefficients)
        if sweep >= warmup and (sweep + 1 - warmup) % thin == 0:
            kept = (sweep - warmup) // thin
            for q in range(levels):
                draws.sigma[kept, q] = state.sigma[q]
                draws.gamma[kept, q] = state.gamma[q]
                for j in range(columns):
                    draws.coefficients[kept, q, j] = coefficients[blocks - levels + q, j]
