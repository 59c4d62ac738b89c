"""Is one forecaster better than another? Inference on their paired differences in loss.

Both functions take the differences in order of time, allow for serial correlation, and skip
missing values. With fewer than `LEAST_PAIRS` they give missing values.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr

LEAST_PAIRS = 14


class DieboldMariano(NamedTuple):
    """A negative statistic favours the first forecaster. The p-value is two-sided."""

    statistic: float
    p_value: float


def diebold_mariano(differences: ArrayLike, overlap: int = 1) -> DieboldMariano:
    """Test that the mean difference is 0 (Diebold and Mariano, 1995).

    The long-run variance is the mean power at the lowest 0.4 n^⅔ cosine frequencies, so the
    statistic is Student's t with that many degrees of freedom (Lazarus et al., 2018). In short
    samples this keeps its size better than a Newey–West variance with normal critical values.
    Where `overlap` neighbours share an outcome, only cycles four times as long as that count.
    """
    values = _complete(differences)
    if values.size < LEAST_PAIRS:
        return DieboldMariano(np.nan, np.nan)
    if not values.any():
        return DieboldMariano(0.0, 1.0)
    count = values.size
    freedom = max(int(min(0.4 * count ** (2 / 3), count / overlap / 2)), 1)
    waves = np.cos(np.pi * np.outer(np.arange(1, freedom + 1), np.arange(count) + 0.5) / count)
    variance = 2 / count * np.mean((waves @ (values - values.mean())) ** 2)
    with np.errstate(divide="ignore"):
        statistic = values.mean() / np.sqrt(variance / count)
    return DieboldMariano(float(statistic), float(2 * stdtr(freedom, -abs(statistic))))


def bootstrap_interval(
    differences: ArrayLike,
    probability: float = 0.95,
    block: int = 7,
    resamples: int = 2000,
    seed: int = 0,
) -> tuple[float, float]:
    """A percentile interval for the mean, by the circular block bootstrap."""
    values = _complete(differences)
    if values.size < LEAST_PAIRS:
        return np.nan, np.nan
    count = values.size
    block = min(block, values.size // 4)
    lengths = np.diff([*range(0, count, block), count])
    totals = np.cumsum(np.concatenate([[0], values, values[:block]]))
    starts = np.random.default_rng(seed).integers(count, size=(resamples, lengths.size))
    means = (totals[starts + lengths] - totals[starts]).sum(axis=1) / count
    lower, upper = np.quantile(means, [(1 - probability) / 2, (1 + probability) / 2])
    return float(lower), float(upper)


def _complete(differences: ArrayLike) -> np.ndarray:
    values = np.asarray(differences, dtype=float)
    return values[np.isfinite(values)]
