"""The walk through a gauge's readings that flows and water levels share."""

import math
from abc import ABC, abstractmethod

import numpy as np

from qdesn.checks.verdicts import Verdict


class SoundReadings(ABC):
    """What a gauge's sound readings so far have shown. A `year` has so many steps."""

    def __init__(self, year: int) -> None:
        self.year = year
        self.count = 0
        self.total = 0.0
        self.lowest = math.inf
        self.highest = -math.inf
        self.last = math.nan
        self.last_row = -1
        self.steepest_fall = 0.0
        self.steepest_rise = 0.0
        self.steepest_rainless_rise = 0.0

    @abstractmethod
    def has_a_scale(self) -> bool:
        """Whether there are readings enough to measure a change against."""

    @abstractmethod
    def rise_to(self, value: float) -> float:
        """The rise from the last reading to this value, on a log scale."""

    @abstractmethod
    def fall_to(self, value: float) -> float:
        """The fall from the last reading to this value, on a log scale."""

    @abstractmethod
    def judge(self, row: int, value: float, is_rainless: bool) -> Verdict:
        """The verdict on a new reading. This is asked only once there is a scale."""

    def steepest_rise_in(self, is_rainless: bool) -> float:
        """The steepest earlier rise in rainless weather, or else in any weather."""
        return self.steepest_rainless_rise if is_rainless else self.steepest_rise

    def gap_allowance(self, row: int) -> float:
        """How many times further than in one step the river may have moved since `last_row`."""
        return math.sqrt(row - self.last_row)

    def add(self, row: int, value: float, is_rainless: bool) -> None:
        """Take in a sound reading."""
        if row == self.last_row + 1 and self.has_a_scale():
            rise = self.rise_to(value)
            self.steepest_fall = max(self.steepest_fall, self.fall_to(value))
            self.steepest_rise = max(self.steepest_rise, rise)
            if is_rainless:
                self.steepest_rainless_rise = max(self.steepest_rainless_rise, rise)
        self.count += 1
        self.total += value
        self.lowest = min(self.lowest, value)
        self.highest = max(self.highest, value)
        self.last = value
        self.last_row = row


def judge_readings(
    values: np.ndarray,
    verdicts: np.ndarray,
    past: SoundReadings,
    rainless: np.ndarray | None,
    borne_out: np.ndarray | None,
) -> np.ndarray:
    """The `verdicts` (time,), with that of the `past` readings in place of each `SOUND`.

    `past` starts empty, and takes in each reading that stays sound or is trusted. `rainless` and
    `borne_out` are as in `judge_flows`.
    """
    verdicts = verdicts.copy()
    if rainless is None:
        rainless = np.zeros(len(values), bool)
    if borne_out is None:
        borne_out = np.full(len(values), np.nan)
    columns = (each.tolist() for each in (values, verdicts, rainless, borne_out))
    for row, (value, verdict, is_rainless, credible) in enumerate(zip(*columns, strict=True)):
        if math.isnan(value):
            continue
        if verdict == Verdict.SOUND and past.has_a_scale():
            found = past.judge(row, value, is_rainless)
            is_excused = found != Verdict.TOO_LOW and value <= credible
            if not is_excused:
                verdict = verdicts[row] = found
        if verdict <= Verdict.TRUSTED:
            past.add(row, value, is_rainless)
    return verdicts
