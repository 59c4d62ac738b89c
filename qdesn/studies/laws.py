"""The error distributions of the simulators, each with its exact expected check loss."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

_REACH = 100.0  # of the table of shortfalls, in the law's own unit
_CELLS = 2**16  # of that table


class Law(ABC):
    """The distribution of an error e."""

    @property
    @abstractmethod
    def mean(self) -> float:
        """E[e]."""

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws."""

    @abstractmethod
    def cdf(self, z: np.ndarray) -> np.ndarray:
        """P(e ≤ z)."""

    @abstractmethod
    def shortfall(self, z: np.ndarray) -> np.ndarray:
        """E[max(z − e, 0)], the integral of the distribution function up to z."""

    def quantile(self, levels: ArrayLike) -> np.ndarray:
        """The inverse of `cdf`, by bisection."""
        middle = np.zeros(np.shape(levels))
        step = 1024.0
        while step > 1e-13:
            middle += np.where(self.cdf(middle) < levels, step, -step)
            step /= 2
        return middle

    def expected_check_loss(self, z: np.ndarray, levels: ArrayLike) -> np.ndarray:
        """E[ρ_p(e − z)] = p (E[e] − z) + E[max(z − e, 0)], with the level on the last axis.

        A score takes tens of millions of these, so the shortfall is interpolated in a table,
        to within 1e-6, and continued in a straight line beyond it.
        """
        values, slopes = self._table
        position = (z + _REACH) * (_CELLS / (2 * _REACH))
        cell = position.clip(0, _CELLS - 1).astype(np.intp)
        shortfall = values[cell] + (position - cell) * slopes[cell]
        return shortfall + np.asarray(levels) * (self.mean - z)

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        values = self.shortfall(np.linspace(-_REACH, _REACH, _CELLS + 1))
        return values, np.diff(values)


@dataclass(frozen=True)
class NormalMixture(Law):
    """Σ weight × N(centre, spread²)."""

    weights: tuple[float, ...]
    centres: tuple[float, ...]
    spreads: tuple[float, ...]

    def standardized(self) -> "NormalMixture":
        """The same shape with mean 0 and variance 1."""
        centres = np.subtract(self.centres, self.mean)
        spreads = np.array(self.spreads)
        deviation = math.sqrt(np.dot(self.weights, centres**2 + spreads**2))
        return NormalMixture(self.weights, tuple(centres / deviation), tuple(spreads / deviation))

    @property
    def mean(self) -> float:
        return float(np.dot(self.weights, self.centres))

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        part = rng.choice(len(self.weights), size, p=self.weights)
        return rng.normal(np.take(self.centres, part), np.take(self.spreads, part))

    def cdf(self, z: np.ndarray) -> np.ndarray:
        return special.ndtr((z[..., None] - self.centres) / self.spreads) @ self.weights

    def shortfall(self, z: np.ndarray) -> np.ndarray:
        u = (z[..., None] - self.centres) / self.spreads
        parts = u * special.ndtr(u) + np.exp(-(u**2) / 2) / math.sqrt(2 * math.pi)
        return (parts * self.spreads) @ self.weights


@dataclass(frozen=True)
class StudentT(Law):
    """Student's t, scaled to variance 1."""

    freedom: float

    @property
    def _scale(self) -> float:
        return math.sqrt(1 - 2 / self.freedom)

    @property
    def mean(self) -> float:
        return 0.0

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return self._scale * rng.standard_t(self.freedom, size)

    def cdf(self, z: np.ndarray) -> np.ndarray:
        return special.stdtr(self.freedom, z / self._scale)

    def shortfall(self, z: np.ndarray) -> np.ndarray:
        t = z / self._scale
        freedom = self.freedom
        height = 1 / (math.sqrt(freedom) * special.beta(0.5, freedom / 2))
        density = height * (1 + t**2 / freedom) ** (-(freedom + 1) / 2)
        return z * self.cdf(z) + self._scale * density * (freedom + t**2) / (freedom - 1)


@dataclass(frozen=True)
class TwoExponentials(Law):
    """The difference of two exponentials with these means: a Laplace law, or a skewed one."""

    above: float
    below: float

    @property
    def mean(self) -> float:
        return self.above - self.below

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return rng.exponential(self.above, size) - rng.exponential(self.below, size)

    def cdf(self, z: np.ndarray) -> np.ndarray:
        _, tail = self._tail(z)
        return np.where(z < 0, tail, 1 - tail)

    def shortfall(self, z: np.ndarray) -> np.ndarray:
        scale, tail = self._tail(z)
        return scale * tail + np.where(z < 0, 0, z - self.mean)

    def _tail(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scale on z's side of zero, and the probability of lying further out."""
        scale = np.where(z < 0, self.below, self.above)
        return scale, scale / (self.above + self.below) * np.exp(-np.abs(z) / scale)


GAUSSIAN = NormalMixture((1.0,), (0.0,), (1.0,))
SPIKE_AND_SLAB = NormalMixture((0.1, 0.9), (0.0, 1.0), (0.5, 15.0))
