"""A task: a call of a library function, named by all that its result depends on."""

import json
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import accumulate
from typing import Any, NamedTuple, Self

from pydantic_core import to_jsonable_python

from qdesn.pipeline.store import digest
from qdesn.pipeline.view import View
from qdesn.version import source_digest


class Cost(NamedTuple):
    """A guess, from which jobs are packed and ask a cluster for time and memory."""

    seconds: float = 0.1
    megabytes: float = 0
    seconds_a_day: float = 0  # for each row of a daily task that has to be computed
    lane: str = ""  # tasks of different lanes never share a job


class Task:
    """`function(**arguments)`, to be run by the workflow's `rule`.

    An argument is settings or other plain data, a `View`, another task, or a list of tasks; the
    function gets the last three as datasets. It returns a dataset, or else takes a `folder` and
    writes `files` there. It must read nothing but its arguments.
    """

    def __init__(
        self,
        rule: str,
        function: Callable[..., Any] | str,
        cost: Cost = Cost(),  # noqa: B008 (a tuple)
        files: Sequence[str] = (),
        /,
        **arguments: Any,
    ) -> None:
        if not isinstance(function, str):
            function = f"{function.__module__}:{function.__name__}"
        self.rule, self.function, self.cost, self.files = rule, function, cost, files
        self.views = [value for value in arguments.values() if isinstance(value, View)]
        self.daily = next((view for view in self.views if view.daily), None)
        self.upstream: list[Task] = []
        self.arguments = json.loads(json.dumps(arguments, default=self._place))
        # No model imports the report or the commands, so an edit there refits nothing.
        skipped = () if function.startswith("qdesn.report") else ("report", "cli")
        causes = source_digest(skip=skipped), function, json.dumps(arguments, default=self._cause)
        self.lineage = f"{function.rpartition(':')[2]}-{digest(*causes)}"
        """The name, less a daily task's days: results of one lineage can carry each other on."""
        self.rows = self._row_digests()
        self.name = self._name(self.rows) if self.daily else self.lineage
        self.file = self.name if files else f"{self.name}.npz"
        self.link = ""

    def linked_as(self, link: str) -> Self:
        """Store the result as NetCDF, and keep a link to it at this place in the work folder."""
        self.file, self.link = f"{self.name}.nc", link
        return self

    def until(self, day: date) -> "FirstRows":
        """A daily task's rows up to `day`, as an argument that later days leave unchanged."""
        assert self.daily
        return FirstRows(self, self.daily.days.index(day) + 1)

    def _row_digests(self) -> Sequence[str]:
        """What a daily task's rows depend on: their view, and other daily tasks' rows so far."""
        rows = list(self.daily.digests) if self.daily else []
        for task in self.upstream:
            if self.daily and task.daily and task.daily != self.daily:
                chain = ["", *accumulate(task.rows, digest)]
                seen = (chain[bisect_right(task.daily.days, day)] for day in self.daily.days)
                rows = list(map(digest, rows, seen))
        return rows

    def _name(self, rows: Sequence[str]) -> str:
        return f"{self.lineage}-{digest(''.join(rows))}"

    def _cause(self, value: Any) -> Any:
        """What stands for an argument in the name."""
        if isinstance(value, View):
            return value.names if value is self.daily else value.digests
        if isinstance(value, Task):
            return value.lineage if self.daily and value.daily else value.name
        if isinstance(value, FirstRows):
            return value.task._name(value.task.rows[: value.rows])
        return to_jsonable_python(value)

    def _place(self, value: Any) -> Any:
        """Where a job finds an argument. Tasks are noted as upstream."""
        if isinstance(value, View):
            return {"$file": value.file, "names": value.names, "day": value.days[-1:]}
        if isinstance(value, Task | FirstRows):
            task, rows = (value, None) if isinstance(value, Task) else (value.task, value.rows)
            self.upstream.append(task)
            return {"$file": task.file, "rows": rows}
        return to_jsonable_python(value)


@dataclass(frozen=True)
class FirstRows:
    """So many rows of a daily task's result."""

    task: Task
    rows: int
