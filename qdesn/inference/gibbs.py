"""The Gibbs sweep, for one level or for all those of a joint model.

For each level it draws σ and γ and then the latent variables; then every coefficient at once,
intercepts and baseline included; then the prior's scales.
"""

import math
from typing import NamedTuple

import numpy as np

from qdesn.compiled import kernel
from qdesn.inference.blas import LOWER, PLAIN, TRANSPOSED, fortran
from qdesn.inference.gaussian import Factor, factorise, solve
from qdesn.inference.latents import InterceptPrior, draw_latents, draw_scale, truncated_normal
from qdesn.inference.priors import Hierarchy, Scales, fill_precision, sweep_scales
from qdesn.inference.scale_shape import ErrorLaw

_CHUNK_ROWS = 512


class Target(NamedTuple):
    """What a chain holds fixed."""

    X: np.ndarray
    """(row, column), with the intercept's column first."""
    y: np.ndarray
    counts: np.ndarray
    laws: np.ndarray
    """(level, field of `ErrorLaw`)."""
    hierarchy: Hierarchy
    shapes: Scales
    ordered: bool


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
def normal_equations(
    X: np.ndarray, weights: np.ndarray, response: np.ndarray, gram: np.ndarray, linear: np.ndarray
) -> None:
    """Write the upper triangle of X'WX to `gram`, and X'W response to `linear`."""
    rows, columns = X.shape
    scaled, scaled_response = np.empty((min(rows, _CHUNK_ROWS), columns)), np.empty(_CHUNK_ROWS)
    for start in range(0, rows, _CHUNK_ROWS):
        size, kept = min(_CHUNK_ROWS, rows - start), 1.0 if start else 0.0
        for i in range(size):
            root, source, row = math.sqrt(weights[start + i]), X[start + i], scaled[i]
            scaled_response[i] = root * response[start + i]
            for j in range(columns):
                row[j] = root * source[j]
        fortran("dsyrk", (LOWER, PLAIN, columns, size, 1.0, scaled, columns, kept, gram, columns))
        fortran(
            "dgemv",
            (PLAIN, columns, size, 1.0, scaled, columns, scaled_response, 1, kept, linear, 1),
        )


@kernel
def _factorise_somehow(grams: np.ndarray, factor: Factor) -> None:
    """Factorise, allowing for rounding that leaves the matrix slightly indefinite."""
    jitter = 0.0
    while not factorise(grams, factor, jitter):
        jitter = max(10.0 * jitter, 1e-15)
        if jitter > 1e-6:
            raise FloatingPointError


@kernel
def draw_gaussian(
    rng: np.random.Generator, grams: np.ndarray, factor: Factor, linear: np.ndarray
) -> None:
    """Overwrite `linear` h (block, column) with a draw from N(K⁻¹h, K⁻¹)."""
    noise = np.empty(linear.shape)
    for b in range(noise.shape[0]):
        for j in range(noise.shape[1]):
            noise[b, j] = rng.standard_normal()
    _factorise_somehow(grams, factor)
    solve(factor, linear, noise)


@kernel
def draw_wide(
    rng: np.random.Generator,
    X: np.ndarray,
    weights: np.ndarray,
    response: np.ndarray,
    precision: np.ndarray,
    result: np.ndarray,
) -> None:
    """The same draw for one block through a (row, row) system, for more columns than rows.

    Draws from the prior and from the noise are corrected to fit the response (Bhattacharya,
    Chakraborty and Mallick, 2016).
    """
    rows, columns = X.shape
    scaled, sd = np.empty((rows, columns)), np.empty(columns)
    gram, misfit = np.empty((1, rows, rows)), np.empty((1, rows))
    factor = Factor(np.empty((1, rows, rows)), np.empty((0, rows, rows)), np.empty((1, rows)))
    for j in range(columns):
        sd[j], result[j] = 1.0 / math.sqrt(precision[j]), rng.standard_normal()
    for i in range(rows):
        root, prior_fit = math.sqrt(weights[i]), 0.0
        for j in range(columns):
            scaled[i, j] = root * X[i, j] * sd[j]
            prior_fit += scaled[i, j] * result[j]
        misfit[0, i] = root * response[i] - prior_fit - rng.standard_normal()
        factor.precision[0, i] = 1.0
    fortran("dsyrk", (LOWER, TRANSPOSED, rows, columns, 1.0, scaled, columns, 0.0, gram, rows))
    _factorise_somehow(gram, factor)
    solve(factor, misfit, np.zeros((1, rows)))
    fortran("dgemv", (PLAIN, columns, rows, 1.0, scaled, columns, misfit, 1, 1.0, result, 1))
    for j in range(columns):
        result[j] *= sd[j]


@kernel
def draw_prior_scales(
    rng: np.random.Generator,
    hierarchy: Hierarchy,
    shapes: Scales,
    scales: Scales,
    coefficients: np.ndarray,
) -> None:
    """Draw the prior's scales given the (block, column) coefficients."""
    if hierarchy.overall_rate == 0:
        return
    blocks, columns = coefficients.shape
    local, overall = np.empty((2, blocks, columns - 1)), np.empty((2, blocks))
    gammas = Scales(local[0], local[1], overall[0], overall[1], np.empty(2))
    squares = np.empty((blocks, columns))
    for b in range(blocks):
        for j in range(1, columns):
            increment = coefficients[b, j] - (coefficients[b - 1, j] if b else 0.0)
            squares[b, j] = increment * increment
            if hierarchy.has_local:
                gammas.local[b, j - 1] = rng.standard_gamma(shapes.local[b, j - 1])
                gammas.local_mixing[b, j - 1] = rng.standard_gamma(shapes.local_mixing[b, j - 1])
        gammas.overall[b] = rng.standard_gamma(shapes.overall[b])
        gammas.overall_mixing[b] = rng.standard_gamma(shapes.overall_mixing[b])
        if b < 2:
            gammas.slab[b] = rng.standard_gamma(shapes.slab[b])
    sweep_scales(hierarchy, scales, squares, gammas)


@kernel
def _neighbours(coefficients: np.ndarray, block: int, ordered: bool) -> tuple[float, float]:
    """The range open to a level's intercept. Block 0 of an ordered chain is its baseline."""
    below = coefficients[block - 1, 0] if ordered and block > 1 else -math.inf
    above = coefficients[block + 1, 0] if ordered and block + 1 < len(coefficients) else math.inf
    return below, above


@kernel
def _draw_ordered(
    rng: np.random.Generator,
    grams: np.ndarray,
    factor: Factor,
    linear: np.ndarray,
    coefficients: np.ndarray,
) -> None:
    """Slopes given the intercepts, then each intercept between its neighbours."""
    blocks, columns = linear.shape
    cross, slopes = np.empty((blocks, columns)), np.zeros((blocks, columns))
    for b in range(blocks):
        for j in range(1, columns):
            cross[b, j], grams[b, 0, j] = grams[b, 0, j], 0.0
            slopes[b, j] = linear[b, j] - cross[b, j] * coefficients[b, 0]
    draw_gaussian(rng, grams, factor, slopes)
    for b in range(blocks):
        information, mean = grams[b, 0, 0] + factor.precision[b, 0], linear[b, 0]
        for j in range(1, columns):
            coefficients[b, j] = slopes[b, j]
            mean -= cross[b, j] * slopes[b, j]
        mean, sd = mean / information, 1.0 / math.sqrt(information)
        below, above = _neighbours(coefficients, b, b > 0)
        coefficients[b, 0] = mean + sd * truncated_normal(
            rng, (below - mean) / sd, (above - mean) / sd
        )


@kernel
def _draw_coefficients(
    rng: np.random.Generator,
    grams: np.ndarray,
    factor: Factor,
    linear: np.ndarray,
    coefficients: np.ndarray,
    ordered: bool,
) -> None:
    """A free draw, if it respects the order asked for; if not, a step that does.

    The chance of the second does not depend on the present coefficients, so the mixture of the
    two leaves their conditional unchanged.
    """
    blocks, columns = linear.shape
    free = linear.copy()
    draw_gaussian(rng, grams, factor, free)
    for b in range(2, blocks):
        if ordered and free[b, 0] <= free[b - 1, 0]:
            _draw_ordered(rng, grams, factor, linear, coefficients)
            return
    for b in range(blocks):
        for j in range(columns):
            coefficients[b, j] = free[b, j]


@kernel
def _draw_level(
    rng: np.random.Generator,
    target: Target,
    state: State,
    q: int,
    tuning_sweep: int,
    response: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Draw level q's σ, γ and latents; write the Gaussian regression that they leave."""
    (rows, columns), row = target.X.shape, target.laws[q]
    law = ErrorLaw(row[0], row[1], row[2], row[3], row[4], int(row[5]), row[6], row[7])
    block = len(state.coefficients) - len(target.laws) + q
    own, residuals = state.coefficients[block], target.y.copy()
    fortran(
        "dgemv", (TRANSPOSED, columns, rows, -1.0, target.X, columns, own, 1, 1.0, residuals, 1)
    )
    below, above = _neighbours(state.coefficients, block, target.ordered)
    precision = target.hierarchy.intercept_precision
    intercept = InterceptPrior(-own[0], precision, below - own[0], above - own[0])
    sigma, gamma, shift = draw_scale(
        rng,
        law,
        residuals,
        target.counts,
        state.sigma[q],
        state.gamma[q],
        intercept,
        state.walks[q],
        tuning_sweep,
    )
    state.sigma[q], state.gamma[q] = sigma, gamma
    own[0] += shift
    draw_latents(rng, law.level, residuals, target.counts, sigma, gamma, response, weights)
    for i in range(rows):
        response[i] = target.y[i] - response[i]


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
    X, coefficients = target.X, state.coefficients
    rows, levels, (blocks, columns) = len(X), len(target.laws), coefficients.shape
    wide = blocks == 1 and columns > rows
    size = 0 if wide else columns
    grams, linear = np.zeros((blocks, size, size)), np.zeros((blocks, columns))
    precision = np.empty((blocks, columns))
    factor = Factor(np.empty((blocks, size, size)), np.empty((blocks - 1, size, size)), precision)
    response, weights = np.empty(rows), np.empty(rows)
    for sweep in range(first, stop):
        fill_precision(target.hierarchy, state.scales, precision)
        for q in range(levels):
            _draw_level(rng, target, state, q, (sweep + 1) * (sweep < warmup), response, weights)
            if not wide:
                block = blocks - levels + q
                normal_equations(X, weights, response, grams[block], linear[block])
        if wide:
            draw_wide(rng, X, weights, response, precision[0], coefficients[0])
        else:
            _draw_coefficients(rng, grams, factor, linear, coefficients, target.ordered)
        draw_prior_scales(rng, target.hierarchy, target.shapes, state.scales, coefficients)
        if sweep >= warmup and (sweep + 1 - warmup) % thin == 0:
            kept = (sweep - warmup) // thin
            for q in range(levels):
                draws.sigma[kept, q], draws.gamma[kept, q] = state.sigma[q], state.gamma[q]
                for j in range(columns):
                    draws.coefficients[kept, q, j] = coefficients[blocks - levels + q, j]
