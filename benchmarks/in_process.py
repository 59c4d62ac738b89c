"""A whole run of the workflow in this process, which spares every job the start of Python.

It calls the functions that the rules call, in their order, and copies the files that they publish.
"""

import json
import shutil
import uuid
from collections import Counter
from collections.abc import Mapping
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any, NamedTuple

from qdesn.config import load_config
from qdesn.workflow import jobs
from qdesn.workflow.kinds import RUNS, SECTION, kind_of
from qdesn.workflow.plan_job import plan_run
from qdesn.workflow.receipts import Receipt
from qdesn.workflow.request import every_download, make_request


class Outcome(NamedTuple):
    """How many jobs of each rule ran, and what they reported."""

    jobs: Counter[str]
    receipt: Receipt


def run_workflow(config: Mapping[str, Any], cache: str | None = None) -> Outcome:
    """Run a config in the working directory, up to the report."""
    settings, failures = load_config(config, [])
    downloads = every_download(settings, failures)
    request = make_request(settings, failures, downloads, forced=[], uses_cache=False)
    folder = RUNS / uuid.uuid4().hex
    folder.mkdir(parents=True)

    fetched = {f"{folder}/{job}.json": own for job, own in request["downloads"].items()}
    for receipt, own in fetched.items():
        jobs.download(own, receipt)

    plan_file = folder / "plan.json"
    plan_run(request | {"cache": cache}, [*fetched], str(plan_file), threads=1)
    plan = json.loads(plan_file.read_bytes())
    waits = {receipt: job["upstream"] for receipt, job in plan["jobs"].items()}
    for receipt in TopologicalSorter(waits).static_order():
        jobs.run_tasks(waits[receipt], receipt)

    outcome = f"{folder}/outcome.json"
    jobs.gather_receipts(str(plan_file), [*waits], outcome)
    found = Receipt.read([outcome])
    for case in plan["results"].keys() - found.failures.keys():
        _publish(case, plan)
    jobs.join_report(outcome, "results/report.html", "results/warnings.csv", "results/alerts.csv")
    return Outcome(Counter(Path(job).parent.name for job in [*fetched, *waits]), found)


def _publish(case: str, plan: Mapping[str, Any]) -> None:
    results = plan["results"][case]
    for file in (*kind_of(case).files, SECTION):
        shutil.copy(Path(results["folder"], file), Path("results", case))
    for place in map(Path, results["unpublished"]):
        place.parent.mkdir(parents=True, exist_ok=True)
        place.unlink(missing_ok=True)
        place.hardlink_to(plan["public"][str(place)]["source"])
