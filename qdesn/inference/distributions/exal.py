"""The extended asymmetric Laplace distribution, whose location is its `level` quantile.

A standard variate is λS + AL(p), with S half normal. Negative γ mirrors positive γ at level
1 - p₀, so the formulas are written for γ ≥ 0 only. There the density is exponential below zero.
Above zero it has a part from λS overshooting the value and a part from λS falling short of it.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from qdesn.compiled import kernel
from qdesn.errors import QdesnError

HALF_NORMAL_MEAN = math.sqrt(2 / math.pi)
_DEGREE = 19


def _mills_polynomial() -> np.ndarray:
    """Coefficients of (g(x)(1 + x/5) - 1) / (t + 1) in t = (x - 5) / (x + 5)."""

    def target(t: float) -> float:
        x = 5 * (1 + t) / (1 - t)
        if x < 20:
            value = math.erfc(x * math.sqrt(0.5)) * math.exp(0.5 * x * x)
        else:
            value = HALF_NORMAL_MEAN / x * (1 + np.cumprod(-np.arange(1, 24, 2) / x**2).sum())
        return (value * (1 + x / 5) - 1) / (t + 1)

    return chebyshev.cheb2poly(chebyshev.chebinterpolate(np.vectorize(target), _DEGREE))


_MILLS = _mills_polynomial()


@kernel
def mills(x: float) -> float:
    """g(x) = 2 Φ(-x) exp(x²/2) = erfcx(x/√2), to 12 digits for x ≥ 0 and smooth just below.

    One polynomial, with no branch, lets the loops over rows use vector instructions.
    """
    shrunk = 5.0 / (5.0 + x)
    t = 1.0 - 2.0 * shrunk
    total = 0.0
    for power in range(_DEGREE + 1):
        total = total * t + _MILLS[_DEGREE - power]
    return shrunk * (1.0 + (t + 1.0) * total)


class Shape(NamedTuple):
    """The constants of a standard exAL, after mirroring it if γ < 0."""

    sign: float
    """-1 if mirrored, else 1."""
    level: float
    gamma: float
    p: float
    """p_γ."""
    shift: float
    """λ(γ)."""
    reach: float
    """p λ: the shift, in standard deviations of S, at which the upper tail turns exponential."""
    mills_reach: float
    tail: float
    """Height of that tail."""


@kernel
def branch_shape(level: float, gamma: float, sign: float) -> Shape:
    """The constants by the formulas for one `sign` of γ, which continue smoothly past zero."""
    level = level if sign > 0 else 1.0 - level
    gamma = sign * gamma
    p = level / mills(gamma)
    shift = gamma / (1.0 - p)
    reach = p * shift
    tail = 2.0 - math.erfc(reach * math.sqrt(0.5))
    return Shape(sign, level, gamma, p, shift, reach, mills(reach), tail)


@kernel
def shape_of(level: float, gamma: float) -> Shape:
    """The constants at a γ inside its bounds."""
    return branch_shape(level, gamma, 1.0 if gamma >= 0 else -1.0)


@kernel
def mirrored(shape: Shape, residuals: np.ndarray, shift: float, sigma: float) -> np.ndarray:
    """The values z that `parts` takes, for residuals less `shift`."""
    z = np.empty(len(residuals))
    factor = shape.sign / sigma
    for i in range(len(z)):
        z[i] = (residuals[i] - shift) * factor
    return z


@kernel
def parts(shape: Shape, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At mirrored values z, the density is p(1 - p) exp(exponent) (overshoot + shortfall)."""
    exponent = np.empty(len(z))
    fade = np.empty(len(z))
    overshoot = np.empty(len(z))
    shortfall = np.empty(len(z))
    reach = shape.reach
    shift = max(shape.shift, 1e-300)
    for i in range(len(z)):
        u = max(z[i], 0.0) / shift
        beyond = u - reach
        overshoot[i] = mills(u + shape.gamma)
        shortfall[i] = mills(abs(beyond))
        fade[i] = max(-0.5 * beyond * beyond if beyond > 0 else u * (0.5 * u - reach), -100.0)
    for i in range(len(z)):
        fade[i] = math.exp(fade[i])
    for i in range(len(z)):
        u = max(z[i], 0.0) / shift
        if u - reach > 0:
            exponent[i] = 0.5 * reach * reach - shape.p * z[i]
            overshoot[i] *= fade[i]
            shortfall[i] = shape.tail - fade[i] * shortfall[i]
        else:
            exponent[i] = (1.0 - shape.p) * min(z[i], 0.0) - 0.5 * u * u
            shortfall[i] = max(shortfall[i] - fade[i] * shape.mills_reach, 0.0)
    return exponent, overshoot, shortfall


@kernel
def log_density(shape: Shape, z: np.ndarray) -> np.ndarray:
    """Log density of the standard distribution at mirrored values."""
    result, overshoot, shortfall = parts(shape, z)
    constant = math.log(shape.p * (1.0 - shape.p))
    for i in range(len(z)):
        result[i] += constant + math.log(overshoot[i] + shortfall[i])
    return result


@kernel
def moments(shape: Shape) -> tuple[float, float]:
    """Mean and standard deviation of the standard distribution."""
    above = 1.0 / shape.p
    below = 1.0 / (1.0 - shape.p)
    variance = shape.shift**2 * (1.0 - 2.0 / math.pi) + above**2 + below**2
    return shape.sign * (shape.shift * HALF_NORMAL_MEAN + above - below), math.sqrt(variance)


@kernel
def _upper_tail(shape: Shape, z: float) -> tuple[float, float]:
    """At a mirrored z > 0: the log of the probability above it, and the hazard."""
    p = shape.p
    pieces = parts(shape, np.full(1, z))
    exponent = pieces[0][0]
    overshoot = pieces[1][0]
    shortfall = pieces[2][0]
    u = z / shape.shift
    beyond = math.exp(-0.5 * u * u - exponent) * mills(u)
    above = beyond - p * overshoot + (1.0 - p) * shortfall
    return exponent + math.log(above), p * (1.0 - p) * (overshoot + shortfall) / above


@kernel
def _log_densities(level: float, gammas: np.ndarray, values: np.ndarray) -> np.ndarray:
    result = np.empty(len(values))
    for i in range(len(values)):
        shape = shape_of(level, gammas[i])
        result[i] = log_density(shape, np.full(1, shape.sign * values[i]))[0]
    return result


@kernel
def _probabilities(level: float, gammas: np.ndarray, values: np.ndarray) -> np.ndarray:
    result = np.empty(len(values))
    for i in range(len(values)):
        shape = shape_of(level, gammas[i])
        z = shape.sign * values[i]
        if z <= 0:
            log_tail = math.log(shape.level) + (1.0 - shape.p) * z
        else:
            log_tail = -math.inf if z == math.inf else _upper_tail(shape, z)[0]
        is_lower_tail = (z <= 0) == (shape.sign > 0)
        result[i] = math.exp(log_tail) if is_lower_tail else -math.expm1(log_tail)
    return result


@kernel
def _quantiles(level: float, gammas: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    result = np.empty(len(gammas))
    for i in range(len(gammas)):
        shape = shape_of(level, gammas[i])
        below = probabilities[i]
        above = 1.0 - probabilities[i]
        if shape.sign < 0:
            below, above = above, below
        if below <= shape.level:
            z = math.log(below / shape.level) / (1.0 - shape.p)
        elif above == 0:
            z = math.inf
        else:
            # The tail is log-concave, so Newton's method converges from any start.
            z = moments(shape)[1]
            for _ in range(200):
                log_tail, hazard = _upper_tail(shape, z)
                step = (log_tail - math.log(above)) / hazard
                z = max(z + step, 1e-300)
                if not abs(step) > 1e-13 * (z + 1.0 / hazard):
                    break
        result[i] = shape.sign * z
    return result


@kernel
def _constants(level: float, gammas: np.ndarray) -> np.ndarray:
    """Rows: mean, standard deviation, sign, p and λ of each standard distribution."""
    result = np.empty((5, len(gammas)))
    for i in range(len(gammas)):
        shape = shape_of(level, gammas[i])
        result[0, i], result[1, i] = moments(shape)
        result[2, i] = shape.sign
        result[3, i] = shape.p
        result[4, i] = shape.shift
    return result


@cache
def gamma_bounds(level: float) -> tuple[float, float]:
    """(L, U), where g(|γ|) falls to 1 - p₀ and to p₀."""
    from scipy.optimize import brentq

    def root(height: float) -> float:
        return brentq(lambda x: mills(x) - height, 0.0, 1 / height, xtol=1e-300, rtol=1e-15)

    return -root(1 - level), root(level)


class ExAL:
    """The exAL distribution, with `scipy.stats`' method names. γ = 0 is the asymmetric Laplace.

    `location` (μ) is the quantile at `level` (p₀). It, `scale` (σ) and `gamma` may be arrays,
    which broadcast with each other and with a method's argument.
    """

    def __init__(
        self,
        level: float,
        location: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        gamma: ArrayLike = 0.0,
    ) -> None:
        if not 0 < level < 1:
            raise QdesnError(f"level must lie strictly between 0 and 1; got {level}")
        self.level = float(level)
        self.location, self.scale, self.gamma = (
            np.asarray(value, dtype=np.float64) for value in (location, scale, gamma)
        )
        if not np.all(self.scale > 0):
            raise QdesnError(f"scale must be positive; got {self.scale.min()}")
        if self.gamma.any():
            lower, upper = self.gamma_bounds(level)
            if not np.all((lower < self.gamma) & (self.gamma < upper)):
                raise QdesnError(f"at level {level}, gamma must lie in ({lower:.6g}, {upper:.6g})")

    @staticmethod
    def gamma_bounds(level: float) -> tuple[float, float]:
        """The open interval (L, U) that γ must lie in."""
        return gamma_bounds(float(level))

    def logpdf(self, y: ArrayLike) -> np.ndarray:
        """Log density."""
        return self._each(_log_densities, self._standard(y)) - np.log(self.scale)

    def pdf(self, y: ArrayLike) -> np.ndarray:
        """Density."""
        return np.exp(self.logpdf(y))

    def cdf(self, y: ArrayLike) -> np.ndarray:
        """Distribution function."""
        return self._each(_probabilities, self._standard(y))

    def ppf(self, probability: ArrayLike) -> np.ndarray:
        """Quantile function."""
        probability = np.asarray(probability, dtype=np.float64)
        if not np.all((probability >= 0) & (probability <= 1)):
            raise QdesnError("probabilities must lie between 0 and 1")
        return self.location + self.scale * self._each(_quantiles, probability)

    def rvs(
        self, size: int | tuple[int, ...] | None = None, seed: int | np.random.Generator = 0
    ) -> np.ndarray:
        """Random draws: of shape `size`, or else one for each set of parameters."""
        if size is None:
            size = np.broadcast_shapes(self.location.shape, self.scale.shape, self.gamma.shape)
        rng = np.random.default_rng(seed)
        sign, p, shift = self._constants()[2:]
        laplace = rng.standard_exponential(size) / p - rng.standard_exponential(size) / (1 - p)
        standard = sign * (shift * np.abs(rng.standard_normal(size)) + laplace)
        return self.location + self.scale * standard

    def mean(self) -> np.ndarray:
        """Mean."""
        return self.location + self.scale * self._constants()[0]

    def var(self) -> np.ndarray:
        """Variance."""
        return (self.scale * self._constants()[1]) ** 2 + np.zeros_like(self.location)

    def _standard(self, y: ArrayLike) -> np.ndarray:
        return (np.asarray(y, dtype=np.float64) - self.location) / self.scale

    def _constants(self) -> np.ndarray:
        return _constants(self.level, self.gamma.flatten()).reshape(5, *self.gamma.shape)

    def _each(self, function: Callable[..., np.ndarray], values: np.ndarray) -> np.ndarray:
        gammas, values = np.broadcast_arrays(self.gamma, values)
        result = function(self.level, gammas.flatten(), values.flatten()).reshape(values.shape)
        return np.where(np.isnan(values), np.nan, result)[()]
