"""Arithmetic on arrays whose axes are (day, step of the day, ...). Nothing reads a later day."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from dateutil.easter import easter

HOURS = np.arange(24)
_FARTHEST = 5.0  # scaled values stay within this, so that one wild number cannot dominate

# Holidays that much of Europe keeps, with roughly the share of demand that keeps them.
_AFTER_EASTER = {-2: 0.6, 1: 1.0, 39: 0.6, 50: 0.5}
_FIXED = {"01-01": 1.0, "01-06": 0.3, "05-01": 1.0, "08-15": 0.4, "11-01": 0.4}
_FIXED |= {"12-24": 0.6, "12-25": 1.0, "12-26": 1.0, "12-31": 0.5}


def earlier(values: np.ndarray, days: int = 1) -> np.ndarray:
    """Each day's values of `days` before. The first day stands in for days before the record."""
    return values[np.maximum(np.arange(len(values)) - days, 0)]


def recent(values: np.ndarray, half_life: float, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Mean over the days before each day, with weights that halve every `half_life` days."""
    counts = np.broadcast_to(weights, values.shape)
    sums = np.stack([values * counts, counts], axis=1, dtype=float)
    # A scan by doubling: after each pass, a day holds twice as many of the days before it.
    reach = 1
    while reach < len(sums):
        sums[reach:] += 0.5 ** (reach / half_life) * sums[:-reach]
        reach *= 2
    return earlier(ratio(sums[:, 0], sums[:, 1]))


def ratio(values: np.ndarray | float, divisor: np.ndarray) -> np.ndarray:
    """values / divisor, and 0 where the divisor is 0."""
    return values / np.where(divisor == 0, np.inf, divisor)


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


def columns(parts: Sequence[np.ndarray]) -> np.ndarray:
    """(day, step, column) in single precision, from parts that broadcast to (day, step)."""
    return np.stack(np.broadcast_arrays(*parts), axis=-1, dtype=np.float32)


def bounded(values: np.ndarray) -> np.ndarray:
    """Scaled values, with the wildest pulled in."""
    return np.clip(values, -_FARTHEST, _FARTHEST)


def harmonics(count: int) -> list[np.ndarray]:
    """Sine and cosine of the hour, for the first `count` multiples of the daily cycle."""
    angles = [2 * np.pi * multiple * HOURS / 24 for multiple in range(1, count + 1)]
    return [wave(angle) for angle in angles for wave in (np.sin, np.cos)]


class Yardstick(NamedTuple):
    """A series' recent level and swing, (day, 1), as known on the eve of each day."""

    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, level_days: float = 4, swing_days: float = 10) -> Self:
        """Measure with the given half-lives. A series that was always 0 has scale 0."""
        centre = recent(daily_mean(values), level_days)
        swing = recent(daily_mean(np.abs(values - centre)), swing_days)
        return cls(centre, 1.5 * swing + 1e-4 * np.abs(centre))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Distance from the level, in swings."""
        return bounded(ratio(values - self.centre, self.scale))


class PriceScale(NamedTuple):
    """The scale on which prices are modelled: asinh of their distance from the recent level."""

    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, prices: np.ndarray) -> Self:
        """Measure hourly prices. A calm spell cannot shrink the scale to nothing."""
        centre, swing = Yardstick.of(prices)
        scale = swing + 0.03 * recent(daily_mean(np.abs(prices)), 90)
        return cls(centre, np.where(scale > 0, scale, 1.0))

    def apply(self, prices: np.ndarray) -> np.ndarray:
        """From prices (day, step)."""
        return bounded(np.arcsinh((prices - self.centre) / self.scale))

    def invert(self, scaled: np.ndarray) -> np.ndarray:
        """To prices, from (..., day, step)."""
        return self.centre + self.scale * np.sinh(bounded(scaled))


class Calendar(NamedTuple):
    """What kind of day each is, (day, 1)."""

    holiday: np.ndarray
    sunday: np.ndarray  # or a holiday
    saturday: np.ndarray
    weekday: np.ndarray  # Monday is 0
    season: np.ndarray  # the year's angle

    @classmethod
    def of(cls, days: pd.DatetimeIndex) -> Self:
        """From dates."""
        shares = [
            max(
                _FIXED.get(f"{day:%m-%d}", 0.0),
                _AFTER_EASTER.get((day - easter(day.year)).days, 0.0),
            )
            for day in days.date
        ]
        holiday, weekday = np.array(shares)[:, None], days.day_of_week.to_numpy()[:, None]
        season = 2 * np.pi * days.day_of_year.to_numpy()[:, None] / 365.25
        sunday, saturday = np.maximum(weekday == 6, holiday), (weekday == 5) * (1 - holiday)
        return cls(holiday, sunday, saturday, weekday, season)

    @property
    def rest(self) -> np.ndarray:
        """How much of a day of rest each is, from 0 to 1."""
        return self.sunday + 0.6 * self.saturday
