"""Sharing tasks out among jobs. Starting a job costs more than many a task does."""

import math
from collections import defaultdict
from collections.abc import Sequence

from qdesn.pipeline.plan import PendingTask
from qdesn.pipeline.subjects import job_name, unused

_START = 2.0  # seconds that a job takes to start; a longer task gets a job of its own
_WORTH_A_START = 1.5 * _START  # seconds of tasks
_LONGEST = 60.0  # seconds of short tasks in one job

Job = list[PendingTask]


def pack(tasks: Sequence[PendingTask], cores: int) -> list[Job]:
    """Jobs of one rule each, from tasks that come upstream first. No job waits on itself."""
    jobs: list[Job] = []
    groups: dict[tuple[str, int, str], Job] = defaultdict(list)
    depths: dict[tuple[str, str], int] = {}
    for task in tasks:
        before = [depths.get((task.rule, path), 0) for path in task.upstream]
        depth = 1 + max(before, default=0)
        depths[task.rule, task.path] = depth
        if task.seconds > _START:
            jobs.append([task])
        else:
            groups[task.rule, depth, task.job_group].append(task)
    for (*_, job_group), group in groups.items():
        total = sum(task.seconds for task in group)
        # Enough jobs to keep the cores busy, as long as each is worth its start.
        count = min(cores * math.ceil(total / _LONGEST / cores), total // _WORTH_A_START)
        count = 1 if job_group else max(int(count), 1)
        shares: list[Job] = [[] for _ in range(count)]
        done = 0.0
        for task in group:
            shares[int(count * done / total)].append(task)
            done += task.seconds
        jobs += filter(None, shares)
    return jobs


def named(jobs: Sequence[Job]) -> dict[str, Job]:
    """Each job by its rule and a name that says what it does, as in "fit_river/fulda_qdesn"."""
    taken: set[str] = set()
    found = {}
    for job in jobs:
        name = job_name([task.case for task in job], [task.subject for task in job])
        found[unused(f"{job[0].rule}/{name}", taken)] = job
    return found
