"""Draws from the Gaussian block: free, with more columns than rows, and with ordered intercepts."""

import math

import numpy as np

from qdesn.compiled import kernel
from qdesn.inference.linalg.blas import LOWER, PLAIN, TRANSPOSED, fortran
from qdesn.inference.linalg.gaussian import Factor, factorise, solve
from qdesn.inference.mcmc.latents import truncated_normal

_CHUNK_ROWS = 512


@kernel
def normal_equations(
    X: np.ndarray, weights: np.ndarray, response: np.ndarray, gram: np.ndarray, linear: np.ndarray
) -> None:
    """Write the upper triangle of X'WX to `gram`, and X'W response to `linear`."""
    rows, columns = X.shape
    scaled = np.empty((min(rows, _CHUNK_ROWS), columns))
    scaled_response = np.empty(_CHUNK_ROWS)
    for start in range(0, rows, _CHUNK_ROWS):
        size = min(_CHUNK_ROWS, rows - start)
        kept = 1.0 if start else 0.0
        for i in range(size):
            root = math.sqrt(weights[start + i])
            source = X[start + i]
            row = scaled[i]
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
    rng: np.random.Generator, grams: np.ndarray, factor: Factor, linear: np.ndarray, width: float
) -> None:
    """Overwrite `linear` h (block, column) with a draw from N(K⁻¹h, width² K⁻¹)."""
    noise = np.empty(linear.shape)
    for b in range(linear.shape[0]):
        for j in range(linear.shape[1]):
            noise[b, j] = width * rng.standard_normal()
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
    scaled = np.empty((rows, columns))
    sd = np.empty(columns)
    gram = np.empty((1, rows, rows))
    misfit = np.empty((1, rows))
    factor = Factor(np.empty((1, rows, rows)), np.empty((0, rows, rows)), np.empty((1, rows)))
    for j in range(columns):
        sd[j] = 1.0 / math.sqrt(precision[j])
        result[j] = rng.standard_normal()
    for i in range(rows):
        root = math.sqrt(weights[i])
        prior_fit = 0.0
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
def neighbours(coefficients: np.ndarray, block: int, ordered: bool) -> tuple[float, float]:
    """The range open to a level's intercept. Block 0 of an ordered chain is its baseline."""
    below = coefficients[block - 1, 0] if ordered and block > 1 else -math.inf
    above = coefficients[block + 1, 0] if ordered and block + 1 < len(coefficients) else math.inf
    return below, above


@kernel
def in_order(coefficients: np.ndarray) -> bool:
    """Whether the intercepts increase, after that of the baseline."""
    ordered = True
    for b in range(2, len(coefficients)):
        ordered &= coefficients[b, 0] > coefficients[b - 1, 0]
    return ordered


@kernel
def overwrite(target: np.ndarray, source: np.ndarray) -> None:
    """`target[:] = source` for matrices, which numba takes seconds to compile."""
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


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
    cross = np.empty((blocks, columns))
    slopes = np.zeros((blocks, columns))
    for b in range(blocks):
        for j in range(1, columns):
            cross[b, j] = grams[b, 0, j]
            grams[b, 0, j] = 0.0
            slopes[b, j] = linear[b, j] - cross[b, j] * coefficients[b, 0]
    draw_gaussian(rng, grams, factor, slopes, 1.0)
    for b in range(blocks):
        information = grams[b, 0, 0] + factor.precision[b, 0]
        mean = linear[b, 0]
        for j in range(1, columns):
            coefficients[b, j] = slopes[b, j]
            mean -= cross[b, j] * slopes[b, j]
        mean = mean / information
        sd = 1.0 / math.sqrt(information)
        below, above = neighbours(coefficients, b, b > 0)
        coefficients[b, 0] = mean + sd * truncated_normal(
            rng, (below - mean) / sd, (above - mean) / sd
        )


@kernel
def draw_coefficients(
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
    free = linear.copy()
    draw_gaussian(rng, grams, factor, free, 1.0)
    if ordered and not in_order(free):
        _draw_ordered(rng, grams, factor, linear, coefficients)
    else:
        overwrite(coefficients, free)
