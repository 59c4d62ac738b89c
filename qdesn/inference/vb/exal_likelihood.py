"""The exAL likelihood for the default variational scheme.

Minus its log density is convex, so a sum of hinges matches it closely and has the closed-form
expectations of the check loss. σ and γ have a normal factor in unbounded coordinates, fitted
together with a shift of the intercept, which they are strongly tied to.
"""

import math

import numpy as np

from qdesn.inference.distributions import exal
from qdesn.inference.distributions.scale_shape import (
    ErrorLaw,
    log_posterior,
    log_prior,
    to_parameters,
)
from qdesn.inference.vb.laplace import Laplace, Objective
from qdesn.inference.vb.likelihoods import Hinges, RowTerms, ScaleDraws, expect_hinges

_KNOTS = np.linspace(0, 1, 33)
_GRID = np.sinh(np.linspace(0, 12, 100)) / np.sinh(12)
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(8)
_BINS_A_UNIT = 30


def _chords(shape: exal.Shape, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Log densities at the knots; slopes of the loss before, between and after them; its jumps."""
    heights = exal.log_density(shape, knots)
    slopes = np.concatenate([[shape.p - 1], -np.diff(heights) / np.diff(knots), [shape.p]])
    return heights, slopes, np.maximum(np.diff(slopes), 0)


def _knots(shape: exal.Shape) -> np.ndarray:
    """Knots as dense as the square root of the curvature, which evens out the chords' errors."""
    if shape.shift < 1e-6:
        return np.zeros(1)
    # The bend ends a few standard deviations of S past the reach; no row lies beyond eight.
    grid = shape.shift * min(shape.reach + 3.5, 8) * _GRID
    jumps = _chords(shape, grid)[2]
    widths = np.diff(grid)
    bends = np.cumsum(np.sqrt(np.minimum(jumps[1:], jumps[:-1]) * widths) + 1e-9)
    return np.interp(_KNOTS * bends[-1], np.append(0, bends), grid)


def hinges(level: float, sigma: float, gamma: float) -> tuple[Hinges, float]:
    """The loss log f(0) - log f(e) as hinges that meet it at their knots, and log f(0)."""
    shape = exal.shape_of(level, gamma)
    knots = _knots(shape)
    heights, slopes, jumps = _chords(shape, knots)
    slope = slopes[0]
    at_zero = heights[0] - math.log(sigma)
    if shape.sign < 0:
        # max(-e - knot, 0) = max(e + knot, 0) - e - knot
        slope = -slopes[-1]
        at_zero = at_zero + jumps @ knots
        knots = -knots
    return Hinges(slope / sigma, knots * sigma, jumps / sigma), at_zero


def _pool(residuals: np.ndarray, sd: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
    """All rows' normal residuals as a few hundred weighted values, however many rows there are."""
    values = (residuals[:, None] + sd[:, None] * _NODES).ravel()
    weights = np.outer(counts, _NODE_WEIGHTS / _NODE_WEIGHTS.sum()).ravel()
    typical = 0.5 * np.median(np.abs(residuals) + sd)
    bins = np.floor(np.arcsinh(values / typical) * _BINS_A_UNIT).astype(np.intp)
    bins -= bins.min()
    mass = np.bincount(bins, weights)
    return np.bincount(bins, weights * values)[mass > 0] / mass[mass > 0], mass[mass > 0]


class ExtendedLaplace:
    """The exAL `RowLikelihood`. `intercept_precision` is that of the intercept's prior."""

    def __init__(
        self, y: np.ndarray, counts: np.ndarray, law: ErrorLaw, intercept_precision: float
    ) -> None:
        self.y = y
        self.counts = counts
        self.law = law
        self.intercept_precision = intercept_precision
        self.factor: Laplace | None = None

    def terms(self, fitted: np.ndarray, variance: np.ndarray) -> RowTerms:
        return expect_hinges(self._loss, self.y, self.counts, fitted, variance)

    def update(self, fitted: np.ndarray, variance: np.ndarray) -> float:
        values, mass = _pool(self.y - fitted, np.sqrt(variance), self.counts)

        def objective(point: np.ndarray) -> float:
            penalty = 0.5 * self.intercept_precision * point[0] ** 2
            return log_posterior(self.law, values, mass, point) - penalty

        if self.factor is None:
            self.factor = self._best_mode(objective, np.abs(values) @ mass / mass.sum())
        else:
            self.factor.step(objective, first_is_settled=True)
        shift = self.factor.mode[0]
        self.factor.mode[0] = 0.0
        self.sigma, self.gamma = to_parameters(self.law, *self.factor.mode[1:])
        self._loss, at_zero = hinges(self.law.level, self.sigma, self.gamma)
        likelihood = self.counts.sum() * at_zero + self.terms(fitted + shift, variance).value
        root = self.factor.root[1:]
        volume = math.log(2 * math.pi) + 0.5 * np.linalg.slogdet(root @ root.T)[1]
        self._elbo = likelihood + log_prior(self.law, self.sigma, self.factor.mode[2]) + volume
        return shift

    def elbo(self) -> float:
        return self._elbo

    def draw(self, rng: np.random.Generator, size: int) -> ScaleDraws:
        assert self.factor is not None
        points = self.factor.draw(rng, size)
        sigma, gamma = np.array([to_parameters(self.law, *point[1:]) for point in points]).T
        covariance = self.factor.root @ self.factor.root.T
        response = np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
        return ScaleDraws(sigma, gamma, (points - self.factor.mode)[:, 1:] @ response)

    def _best_mode(self, objective: Objective, spread: float) -> Laplace:
        """γ can have a mode on each side of zero, so climb from zero and from both sides."""
        at_zero = math.log(-self.law.lower / self.law.upper)
        root = np.diag([spread, 1.0, 1.0]) / math.sqrt(self.counts.sum() + 4)
        starts = [at_zero, min(at_zero, 0) - 1, max(at_zero, 0) + 1]
        factors = [Laplace(np.array([0, math.log(spread), each]), root, 0.5) for each in starts]
        for factor in factors:
            factor.climb(objective, 0.1)
        return max(factors, key=lambda factor: objective(factor.mode))
