"""A predictive distribution: the one source of quantiles, chances and sample paths.

It is given by its quantiles at some levels. Between those it is linear on the logit of the level,
and beyond them it has exponential tails through the two outermost quantiles of each side.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from qdesn.errors import QdesnError

_MIXTURE_LOGITS = np.linspace(-7, 7, 57)  # at which each part of a mixture is sampled
_TINY = 1e-12


class Distribution(NamedTuple):
    """`values` (..., level) are ordered quantiles at two or more `levels`. NaN is no forecast."""

    values: np.ndarray
    levels: np.ndarray

    def at(self, index: object) -> Self:
        """Some of the forecasts, chosen along the leading axes."""
        return self._replace(values=self.values[index])  # type: ignore[call-overload]

    def quantiles(self, wanted: ArrayLike) -> np.ndarray:
        """The quantiles (..., wanted). None depends on which others are wanted."""
        probabilities = np.asarray(wanted, float)
        between = np.interp(logit(probabilities), logit(self.levels), np.arange(len(self.levels)))
        return read_positions(self.values, between + tail_positions(probabilities, self.levels))

    @property
    def median(self) -> np.ndarray:
        """The quantile (...) at 0.5."""
        return self.quantiles([0.5])[..., 0]

    def logits(self, outcomes: ArrayLike) -> np.ndarray:
        """The logit of the level (...) at which each outcome lies: the inverse of `quantiles`."""
        given = np.broadcast_to(outcomes, self.values.shape[:-1])
        levels = self.levels
        last = len(self.levels) - 2
        segment = np.clip((self.values <= given[..., None]).sum(axis=-1) - 1, 0, last)
        lower = np.take_along_axis(self.values, segment[..., None], -1)[..., 0]
        upper = np.take_along_axis(self.values, segment[..., None] + 1, -1)[..., 0]
        share = (given - lower) / np.maximum(upper - lower, _TINY)
        share = np.where(given == upper, 1, share)
        inside = logit(levels)[segment] + share * np.diff(logit(levels))[segment]
        lower_rate, upper_rate = _tail_rates(levels)
        log_below = np.log(levels[0]) + lower_rate * np.minimum(share, 0)
        log_above = np.log1p(-levels[-1]) - upper_rate * np.maximum(share - 1, 0)
        below = log_below - np.log1p(-np.exp(log_below))
        above = np.log1p(-np.exp(log_above)) - log_above
        return np.select([share < 0, share > 1], [below, above], inside)

    def chance_above(self, threshold: ArrayLike) -> np.ndarray:
        """The chance (...) of an outcome above the threshold."""
        return expit(-self.logits(threshold))

    def paths(self, template: np.ndarray) -> np.ndarray:
        """Paths (draw, lead) of one forecast (lead, level), in the ranks of the `template`.

        Each lead holds the quantiles at evenly spaced levels. This is the Schaake shuffle.
        """
        ordered = self.quantiles((np.arange(len(template)) + 0.5) / len(template)).T
        paths = np.empty_like(ordered)
        np.put_along_axis(paths, template.argsort(axis=0), ordered, axis=0)
        return paths

    def mixture(self, weights: ArrayLike = 1.0) -> Self:
        """The mixture over the last leading axis, whose parts have these `weights` (..., part)."""
        points = self.quantiles(expit(_MIXTURE_LOGITS))
        edges = np.concatenate([[0], expit((_MIXTURE_LOGITS[1:] + _MIXTURE_LOGITS[:-1]) / 2), [1]])
        shares = np.broadcast_to(weights, self.values.shape[:-1])
        masses = (shares / shares.sum(axis=-1, keepdims=True))[..., None] * np.diff(edges)
        size = points.shape[-2] * points.shape[-1]
        points = points.reshape(-1, size)
        masses = masses.reshape(-1, size)
        mixed = np.full((len(points), len(self.levels)), np.nan)
        for row in np.flatnonzero(np.isfinite(points).all(axis=1)):
            order = points[row].argsort()
            order = order[masses[row, order] > 0]
            reached = np.cumsum(masses[row, order]) - masses[row, order] / 2
            mixed[row] = np.interp(logit(self.levels), logit(reached), points[row, order])
        return self._replace(values=mixed.reshape(*self.values.shape[:-2], len(self.levels)))


def tail_positions(probabilities: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """How many outer segments each probability lies above the last level, or below the first.

    This is the tail rule. It is negative below, and 0 between the levels.
    """
    lower_rate, upper_rate = _tail_rates(levels)
    below = np.log(np.minimum(probabilities / levels[0], 1)) / lower_rate
    above = -np.log(np.minimum((1 - probabilities) / (1 - levels[-1]), 1)) / upper_rate
    return below + above


def read_positions(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """`values` (..., level) at fractional places (n,) or (..., n) along their last axis.

    Places outside it extend the outer segments.
    """
    segment = np.clip(positions.astype(int), 0, values.shape[-1] - 2)
    if positions.ndim == 1:
        lower = values[..., segment]
        upper = values[..., segment + 1]
    else:
        lower = np.take_along_axis(values, segment, axis=-1)
        upper = np.take_along_axis(values, segment + 1, axis=-1)
    return lower + (positions - segment) * (upper - lower)


def quantile_curve(
    quantiles: np.ndarray, levels: Sequence[float], probabilities: np.ndarray
) -> np.ndarray:
    """The paper's quantile function, which is linear in the level itself, with the same tails."""
    known = np.asarray(levels, float)
    if known.size < 2:
        raise QdesnError("a distribution needs at least two quantile levels. Add more.")
    between = np.interp(probabilities, known, np.arange(known.size))
    return read_positions(quantiles, between + tail_positions(probabilities, known))


def _tail_rates(levels: np.ndarray) -> tuple[float, float]:
    """By how much the log of each tail's probability falls over its outer segment."""
    return np.log(levels[1] / levels[0]), np.log((1 - levels[-2]) / (1 - levels[-1]))
