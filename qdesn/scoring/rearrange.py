"""Ordering quantiles that cross, and reading between their levels. The level axis is last."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from qdesn.errors import QdesnError

Rearrangement = Literal["isotonic", "sort"]
Ordering = Rearrangement | tuple[float, ...]  # or the weights of an isotonic projection


def isotonic(quantiles: ArrayLike, weights: ArrayLike | None = None) -> np.ndarray:
    """The non-decreasing q* closest to `quantiles` in weighted least squares."""
    projected = np.array(quantiles, dtype=float, order="C")
    count = projected.shape[-1]
    weight = np.ones(count) if weights is None else np.asarray(weights, dtype=float)
    if weight.shape != (count,) or not np.all((weight > 0) & (weight < np.inf)):
        raise QdesnError(f"isotonic projection needs {count} positive weights, one for each level")
    rows = projected.reshape(-1, count)
    crossed = (np.diff(rows, axis=1) < 0).any(axis=1)
    raw = rows[crossed]
    # q*_k = max over i ≤ k of min over j ≥ k of the weighted mean of q_i..q_j: all rows at once.
    best = np.full_like(raw, -np.inf)
    for first in range(count):
        means = np.cumsum(raw[:, first:] * weight[first:], axis=1) / np.cumsum(weight[first:])
        lowest_ahead = np.minimum.accumulate(means[:, ::-1], axis=1)[:, ::-1]
        best[:, first:] = np.maximum(best[:, first:], lowest_ahead)
    rows[crossed] = best
    return projected


def rearrange(
    quantiles: ArrayLike, method: Ordering = "isotonic", weights: ArrayLike | None = None
) -> np.ndarray:
    """Ordered quantiles (ℳ), by sorting or by isotonic projection.

    The projection moves a level less the greater its weight (w_k). The default is equal weights.
    """
    if isinstance(method, tuple):
        weights = method
        method = "isotonic"
    if method == "isotonic":
        return isotonic(quantiles, weights)
    if method != "sort":
        raise QdesnError(f"unknown rearrangement {method!r}. Choose 'isotonic' or 'sort'.")
    if weights is not None:
        raise QdesnError("sorting takes no weights. Leave them out, or use the method 'isotonic'.")
    return np.sort(quantiles, axis=-1)


def interpolate_levels(quantiles: ArrayLike, levels: ArrayLike, wanted: ArrayLike) -> np.ndarray:
    """Quantiles at the `wanted` levels, linear between `levels` and never beyond them."""
    values = np.asarray(quantiles, dtype=float)
    known = np.asarray(levels, dtype=float)
    targets = np.asarray(wanted, dtype=float)
    if targets.min() < known[0] - 1e-9 or targets.max() > known[-1] + 1e-9:
        raise QdesnError(
            f"levels {targets.round(6).tolist()} reach beyond the forecast's, "
            f"{known[0]:g} to {known[-1]:g}. Add them to the quantiles."
        )
    position = np.interp(targets, known, np.arange(known.size)).round(9)
    below = np.floor(position).astype(int)
    above = np.ceil(position).astype(int)
    return values[..., below] + (position - below) * (values[..., above] - values[..., below])
