"""Folders that hold one ensemble forecast for each origin."""

import os
import re
from datetime import date
from pathlib import Path

from qdesn.errors import QdesnError, warn
from qdesn.storage import PathLike

_ORIGIN = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)\.[A-Za-z0-9.]+")
_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".gz", ".zip", ".xlsx", ".parquet"),
    *(".nc", ".nc4", ".grib", ".grib2", ".grb", ".grb2"),
)
# These serve only an origin that has no other file, since they may be what that was made from.
_OTHER_SUFFIXES = (".xls", ".xlsm", ".ods", ".xz", ".bz2", ".dat", ".tab", ".rdb", ".zrx", ".zrxp")


def origin_of(path: PathLike) -> date:
    """The origin that a forecast file is named after."""
    match = _ORIGIN.fullmatch(Path(path).name)
    try:
        if match:
            return date(*map(int, match.groups()))
    except ValueError:
        pass
    raise QdesnError(
        f"{path}: a forecast file is named after its origin, the day before its first row, "
        "as in 2022-12-25.csv. Rename it, or move it out of the folder."
    )


def list_ensembles(directory: PathLike) -> dict[date, Path]:
    """The forecast file of each origin, oldest first. No file is opened."""
    try:
        names = sorted(entry.name for entry in os.scandir(directory) if not entry.is_dir())
    except OSError as error:
        raise QdesnError(
            f"{directory}: cannot list the forecasts ({error.strerror}). Check `directory`."
        ) from None
    found: dict[date, Path] = {}
    for name in names:
        is_data = name.lower().endswith(_SUFFIXES) and any(c.isdigit() for c in name)
        if not is_data or name.startswith((".", "~$")):
            continue
        path = Path(directory, name)
        origin = origin_of(path)
        if origin in found:
            raise QdesnError(f"{path}: {found[origin].name} has the same origin. Keep one of them.")
        found[origin] = path
    others = [Path(directory, name) for name in names if not name.lower().endswith(_SUFFIXES)]
    for path in sorted(others, key=lambda path: path.suffix.lower() not in _OTHER_SUFFIXES):
        is_table = path.suffix.lower() in _OTHER_SUFFIXES
        try:
            origin = origin_of(path)
        except QdesnError as error:
            if is_table and re.match(r"\w.*\d", path.stem):
                warn(f"{error} It is left out.")
            continue
        if is_table:
            found.setdefault(origin, path)
        elif origin not in found:
            warn(f"{path} is left out. If it is a forecast, end its name in .csv, .nc or .grib.")
    return dict(sorted(found.items()))
