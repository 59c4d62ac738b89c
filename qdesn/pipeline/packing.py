"""Sharing tasks out among jobs. Starting a job costs more than many a task does."""

import math
from collections import defaultdict
from collections.abc import Sequence

from qdesn.pipeline.plan import PendingTask
from qdesn.pipeline.subjects import claim_name, job_name

_START_SECONDS = 2.0  # what a job takes to start; a longer task gets a job of its own
# The work in a job of short tasks. Less than the least would not repay the start of another job.
_LEAST_SECONDS = 1.5 * _START_SECONDS
_MOST_SECONDS = 60.0

Job = list[PendingTask]


def pack(tasks: Sequence[PendingTask], cores: int) -> list[Job]:
    """Jobs of one rule each, from tasks that come upstream first. No job waits on itself."""
    jobs: list[Job] = []
    short_tasks: dict[tuple[str, int, str], list[PendingTask]] = defaultdict(list)
    # A task lies deeper than each task of its own rule that it waits for. Only tasks of one depth
    # share a job, so two jobs cannot wait for each other.
    depths: dict[tuple[str, str], int] = {}
    for task in tasks:
        upstream_depths = [depths.get((task.rule, path), 0) for path in task.upstream]
        depth = 1 + max(upstream_depths, default=0)
        depths[task.rule, task.path] = depth
        if task.seconds > _START_SECONDS:
            jobs.append([task])
        else:
            short_tasks[task.rule, depth, task.job_group].append(task)
    for (_, _, job_group), group in short_tasks.items():
        jobs += [group] if job_group else _share_out(group, cores)
    return jobs


def _share_out(tasks: Sequence[PendingTask], cores: int) -> list[Job]:
    """Jobs of about equal length: enough to keep the cores busy, if each then repays its start."""
    total_seconds = sum(task.seconds for task in tasks)
    jobs_a_core = math.ceil(total_seconds / _MOST_SECONDS / cores)
    most_jobs = int(total_seconds // _LEAST_SECONDS)
    count = max(min(cores * jobs_a_core, most_jobs), 1)
    jobs: list[Job] = [[] for _ in range(count)]
    seconds_so_far = 0.0
    for task in tasks:
        jobs[int(count * seconds_so_far / total_seconds)].append(task)
        seconds_so_far += task.seconds
    return [job for job in jobs if job]


def by_name(jobs: Sequence[Job]) -> dict[str, Job]:
    """Each job by its rule and a name that says what it does, as in "fit_river/fulda_qdesn"."""
    taken: set[str] = set()
    found = {}
    for job in jobs:
        name = job_name([task.case for task in job], [task.subject for task in job])
        found[claim_name(f"{job[0].rule}/{name}", taken)] = job
    return found
