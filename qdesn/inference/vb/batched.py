"""Quantile regressions of many levels under the AL likelihood, fitted side by side.

The columns come in groups. A slope of group g at level k has the prior variance m_k v_g, where the
caller gives m_k, and v_g is learnt from all levels by MacKay's evidence updates. A group that
explains nothing is so shrunk away.

This is the default variational scheme with a narrower Gaussian factor, whose precision is
c_k X′X plus the prior's. One eigendecomposition then serves every level, and a step costs two thin
products. A row's predictor gets the mean variance, and a parabolic kernel stands in for its normal
density.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from qdesn.compiled import kernel

_STEPS_A_ROUND = 3  # of the mean, between updates of σ, c and v
_FEWEST_ROUNDS = 4  # the first are needed to tell idle groups from weak ones
_START_VARIANCE = 0.01  # of a slope, for columns and a target of order one
_LEAST_VARIANCE = 1e-9
_LARGEST_STEP = 10.0  # by which a round may multiply or divide c or v
_DAMPING = 0.7  # of the curvature's update, which would otherwise cycle
_ROUNDS_TO_SLOW = 10  # after every so many, the updates of c and v are damped further
_LEAST_START_ERROR = 0.05  # added to the mean error, from which the first curvature is guessed
_QUANTILE_VARIANCE = 5  # roughly, of a sample quantile of order one, times its number of rows
_KERNEL_VARIANCE = 1 / 5  # of the parabolic kernel on (−1, 1)
# Added to the number of slopes that the data determines in a group. A group then survives only on
# clear evidence, as under a prior on v that has most of its mass near 0.
_SCEPTICISM = 1.0


class Posterior(NamedTuple):
    """The coefficients of some levels, as normal distributions that share their axes."""

    mean: np.ndarray  # (level, 1 + feature), the intercept first
    axes: np.ndarray  # (1 + feature, axis)
    variances: np.ndarray  # (level, axis): Σ_k = axes diag(variances_k) axes′

    def predict(self, design: np.ndarray) -> np.ndarray:
        """The mean (..., level) of the fitted quantiles of rows (..., feature)."""
        return self.mean[:, 0] + design @ self.mean[:, 1:].T

    def variance(self, design: np.ndarray) -> np.ndarray:
        """Their variance x′Σx, which is large for a row unlike the fitted ones."""
        axes = self.axes.astype(design.dtype)
        return (axes[0] + design @ axes[1:]) ** 2 @ self.variances.T.astype(design.dtype)


class Batch(NamedTuple):
    """A posterior, and how it was reached."""

    posterior: Posterior
    group_variances: np.ndarray  # v_g
    iterations: int
    converged: bool


def fit_batch(
    design: np.ndarray,
    targets: np.ndarray,
    levels: np.ndarray,
    groups: np.ndarray,
    *,
    row_weight: float = 1.0,
    loss_weights: np.ndarray | None = None,
    variance: float | None = None,
    largest_variances: np.ndarray | float = 10.0,
    level_multipliers: np.ndarray | float = 1.0,
    intercept_variance: float = 100.0,
    least_reach: float = 0.0,
    tolerance: float = 1e-3,
    max_iterations: int = 500,
) -> Batch:
    """Regress `targets` (row,) or (level, row), of order one, on `design` (row, feature).

    `groups` (feature,) numbers each column's group. A row counts as `row_weight` observations, and
    its loss is multiplied by its `loss_weights`. A `variance` fixes every v_g. Otherwise
    they are learnt, up to the `largest_variances` (group,). The kernel that smooths the loss
    reaches at least `least_reach` to either side.
    """
    rows = len(design)
    count = len(levels)
    weights = np.ones(rows, "f4") if loss_weights is None else loss_weights.astype("f4")
    centre = weights**2 @ design / (weights @ weights)
    X = np.ones((1 + design.shape[1], rows), "f4")  # transposed, which halves the products' time
    X[1:] = (design - centre).T
    X *= weights
    gram = row_weight * (X @ X.T).astype(float)
    y = np.broadcast_to(targets, (count, rows)).astype("f4") * weights
    multipliers = np.broadcast_to(level_multipliers, count)[:, None]
    group_variances = np.full(groups.max(initial=-1) + 1, variance or _START_VARIANCE)
    if variance is None:
        group_variances = np.minimum(group_variances, largest_variances)

    mean = _starting_mean(y / weights, levels, gram, intercept_variance)
    residuals = y - mean[:, :1].astype("f4") * weights
    pulls = np.empty_like(residuals)
    curvature = 1 / (np.abs(residuals).mean(axis=1, dtype=float) + _LEAST_START_ERROR) ** 2
    converged = False
    iteration = 0
    while not converged and iteration < max_iterations:
        if variance is None or iteration == 0:
            axes, spectrum = _common_axes(gram, group_variances[groups])
        precision = np.tile(1 / np.append(1, group_variances[groups]), (count, 1)) / multipliers
        precision[:, 0] = 1 / intercept_variance
        along_axes = np.where(np.arange(len(X)), 1 / multipliers, 1 / intercept_variance)
        variances = 1 / (curvature[:, None] * spectrum + along_axes)
        reach = np.sqrt(variances @ spectrum / (row_weight * rows) / _KERNEL_VARIANCE)
        reach = np.maximum(reach, least_reach)
        loss = _summarise(residuals, levels, reach, pulls)[0]
        sigma = (1 + row_weight * loss) / (1 + row_weight * rows)
        factor = Posterior(mean, axes, variances)
        gain = _climb(factor, X, residuals, pulls, levels, reach, row_weight / sigma, precision)

        # Measured where the mean has settled for this reach, or else the two would cycle.
        density = _summarise(residuals, levels, reach, pulls)[1] / rows
        damping = 1 / (1 + iteration // _ROUNDS_TO_SLOW)
        change = _limited(density / sigma / curvature) ** (_DAMPING * damping)
        curvature *= change
        if variance is None:
            wanted = _evidence_update(factor, precision, multipliers, groups)
            group_variances *= _limited(wanted / group_variances) ** damping
            group_variances = group_variances.clip(_LEAST_VARIANCE, largest_variances)
        iteration += 1
        is_settled = (gain <= 2 * tolerance * len(X)).all() and (change <= 2).all()
        converged = bool(is_settled and iteration >= _FEWEST_ROUNDS)

    # AL is only a working likelihood. The sandwich factor gives a quantile its true variance.
    sandwich = (levels * (1 - levels) / (sigma**2 * curvature)).clip(1, _LARGEST_STEP)
    determined = 1 - variances * along_axes
    variances = variances * (1 + (sandwich[:, None] - 1) * determined)
    mean[:, 0] -= mean[:, 1:] @ centre
    axes[0] -= centre @ axes[1:]
    return Batch(Posterior(mean, axes, variances), group_variances, iteration, converged)


def _starting_mean(
    targets: np.ndarray, levels: np.ndarray, gram: np.ndarray, intercept_variance: float
) -> np.ndarray:
    """The coefficients (level, 1 + feature) from which a fit to `targets` (level, row) starts.

    The slopes are 0, and the intercepts lie as near the targets' quantiles as their prior lets.
    """
    mean = np.zeros((len(levels), len(gram)))
    mean[:, 0] = [np.quantile(own, level) for own, level in zip(targets, levels, strict=True)]
    mean[:, 0] *= intercept_variance / (intercept_variance + _QUANTILE_VARIANCE / gram[0, 0])
    return mean


def _common_axes(gram: np.ndarray, prior_variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Axes along which X′X is diagonal and the slopes' prior is standard; and that diagonal."""
    roots = np.sqrt(prior_variances)
    axes = np.eye(len(gram))
    spectrum = np.full(len(gram), gram[0, 0])
    if len(roots):
        scaled = roots[:, None] * gram[1:, 1:] * roots
        spectrum[1:], directions = eigh(scaled, check_finite=False, driver="evd")
        axes[1:, 1:] = roots[:, None] * directions
        spectrum[1:] = spectrum[1:].clip(1e-7 * spectrum[-1])  # what single precision can tell
    return axes, spectrum


def _climb(
    factor: Posterior,
    X: np.ndarray,
    residuals: np.ndarray,
    pulls: np.ndarray,
    levels: np.ndarray,
    reach: np.ndarray,
    loss_scale: np.ndarray,
    prior_precision: np.ndarray,
) -> np.ndarray:
    """Move the mean by conjugate gradients, and return each level's gain in the ELBO.

    The factor's covariance is the preconditioner. Its mean, `residuals` and `pulls` are updated.
    """
    mean, axes, variances = factor
    gain = np.zeros(len(levels))
    direction = np.zeros_like(mean)
    last_gradient = np.zeros_like(mean)
    last_decrement = np.ones(len(levels))
    for _ in range(_STEPS_A_ROUND):
        gradient = loss_scale[:, None] * (X @ pulls.T).T - prior_precision * mean
        newton = (gradient @ axes * variances) @ axes.T
        decrement = np.vecdot(newton, gradient)
        carried = (decrement - np.vecdot(newton, last_gradient)) / last_decrement
        direction = newton + carried.clip(0)[:, None] * direction
        last_gradient = gradient
        last_decrement = decrement + 1e-300
        prior_slope = np.vecdot(prior_precision * direction, mean) / loss_scale
        prior_curvature = np.vecdot(prior_precision * direction, direction) / loss_scale
        moves = direction.astype("f4") @ X
        steps = _search(residuals, moves, levels, reach, prior_slope, prior_curvature, pulls)
        mean += steps[:, None] * direction
        gain += steps * np.vecdot(gradient, direction) / 2
    return gain


def _evidence_update(
    factor: Posterior, prior_precision: np.ndarray, multipliers: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """MacKay's v_g: the slopes' sum of squares, over the number that the data determines."""
    determined = 1 - prior_precision * (factor.variances @ factor.axes.T**2)
    squares = factor.mean**2 / multipliers
    counts = np.bincount(groups, determined[:, 1:].mean(axis=0))
    return np.bincount(groups, squares[:, 1:].mean(axis=0)) / (counts + _SCEPTICISM)


def _limited(factors: np.ndarray) -> np.ndarray:
    return factors.clip(1 / _LARGEST_STEP, _LARGEST_STEP)


@kernel
def _summarise(
    residuals: np.ndarray, levels: np.ndarray, reach: np.ndarray, pulls: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each level's smoothed check loss and its second derivative. `pulls` gets minus the first."""
    loss = np.zeros(len(levels))
    density = np.zeros(len(levels))
    for k in range(len(levels)):
        total = 0.0
        near = 0.0
        for i in range(residuals.shape[1]):
            e = residuals[k, i]
            u = min(max(e / reach[k], -1.0), 1.0)
            pulls[k, i] = pull = levels[k] - 0.5 + u * (0.75 - 0.25 * u * u)
            total += e * pull + 0.1875 * reach[k] * (1 - u * u) ** 2
            near += 1 - u * u
        loss[k] = total
        density[k] = 0.75 * near / reach[k]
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
    steps = np.zeros(len(levels))
    one = np.float32(1)
    for k in range(len(levels)):
        if prior_curvature[k] == 0:
            continue
        e = residuals[k]
        move = moves[k]
        pull = pulls[k]
        per_reach = np.float32(1 / reach[k])
        tilt = np.float32(levels[k] - 0.5)
        low = 0.0
        high = np.inf
        step = 0.0
        first = 0.0
        for trial in range(20):
            slope = np.float32(0)
            bend = np.float32(0)
            size = np.float32(step)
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
