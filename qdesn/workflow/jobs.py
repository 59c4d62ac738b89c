"""What the rules call. Each job imports only what it needs, since imports can outlast its work."""

import inspect
import json
import pkgutil
import sys
import time
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qdesn.errors import QdesnError
from qdesn.start_up import spare_the_collector
from qdesn.storage import write_text
from qdesn.version import source_digest
from qdesn.workflow.kills import Kills
from qdesn.workflow.kinds import LAYOUTS, SUMMARY, title, work_folder
from qdesn.workflow.receipts import Receipt

if TYPE_CHECKING:
    from qdesn.pipeline.plan import PendingTask


def run_job(snakemake: Any) -> None:
    """Call the function that `params.job` names, with the inputs, outputs and params that it takes.

    What it prints goes to the job's log. Snakemake holds BLAS to the rule's threads.
    """
    spare_the_collector()
    given = {
        **snakemake.params,
        **snakemake.input,
        **snakemake.output,
        "threads": snakemake.threads,
        "attempt_number": snakemake.resources.get("attempt_number", 1),
    }
    started = time.perf_counter()
    with (
        Path(snakemake.log[0]).open("w", encoding="utf-8", buffering=1) as log,
        redirect_stdout(log),
    ):
        job = pkgutil.resolve_name(given["job"])
        wanted = inspect.signature(job).parameters
        try:
            job(**{name: given[name] for name in wanted if name in given})
        except QdesnError as error:
            print(f"error: {error}")
            sys.exit(f"Error: {error}")
        print(f"done in {time.perf_counter() - started:.1f} s, {time.process_time():.1f} s of CPU")


def download(downloads: Sequence[Sequence[Any]], receipt: str | None = None) -> None:
    """Run some downloads. Without a `receipt` to note it in, a failure fails the job."""
    from qdesn.workflow.downloads import Download

    found = Receipt()
    for each in (Download(*fields) for fields in downloads):
        with found.attempt(each.case):
            each.run_or_leave_out(share=1 / len(downloads))
    if receipt:
        found.write(receipt)
    elif found.failures or found.failed_inputs():
        sys.exit(1)


def fill_archives(downloads: Sequence[Sequence[Any]], receipt: str) -> None:
    """Spend the rest of the run's time on unfinished archives. The next run uses what arrives."""
    from qdesn.workflow.downloads import Download

    found = Receipt()
    archives = [Download(*fields) for fields in downloads]
    due = [each for each in archives if each.is_due()]
    unfinished = [each for each in due if not any(notice.failed for notice in each.notices())]
    for each in unfinished:
        with found.attempt(each.case):
            each.run(share=1 / len(unfinished), after_report=True)
    found.write(receipt)


def run_tasks(upstream: Sequence[str], receipt: str, attempt_number: int = 1) -> None:
    """Run a planned job's tasks, but for those of a case that has failed."""
    from qdesn.pipeline.plan import PendingTask

    job = json.loads(Path(receipt).with_suffix(".tasks").read_bytes())
    if job["source"] != source_digest():
        raise QdesnError("qdesn's code has changed since this run was planned. Run again.")
    found = Receipt(Receipt.read(upstream).failures)
    kills = Kills(Path(receipt).with_suffix(".kills"), attempt_number)
    cache = Path(job["cache"]) if job["cache"] else None
    by_case: dict[str, list[PendingTask]] = {}
    for task in map(PendingTask.from_json, job["tasks"]):
        by_case.setdefault(task.case, []).append(task)
    for case, tasks in by_case.items():
        if case in found.failures or case in kills.finished:
            continue
        with found.attempt(case):
            if kills.gives_up(case):
                raise QdesnError(
                    f"the system kept killing its job of the rule `{tasks[0].rule}`, most likely "
                    "for lack of memory or time. Run fewer jobs at once, or give the rule more."
                )
            with kills.counting(case):
                _run_in_turn(tasks, cache)
    found.write(receipt)


def _run_in_turn(tasks: Sequence["PendingTask"], cache: Path | None) -> None:
    from qdesn.pipeline.execution import execute

    for task in tasks:
        print(f"{title(task.case)}: {str(task.subject) or 'results'}, since {task.reason}")
        if task.rows:
            print(f"{task.function}: computing {task.new_rows} of {len(task.rows)} rows")
        started = time.perf_counter()
        execute(task, cache)
        seconds = time.perf_counter() - started
        print(f"{task.path}: {seconds:.2f} s, planned as {task.seconds:.2f}")


def gather_receipts(plan: str, receipts: Sequence[str], receipt: str) -> None:
    """Write one `receipt` for the whole run."""
    Receipt.read([Path(plan).with_name("planning.json"), *receipts]).write(receipt)


def join_report(receipt: str, page: str, warnings: str, alerts: str) -> None:
    """Write the page and its tables, keep the forecasts as issued, and clear away old files.

    Beside the run's `receipt` goes a summary for `qdesn run`.
    """
    from qdesn import issued
    from qdesn.pipeline.layout import Layout
    from qdesn.report.overview.duty import worst_first
    from qdesn.report.overview.duty_tables import write_alerts, write_warnings
    from qdesn.report.page import write_page
    from qdesn.workflow.sections import run_sections, summary

    found = Receipt.read([receipt])
    folder = Path(receipt).parent
    results = json.loads((folder / "plan.json").read_bytes())["results"]
    cases = json.loads((folder / "request.json").read_bytes())["cases"]
    made = {case: Path(results[case]["folder"]) for case in cases if case not in found.failures}
    layouts = json.loads((folder / LAYOUTS).read_bytes())
    for case, own in made.items():
        issued.keep(case, own)
        Layout.from_json(layouts[case]).tidy(work_folder(case))
    sections = worst_first(run_sections(cases, made, found))
    write_page(sections, page)
    write_warnings(sections, warnings)
    write_alerts(sections, alerts)
    write_text(json.dumps(summary(sections)), folder / SUMMARY)


def check_cases(receipt: str, checked: str) -> None:
    """Fail if any case or input has failed, so that the exit status says so."""
    found = Receipt.read([receipt])
    lines = [f"{title(case)}: {failure}" for case, failure in found.failures.items()]
    if lines:
        lines.insert(0, f"{len(lines)} of the cases failed; the rest are done.")
    lines += [f"{title(case)}: {notice.message}" for case, notice in found.failed_inputs()]
    if lines:
        raise QdesnError("\n".join(lines))
    write_text("", checked)
