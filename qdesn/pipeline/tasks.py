"""A task: a call of a library function, named by all that its result depends on."""

import json
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import accumulate
from typing import Any, NamedTuple, Self, TypeVar

from pydantic_core import to_jsonable_python

from qdesn.pipeline.code import code_digest, reference_to
from qdesn.pipeline.store import LABELLED, digest
from qdesn.pipeline.subjects import Subject
from qdesn.pipeline.view import View
from qdesn.wording import stamp

Function = TypeVar("Function", bound=Callable[..., Any])


class Cost(NamedTuple):
    """A guess, from which jobs are packed and ask a cluster for time and memory."""

    seconds: float = 0.1
    megabytes: float = 0
    seconds_a_day: float = 0  # for each row of a daily task that has to be computed
    job_group: str = ""  # tasks of different groups never share a job


def looks_only_back(function: Function) -> Function:
    """Let a task's function serve many days from the view of the last, which is faster.

    This is a promise that no day's result uses what came after that day, and it needs a test.
    Any other daily task is called once for each day, with that day's view.
    """
    function.looks_only_back = True  # type: ignore[attr-defined]
    return function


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
        self.rule = rule
        self.function = function if isinstance(function, str) else reference_to(function)
        self.looks_only_back = hasattr(function, "looks_only_back")
        self.cost = cost
        self.files = files
        self.views = [value for value in arguments.values() if isinstance(value, View)]
        self.daily = next((view for view in self.views if view.daily), None)
        self.upstream: list[Task] = []
        self.arguments = json.loads(json.dumps(arguments, default=self._place))
        self.code = code_digest(self.function)
        short_name = self.function.rpartition(":")[2]
        # A user's file counts by its content, so that a project can be moved.
        called = self.function if self.function.startswith("qdesn.") else short_name
        causes = self.code, called, json.dumps(arguments, default=self._cause)
        self.family = f"{short_name}-{digest(*causes)}"
        """The name, less a daily task's days: results of one family can carry each other on."""
        self.settings = digest(json.dumps(arguments, default=_setting))
        self.rows = self._row_digests()
        self.name = self._name(self.rows) if self.daily else self.family
        self.file = self.name if files else f"{self.name}.npz"
        self.subject: Subject | None = None
        self.labeller = ""
        self.labels_features = False
        self.public_stems: list[str] = []  # of its labelled file, under the case's folder
        self.link = ""

    def about(self, subject: Subject) -> Self:
        """Say what the task is about. The planner does so for those that do not."""
        self.subject = subject
        return self

    def labelled_by(self, function: Callable[..., Any], with_features: bool = False) -> Self:
        """Write the result for users too, as the dataset that `function` returns.

        It takes the task's `result`, and any of the task's own arguments. A fit that builds its
        own features says `with_features`, and its file is then listed among those too.
        """
        self.labels_features = with_features
        self.labeller = reference_to(function)
        return self

    def linked_as(self, link: str) -> Self:
        """Store the result as NetCDF, and keep a link to it at this place in the work folder."""
        self.file = f"{self.name}.nc"
        self.link = link
        return self

    @property
    def outputs(self) -> list[str]:
        """Every file that it writes, from the work folder."""
        if self.files:
            return [f"{self.file}/{file}" for file in self.files]
        return [self.file, self.name + LABELLED] if self.labeller else [self.file]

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
        """The first row's digest tells one record from another, as each grows in the cache."""
        return f"{self.family}-{rows[0][:8]}-{digest(''.join(rows))}"

    def _cause(self, value: Any) -> Any:
        """What stands for an argument in the name."""
        if isinstance(value, View):
            return value.names if value is self.daily else value.digests
        if isinstance(value, Task):
            return value.family if self.daily and value.daily else value.name
        if isinstance(value, FirstRows):
            return value.task._name(value.task.rows[: value.rows])
        return to_jsonable_python(value)

    def _place(self, value: Any) -> Any:
        """Where a job finds an argument. Tasks are noted as upstream."""
        if isinstance(value, View):
            place = {
                "$file": value.file,
                "names": value.names,
                "day": [*map(stamp, value.days[-1:])],
            }
            return place | {"daily": value.daily}
        if isinstance(value, Task):
            self.upstream.append(value)
            return {"$file": value.file, "rows": None, "daily": bool(value.daily)}
        if isinstance(value, FirstRows):
            self.upstream.append(value.task)
            return {"$file": value.task.file, "rows": value.rows, "daily": True}
        return to_jsonable_python(value)


@dataclass(frozen=True)
class FirstRows:
    """So many rows of a daily task's result."""

    task: Task
    rows: int


def upstream_first(last: Task) -> list[Task]:
    """A task and all that it rests on, once each."""
    found: dict[str, Task] = {}

    def visit(task: Task) -> None:
        if task.name not in found:
            for each in task.upstream:
                visit(each)
            found[task.name] = task

    visit(last)
    return list(found.values())


def _setting(value: Any) -> Any:
    """An argument without the data and the other tasks."""
    return None if isinstance(value, View | Task | FirstRows) else to_jsonable_python(value)
