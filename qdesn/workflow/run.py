"""One run of the workflow, as the rules see it. It imports no numpy, to keep Snakemake quick.

A run downloads what is due, plans, runs the planned jobs, joins the report and publishes. Its
files are in a folder of its own, so Snakemake's dates and records decide nothing across runs. The
last run is taken up again only if nothing that it rested on has changed.
"""

import hashlib
import json
import os
import re
import secrets
import sys
from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from qdesn.config import EXAMPLES, load_config, paths_in
from qdesn.errors import QdesnError
from qdesn.version import source_digest
from qdesn.workflow.downloads import Download, downloads_of
from qdesn.workflow.kinds import RUNS, SECTION, kind_of, title

Lookup = Callable[..., Any]


class Run:
    """Methods that take `wildcards`, or return a `Lookup`, are the rules' inputs and params."""

    def __init__(self, config: Mapping[str, Any], workflow: Any, checkpoints: Any) -> None:
        self._workflow, self._checkpoints = workflow, checkpoints
        try:
            self._config, self._failures = load_config(config, workflow.configfiles)
        except QdesnError as error:
            sys.exit(f"Error in {error}")
        cases = self._config.cases()
        usable = [case for case in cases if case not in self._failures]
        self._downloads = {d.target: d for case in usable for d in downloads_of(case, cases[case])}
        # Queues at the services penalise bursts. `--resources downloads=N` overrides this.
        if "downloads" not in workflow.global_resources.keys():  # noqa: SIM118 (it is no dict)
            workflow.register_resource("downloads", 2)

    @cached_property
    def _chosen(self) -> tuple[Path, dict[str, Any]]:
        """The run's folder and request. Snakemake tells what is forced only after parsing."""
        last = next((path.parent for path in RUNS.glob("*/plan.json")), None)
        # A cluster's node runs one job of the plan, whatever has changed since.
        if last and (not self._workflow.is_main_process or _still_holds(last, self._request)):
            return last, _read(last / "request.json")
        return RUNS / f"{datetime.now():%Y-%m-%dT%H%M%S}-{secrets.token_hex(2)}", self._request

    @cached_property
    def _request(self) -> dict[str, Any]:
        """All that the user asks of the run, as plain data."""
        config, workflow, options = self._config, self._workflow, self._workflow.dag_settings
        forced = ["*"] if options.forceall else sorted(map(str, options.forcerun))
        downloads = sorted(self._downloads.values(), key=lambda download: download.rule)
        due = [each for each in downloads if {"*", each.rule} & {*forced} or each.is_due()]
        at_once = int(workflow.global_resources["downloads"].value) if config.packing else len(due)
        jobs: dict[str, list[Download]] = {}
        for number, download in enumerate(due):
            jobs.setdefault(f"{download.rule}/{number % at_once}", []).append(download)
        uses_cache = workflow.workflow_settings.cache is not None
        return {
            "cases": {case: each.model_dump(mode="json") for case, each in config.cases().items()},
            "failures": self._failures,
            "packing": config.packing,
            "cache": os.environ.get("SNAKEMAKE_OUTPUT_CACHE") if uses_cache else None,
            "forced": forced,
            "downloads": {job: [list(each) for each in own] for job, own in jobs.items()},
            "paths": sorted(map(str, {*paths_in(config), *(each.place for each in downloads)})),
        }

    def file(self, name: str) -> Lookup:
        """A file in the run's folder."""
        return lambda wildcards: f"{self._chosen[0]}/{name}"

    def request(self, wildcards: Any) -> dict[str, Any]:
        """What the plan is made from."""
        return self._chosen[1]

    def sources(self, wildcards: Any) -> list[str]:
        """The receipts of the downloads that are due."""
        return [f"{self._chosen[0]}/{job}.json" for job in self._chosen[1]["downloads"]]

    def examples(self, wildcards: Any) -> list[str]:
        """The example inputs that the config names."""
        return [path for path in self._chosen[1]["paths"] if Path(path).is_relative_to(EXAMPLES)]

    def downloads(self, rule: str) -> Lookup:
        """What a job of a download rule fetches."""
        return lambda wildcards: self._chosen[1]["downloads"][f"{rule}/{wildcards.job}"]

    def archives(self, wildcards: Any) -> list[list[Any]]:
        """The run's downloads that go on after the report."""
        due = (each for job in self._chosen[1]["downloads"].values() for each in job)
        return [each for each in due if Download(*each).fills_in]

    def archives_filled(self, wildcards: Any) -> list[str]:
        """The receipt of those, if there are any."""
        return [f"{self._chosen[0]}/fill_archives.json"] if self.archives(wildcards) else []

    def download_of(self, wildcards: Any) -> list[list[Any]]:
        """The download that writes a file."""
        return [list(self._downloads[f"data/downloads/{wildcards.file}"])]

    def downloaded_files(self) -> str:
        """A pattern for what the downloads write, so that no rule claims a user's file."""
        return _any_of(target.removeprefix("data/downloads/") for target in self._downloads)

    def names(self, kind: str) -> str:
        """A pattern for the names of a kind's cases."""
        return _any_of(getattr(self._config, kind))

    def upstream(self, rule: str) -> Lookup:
        """The receipts that a job waits for."""
        return lambda wildcards: _job(rule, wildcards)["upstream"]

    def resource(self, rule: str, name: str) -> Lookup:
        """A job's request to a cluster. It doubles with each retry."""
        return lambda wildcards, attempt: _job(rule, wildcards)[name] * 2 ** (attempt - 1)

    def receipts(self, wildcards: Any) -> list[str]:
        """Of every planned job."""
        return list(self._plan()["jobs"])

    def results(self, kind: str, key: str) -> Lookup:
        """The `folder` that a case's results are made in, or the receipt to wait for: `after`."""

        def lookup(wildcards: Any) -> Any:
            if failure := self._plan()["failures"].get(case := f"{kind}/{wildcards.name}"):
                sys.exit(f"{title(case)}: error: {failure}")
            return self._plan()["results"][case][key]

        return lookup

    def published(self, wildcards: Any) -> list[str]:
        """The files of every case that has not failed. Snakemake first runs every job."""
        outcome = self._checkpoints.gather_receipts.get(run=self._chosen[0].name).output.receipt
        failures = _read(Path(outcome))["failures"]
        cases = [case for case in self._config.cases() if case not in failures]
        return [
            f"results/{case}/{file}" for case in cases for file in (*kind_of(case).files, SECTION)
        ]

    def _plan(self) -> dict[str, Any]:
        """What `planning.plan_run` wrote. Snakemake first runs that."""
        return _read(Path(self._checkpoints.plan.get(run=self._chosen[0].name).output.plan))


def fingerprint(request: Mapping[str, Any]) -> str:
    """Changes with the code, the settings, the place, the date, and any write to an input file.

    A file's status time cannot be set back as its date can. Only the plan goes by this: tasks go
    by the values that were read, so a file that was merely touched or copied refits nothing.
    """
    causes = [
        source_digest(),
        Path.cwd(),
        date.today(),  # inputs grow old, and the page must say so
        *(request[key] for key in ("cases", "failures", "packing")),
    ]
    for path in map(Path, request["paths"]):
        for file in filter(Path.exists, sorted(path.glob("[!.]*")) if path.is_dir() else [path]):
            status = file.stat()
            causes.append((file, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return hashlib.sha256(repr(causes).encode()).hexdigest()


def _still_holds(folder: Path, request: Mapping[str, Any]) -> bool:
    """Whether a run, finished or not, is still the answer to a request, and has lost no file."""
    plan, asked = _read(folder / "plan.json"), _read(folder / "request.json")
    finished = [job for receipt, job in plan["jobs"].items() if Path(receipt).exists()]
    files = [*plan["present"], *(file for job in finished for file in job["outputs"])]
    return (
        not (request["forced"] or request["downloads"] or plan["failures"])
        and request["cache"] in (None, asked["cache"])
        and plan["fingerprint"] == fingerprint(request)
        and all(map(os.path.exists, files))
    )


def _job(rule: str, wildcards: Any) -> dict[str, Any]:
    folder = RUNS / wildcards.run
    return _read(folder / "plan.json")["jobs"][f"{folder}/{rule}/{wildcards.job}.json"]


def _read(path: Path) -> dict[str, Any]:
    """Snakemake asks again for every job."""
    return _parse(path, path.stat().st_mtime_ns)


@lru_cache(4)
def _parse(path: Path, written: int) -> dict[str, Any]:
    return json.loads(path.read_bytes())


def _any_of(texts: Iterable[str]) -> str:
    return "|".join(map(re.escape, texts)) or r"[^\s\S]"
