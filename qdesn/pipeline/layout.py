"""The files that a case's tasks need, and clearing away those that they no longer do.

The job that joins the report does that, so this module imports no numpy.
"""

from __future__ import annotations

import json
import os
import re
import shutil
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from qdesn.pipeline.subjects import claim_name
from qdesn.storage import FORMAT_VERSION, write_text

if TYPE_CHECKING:
    from qdesn.pipeline.tasks import Task

_LAST_RUN = "last_run.json"
_DIGEST = "[0-9a-f]{20}"
_SHORT_DIGEST = "[0-9a-f]{8}"
_TASK_NAME = rf"\w+-{_DIGEST}(-{_SHORT_DIGEST})?(-{_DIGEST})?"
_DATA_NAME = f"data-{_SHORT_DIGEST}-{_DIGEST}"
_PARTIAL_NAME = r"\.partial-[0-9a-f]+"  # what a killed job left half written
_OUR_FILES = re.compile(rf"({_TASK_NAME}|{_DATA_NAME}|{_PARTIAL_NAME})(\.npz|\.nc|\.labelled\.nc)?")


class TaskDigests(NamedTuple):
    """Digests of what a task's name is made from, which tell why it runs again."""

    name: str
    code: str
    settings: str
    data: str

    @classmethod
    def of(cls, task: Task) -> Self:
        """The digests of a task. `data` covers its own views, and not those upstream."""
        data = "".join(view.digests[-1] for view in task.views)
        return cls(task.name, task.code_digest, task.settings_digest, data)


def role_of(task: Task) -> str:
    """A task's function and subject, which it shares with the task that it replaces."""
    return f"{task.function.rpartition(':')[2]}: {task.subject or ''}"


class Layout(NamedTuple):
    """What a run leaves in a case's work folder and beside it."""

    needed: Sequence[str] = ()  # names in the work folder
    public: Mapping[str, str] = {}  # a place under the case's folder: its file in the work folder
    links: Mapping[str, str] = {}  # the same, for a place in the work folder
    digests: Mapping[str, TaskDigests] = {}  # by `role_of`

    @classmethod
    def of(cls, tasks: Sequence[Task]) -> Self:
        """The layout that results from all of a case's `tasks`."""
        needed = {file.partition("/")[0] for task in tasks for file in task.outputs}
        needed |= {view.file for task in tasks for view in task.views}
        taken: set[str] = set()
        public = {
            f"{claim_name(stem, taken)}.nc": task.outputs[-1]
            for task in tasks
            if task.labeller
            for stem in task.public_stems
        }
        return cls(
            needed=sorted(needed),
            public=public,
            links={task.link: task.file for task in tasks if task.link},
            digests={role_of(task): TaskDigests.of(task) for task in tasks},
        )

    @classmethod
    def from_json(cls, fields: Sequence[Any]) -> Self:
        """A layout, from the list that JSON makes of one."""
        layout = cls(*fields)
        digests = {role: TaskDigests(*own) for role, own in layout.digests.items()}
        return layout._replace(digests=digests)

    @classmethod
    def of_last_run(cls, folder: Path) -> Self:
        """The layout of the case's last good run, or an empty one if there is no record."""
        with suppress(FileNotFoundError, KeyError, TypeError, ValueError):
            return cls.from_json(json.loads((folder / _LAST_RUN).read_bytes())["layout"])
        return cls()

    def sources(self, folder: Path) -> dict[str, str]:
        """The path of each `public` file, and of its source in the work `folder`."""
        return {
            str(folder.parent / place): str(folder / file) for place, file in self.public.items()
        }

    def unpublished(self, folder: Path, to_make: Collection[str]) -> list[str]:
        """The `public` paths that are absent or stale, or whose source is `to_make`."""
        return [
            place
            for place, source in self.sources(folder).items()
            if source in to_make or not _is_same_file(Path(place), Path(source))
        ]

    def tidy(self, folder: Path) -> None:
        """Once the case has succeeded, delete the files of earlier runs. Users' files stay."""
        last = self.of_last_run(folder)
        for place in set(last.public) - set(self.public):
            _remove_with_empty_folders(folder.parent, place)
        for place in set(last.links) - set(self.links):
            _remove_with_empty_folders(folder, place)
        for place, file in self.links.items():
            link = folder / place
            link.parent.mkdir(parents=True, exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(os.path.relpath(folder / file, link.parent))
        needed = set(self.needed)
        for path in folder.iterdir():
            if path.name not in needed and _OUR_FILES.fullmatch(path.name):
                remove(path)
        record = {"format_version": FORMAT_VERSION, "layout": self}
        write_text(json.dumps(record), folder / _LAST_RUN)


def remove(path: Path) -> None:
    """Delete a file, a link or a folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    path.unlink(missing_ok=True)


def _is_same_file(first: Path, second: Path) -> bool:
    return first.exists() and second.exists() and first.samefile(second)


def _remove_with_empty_folders(root: Path, place: str) -> None:
    (root / place).unlink(missing_ok=True)
    with suppress(OSError):
        for parent in Path(place).parents[:-1]:
            (root / parent).rmdir()
