"""Cases planned and run in this process, in the working directory, as the workflow's jobs do."""

from collections import Counter
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

from qdesn import QdesnError
from qdesn.pipeline.execution import execute
from qdesn.workflow.kinds import work_folder
from qdesn.workflow.plan_job import plan_case


def plan(case, settings, **options):
    made = plan_case(case, settings, **options)
    if made.receipt.failures:
        raise QdesnError(made.receipt.failures[case])
    return made


def run_case(case, settings, cache=None, draws=True, **options):
    """The folder with the case's files, and the tasks that ran.

    Drawing the report's figures takes longer than a small case's fits. Unless the run `draws`,
    their pictures are left empty.
    """
    made = plan(case, settings, cache=cache, **options)
    with nullcontext() if draws else mock.patch("matplotlib.figure.Figure.savefig"):
        for task in made.pending:
            execute(task, cache and Path(cache))
    sources = made.layout.sources(work_folder(case))
    for place in map(Path, made.unpublished):
        place.parent.mkdir(parents=True, exist_ok=True)
        place.unlink(missing_ok=True)
        place.hardlink_to(sources[str(place)])
    made.layout.tidy(work_folder(case))
    return Path(made.results).resolve(), made.pending


def rules_of(tasks):
    return Counter(task.rule for task in tasks)


def days_computed(tasks, function):
    """How many rows each daily task with this function had to compute."""
    return [task.new_rows for task in tasks if task.function.endswith(f":{function}")]
