"""One run of the workflow, as the rules see it. It imports no numpy, to keep Snakemake quick.

A run downloads what is due, plans, runs the planned jobs, joins the report and publishes. Its
files are in a folder of its own, so Snakemake's dates and records decide nothing across runs. The
last run is taken up again only if nothing that it rested on has changed.
"""

import hashlib
import json
import os
import secrets
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from qdesn.config import EXAMPLES, Config, load_config, paths_in
from qdesn.errors import QdesnError
from qdesn.version import source_digest
from qdesn.workflow.downloads import Download, downloads_of
from qdesn.workflow.kinds import RUNS, SECTION, kind_of, title
from qdesn.workflow.receipts import Receipt

Lookup = Callable[..., Any]


class Run:
    """Names the run's files. Methods that take `wildcards` are the rules' input functions."""

    def __init__(self, config: Mapping[str, Any], workflow: Any, checkpoints: Any) -> None:
        self._checkpoints = checkpoints
        self._plan: tuple[int, dict[str, Any]] = (0, {})
        last = next(RUNS.glob("*/request.json"), None)
        if last and not workflow.is_main_process:  # a cluster's node, which runs one planned job
            self.folder, self.request = last.parent, json.loads(last.read_bytes())
            return
        try:
            self.request = _request(*load_config(config, workflow.configfiles), workflow)
        except QdesnError as error:
            sys.exit(f"Error in {error}")
        if last and self._still_holds(last.parent):
            self.request = json.loads(last.read_bytes())
        else:
            self.folder = RUNS / secrets.token_hex(4)

    def _still_holds(self, folder: Path) -> bool:
        self.folder, request = folder, self.request
        if request["forced"] or request["downloads"] or not (folder / "plan.json").exists():
            return False
        plan = self.plan
        finished = [job for receipt, job in plan["jobs"].items() if Path(receipt).exists()]
        files = [*plan["present"], *(file for job in finished for file in job["outputs"])]
        return (
            plan["fingerprint"] == fingerprint(request)
            and not plan["failures"]
            and all(map(os.path.exists, files))
        )

    @property
    def plan(self) -> dict[str, Any]:
        """What `planning.plan_run` wrote."""
        path = self.folder / "plan.json"
        if (written := path.stat().st_mtime_ns) != self._plan[0]:
            self._plan = written, json.loads(path.read_bytes())
        return self._plan[1]

    def sources(self, wildcards: Any) -> list[str]:
        """The receipts of the downloads that are due."""
        return [f"{self.folder}/{job}.json" for job in self.request["downloads"]]

    def examples(self, wildcards: Any) -> list[str]:
        """The example inputs that the config names."""
        return [path for path in self.request["paths"] if Path(path).is_relative_to(EXAMPLES)]

    def downloads(self, rule: str) -> Lookup:
        """What a job of a download rule fetches."""
        return lambda wildcards: self.request["downloads"][f"{rule}/{wildcards.job}"]

    def download_of(self, wildcards: Any) -> list[list[Any]]:
        """The download that writes a file."""
        return [self.request["targets"][f"data/downloads/{wildcards.file}"]]

    def upstream(self, rule: str) -> Lookup:
        """The receipts that a job waits for."""
        return lambda wildcards: self._job(rule, wildcards)["upstream"]

    def resource(self, rule: str, name: str) -> Lookup:
        """A job's request to a cluster. It doubles with each retry."""
        return lambda wildcards, attempt: self._job(rule, wildcards)[name] * 2 ** (attempt - 1)

    def receipts(self, wildcards: Any) -> list[str]:
        """Of every job. Snakemake first makes the plan."""
        self._checkpoints.plan.get()
        return list(self.plan["jobs"])

    def written(self, kind: str) -> Lookup:
        """The receipt after which a case's results are in its work folder."""

        def lookup(wildcards: Any) -> list[str]:
            self._checkpoints.plan.get()
            if failure := self.plan["failures"].get(case := f"{kind}/{wildcards.name}"):
                sys.exit(f"{title(case)}: error: {failure}")
            return self.plan["results"][case]["after"]

        return lookup

    def results(self, kind: str) -> Lookup:
        """The folder that holds them."""
        return lambda wildcards: self.plan["results"][f"{kind}/{wildcards.name}"]["folder"]

    def names(self, kind: str) -> str:
        """A pattern for the names of a kind's cases."""
        return _any_of(
            case.partition("/")[2] for case in self.request["cases"] if case.startswith(kind)
        )

    def downloaded_files(self) -> str:
        """A pattern for what the downloads write, so that no rule claims a user's file."""
        return _any_of(target.removeprefix("data/downloads/") for target in self.request["targets"])

    def published(self, wildcards: Any) -> list[str]:
        """The files of every case that has not failed. Snakemake first joins the report."""
        failures = Receipt.read([self._checkpoints.join_report.get().output.receipt]).failures
        cases = [case for case in self.request["cases"] if case not in failures]
        return [
            f"results/{case}/{file}" for case in cases for file in (*kind_of(case).files, SECTION)
        ]

    def _job(self, rule: str, wildcards: Any) -> dict[str, Any]:
        return self.plan["jobs"][f"{self.folder}/{rule}/{wildcards.job}.json"]


def fingerprint(request: Mapping[str, Any]) -> str:
    """Changes with the code, the settings, the place, and any write to an input file.

    A file's status time cannot be set back as its date can. Only the plan goes by this: tasks go
    by the values that were read, so a file that was merely touched or copied refits nothing.
    """
    causes = [request[key] for key in ("cases", "failures", "packing", "cache")]
    files = [
        (str(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        for path in request["paths"]
        for file, status in _statuses(Path(path))
    ]
    return hashlib.sha256(repr((source_digest(), Path.cwd(), causes, files)).encode()).hexdigest()


def _statuses(path: Path) -> Iterator[tuple[Path, os.stat_result]]:
    for file in sorted(path.glob("[!.]*")) if path.is_dir() else [path]:
        if file.exists():
            yield file, file.stat()


def _request(config: Config, failures: dict[str, str], workflow: Any) -> dict[str, Any]:
    """All that the user asks of a run, as plain data."""
    cases, options = config.cases(), workflow.dag_settings
    forced = ["*"] if options and options.forceall else sorted(options.forcerun if options else ())
    downloads = [
        d for case in cases if case not in failures for d in downloads_of(case, cases[case])
    ]
    due = [d for d in downloads if forced == ["*"] or d.rule in forced or d.is_due()]
    # Queues at the services penalise bursts. `--resources downloads=N` overrides this.
    if "downloads" not in workflow.global_resources.keys():  # noqa: SIM118 (it is no dict)
        workflow.register_resource("downloads", 2)
    at_once = int(workflow.global_resources["downloads"].value) if config.packing else len(due)
    jobs: dict[str, list[Download]] = {}
    for number, download in enumerate(sorted(due, key=lambda download: download.rule)):
        jobs.setdefault(f"{download.rule}/{number % at_once}", []).append(download)
    fetched = [Path(d.target).parent if d.target.endswith(".txt") else d.target for d in downloads]
    uses_cache = workflow.workflow_settings.cache is not None
    request = {
        "cases": {case: settings.model_dump(mode="json") for case, settings in cases.items()},
        "failures": failures,
        "packing": config.packing,
        "cache": os.environ.get("SNAKEMAKE_OUTPUT_CACHE") if uses_cache else None,
        "forced": forced,
        "downloads": jobs,
        "targets": {download.target: download for download in downloads},
        "paths": sorted(map(str, {*paths_in(config), *fetched})),
    }
    return dict(json.loads(json.dumps(request, default=str)))


def _any_of(texts: Iterable[str]) -> str:
    return "|".join(text.replace(".", r"\.") for text in texts) or r"[^\s\S]"
