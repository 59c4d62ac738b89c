"""Working likelihoods for the default variational scheme, with the latent variables integrated out.

Each row's predictor is normal under the coefficients' factor, so a row enters only through the
expected log density at its residual e and predictor variance s².
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from qdesn.compiled import kernel
from qdesn.inference.distributions.scale_shape import ErrorLaw
from qdesn.inference.priors import scale_terms

_FAR = 6.0  # standard deviations beyond which a hinge is as good as straight


class RowTerms(NamedTuple):
    """The expected log likelihood, up to terms free of the coefficients, and its derivatives."""

    value: float
    gradient: np.ndarray
    """(row,): first derivative in the fitted value."""
    weight: np.ndarray
    """(row,): minus the second derivative, which is also the row's weight in the precision."""


class ScaleDraws(NamedTuple):
    """Draws of a likelihood's own parameters."""

    sigma: np.ndarray
    gamma: np.ndarray
    shift: np.ndarray
    """How far the intercept moves with each."""


class Hinges(NamedTuple):
    """The convex loss slope · e + Σ jump · max(e - knot, 0)."""

    slope: float
    knots: np.ndarray
    jumps: np.ndarray


@kernel
def _expect_hinges(
    loss: Hinges,
    y: np.ndarray,
    counts: np.ndarray,
    fitted: np.ndarray,
    variance: np.ndarray,
    gradient: np.ndarray,
    weight: np.ndarray,
) -> float:
    slope, knots, jumps = loss
    total = 0.0
    for i in range(len(y)):
        residual = y[i] - fitted[i]
        sd = math.sqrt(variance[i])
        value = slope * residual
        first = slope
        second = 0.0
        for k in range(len(knots)):
            excess = residual - knots[k]
            above = 1.0 if excess > 0 else 0.0
            if abs(excess) < _FAR * sd:
                z = excess / sd
                above = 0.5 * math.erfc(-z * math.sqrt(0.5))
                density = jumps[k] * math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
                value += sd * density
                second += density / sd
            value += jumps[k] * excess * above
            first += jumps[k] * above
        total += counts[i] * value
        gradient[i] = counts[i] * first
        weight[i] = counts[i] * second
    return total


def expect_hinges(
    loss: Hinges, y: np.ndarray, counts: np.ndarray, fitted: np.ndarray, variance: np.ndarray
) -> RowTerms:
    """Minus the expected loss of rows whose predictors are N(fitted, variance), in closed form."""
    gradient = np.empty(len(y))
    weight = np.empty(len(y))
    value = _expect_hinges(loss, y, counts, fitted, variance, gradient, weight)
    return RowTerms(-value, gradient, weight)


class RowLikelihood(Protocol):
    """What the default scheme needs of a likelihood. Arrays are (row,)."""

    def terms(self, fitted: np.ndarray, variance: np.ndarray) -> RowTerms:
        """The rows' terms under the present factor for σ and γ."""

    def update(self, fitted: np.ndarray, variance: np.ndarray) -> float:
        """Update the factor for σ and γ. Returns a shift that the intercept must take with it."""

    def elbo(self) -> float:
        """E log p(y, σ, γ | coefficients) plus that factor's entropy, as of the last update."""

    def draw(self, rng: np.random.Generator, size: int) -> ScaleDraws:
        """Draws from the factor for σ and γ."""


class AsymmetricLaplace:
    """The AL `RowLikelihood`: a check loss over σ, whose factor is inverse gamma.

    `counts` says how many times each row counts.
    """

    gamma = 0.0

    def __init__(self, y: np.ndarray, counts: np.ndarray, law: ErrorLaw) -> None:
        self.y = y
        self.counts = counts
        self.law = law
        self.shape = law.scale_shape + counts.sum()
        self.sigma = 1.0  # 1 / E[1/σ]
        self._knot = np.zeros(1)

    def terms(self, fitted: np.ndarray, variance: np.ndarray) -> RowTerms:
        loss = Hinges((self.law.level - 1) / self.sigma, self._knot, np.array([1 / self.sigma]))
        return expect_hinges(loss, self.y, self.counts, fitted, variance)

    def update(self, fitted: np.ndarray, variance: np.ndarray) -> float:
        self._check_loss = -self.terms(fitted, variance).value * self.sigma
        self.sigma = (self.law.scale_rate + self._check_loss) / self.shape
        return 0.0

    def elbo(self) -> float:
        law = self.law
        constant = (self.shape - law.scale_shape) * math.log(law.level * (1 - law.level))
        own = scale_terms(self.shape, 1 / self.sigma, law.scale_shape, law.scale_rate)
        return constant - self._check_loss / self.sigma + own

    def draw(self, rng: np.random.Generator, size: int) -> ScaleDraws:
        sigma = self.sigma * self.shape / rng.standard_gamma(self.shape, size)
        return ScaleDraws(sigma, np.zeros(size), np.zeros(size))
