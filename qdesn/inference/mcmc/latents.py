"""A level's Gibbs steps given its residuals: σ and γ, then the latent variables.

`draw_scale` integrates the latent variables out, so `draw_latents` must follow it before anything
conditions on them. `draw_given_latents` is the paper's alternative to the pair. All three can be
called from other kernels.
"""

import math
from typing import NamedTuple

import numpy as np

from qdesn.compiled import kernel
from qdesn.inference.distributions import exal
from qdesn.inference.distributions.augmented import terms_of
from qdesn.inference.distributions.scale_shape import (
    ErrorLaw,
    gamma_at,
    log_posterior,
    log_prior,
    to_coordinates,
    to_parameters,
)

_WALK_STEPS = 3
_SLICE_STEPS = 10  # none of them passes over the rows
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
        shape = law.scale_shape
        rate = law.scale_rate
        for i in range(len(residuals)):
            shape += counts[i]
            rate += counts[i] * (law.level * residuals[i] - min(residuals[i], 0.0))
        return rate / rng.standard_gamma(shape), 0.0, 0.0
    point = np.zeros(3)
    proposal = np.empty(3)
    normal = np.empty(3)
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
        shift = proposal[0]
        chance = 0.0
        proposed = -math.inf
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
    _draw_mixture(rng, shape, residuals, counts, sigma, offsets, weights)
    _to_normal_rows(shape, counts, sigma, offsets, weights)


@kernel
def draw_given_latents(
    rng: np.random.Generator,
    law: ErrorLaw,
    residuals: np.ndarray,
    counts: np.ndarray,
    sigma: float,
    gamma: float,
    offsets: np.ndarray,
    weights: np.ndarray,
) -> tuple[float, float]:
    """Draw s and v, then return (σ, γ) drawn given them. The arrays are as in `draw_latents`."""
    shape = exal.shape_of(law.level, gamma)
    s = offsets
    v = weights
    _draw_mixture(rng, shape, residuals, counts, sigma, s, v)
    totals = np.zeros(7)  # T
    for i, e in enumerate(residuals):
        row = (e * e / v[i], -2 * e * s[i] / v[i], -2 * e, s[i] ** 2 / v[i], 2 * s[i], v[i], 1.0)
        for j in range(7):
            totals[j] += counts[i] * row[j]
    if law.upper == 0:
        unit = terms_of(shape, 1.0)
        rate = law.scale_rate
        for j in range(6):
            rate += 0.5 * unit[j] * totals[j]
        # A row has one v however often it counts, and v brings half a power of σ.
        sigma = rate / rng.standard_gamma(law.scale_shape + totals[6] + 0.5 * len(residuals))
    else:
        point = math.log(sigma), to_coordinates(law, sigma, gamma)[1]
        for _ in range(_SLICE_STEPS):
            point = _slice_step(rng, law, totals, point)
        sigma = math.exp(point[0])
        gamma = gamma_at(law, point[1])
    _to_normal_rows(exal.shape_of(law.level, gamma), counts, sigma, s, v)
    return sigma, gamma


@kernel
def _log_conditional(law: ErrorLaw, totals: np.ndarray, point: tuple[float, float]) -> float:
    """ℓ(σ, γ) given the latent variables, as a density of log σ and γ's logit."""
    sigma = math.exp(point[0])
    terms = terms_of(exal.shape_of(law.level, gamma_at(law, point[1])), sigma)
    height = log_prior(law, sigma, point[1])
    for j in range(len(totals)):
        height -= 0.5 * terms[j] * totals[j]
    return height


@kernel
def _slice_step(
    rng: np.random.Generator, law: ErrorLaw, totals: np.ndarray, point: tuple[float, float]
) -> tuple[float, float]:
    """Slice sampling of `_log_conditional`, from a unit square that shrinks towards `point`."""
    floor = _log_conditional(law, totals, point) - rng.standard_exponential()
    if not math.isfinite(floor):
        raise FloatingPointError
    left = -rng.random()
    bottom = -rng.random()
    right = left + 1.0
    top = bottom + 1.0
    while True:
        across = left + (right - left) * rng.random()
        up = bottom + (top - bottom) * rng.random()
        trial = point[0] + across, point[1] + up
        if trial == point or _log_conditional(law, totals, trial) > floor:
            return trial
        left, right = (across, right) if across < 0 else (left, across)
        bottom, top = (up, top) if up < 0 else (bottom, up)


@kernel
def _draw_mixture(
    rng: np.random.Generator,
    shape: exal.Shape,
    residuals: np.ndarray,
    counts: np.ndarray,
    sigma: float,
    s: np.ndarray,
    v: np.ndarray,
) -> None:
    """Write each row's s and v. AL has no s, which is left at 0."""
    balance = shape.p * (1.0 - shape.p)  # 2 / B
    rows = len(residuals)
    uniforms = np.empty(len(residuals))
    if shape.gamma != 0:
        _draw_half_normals(rng, shape, exal.mirrored(shape, residuals, 0.0, sigma), s)
    else:
        s.fill(0.0)
    for i in range(rows):
        v[i] = rng.standard_normal()
        uniforms[i] = rng.random()
    # v is GIG(1/2), the reciprocal of an inverse Gaussian: one of a quadratic's two roots.
    for i in range(rows):
        centre = abs(residuals[i] - shape.sign * shape.shift * sigma * s[i]) * balance
        noise = v[i] * v[i] * balance * sigma / counts[i]
        root = centre + noise + math.sqrt(noise * (noise + 2.0 * centre))
        v[i] = root if uniforms[i] * (root + centre) <= root else centre * centre / root


@kernel
def _to_normal_rows(
    shape: exal.Shape, counts: np.ndarray, sigma: float, s: np.ndarray, v: np.ndarray
) -> None:
    """Overwrite s with the rows' offsets, and v with their weights."""
    balance = shape.p * (1.0 - shape.p)
    skew = shape.sign * (1.0 - 2.0 * shape.p) / balance  # A
    for i in range(len(s)):
        s[i] = shape.sign * shape.shift * sigma * s[i] + skew * v[i]
        v[i] = 0.5 * balance * counts[i] / (sigma * v[i])


@kernel
def _draw_half_normals(
    rng: np.random.Generator, shape: exal.Shape, z: np.ndarray, result: np.ndarray
) -> None:
    """Each s given its mirrored residual, with v integrated out: pieces of two normals."""
    _, overshoot, shortfall = exal.parts(shape, z)
    for i in range(len(z)):
        u = max(z[i], 0.0) / shape.shift
        centre = -shape.gamma
        low = u
        high = math.inf
        if z[i] > 0 and rng.random() * (overshoot[i] + shortfall[i]) > overshoot[i]:
            centre = shape.reach
            low = 0.0
            high = u
        result[i] = centre + truncated_normal(rng, low - centre, high - centre)


@kernel
def truncated_normal(rng: np.random.Generator, low: float, high: float) -> float:
    """A standard normal draw between `low` and `high`, however far out they are."""
    sign = 1.0
    width = high - low
    if high <= 0:
        sign = -1.0
        low = -high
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
