"""DQLM and exDQLM as baselines for any series."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.special import ndtri

from qdesn.errors import QdesnError, warn
from qdesn.features.scaling import Scaler
from qdesn.inference.models.dynamic.blocks import (
    Block,
    gaussian_terms,
    harmonic,
    local_level,
    local_trend,
    state_space,
)
from qdesn.inference.models.dynamic.model import DynamicFit
from qdesn.inference.models.dynamic.states import StateSpace, filter_states, forecast_path
from qdesn.inference.models.dynamic.updates import likelihood_terms
from qdesn.inference.settings import Likelihood

_FEWEST_VALUES = 10
# The candidate trends, each with its discount factor
_TRENDS = (
    *map(local_level, (0.1, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 0.999)),
    *map(local_trend, (0.8, 0.95, 0.99, 0.999)),
)
_CYCLES_REMEMBERED = (4, 40)
_HARMONICS = 4
_TRIAL_ORIGINS, _ERROR_DRAWS, _SPREADS = 500, 10_000, 32


def dynamic_quantiles(
    values: np.ndarray,
    fit_rows: int,
    origins: Sequence[int] | np.ndarray,
    horizon: int,
    levels: Sequence[float],
    periods: Sequence[float] = (),
    likelihood: Likelihood = "al",
    seed: int = 0,
) -> np.ndarray:
    """Ordered quantiles (origin, lead, level) of the values after each index in `origins`.

    Each level is fitted by VB to `values[:fit_rows]`, which also choose the discounts, and is
    then filtered onward, so an origin sees only the values up to itself. NaN is a missing value.
    `periods` are the lengths of the seasons in steps. The quantiles are those of the outcome:
    the path's forecast uncertainty is added to the errors about it.
    """
    values = np.asarray(values, dtype=float)
    distinct, positions = np.unique(np.asarray(origins, dtype=np.int64), return_inverse=True)
    count = np.isfinite(values[:fit_rows]).sum()
    if count < _FEWEST_VALUES:
        raise QdesnError(
            f"a dynamic model needs {_FEWEST_VALUES} observed values to fit, and has {count}. "
            "Start later."
        )
    if np.any(distinct < fit_rows - 1) or np.any(distinct >= values.size):
        raise QdesnError(
            f"origins must lie between the last fitted row, {fit_rows - 1}, and the last row, "
            f"{values.size - 1}."
        )
    scaler = Scaler.measure(values[:fit_rows])
    fitted, later = np.split(scaler.apply(values[: distinct.max(initial=fit_rows) + 1]), [fit_rows])
    blocks = choose_blocks(fitted, periods, horizon)
    quantiles = np.empty((distinct.size, horizon, len(levels)))
    for column, level in enumerate(levels):
        fit = DynamicFit(fitted, level, blocks, likelihood)
        if not fit.converged:
            warn(f"the dynamic model has not converged at level {level}; its forecast is rough.")
        space = fit.last_state()
        terms = likelihood_terms(space, later, level, fit.errors.sigma, fit.errors.gamma)
        mean, variance = rolling_paths(space, *terms, distinct - fit_rows, horizon)
        widening = _widening(fit, level, np.sqrt(variance), np.random.default_rng(seed))
        quantiles[..., column] = mean + widening
    return np.sort(scaler.invert(quantiles), axis=-1)[positions]


def rolling_paths(
    space: StateSpace,
    precision: np.ndarray,
    information: np.ndarray,
    origins: np.ndarray,
    horizon: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance (origin, lead) of μ after increasing `origins`; −1 is `space`'s start."""
    steps = origins[origins >= 0]
    filtered = filter_states(space, precision, information, steps)
    means = filtered.means[steps]
    covariances = filtered.covariances
    if steps.size < origins.size:
        means = np.concatenate([[space.mean], means])
        covariances = np.concatenate([[space.covariance], covariances])
    return forecast_path(space, means, covariances, horizon)


def choose_blocks(values: np.ndarray, periods: Sequence[float], horizon: int) -> list[Block]:
    """The trend and discounts with which a Gaussian filter best forecasts the later `values`.

    A season counts only if `values` span it twice.
    """
    seen = np.flatnonzero(np.isfinite(values))
    spaced = np.linspace(seen.size // 3, seen.size - 1, _TRIAL_ORIGINS).astype(int)
    origins = np.unique(seen[spaced]) - 1
    padded = np.append(values, np.full(horizon, np.nan))
    outcomes = padded[origins[:, None] + np.arange(1, horizon + 1)]

    def error(blocks: list[Block]) -> float:
        space, noise = state_space(blocks, values)
        forecast, _ = rolling_paths(space, *gaussian_terms(values, noise), origins, horizon)
        return float(np.nanmean(np.abs(outcomes - forecast)))

    repeated = [period for period in periods if 2 * period <= values.size]
    seasons = [_season(repeated, cycles) for cycles in _CYCLES_REMEMBERED if repeated]
    return min(([trend, *rest] for trend, rest in product(_TRENDS, [[], *seasons])), key=error)


def _season(periods: Sequence[float], cycles: float) -> list[Block]:
    """The first harmonics of each period, once each, with a memory of so many cycles."""
    blocks: dict[float, Block] = {}
    for period, order in product(sorted(periods), range(1, _HARMONICS + 1)):
        if period / order >= 2:
            discount = 1 - 1 / (cycles * period)
            blocks.setdefault(round(period / order, 6), harmonic(period / order, discount))
    return list(blocks.values())


def _widening(
    fit: DynamicFit, level: float, spread: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """How far a normal of each `spread` moves the `level` quantile of the errors y − μ.

    The errors are the fit's own: a working likelihood is right at its level, but not in shape.
    """
    rows = np.resize(rng.permutation(np.flatnonzero(fit.seen)), _ERROR_DRAWS)
    normals = ndtri((np.arange(_ERROR_DRAWS) + 0.5) / _ERROR_DRAWS)
    path = fit.mean[rows] + np.sqrt(fit.variance[rows]) * rng.permutation(normals)
    errors = fit.values[rows] - path
    normals = rng.permutation(normals)
    # A grid set by the fit alone keeps each origin's forecast independent of later origins.
    grid = np.append(0, errors.std() * np.geomspace(0.02, 50, _SPREADS))
    quantiles = np.quantile(errors + grid[:, None] * normals, level, axis=1)
    beyond = np.maximum(spread - grid[-1], 0) * ndtri(level)
    return np.interp(spread, grid, quantiles - quantiles[0]) + beyond
