"""Cases planned and run in this process, in the working directory, as the workflow's jobs do."""

from collections import Counter
from pathlib import Path

from qdesn import QdesnError
from qdesn.pipeline.execution import execute
from qdesn.workflow.plan_job import plan_case


def plan(case, settings, **options):
    made = plan_case(case, settings, **options)
    if made.receipt.failures:
        raise QdesnError(made.receipt.failures[case])
    return made


def run_case(case, settings, cache=None, **options):
    """The folder with the case's files, and the tasks that ran."""
    made = plan(case, settings, cache=cache, **options)
    for order in made.orders:
        execute(order, cache and Path(cache))
    return Path(made.results).resolve(), made.orders


def rules_of(orders):
    return Counter(order.rule for order in orders)


def days_computed(orders, function):
    """By each daily task of this name."""
    return [len(o.rows) - o.kept for o in orders if o.function.endswith(f":{function}")]
