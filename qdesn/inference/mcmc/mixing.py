"""Whether chains have mixed: rank-normalised R-hat and effective sample sizes, from ArviZ."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qdesn.inference.mcmc.gibbs import Draws

if TYPE_CHECKING:
    import xarray as xr

_FEWEST_DRAWS = 8
_HIGHEST_RHAT = 1.05
_LOWEST_SIZE = 100
_SUSPECTS = 4


def _measure(draws: np.ndarray, tail: bool = True) -> np.ndarray:
    """R-hat, bulk size and tail size of (..., chain, draw) draws; NaN for what never varies."""
    from arviz_stats.base import array_stats

    result = np.full((*draws.shape[:-2], 3), np.nan)
    varies = np.ptp(draws, axis=(-2, -1)) > 0
    if varies.any() and draws.shape[-1] >= _FEWEST_DRAWS:
        kept = draws[varies]
        half = draws.shape[-1] // 2
        # ArviZ wants two chains for R-hat; the halves of a single one serve.
        chains = kept if kept.shape[1] > 1 else kept[..., : 2 * half].reshape(-1, 2, half)
        result[varies, 0] = array_stats.rhat(chains)
        result[varies, 1] = array_stats.ess(kept, method="bulk")
        if tail:
            result[varies, 2] = array_stats.ess(kept, method="tail", prob=(0.05, 0.95))
    return result


def diagnose(posterior: xr.Dataset) -> xr.Dataset:
    """`rhat`, `ess_bulk` and `ess_tail` of every parameter, along `diagnostic`."""
    import xarray as xr

    table = xr.apply_ufunc(
        _measure, posterior, input_core_dims=[["chain", "draw"]], output_core_dims=[["diagnostic"]]
    )
    return table.assign_coords(diagnostic=["rhat", "ess_bulk", "ess_tail"])


def _slowest(coefficients: np.ndarray) -> np.ndarray:
    """Of (chain, draw, column) draws, the columns whose means over stretches differ most."""
    stretches = np.array_split(coefficients, min(8, coefficients.shape[1]), axis=1)
    between = np.concatenate([stretch.mean(axis=1) for stretch in stretches]).var(axis=0)
    return np.argsort(between / (coefficients.var(axis=(0, 1)) + 1e-300))[-_SUSPECTS:]


def judge(draws: Draws) -> tuple[np.ndarray, str]:
    """Whether each level's chains can be trusted, and what to say if some cannot.

    Ranking every coefficient's draws would cost as much as making them, so this looks at σ, γ
    and the coefficients that a quick screen finds slowest.
    """
    tables = []
    for q in range(draws.sigma.shape[-1]):
        coefficients = draws.coefficients[:, :, q]
        suspects = np.moveaxis(coefficients[..., _slowest(coefficients)], -1, 0)
        parameters = np.array([*suspects, draws.sigma[..., q], draws.gamma[..., q]])
        tables.append(_measure(parameters, tail=False))
    table = np.array(tables)
    rhat = np.fmax.reduce(table[..., 0], axis=1)
    size = np.fmin.reduce(table[..., 1], axis=1)
    fault = (
        f"R-hat reaches {rhat.max():.3f} (at most {_HIGHEST_RHAT} is wanted) and the effective "
        f"sample size falls to {size.min():.0f} (at least {_LOWEST_SIZE}); see diagnostics_."
    )
    if np.isnan(rhat).any():
        fault = "there are too few draws to judge the chains."
    trusted = (rhat <= _HIGHEST_RHAT) & (size >= _LOWEST_SIZE)
    return trusted, f"{fault} Raise draws or thin in MCMC()."
