"""One level of the two-source regression: its fit by either method, and what it says."""

from typing import NamedTuple

import numpy as np

from qdesn import limits
from qdesn.inference.linalg import blas
from qdesn.inference.linalg.design import chunks
from qdesn.inference.models.two_source.settings import TwoSourceReadout
from qdesn.inference.models.two_source.stack import Data, Stack, TwoSourceDraws
from qdesn.inference.models.two_source.vb import approximate
from qdesn.inference.settings import VB

_PATHS_AT_ONCE = 50


class Posterior(NamedTuple):
    """A fitted level."""

    draws: TwoSourceDraws
    coefficients: np.ndarray
    """(column,): the posterior mean of θ = (α, β)."""
    elbo: np.ndarray
    """After each variational iteration; under MCMC, of the chains' start."""
    converged: bool
    """Whether the variational fit converged, or the chains mixed."""

    def past(self, data: Data) -> tuple[np.ndarray, np.ndarray]:
        """The posterior means of x'β and of w'α in the record, (row,)."""
        alpha, beta = np.split(self.coefficients, [data.discrepancy.shape[1]])
        return _product(data.reference, beta), _product(data.discrepancy, alpha)

    def ahead(self, data: Data) -> tuple[np.ndarray, np.ndarray]:
        """Draws (draw, step) of x'β and of w'α after the record, each along its own path."""
        coefficients, paths = (np.concatenate(each) for each in self.draws[:2])
        alpha, beta = np.split(coefficients, [data.discrepancy.shape[1]], axis=1)
        reference = np.empty(paths.shape)
        for start in range(0, len(paths), _PATHS_AT_ONCE):
            some = slice(start, start + _PATHS_AT_ONCE)
            reference[some] = np.vecdot(data.future.reference.rows(paths[some]), beta[some, None])
        return reference, alpha @ data.future.discrepancy.T


def fit_two_sources(data: Data, level: float, readout: TwoSourceReadout, seed: int) -> Posterior:
    """Fit the gauge's quantile at `level`, GloFAS's discrepancy from it, and the latent path.

    A variational fit works in the precision of the designs.
    """
    method = readout.method
    (rows, columns) = data.reference.shape
    columns += data.discrepancy.shape[1]
    cells = method.draws * getattr(method, "chains", 1) * columns
    limits.check_size("chains × draws × columns", cells, limits.CELLS // 10, "Keep fewer draws.")
    with blas.threads_for(rows, columns):
        if isinstance(method, VB):
            start = approximate(Stack(data, data.reference.dtype), level, readout, method)
            draws = start.draw(np.random.default_rng(seed), method.draws)
            return Posterior(
                draws, start.fit.mean[0], np.array(start.fit.elbo), start.fit.converged
            )
        from qdesn.inference.models.two_source.mcmc import sample

        start = approximate(Stack(data, np.float64), level, readout, VB())
        draws = sample(start, method, seed)
    mean = draws.coefficients.mean(axis=(0, 1))
    return Posterior(draws, mean, np.array(start.fit.elbo), _mixed(draws))


def _mixed(draws: TwoSourceDraws) -> bool:
    """The usual check of a level, once for each source's σ and γ: with θ, then with the path."""
    from qdesn.inference.mcmc import gibbs, mixing

    blocks = [draws.coefficients, draws.path if draws.path.size else draws.coefficients]
    return all(
        mixing.judge(gibbs.Draws(block[:, :, None], draws.sigma[..., [k]], draws.gamma[..., [k]]))[
            0
        ]
        for k, block in enumerate(blocks)
    )


def _product(design: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """In double precision, without a double-precision copy of the whole design."""
    return np.concatenate([design[rows] @ coefficients for rows in chunks(*design.shape)])
