"""Thresholds of either side, and how severe each is."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from qdesn.settings import Settings


class Below(Settings):
    """A threshold that is passed by falling below it."""

    below: float
    """The low flow, or the low price."""


class Limit(NamedTuple):
    """A threshold as a number and a side."""

    name: str
    value: float
    is_low: bool = False

    @classmethod
    def of(cls, name: str, given: float | Below) -> "Limit":
        """The limit of an entry of `thresholds`."""
        if isinstance(given, Below):
            return cls(name, given.below, is_low=True)
        return cls(name, given)

    @property
    def side(self) -> str:
        """The word for where the values that pass it lie."""
        return "below" if self.is_low else "above"

    @property
    def passing(self) -> str:
        """As in "the chance of passing flood"."""
        return f"falling below {self.name}" if self.is_low else f"passing {self.name}"

    def is_passed_by(self, values: Any) -> Any:
        """For a number, or for each of an array."""
        return values < self.value if self.is_low else values > self.value

    def severity(self, limits: Iterable["Limit"]) -> int:
        """1 for the mildest of the `limits` on its side, 2 for the next, and so on."""
        own_side = (each for each in limits if each.is_low == self.is_low)
        return 1 + sum(each.is_passed_by(self.value) for each in own_side)
