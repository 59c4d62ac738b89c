"""A whole distribution from ordered quantiles, and mixtures of such distributions."""

import numpy as np
from numpy.typing import ArrayLike

from qdesn.errors import QdesnError


def quantile_curve(quantiles: ArrayLike, levels: ArrayLike, probabilities: ArrayLike) -> np.ndarray:
    """The quantile function at `probabilities` (..., n), from ordered `quantiles` (..., level).

    It is linear between levels, as in the paper. The paper leaves the tails open; here each is
    the exponential tail through the two outermost quantiles of its side.
    """
    values, known = np.asarray(quantiles, dtype=float), np.asarray(levels, dtype=float)
    if known.size < 2:
        raise QdesnError("a distribution needs at least two quantile levels. Add more.")
    wanted = np.asarray(probabilities, dtype=float)
    # Positions along the level axis: below 0 and above K − 1 they extend the outer segments.
    position = np.interp(wanted, known, np.arange(known.size))
    position += np.log(np.minimum(wanted / known[0], 1)) / np.log(known[1] / known[0])
    position += np.log(np.minimum((1 - wanted) / (1 - known[-1]), 1)) / np.log(
        (1 - known[-1]) / (1 - known[-2])
    )
    segment = np.clip(position.astype(int), 0, known.size - 2)
    if wanted.ndim == 1:
        lower, upper = values[..., segment], values[..., segment + 1]
    else:
        lower, upper = (np.take_along_axis(values, segment + end, axis=-1) for end in (0, 1))
    return lower + (position - segment) * (upper - lower)


def mixture_quantiles(quantiles: np.ndarray, levels: ArrayLike) -> np.ndarray:
    """Quantiles (..., level) of the equal mixture of the curves (..., member, level)."""
    known = np.asarray(levels, dtype=float)
    points = int(np.clip(5 / min(known[0], 1 - known[-1]), 100, 2000))
    sample = quantile_curve(quantiles, known, (np.arange(points) + 0.5) / points)
    pooled = np.sort(sample.reshape(*sample.shape[:-2], -1), axis=-1)
    size = pooled.shape[-1]
    return quantile_curve(pooled, (np.arange(size) + 0.5) / size, known)
