"""The cache through which projects share features and fits.

An entry is a task's files, and a list of their checksums that is written last. Projects take
copies, so an entry can be replaced or deleted at any time.
"""

import json
import shutil
from collections.abc import Sequence
from pathlib import Path

from qdesn.storage import atomic_path, file_digest, write_text

RULE_PREFIXES = ("trace_", "build_", "fit_")  # of the rules whose results are shared
_CHECKSUMS = ".sha256.json"


def has_entry(cache: Path, name: str) -> bool:
    """Whether the cache has a sound entry for the task of this name."""
    return bool(_sound_files(cache, name))


def take(cache: Path, name: str, folder: Path) -> None:
    """Copy a task's files into `folder`. A damaged entry is left for the task to replace."""
    try:
        for file in _sound_files(cache, name):
            _copy(cache / file, folder / file)
    except FileNotFoundError:
        print(f"{name}: another project has just replaced it in the cache, so it is made again")


def put(cache: Path, name: str, files: Sequence[Path], is_daily: bool) -> None:
    """Add a task's files. A daily task's take the place of those that it had on other days."""
    for file in files:
        _copy(file, cache / file.name)
    checksums = {file.name: file_digest(file) for file in files}
    write_text(json.dumps(checksums), cache / f"{name}{_CHECKSUMS}")
    if is_daily:
        # The last part of a daily task's name is the digest of its days.
        same_on_every_day = name.rpartition("-")[0]
        for other in cache.glob(f"{same_on_every_day}-*"):
            if not other.name.startswith(name):
                other.unlink(missing_ok=True)


def _sound_files(cache: Path, name: str) -> list[str]:
    """The names of an entry's files, or none if it is absent or fails a checksum."""
    listing = cache / f"{name}{_CHECKSUMS}"
    if not listing.exists():
        return []
    try:
        checksums = dict(json.loads(listing.read_bytes()))
        if all(file_digest(cache / file) == checksum for file, checksum in checksums.items()):
            return [file for file in checksums if file.startswith(name) and "/" not in file]
    except (OSError, TypeError, ValueError):
        pass
    print(f"{name}: its entry in the cache is damaged, so it is made again")
    return []


def _copy(source: Path, target: Path) -> None:
    with atomic_path(target) as partial:
        shutil.copyfile(source, partial)
