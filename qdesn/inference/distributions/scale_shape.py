"""The posterior of σ and γ given residuals, with the latent variables integrated out.

Samplers and the default variational scheme both move in three unbounded coordinates: a shift of
the intercept, the log of the errors' standard deviation, and the logit of γ's place between its
bounds. The posterior is a narrow curved ridge in (σ, γ), and close to normal in these.
"""

import math
from typing import NamedTuple

import numpy as np

from qdesn.compiled import kernel
from qdesn.inference.distributions import exal
from qdesn.inference.settings import GammaPrior, Likelihood

_FLAT, _NORMAL, _CAUCHY = range(3)
_LOGIT_LIMIT = 25.0  # further out, γ cannot be told from its bound in double precision


class ErrorLaw(NamedTuple):
    """One level's working likelihood and the priors on σ and γ. AL has both bounds at 0."""

    level: float
    lower: float
    upper: float
    scale_shape: float
    scale_rate: float
    gamma_family: int
    gamma_scale: float
    log_normaliser: float
    """Of both priors together."""


def error_law(
    level: float, likelihood: Likelihood, scale_prior: tuple[float, float], gamma_prior: GammaPrior
) -> ErrorLaw:
    """Gather the settings in the form that kernels take."""
    shape, rate = map(float, scale_prior)
    log_normaliser = shape * math.log(rate) - math.lgamma(shape)
    if likelihood == "al":
        return ErrorLaw(float(level), 0.0, 0.0, shape, rate, _FLAT, 1.0, log_normaliser)
    lower, upper = exal.gamma_bounds(level)
    family, antiderivative = {
        "flat": (_FLAT, float),
        "normal": (_NORMAL, lambda x: math.sqrt(math.pi / 2) * math.erf(x / math.sqrt(2))),
        "cauchy": (_CAUCHY, math.atan),
    }[gamma_prior.family]
    scale = gamma_prior.scale
    mass = scale * (antiderivative(upper / scale) - antiderivative(lower / scale))
    return ErrorLaw(
        level, lower, upper, shape, rate, family, scale, log_normaliser - math.log(mass)
    )


@kernel
def gamma_at(law: ErrorLaw, logit: float) -> float:
    """γ from its unbounded coordinate."""
    logit = min(max(logit, -_LOGIT_LIMIT), _LOGIT_LIMIT)
    return law.lower + (law.upper - law.lower) / (1.0 + math.exp(-logit))


@kernel
def to_parameters(law: ErrorLaw, log_spread: float, logit: float) -> tuple[float, float]:
    """(σ, γ) from their unbounded coordinates."""
    gamma = gamma_at(law, logit)
    return math.exp(log_spread) / exal.moments(exal.shape_of(law.level, gamma))[1], gamma


@kernel
def to_coordinates(law: ErrorLaw, sigma: float, gamma: float) -> tuple[float, float]:
    """The inverse of `to_parameters`."""
    spread = sigma * exal.moments(exal.shape_of(law.level, gamma))[1]
    return math.log(spread), math.log((gamma - law.lower) / (law.upper - gamma))


@kernel
def log_prior(law: ErrorLaw, sigma: float, logit: float) -> float:
    """Log prior density of log σ and γ's logit; the same holds with the log spread for log σ."""
    total = law.log_normaliser - law.scale_shape * math.log(sigma) - law.scale_rate / sigma
    square = (gamma_at(law, logit) / law.gamma_scale) ** 2
    if law.gamma_family == _NORMAL:
        total -= 0.5 * square
    elif law.gamma_family == _CAUCHY:
        total -= math.log1p(square)
    jacobian = math.log(law.upper - law.lower) - abs(logit) - 2 * math.log1p(math.exp(-abs(logit)))
    return total + jacobian


@kernel
def log_likelihood(
    level: float,
    residuals: np.ndarray,
    counts: np.ndarray,
    shift: float,
    sigma: float,
    gamma: float,
) -> float:
    """Of the residuals less `shift`, each counted `counts` times."""
    shape = exal.shape_of(level, gamma)
    total = 0.0
    z = exal.mirrored(shape, residuals, shift, sigma)
    constant = -math.log(sigma)
    if gamma == 0:
        constant += math.log(level * (1.0 - level))
        for i in range(len(z)):
            total += counts[i] * (constant - level * z[i] + min(z[i], 0.0))
    else:
        densities = exal.log_density(shape, z)
        for i in range(len(z)):
            total += counts[i] * (constant + densities[i])
    return total


@kernel
def log_posterior(
    law: ErrorLaw, residuals: np.ndarray, counts: np.ndarray, point: np.ndarray
) -> float:
    """Log likelihood and prior at `point` (shift, log spread, logit); the shift has no prior."""
    sigma, gamma = to_parameters(law, point[1], point[2])
    likelihood = log_likelihood(law.level, residuals, counts, point[0], sigma, gamma)
    return likelihood + log_prior(law, sigma, point[2])
