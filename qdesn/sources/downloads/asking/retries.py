"""How a download rides out a service's faults: it pauses ever longer, and asks for less."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

from qdesn.errors import QdesnError
from qdesn.sources.downloads import log
from qdesn.sources.downloads.keeping import schedule

if TYPE_CHECKING:  # the Snakefile imports this module, and has to stay quick
    import pandas as pd

# Seconds between tries, three minutes in all. Where one request in five fails, as has been seen
# at Open-Meteo's archive, eight tries all fail once in 400,000 times.
PAUSES = (2, 4, 8, 16, 30, 60, 60)

_PAUSES_WITHOUT_A_CONNECTION = 4  # half a minute: the fault is more often ours than the service's
_PAUSES_IN_A_HURRY = 2
_LONGEST_WAIT = 300  # seconds; a service that asks for more is left until the next run
_LONGEST_WAIT_IN_A_HURRY = 60  # which restores a quota for the minute
_YEAR = 366  # days

Answer = TypeVar("Answer")

_in_a_hurry = ContextVar("in_a_hurry", default=False)
# The services whose last request outlasted every pause. A job's other cases do not wait again.
_down: set[str] = set()


class PassingError(QdesnError):
    """A fault of the service that may be over by the next run."""


class TransientError(PassingError):
    """A fault that may be over within minutes. `wait` is the seconds that the service asks for."""

    def __init__(self, message: str, reason: object = "", wait: float = 0) -> None:
        super().__init__(message)
        self.reason = reason
        self.wait = wait


class NoConnectionError(TransientError):
    """The request reached no service."""


class BusyError(TransientError):
    """The service asks for fewer requests, so shorter ones would not help."""


@contextmanager
def in_a_hurry() -> Iterator[None]:
    """Pause only briefly in the block: a person is waiting, or the forecast can do without."""
    token = _in_a_hurry.set(True)
    try:
        yield
    finally:
        _in_a_hurry.reset(token)


def patiently(service: str, ask: Callable[[], Answer]) -> Answer:
    """What `ask` returns, once it raises no `TransientError`. The last such error is passed on."""
    pauses_made = 0
    while True:
        try:
            answer = ask()
        except TransientError as fault:
            if pauses_made >= _pauses_allowed(service, fault):
                if not _in_a_hurry.get():
                    _down.add(service)
                raise
            pause = max(PAUSES[pauses_made], fault.wait)
            log.info(f"{service}: trying again in {pause:g} s ({fault.reason})")
            schedule.sleep(pause)
            pauses_made += 1
        else:
            _down.discard(service)
            return answer


def _pauses_allowed(service: str, fault: TransientError) -> int:
    if fault.wait > (_LONGEST_WAIT_IN_A_HURRY if _in_a_hurry.get() else _LONGEST_WAIT):
        return 0
    if _in_a_hurry.get() or service in _down:
        return _PAUSES_IN_A_HURRY
    return _PAUSES_WITHOUT_A_CONNECTION if isinstance(fault, NoConnectionError) else len(PAUSES)


def in_pieces(
    service: str,
    days: pd.DatetimeIndex,
    ask: Callable[[pd.DatetimeIndex], Answer],
    pieces: int = 1,
    shortest: int = _YEAR,
) -> list[Answer]:
    """The answers for `days`, asked for patiently in so many `pieces`, oldest first.

    Long requests fail most, so each failure halves the pieces that are left, down to the
    `shortest` number of days.
    """
    size = math.ceil(len(days) / pieces)

    def ask_for_the_next() -> Answer:
        nonlocal size
        try:
            return ask(days[:size])
        except (BusyError, NoConnectionError):
            raise
        except TransientError:
            if size > shortest:
                size = max(math.ceil(min(size, len(days)) / 2), shortest)
            raise

    answers = []
    while len(days):
        answers.append(patiently(service, ask_for_the_next))
        days = days[size:]
    return answers
