"""Arithmetic on arrays whose axes are (day, step of the day, ...). Nothing reads a later day."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from qdesn.features.calendars import waves
from qdesn.features.scaling import ratio
from qdesn.features.smoothing import recent

Named = dict[str, np.ndarray]  # columns that broadcast to (day, step)
HOURS = np.arange(24)
CLOCK = waves(HOURS / 24, 2).T[[0, 2, 1, 3]]  # sine and cosine of the day, then of the half day
NAMED_CLOCK = dict(zip(["sine", "cosine", "half-day sine", "half-day cosine"], CLOCK, strict=True))
_FARTHEST = 5.0  # scaled values stay within this, so that one wild number cannot dominate


def daily_mean(values: np.ndarray) -> np.ndarray:
    """(day, 1)."""
    return values.mean(axis=1, keepdims=True)


def hourly_mean(values: np.ndarray) -> np.ndarray:
    """(..., hour) from (..., step), in double precision."""
    return values.reshape(*values.shape[:-1], 24, -1).mean(axis=-1, dtype=float)


def each_step(hourly: np.ndarray, steps: int) -> np.ndarray:
    """(day, step, ...) from (day, hour, ...), by repeating."""
    return np.repeat(hourly, steps // 24, axis=1)


def shifted(values: np.ndarray, steps: int) -> np.ndarray:
    """The values `steps` later in the same day, or at its nearer end."""
    count = values.shape[1]
    return values[:, np.clip(np.arange(count) + steps, 0, count - 1)]


def columns(parts: Iterable[np.ndarray], days: Any = slice(None)) -> np.ndarray:
    """(day, step, column) in single precision, from parts that broadcast to (day, step)."""
    return np.stack([part[days] for part in np.broadcast_arrays(*parts)], axis=-1, dtype=np.float32)


def named(driver: str, parts: Mapping[str, np.ndarray]) -> Named:
    """Each name led by the driver that the report counts it under."""
    return {f"{driver}: {name}": part for name, part in parts.items()}


def bounded(values: np.ndarray) -> np.ndarray:
    """Scaled values, with the wildest pulled in."""
    return np.clip(values, -_FARTHEST, _FARTHEST)


class RecentScale(NamedTuple):
    """A series' recent level and swing, (day, 1), as known on the eve of each day."""

    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(
        cls, values: np.ndarray, level_days: float = 4, swing_days: float = 10, known: Any = 1.0
    ) -> Self:
        """Measure with these half-lives, on the `known` days. A constant 0 has scale 0."""
        centre = recent(daily_mean(values), level_days, known)
        swing = recent(daily_mean(np.abs(values - centre)), swing_days, known)
        return cls(centre, 1.5 * swing + 1e-4 * np.abs(centre))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Distance from the level, in swings."""
        return bounded(ratio(values - self.centre, self.scale))


class PriceScale(NamedTuple):
    """The scale on which prices are modelled: asinh of their distance from the recent level."""

    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, prices: np.ndarray, known: Any = 1.0) -> Self:
        """Measure hourly prices. A calm spell cannot shrink the scale to nothing."""
        centre, swing = RecentScale.of(prices, known=known)
        scale = swing + 0.03 * recent(daily_mean(np.abs(prices)), 90, known)
        return cls(centre, np.where(scale > 0, scale, 1.0))

    def apply(self, prices: np.ndarray) -> np.ndarray:
        """From prices (day, step)."""
        return bounded(np.arcsinh((prices - self.centre) / self.scale))

    def invert(self, scaled: np.ndarray) -> np.ndarray:
        """To prices, from (..., day, step)."""
        return self.centre + self.scale * np.sinh(bounded(scaled))
