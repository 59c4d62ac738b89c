"""A task: a call of a library function, named by all that its result depends on."""

import json
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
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
    """A guess at a task's time and memory. It decides how jobs are packed, and their requests."""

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

    A task with a daily view gives a row for each of that view's days. Its `family` is its name
    without those days, so it can carry on from the rows of any result of the same family.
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
        self.daily_view = next((view for view in self.views if view.daily), None)
        self.upstream: list[Task] = []  # `_as_stored` fills this
        self.arguments = json.loads(json.dumps(arguments, default=self._as_stored))
        self.code_digest = code_digest(self.function)
        self.settings_digest = digest(json.dumps(arguments, default=_as_setting))
        self.row_digests = self._row_digests()
        self.family = self._family(arguments)
        self.name = self._daily_name(self.row_digests) if self.daily_view else self.family
        self.file = self.name if files else f"{self.name}.npz"
        self.subject: Subject | None = None
        self.labeller = ""  # the function that `labelled_by` was given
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
        """Every file that the task writes, relative to the work folder."""
        if self.files:
            return [f"{self.file}/{file}" for file in self.files]
        return [self.file, self.name + LABELLED] if self.labeller else [self.file]

    def until(self, day: date) -> "FirstRows":
        """A daily task's rows up to `day`, as an argument that later days leave unchanged."""
        assert self.daily_view
        return FirstRows(self, self.daily_view.days.index(day) + 1)

    def _family(self, arguments: Mapping[str, Any]) -> str:
        """The function's name, and a digest of its code and of its arguments but for their days."""
        short_name = self.function.rpartition(":")[2]
        # A user's file counts by its content, so that a project can be moved.
        called = self.function if self.function.startswith("qdesn.") else short_name
        hashed_arguments = json.dumps(arguments, default=self._as_hashed)
        return f"{short_name}-{digest(self.code_digest, called, hashed_arguments)}"

    def _row_digests(self) -> Sequence[str]:
        """For each row, a digest of its day's view and of the daily rows upstream until then."""
        view = self.daily_view
        if view is None:
            return []
        rows = list(view.digests)
        for task in self.upstream:
            if task.daily_view and task.daily_view != view:
                of_first_rows = ["", *accumulate(task.row_digests, digest)]  # by their number
                counts = [bisect_right(task.daily_view.days, day) for day in view.days]
                rows = [digest(row, of_first_rows[n]) for row, n in zip(rows, counts, strict=True)]
        return rows

    def _daily_name(self, row_digests: Sequence[str]) -> str:
        """The name of this daily task's result with these rows.

        The part from the first row stays the same as a record grows. By it the cache tells which
        entries a new one replaces.
        """
        return f"{self.family}-{row_digests[0][:8]}-{digest(''.join(row_digests))}"

    def _as_hashed(self, value: Any) -> Any:
        """What stands for an argument in `family`. Daily data counts in `row_digests` instead."""
        if isinstance(value, View):
            return value.names if value is self.daily_view else value.digests
        if isinstance(value, Task):
            return value.family if self.daily_view and value.daily_view else value.name
        if isinstance(value, FirstRows):
            return value.task._daily_name(value.task.row_digests[: value.rows])
        return to_jsonable_python(value)

    def _as_stored(self, value: Any) -> Any:
        """The plain data from which a job loads an argument. A task is noted as upstream."""
        if isinstance(value, View):
            day = [stamp(value.days[-1])] if value.days else []
            return {"$file": value.file, "names": value.names, "day": day, "daily": value.daily}
        if isinstance(value, Task):
            self.upstream.append(value)
            return {"$file": value.file, "rows": None, "daily": bool(value.daily_view)}
        if isinstance(value, FirstRows):
            self.upstream.append(value.task)
            return {"$file": value.task.file, "rows": value.rows, "daily": True}
        return to_jsonable_python(value)


@dataclass(frozen=True)
class FirstRows:
    """The first `rows` rows of a daily task's result, as an argument of another task."""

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


def _as_setting(value: Any) -> Any:
    """What stands for an argument in `settings_digest`, which ignores views and other tasks."""
    return None if isinstance(value, View | Task | FirstRows) else to_jsonable_python(value)
