"""The steps of the week at which a series has values, if it is closed at the others."""

from typing import NamedTuple, Self

import numpy as np

DAY = 86_400 * 10**9  # in nanoseconds, as all times here
_MONDAY = 4 * DAY
_FEWEST_CYCLES = 4
_FALSE_ALARM = 0.01  # the chance allowed that scattered gaps leave some step never seen


class OpeningHours(NamedTuple):
    """When a series is open. Times are on the local clock, and a tick counts open steps."""

    step: int
    offset: int  # of the first step of the week, from Monday's midnight
    steps: tuple[int, ...]  # those of the week that are open

    @classmethod
    def infer(cls, times: np.ndarray) -> Self | None:
        """The opening hours that sorted `times` show, or None if they show none.

        Steps are closed if they are never seen, and chance cannot be why.
        """
        gaps, counts = np.unique(np.diff(times), return_counts=True)
        step = int(gaps[counts.argmax()])
        if gaps[0] <= 0 or step < DAY // 1440 or DAY % step or (gaps % step).any():
            return None
        offset = int((times[0] - _MONDAY) % step)
        positions = (times - _MONDAY) // step
        for days in (7, 1):
            length = days * DAY // step
            seen = np.unique(positions % length)
            cycles = (positions[-1] - positions[0] + 1) / length
            lacking = max(1 - len(times) / (len(seen) * cycles), 0)
            if cycles >= _FEWEST_CYCLES and length * lacking**cycles < _FALSE_ALARM:
                week = (seen + length * np.arange(7 // days)[:, None]).ravel()
                return cls(step, offset, tuple(week.tolist())) if 1 < len(seen) < length else None
        return None

    def ticks(self, times: np.ndarray) -> np.ndarray:
        """The tick of each time. A closed time gets that of the next open one."""
        weeks, rest = np.divmod(times - _MONDAY - self.offset, 7 * DAY)
        return weeks * len(self.steps) + np.searchsorted(self.steps, rest / self.step)

    def times(self, ticks: np.ndarray) -> np.ndarray:
        """The time of each tick."""
        weeks, places = np.divmod(ticks, len(self.steps))
        return _MONDAY + self.offset + weeks * 7 * DAY + np.array(self.steps)[places] * self.step

    def is_closed(self, times: np.ndarray) -> np.ndarray:
        """Whether times lie on the grid, at a step that is closed."""
        on_grid = (times - _MONDAY - self.offset) % self.step == 0
        return on_grid & (self.times(self.ticks(times)) != times)

    @property
    def steps_a_day(self) -> int:
        """The number of steps in each day that is open, or 0 if the days differ."""
        counts = np.unique(np.array(self.steps) * self.step // DAY, return_counts=True)[1]
        return int(counts[0]) if np.ptp(counts) == 0 else 0
