"""The paper's mean-field scheme: coordinate ascent with a factor for each latent variable.

The augmented log likelihood is -f(σ, γ) · T / 2 (see `distributions.augmented`).
So the rows see σ and γ only through E f, and the factor of σ and γ sees only T.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import erfcx, log_ndtr

from qdesn.inference.distributions import exal
from qdesn.inference.distributions.augmented import Terms, terms_of
from qdesn.inference.distributions.scale_shape import ErrorLaw, gamma_at, log_prior
from qdesn.inference.linalg.design import Design
from qdesn.inference.linalg.gaussian import increments, prior_pull
from qdesn.inference.priors import CoefficientPrior, scale_terms
from qdesn.inference.settings import VB
from qdesn.inference.vb.exal_likelihood import ExtendedLaplace
from qdesn.inference.vb.laplace import Laplace
from qdesn.inference.vb.likelihoods import AsymmetricLaplace, ScaleDraws
from qdesn.inference.vb.variational import Approximation, Predictors

_OVERLAP = 2.0  # how far past zero the formulas of a branch of γ are used


class Augmented:
    """The AL likelihood's factors: GIG for each v, and inverse gamma for σ."""

    def __init__(self, y: np.ndarray, counts: np.ndarray, law: ErrorLaw, sigma: float) -> None:
        self.y = y
        self.counts = counts
        self.law = law
        self.expected = Terms(*terms_of(exal.shape_of(law.level, 0.0), sigma))
        self.s = self.s_square = np.zeros(len(y))
        self._half_normal_elbo = 0.0

    def update(self, fitted: np.ndarray, variance: np.ndarray) -> None:
        """Update the latents' factors, then that of σ (and γ)."""
        e = self.y - fitted
        f = self.expected
        square = e**2 + variance
        chi = f.square * square - 2 * f.cross * e * self.s + f.half_normal_square * self.s_square
        self.chi = np.maximum(chi, 1e-300)
        self.psi = f.mixing
        self.inverse_v = np.sqrt(self.psi / self.chi)
        self._update_half_normal(e)
        rows = [
            square * self.inverse_v,
            -2 * e * self.s * self.inverse_v,
            -2 * e,
            self.s_square * self.inverse_v,
            2 * self.s,
            1 / self.inverse_v + 1 / self.psi,
            np.ones(len(e)),
        ]
        self.totals = np.array(rows) @ self.counts
        self._update_scale()

    def canonical(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's weight w̄ and weighted response r̄ in the coefficients' update."""
        f = self.expected
        response = self.inverse_v * (f.square * self.y - f.cross * self.s) - f.residual
        return self.counts * f.square * self.inverse_v, self.counts * response

    def elbo(self) -> float:
        """The likelihood's share of the ELBO, as of the last update."""
        # The entropy of v's factor cancels the Gaussian's -log(2πv)/2, but for this.
        mixing = 0.5 * self.counts.sum() * (1 - math.log(self.psi))
        return self._scale_elbo + mixing + self._half_normal_elbo

    def draw(self, rng: np.random.Generator, size: int) -> ScaleDraws:
        """Draws from the factor for σ (and γ)."""
        return ScaleDraws(self.rate / rng.standard_gamma(self.shape, size), *np.zeros((2, size)))

    def _update_half_normal(self, residuals: np.ndarray) -> None:
        """AL has no s."""

    def _update_scale(self) -> None:
        law = self.law
        rows = self.totals[-1]
        shape = exal.shape_of(self.law.level, 0.0)
        unit = terms_of(shape, 1.0)
        loss = 0.5 * unit[:-1] @ self.totals[:-1]
        self.shape = law.scale_shape + 1.5 * rows
        self.rate = law.scale_rate + loss
        inverse = self.shape / self.rate
        self.expected = Terms(*terms_of(shape, 1 / inverse))
        own = scale_terms(self.shape, inverse, law.scale_shape, law.scale_rate)
        self._scale_elbo = own - inverse * loss - 0.5 * rows * unit[-1]


class ExtendedAugmented(Augmented):
    """exAL adds a truncated normal factor for each s, and a Laplace-Delta one for σ and γ.

    That factor is normal in log σ and γ's logit. The constants have a kink at γ = 0, so its
    derivatives are those of the branch that holds the mode.
    """

    def __init__(
        self, y: np.ndarray, counts: np.ndarray, law: ErrorLaw, sigma: float, gamma: float
    ) -> None:
        super().__init__(y, counts, law, sigma)
        self.sign = math.copysign(1, gamma)
        mode = np.array([math.log(sigma), math.log((gamma - law.lower) / (law.upper - gamma))])
        self.factor = Laplace(mode, np.eye(2) / math.sqrt(counts.sum() + 4), 0.02)
        self.expected = Terms(*self._terms_at(mode))
        self.s = np.full(len(y), exal.HALF_NORMAL_MEAN)
        self.s_square = np.ones(len(y))

    def draw(self, rng: np.random.Generator, size: int) -> ScaleDraws:
        log_sigma, logits = self.factor.draw(rng, size).T
        gamma = np.array([gamma_at(self.law, logit) for logit in logits])
        return ScaleDraws(np.exp(log_sigma), gamma, np.zeros(size))

    def _update_half_normal(self, residuals: np.ndarray) -> None:
        f = self.expected
        precision = 1 + f.half_normal_square * self.inverse_v
        sd = precision**-0.5
        z = (f.cross * residuals * self.inverse_v - f.half_normal) * sd
        hazard = exal.HALF_NORMAL_MEAN / erfcx(-z / math.sqrt(2))
        self.s = sd * (z + hazard)
        self.s_square = (1 + z * (z + hazard)) / precision
        terms = np.log(2 * sd) + log_ndtr(z) + 0.5 * (1 - z * hazard - self.s_square)
        self._half_normal_elbo = self.counts @ terms

    def _terms_at(self, point: np.ndarray) -> np.ndarray:
        shape = exal.branch_shape(self.law.level, gamma_at(self.law, point[1]), self.sign)
        return terms_of(shape, math.exp(point[0]))

    def _objective(self, point: np.ndarray) -> float:
        if not abs(point[0]) < 300 or self.sign * gamma_at(self.law, point[1]) < -_OVERLAP:
            return -math.inf
        prior = log_prior(self.law, math.exp(point[0]), point[1])
        return prior - 0.5 * self._terms_at(point) @ self.totals

    def _update_scale(self) -> None:
        factor = self.factor
        kink = math.log(-self.law.lower / self.law.upper)
        for _ in range(2):
            factor.climb(self._objective, 0.05)
            if self.sign * (factor.mode[1] - kink) >= 0:
                break
            # This branch is highest at zero: go there along its ridge, and try the other.
            ridge = factor.root @ factor.root[1]
            factor.mode = factor.mode + ridge * (kink - factor.mode[1]) / ridge[1]
            self.sign = -self.sign
        f = self.expected = Terms(*factor.expect(self._terms_at))
        if not (f.square > 0 and f.mixing > 0 and f.square * f.half_normal_square >= f.cross**2):
            # On a handful of rows the Delta rule can give moments that no distribution has.
            self.expected = Terms(*self._terms_at(factor.mode))
        volume = math.log(2 * math.pi) + np.linalg.slogdet(factor.root)[1]
        self._scale_elbo = self._objective(factor.mode) + volume


def augment(fitted: AsymmetricLaplace | ExtendedLaplace) -> Augmented:
    """The same likelihood with its latent variables, starting from the fitted σ and γ."""
    if isinstance(fitted, ExtendedLaplace):
        return ExtendedAugmented(fitted.y, fitted.counts, fitted.law, fitted.sigma, fitted.gamma)
    return Augmented(fitted.y, fitted.counts, fitted.law, fitted.sigma)


def fit_mean_field(
    design: Design,
    likelihoods: Sequence[Augmented],
    prior: CoefficientPrior,
    fit: Approximation,
    settings: VB,
    refit: Callable[[Predictors], None] | None = None,
) -> None:
    """As `variational.fit_gaussian`, by coordinate ascent."""
    state = Predictors(design, len(likelihoods), fit)
    tolerance = 0.01 * settings.tolerance * fit.mean.size
    for iteration in range(settings.max_iterations):
        if iteration:
            weights, responses = zip(*(each.canonical() for each in likelihoods), strict=True)
            for gram, level_weights in zip(fit.grams[-state.levels :], weights, strict=True):
                gram[:] = state.gram(level_weights)
        state.factorise(prior.precision)
        if iteration:
            # Solving for the change keeps a single-precision X'WX from limiting the accuracy.
            misfit = np.array(responses) - np.array(weights) * state.fitted
            gradient = state.project(misfit) - prior_pull(fit.mean, prior.precision)
            step = state.gaussian.solve(gradient)
            fit.mean += step
            state.fitted += state.predict(step)
        state.refresh_variance()
        if refit:
            refit(state)
        for q, likelihood in enumerate(likelihoods):
            likelihood.update(state.fitted[q], state.variance[q])
        prior.update(increments(fit.mean), state.increment_variance)
        fit.elbo.append(state.coefficient_elbo(prior) + sum(each.elbo() for each in likelihoods))
        if iteration and abs(fit.elbo[-1] - fit.elbo[-2]) < tolerance:
            fit.converged = True
            return
