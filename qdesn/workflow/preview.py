"""`qdesn run --dry-run`: the jobs that a run would start, and why. It changes no result."""

import io
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from pathlib import Path

import yaml

from qdesn.config import EXAMPLES, Config, load_config, paths_in
from qdesn.config_files import check_yaml
from qdesn.pipeline.plan import PendingTask
from qdesn.wording import counted
from qdesn.workflow.downloads import Download
from qdesn.workflow.kinds import title
from qdesn.workflow.plan_job import jobs_of, plan_case
from qdesn.workflow.request import every_download, make_request


def preview_config(
    path: Path, *, forced: Sequence[str], uses_cache: bool, cores: int
) -> tuple[list[str], dict[str, str]]:
    """The lines to show for the working directory, and the cases that would fail at once."""
    check_yaml(path)
    config, failures = load_config(yaml.safe_load(path.read_bytes()), [path])
    downloads = every_download(config, failures)
    request = make_request(config, failures, downloads, forced=forced, uses_cache=uses_cache)
    for case, failure in failures.items():
        print(f"{title(case)}: error: {failure}", file=sys.stderr)
    lines = []
    for job, own in request["downloads"].items():
        lines.append(_heading(job))
        lines += [f"    {Download(*each).place}: it is due" for each in own]
    unplanned = dict(_lacking_inputs(config, downloads))
    pending: list[PendingTask] = []
    unpublished = 0
    for case, settings in request["cases"].items():
        if case in failures or case in unplanned:
            continue
        # Its warnings and its error go to the terminal anyway.
        with redirect_stdout(io.StringIO()):
            plan = plan_case(case, settings, forced, request["cache"], is_preview=True)
        failures |= plan.receipt.failures
        pending += plan.pending
        unpublished += len(plan.unpublished)
    jobs = jobs_of(pending, request["packing"], cores)
    for job, tasks in jobs.items():
        lines += [_heading(job), *_reasons(tasks)]
    for case, path in unplanned.items():
        lines.append(f"{title(case)} can be planned only once a run has made {path}.")
    if request["downloads"]:
        lines.append("What the downloads bring may add jobs.")
    if count := len(jobs) + len(request["downloads"]):
        lines.append(f"{counted(count, 'job')} would run, and then the results would be published.")
    elif unpublished:
        lines.append(f"A run would only publish {counted(unpublished, 'file')} again.")
    elif not (unplanned or failures):
        lines.append("Every task is up to date.")
    return lines, failures


def _heading(job: str) -> str:
    return job.replace("/", ": ", 1)


def _reasons(tasks: Sequence[PendingTask]) -> list[str]:
    """A line for each case and reason among a job's tasks."""
    counts = Counter((title(task.case), task.reason) for task in tasks)
    return [
        f"    {case}, {counted(count, 'task')}: {reason}"
        for (case, reason), count in counts.items()
    ]


def _lacking_inputs(config: Config, downloads: Sequence[Download]) -> Iterator[tuple[str, Path]]:
    """The cases with an input that the run itself would make first."""
    for download in downloads:
        if not Path(download.target).exists():
            yield download.case, Path(download.place)
    for case, settings in config.cases().items():
        for path in paths_in(settings):
            if path.is_relative_to(EXAMPLES) and not path.exists():
                yield case, path
