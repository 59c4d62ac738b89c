"""Requests to a Copernicus data store, with bounded patience and faults put plainly."""

import json
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import cdsapi
import multiurl
import requests
from ecmwf.datastores.processing import DownloadError, LinkError, ProcessingFailedError

from qdesn.errors import QdesnError, warn
from qdesn.sources.downloads import web
from qdesn.storage import write_text

Request = dict[str, Any]
T = TypeVar("T")

FIRST_POLL, LONGEST_POLL = 0.5, 30.0  # seconds between looks at a queued job
DEADLINE = 12 * 3600.0  # seconds in the queue


class TooLargeError(QdesnError):
    """The request costs more than the store allows."""


class NotOfferedError(QdesnError):
    """The store has nothing for this request: the days are not there, or a key is wrong."""


class DataStore:
    """One data set of a store. One request is in flight at a time; none is made until needed."""

    def __init__(self, url: str, dataset: str, overrides: Request, folder: Path) -> None:
        self._url, self._dataset, self._overrides = url.rstrip("/"), dataset, overrides
        self._folder = folder

    def complete(self, request: Request) -> Request:
        """A request with the user's keys added, replaced or removed."""
        return {k: v for k, v in (request | self._overrides).items() if v is not None}

    def retrieve(self, request: Request, read: Callable[[Path], T]) -> T:
        """Queue a `complete` request, wait for it, and return what `read` makes of its file."""
        ticket, reply = self._folder / "job.json", self._folder / "reply"
        try:
            with self._explained():
                job = self._resume(ticket, request) or self._client.retrieve(self._dataset, request)
                write_text(json.dumps({"id": job.request_id, "request": request}), ticket)
                try:
                    self._wait(job)
                except (ProcessingFailedError, requests.HTTPError) as error:
                    if job.last_status not in (None, "accepted", "running"):
                        ticket.unlink()
                        raise ProcessingFailedError(self._detail(error)) from None
                    raise
                whole = self._download(job, reply)
            ticket.unlink()
            if not whole:
                raise web.unreachable(self._url, "the file arrived incomplete")
            return read(reply)
        finally:
            reply.unlink(missing_ok=True)

    def constraints(self) -> list[Request]:
        """The combinations of values that the data set offers."""
        url = f"{self._url}/catalogue/v1/collections/{self._dataset}/constraints.json"
        with self._explained():
            reply = multiurl.robust(requests.get, web.TRIES, web.PAUSE)(url, timeout=web.TIMEOUT)
            reply.raise_for_status()
            return list(reply.json())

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
            warnings.simplefilter(
                "ignore"
            )  # about the store's notices; requests fail by themselves
            return cdsapi.Client(
                url=self._url,
                key=self._key,
                quiet=True,
                progress=False,
                timeout=web.TIMEOUT,
                retry_max=web.TRIES,
                sleep_max=web.PAUSE,
                wait_until_complete=False,
                warning_callback=self._pass_on,
                error_callback=self._pass_on,
            )

    def _pass_on(self, message: str, *_: object) -> None:
        warn(f"{self._url} says: {self._without_key(message)}")

    def _without_key(self, text: str) -> str:
        key = vars(self).get("_key")
        return " ".join((text.replace(key, "<key>") if key else text).split())[:400]

    def _resume(self, ticket: Path, request: Request) -> Any:
        """The job that an interrupted run left for this request, if it is still of use."""
        left = json.loads(ticket.read_text()) if ticket.exists() else {}
        if left.get("request") != request:
            return None
        try:
            job = self._client.client.get_remote(left["id"])
            if job.results_ready:
                job.get_results()  # fails if they have expired
        except (requests.HTTPError, ProcessingFailedError, LinkError):
            return None
        return job

    def _wait(self, job: Any) -> None:
        pause, started = FIRST_POLL, time.monotonic()
        while not job.results_ready:
            if time.monotonic() - started > DEADLINE:
                raise QdesnError(
                    f"{self._dataset}: job {job.request_id} is still queued after "
                    f"{DEADLINE / 3600:g} hours. Run again later; it keeps its place."
                )
            time.sleep(pause)
            pause = min(1.5 * pause, LONGEST_POLL)

    def _download(self, job: Any, target: Path) -> bool:
        for _ in range(web.TRIES):
            try:
                job.download(str(target))
                return True
            except (DownloadError, AssertionError, FileNotFoundError):  # a short or absent file
                time.sleep(web.PAUSE)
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
            raise (NotOfferedError if no_data else QdesnError)(
                f"{self._dataset}: the store's job failed ({self._detail(error)}). Run again; if "
                "it keeps failing, check the period and `request`."
            ) from None
        except (requests.RequestException, LinkError) as error:
            raise web.unreachable(self._url, type(error).__name__) from None

    def _refusal(self, error: requests.HTTPError) -> QdesnError:
        status = 0 if error.response is None else error.response.status_code
        detail, site = self._detail(error), self._url.removesuffix("/api")
        if "licences not accepted" in detail.lower():
            return QdesnError(
                f"{self._dataset}: its licences are not accepted. Sign in and accept them at the "
                f"foot of {site}/datasets/{self._dataset}?tab=download, then run again."
            )
        if "cost limits exceeded" in detail.lower():
            return TooLargeError(
                f"{self._dataset}: even the smallest request is above the store's cost limit "
                f"({detail}). Check `request`."
            )
        if status in (401, 403):
            return QdesnError(
                f"{self._url}: the key is refused. Copy the token from {site}/profile into "
                "CDSAPI_KEY or ~/.cdsapirc."
            )
        if status == 429:
            return web.spent_quota(self._url, "Let your other requests finish, then run again.")
        if status == 400:
            return NotOfferedError(
                f"{self._dataset}: the store does not offer this request ({detail}). Check the "
                "period and `version`; if the store's form has changed, set its keys in `request`."
            )
        return web.unreachable(self._url, f"{status} {detail}".strip())
