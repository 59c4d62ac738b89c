"""Folders that hold one ensemble forecast for each origin."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime
from pathlib import Path

from qdesn.durations import first_instant
from qdesn.errors import QdesnError, QdesnWarning, warn
from qdesn.storage import PathLike
from qdesn.wording import counted, is_or_are

_ORIGIN = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)(?:T(\d\d)[-:]?(\d\d)?Z?)?\.[A-Za-z0-9.]+")
_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".gz", ".zip", ".xlsx", ".parquet"),
    *(".nc", ".nc4", ".grib", ".grib2", ".grb", ".grb2"),
)
# These serve only an origin that has no other file, since they may be what that was made from.
_OTHER_SUFFIXES = (
    *(".xls", ".xlsm", ".ods", ".xz", ".bz2", ".dat", ".tab"),
    *(".rdb", ".zrx", ".zrxp", ".xml"),
)


def origin_of(path: PathLike, allows_a_time: bool = True) -> date:
    """The origin that a forecast file is named after: a date, or a time."""
    match = _ORIGIN.fullmatch(Path(path).name)
    try:
        if match:
            year, month, day, hour, minute = (int(part or 0) for part in match.groups())
            if match[4] is None:
                return date(year, month, day)
            if allows_a_time:
                return datetime(year, month, day, hour, minute)
    except ValueError:
        pass
    raise QdesnError(
        f"{path}: a forecast file is named after its origin, the day before its first row, "
        "as in 2022-12-25.csv; with a shorter `step`, as in 2022-12-25T0600.csv. Rename it, "
        "or move it out of the folder."
    )


@contextmanager
def one_warning_of_each_kind() -> Iterator[None]:
    """Pass on only the first of the warnings that differ just in their dates and numbers.

    A folder may hold thousands of files with the same columns.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", QdesnWarning)
        yield
    kinds: dict[str, list[warnings.WarningMessage]] = {}
    distinct = {str(each.message): each for each in caught}
    for text, each in distinct.items():
        kinds.setdefault(re.sub(r"\d[\d.,]*", "", text), []).append(each)
    for first, *others in kinds.values():
        more = counted(len(others), "more warning")
        count = f" There {is_or_are(len(others))} {more} like this." if others else ""
        warnings.warn(f"{first.message}{count}", first.category, stacklevel=3)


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
    return {origin: found[origin] for origin in sorted(found, key=first_instant)}
