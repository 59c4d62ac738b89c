"""The default variational scheme: a Gaussian factor fitted to the likelihood itself.

At the optimum the precision is X'WX + D, where W holds the rows' expected curvatures, and the
mean maximises the expected log posterior. An iteration moves X'WX part of the way to its target,
refits the prior's scales, factorises, and then takes a few cheap steps in the mean.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from qdesn.inference.linalg.design import Design
from qdesn.inference.linalg.gaussian import Gaussian, increments, prior_pull
from qdesn.inference.priors import CoefficientPrior
from qdesn.inference.settings import VB
from qdesn.inference.vb.likelihoods import RowLikelihood, RowTerms

DAMPING = 0.85  # share of the new X'WX in each iteration, while the ELBO rises
_NEGLIGIBLE = 0.02  # rows with less than this share of the mean leverage stay out of X'WX
_HIGHEST_INFLATION = 3e5  # of a variance by collinearity, for rounding at 1e-7 not to matter
_MEAN_STEPS = 6
_SEARCH_STEPS = 30
_PRIOR_ROUNDS = 8  # each costs a factorisation, but no pass over the rows
_PRIOR_SWEEPS = 8  # in each round
_SETTLED = 0.03  # root mean square change in log prior precision that ends the rounds


@dataclass
class Approximation:
    """The Gaussian factor N(mean, (grams + prior precision)⁻¹), and how it was reached."""

    mean: np.ndarray
    """(block, column). The last blocks are the levels; a joint fit has its baseline first."""
    grams: np.ndarray
    """(block, column, column): upper triangles of X'WX."""
    elbo: list[float] = field(default_factory=list)
    converged: bool = False


class Predictors:
    """Mean and variance of each level's fitted values, (level, row), in step with the factor."""

    def __init__(self, design: Design, levels: int, fit: Approximation) -> None:
        self.design = design
        self.levels = levels
        self.fit = fit
        self.fitted = self.predict(fit.mean)
        self._exact = False

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        """X β for each level."""
        return np.array([self.design.predict(block) for block in coefficients[-self.levels :]])

    def project(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """X' v for each level, as a (block, column) array."""
        result = np.zeros(self.fit.mean.shape)
        for block, level_values in zip(result[-self.levels :], values, strict=True):
            block[:] = self.design.project(level_values)
        return result

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """X'WX, in double precision once the columns prove too collinear for single."""
        for gram, spread in zip(self.fit.grams, self.covariance_roots, strict=True):
            inflation = gram.diagonal() * np.vecdot(spread, spread)
            self._exact = self._exact or inflation.max() > _HIGHEST_INFLATION
        return self.design.gram(weights, self._exact)

    def factorise(self, precision: np.ndarray) -> None:
        """Set `gaussian`, `covariance_roots` and `increment_variance` from the present X'WX."""
        self.gaussian = Gaussian(self.fit.grams, precision)
        self.covariance_roots, self.increment_variance = self.gaussian.spreads()

    def refresh_variance(self) -> None:
        """Set `variance` from the last factorisation."""
        self.variance = [
            self.design.variances(each) for each in self.covariance_roots[-self.levels :]
        ]

    def coefficient_elbo(self, prior: CoefficientPrior) -> float:
        """The ELBO without the likelihood's terms."""
        mean = increments(self.fit.mean)
        return prior.elbo(mean, self.increment_variance) + self.gaussian.entropy()


def least_squares_start(
    design: Design, y: np.ndarray, counts: np.ndarray, precision: np.ndarray
) -> Approximation:
    """A one-block start from ridge regression, with outliers in y clipped."""
    clipped = np.clip(y, *np.quantile(y, [0.005, 0.995]))
    gram = design.gram(counts)[None]
    projection = design.project(counts * clipped)[None]
    variance = clipped.var() or 1.0
    mean = Gaussian(gram / variance, precision).solve(projection / variance)
    error = np.abs(clipped - design.predict(mean[0])).mean()
    # With few rows to spare, residuals understate the noise.
    floor = variance * min(1.0, design.shape[1] / design.shape[0]) ** 2 / 10
    return Approximation(mean, gram / (2 * error**2 + floor))


def fit_gaussian(
    design: Design,
    likelihoods: Sequence[RowLikelihood],
    prior: CoefficientPrior,
    fit: Approximation,
    settings: VB,
    refit: Callable[[Predictors], None] | None = None,
) -> None:
    """Improve `fit`, the likelihoods (one for each level) and the prior in place.

    A model with further factors updates them in `refit`, which precedes the likelihoods' updates.
    """
    state = Predictors(design, len(likelihoods), fit)
    state.factorise(prior.precision)
    state.refresh_variance()
    update_likelihoods(state, likelihoods, refit)
    tolerance = settings.tolerance * fit.mean.size
    damping = DAMPING
    for iteration in range(settings.max_iterations):
        if iteration:
            update_grams(state, row_terms(likelihoods, state.fitted, state.variance), damping)
            _update_prior(state, prior, damping)
            state.refresh_variance()
        gain = update_mean(state, likelihoods, prior.precision, tolerance)
        update_likelihoods(state, likelihoods, refit)
        fit.elbo.append(state.coefficient_elbo(prior) + sum(each.elbo() for each in likelihoods))
        if iteration:
            change = fit.elbo[-1] - fit.elbo[-2]
            if max(abs(change), gain) < tolerance:
                fit.converged = True
                return
            damping = next_damping(damping, change < -tolerance)


def next_damping(damping: float, worse: bool) -> float:
    """Shorter steps after an iteration that made things `worse`, and longer ones otherwise."""
    return min(max(damping * (0.6 if worse else 1.1), 0.05), DAMPING)


def row_terms(
    likelihoods: Sequence[RowLikelihood], fitted: np.ndarray, variance: Sequence[np.ndarray]
) -> list[RowTerms]:
    """Each level's terms."""
    return [each.terms(fitted[q], variance[q]) for q, each in enumerate(likelihoods)]


def update_likelihoods(
    state: Predictors,
    likelihoods: Sequence[RowLikelihood],
    refit: Callable[[Predictors], None] | None,
) -> None:
    """Update each level's σ and γ, and move its intercept with them."""
    if refit:
        refit(state)
    for q, likelihood in enumerate(likelihoods):
        if shift := likelihood.update(state.fitted[q], state.variance[q]):
            state.fit.mean[q - state.levels, 0] += shift
            state.fitted[q] += shift


def update_grams(state: Predictors, terms: list[RowTerms], damping: float) -> None:
    """Move each level's X'WX the share `damping` of the way to its target."""
    grams = state.fit.grams[-state.levels :]
    for gram, (_, _, weight), variance in zip(grams, terms, state.variance, strict=True):
        leverage = weight * variance
        gram *= 1 - damping
        gram += state.gram(damping * weight * (leverage > _NEGLIGIBLE * leverage.mean()))


def _update_prior(state: Predictors, prior: CoefficientPrior, damping: float) -> None:
    """Alternate the prior's scales with the Gaussian factor, on a quadratic likelihood."""
    anchor = mean = state.fit.mean
    pull = prior_pull(anchor, prior.precision)  # at the optimum, also the likelihood's gradient
    sweeps = max(1, round(_PRIOR_SWEEPS * (damping / DAMPING) ** 2))
    for _ in range(_PRIOR_ROUNDS):
        before = prior.precision.copy()
        prior.update(increments(mean), state.increment_variance, sweeps)
        state.factorise(prior.precision)
        change = np.log(prior.precision / before)
        if np.vdot(change, change) < _SETTLED**2 * change.size:
            break
        mean = anchor + state.gaussian.solve(pull - prior_pull(anchor, prior.precision))


def update_mean(
    state: Predictors,
    likelihoods: Sequence[RowLikelihood],
    precision: np.ndarray,
    tolerance: float,
    linear: np.ndarray | float = 0.0,
) -> float:
    """Conjugate-gradient steps, preconditioned by the covariance. Returns the ELBO's gain.

    `linear` is the log prior's gradient at zero.
    """
    terms = row_terms(likelihoods, state.fitted, state.variance)
    total = 0.0
    last = None
    for _ in range(_MEAN_STEPS):
        gradient = state.project([each.gradient for each in terms])
        gradient -= prior_pull(state.fit.mean, precision) - linear
        direction = state.gaussian.solve(gradient)
        decrement = np.vdot(gradient, direction)
        if not decrement > 0.01 * tolerance:
            break
        if last is not None:
            last_gradient, last_direction, last_decrement = last
            carried = max(0.0, (decrement - np.vdot(last_gradient, direction)) / last_decrement)
            if decrement + carried * np.vdot(gradient, last_direction) > 0:
                direction += carried * last_direction
        last = gradient, direction, decrement
        terms, gain = _search(state, likelihoods, precision, linear, terms, direction)
        total += gain
        if gain < max(0.2 * tolerance, 0.05 * total):
            break
    return total


def _dot(left: np.ndarray, right: np.ndarray) -> float:
    """Without NumPy's BLAS, whose waking threads would compete with those of SciPy's."""
    return np.einsum("i,i", left, right)


def _search(
    state: Predictors,
    likelihoods: Sequence[RowLikelihood],
    precision: np.ndarray,
    linear: np.ndarray | float,
    terms: list[RowTerms],
    direction: np.ndarray,
) -> tuple[list[RowTerms], float]:
    """Move the mean to near the top of the concave objective along `direction`."""
    moves = state.predict(direction)
    pull = prior_pull(direction, precision)
    prior_slope = np.vdot(pull, state.fit.mean) - (linear * direction).sum()
    prior_curvature = np.vdot(pull, direction)

    def height_and_slope(at: list[RowTerms], step: float) -> tuple[float, float]:
        penalty = step * (prior_slope + 0.5 * step * prior_curvature)
        slope = sum(_dot(each.gradient, move) for each, move in zip(at, moves, strict=True))
        return sum(
            each.value for each in at
        ) - penalty, slope - prior_slope - step * prior_curvature

    base, first_slope = height_and_slope(terms, 0.0)
    if not first_slope > 0:
        return terms, 0.0
    curvature = sum(_dot(t.weight * move, move) for t, move in zip(terms, moves, strict=True))
    step = min(first_slope / (curvature + prior_curvature), 4.0)
    low = 0.0
    low_slope = first_slope
    high = np.inf
    high_slope = 0.0
    for _ in range(_SEARCH_STEPS):
        fitted = state.fitted + step * moves
        trial = row_terms(likelihoods, fitted, state.variance)
        height, slope = height_and_slope(trial, step)
        if height >= base and abs(slope) < 0.3 * first_slope:
            state.fit.mean += step * direction
            state.fitted = fitted
            return trial, height - base
        if slope > 0:
            low = step
            low_slope = slope
        else:
            high = step
            high_slope = slope
        if high == np.inf:
            step *= min(4.0, first_slope / max(first_slope - slope, 0.1 * first_slope))
        else:
            step = low + (high - low) * min(max(low_slope / (low_slope - high_slope), 0.1), 0.9)
    return terms, 0.0
