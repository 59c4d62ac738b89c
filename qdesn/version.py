"""The release number, and a digest of the source that tells when results are out of date."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.3.0"

PACKAGE = Path(__file__).parent

_MODELS_LIBRARIES = ("arviz-stats", "holidays", "numba", "numpy", "pandas", "scipy", "xarray")
_REPORTS_LIBRARIES = ("matplotlib",)


@cache
def library_versions(for_report: bool = True) -> dict[str, str]:
    """The installed version of each library that can change a result."""
    from importlib.metadata import version

    names = _MODELS_LIBRARIES + _REPORTS_LIBRARIES if for_report else _MODELS_LIBRARIES
    return {name: version(name) for name in names}


@cache
def source_digest(folder: Path = PACKAGE, skip: tuple[str, ...] = ()) -> str:
    """Changes with any code, template or table in `folder`, outside its subfolders `skip`."""
    digest = hashlib.sha256(__version__.encode())
    for path in sorted(folder.rglob("*")):
        place = path.relative_to(folder)
        if path.suffix in (".py", ".html", ".js", ".csv") and place.parts[0] not in skip:
            digest.update(f"{place}\0".encode() + path.read_bytes())
    return digest.hexdigest()[:16]
