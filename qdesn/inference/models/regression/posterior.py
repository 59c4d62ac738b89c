"""Posterior draws: made from a variational fit, and labelled for ArviZ."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from qdesn.inference.linalg.gaussian import Gaussian
from qdesn.inference.mcmc.gibbs import Draws
from qdesn.inference.models.regression.fitting import Group
from qdesn.inference.models.regression.problem import Units

if TYPE_CHECKING:
    import xarray as xr


def join(parts: Sequence[Draws]) -> Draws:
    """The draws of several groups, side by side along the level axis."""
    return Draws(*(np.concatenate(arrays, axis=2) for arrays in zip(*parts, strict=True)))


def variational_draws(group: Group, size: int, rng: np.random.Generator) -> Draws:
    """Independent draws from a group's factors, as one chain."""
    fit = group.fit
    gaussian = Gaussian(fit.grams, group.prior.precision)
    zero = np.zeros_like(fit.mean)
    noise = rng.standard_normal((size, *zero.shape))
    blocks = fit.mean + np.array([gaussian.solve(zero, each) for each in noise])
    sigma, gamma, shift = np.stack([each.draw(rng, size) for each in group.likelihoods], axis=-1)
    blocks[:, -len(group.levels) :, 0] += shift
    if group.order is not None:
        blocks = group.order.impose(rng, blocks)
    return Draws(blocks[None, :, -len(group.levels) :], sigma[None], gamma[None])


def labelled(
    draws: Draws, units: Units, levels: Sequence[float], features: np.ndarray
) -> xr.Dataset:
    """Draws in the units of X and y, with ArviZ's dimension names."""
    import xarray as xr

    intercepts, slopes = units.restore(draws.coefficients)
    dimensions = ("chain", "draw", "quantile")
    chains, size, _ = intercepts.shape
    return xr.Dataset(
        {
            "intercept": (dimensions, intercepts),
            "beta": ((*dimensions, "feature"), slopes),
            "sigma": (dimensions, draws.sigma * units.scale),
            "gamma": (dimensions, draws.gamma),
        },
        coords={
            "chain": np.arange(chains),
            "draw": np.arange(size),
            "quantile": list(levels),
            "feature": features,
        },
    )
