"""Plain files over HTTP, and how patient every download is."""

import os
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote, quote_plus

import requests

from qdesn.errors import QdesnError
from qdesn.sources.downloads import schedule
from qdesn.storage import atomic_path

TRIES = 3
PAUSE = 2.0  # seconds between tries
TIMEOUT = (4.0, 60.0)  # seconds to connect, and to wait for bytes

TRANSIENT = (408, 429, 500, 502, 503, 504)


class PassingError(QdesnError):
    """A fault of the service that may be over by the next run."""


def without_key(text: object, key: str | None) -> str:
    """A service's own words on one short line, less the key, which they may quote."""
    text = str(text)
    for form in (key, quote(key, safe=""), quote_plus(key)) if key else ():
        text = text.replace(form, "<key>")
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())[:400]


def key_in(variable: str) -> str | None:
    """The key in an environment variable, if it has one."""
    key = os.environ.get(variable, "").strip()
    if not (key.isascii() and key.isprintable()):
        raise QdesnError(f"the key in {variable} holds characters that no key has. Copy it again.")
    return key or None


def unreachable(url: str, reason: object) -> PassingError:
    """The error for a service that gave no usable answer."""
    return PassingError(
        f"{url}: no usable answer ({reason}). Check the network and run again; what was fetched "
        "so far is kept."
    )


def spent_quota(url: str, remedy: str) -> PassingError:
    """The error for a service that answers 429."""
    return PassingError(f"{url}: the quota of requests is spent. {remedy}")


def fetch_file(url: str, target: Path, check: Callable[[Path], None]) -> None:
    """Download a file unless it is there. It appears only once it is whole and passes `check`."""
    if target.exists():
        return
    with atomic_path(target) as partial:
        _patiently(url, lambda: _stream(url, partial))
        check(partial)


def check_file(url: str) -> None:
    """Begin a download, and fail as `fetch_file` would."""

    def begin() -> None:
        with requests.get(url, stream=True, timeout=TIMEOUT) as reply:
            reply.raise_for_status()

    _patiently(url, begin)


def _patiently(url: str, ask: Callable[[], None]) -> None:
    for tries_left in reversed(range(TRIES)):
        try:
            return ask()
        except requests.RequestException as error:
            status = None if error.response is None else error.response.status_code
            if tries_left and status in (None, *TRANSIENT):
                schedule.sleep(PAUSE)
            elif status == 429:
                raise spent_quota(url, "Run again later.") from None
            elif status is None or status in TRANSIENT:
                raise unreachable(url, status or type(error).__name__) from None
            else:
                raise QdesnError(
                    f"{url}: refused with status {status}. The file may have moved: give "
                    "its address in the config, or a local copy."
                ) from None
    return None


def _stream(url: str, target: Path) -> None:
    with requests.get(url, stream=True, timeout=TIMEOUT) as reply, target.open("wb") as file:
        reply.raise_for_status()
        file.writelines(reply.iter_content(1 << 20))
