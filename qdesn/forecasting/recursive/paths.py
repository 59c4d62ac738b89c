"""The paper's one-step design, and multi-step forecasts by simulating it forwards.

The input u_t holds the last m responses, latest first, then the covariates of step t. The design
row x_t is the reservoir's features, then u_t. A network that was drawn for fewer inputs than u_t
has reads the leading ones; the rest reach the readout alone. Everything is on the caller's
working scale, without gaps.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qdesn import limits
from qdesn.features.lags import lagged
from qdesn.inference.distributions.exal import ExAL
from qdesn.reservoir.network import Network
from qdesn.scoring.distribution import quantile_curve
from qdesn.scoring.rearrange import Ordering, rearrange

Rule = Callable[[np.ndarray], np.ndarray]
"""Draws the next responses (..., draw) from their quantile locations (..., draw, level)."""


class Paths(NamedTuple):
    """One simulated future for each posterior draw."""

    location: np.ndarray
    """μ, as fitted: (..., draw, lead, level)."""
    response: np.ndarray
    """y: (..., draw, lead)."""


def lag_inputs(values: np.ndarray, lags: int, covariates: np.ndarray) -> np.ndarray:
    """u_t for each step of `values`, given `covariates` (time, covariate). Earlier lags are 0."""
    return np.hstack([lagged(values, range(1, lags + 1)), covariates])


def design_rows(
    network: Network, inputs: np.ndarray, state: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """x_t (..., time, feature) from `inputs` (..., time, input), and the network's last state."""
    features, state = network.run(inputs[..., : network.layers[0].input.shape[1]], state)
    return np.concatenate([features, inputs], axis=-1), state


def simulate(
    network: Network,
    state: np.ndarray,
    recent: np.ndarray,
    covariates: np.ndarray,
    intercept: np.ndarray,
    beta: np.ndarray,
    rule: Rule,
) -> Paths:
    """Run the model past an origin, feeding each simulated response back into lags and reservoir.

    `state` (..., unit) is the network's after the origin's own row, `recent` (..., lag) holds the
    last responses in time order, ending at the origin, and `covariates` (..., lead, covariate)
    sets the horizon. Leading axes are separate origins. The posterior draws are `intercept`
    (draw, level) and `beta` (draw, level, feature).
    """
    *origins, horizon, width = covariates.shape
    draws, levels = intercept.shape
    lags = recent.shape[-1]
    cells = int(np.prod(origins)) * draws * horizon * levels
    limits.check_size("simulated values", cells, limits.CELLS, "Use fewer draws or leads.")
    location = np.empty((*origins, draws, horizon, levels))
    response = np.empty((*origins, draws, horizon))
    inputs = np.empty((*origins, draws, lags + width))
    inputs[..., :lags] = recent[..., None, ::-1]
    state = state[..., None, :]
    for lead in range(horizon):
        inputs[..., lags:] = covariates[..., None, lead, :]
        rows, state = design_rows(network, inputs[..., None, :], state)
        location[..., lead, :] = intercept + np.vecdot(rows, beta)
        response[..., lead] = rule(location[..., lead, :])
        if lags:
            inputs[..., 1:lags] = inputs[..., : lags - 1]
            inputs[..., 0] = response[..., lead]
    return Paths(location, response)


def working_likelihood_rule(
    level: float, sigma: np.ndarray, gamma: np.ndarray, rng: np.random.Generator
) -> Rule:
    """For one level: an exAL draw about the location, with each draw's σ and γ (0 for AL)."""
    errors = ExAL(level, 0.0, sigma, gamma)
    return lambda location: location[..., 0] + errors.rvs(location.shape[:-1], rng)


def quantile_curve_rule(
    levels: Sequence[float], rng: np.random.Generator, method: Ordering = "isotonic"
) -> Rule:
    """For a grid of levels: order each draw's quantiles, and read their curve at a uniform draw.

    The curve is `quantile_curve`: linear between the levels, with exponential tails.
    """

    def rule(location: np.ndarray) -> np.ndarray:
        uniform = rng.uniform(np.finfo(float).tiny, 1, (*location.shape[:-1], 1))
        return quantile_curve(rearrange(location, method), levels, uniform)[..., 0]

    return rule
