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
_LEAST_OF_USUAL = 0.75  # the share of what usually arrives, under which a day lacks an input


class Quantity(NamedTuple):
    """One input of every region: (region, day, step), with NaN where nothing was given."""

    name: str
    values: np.ndarray
    delay: int

    @property
    def variable(self) -> str:
        """The name of its variable in the panel."""
        return self.name if self.name in FUNDAMENTALS else FURTHER + self.name

    def given_shares(self) -> np.ndarray:
        """The share (region, day) that was given of the values that each day needs."""
        return np.isfinite(_later(self.values, self.delay)).mean(axis=-1)

    def usable(self) -> np.ndarray:
        """The values (region, day, step) moved on by the delay, with gaps filled from before."""
        values = _later(self.values, self.delay)
        if self.name not in FUNDAMENTALS:
            # Only its changes matter. Measured from its first value, it starts without a jump.
            flat = values.reshape(len(values), -1)
            first_values = flat[np.arange(len(flat)), np.isfinite(flat).argmax(axis=1)]
            values = values - first_values[:, None, None]
        return like_the_day_before(values)

    def lacking(self, day: int) -> np.ndarray:
        """Whether each region's value for a day is missing, though that weekday usually has it."""
        given_shares = self.given_shares()
        started = np.maximum.accumulate(given_shares > 0, axis=1)
        weeks = np.arange(day - 7, -1, -7)[:_WEEKS]
        usual = np.ma.median(np.ma.array(given_shares, mask=~started)[:, weeks], axis=1)
        return given_shares[:, day] < _LEAST_OF_USUAL * np.ma.filled(usual, 0)

    def without_late(self, day: int) -> np.ndarray:
        """The `usable` values, for a model that does without those that `day` lacks.

        In a region that lacks them, the input comes a day later throughout. If the day lacks even
        those, it is 0 throughout.
        """
        lacking = self.lacking(day)
        slower = self._replace(delay=self.delay + 1)
        stand_in = slower.usable() * ~slower.lacking(day)[:, None, None]
        return np.where(lacking[:, None, None], stand_in, self.usable())


def input_names(panel: xr.Dataset, *, late: bool) -> list[str]:
    """The variables that a model reads. With `late`, those that do without what has not arrived."""
    names = [str(name) for name in panel if name in FUNDAMENTALS or str(name).startswith(FURTHER)]
    inputs = [name for name in names if LATE not in name]
    if late:
        inputs = [name + LATE if name + LATE in panel else name for name in inputs]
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
