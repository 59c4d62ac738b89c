"""How every numba kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from qdesn.errors import warn
from qdesn.version import PACKAGE, source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp"},
}


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and keep the machine code on disk.

    numba caches beside the source, or in the user's cache folder when that is read-only. It
    would miss an edit to a kernel that this one calls in another file, so the cached code is named
    after the whole subpackage's source.
    """
    function.__qualname__ += f"_{source_digest(PACKAGE / function.__module__.split('.')[1])}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        warn(
            "no folder can hold compiled code, so every run compiles again. "
            "Set NUMBA_CACHE_DIR to a writable folder."
        )
        return cast(Function, numba.njit(**_OPTIONS)(function))
