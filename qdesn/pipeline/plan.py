"""Which of a case's tasks have to run, and why. Planning deletes no result."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from qdesn.errors import QdesnError
from qdesn.pipeline import cache as shared_cache
from qdesn.pipeline import store
from qdesn.pipeline.layout import Layout, TaskDigests, role_of
from qdesn.pipeline.subjects import Subject
from qdesn.pipeline.tasks import Task
from qdesn.wording import counted, stamp


class PendingTask(NamedTuple):
    """A task that has to run, as plain data."""

    rule: str
    function: str
    arguments: dict[str, Any]
    path: str
    outputs: Sequence[str] = ()  # every file that it writes
    upstream: Sequence[str] = ()
    seconds: float = 0
    megabytes: float = 0
    job_group: str = ""
    writes_folder: bool = False
    labeller: str = ""
    rows: Mapping[str, str] = {}  # of a daily task: each day's digest
    earlier_file: str | None = None  # a result whose first `kept_rows` rows still hold
    kept_rows: int = 0
    is_forced: bool = False
    case: str = ""
    subject: Subject = Subject()
    reason: str = ""

    @classmethod
    def from_json(cls, fields: Sequence[Any]) -> Self:
        """A task, from the list that JSON makes of one."""
        task = cls(*fields)
        return task._replace(subject=Subject(*task.subject))

    @property
    def new_rows(self) -> int:
        """How many rows a daily task has to compute."""
        return len(self.rows) - self.kept_rows


def pending_tasks(
    case: str,
    tasks: Sequence[Task],
    folder: Path,
    *,
    forced: Collection[str] = (),
    cache: Path | None = None,
    is_preview: bool = False,
) -> list[PendingTask]:
    """Those of the `tasks`, upstream first, whose files are neither in `folder` nor in the cache.

    Tasks of the `forced` rules run in any case, and so do those downstream of them; "*" stands for
    every rule. A preview copies nothing from the cache.
    """
    last_run = Layout.of_last_run(folder).digests
    pending: dict[str, PendingTask] = {}

    def is_made(task: Task) -> bool:
        return all((folder / file).exists() for file in task.outputs)

    for task in tasks:
        waits_for = [pending[each.name] for each in task.upstream if each.name in pending]
        rule_is_forced = "*" in forced or task.rule in forced
        is_forced = rule_is_forced or any(each.is_forced for each in waits_for)
        is_shared = task.rule.startswith(shared_cache.RULE_PREFIXES)
        if cache and is_shared and not is_forced and not is_made(task):
            if not is_preview:
                shared_cache.take(cache, task.name, folder)
            elif shared_cache.has_entry(cache, task.name):
                continue
        if is_forced or not is_made(task):
            due = _as_pending(task, folder, is_forced)
            reason = _reason(task, due, last_run, waits=bool(waits_for))
            pending[task.name] = due._replace(case=case, reason=reason)
    return list(pending.values())


def _as_pending(task: Task, folder: Path, is_forced: bool) -> PendingTask:
    """The task as plain data. A daily one carries on from the result that spares it most rows."""
    days = task.daily_view.days if task.daily_view else ()
    rows = dict(zip(map(stamp, days), task.row_digests, strict=True))
    earlier_files = folder.glob(f"{task.family}-*.npz") if rows and not is_forced else ()
    candidates = [(_rows_kept(path, rows), str(path)) for path in earlier_files]
    kept_rows, earlier_file = max(candidates, default=(0, None))
    return PendingTask(
        rule=task.rule,
        function=task.function,
        arguments=task.arguments,
        path=str(folder / task.file),
        outputs=[str(folder / file) for file in task.outputs],
        upstream=[str(folder / each.file) for each in task.upstream],
        seconds=task.cost.seconds + task.cost.seconds_a_day * (len(rows) - kept_rows),
        megabytes=task.cost.megabytes,
        job_group=task.cost.job_group,
        writes_folder=bool(task.files),
        labeller=task.labeller,
        rows=rows,
        earlier_file=earlier_file if kept_rows else None,
        kept_rows=kept_rows,
        is_forced=is_forced,
        subject=task.subject or Subject(),
    )


def _rows_kept(path: Path, rows: dict[str, str]) -> int:
    """How many leading rows of an earlier result saw the same data. One is left to compute."""
    try:
        stored = store.load(path, only="digest")["digest"].values
    except QdesnError:
        return 0
    all_but_last = list(rows.values())[:-1]
    kept = 0
    for old, new in zip(stored, all_but_last, strict=False):
        if old != new:
            break
        kept += 1
    return kept


def _reason(task: Task, due: PendingTask, last_run: Mapping[str, TaskDigests], waits: bool) -> str:
    """Why a task runs, from how it differs from the task of its role in the last good run."""
    before = last_run.get(role_of(task))
    now = TaskDigests.of(task)
    if due.is_forced:
        return "it is forced"
    if before is None:
        return "it is new" if last_run else "the case has no results yet"
    if before.name == now.name:
        return "its file is missing"
    if before.code != now.code:
        return "the code or a library has changed"
    if due.kept_rows:
        noun = "step" if any("T" in time for time in due.rows) else "day"
        return f"its data is new or revised on {counted(due.new_rows, noun)}"
    if before.data != now.data:
        return "its data has changed"
    if before.settings != now.settings:
        return "its settings have changed"
    return "it follows a task that runs" if waits else "a task that it follows has changed"
