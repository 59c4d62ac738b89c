"""A guard around Snakemake's SLURM executor.

When five status queries in a row fail, version 2.8 forgets its active jobs, and the run then
waits for them for ever.
"""

import sys
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

MOST_FAILED_ROUNDS = 15  # in a row; ten minutes at the executor's usual 40 s apart

_REMEDY = (
    "Check that `sacct` works on this host. On a cluster without accounting, add "
    "`--slurm-no-account --slurm-status-command squeue`."
)


def guard_slurm(workflow: Any) -> None:
    """Guard a workflow's executor, if that is SLURM's."""
    executor = getattr(workflow.scheduler, "_executor", None)
    if type(executor).__module__ == "snakemake_executor_plugin_slurm":
        keep_track_of_jobs(executor)


def keep_track_of_jobs(executor: Any) -> None:
    """Keep active every job that has not been reported; stop if the status stays unknown."""
    from snakemake_interface_common.exceptions import WorkflowError

    check = executor.check_active_jobs
    accounted: set[int] = set()  # the jobs that this round has reported, or found active
    failed_rounds = 0

    def noting(report: Any) -> Any:
        def noted(job_info: Any, *args: Any, **keywords: Any) -> Any:
            accounted.add(id(job_info))
            return report(job_info, *args, **keywords)

        return noted

    async def check_active_jobs(jobs: list[Any]) -> AsyncIterator[Any]:
        nonlocal failed_rounds
        accounted.clear()
        async for job in check(jobs):
            accounted.add(id(job))
            yield job
        forgotten = [job for job in jobs if id(job) not in accounted]
        failed_rounds = failed_rounds + 1 if forgotten else 0
        if failed_rounds == 1:
            message = f"SLURM: warning: the jobs' status cannot be had; asking again. {_REMEDY}"
            print(message, file=sys.stderr, flush=True)
        if failed_rounds >= MOST_FAILED_ROUNDS:
            with suppress(WorkflowError):
                executor.cancel_jobs(forgotten)
            raise WorkflowError(
                f"SLURM's status queries have failed {failed_rounds} rounds in a row, so the run "
                f"stops. {_REMEDY} Cancel any jobs that are left, and run again; finished work is "
                "kept."
            )
        for job in forgotten:
            yield job

    executor.report_job_success = noting(executor.report_job_success)
    executor.report_job_error = noting(executor.report_job_error)
    executor.check_active_jobs = check_active_jobs
