"""What the rules call. Each job imports what it needs itself, since starting is most of many."""

import inspect
import json
import pkgutil
import sys
import time
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from qdesn.errors import QdesnError
from qdesn.start_up import spare_the_collector
from qdesn.storage import write_text
from qdesn.version import source_digest
from qdesn.workflow.kinds import title
from qdesn.workflow.receipts import Receipt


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
    }
    started = time.perf_counter()
    with (
        Path(snakemake.log[0]).open("w", encoding="utf-8", buffering=1) as log,
        redirect_stdout(log),
    ):
        job = pkgutil.resolve_name(given["job"])
        try:
            job(
                **{name: given[name] for name in inspect.signature(job).parameters if name in given}
            )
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
            each.run(1 / len(downloads))
    if receipt:
        found.write(receipt)
    elif found.failures:
        sys.exit(1)


def fill_archives(downloads: Sequence[Sequence[Any]], receipt: str) -> None:
    """Spend the rest of the run's time on unfinished archives. The next run uses what arrives."""
    from qdesn.workflow.downloads import Download

    found = Receipt()
    unfinished = [each for fields in downloads if (each := Download(*fields)).is_due()]
    for each in unfinished:
        with found.attempt(each.case):
            each.run(1 / len(unfinished), after_report=True)
    found.write(receipt)


def run_tasks(upstream: Sequence[str], receipt: str) -> None:
    """Run a planned job's tasks, but for those of a case that has failed."""
    from qdesn.pipeline.execution import execute
    from qdesn.pipeline.plan import Order

    job = json.loads(Path(receipt).with_suffix(".tasks").read_bytes())
    if job["source"] != source_digest():
        raise QdesnError("qdesn's code has changed since this run was planned. Run again.")
    found = Receipt(Receipt.read(upstream).failures)
    for order in (Order(*fields) for fields in job["orders"]):
        case, started = "/".join(Path(order.path).parts[1:3]), time.perf_counter()
        if case not in found.failures:
            with found.attempt(case):
                execute(order, job["cache"] and Path(job["cache"]))
                seconds = time.perf_counter() - started
                print(f"{order.path}: {seconds:.2f} s, planned as {order.seconds:.2f}")
    found.write(receipt)


def gather_receipts(plan: str, receipts: Sequence[str], receipt: str) -> None:
    """Write one `receipt` for the whole run."""
    Receipt.read([Path(plan).with_name("planning.json"), *receipts]).write(receipt)


def join_report(receipt: str, page: str) -> None:
    """Write the page, and beside the run's `receipt` the answers for `qdesn run`."""
    from qdesn.report.blocks import Section
    from qdesn.report.page import failed_section, worst_first, write_page

    found, folder = Receipt.read([receipt]), Path(receipt).parent
    results, sections = json.loads((folder / "plan.json").read_bytes())["results"], []
    for case in json.loads((folder / "request.json").read_bytes())["cases"]:
        if case in found.failures:
            sections.append(failed_section(title(case), found.failures[case], f"results/{case}"))
        else:
            sections.append(Section.load(Path(results[case]["folder"])))
    write_page(sections, page)
    answers = [(each.title, each.answer) for each in worst_first(sections) if not each.failed]
    write_text(json.dumps(answers), folder / "answers.json")


def check_cases(receipt: str, checked: str) -> None:
    """Fail if a case has, so that the exit status says so."""
    if failures := Receipt.read([receipt]).failures:
        lines = [f"{title(case)}: {failure}" for case, failure in failures.items()]
        raise QdesnError(
            "\n".join([f"{len(lines)} of the cases failed; the rest are done.", *lines])
        )
    write_text("", checked)
