"""The HTTP client that the downloads share, and the words for a service's faults."""

import logging
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote, quote_plus

import requests
from urllib3.exceptions import ProtocolError, ReadTimeoutError

from qdesn.errors import QdesnError
from qdesn.sources.downloads.asking.retries import (
    BusyError,
    NoConnectionError,
    PassingError,
    TransientError,
    patiently,
)
from qdesn.storage import atomic_path

TIMEOUT = (4.0, 60.0)  # seconds to connect, and to wait for bytes
TRANSIENT = (408, 429, 500, 502, 503, 504)

_REASON_KEYS = ("reason", "message", "description", "detail", "error")
_MARKUP = re.compile(r"<(style|script)\b.*?</\1>|<[^<>]*>", re.DOTALL | re.IGNORECASE)
_READ_OF_A_FAULT = 20_000  # characters, which reach past the head of an error page
_LAST_WORDS = 20  # of a reply that broke off, where a service says why


def without_key(text: object, *keys: str | None) -> str:
    """A service's own words on one short line, less the keys, which they may quote."""
    text = str(text)
    for key in sorted(filter(None, keys), key=len, reverse=True):
        for form in (key, quote(key, safe=""), quote_plus(key)):
            text = text.replace(form, "<key>")
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())[:400]


def without_markup(page: str) -> str:
    """The words at the start of a web page."""
    return _MARKUP.sub(" ", page[:_READ_OF_A_FAULT])


def key_in(variable: str) -> str | None:
    """The key in an environment variable, if it has one."""
    key = os.environ.get(variable, "").strip()
    if not (key.isascii() and key.isprintable()):
        raise QdesnError(f"the key in {variable} holds characters that no key has. Copy it again.")
    return key or None


def unreachable(service: str, reason: object) -> TransientError:
    """The error for a request that got no reply."""
    return NoConnectionError(
        f"{service}: no usable answer ({reason}). Check the network and the address, and run "
        "again; what was fetched so far is kept.",
        reason,
    )


def service_fault(service: str, reason: object, wait: float = 0) -> TransientError:
    """The error for a reply that shows a fault of the service."""
    return TransientError(
        f"{service}: no usable answer ({reason}). The fault is the service's, so run again "
        "later; what was fetched so far is kept.",
        reason,
        wait,
    )


def busy(service: str, reason: object, remedy: str, wait: float = 0) -> TransientError:
    """The error for a service that asks for fewer requests just now."""
    message = f"{service}: it takes no more requests for now ({reason}). {remedy}"
    return BusyError(message, reason, wait)


def spent_quota(service: str, remedy: str) -> PassingError:
    """The error for a quota that no short wait restores."""
    return PassingError(f"{service}: the quota of requests is spent. {remedy}")


def unknown_form(service: str, reason: object) -> PassingError:
    """The error for a whole reply that is not laid out as the service documents."""
    return PassingError(
        f"{service}: no usable answer (a reply of another form: {reason}). Check the address in "
        "the config. If the service has changed its form, upgrade qdesn."
    )


def wait_asked_for(reply: requests.Response) -> int:
    """The seconds after which a reply says to try again, or 0."""
    asked = reply.headers.get("Retry-After", "")
    return int(asked) if asked.isdecimal() else 0


class Service:
    """One try at a time of a service's requests. Messages use its `name`, and omit its `keys`."""

    def __init__(self, name: str, *keys: str | None) -> None:
        self.name = name
        self._keys = keys

    def send(
        self, url: str, query: Mapping[str, Any] | None = None, **options: Any
    ) -> requests.Response:
        """The reply, whatever its status. The `options` are those of `requests.get`."""
        try:
            with self._hidden_from_the_log():
                reply = requests.get(url, query, timeout=TIMEOUT, **options)
                if not reply.ok or reply.status_code == 202:
                    _ = reply.content  # a streamed refusal, too, can break off only here
                return reply
        except (requests.RequestException, ValueError) as error:  # the latter, for a host's name
            fault = self._fault(error)
        # The original error quotes the address, and so the keys. It must not be this one's context.
        raise fault

    def get(
        self, url: str, query: Mapping[str, Any] | None = None, **options: Any
    ) -> requests.Response:
        """The reply, unless its status is one that soon passes."""
        reply = self.send(url, query, **options)
        if fault := self.transient_fault(reply):
            raise fault
        return reply

    def transient_fault(self, reply: requests.Response) -> TransientError | None:
        """The error for a reply whose status calls for another try."""
        if reply.status_code == 429:
            remedy = "Run again later, when its quota allows."
            return busy(self.name, self.status(reply), remedy, wait_asked_for(reply))
        # A 202 promises an answer, and holds none.
        if reply.status_code in (202, *TRANSIENT) or reply.status_code >= 500:
            return service_fault(self.name, self.status(reply), wait_asked_for(reply))
        return None

    def blocks(self, reply: requests.Response) -> Iterator[bytes]:
        """The content of a reply that is streamed."""
        try:
            yield from reply.iter_content(1 << 20)
        except requests.RequestException:
            raise service_fault(self.name, "the reply broke off") from None

    def json(self, reply: requests.Response) -> Any:
        """The content of a reply that should be JSON."""
        try:
            return reply.json()
        except ValueError:
            raise service_fault(
                self.name, f"the reply broke off: {self.last_words(reply)}"
            ) from None

    def last_words(self, reply: requests.Response) -> str:
        """The end of a reply's text, after any data."""
        text = without_markup(reply.text[-_READ_OF_A_FAULT:])
        after_the_data = re.split(r"[\[\]{}]", text.rstrip("]} \n"))[-1].lstrip("0123456789.,")
        return self.hide(" ".join(after_the_data.split()[-_LAST_WORDS:]))

    def reason(self, reply: requests.Response) -> str:
        """What a reply says is wrong, in the service's own words."""
        try:
            content = reply.json()
        except ValueError:
            return self.hide(without_markup(reply.text))
        stated = [content.get(key) for key in _REASON_KEYS] if isinstance(content, dict) else []
        return self.hide(next((text for text in stated if isinstance(text, str)), content or ""))

    def status(self, reply: requests.Response) -> str:
        """A reply's status, followed by its reason."""
        return f"{reply.status_code} {self.reason(reply)}".strip()

    def hide(self, text: object) -> str:
        """A text on one short line, without the keys."""
        return without_key(text, *self._keys)

    def _fault(self, error: Exception) -> TransientError:
        if isinstance(error, requests.exceptions.ChunkedEncodingError):
            return service_fault(self.name, "the reply broke off")
        if isinstance(error, requests.ReadTimeout):
            return service_fault(self.name, f"nothing came for {TIMEOUT[1]:g} s")
        if error.args and isinstance(error.args[0], ProtocolError | ReadTimeoutError):
            return service_fault(self.name, "it dropped the connection")
        return unreachable(self.name, type(error).__name__)

    @contextmanager
    def _hidden_from_the_log(self) -> Iterator[None]:
        """urllib3 logs each request's address, of which a key may be part."""

        def hide(record: logging.LogRecord) -> bool:
            record.msg = self.hide(record.getMessage())
            record.args = ()
            return True

        loggers = [logging.getLogger(f"urllib3.{n}") for n in ("connectionpool", "connection")]
        for logger in loggers:
            logger.addFilter(hide)
        try:
            yield
        finally:
            for logger in loggers:
                logger.removeFilter(hide)


def fetch_file(url: str, target: Path, check: Callable[[Path], None]) -> None:
    """Download a file unless it is there. It appears only once it is whole and passes `check`."""
    if target.exists():
        return
    with atomic_path(target) as partial:
        patiently(url, lambda: _stream(url, partial))
        check(partial)


def check_file(url: str) -> None:
    """Begin a download, and fail as `fetch_file` would."""
    patiently(url, lambda: _open(url)).close()


def _open(url: str) -> requests.Response:
    service = Service(url)
    reply = service.get(url, stream=True)
    if not reply.ok:
        raise QdesnError(
            f"{url}: the request is refused ({service.status(reply)}). The file may have moved: "
            "give its address in the config, or a local copy."
        )
    return reply


def _stream(url: str, target: Path) -> None:
    with _open(url) as reply, target.open("wb") as file:
        file.writelines(Service(url).blocks(reply))
