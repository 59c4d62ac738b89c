"""What every benchmark runs under: its command line, one thread, and a scratch folder."""

import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before its threads can be limited)
import typer
from threadpoolctl import threadpool_limits

from qdesn.errors import QdesnWarning

T = TypeVar("T")

# The types of positional arguments: data that must exist, and names that choose parts of it.
Data = Annotated[Path, typer.Argument(exists=True, resolve_path=True)]
Names = Annotated[list[str] | None, typer.Argument()]


def run(main: Callable[..., None]) -> None:
    """Call `main` with the command line's values for its parameters, as the whole program."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.command(help=main.__globals__["__doc__"])(main)
    prepare_process()
    app()


def prepare_process() -> None:
    """Keep this process to one thread, and silence the warnings about the data."""
    warnings.simplefilter("ignore", QdesnWarning)
    threadpool_limits(1)


def chosen(parts: Mapping[str, T], names: list[str] | None) -> dict[str, T]:
    """The `parts` of a benchmark that the user named, or all of them."""
    for name in names or ():
        if name not in parts:
            raise typer.BadParameter(f"there is no {name!r}. Choose from {', '.join(parts)}.")
    return {name: parts[name] for name in names or parts}


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """An empty folder, which is deleted afterwards."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def geometric_mean(ratios: Iterable[float]) -> float:
    return float(np.exp(np.log([*ratios]).mean()))
