"""The job that reads every case's inputs and plans the rest of the run."""

import json
import math
import pkgutil
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from qdesn.config import Config
from qdesn.errors import QdesnError
from qdesn.pipeline.layout import Layout
from qdesn.pipeline.packing import Job, by_name, pack
from qdesn.pipeline.plan import PendingTask, pending_tasks
from qdesn.pipeline.tasks import Cost, Task, upstream_first
from qdesn.settings import Settings
from qdesn.storage import WARNINGS, write_text
from qdesn.version import source_digest
from qdesn.workflow.downloads import download_notices
from qdesn.workflow.history import forget_old_runs
from qdesn.workflow.kinds import LAYOUTS, SECTION, STAGES, kind_of, work_folder
from qdesn.workflow.receipts import Receipt
from qdesn.workflow.request import Request, fingerprint

_CASES_A_WORKER = 20  # fewer are read sooner than another process starts
_BASE_MEGABYTES = 700  # Python with the libraries, and room to compile
# A job asks a cluster for this many minutes, plus this many times the guess at its tasks' time.
_BASE_MINUTES = 10
_TIME_MARGIN = 10


class CasePlan(NamedTuple):
    """One case's part of the plan."""

    receipt: Receipt
    pending: Sequence[PendingTask] = ()
    results: str = ""  # the folder that its last task writes
    layout: Layout = Layout()
    present: Sequence[str] = ()  # the files that it needs and has already
    unpublished: Sequence[str] = ()  # the features and fits that users have yet to get


def plan_run(request: Request, downloads: Sequence[str], plan: str, threads: int) -> None:
    """Write `plan`, and beside it each job's tasks."""
    folder = Path(plan).parent
    forget_old_runs(folder)
    # This is taken before reading, so that the next run notices an edit that is made meanwhile.
    first_fingerprint = fingerprint(request)
    found = Receipt(dict(request["failures"]))
    found.add(Receipt.read(downloads))
    cases = {case: each for case, each in request["cases"].items() if case not in found.failures}
    plans = _plan_cases(cases, request, threads)
    for each in plans.values():
        found.add(each.receipt)
    pending = [task for each in plans.values() for task in each.pending]
    named_jobs = jobs_of(pending, request["packing"], request["cluster_jobs"] or threads)
    jobs = {f"{folder}/{name}.json": tasks for name, tasks in named_jobs.items()}
    for job, tasks in jobs.items():
        content = {"source": source_digest(), "cache": request["cache"], "tasks": tasks}
        write_text(json.dumps(content), Path(job).with_suffix(".tasks"))
    index = {"fingerprint": first_fingerprint, "failures": found.failures, **_index(plans, jobs)}
    print(f"{len(pending)} tasks in {len(jobs)} jobs")
    found.write(folder / "planning.json")
    write_text(json.dumps({case: each.layout for case, each in plans.items()}), folder / LAYOUTS)
    write_text(json.dumps(request), folder / "request.json")
    write_text(json.dumps(index), plan)


def jobs_of(pending: Sequence[PendingTask], packing: bool, cores: int) -> dict[str, Job]:
    """The jobs by their names, in the order of the rules."""
    jobs = pack(pending, cores) if packing else [[task] for task in pending]
    return by_name(sorted(jobs, key=lambda job: STAGES.index(job[0].rule)))


def plan_case(
    case: str,
    settings: dict[str, Any],
    forced: Sequence[str] = (),
    cache: str | None = None,
    *,
    is_preview: bool = False,
) -> CasePlan:
    """Read a case, such as "rivers/fulda", and find the tasks that it lacks.

    A preview keeps what it has read out of the case's folder, so its tasks cannot be run.
    """
    receipt = Receipt()
    folder = work_folder(case)
    with receipt.attempt(case):
        group, name = case.split("/")
        checked = Config.model_validate({group: {name: settings}}).cases()[case]
        if notices := download_notices(case, checked):
            receipt.add(Receipt(warnings={case: notices}))
        with tempfile.TemporaryDirectory() if is_preview else nullcontext(folder) as data_folder:
            tasks = upstream_first(last_task(case, checked, Path(data_folder)))
        _check_rules(tasks)
        cache_folder = Path(cache).absolute() if cache else None
        pending = pending_tasks(
            case, tasks, folder, forced=forced, cache=cache_folder, is_preview=is_preview
        )
        return _case_plan(receipt, tasks, pending, folder)
    return CasePlan(receipt)  # `attempt` has caught an error, and noted it there


def _case_plan(
    receipt: Receipt, tasks: Sequence[Task], pending: Sequence[PendingTask], folder: Path
) -> CasePlan:
    """The plan of a case with these `tasks`, of which the `pending` ones have to run."""
    layout = Layout.of(tasks)
    needed = {str(folder / file) for task in tasks for file in task.outputs}
    needed |= {str(folder / view.file) for task in tasks for view in task.views}
    to_make = {file for task in pending for file in task.outputs}
    unpublished = layout.unpublished(folder, to_make)
    published = set(layout.sources(folder)) - set(unpublished)
    present = sorted((needed - to_make) | published)
    results = str(folder / tasks[-1].file)
    return CasePlan(receipt, pending, results, layout, present, unpublished)


def last_task(case: str, settings: Settings, folder: Path) -> Task:
    """The task that writes the case's files, from its inputs as they now are."""
    kind = kind_of(case)
    folder.mkdir(parents=True, exist_ok=True)
    notices = download_notices(case, settings)
    absent = {notice.input for notice in notices if notice.failed}
    options = {"absent": absent} if absent else {}
    case_class = pkgutil.resolve_name(kind.case)
    arguments = case_class(case, settings, folder, **options).results()
    cost = arguments.pop("cost", Cost())
    files = (*kind.files, SECTION, WARNINGS)
    name = case.partition("/")[2]
    return Task(f"report_{kind.noun}", kind.writer, cost, files, name=name, **arguments)


def _check_rules(tasks: Sequence[Task]) -> None:
    for task in tasks:
        if task.rule not in STAGES:
            raise QdesnError(
                f"{task.function}: its task names the rule `{task.rule}`, which the workflow "
                f"lacks. Choose from {', '.join(STAGES)}."
            )


def _plan_cases(cases: Mapping[str, Any], request: Request, threads: int) -> dict[str, CasePlan]:
    work = partial(plan_case, forced=request["forced"], cache=request["cache"])
    workers = min(threads, len(cases) // _CASES_A_WORKER)
    if workers < 2:
        return {case: work(case, settings) for case, settings in cases.items()}
    with ProcessPoolExecutor(workers) as pool:
        return dict(zip(cases, pool.map(work, cases, cases.values()), strict=True))


def _index(plans: Mapping[str, CasePlan], jobs: Mapping[str, Job]) -> dict[str, Any]:
    """What the rules look up. A job goes by the path of its receipt."""
    job_of = {
        path: job
        for job, tasks in jobs.items()
        for task in tasks
        for path in (task.path, *task.outputs)
    }

    def jobs_making(paths: Sequence[str]) -> list[str]:
        return sorted({job_of[path] for path in paths if path in job_of})

    return {
        "present": [file for each in plans.values() for file in each.present],
        "results": {
            case: {
                "folder": each.results,
                "after": jobs_making([each.results]),
                "unpublished": each.unpublished,
            }
            for case, each in plans.items()
        },
        "public": {
            place: {"source": source, "after": jobs_making([source])}
            for case, each in plans.items()
            for place, source in each.layout.sources(work_folder(case)).items()
        },
        "jobs": {
            job: {
                "upstream": jobs_making([path for task in tasks for path in task.upstream]),
                "outputs": [file for task in tasks for file in task.outputs],
                "mem_mb": int(_BASE_MEGABYTES + max(task.megabytes for task in tasks)),
                "runtime": _minutes_to_request(tasks),
            }
            for job, tasks in jobs.items()
        },
    }


def _minutes_to_request(tasks: Job) -> int:
    seconds = sum(task.seconds for task in tasks)
    return _BASE_MINUTES + math.ceil(_TIME_MARGIN * seconds / 60)
