"""A level's Gibbs steps given its residuals: σ and γ, then the latent variables.

`draw_scale` integrates the latent variables out, so `draw_latents` must follow it before anything
conditions on them. Both can be called from other kernels.
"""

import math
from typing import NamedTuple

import numpy as np

from qdesn.compiled import kernel
from qdesn.inference.distributions import exal
from qdesn.inference.distributions.scale_shape import (
    ErrorLaw,
    log_posterior,
    to_coordinates,
    to_parameters,
)

_WALK_STEPS = 3
_TARGET_ACCEPTANCE = 0.32  # the best rate for a random walk in three dimensions


class InterceptPrior(NamedTuple):
    """The prior of a shift in the intercept: normal, and cut to (lowest, highest)."""

    mean: float
    precision: float
    lowest: float
    highest: float


def initial_walk(law: ErrorLaw, sigma: float, gamma: float, rows: float) -> np.ndarray:
    """A first square root of the proposal covariance for `draw_scale`.

    Set its first row to zero for a model whose intercept must not move.
    """
    spread = sigma * exal.moments(exal.shape_of(law.level, gamma))[1]
    return np.diag([spread, 1.0, 2.0]) / math.sqrt(rows)


@kernel
def draw_scale(
    rng: np.random.Generator,
    law: ErrorLaw,
    residuals: np.ndarray,
    counts: np.ndarray,
    sigma: float,
    gamma: float,
    intercept: InterceptPrior,
    walk: np.ndarray,
    tuning_sweep: int,
) -> tuple[float, float, float]:
    """New (σ, γ, shift of the intercept). The shift is taken off `residuals`.

    AL's σ is inverse gamma. exAL takes Metropolis steps, with proposals `walk` @ normal. In
    warm-up, pass the sweep's number from 1 as `tuning_sweep`, and `walk` is tuned by Vihola's
    robust adaptive rule; afterwards pass 0.
    """
    if law.upper == 0:
        shape, rate = law.scale_shape, law.scale_rate
        for i in range(len(residuals)):
            shape += counts[i]
            rate += counts[i] * (law.level * residuals[i] - min(residuals[i], 0.0))
        return rate / rng.standard_gamma(shape), 0.0, 0.0
    point, proposal, normal = np.zeros(3), np.empty(3), np.empty(3)
    point[1], point[2] = to_coordinates(law, sigma, gamma)
    height = log_posterior(law, residuals, counts, point)
    for _ in range(_WALK_STEPS):
        length = 0.0
        for j in range(3):
            normal[j] = rng.standard_normal()
            length += normal[j] ** 2
        for j in range(3):
            step = walk[j, 0] * normal[0] + walk[j, 1] * normal[1] + walk[j, 2] * normal[2]
            proposal[j] = point[j] + step
        shift, chance, proposed = proposal[0], 0.0, -math.inf
        if intercept.lowest < shift < intercept.highest:
            proposed = log_posterior(law, residuals, counts, proposal)
            proposed -= intercept.precision * shift * (0.5 * shift - intercept.mean)
            if proposed > -math.inf:
                chance = math.exp(min(proposed - height, 0.0))
        if tuning_sweep:
            gain = min(1.0, 3.0 * tuning_sweep ** (-2 / 3))
            stretch = (math.sqrt(1.0 + gain * (chance - _TARGET_ACCEPTANCE)) - 1.0) / length
            for j in range(3):
                for k in range(3):
                    walk[j, k] += stretch * (proposal[j] - point[j]) * normal[k]
        if rng.random() < chance:
            point, proposal, height = proposal, point, proposed
    for i in range(len(residuals)):
        residuals[i] -= point[0]
    sigma, gamma = to_parameters(law, point[1], point[2])
    return sigma, gamma, point[0]


@kernel
def draw_latents(
    rng: np.random.Generator,
    level: float,
    residuals: np.ndarray,
    counts: np.ndarray,
    sigma: float,
    gamma: float,
    offsets: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Draw s and v, given which a row is N(predictor + offset, 1 / weight).

    Writes `offsets` (λσs + Av) and `weights` (1 / Bσv). Counts other than 1 are valid for AL only.
    """
    shape = exal.shape_of(level, gamma)
    balance = shape.p * (1.0 - shape.p)  # 2 / B
    skew = shape.sign * (1.0 - 2.0 * shape.p) / balance  # A
    rows, uniforms = len(residuals), np.empty(len(residuals))
    if gamma != 0:
        _draw_half_normals(rng, shape, exal.mirrored(shape, residuals, 0.0, sigma), offsets)
    for i in range(rows):
        weights[i], uniforms[i] = rng.standard_normal(), rng.random()
    # v is GIG(1/2), the reciprocal of an inverse Gaussian: one of a quadratic's two roots.
    for i in range(rows):
        offset = shape.sign * shape.shift * sigma * offsets[i] if gamma != 0 else 0.0
        centre, scale = abs(residuals[i] - offset) * balance, sigma / counts[i]
        noise = weights[i] * weights[i] * balance * scale
        v = centre + noise + math.sqrt(noise * (noise + 2.0 * centre))
        v = v if uniforms[i] * (v + centre) <= v else centre * centre / v
        offsets[i], weights[i] = offset + skew * v, 0.5 * balance / (scale * v)


@kernel
def _draw_half_normals(
    rng: np.random.Generator, shape: exal.Shape, z: np.ndarray, result: np.ndarray
) -> None:
    """Each s given its mirrored residual, with v integrated out: pieces of two normals."""
    _, overshoot, shortfall = exal.parts(shape, z)
    for i in range(len(z)):
        u = max(z[i], 0.0) / shape.shift
        centre, low, high = -shape.gamma, u, math.inf
        if z[i] > 0 and rng.random() * (overshoot[i] + shortfall[i]) > overshoot[i]:
            centre, low, high = shape.reach, 0.0, u
        result[i] = centre + truncated_normal(rng, low - centre, high - centre)


@kernel
def truncated_normal(rng: np.random.Generator, low: float, high: float) -> float:
    """A standard normal draw between `low` and `high`, however far out they are."""
    sign, width = 1.0, high - low
    if high <= 0:
        sign, low = -1.0, -high
    if not width > 0:
        return sign * low
    rate = 0.5 * (low + math.sqrt(low * low + 4.0))
    while True:
        if low >= 0:  # a tail: propose from an exponential, wrapped around the interval
            excess = rng.standard_exponential() / rate
            x = low + (excess if excess < width else excess % width)
            accepted = 2.0 * rng.standard_exponential() > (x - rate) ** 2
        elif width < 2.5:
            x = low + width * rng.random()
            accepted = 2.0 * rng.standard_exponential() > x * x
        else:
            x = rng.standard_normal()
            accepted = low < x < high
        if accepted:
            return sign * x
