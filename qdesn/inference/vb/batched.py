"""Ridge regressions of many levels under the AL likelihood, fitted side by side.

This is the default scheme with a narrower Gaussian factor: its precision is c X'X + λ I, with a
curvature c and a prior precision λ for each level. One eigendecomposition of X'X then serves every
level and iteration, and an iteration costs two thin products. A row's predictor gets the mean
variance, and a parabolic kernel stands in for its normal density.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from qdesn.compiled import kernel

_STEPS_A_ROUND = 5  # of the mean, between updates of σ, c and λ


class Batch(NamedTuple):
    """Posterior means, and how they were reached."""

    coefficients: np.ndarray  # (level, 1 + feature), the intercept first
    iterations: np.ndarray  # (level,)
    converged: np.ndarray  # (level,)


def fit_batch(
    design: np.ndarray,
    targets: np.ndarray,
    levels: np.ndarray,
    worth: float,
    variance: float | None,
    intercept_variance: float = 100.0,
    tolerance: float = 1e-3,
    max_iterations: int = 500,
    weights: np.ndarray | None = None,
) -> Batch:
    """Regress `targets` (row,) or (level, row), of order one, on `design` (row, feature).

    A row counts as `worth` observations, and its loss is multiplied by its `weights`. The slopes'
    prior `variance` is estimated if None.
    """
    rows, width, count = len(design), design.shape[1] + 1, len(levels)
    weights = np.ones(rows, np.float32) if weights is None else weights.astype(np.float32)
    centre = weights**2 @ design / (weights @ weights)
    X = np.ones((width, rows), np.float32)  # transposed, which halves the thin products' time
    X[1:] = (design - centre).astype(np.float32).T
    X *= weights
    spectrum, axes = np.full(width, worth * float(weights @ weights)), np.eye(width)
    spectrum[1:], axes[1:, 1:] = eigh(worth * (X @ X.T)[1:, 1:].astype(float), check_finite=False)
    spectrum = spectrum.clip(1e-7 * spectrum.max())
    to_columns = axes.T.astype(np.float32)

    def fitted(coefficients: np.ndarray) -> np.ndarray:
        return (coefficients.astype(np.float32) @ to_columns) @ X

    def projected(values: np.ndarray) -> np.ndarray:
        return (X @ values.T).T @ axes

    def prior(slope_precision: np.ndarray) -> np.ndarray:
        return np.where(np.arange(width), slope_precision[:, None], 1 / intercept_variance)

    # Coefficients are held along the axes of X'X. They start at a ridge regression of the mean.
    y = np.broadcast_to(targets, (count, rows)).astype(np.float32) * weights
    precision = prior(np.full(count, 1 / (variance or 0.03)))
    mean = worth * projected(y.clip(-5, 5)) / (spectrum + precision)
    residuals = y - fitted(mean)
    shift = np.array(
        [np.quantile(own / weights, p) for own, p in zip(residuals, levels, strict=True)]
    )
    shift /= 1 + 5 / (intercept_variance * worth * rows)
    mean[:, 0] += shift
    residuals -= shift[:, None].astype(np.float32) * weights
    pulls, curvature = np.empty_like(residuals), 1 / (np.abs(residuals).mean(axis=1) + 0.05) ** 2
    iterations, active = np.zeros(count, np.int64), np.ones(count, bool)
    while active.any() and iterations.max() < max_iterations:
        spread = 1 / (curvature[:, None] * spectrum + precision)
        reach = np.sqrt(5 * (spread @ spectrum) / (worth * rows))
        sigma = (1 + worth * _summarise(residuals, levels, reach, pulls)[0]) / (1 + worth * rows)
        weight, gain = worth / sigma, np.zeros(count)
        direction, last_gradient, last_decrement = np.zeros_like(mean), 0 * mean, np.ones(count)
        for _ in range(_STEPS_A_ROUND):
            gradient = weight[:, None] * projected(pulls) - precision * mean
            decrement = np.vecdot(gradient * spread, gradient)
            carried = (decrement - np.vecdot(last_gradient * spread, gradient)) / last_decrement
            direction = active[:, None] * (gradient * spread + carried.clip(0)[:, None] * direction)
            last_gradient, last_decrement = gradient, decrement + 1e-300
            slope = np.vecdot(gradient, direction)
            pull = precision * direction
            from_prior = np.vecdot(pull, mean) / weight, np.vecdot(pull, direction) / weight
            steps = _search(residuals, fitted(direction), levels, reach, *from_prior, pulls)
            mean += steps[:, None] * direction
            gain += steps * slope / 2
        # Measured where the mean has settled for this reach, or else the two would cycle.
        found = _summarise(residuals, levels, reach, pulls)[1] / rows / sigma
        damping = active / (1 + iterations // 10)
        change = (found / curvature).clip(0.1, 10) ** (0.7 * damping)
        curvature *= change
        if variance is None:
            # MacKay's update, less one for a prior that is flat in the slopes' scale
            learnt = (1 - precision / (curvature[:, None] * spectrum + precision))[:, 1:].sum(
                axis=1
            ) - 1
            wanted = learnt / (np.vecdot(mean[:, 1:], mean[:, 1:]) + 1e-12) / precision[:, 1]
            precision = prior((precision[:, 1] * wanted.clip(0.25, 4) ** damping).clip(0.1))
        iterations += active
        active &= (gain > 2 * tolerance * width) | (iterations < 2) | (change > 2)
    coefficients = mean @ axes.T
    coefficients[:, 0] -= coefficients[:, 1:] @ centre
    return Batch(coefficients, iterations, ~active)


@kernel
def _summarise(
    residuals: np.ndarray, levels: np.ndarray, reach: np.ndarray, pulls: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each level's smoothed check loss and its second derivative. `pulls` gets minus the first."""
    loss, density = np.zeros(len(levels)), np.zeros(len(levels))
    for k in range(len(levels)):
        total, near = 0.0, 0.0
        for i in range(residuals.shape[1]):
            e = residuals[k, i]
            u = min(max(e / reach[k], -1.0), 1.0)
            pulls[k, i] = pull = levels[k] - 0.5 + u * (0.75 - 0.25 * u * u)
            total += e * pull + 0.1875 * reach[k] * (1 - u * u) ** 2
            near += 1 - u * u
        loss[k], density[k] = total, 0.75 * near / reach[k]
    return loss, density


@kernel
def _search(
    residuals: np.ndarray,
    moves: np.ndarray,
    levels: np.ndarray,
    reach: np.ndarray,
    prior_slope: np.ndarray,
    prior_curvature: np.ndarray,
    pulls: np.ndarray,
) -> np.ndarray:
    """Each level's step along its `moves`, by safeguarded Newton. It updates the other arrays."""
    steps, one = np.zeros(len(levels)), np.float32(1)
    for k in range(len(levels)):
        if prior_curvature[k] == 0:
            continue
        e, move, pull = residuals[k], moves[k], pulls[k]
        per_reach, tilt = np.float32(1 / reach[k]), np.float32(levels[k] - 0.5)
        low, high, step, first = 0.0, np.inf, 0.0, 0.0
        for trial in range(20):
            slope, bend, size = np.float32(0), np.float32(0), np.float32(step)
            for i in range(len(e)):
                u = min(max((e[i] - size * move[i]) * per_reach, -one), one)
                pull[i] = tilt + u * (np.float32(0.75) - np.float32(0.25) * u * u)
                slope += pull[i] * move[i]
                bend += (one - u * u) * move[i] * move[i]
            rise = slope - prior_slope[k] - step * prior_curvature[k]
            first = rise if trial == 0 else first
            if first <= 0 or abs(rise) < 0.1 * first or trial == 19:
                break
            low, high = (step, high) if rise > 0 else (low, step)
            step += min(rise / (0.75 * per_reach * bend + prior_curvature[k]), 4 + step)
            step = step if low < step < high else (low + high) / 2
        for i in range(len(e)):
            e[i] -= size * move[i]
        steps[k] = step
    return steps
