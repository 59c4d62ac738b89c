"""Cases planned and run in this process, in the working directory, as the workflow's jobs do."""

from collections import Counter
from pathlib import Path

from qdesn import QdesnError
from qdesn.pipeline.execution import execute
from qdesn.workflow.kinds import work_folder
from qdesn.workflow.plan_job import plan_case


def plan(case, settings, **options):
    made = plan_case(case, settings, **options)
    if made.receipt.failures:
        raise QdesnError(made.receipt.failures[case])
    return made


def run_case(case, settings, cache=None, **options):
    """The folder with the case's files, and the tasks that ran."""
    made = plan(case, settings, cache=cache, **options)
    for order in made.pending:
        execute(order, cache and Path(cache))
    sources = made.layout.sources(work_folder(case))
    for place in map(Path, made.unpublished):
        place.parent.mkdir(parents=True, exist_ok=True)
        place.unlink(missing_ok=True)
        place.hardlink_to(sources[str(place)])
    made.layout.tidy(work_folder(case))
    return Path(made.results).resolve(), made.pending


def rules_of(orders):
    return Counter(order.rule for order in orders)


def days_computed(orders, function):
    """By each daily task of this name."""
    return [o.new_rows for o in orders if o.function.endswith(f":{function}")]
