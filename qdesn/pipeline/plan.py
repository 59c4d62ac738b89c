"""Which of a case's tasks have to run, and why. Planning deletes no result."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from qdesn.errors import QdesnError
from qdesn.pipeline import cache as shared
from qdesn.pipeline import store
from qdesn.pipeline.layout import Causes, Layout, role_of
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
    earlier: str | None = None  # a result whose first `kept` rows still hold
    kept: int = 0
    is_forced: bool = False
    case: str = ""
    subject: Subject = Subject()
    reason: str = ""

    @classmethod
    def from_json(cls, fields: Sequence[Any]) -> Self:
        """From the list that JSON makes of it."""
        task = cls(*fields)
        return task._replace(subject=Subject(*task.subject))


def pending_tasks(
    case: str,
    tasks: Sequence[Task],
    folder: Path,
    forced: Collection[str] = (),
    cache: Path | None = None,
    is_preview: bool = False,
) -> list[PendingTask]:
    """Those of the `tasks`, upstream first, whose files are neither in `folder` nor in the cache.

    Tasks of the `forced` rules run in any case, and so do those downstream of them; "*" stands for
    every rule. A preview copies nothing from the cache.
    """
    last_run = Layout.of_last_run(folder).causes
    pending: dict[str, PendingTask] = {}

    def is_made(task: Task) -> bool:
        return all((folder / file).exists() for file in task.outputs)

    for task in tasks:
        before = [pending[each.name] for each in task.upstream if each.name in pending]
        is_forced = bool({"*", task.rule} & {*forced}) or any(each.is_forced for each in before)
        if not is_forced and not is_made(task) and cache and task.rule.startswith(shared.CACHED):
            if not is_preview:
                shared.take(cache, task.name, folder)
            elif shared.holds(cache, task.name):
                continue
        if is_forced or not is_made(task):
            due = _as_pending(task, folder, is_forced)
            reason = _reason(task, due, last_run, waits=bool(before))
            pending[task.name] = due._replace(case=case, reason=reason)
    return list(pending.values())


def _as_pending(task: Task, folder: Path, is_forced: bool) -> PendingTask:
    rows = dict(zip(map(stamp, task.daily.days), task.rows, strict=True)) if task.daily else {}
    earlier = folder.glob(f"{task.family}-*.npz") if rows and not is_forced else ()
    kept, best = max(((_rows_kept(path, rows), str(path)) for path in earlier), default=(0, None))
    return PendingTask(
        rule=task.rule,
        function=task.function,
        arguments=task.arguments,
        path=str(folder / task.file),
        outputs=[str(folder / file) for file in task.outputs],
        upstream=[str(folder / each.file) for each in task.upstream],
        seconds=task.cost.seconds + task.cost.seconds_a_day * (len(rows) - kept),
        megabytes=task.cost.megabytes,
        job_group=task.cost.job_group,
        writes_folder=bool(task.files),
        labeller=task.labeller,
        rows=rows,
        earlier=best if kept else None,
        kept=kept,
        is_forced=is_forced,
        subject=task.subject or Subject(),
    )


def _rows_kept(path: Path, rows: dict[str, str]) -> int:
    """How many leading rows of an earlier result saw the same data. One is left to compute."""
    try:
        stored = store.load(path, "digest")["digest"].values
    except QdesnError:
        return 0
    pairs = zip(stored, [*rows.values()][:-1], strict=False)
    return [*(old == new for old, new in pairs), False].index(False)


def _reason(task: Task, due: PendingTask, last_run: Mapping[str, Causes], waits: bool) -> str:
    """Why a task runs, from how it differs from its like in the last good run."""
    before = last_run.get(role_of(task))
    now = Causes.of(task)
    if due.is_forced:
        return "it is forced"
    if before is None:
        return "it is new" if last_run else "the case has no results yet"
    if before.name == now.name:
        return "its file is missing"
    if before.code != now.code:
        return "the code or a library has changed"
    if due.kept:
        noun = "step" if any("T" in time for time in due.rows) else "day"
        return f"its data is new or revised on {counted(len(due.rows) - due.kept, noun)}"
    if before.data != now.data:
        return "its data has changed"
    if before.settings != now.settings:
        return "its settings have changed"
    return "it follows a task that runs" if waits else "a task that it follows has changed"
