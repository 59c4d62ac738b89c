"""Which of a case's tasks have to run. Files that no task needs are removed."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qdesn.errors import QdesnError
from qdesn.pipeline import store
from qdesn.pipeline.tasks import Task

CACHED = ("trace_", "build_", "fit_")  # the rules whose results projects share


class Order(NamedTuple):
    """A task that has to run, as plain data."""

    rule: str
    function: str
    arguments: dict[str, Any]
    path: str
    files: Sequence[str]  # in `path`, if that is a folder
    upstream: Sequence[str]
    seconds: float
    megabytes: float
    lane: str
    rows: dict[str, str]  # of a daily task: each day's digest
    earlier: str | None  # a result whose first `kept` rows still hold
    kept: int

    @property
    def outputs(self) -> list[str]:
        """Every file that it writes."""
        return [f"{self.path}/{file}" for file in self.files] or [self.path]


def due_tasks(
    last: Task, folder: Path, forced: Collection[str] = (), cache: Path | None = None
) -> tuple[list[Order], list[str]]:
    """What must run for the task `last`, upstream first, and the files that are there already.

    Tasks of the `forced` rules run in any case, and so do those downstream of them.
    """
    present: list[str] = []
    orders, needed, redone = [], set(), set()
    tasks = _upstream_first(last, {}).values()
    for task in tasks:
        path = folder / task.file
        needed |= {task.file, *(view.file for view in task.views)}
        if task.rule in forced or any(each.name in redone for each in task.upstream):
            redone.add(task.name)
            for each in folder.glob(f"{task.lineage}*"):
                store.remove(each)
        elif cache and not path.exists() and (cache / task.file).exists():
            store.remove(path)
            path.symlink_to(cache / task.file)
        outputs = [path / file for file in task.files] or [path]
        if all(output.exists() for output in outputs):
            present += map(str, outputs)
        else:
            store.remove(path)
            orders.append(_order(task, folder))
    needed |= {Path(order.earlier).name for order in orders if order.earlier}
    present += [str(folder / file) for file in needed if file.startswith("data-")]
    for path in folder.iterdir():
        if path.name not in needed:
            store.remove(path)
    for task in tasks:
        if task.link:
            (link := folder / task.link).parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(os.path.relpath(folder / task.file, link.parent))
            present.append(str(link.parent))
    return orders, present


def _upstream_first(task: Task, found: dict[str, Task]) -> dict[str, Task]:
    if task.name not in found:
        for each in task.upstream:
            _upstream_first(each, found)
        found[task.name] = task
    return found


def _order(task: Task, folder: Path) -> Order:
    view, cost = task.daily, task.cost
    rows = dict(zip(map(str, view.days), task.rows, strict=True)) if view else {}
    earlier = folder.glob(f"{task.lineage}-*") if rows else ()
    kept, best = max(((_rows_kept(path, rows), str(path)) for path in earlier), default=(0, None))
    return Order(
        task.rule,
        task.function,
        task.arguments,
        str(folder / task.file),
        task.files,
        [str(folder / each.file) for each in task.upstream],
        cost.seconds + cost.seconds_a_day * (len(rows) - kept),
        cost.megabytes,
        cost.lane,
        rows,
        best if kept else None,
        kept,
    )


def _rows_kept(path: Path, rows: dict[str, str]) -> int:
    """How many leading rows of an earlier result saw the same data. One is left to compute."""
    try:
        pairs = zip(
            store.load(path, "digest")["digest"].values, [*rows.values()][:-1], strict=False
        )
    except QdesnError:
        return 0
    return [*(old == new for old, new in pairs), False].index(False)
