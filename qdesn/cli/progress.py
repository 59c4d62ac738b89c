"""Snakemake behind a progress bar, and a few lines on how the run went."""

import json
import re
import signal
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

from qdesn.storage import write_text
from qdesn.wording import counted
from qdesn.workflow.kinds import NEWS, RUNS, SUMMARY, title
from qdesn.workflow.receipts import Receipt

_JOB = re.compile(r"\s*(?:local)?(?:rule|checkpoint) (\w+):")
_STEPS = re.compile(r"(\d+) of (\d+) steps")
_STAGES = {
    "download": "Downloading",
    "plan": "Reading and planning",
    "trace": "Building features",
    "build": "Building features",
    "fit": "Fitting",
    "forecast": "Forecasting",
    "report": "Scoring and drawing",
    "fill": "Report done; archiving",
}
_SHOWN = 5  # cases, or warnings, in the closing lines
_LINES_FROM_ERROR = 40  # of Snakemake's log, to show when it fails
_LAST_LINES = 10  # to show instead, if no line names an error


def run_quietly(command: Sequence[str], directory: Path) -> int:
    """Run Snakemake, and return its exit status. Its log is shown only if nothing else explains."""
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, errors="replace") as process:
        # Snakemake winds its jobs up itself. Ctrl-C reaches it from the terminal.
        signal.signal(signal.SIGINT, lambda *_: None)
        signal.signal(signal.SIGTERM, lambda *_: process.terminate())
        log = _follow(process.stderr or ())
    ran = any(map(_JOB.match, log))
    log_file = directory / "logs" / "snakemake.log"
    if ran:
        write_text("".join(log), log_file)
    reported = "Nothing to be done" in "".join(log) or "localrule join_report:\n" in log
    summary = next((directory / RUNS).glob(f"*/{SUMMARY}"), None) if reported else None
    found = Receipt.read([summary.with_name("outcome.json")] if summary else [])
    if process.returncode and not (found.failures or found.failed_inputs()):
        click.echo("".join(_from_first_error(log)), err=True, nl=False)
        if ran:
            click.echo(f"The whole log: {log_file}", err=True)
    elif summary:
        _tell_of_archives(summary.with_name("fill_archives.json"))
        _summarise(found, json.loads(summary.read_bytes()), directory)
    else:
        told = [line for line in log if ": warning: " in line]
        click.echo("".join([*told, "Done.\n"] if ran else log), err=True, nl=False)
    return process.returncode


def _follow(lines: Iterable[str]) -> list[str]:
    """The lines of the log. Meanwhile its stage is shown on a bar, or else once on a line."""
    log = []
    stages = []
    layout = "{desc:22}{bar:30} {n} of {total_fmt} jobs, {elapsed}"
    with tqdm(desc="Starting", bar_format=layout, leave=False, disable=None) as bar:
        for line in lines:
            log.append(line)
            if steps := _STEPS.match(line):
                bar.n, bar.total = map(int, steps.groups())
                bar.refresh()
            elif NEWS in line or line.startswith("SLURM: warning: "):
                bar.write(line.replace(NEWS, ": ", 1), sys.stderr, end="")
            elif (job := _JOB.match(line)) and (stage := _STAGES.get(job[1].split("_")[0])):
                bar.set_description_str(stage)
                if stage not in stages and not sys.stderr.isatty():
                    stages.append(stage)
                    click.echo(stage, err=True)
    return log


def _from_first_error(log: list[str]) -> list[str]:
    faults = [n for n, line in enumerate(log) if re.search(r"Error|: error:|Traceback", line)]
    return log[faults[0] :][:_LINES_FROM_ERROR] if faults else log[-_LAST_LINES:]


def _tell_of_archives(receipt: Path) -> None:
    """Show the warnings from filling the archives, which comes too late for the report."""
    found = Receipt.read([receipt] if receipt.exists() else [])
    lines = [
        f"{title(case)}: {each.message}" for case, own in found.warnings.items() for each in own
    ]
    for line in lines[:_SHOWN]:
        click.echo(f"Warning: {line}", err=True)


def _summarise(found: Receipt, summary: dict[str, Any], directory: Path) -> None:
    warnings = summary["warnings"]
    answers = summary["answers"]
    for warning in [*warnings[:_SHOWN], *summary["old"]]:
        click.echo(f"Warning: {warning}", err=True)
    if more := len(warnings[_SHOWN:]):
        table = directory / "results" / "warnings.csv"
        click.echo(f"{table} has {counted(more, 'more warning')}.", err=True)
    for name, sentences in answers[:_SHOWN]:
        click.echo(f"{name}: {' '.join(sentences)}")
    if more_cases := answers[_SHOWN:]:
        click.echo(f"The report has {counted(len(more_cases), 'more case')}.")
    for case, failure in [*found.failures.items()][:_SHOWN]:
        click.echo(f"Error: {title(case)}: {failure}", err=True)
    for case, notice in found.failed_inputs()[:_SHOWN]:
        click.echo(f"Error: {title(case)}: {notice.message}", err=True)
    if failed := len(found.failures):
        click.echo(f"{failed} of {counted(failed + len(answers), 'case')} failed.", err=True)
    click.echo(f"Report: {(directory / 'results' / 'report.html').resolve()}")
