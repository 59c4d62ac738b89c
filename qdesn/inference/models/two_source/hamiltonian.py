"""Hamiltonian steps in θ and the latent path together, with the latent variables integrated out.

Members that agree pin x(y)'β + w'α, so that neither the path nor θ can move far alone. The mass
matrix is the variational fit's Gauss-Newton curvature in both, which lets them move along that
ridge. It and the force only guide a proposal: the exact density accepts or rejects it.
"""

import math

import numpy as np
from scipy.linalg import solve_triangular

from qdesn.inference.distributions.scale_shape import log_likelihood
from qdesn.inference.linalg.design import DenseDesign
from qdesn.inference.linalg.gaussian import Gaussian
from qdesn.inference.models.two_source.stack import Stack
from qdesn.inference.models.two_source.vb import Variational
from qdesn.inference.vb.exal_likelihood import hinges
from qdesn.inference.vb.likelihoods import expect_hinges

_LEAPS = 10
_FIRST_STRIDE = 0.1
_TARGET_ACCEPTANCE = 0.65
# Of each source's rows ahead. Their kinks are sharper than the variational weights say, and would
# otherwise force short strides in every direction.
_STIFFENING = np.array([[2.0], [20.0]])


class Conditional:
    """The density of a point (θ, y_F), given the prior's `precision` and each source's σ and γ."""

    def __init__(
        self,
        stack: Stack,
        level: float,
        precision: np.ndarray,
        sigma: np.ndarray,
        gamma: np.ndarray,
    ) -> None:
        self.stack = stack
        self.level = level
        self.precision = precision
        self.errors = list(zip(sigma, gamma, strict=True))
        self.losses = [hinges(level, *each)[0] for each in self.errors]

    def height(self, coefficients: np.ndarray, path: np.ndarray) -> float:
        """Its logarithm, up to a constant."""
        residuals = self.stack.residuals(coefficients, path)
        return -0.5 * self.precision @ coefficients**2 + sum(
            log_likelihood(self.level, each, np.ones(len(each)), 0.0, sigma, gamma)
            for each, (sigma, gamma) in zip(residuals, self.errors, strict=True)
        )

    def force(self, coefficients: np.ndarray, path: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """Nearly the gradient of that: with a fixed `jacobian`, and exAL's loss as hinges."""
        stack = self.stack
        by_response = []
        for each, loss in zip(stack.residuals(coefficients, path), self.losses, strict=True):
            zeros = np.zeros(len(each))
            by_response.append(expect_hinges(loss, each, zeros + 1, zeros, zeros).gradient)
        pulls = stack.by_row(by_response)
        on_path = np.einsum("sh,shk->k", pulls[stack.ahead], stack.slopes(jacobian, coefficients))
        return np.concatenate([stack.project(pulls) - self.precision * coefficients, on_path])


class Hamiltonian:
    """One chain's steps, guided by a variational fit. Their `stride` is tuned in warm-up."""

    def __init__(self, start: Variational) -> None:
        stack = start.likelihood.stack
        path = start.likelihood.path
        mean = start.fit.mean[0]
        self.stride = _FIRST_STRIDE
        self.jacobian = stack.future.reference.jacobian(path.mode)
        (spread,), _ = Gaussian(start.fit.grams, start.prior.precision).spreads()
        weights = start.likelihood.terms(stack.predict(mean), stack.variances(spread)).weight
        weights[stack.ahead] = weights[stack.tangents] = 0
        ahead = np.dstack([stack.rows_ahead(path.mode), stack.slopes(self.jacobian, mean)])
        self.curvature = np.pad(stack.gram(weights), (0, len(path.mode)))
        stiffened = _STIFFENING * path.weights
        self.curvature += DenseDesign(np.concatenate(ahead)).gram(stiffened.ravel())

    def step(
        self, rng: np.random.Generator, target: Conditional, point: np.ndarray, tuning_sweep: int
    ) -> np.ndarray:
        """The next point. `tuning_sweep` is as in `draw_scale`."""
        prior = np.pad(target.precision, (0, len(self.jacobian)))
        root = Gaussian(self.curvature[None], prior[None]).factor.root[0]
        stride = self.stride * rng.uniform(0.5, 1.5)
        momentum = rng.standard_normal(len(point))
        proposal = point.copy()
        velocity = solve_triangular(root, momentum)
        coefficients, path = np.split(
            proposal, [len(target.precision)]
        )  # views, which move with it
        energy = 0.5 * momentum @ momentum - target.height(coefficients, path)
        for _ in range(_LEAPS):
            proposal += 0.5 * stride * velocity
            force = target.force(coefficients, path, self.jacobian)
            momentum += stride * solve_triangular(root, force, trans="T")
            velocity = solve_triangular(root, momentum)
            proposal += 0.5 * stride * velocity
        excess = 0.5 * momentum @ momentum - target.height(coefficients, path) - energy
        chance = np.exp(-np.maximum(excess, 0))
        if tuning_sweep:
            self.stride *= math.exp((chance - _TARGET_ACCEPTANCE) / math.sqrt(tuning_sweep))
        return proposal if rng.random() < chance else point
