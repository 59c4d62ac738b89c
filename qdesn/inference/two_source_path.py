"""The variational factor of the latent gauge path: normal, by Laplace's method.

The rows ahead are linearised in the path about its mode, x(y) ≈ a + J (y - ŷ). These are the
paper's first-order Delta moments: with V = L L', the columns of J L join the design as rows.
"""

import math
from collections.abc import Callable

import numpy as np

from qdesn.inference.likelihoods import RowTerms
from qdesn.inference.two_source import Stack

_START_SD = 0.1
_STEPS = 12
_HALVINGS = 12
_DAMPING = 0.5  # share of the new curvature in each step; a row far from its quantile has none
_GAIN = 1e-3  # nats
_SETTLED = 0.02  # change in a log standard deviation

Terms = Callable[[np.ndarray, np.ndarray], RowTerms]


class PathFactor:
    """q(y_F) = N(`mode`, `root` `root`'), with `root` lower triangular."""

    def __init__(self, stack: Stack) -> None:
        self.stack = stack
        self.mode = stack.future.start.astype(float)
        self.root = _START_SD * np.eye(len(self.mode))
        self._precision = np.eye(len(self.mode)) / _START_SD**2

    def moments(self, fitted: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's predictor with the path's share: a latent response moves to its side."""
        stack, fitted, variance = self.stack, fitted.copy(), variance.copy()
        fitted[stack.ahead[0]] -= self.mode
        variance[stack.ahead] += (self._loadings(fitted) ** 2 + variance[stack.tangents]).sum(-1)
        return fitted, variance

    def add_tangents(self, terms: RowTerms, fitted: np.ndarray) -> None:
        """Fill in the tangents' terms. They act through the variances of the rows ahead."""
        weights = terms.weight[self.stack.ahead][..., None]
        terms.gradient[self.stack.tangents] = -(weights * self._loadings(fitted)).sum(axis=0)
        terms.weight[self.stack.tangents] = weights.sum(axis=0)

    def entropy(self) -> float:
        """½ log |2πe V|."""
        return (
            len(self.mode) * 0.5 * math.log(2 * math.pi * math.e) + np.log(np.diag(self.root)).sum()
        )

    def refit(
        self,
        terms: Terms,
        mean: np.ndarray,
        spread: np.ndarray,
        fitted: np.ndarray,
        variance: np.ndarray,
    ) -> None:
        """Gauss-Newton steps up the expected log likelihood, given q(θ) = N(mean, spread spread').

        `terms` takes what `moments` returns. The design and its `fitted` and `variance` follow.
        """
        stack, steps = self.stack, len(self.mode)
        if not steps:
            return
        reference, split, ahead = stack.future.reference, stack.split, stack.ahead
        beta, own = mean[split:], np.ascontiguousarray(spread[split:, split:])
        # A row's predictor is its `offset` + x'β, plus normals times `fixed` and `shared` + x'own.
        offset = np.stack([np.zeros(steps), stack.future.discrepancy @ mean[:split]])
        both = np.stack([np.zeros((steps, len(mean))), stack.future.discrepancy @ spread[:split]])
        fixed, shared = (both[..., :split] ** 2).sum(axis=-1), both[..., split:]
        jacobian = reference.jacobian(self.mode)
        carried = (jacobian.reshape(steps**2, -1) @ own).reshape(jacobian.shape)
        blur = carried @ carried.swapaxes(1, 2)  # J'ΣJ of each step
        centre, width = fitted.copy(), variance.copy()

        def at(path: np.ndarray, added: np.ndarray) -> tuple[RowTerms, np.ndarray]:
            rows = reference.rows(path)
            loadings = shared + rows @ own
            centre[ahead] = offset + rows @ beta
            centre[ahead[0]] -= path
            width[ahead] = fixed + (loadings**2).sum(axis=-1) + added
            return terms(centre, width), loadings

        for _ in range(_STEPS):
            slopes = np.stack([jacobian @ beta - np.eye(steps), jacobian @ beta])
            covariance = self.root @ self.root.T
            added = ((slopes @ self.root) ** 2).sum(axis=-1) + (blur * covariance).sum(axis=(1, 2))
            here, loadings = at(self.mode, added)
            pulls, weights = here.gradient[ahead], here.weight[ahead]
            gradient = np.einsum("sh,shk->k", pulls, slopes)
            gradient -= np.einsum("hkc,hc->k", carried, (weights[..., None] * loadings).sum(axis=0))
            curvature = np.einsum("sh,shk,shl->kl", weights, slopes, slopes)
            curvature += np.tensordot(weights.sum(axis=0), blur, 1)
            self._precision += _DAMPING * (curvature - self._precision)
            before, self.root = self.root, np.linalg.cholesky(np.linalg.inv(self._precision))
            move, gain = self.root @ (self.root.T @ gradient), 0.0
            for _ in range(_HALVINGS):
                if (gain := at(self.mode + move, added)[0].value - here.value) >= 0:
                    self.mode = self.mode + move
                    break
                move /= 2
            jacobian = reference.jacobian(self.mode)
            if (
                gain < _GAIN
                and np.abs(np.log(np.diag(self.root) / np.diag(before))).max() < _SETTLED
            ):
                break
        stack.follow(self.mode, self.root.T @ jacobian)
        stack.refresh(mean, spread, fitted, variance)

    def _loadings(self, fitted: np.ndarray) -> np.ndarray:
        """(source, step, step): how each predictor ahead moves with the path's standard normals."""
        tangents = fitted[self.stack.tangents]
        return np.stack([tangents - self.root, tangents])
