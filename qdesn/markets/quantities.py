"""A market's inputs besides prices, as each day may use them.

An input that is known some days late is moved on by those days, so its row for a day holds what
was there on that day's eve. One that has not arrived for tomorrow gets a second variable, whose
name ends in `LATE`, for a model that does without it throughout.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from qdesn.features.gaps import like_the_day_before
from qdesn.sources.settings import FUNDAMENTALS

FURTHER, LATE = "covariate.", ".late"
_WEEKS = 104  # over which it is judged what usually arrives


class Quantity(NamedTuple):
    """One input of every region: (region, day, step), with NaN where nothing was given."""

    name: str
    values: np.ndarray
    delay: int

    @property
    def variable(self) -> str:
        """Its name in the panel."""
        return self.name if self.name in FUNDAMENTALS else FURTHER + self.name

    def shares(self) -> np.ndarray:
        """(region, day): how much of what each day needs was given."""
        return np.isfinite(_later(self.values, self.delay)).mean(axis=-1)

    def usable(self) -> np.ndarray:
        """Moved on by the delay, with gaps filled from earlier days."""
        values = _later(self.values, self.delay)
        if self.name not in FUNDAMENTALS:
            # Only its changes matter. Measured from its first value, it starts without a jump.
            flat = values.reshape(len(values), -1)
            values = values - flat[np.arange(len(flat)), np.isfinite(flat).argmax(1), None, None]
        return like_the_day_before(values)

    def lacking(self, day: int) -> np.ndarray:
        """Whether each region's value for a day is missing, though that weekday usually has it."""
        shares = self.shares()
        started = np.maximum.accumulate(shares > 0, axis=1)
        weeks = np.arange(day - 7, -1, -7)[:_WEEKS]
        usual = np.ma.median(np.ma.array(shares, mask=~started)[:, weeks], axis=1)
        return shares[:, day] < 0.75 * np.ma.filled(usual, 0)

    def without(self, day: int) -> np.ndarray:
        """`usable`, where series that are `lacking` come a day later, or else not at all."""
        lacking, slower = self.lacking(day), self._replace(delay=self.delay + 1)
        stand_in = slower.usable() * ~slower.lacking(day)[:, None, None]
        return np.where(lacking[:, None, None], stand_in, self.usable())


def input_names(panel: xr.Dataset, late: bool) -> list[str]:
    """The variables that a model reads. With `late`, those that do without what has not arrived."""
    names = [str(name) for name in panel if name in FUNDAMENTALS or str(name).startswith(FURTHER)]
    inputs = [name + LATE * (late and name + LATE in panel) for name in names if LATE not in name]
    return ["price", "target", "holiday", "repeats", "borders", *inputs]


def quantities_in(view: xr.Dataset) -> Mapping[str, xr.DataArray]:
    """The inputs of a view, by the names that the user knows."""
    names: Sequence[str] = [str(name) for name in view]
    return {
        name.removesuffix(LATE).removeprefix(FURTHER): view[name]
        for name in names
        if name.removesuffix(LATE) in FUNDAMENTALS or name.startswith(FURTHER)
    }


def _later(values: np.ndarray, days: int) -> np.ndarray:
    moved = np.pad(values, [(0, 0), (days, 0), (0, 0)], constant_values=np.nan)
    return moved[:, : values.shape[1]]
