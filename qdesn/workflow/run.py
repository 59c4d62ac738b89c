"""One run of the workflow, as the rules see it. It imports no numpy, to keep Snakemake quick.

A run downloads what is due, plans, runs the planned jobs, joins the report and publishes. Its
files are in a folder of its own, so Snakemake's dates and records decide nothing across runs. The
last run is taken up again only if nothing that it rested on has changed.
"""

import json
import os
import re
import secrets
import sys
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from qdesn.config import EXAMPLES, load_config
from qdesn.errors import QdesnError
from qdesn.workflow.downloads import Download
from qdesn.workflow.kills import request_factor
from qdesn.workflow.kinds import RUNS, SECTION, kind_of, title
from qdesn.workflow.old_rules import refuse_old_names
from qdesn.workflow.request import (
    DOWNLOADS_AT_ONCE,
    Request,
    every_download,
    fingerprint,
    make_request,
)

Lookup = Callable[..., Any]


class _Chosen(NamedTuple):
    """The run that Snakemake works on: the last one again, or a new one."""

    folder: Path
    request: Request


class Run:
    """What the rules look up.

    The methods that take `wildcards`, or return a `Lookup`, are their inputs and params.
    """

    def __init__(self, config: Mapping[str, Any], workflow: Any, checkpoints: Any) -> None:
        self._workflow = workflow
        self._checkpoints = checkpoints
        try:
            self._config, self._failures = load_config(config, workflow.configfiles)
        except QdesnError as error:
            sys.exit(f"Error in {error}")
        self._downloads = {
            download.target: download for download in every_download(self._config, self._failures)
        }
        # `--resources downloads=N` overrides this.
        if "downloads" not in workflow.global_resources.keys():  # noqa: SIM118 (it is no dict)
            workflow.register_resource("downloads", DOWNLOADS_AT_ONCE)

    @cached_property
    def _chosen(self) -> _Chosen:
        """The run's folder and request. Snakemake tells what is forced only after parsing."""
        last = next((path.parent for path in RUNS.glob("*/plan.json")), None)
        # A cluster's node runs one job of the plan, whatever has changed since.
        if last and (not self._workflow.is_main_process or _still_holds(last, self._request)):
            return _Chosen(last, _read(last / "request.json"))
        name = f"{datetime.now():%Y-%m-%dT%H%M%S}-{secrets.token_hex(2)}"
        return _Chosen(RUNS / name, self._request)

    @cached_property
    def _request(self) -> Request:
        workflow = self._workflow
        options = workflow.dag_settings
        try:
            refuse_old_names([*options.forcerun, *options.until, *options.omit_from])
        except QdesnError as error:
            sys.exit(f"Error: {error}")
        return make_request(
            self._config,
            self._failures,
            list(self._downloads.values()),
            forced=["*"] if options.forceall else sorted(map(str, options.forcerun)),
            uses_cache=workflow.workflow_settings.cache is not None,
            downloads_at_once=int(workflow.global_resources["downloads"].value),
            cluster_jobs=workflow.resource_settings.nodes if workflow.non_local_exec else None,
        )

    def file(self, name: str) -> Lookup:
        """A file in the run's folder."""
        return lambda wildcards: f"{self._chosen.folder}/{name}"

    def request(self, wildcards: Any) -> dict[str, Any]:
        """What the plan is made from."""
        return self._chosen.request

    def download_receipts(self, wildcards: Any) -> list[str]:
        """The receipts of the downloads that are due."""
        return [f"{self._chosen.folder}/{job}.json" for job in self._chosen.request["downloads"]]

    def examples(self, wildcards: Any) -> list[str]:
        """The example inputs that the config names."""
        return [
            path for path in self._chosen.request["paths"] if Path(path).is_relative_to(EXAMPLES)
        ]

    def downloads(self, rule: str) -> Lookup:
        """What a job of a download rule fetches."""
        return lambda wildcards: self._chosen.request["downloads"][f"{rule}/{wildcards.job}"]

    def archives(self, wildcards: Any) -> list[list[Any]]:
        """The run's downloads that go on after the report."""
        due = (each for job in self._chosen.request["downloads"].values() for each in job)
        return [each for each in due if Download(*each).fills_in]

    def archives_filled(self, wildcards: Any) -> list[str]:
        """The receipt of the job that fills the `archives`, if there are any."""
        return [f"{self._chosen.folder}/fill_archives.json"] if self.archives(wildcards) else []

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
        """A job's request to a cluster, which grows when the job has been killed."""
        return lambda wildcards, attempt: _job(rule, wildcards)[name] * request_factor(attempt)

    def attempt(self, wildcards: Any, attempt: int) -> int:
        """Which attempt at a job this is. Snakemake tells that only to resources."""
        return attempt

    def receipts(self, wildcards: Any) -> list[str]:
        """The receipt files of all planned jobs."""
        return list(self._plan()["jobs"])

    def public(self, folder: str, key: str) -> Lookup:
        """The `source` of a file under features/ or fits/, or the receipt to wait for: `after`."""

        def lookup(wildcards: Any) -> Any:
            place = f"results/{wildcards.kind}/{wildcards.name}/{folder}/{wildcards.file}.nc"
            if place not in self._plan()["public"]:
                sys.exit(f"Error: no task makes {place}. Check its model, region and cutoff.")
            return self._plan()["public"][place][key]

        return lookup

    def results(self, kind: str, key: str) -> Lookup:
        """The `folder` that a case's results are made in, or the receipt to wait for: `after`."""

        def lookup(wildcards: Any) -> Any:
            case = f"{kind}/{wildcards.name}"
            if failure := self._plan()["failures"].get(case):
                sys.exit(f"{title(case)}: error: {failure}")
            return self._plan()["results"][case][key]

        return lookup

    def published(self, wildcards: Any) -> list[str]:
        """The files of every case that has not failed. Snakemake first runs every job."""
        outcome = self._checkpoints.gather_receipts.get(run=self._chosen.folder.name).output.receipt
        failures = _read(Path(outcome))["failures"]
        cases = [case for case in self._config.cases() if case not in failures]
        files = [
            f"results/{case}/{file}" for case in cases for file in (*kind_of(case).files, SECTION)
        ]
        results = self._plan()["results"]
        return files + [file for case in cases for file in results[case]["unpublished"]]

    def _plan(self) -> dict[str, Any]:
        """What `plan_job.plan_run` wrote. Snakemake first runs that."""
        return _read(Path(self._checkpoints.plan.get(run=self._chosen.folder.name).output.plan))


def _still_holds(folder: Path, request: Mapping[str, Any]) -> bool:
    """Whether a run, finished or not, is still the answer to a request, and has lost no file."""
    plan = _read(folder / "plan.json")
    its_request = _read(folder / "request.json")
    finished = [job for receipt, job in plan["jobs"].items() if Path(receipt).exists()]
    files = [*plan["present"], *(file for job in finished for file in job["outputs"])]
    return (
        not (request["forced"] or request["downloads"] or plan["failures"])
        and request["cache"] in (None, its_request["cache"])
        and plan["fingerprint"] == fingerprint(request)
        and all(map(os.path.exists, files))
    )


def _job(rule: str, wildcards: Any) -> dict[str, Any]:
    folder = RUNS / wildcards.run
    return _read(folder / "plan.json")["jobs"][f"{folder}/{rule}/{wildcards.job}.json"]


def _read(path: Path) -> dict[str, Any]:
    """A JSON file's content. It is parsed only once, since Snakemake asks again for every job."""
    return _parse(path, path.stat().st_mtime_ns)


@lru_cache(4)
def _parse(path: Path, written: int) -> dict[str, Any]:
    return json.loads(path.read_bytes())


def _any_of(texts: Iterable[str]) -> str:
    """A pattern that matches each of the texts. Without any, it matches nothing."""
    return "|".join(map(re.escape, texts)) or r"[^\s\S]"
