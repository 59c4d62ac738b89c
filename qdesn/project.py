"""The project's folder, under which results, downloads and issued forecasts are kept."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_FOLDER = ContextVar("folder", default=Path())


def project_path(*parts: str | Path) -> Path:
    """A place in the project, whose folder is the working directory unless another is set."""
    return _FOLDER.get().joinpath(*parts)


@contextmanager
def project_in(folder: Path) -> Iterator[None]:
    """Set the project's folder for the block. Unlike a change of directory, this leaves other
    threads and the user's relative paths alone."""
    token = _FOLDER.set(folder)
    try:
        yield
    finally:
        _FOLDER.reset(token)
