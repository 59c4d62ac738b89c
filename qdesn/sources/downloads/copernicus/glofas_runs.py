"""The GloFAS runs of one cell that are kept in a folder, and the jobs that add to them."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.downloads.asking.retries import PassingError, TransientError
from qdesn.sources.downloads.copernicus import data_store, glofas
from qdesn.sources.downloads.copernicus.data_store import (
    DataStore,
    Job,
    JobFailedError,
    NotOfferedError,
    RejectedError,
    Request,
    TooLargeError,
    poll_pauses,
)
from qdesn.sources.downloads.keeping import schedule
from qdesn.sources.downloads.keeping.store import publish, table_text
from qdesn.sources.glofas_files import by_member, ensembles_at
from qdesn.sources.services import RiverCell
from qdesn.steps import DAY
from qdesn.storage import write_text
from qdesn.wording import counted

LEADS = 30  # days that a forecast reaches

_FIELDS = 900  # days times leads times members that a job is reported to take
_REFUSALS = 10  # in a row, after which the request is at fault and not the days
_LONGEST_BACKOFF = 300.0  # seconds without a new job, after a rejected one
_PRODUCTS = {
    "forecast": ["control_forecast", "ensemble_perturbed_forecasts"],
    "reforecast": ["control_reforecast", "ensemble_perturbed_reforecast"],
}
_MEMBERS = {"forecast": 51, "reforecast": 11}


class _Piece(NamedTuple):
    """What one job asks for: origins of one issue month, and the leads that they lack first."""

    origins: pd.DatetimeIndex
    leads: range  # positions among the leads that are needed

    @property
    def size(self) -> int:
        return len(self.origins) * len(self.leads)


class StoredRuns:
    """The runs of one cell, each in a file.

    A run's file has every member for its first leads, and grows if the horizon does.
    """

    def __init__(
        self,
        kind: str,
        dataset: DataStore,
        request: Request,
        cell: RiverCell,
        folder: Path,
        horizon: int,
    ) -> None:
        self.dataset = dataset
        self._kind = kind
        self._cell = cell
        self._folder = folder
        self._prefix = "h" if kind == "reforecast" else ""  # as in the key hyear
        self._request = request | {
            "product_type": _PRODUCTS[kind],
            "variable": ["river_discharge_in_the_last_24_hours"],
            "leadtime_hour": [str(24 * lead) for lead in range(1, min(horizon, LEADS) + 1)],
        }
        self._hours = glofas.as_list(dataset.complete(self._request).get("leadtime_hour", []))
        self._leads_needed = max(len(self._hours), 1)
        self._largest = math.inf  # the size of a piece, once the store has refused one

    def lacking(self, origins: Iterable[pd.Timestamp]) -> pd.DatetimeIndex:
        """Those origins that are not here with every lead that is needed, in order."""
        return pd.DatetimeIndex(
            sorted(o for o in origins if self._leads_here(o) < self._leads_needed)
        )

    def batches(self, origins: pd.DatetimeIndex) -> list[pd.DatetimeIndex]:
        """Lacking origins of one issue month, in groups that fit a job and span the month."""
        groups = []
        here = pd.Series(map(self._leads_here, origins), origins)
        for leads, alike in here.groupby(here):
            at_once = max(_FIELDS // ((self._leads_needed - leads) * _MEMBERS[self._kind]), 1)
            count = math.ceil(len(alike) / at_once)
            groups += [alike.index[number::count] for number in range(count)]
        return groups

    def count_jobs(self, batches: Iterable[pd.DatetimeIndex]) -> int:
        """How many jobs these batches take, at the store's reported limit."""
        return sum(self._jobs(self._still_lacking(batch)) for batch in batches)

    def try_out(self, origin: pd.Timestamp) -> None:
        """Have the store accept a request for one lead."""
        self.dataset.try_out(self._request_for(_Piece(pd.DatetimeIndex([origin]), range(1))))

    def fetch(self, origin: pd.Timestamp) -> None:
        """Get an origin, however long its jobs take."""
        while not self.lacking([origin]).empty:
            piece = self._fitting(pd.DatetimeIndex([origin]))
            try:
                self._keep(piece, self.dataset.retrieve(self._request_for(piece), self._read))
            except TooLargeError as error:
                self._shrink(piece, error)
            except NotOfferedError as error:
                raise NotOfferedError(f"origin {origin:%Y-%m-%d}: {error}") from None

    def fetch_available(self, origins: Iterable[pd.Timestamp]) -> None:
        """Get what the store has of these origins, and name what it has not."""
        refusals = _Refusals(self._kind)
        for origin in sorted(origins):
            try:
                self.fetch(origin)
                refusals.in_a_row = 0
            except NotOfferedError as error:
                refusals.add(error)
        refusals.report()

    def fill(self, batches: Sequence[pd.DatetimeIndex], seconds: float, at_once: int) -> bool:
        """Work through batches for a time, and leave the last jobs queued for the next run.

        Returns whether that run has more to do.
        """
        deadline = schedule.monotonic() + seconds
        pauses = poll_pauses()
        queued = self._taken_up({origin for batch in batches for origin in batch})
        taken = [origin for piece, _ in queued for origin in piece.origins]
        waiting = deque(filter(len, (batch[~batch.isin(taken)] for batch in batches)))
        refusals = _Refusals(self._kind)
        not_before = -math.inf
        backoff = data_store.PAUSE
        while waiting or queued:
            made_progress = False
            for piece, job in [*queued]:
                try:
                    if not self.dataset.is_ready(job):
                        continue
                    self._keep(piece, self.dataset.collect(job, self._read))
                    waiting.extendleft(filter(len, [self.lacking(piece.origins)]))
                    made_progress = True
                    refusals.in_a_row = 0
                except TransientError:
                    continue
                except RejectedError:
                    waiting.appendleft(piece.origins)
                    backoff = min(2 * backoff, _LONGEST_BACKOFF)
                    not_before = schedule.monotonic() + backoff
                except (NotOfferedError, JobFailedError) as error:
                    refusals.add(error, piece.origins[0])
                queued[:] = [each for each in queued if each[1] is not job]
            while waiting and len(queued) < at_once and schedule.monotonic() >= not_before:
                self._submit_next(waiting, queued, refusals)
            left = deadline - schedule.monotonic()
            if left <= 0:
                break
            if made_progress:
                pauses = poll_pauses()
            elif waiting or queued:
                schedule.sleep(min(next(pauses), left))
        refusals.report()
        return bool(waiting or queued or refusals.may_pass)

    def publish(self, origins: Iterable[pd.Timestamp], listing: Path) -> int:
        """Put those of the origins that are here beside `listing`, and return their number."""
        wanted = set(origins)
        here = sorted(wanted - set(self.lacking(wanted)))
        publish(((file.name, file.read_text()) for file in map(self._file, here)), listing)
        return len(here)

    def _file(self, origin: pd.Timestamp) -> Path:
        return self._folder / f"{origin:%Y-%m-%d}.csv"

    def _leads_here(self, origin: pd.Timestamp) -> int:
        file = self._file(origin)
        return file.read_bytes().count(b"\n") - 1 if file.exists() else 0

    def _still_lacking(self, origins: pd.DatetimeIndex) -> _Piece:
        return _Piece(origins, range(self._leads_here(origins[0]), self._leads_needed))

    def _jobs(self, piece: _Piece) -> int:
        return math.ceil(piece.size * _MEMBERS[self._kind] / _FIELDS)

    def _fitting(self, origins: pd.DatetimeIndex) -> _Piece:
        """The most of these origins' lacking leads that the store is not known to refuse."""
        piece = self._still_lacking(origins)
        while piece.size > self._largest and len(piece.leads) > 1:
            piece = piece._replace(leads=piece.leads[: math.ceil(len(piece.leads) / 2)])
        return piece

    def _shrink(self, piece: _Piece, refusal: TooLargeError) -> None:
        if piece.size == 1:
            raise refusal
        self._largest = piece.size - 1

    def _request_for(self, piece: _Piece) -> Request:
        dates = glofas.date_keys(piece.origins + DAY, self._prefix)
        hours = self._hours[piece.leads.start : piece.leads.stop]
        request = self.dataset.complete(self._request | dates)
        return request | ({"leadtime_hour": hours} if hours else {})

    def _read(self, file: Path) -> pd.Series:
        return ensembles_at(file, self._cell)

    def _taken_up(self, wanted: set[pd.Timestamp]) -> list[tuple[_Piece, Job]]:
        """The jobs that earlier runs left for these origins."""
        queued = []
        for request in self.dataset.left_in_queue():
            origins = glofas.days_in(request, self._prefix) - DAY
            if len(origins) and wanted >= set(origins):
                leads = max(len(request.get("leadtime_hour", [])), 1)
                piece = _Piece(origins, self._still_lacking(origins).leads[:leads])
                if request == self._request_for(piece) and (job := self.dataset.resume(request)):
                    queued.append((piece, job))
                    wanted = wanted - set(origins)
        return queued

    def _submit_next(
        self,
        waiting: deque[pd.DatetimeIndex],
        queued: list[tuple[_Piece, Job]],
        refusals: "_Refusals",
    ) -> None:
        """Queue, split or give up the first batch."""
        origins = waiting.popleft()
        if len(origins) > 1 and self._still_lacking(origins).size > self._largest:
            waiting.extendleft([origins[1::2], origins[::2]])
            self.dataset.expected += 1
            return
        piece = self._fitting(origins)
        try:
            queued.append((piece, self.dataset.submit(self._request_for(piece))))
        except TooLargeError as error:
            self._shrink(piece, error)
            waiting.appendleft(origins)
        except NotOfferedError as error:
            refusals.add(error, origins[0])

    def _keep(self, piece: _Piece, flows: pd.Series) -> None:
        """Add the leads of each origin that has arrived whole."""
        self.dataset.expected -= self._jobs(piece) - 1
        has_all_products = self._request_for(piece).get("product_type") == _PRODUCTS[self._kind]
        members = _MEMBERS[self._kind] if has_all_products else 0
        incomplete = []
        for origin in piece.origins:
            run = by_member(flows.loc[origin]) if origin in flows.index else pd.DataFrame()
            is_large_enough = len(run) >= len(piece.leads) and run.shape[1] >= members
            if is_large_enough and run.notna().all(axis=None):
                _add_days(run, self._file(origin), is_new=piece.leads.start == 0)
            if self._leads_here(origin) < piece.leads.stop:
                incomplete.append(f"{origin:%Y-%m-%d}")
        if incomplete:
            raise NotOfferedError(
                f"the {self._kind} of {', '.join(incomplete)} lacks leads or members. "
                "Run again later, or leave the origin out."
            )


def _add_days(run: pd.DataFrame, file: Path, is_new: bool) -> None:
    """Write those of a run's days that its file lacks, unless the file has other members."""
    header, *rows = table_text(run).splitlines(keepends=True)
    earlier = header if is_new else file.read_text()
    if earlier.startswith(header):
        added = [row for row in rows if row[: len("2024-01-31,")] not in earlier]
        write_text(earlier + "".join(added), file)


class _Refusals:
    """The requests that brought nothing. Too many in a row are an error."""

    def __init__(self, kind: str) -> None:
        self._kind = kind
        self._messages: list[str] = []
        self.in_a_row = 0
        self.may_pass = False

    def add(self, error: QdesnError, origin: pd.Timestamp | None = None) -> None:
        self._messages.append(f"origin {origin:%Y-%m-%d}: {error}" if origin else str(error))
        self.in_a_row += 1
        self.may_pass |= isinstance(error, PassingError)
        if self.in_a_row == _REFUSALS:
            raise error

    def report(self) -> None:
        if self._messages:
            count = counted(len(self._messages), "request")
            first = self._messages[0]
            warn(f"Some {self._kind}s are left out, since {count} brought nothing, as for {first}")
