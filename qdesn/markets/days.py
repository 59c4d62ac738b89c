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
NIGHT = np.exp(-HOURS / 3)  # how much of the evening before lingers in each hour
_FARTHEST = 5.0  # scaled values stay within this, so that one wild number cannot dominate
_SCALE_PER_DEVIATION = 1.5  # a `RecentScale` is so many mean absolute deviations
_LEAST_SHARE_OF_LEVEL = 1e-4  # added to it, so that a constant series has a scale
# This share of the prices' mean size, with this half-life in days, is added to a `PriceScale`.
_SHARE_OF_PRICE, _PRICE_HALF_LIFE = 0.03, 90


def daily_mean(values: np.ndarray) -> np.ndarray:
    """Each day's mean (day, 1) of `values` (day, step)."""
    return values.mean(axis=1, keepdims=True)


def hourly_mean(values: np.ndarray) -> np.ndarray:
    """Each hour's mean (..., hour) of `values` (..., step), in double precision."""
    return values.reshape(*values.shape[:-1], 24, -1).mean(axis=-1, dtype=float)


def each_step(hourly: np.ndarray, steps: int) -> np.ndarray:
    """Each hour's value (day, hour, ...) repeated at its steps, as (day, step, ...)."""
    return np.repeat(hourly, steps // 24, axis=1)


def shifted(values: np.ndarray, steps: int) -> np.ndarray:
    """The values `steps` later in the same day, or at its nearer end."""
    count = values.shape[1]
    return values[:, np.clip(np.arange(count) + steps, 0, count - 1)]


def columns(parts: Iterable[np.ndarray], days: Any = slice(None)) -> np.ndarray:
    """The `days` of parts that broadcast to (day, step), stacked as float32 (day, step, column)."""
    return np.stack([part[days] for part in np.broadcast_arrays(*parts)], axis=-1, dtype=np.float32)


def named(driver: str, parts: Mapping[str, np.ndarray]) -> Named:
    """The parts renamed as "driver: name". The report adds up the effects of each driver."""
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
        """The scale of `values` (day, step), from the `known` days before each day.

        `level_days` and `swing_days` are half-lives. A series that is always 0 has the scale 0.
        """
        centre = recent(daily_mean(values), level_days, known)
        swing = recent(daily_mean(np.abs(values - centre)), swing_days, known)
        return cls(centre, _SCALE_PER_DEVIATION * swing + _LEAST_SHARE_OF_LEVEL * np.abs(centre))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """How far `values` (day, step) lie from the level, in units of the scale."""
        return bounded(ratio(values - self.centre, self.scale))


class PriceScale(NamedTuple):
    """The scale on which prices are modelled: asinh of their distance from the recent level."""

    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, prices: np.ndarray, known: Any = 1.0) -> Self:
        """The scale of hourly `prices` (day, hour). A calm spell cannot shrink it to nothing."""
        centre, swing = RecentScale.of(prices, known=known)
        mean_size = recent(daily_mean(np.abs(prices)), _PRICE_HALF_LIFE, known)
        scale = swing + _SHARE_OF_PRICE * mean_size
        return cls(centre, np.where(scale > 0, scale, 1.0))

    def apply(self, prices: np.ndarray) -> np.ndarray:
        """The `prices` (day, step) on this scale."""
        return bounded(np.arcsinh((prices - self.centre) / self.scale))

    def invert(self, scaled: np.ndarray) -> np.ndarray:
        """The prices of `scaled` values (..., day, step)."""
        return self.centre + self.scale * np.sinh(bounded(scaled))
