"""The Gibbs sampler of the two-source regression, with Metropolis steps in the latent path.

With the latent variables integrated out, the path moves alone, then with the coefficients, and
then σ and γ move. The latent variables are drawn afresh before the coefficients' own Gibbs step,
which is the only one that conditions on them.
"""

import math
from copy import copy, deepcopy

import numpy as np

from qdesn.inference.distributions.scale_shape import log_likelihood
from qdesn.inference.linalg.gaussian import Gaussian
from qdesn.inference.mcmc.driver import run_chains, sweep_by_sweep
from qdesn.inference.mcmc.latents import (
    InterceptPrior,
    draw_given_latents,
    draw_latents,
    draw_scale,
    initial_walk,
)
from qdesn.inference.models.two_source.hamiltonian import Conditional, Hamiltonian
from qdesn.inference.models.two_source.settings import INTERCEPT_VARIANCE
from qdesn.inference.models.two_source.stack import TwoSourceDraws
from qdesn.inference.models.two_source.vb import Variational
from qdesn.inference.priors import draw_prior_scales, fill_precision
from qdesn.inference.settings import MCMC

_STRIDE = 2.4  # of a step in the path, in standard deviations of its variational factor
_DISPERSION = 2.0  # chains start wider than the variational fit, so that R-hat can tell


class Chain:
    """One chain's state."""

    def __init__(
        self,
        start: Variational,
        rng: np.random.Generator,
        draw: TwoSourceDraws,
        given_latents: bool = False,
    ) -> None:
        """`given_latents` is as in `MCMC`."""
        self.rng = rng
        self.stack = copy(start.likelihood.stack)
        self.prior = deepcopy(start.prior)
        self.law = start.likelihood.parts[0].law
        self.directions = start.likelihood.path.root.T
        self.coefficients, self.path, self.sigma, self.gamma = (part.copy() for part in draw)
        self.hamiltonian = Hamiltonian(start)
        self.given_latents = given_latents
        self.counts = [np.ones(len(source.y)) for source in self.stack.sources]
        self.walks = [
            initial_walk(self.law, sigma, gamma, len(counts) + 1)
            for sigma, gamma, counts in zip(self.sigma, self.gamma, self.counts, strict=True)
        ]

    def sweep(self, tuning_sweep: int) -> TwoSourceDraws:
        """Update every block once. `tuning_sweep` is as in `draw_scale`."""
        stack = self.stack
        self._draw_prior()
        self.draw_path()
        self.draw_together(tuning_sweep)
        latent = np.zeros(stack.shape[0])
        latent[stack.ahead[0]] = self.path
        residuals = stack.residuals(self.coefficients, self.path)
        weights = []
        responses = []
        for index, source in enumerate(stack.sources):
            y = source.y + latent[source.rows]
            offset, weight = self._draw_source(index, residuals[index], tuning_sweep)
            weights.append(weight)
            responses.append(weight * (y - offset))
        gaussian = Gaussian(stack.gram(stack.by_row(weights))[None], self.prior.precision)
        linear = stack.project(stack.by_row(responses))[None]
        self.coefficients = gaussian.solve(linear, self.rng.standard_normal(linear.shape))[0]
        return TwoSourceDraws(self.coefficients, self.path, self.sigma, self.gamma)

    def _draw_prior(self) -> None:
        for part, columns in zip(self.prior.parts, self.prior.columns, strict=True):
            block = self.coefficients[None, columns].copy()
            draw_prior_scales(self.rng, part.hierarchy, part.shapes, part.scales, block)
            fill_precision(part.hierarchy, part.scales, part.precision)
        self.prior.gather()

    def draw_path(self) -> None:
        """A step along each innovation of the variational factor: one day, and all that follow."""
        future = self.stack.future
        split = self.stack.split
        issued = np.isfinite(future.glofas)
        targets = future.glofas - (future.discrepancy @ self.coefficients[:split])[:, None]

        def height(path: np.ndarray) -> float:
            quantile = future.reference.rows(path) @ self.coefficients[split:]
            residuals = path - quantile, (targets - quantile[:, None])[issued]
            return sum(
                log_likelihood(self.law.level, each, np.ones(len(each)), 0.0, sigma, gamma)
                for each, sigma, gamma in zip(residuals, self.sigma, self.gamma, strict=True)
            )

        current = height(self.path) if len(self.path) else -math.inf
        for direction in self.directions:
            proposal = self.path + _STRIDE * self.rng.laplace() * direction
            if (proposed := height(proposal)) - current > -self.rng.standard_exponential():
                self.path = proposal
                current = proposed

    def draw_together(self, tuning_sweep: int) -> None:
        """A Hamiltonian step in the coefficients and the path."""
        precision = self.prior.precision[0]
        point = np.concatenate([self.coefficients, self.path])
        target = Conditional(self.stack, self.law.level, precision, self.sigma, self.gamma)
        point = self.hamiltonian.step(self.rng, target, point, tuning_sweep)
        self.coefficients, self.path = np.split(point, [len(precision)])

    def _draw_source(
        self, index: int, residuals: np.ndarray, tuning_sweep: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw a source's σ and γ, then its latents. Returns each response's offset and weight."""
        rng = self.rng
        law = self.law
        counts = self.counts[index]
        lift = self.stack.sources[index].lift
        now = self.sigma[index], self.gamma[index]
        offsets, weights = np.empty((2, len(residuals)))
        if self.given_latents:
            drawn = draw_given_latents(rng, law, residuals, counts, *now, offsets, weights)
            self.sigma[index], self.gamma[index] = drawn
            return offsets, weights
        size = lift @ lift
        shift_prior = InterceptPrior(
            -(lift @ self.coefficients) / size, size / INTERCEPT_VARIANCE, -math.inf, math.inf
        )
        sigma, gamma, shift = draw_scale(
            rng, law, residuals, counts, *now, shift_prior, self.walks[index], tuning_sweep
        )
        self.sigma[index] = sigma
        self.gamma[index] = gamma
        self.coefficients += shift * lift
        draw_latents(rng, law.level, residuals, counts, sigma, gamma, offsets, weights)
        return offsets, weights


def sample(start: Variational, settings: MCMC, seed: int) -> TwoSourceDraws:
    """Run the chains from draws of a variational fit, whose design must be in double precision."""
    rngs = np.random.default_rng(seed).spawn(settings.chains + 1)
    starts = start.draw(rngs.pop(), settings.chains, _DISPERSION)
    draws = TwoSourceDraws(
        *(np.empty((settings.chains, settings.draws, each.shape[-1])) for each in starts)
    )
    sweeps = [
        Chain(
            start,
            rng,
            TwoSourceDraws(*(each[0, number] for each in starts)),
            settings.given_latents,
        ).sweep
        for number, rng in enumerate(rngs)
    ]
    chains = [
        sweep_by_sweep(sweep, settings, kept) for sweep, *kept in zip(sweeps, *draws, strict=True)
    ]
    run_chains(chains, settings, *start.likelihood.stack.shape)
    return draws
