"""The job that reads every case's inputs and plans the rest of the run."""

import json
import math
import pkgutil
import re
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from qdesn.config import Config
from qdesn.pipeline import store
from qdesn.pipeline.packing import pack
from qdesn.pipeline.plan import Order, due_tasks
from qdesn.pipeline.tasks import Cost, Task
from qdesn.storage import WARNINGS, write_text
from qdesn.version import source_digest
from qdesn.workflow.downloads import download_notices
from qdesn.workflow.kinds import RUN_NAME, SECTION, kind_of
from qdesn.workflow.receipts import Receipt
from qdesn.workflow.run import fingerprint

_CASES_A_WORKER = 20  # fewer are read sooner than another process starts
_KEPT_LOGS = 30  # runs
_BASE_MEGABYTES = 700  # Python with the libraries, and room to compile


class CasePlan(NamedTuple):
    """One case's part of the plan."""

    receipt: Receipt
    orders: Sequence[Order] = ()
    present: Sequence[str] = ()
    results: str = ""  # the folder that its last task writes


def plan_run(request: dict[str, Any], downloads: Sequence[str], plan: str, threads: int) -> None:
    """Write `plan`, and beside it each job's tasks."""
    folder = Path(plan).parent
    logs = sorted(path for path in Path("logs").iterdir() if re.fullmatch(RUN_NAME, path.name))
    for other in {*folder.parent.iterdir(), *logs[:-_KEPT_LOGS]} - {folder}:
        store.remove(other)
    taken = fingerprint(request)  # before reading, so that an edit meanwhile is noticed next time
    found = Receipt(dict(request["failures"]))
    found.add(Receipt.read(downloads))
    cases = {case: each for case, each in request["cases"].items() if case not in found.failures}
    work = partial(plan_case, forced=request["forced"], cache=request["cache"])
    if (workers := min(threads, len(cases) // _CASES_A_WORKER)) > 1:
        with ProcessPoolExecutor(workers) as pool:
            plans = list(pool.map(work, cases, cases.values()))
    else:
        plans = list(map(work, cases, cases.values()))
    for each in plans:
        found.add(each.receipt)
    orders = [order for each in plans for order in each.orders]
    packs = pack(orders, threads) if request["packing"] else [[order] for order in orders]
    jobs = {f"{folder}/{tasks[0].rule}/{number}.json": tasks for number, tasks in enumerate(packs)}
    job_of = {order.path: job for job, tasks in jobs.items() for order in tasks}

    def after(paths: Sequence[str]) -> list[str]:
        return sorted({job_of[path] for path in paths if path in job_of})

    for job, tasks in jobs.items():
        content = {"source": source_digest(), "cache": request["cache"], "orders": tasks}
        write_text(json.dumps(content), Path(job).with_suffix(".tasks"))
    index = {
        "fingerprint": taken,
        "failures": found.failures,
        "present": [file for each in plans for file in each.present],
        "results": {
            case: {"folder": each.results, "after": after([each.results])}
            for case, each in zip(cases, plans, strict=True)
        },
        "jobs": {
            job: {
                "upstream": after([path for order in tasks for path in order.upstream]),
                "outputs": [file for order in tasks for file in order.outputs],
                "mem_mb": int(_BASE_MEGABYTES + max(order.megabytes for order in tasks)),
                # Ten times the guess, in minutes.
                "runtime": 10 + math.ceil(sum(order.seconds for order in tasks) / 6),
            }
            for job, tasks in jobs.items()
        },
    }
    print(f"{len(orders)} tasks in {len(jobs)} jobs")
    found.write(folder / "planning.json")
    write_text(json.dumps(request), folder / "request.json")
    write_text(json.dumps(index), plan)


def plan_case(
    case: str, settings: dict[str, Any], forced: Sequence[str] = (), cache: str | None = None
) -> CasePlan:
    """Read a case, such as "rivers/fulda", and find the tasks that it lacks."""
    (group, name), kind, receipt = case.split("/"), kind_of(case), Receipt()
    with receipt.attempt(case):
        folder = Path("results", case, "work")
        if "*" in forced:
            store.remove(folder)
        folder.mkdir(parents=True, exist_ok=True)
        checked = Config.model_validate({group: {name: settings}}).cases()[case]
        notices = download_notices(case, checked)
        receipt.add(Receipt(warnings={case: notices} if notices else {}))
        absent = {notice.input for notice in notices if notice.failed}
        options = {"absent": absent} if absent else {}
        arguments = pkgutil.resolve_name(kind.case)(case, checked, folder, **options).results()
        cost = arguments.pop("cost", Cost())
        files = (*kind.files, SECTION, WARNINGS)
        last = Task(f"report_{kind.noun}", kind.writer, cost, files, name=name, **arguments)
        shared = Path(cache).absolute() if cache and "*" not in forced else None
        return CasePlan(receipt, *due_tasks(last, folder, forced, shared), str(folder / last.file))
    return CasePlan(receipt)
