"""How users overrule the checks."""

from collections.abc import Collection
from typing import Literal

from pydantic import Field

from qdesn.durations import Moment
from qdesn.errors import QdesnError
from qdesn.settings import Settings


class Checks(Settings):
    """Your own verdicts, by input. A date stands for the whole day, and a time for one of a river's
    steps. A forecast run goes by its origin."""

    trust: dict[str, tuple[Moment, ...] | Literal["all"]] = Field(default_factory=dict)
    """Days that no check may doubt or set aside, as in `{gauge: [2016-06-02], weather: all}`."""
    drop: dict[str, tuple[Moment, ...]] = Field(default_factory=dict)
    """Days that count as missing, as in `{gauge: [2015-08-15]}`. This goes before `trust`."""

    def check_names(self, inputs: Collection[str]) -> None:
        """Refuse a verdict on anything but these inputs."""
        if unknown := {*self.trust, *self.drop} - set(inputs):
            raise QdesnError(
                f"checks: there is no input {min(unknown)!r}. Choose from {', '.join(inputs)}"
            )
