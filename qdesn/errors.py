"""The one error and the one warning that users are meant to see."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

_INPUT = ContextVar("input", default="")


class QdesnError(ValueError):
    """Bad input. The message names the file or argument, the place and the remedy."""


class Notice(NamedTuple):
    """A warning as plain data, which can be stored."""

    message: str
    input: str = ""  # its name in the config
    time: str = ""  # in ISO 8601: the latest that it bears on
    failed: bool = False  # whether the input could not be had, so that the run counts as failed


class QdesnWarning(UserWarning):
    """The result stands, but something about it needs the user's attention."""

    def __init__(self, message: str, input: str = "", time: str = "", failed: bool = False) -> None:
        super().__init__(message)
        self.notice = Notice(message, input or _INPUT.get(), time, failed)


def warn(message: str, input: str = "", time: str = "", failed: bool = False) -> None:
    """Issue a `QdesnWarning`, with the fields of its `Notice`."""
    warnings.warn(QdesnWarning(message, input, time, failed), stacklevel=3)


@contextmanager
def about(input: str) -> Iterator[None]:
    """The block's warnings concern this input, unless they name another."""
    token = _INPUT.set(input)
    try:
        yield
    finally:
        _INPUT.reset(token)


@contextmanager
def noting() -> Iterator[list[Notice]]:
    """Yield a list that holds the block's notices once it ends. Its warnings are then passed on."""
    notices: list[Notice] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", QdesnWarning)
            yield notices
    finally:
        for each in caught:
            if isinstance(each.message, QdesnWarning):
                notices.append(each.message.notice)
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def as_notices(stored: Iterable[Iterable]) -> list[Notice]:
    """Notices from their form in JSON, once each."""
    return list(dict.fromkeys(Notice(*fields) for fields in stored))
