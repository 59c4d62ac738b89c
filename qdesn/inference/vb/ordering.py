"""Ordered intercepts in a variational fit: its Gaussian factor, conditioned on their order."""

import math

import numpy as np

from qdesn.compiled import kernel
from qdesn.inference.linalg.gaussian import Gaussian
from qdesn.inference.mcmc.latents import truncated_normal

_WARMUP = 200
_SWEEPS_FOR_MEAN = 20_000


@kernel
def _positive_draws(
    rng: np.random.Generator, mean: np.ndarray, precision: np.ndarray, size: int
) -> np.ndarray:
    """A Gibbs chain on a normal distribution cut to the positive orthant."""
    draws = np.empty((size, len(mean)))
    point = mean.copy()
    for sweep in range(-_WARMUP, size):
        for k in range(len(mean)):
            pull = 0.0
            for j in range(len(mean)):
                pull += precision[k, j] * (point[j] - mean[j])
            centre = point[k] - pull / precision[k, k]
            sd = 1.0 / math.sqrt(precision[k, k])
            point[k] = centre + sd * truncated_normal(rng, -centre / sd, math.inf)
            draws[max(sweep, 0), k] = point[k]
    return draws


class InterceptOrder:
    """Conditions N(mean, K⁻¹) of a joint fit on positive gaps between its levels' intercepts."""

    def __init__(self, gaussian: Gaussian, mean: np.ndarray, seed: int) -> None:
        contrasts = np.zeros((len(mean) - 2, *mean.shape))
        for gap, contrast in enumerate(contrasts):
            contrast[gap + 1 : gap + 3, 0] = -1, 1
        covariances = np.array([gaussian.solve(contrast) for contrast in contrasts])
        self._gaps = _gaps(mean)
        self._precision = np.linalg.inv(_gaps(covariances))
        self._response = np.tensordot(self._precision, covariances, 1)
        gaps = self._draw_gaps(np.random.default_rng(seed), _SWEEPS_FOR_MEAN).mean(axis=0)
        self.mean = self._with_gaps(mean, gaps)

    def impose(self, rng: np.random.Generator, draws: np.ndarray) -> np.ndarray:
        """Turn free draws (draw, block, column) into draws of the conditioned distribution."""
        return self._with_gaps(draws, self._draw_gaps(rng, len(draws)))

    def _draw_gaps(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return _positive_draws(rng, self._gaps, self._precision, size)

    def _with_gaps(self, coefficients: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        return coefficients + np.tensordot(gaps - _gaps(coefficients), self._response, 1)


def _gaps(coefficients: np.ndarray) -> np.ndarray:
    return np.diff(coefficients[..., 1:, 0])
