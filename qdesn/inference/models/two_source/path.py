"""The variational factor of the latent gauge path: normal, by Laplace's method.

The rows ahead are linearised in the path about its mode, x(y) ≈ a + J (y - ŷ). These are the
paper's first-order Delta moments: with V = L L', the columns of J L join the design as rows.
"""

import math
from collections.abc import Callable

import numpy as np

from qdesn.inference.linalg.design import DenseDesign
from qdesn.inference.models.two_source.stack import Stack
from qdesn.inference.vb.likelihoods import RowTerms
from qdesn.inference.vb.variational import Predictors

_START_SD = 0.1
_STEPS = 12
_HALVINGS = 12
_SHARES = (0.02, 0.5)  # least and most of a row's new weight that a step takes on
_GAIN = 1e-3  # nats
_SETTLED = 0.02  # change in a log standard deviation

Terms = Callable[[np.ndarray, np.ndarray], RowTerms]


class PathFactor:
    """q(y_F) = N(`mode`, `root` `root`'), with `root` lower triangular."""

    def __init__(self, stack: Stack) -> None:
        self.stack = stack
        self.mode = stack.future.start.astype(float)
        self.root = _START_SD * np.eye(len(self.mode))
        self.weights = np.full(stack.ahead.shape, _START_SD**-2)  # of the rows ahead
        self._shares = np.full(stack.ahead.shape, _SHARES[1])
        self._last_change = np.zeros_like(self.weights)

    def moments(self, fitted: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's predictor with the path's share: a latent response moves to its side."""
        stack = self.stack
        fitted = fitted.copy()
        variance = variance.copy()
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
        return np.log(math.sqrt(2 * math.pi * math.e) * np.diag(self.root)).sum()

    def refit(self, terms: Terms, state: Predictors) -> None:
        """Climb the expected log likelihood `terms`. The design and `state` follow."""
        if not len(self.mode):
            return
        ascent = _Ascent(self, terms, state)
        for _ in range(_STEPS):
            before = np.diag(self.root)
            gain = ascent.step()
            if gain < _GAIN and np.abs(np.log(np.diag(self.root) / before)).max() < _SETTLED:
                break
        self.stack.follow(self.mode, self.root.T @ ascent.jacobian)
        self.stack.refresh(ascent.mean, ascent.spread, ascent.fitted, ascent.variance)

    def reweigh(self, weights: np.ndarray) -> None:
        """Move `weights` part of the way, and less far where they swing back and forth.

        A row far from its quantile has no weight, until V has widened enough to reach it.
        """
        change = weights - self.weights
        factors = np.where(change * self._last_change < 0, 0.5, 1.2)
        self._shares = np.clip(factors * self._shares, *_SHARES)
        self._last_change = change
        self.weights += self._shares * change

    def _loadings(self, fitted: np.ndarray) -> np.ndarray:
        """(source, step, step): how each predictor ahead moves with the path's standard normals."""
        tangents = fitted[self.stack.tangents]
        return np.stack([tangents - self.root, tangents])


class _Ascent:
    """Gauss-Newton steps in the path's mode, under the covariance Σ = `spread` `spread`' of θ.

    Members that agree pin x(y)'β + w'α, so that neither the path nor θ can move alone. The mean of
    θ therefore moves too, within the `basis` of directions Σh in which the rows ahead pull it.
    """

    def __init__(self, path: PathFactor, terms: Terms, state: Predictors) -> None:
        self.path = path
        self.terms = terms
        self.stack = path.stack
        self.mean = state.fit.mean[0]
        self.spread = state.covariance_roots[0]
        self.fitted = state.fitted[0]
        self.variance = state.variance[0]
        self.prior = state.gaussian.factor.precision[0]
        split = self.stack.split
        self.own = self.spread[split:, split:]  # all of `spread` that a row x meets
        self.fixed_loadings = self.stack.future.discrepancy @ self.spread[:split]
        self._place()
        self.basis = self.spread @ np.linalg.qr(np.concatenate(self.loadings).T)[0]
        self.moves = self.stack.predict_past(self.basis)
        self.jacobian = self.stack.future.reference.jacobian(path.mode)
        moving = self.jacobian.any(axis=(0, 1))
        self.carried = np.tensordot(self.jacobian[..., moving], self.own[moving], 1)
        self.blur = self.carried @ self.carried.swapaxes(1, 2)  # J'ΣJ of each step

    def step(self) -> float:
        """Move the mode and the mean, and set V to the inverse curvature. Returns the gain."""
        path = self.path
        stack = self.stack
        moves = self.moves
        steps = len(self.path.mode)
        ahead = stack.ahead
        slopes = stack.slopes(self.jacobian, self.mean)
        self.fitted[stack.tangents] = slopes[1] @ path.root
        self.variance[stack.tangents] = (self.blur @ path.root * path.root).sum(axis=1)
        moves[ahead] = self.rows @ self.basis
        moves[stack.tangents] = path.root.T @ (self.jacobian @ self.basis[stack.split :])
        here = self.terms(self.fitted, self.variance)
        blurring = (here.weight[ahead, None] * self.loadings[..., stack.split :]).sum(axis=0)
        gradient = np.concatenate(
            [
                np.einsum("sh,shk->k", here.gradient[ahead], slopes)
                - np.einsum("hkc,hc->k", self.carried, blurring),
                here.gradient @ moves - self.prior * self.mean @ self.basis,
            ]
        )
        path.reweigh(here.weight[ahead])
        here.weight[ahead] = path.weights
        weighted = np.concatenate(path.weights[..., None] * slopes).T
        precision = weighted @ np.concatenate(slopes)  # K_F
        precision += np.tensordot(path.weights.sum(axis=0), self.blur, 1)
        cross = weighted @ moves[ahead.ravel()]
        within = DenseDesign(moves).gram(here.weight)
        within += np.triu(within, 1).T + self.basis.T * self.prior @ self.basis
        direction = np.linalg.solve(np.block([[precision, cross], [cross.T, within]]), gradient)
        gain = self._search(here.value, *np.split(direction, [steps]))
        path.root = np.linalg.cholesky(np.linalg.inv(precision))
        self.jacobian = stack.future.reference.jacobian(path.mode)
        return gain

    def _search(self, value: float, in_path: np.ndarray, in_basis: np.ndarray) -> float:
        """Go along a direction, halved until the objective rises."""
        mode = self.path.mode
        mean = self.mean.copy()
        fitted = self.fitted.copy()
        for length in (*0.5 ** np.arange(_HALVINGS), 0.0):
            self.path.mode = mode + length * in_path
            self.mean[:] = mean + length * (self.basis @ in_basis)
            self.fitted[:] = fitted + length * (self.moves @ in_basis)
            self._place()
            penalty = 0.5 * self.prior @ (self.mean**2 - mean**2)
            if (gain := self.terms(self.fitted, self.variance).value - value - penalty) >= 0:
                return gain
        return 0.0

    def _place(self) -> None:
        """The rows ahead at the present mode, through the map itself, and their predictors."""
        self.rows = self.stack.rows_ahead(self.path.mode)
        self.loadings = np.stack([np.zeros_like(self.fixed_loadings), self.fixed_loadings])
        self.loadings[..., self.stack.split :] += self.rows[0, :, self.stack.split :] @ self.own
        self.fitted[self.stack.ahead] = self.rows @ self.mean
        self.variance[self.stack.ahead] = (self.loadings**2).sum(axis=-1)
