"""Ridge regression from sums of products. Every least-squares fit of the default models uses it.

The *sums* of a design X with a target y are [X y]′W[X y], so the last row holds X′Wy. Sums of
disjoint rows add, which gives folds, fading memories and pooled fits without a second pass.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dtrtri

_EVIDENCE_STEPS = 4  # MacKay's updates settle within a few
_LARGEST_STEP = 30.0  # by which one update may multiply or divide a penalty


def sums_of_products(
    design: np.ndarray, target: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """The sums (..., column + 1, column + 1) of `design` (..., row, column) and `target`."""
    rows = np.concatenate([design, target[..., None]], axis=-1, dtype=design.dtype)
    if weights is not None:
        rows *= np.sqrt(weights).astype(rows.dtype)[..., None]
    return (rows.mT @ rows).astype(float, copy=False)


def ridge(
    sums: np.ndarray, penalty: np.ndarray | float, prior_mean: np.ndarray | float = 0.0
) -> np.ndarray:
    """The β (..., column) that minimises |y − Xβ|²_W + Σ penalty (β − prior_mean)²."""
    products = sums[..., -1, :-1] + penalty * prior_mean
    precision = _precision(sums, penalty)
    if precision.ndim > 2:
        return np.linalg.solve(precision, products[..., None])[..., 0]
    return cho_solve(_factor(precision), products, check_finite=False)


def relative_ridge(sums: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    """`ridge` with each penalty relative to its column's sum of squares, so no unit matters."""
    sizes = np.sqrt(np.linalg.diagonal(sums))
    sizes = np.where(sizes > 0, sizes, 1)
    slopes = ridge(sums / (sizes[..., None] * sizes[..., None, :]), penalty)
    return slopes * sizes[..., -1:] / sizes[..., :-1]


def ridge_variances(sums: np.ndarray, penalty: np.ndarray | float) -> np.ndarray:
    """The posterior variance (..., column) of each coefficient, for noise of variance 1."""
    precision = _precision(sums, penalty)
    if precision.ndim > 2:
        return np.linalg.diagonal(np.linalg.inv(precision))
    inverse_root = np.tril(dtrtri(_factor(precision)[0], lower=True)[0])
    return (inverse_root**2).sum(axis=0)


def learn_penalties(
    sums: np.ndarray, rows: float, groups: np.ndarray, start: float, least: float
) -> np.ndarray:
    """The penalty (column,) that maximises the evidence, with one value for each of `groups`.

    The sums hold so many `rows`. No penalty falls under `least`.
    """
    penalty = np.full(len(groups), start, float)
    for _ in range(_EVIDENCE_STEPS):
        slopes = ridge(sums, penalty)
        determined = np.bincount(groups, 1 - penalty * ridge_variances(sums, penalty))
        squared_errors = sums[-1, -1] - slopes @ (sums[-1, :-1] + penalty * slopes)
        noise = max(squared_errors, 0) / max(rows - determined.sum(), 1)
        wanted = noise * determined / (np.bincount(groups, slopes**2) + 1e-30)
        penalty = np.clip(wanted[groups], penalty / _LARGEST_STEP, penalty * _LARGEST_STEP)
        penalty = np.maximum(penalty, least)
    return penalty


def _precision(sums: np.ndarray, penalty: np.ndarray | float) -> np.ndarray:
    precision = sums[..., :-1, :-1].copy()
    diagonal = np.arange(precision.shape[-1])
    precision[..., diagonal, diagonal] += penalty
    return precision


def _factor(precision: np.ndarray) -> tuple[np.ndarray, bool]:
    """The transpose of a symmetric matrix is itself, in the order that LAPACK needs."""
    return cho_factor(precision.T, lower=True, overwrite_a=True, check_finite=False)
