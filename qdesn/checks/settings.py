"""How users overrule the checks."""

from collections.abc import Collection
from datetime import date
from typing import Literal

from pydantic import Field

from qdesn.errors import QdesnError
from qdesn.settings import Settings


class Checks(Settings):
    """Your own verdicts, by input. A forecast run goes by the date of its origin."""

    trust: dict[str, tuple[date, ...] | Literal["all"]] = Field(default_factory=dict)
    """Days that no check may doubt or set aside, as in `{gauge: [2016-06-02], weather: all}`."""
    drop: dict[str, tuple[date, ...]] = Field(default_factory=dict)
    """Days that count as missing, as in `{gauge: [2015-08-15]}`. This goes before `trust`."""

    def check_names(self, inputs: Collection[str]) -> None:
        """Refuse a verdict on anything but these inputs."""
        if unknown := {*self.trust, *self.drop} - set(inputs):
            raise QdesnError(
                f"checks: there is no input {min(unknown)!r}. Choose from {', '.join(inputs)}"
            )
