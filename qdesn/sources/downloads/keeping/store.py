"""What has been fetched. It is kept apart from the rules' outputs, which Snakemake deletes."""

import fcntl
import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from qdesn.errors import QdesnError
from qdesn.sources.archive import list_ensembles
from qdesn.sources.downloads.keeping.days import (
    days_ago,
    this_hour,
)
from qdesn.sources.parsing.files import reading
from qdesn.sources.parsing.zones import DAY
from qdesn.storage import PathLike, file_digest, write_text

FORMAT_VERSION = 1  # of a folder's files; a folder that states none has the first
NEWS_DAYS = 30  # that a kept record may lack, and still serve while its service is down
_FRESH = 2 * DAY  # for which an hour's value may change from one hour to the next


@contextmanager
def locked_folder(store: PathLike, label: str, identity: Any = None) -> Iterator[Path]:
    """The folder for one thing to fetch, locked so that two jobs do not both fetch it."""
    if identity:
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
        label = f"{label}_{digest[:8]}"
    folder = Path(store, label)
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        for left_by_a_kill in folder.glob(".partial-*"):
            left_by_a_kill.unlink()
        _check_format(folder)
        yield folder


def _check_format(folder: Path) -> None:
    stamp = folder / ".format"
    if not stamp.exists():
        write_text(f"{FORMAT_VERSION}\n", stamp)
    with reading(stamp):
        version = int(stamp.read_text())
    if version > FORMAT_VERSION:
        raise QdesnError(
            f"{folder}: format version {version} is newer than this qdesn reads "
            f"({FORMAT_VERSION}). Upgrade qdesn."
        )


def read_json(path: Path) -> dict[str, Any]:
    """The keys in a folder's file; none if it has yet to be written."""
    with reading(path):
        return dict(json.loads(path.read_bytes())) if path.exists() else {}


def write_json(content: dict[str, Any], path: Path) -> None:
    """Write a folder's file atomically."""
    write_text(json.dumps(content | {"format_version": FORMAT_VERSION}), path)


def publish(runs: Iterable[tuple[str, str]], listing: Path) -> None:
    """Put just these files (name, text) beside `listing`, touching none that is already right."""
    digests = {}
    for name, text in runs:
        copy = listing.with_name(name)
        if not copy.exists() or copy.read_text() != text:
            write_text(text, copy)
        digests[name] = file_digest(copy)
    listing.parent.mkdir(parents=True, exist_ok=True)
    for copy in list_ensembles(listing.parent).values():
        if copy.name not in digests:
            copy.unlink()
    write_text("".join(f"{digest}  {name}\n" for name, digest in digests.items()), listing)


def table_text(table: pd.DataFrame) -> str:
    """A table on dates as CSV."""
    return table.to_csv(index_label="date", lineterminator="\n", float_format="%.10g")


class SeriesStore:
    """A series of days that is fetched piece by piece, and saved after each piece.

    Each day that was asked for has a row: its values, when it was last `asked` for, and whether
    it is `final`. The others are due again the next day, or the next hour if they have no value.

    With a `step` of an hour, the "days" are hours. Only the latest are then due every hour.
    """

    def __init__(self, folder: Path, columns: Sequence[str], step: pd.Timedelta = DAY) -> None:
        self.step = step
        self._path = folder / "days.csv"
        self._columns = list(columns)
        self._rows = pd.DataFrame(columns=[*columns, "asked", "final"], index=pd.DatetimeIndex([]))
        if self._path.exists():
            with reading(self._path):
                rows = pd.read_csv(self._path, index_col="date", parse_dates=["date"])
                self._rows = rows[self._rows.columns]

    def due(self, days: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Those of the days that have to be asked for."""
        asked = self._rows["asked"].astype(str)
        now = _hour_text()
        can_wait = self._rows[self._columns[0]].notna()
        if self.step < DAY:
            can_wait = self._rows.index < this_hour() - _FRESH
        waits_a_day = asked.str.startswith(now[:10]) & can_wait
        done = self._rows["final"].astype(bool) | waits_a_day | (asked == now)
        return days[~days.isin(self._rows.index[done])]

    def asked_before(self, days: pd.DatetimeIndex) -> Any:
        """For each day, whether it has been asked for."""
        return days.isin(self._rows.index)

    def lacks_only_news(self, days: pd.DatetimeIndex) -> bool:
        """Whether all but the last month of these days have been asked for, and some have come."""
        older = days[days < days_ago(NEWS_DAYS)]
        return bool(self.asked_before(older).all() and self.values(days).notna().any(axis=None))

    def values(self, days: pd.DatetimeIndex) -> pd.DataFrame:
        """The values of these days, NaN where there are none."""
        return self._rows[self._columns].reindex(days)

    def save(self, days: pd.DatetimeIndex, arrived: pd.DataFrame, final: Any) -> None:
        """Note the answer to a request for `days`. Days that it lacks keep their old values."""
        arrived = arrived[arrived.index.isin(days)]
        rows = _joined(self.values(days.difference(arrived.index)), arrived[self._columns])
        rows = rows.reindex(days).assign(asked=_hour_text(), final=final)
        self._rows = _joined(self._rows[~self._rows.index.isin(days)], rows)
        write_text(table_text(self._rows), self._path)

    def export(self, days: pd.DatetimeIndex, target: PathLike) -> None:
        """Write these days as a clean table, from the first value to the last."""
        values = self.values(days)
        known = values.index[values.select_dtypes("number").notna().any(axis=1)]
        if known.empty:
            raise QdesnError(
                f"{target}: the service has no values from {days[0]:%Y-%m-%d} to "
                f"{days[-1]:%Y-%m-%d}. Check `start`, `end` and the place."
            )
        write_text(table_text(values.loc[known[0] : known[-1]]), target)


def _hour_text() -> str:
    return f"{this_hour():%Y-%m-%dT%H}"


def _joined(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    parts = [part for part in (old, new) if len(part)]
    return pd.concat(parts).infer_objects().sort_index() if parts else old
