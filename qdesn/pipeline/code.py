"""The code that a task runs: finding its function, and a digest of all that decides its result."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from qdesn.errors import QdesnError
from qdesn.version import library_versions, source_digest

OWN_MODULE = "qdesn_own_model_"  # starts the name of a module that was loaded from a user's file

# No model calls these. What `sources` reads and `checks` judges reaches a task as its view.
_OUTSIDE_MODELS = ("checks", "cli", "report", "sources", "workflow")


def reference_to(function: Callable[..., Any]) -> str:
    """The text that names a function: "module:function", or "file.py:function" for a user's."""
    module = function.__module__
    if not module.startswith("qdesn."):
        module = str(sys.modules[module].__file__)
    return f"{module}:{function.__name__}"


def function_at(reference: str) -> Callable[..., Any]:
    """The inverse of `reference_to`."""
    module, _, name = reference.rpartition(":")
    loaded = own_module(Path(module)) if module.endswith(".py") else import_module(module)
    return getattr(loaded, name)


def code_digest(reference: str) -> str:
    """A digest of the source and the libraries on which a function's results can depend."""
    module = reference.rpartition(":")[0]
    if module.startswith("qdesn.report"):
        parts = [source_digest(), *library_versions().values()]
    else:
        # A table of series is split into its roles by `sources`, within the task.
        is_series = module.startswith("qdesn.series")
        skipped = tuple(name for name in _OUTSIDE_MODELS if not (is_series and name == "sources"))
        versions = library_versions(for_report=False)
        parts = [source_digest(skip=skipped), *versions.values()]
    if module.endswith(".py"):
        parts.append(Path(module).read_text(encoding="utf-8"))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def own_module(path: Path) -> ModuleType:
    """The module in a user's Python file. It is loaded again whenever the file has changed."""
    return _loaded(path.absolute(), path.read_bytes())


@cache
def _loaded(path: Path, source: bytes) -> ModuleType:
    name = OWN_MODULE + hashlib.sha256(bytes(path) + source).hexdigest()[:8]
    spec = spec_from_file_location(name, path)
    assert spec is not None
    module = module_from_spec(spec)
    sys.modules[name] = module
    try:
        # Python's cached bytecode goes by the file's date, and so could be stale.
        code = compile(source, str(path), "exec")
    except SyntaxError as error:
        raise QdesnError(f"{path}, line {error.lineno}: {error.msg}. Correct it.") from None
    exec(code, module.__dict__)
    return module
