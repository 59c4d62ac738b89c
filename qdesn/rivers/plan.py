"""A river's plan, which tells the workflow which jobs there are. It imports no numpy."""

import hashlib
from functools import lru_cache
from pathlib import Path

from pydantic import BaseModel

from qdesn.storage import FORMAT_VERSION, PathLike


class Period(BaseModel):
    """The origins that share a fit."""

    digest: str  # of the observations up to the fit's cutoff
    origins: dict[str, str]  # the digest of all that each origin's forecast may use


class Plan(BaseModel):
    """The periods, by the last day that their fit sees."""

    format_version: int = FORMAT_VERSION
    horizon: int
    periods: dict[str, Period]

    @property
    def origins(self) -> dict[str, str]:
        """Every origin's digest, oldest first."""
        return dict(sorted(item for p in self.periods.values() for item in p.origins.items()))

    def digest(self, cutoff: str | None = None) -> str:
        """One digest for the origins of a period, or for the whole plan."""
        part = self if cutoff is None else self.periods[cutoff]
        return hashlib.sha256(part.model_dump_json().encode()).hexdigest()[:16]


def read_plan(path: PathLike) -> Plan:
    """The plan in a file. The workflow asks for it once for each job."""
    return _parse(Path(path).read_bytes())


@lru_cache(maxsize=16)
def _parse(content: bytes) -> Plan:
    return Plan.model_validate_json(content)
