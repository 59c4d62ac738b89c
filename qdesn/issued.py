"""The record of forecasts as they were issued, under data/issued/. No file there ever changes.

A file is named after its origin, its number among the forecasts from that origin, and a digest of
its values. A case's results hold the newest forecast as `issue_<origin>_<digest>.nc`.
"""

from __future__ import annotations

import hashlib
import re
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from qdesn.errors import QdesnError, warn
from qdesn.project import project_path
from qdesn.storage import atomic_path

if TYPE_CHECKING:
    import xarray as xr

Forecast = TypeVar("Forecast")

ISSUED = Path("data/issued")
# A run opens the forecasts from so many of the latest origins, or from a week's if that is more.
VERIFIED = 42
_VERIFIED_DAYS = 7

_NAME = re.compile(r"(?P<origin>[\dT-]+)_(?P<number>\d+)_(?P<digest>[0-9a-f]+)\.nc")


def offered_file(newest: xr.Dataset, origin: str, folder: Path, precision: str = ".4g") -> Path:
    """Where the `newest` forecast goes among a case's results, for `keep` to find.

    Values count to this `precision`, so that a rerun's rounding seldom makes a new forecast.
    """
    values = " ".join(
        format(value, precision) for value in newest["forecast"].values.ravel().tolist()
    )
    digest = hashlib.sha256(values.encode()).hexdigest()[:8]
    return folder / f"issue_{_in_names(origin)}_{digest}.nc"


def keep(case: str, folder: Path) -> None:
    """Add what a case's results offer to the record, unless it is its origin's last already."""
    for file in folder.glob("issue_*.nc"):
        _, origin, digest = file.stem.split("_")
        earlier = _by_origin(case).get(origin, [])
        if not earlier or earlier[-1]["digest"] != digest:
            number = int(earlier[-1]["number"]) + 1 if earlier else 1
            with atomic_path(
                project_path(ISSUED, case, f"{origin}_{number}_{digest}.nc")
            ) as partial:
                shutil.copyfile(file, partial)


def first_origin(case: str) -> str | None:
    """That of the case's earliest forecast, in ISO 8601."""
    return next(iter(_by_origin(case)), None)


def earlier_files(case: str, origin: str, origins_a_day: int = 1) -> tuple[list[str], str | None]:
    """The first forecast from each of the latest origins before this one, and the last of all."""
    earlier = [each for name, each in _by_origin(case).items() if name < _in_names(origin)]
    folder = project_path(ISSUED, case)
    count = max(VERIFIED, _VERIFIED_DAYS * origins_a_day)
    firsts = [str(folder / each[0].string) for each in earlier[-count:]]
    return firsts, str(folder / earlier[-1][-1].string) if earlier else None


def opened(files: Sequence[str], read: Callable[[str], Forecast]) -> dict[str, Forecast]:
    """What `read` makes of each file. One that is damaged is passed over, with a warning."""
    forecasts = {}
    for file in dict.fromkeys(files):
        try:
            forecasts[file] = read(file)
        except QdesnError as error:
            warn(f"an issued forecast cannot be verified. {error}")
    return forecasts


def _by_origin(case: str) -> dict[str, list[re.Match[str]]]:
    """The files' names, oldest first."""
    files = project_path(ISSUED, case).glob("*.nc")
    names = filter(None, (_NAME.fullmatch(file.name) for file in files))
    found: dict[str, list[re.Match[str]]] = {}
    for name in sorted(names, key=lambda name: (name["origin"], int(name["number"]))):
        found.setdefault(name["origin"], []).append(name)
    return found


def _in_names(origin: str) -> str:
    return origin.replace(":", "")
