"""Requests to a Copernicus data store, with bounded patience and faults put plainly."""

import hashlib
import json
import re
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import cdsapi
import multiurl
import requests
from ecmwf.datastores.processing import DownloadError, LinkError, ProcessingFailedError

from qdesn.errors import QdesnError, warn
from qdesn.sources.downloads import log
from qdesn.sources.downloads.asking import web
from qdesn.sources.downloads.asking.retries import PassingError, TransientError, patiently
from qdesn.sources.downloads.keeping import schedule
from qdesn.sources.downloads.keeping.store import read_json, write_json

Request = dict[str, Any]
T = TypeVar("T")

TRIES = 3  # that the store's own client makes of each request
PAUSE = 2.0  # seconds between those
FIRST_POLL = 0.5  # seconds between the first looks at a queued job
LONGEST_POLL = 30.0
POLL_GROWTH = 1.5  # the factor from one of those pauses to the next
DEADLINE = 12 * 3600.0  # seconds in the queue
ACCEPTED = "key and licences accepted"

_LONG_PAUSES = (2, 5, 15, 30, 60, 90, 120)  # times `PAUSE`: eleven minutes in all
_TICKET_SECONDS = 14 * 86400  # by then, the store has dropped the job's result
_ABOUT_THE_KEY = re.compile(r"token|authenticat|credential|api.?key|<key>", re.IGNORECASE)


class TooLargeError(QdesnError):
    """The request costs more than the store allows."""


class NotOfferedError(QdesnError):
    """The store has nothing for this request: the days are not there, or a key is wrong."""


class RejectedError(PassingError):
    """The store turned a job away, as it does while the user has too many queued."""


class JobFailedError(PassingError):
    """The store took a job, and could not do it."""


@dataclass
class Job:
    """A request in the store's queue. Its ticket lets a later run take it up."""

    remote: Any
    ticket: Path
    number: int
    shown: str = ""  # the state that was last logged


def poll_pauses() -> Iterator[float]:
    """Seconds to wait between looks at the queue."""
    pause = FIRST_POLL
    while True:
        yield pause
        pause = min(POLL_GROWTH * pause, LONGEST_POLL)


class DataStore:
    """One data set of a store. No request is made until it is needed."""

    def __init__(self, url: str, dataset: str, overrides: Request, folder: Path) -> None:
        self._url = url.rstrip("/")
        self._dataset = dataset
        self._overrides = overrides
        self._folder = folder
        self._started = 0
        self.expected = 0
        """The jobs of this run, as far as they can be foreseen."""

    def announce(self, jobs: int, remark: str = "") -> None:
        """Say how many more jobs there will be."""
        self.expected = self._started + jobs
        if jobs:
            count = "1 job" if jobs == 1 else f"about {jobs} jobs"
            log.info(f"{self._dataset}: {count} to queue{remark}")

    def complete(self, request: Request) -> Request:
        """A request with the user's keys added, replaced or removed."""
        return {k: v for k, v in (request | self._overrides).items() if v is not None}

    def retrieve(self, request: Request, read: Callable[[Path], T]) -> T:
        """Queue a `complete` request, wait for it, and return what `read` makes of its file."""

        def finished_job() -> Job:
            job = self._ride_out(TransientError, lambda: self.resume(request))
            job = job or patiently(self._url, lambda: self.submit(request))
            self._wait(job)
            return job

        job = self._ride_out(RejectedError, finished_job)
        return self._ride_out(TransientError, lambda: self.collect(job, read))

    def submit(self, request: Request) -> Job:
        """Queue a `complete` request."""
        with self._explained():
            remote = self._client.retrieve(self._dataset, request)
        digest = hashlib.sha256(json.dumps(request, sort_keys=True).encode()).hexdigest()
        ticket = self._folder / f"job-{digest[:12]}.json"
        write_json({"id": remote.request_id, "request": request}, ticket)
        return self._numbered(remote, ticket, "submitted")

    def left_in_queue(self) -> list[Request]:
        """The requests whose jobs earlier runs did not collect."""
        return [request for _, _, request in self._tickets()]

    def resume(self, request: Request) -> Job | None:
        """The job that an earlier run left for this request, if it is still of use."""
        for ticket, identifier, asked in self._tickets():
            if asked != request:
                continue
            with self._explained():
                try:
                    remote = self._client.client.get_remote(identifier)
                    if remote.results_ready:
                        remote.get_results()  # fails if they have expired
                    return self._numbered(remote, ticket, "taken up from an earlier run")
                except (requests.HTTPError, ProcessingFailedError, LinkError) as error:
                    if _status(error) in web.TRANSIENT:
                        raise
            ticket.unlink()
        return None

    def is_ready(self, job: Job) -> bool:
        """Look at a job once, and log its state if that is new."""
        with self._explained():
            try:
                return bool(job.remote.results_ready)
            except (ProcessingFailedError, requests.HTTPError) as error:
                if job.remote.last_status in (None, "accepted", "running", "successful"):
                    raise
                job.ticket.unlink()
                if job.remote.last_status != "rejected":
                    raise ProcessingFailedError(self._detail(error)) from None
                if job.number == self._started:  # its next try takes the same number
                    self._started -= 1
                raise RejectedError(
                    f"{self._dataset}: the store rejects the job ({self._detail(error)}). Let "
                    "your other requests finish, then run again."
                ) from None
            finally:
                self._show(job, job.remote.last_status or job.shown)

    def collect(self, job: Job, read: Callable[[Path], T]) -> T:
        """What `read` makes of a ready job's file."""
        reply = self._folder / "reply"
        try:
            with self._explained():
                whole = self._download(job.remote, reply)
            job.ticket.unlink()
            if not whole:
                raise PassingError(web.service_fault(self._url, "the file arrived incomplete"))
            return read(reply)
        finally:
            reply.unlink(missing_ok=True)

    def try_out(self, request: Request) -> None:
        """Submit a request, which tests the key, the terms and the form, and withdraw it."""
        with self._explained():
            remote = self._client.retrieve(self._dataset, request)
        with suppress(requests.RequestException):  # one small job left in the queue does no harm
            remote.delete()

    def form(self) -> Request:
        """The data set's request keys, each with a description of its values."""
        with self._explained():
            return dict(self._client.client.get_process(self._dataset).json.get("inputs") or {})

    def constraints(self) -> list[Request]:
        """The combinations of values that the data set offers."""
        url = f"{self._url}/catalogue/v1/collections/{self._dataset}/constraints.json"
        with self._explained():
            reply = multiurl.robust(requests.get, TRIES, PAUSE)(url, timeout=web.TIMEOUT)
            reply.raise_for_status()
            return [offer for offer in reply.json() if isinstance(offer, dict)]

    @cached_property
    def _key(self) -> str:
        remedy = (
            f"Copy the personal access token from {self._url.removesuffix('/api')}/profile into "
            "the variable CDSAPI_KEY, or into a line `key: TOKEN` of ~/.cdsapirc."
        )
        try:
            key = cdsapi.api.get_url_key_verify(self._url, None, None)[1].strip()
        except Exception:  # what the client raises for a missing key
            key = ""
        if not key:
            raise QdesnError(f"{self._dataset} needs a key, and there is none. {remedy}")
        if ":" in key or not (key.isascii() and key.isprintable()):
            raise QdesnError(f"The data store's key is damaged or of the retired form. {remedy}")
        return str(key)

    @cached_property
    def _client(self) -> Any:
        with warnings.catch_warnings():
            # They are about the store's notices; a request that fails raises its own error.
            warnings.simplefilter("ignore")
            return cdsapi.Client(
                url=self._url,
                key=self._key,
                quiet=True,
                progress=False,
                timeout=web.TIMEOUT,
                retry_max=TRIES,
                sleep_max=PAUSE,
                wait_until_complete=False,
                warning_callback=self._pass_on,
                error_callback=self._pass_on,
            )

    def _pass_on(self, message: str, *_: object) -> None:
        warn(f"{self._url} says: {self._without_key(message)}")

    def _without_key(self, text: str) -> str:
        return web.without_key(text, vars(self).get("_key"))

    def _tickets(self) -> Iterator[tuple[Path, str, Request]]:
        for ticket in sorted(self._folder.glob("job*.json")):
            if time.time() - ticket.stat().st_mtime > _TICKET_SECONDS:
                ticket.unlink()
            else:
                left = read_json(ticket)
                yield ticket, left["id"], left["request"]

    def _numbered(self, remote: Any, ticket: Path, state: str) -> Job:
        self._started += 1
        job = Job(remote, ticket, self._started)
        self._show(job, state)
        return job

    def _show(self, job: Job, state: str) -> None:
        if state != job.shown:
            job.shown = state
            place = f"{job.number} of {max(self.expected, job.number)}"
            line = f"{self._dataset}: job {place}, id {job.remote.request_id}: {state}"
            log.info(self._without_key(line))

    def _ride_out(self, fault: type[QdesnError], step: Callable[[], T]) -> T:
        for pause in _LONG_PAUSES:
            try:
                return step()
            except fault:
                cause = "the queue is full" if fault is RejectedError else "the store is down"
                log.info(f"{self._dataset}: {cause}; trying again in {pause * PAUSE:g} s")
                schedule.sleep(pause * PAUSE)
        return step()

    def _wait(self, job: Job) -> None:
        pauses = poll_pauses()
        started = schedule.monotonic()
        while not self._ride_out(TransientError, lambda: self.is_ready(job)):
            if schedule.monotonic() - started > DEADLINE:
                raise PassingError(
                    f"{self._dataset}: job {job.remote.request_id} is still queued after "
                    f"{DEADLINE / 3600:g} hours. Run again later; it keeps its place."
                )
            schedule.sleep(next(pauses))

    def _download(self, job: Any, target: Path) -> bool:
        for _ in range(TRIES):
            try:
                job.download(str(target))
                return True
            except (DownloadError, AssertionError, FileNotFoundError):  # a short or absent file
                schedule.sleep(PAUSE)
        return False

    def _detail(self, error: Exception) -> str:
        text = str(error)
        return self._without_key(text.partition("\n")[2] if "Client Error" in text else text)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except requests.HTTPError as error:
            raise self._refusal(error) from None
        except ProcessingFailedError as error:
            no_data = any(words in str(error).lower() for words in ("no data", "nodata"))
            raise (NotOfferedError if no_data else JobFailedError)(
                f"{self._dataset}: the store's job failed ({self._detail(error)}). Run again; if "
                "it keeps failing, check the period and `request`."
            ) from None
        except (requests.ConnectionError, requests.Timeout) as error:
            raise web.unreachable(self._url, type(error).__name__) from None
        except (requests.RequestException, LinkError) as error:
            raise PassingError(web.service_fault(self._url, type(error).__name__)) from None

    def _refusal(self, error: requests.HTTPError) -> QdesnError:
        status = _status(error)
        detail = self._detail(error)
        site = self._url.removesuffix("/api")
        if "licences not accepted" in detail.lower():
            return QdesnError(
                f"{self._dataset}: its licences are not accepted ({detail}). Sign in and accept "
                f"them at the foot of {site}/datasets/{self._dataset}?tab=download, then run again."
            )
        if "cost limits exceeded" in detail.lower():
            return TooLargeError(
                f"{self._dataset}: even the smallest request is above the store's cost limit "
                f"({detail}). Check `request`."
            )
        if status == 403 and "policies" in detail.lower():
            return QdesnError(
                f"{self._dataset}: the site's terms are not accepted ({detail}). Sign in at "
                f"{site} and accept them, then run again."
            )
        if status == 403 and detail and not _ABOUT_THE_KEY.search(detail):
            return QdesnError(
                f"{self._dataset}: the store refuses access ({detail}). See "
                f"{site}/datasets/{self._dataset}, and run again once it is open to you."
            )
        if status in (401, 403):
            return QdesnError(
                f"{self._url}: the key is refused ({detail or status}). Copy the token from "
                f"{site}/profile into CDSAPI_KEY or ~/.cdsapirc."
            )
        if status == 429:
            remedy = "Let your other requests finish, then run again."
            return web.busy(self._url, f"{status} {detail}".strip(), remedy)
        if status == 400:
            return NotOfferedError(
                f"{self._dataset}: the store does not offer this request ({detail}). Check the "
                "period and `version`; if the store's form has changed, set its keys in `request`."
            )
        reason = f"{status} {detail}".strip()
        if status >= 500 or status in web.TRANSIENT:
            return web.service_fault(self._url, reason)
        return PassingError(f"{self._url}: the request is refused ({reason}). Check `url`.")


def _status(error: Exception) -> int:
    reply = getattr(error, "response", None)
    return 0 if reply is None else int(reply.status_code)
