"""Trend and harmonic blocks with discount factors, and the state space that they make."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from qdesn.inference.models.dynamic.states import StateSpace, filter_states

_VARIANCE_ROUNDS = 2


class Block(NamedTuple):
    """One or two states, of which the first is added to the quantile."""

    transition: np.ndarray  # its part of G
    discount: float  # δ: the share of its information that outlives a step
    spread: tuple[float, ...]  # prior standard deviations, in those of the series

    def noise(self) -> np.ndarray:
        """The W = (1 − δ)/δ G C G' at which discounting settles, for unit observation variance.

        There C⁻¹ = δ G⁻ᵀ C⁻¹ G⁻¹ + F F'. Discounting the running covariance instead would make W
        depend on the latent variables, and the Gibbs steps would then belong to no one posterior.
        """
        size = len(self.transition)
        back = np.linalg.inv(self.transition).T
        forgetting = np.eye(size**2) - self.discount * np.kron(back, back)
        settled = np.linalg.solve(forgetting, np.eye(size**2)[0]).reshape(size, size)
        ahead = self.transition @ np.linalg.inv(settled) @ self.transition.T
        return (1 - self.discount) / self.discount * (ahead + ahead.T) / 2


def local_level(discount: float) -> Block:
    """A level that wanders."""
    return Block(np.eye(1), discount, (3.0,))


def local_trend(discount: float) -> Block:
    """A level and a slope that wander."""
    return Block(np.array([[1.0, 1.0], [0.0, 1.0]]), discount, (3.0, 0.2))


def harmonic(period: float, discount: float) -> Block:
    """A sinusoid whose amplitude and phase wander. `period` is in steps, and at least 2."""
    if math.isclose(period, 2, rel_tol=1e-3):
        return Block(-np.eye(1), discount, (2.0,))
    cosine = math.cos(2 * math.pi / period)
    sine = math.sin(2 * math.pi / period)
    return Block(np.array([[cosine, sine], [-sine, cosine]]), discount, (2.0, 2.0))


def superpose(blocks: Sequence[Block]) -> tuple[np.ndarray, np.ndarray]:
    """G and F of the sum of `blocks`."""
    loading = np.concatenate([np.eye(len(block.transition))[0] for block in blocks])
    return block_diag(*(block.transition for block in blocks)), loading


def state_space(blocks: Sequence[Block], values: np.ndarray) -> tuple[StateSpace, float]:
    """The prior that `blocks` give a series, and the variance V of its observation noise.

    The first block is the level or trend. The prior is vague on the scale of `values`, which
    may hold NaN. V sets the size of W; it comes from a Gaussian filter's one-step errors.
    """
    transition, loading = superpose(blocks)
    seen = np.isfinite(values)
    observed = values[seen]
    deviation = observed.std() or abs(observed[0]) * 1e-6 or 1e-6
    spread = deviation * np.concatenate([block.spread for block in blocks])
    unit_noise = block_diag(*(block.noise() for block in blocks))
    mean = observed.mean() * np.eye(loading.size)[0]
    smallest = (1e-4 * deviation) ** 2  # keeps an exactly regular series well conditioned

    def prior(variance: float) -> StateSpace:
        return StateSpace(transition, loading, variance * unit_noise, mean, np.diag(spread**2))

    variance = float(max(np.mean(np.diff(observed) ** 2) / 2, smallest))
    for _ in range(_VARIANCE_ROUNDS):  # but for the prior's part in the first errors, one would do
        filtered = filter_states(prior(variance), *gaussian_terms(values, variance))
        ratios = (values - filtered.forecast) ** 2 / (filtered.cross @ loading + variance)
        variance = float(max(variance * ratios[seen].mean(), smallest))
    return prior(variance), variance


def gaussian_terms(values: np.ndarray, variance: float) -> tuple[np.ndarray, np.ndarray]:
    """Precision and information of observations with one variance; a NaN has neither."""
    seen = np.isfinite(values)
    return seen / variance, np.where(seen, values, 0.0) / variance
