"""Plain files over HTTP, and how patient every download is."""

import time
from collections.abc import Callable
from pathlib import Path

import requests

from qdesn.errors import QdesnError
from qdesn.storage import atomic_path

TRIES = 3
PAUSE = 2.0  # seconds between tries
TIMEOUT = (4.0, 60.0)  # seconds to connect, and to wait for bytes

_TRANSIENT = (408, 429, 500, 502, 503, 504)


def unreachable(url: str, reason: object) -> QdesnError:
    """The error for a service that gave no usable answer."""
    return QdesnError(
        f"{url}: no usable answer ({reason}). Check the network and run again; what was fetched "
        "so far is kept."
    )


def spent_quota(url: str, remedy: str) -> QdesnError:
    """The error for a service that answers 429."""
    return QdesnError(f"{url}: the quota of requests is spent. {remedy}")


def fetch_file(url: str, target: Path, check: Callable[[Path], None]) -> None:
    """Download a file unless it is there. It appears only once it is whole and passes `check`."""
    if target.exists():
        return
    with atomic_path(target) as partial:
        for tries_left in reversed(range(TRIES)):
            try:
                _stream(url, partial)
                break
            except requests.RequestException as error:
                status = None if error.response is None else error.response.status_code
                if tries_left and status in (None, *_TRANSIENT):
                    time.sleep(PAUSE)
                elif status == 429:
                    raise spent_quota(url, "Run again later.") from None
                elif status is None or status in _TRANSIENT:
                    raise unreachable(url, status or type(error).__name__) from None
                else:
                    raise QdesnError(
                        f"{url}: refused with status {status}. The file may have moved: give "
                        "its address in the config, or a local copy."
                    ) from None
        check(partial)


def _stream(url: str, target: Path) -> None:
    with requests.get(url, stream=True, timeout=TIMEOUT) as reply, target.open("wb") as file:
        reply.raise_for_status()
        file.writelines(reply.iter_content(1 << 20))
