"""What the user asks of a run, as plain data, and a fingerprint of all that its plan rests on."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from qdesn.config import Config, paths_in
from qdesn.pipeline.subjects import claim_name, job_name
from qdesn.version import library_versions, source_digest
from qdesn.workflow.downloads import Download, downloads_of

DOWNLOADS_AT_ONCE = 2  # since the services' queues penalise bursts

Request = dict[str, Any]


def every_download(config: Config, failures: Mapping[str, str]) -> list[Download]:
    """The downloads of all the cases that have not failed."""
    usable = {case: each for case, each in config.cases().items() if case not in failures}
    return [download for case, each in usable.items() for download in downloads_of(case, each)]


def make_request(
    config: Config,
    failures: Mapping[str, str],
    downloads: Sequence[Download],
    *,
    forced: Sequence[str],
    uses_cache: bool,
    downloads_at_once: int = DOWNLOADS_AT_ONCE,
    cluster_jobs: int | None = None,
) -> Request:
    """All that the job `plan` needs to know of the config and the command line.

    `forced` holds rules, or "*" for all. A cluster runs up to `cluster_jobs` at once.
    """
    by_rule = sorted(downloads, key=lambda download: download.rule)
    due = [each for each in by_rule if "*" in forced or each.rule in forced or each.is_due()]
    return {
        "cases": {case: each.model_dump(mode="json") for case, each in config.cases().items()},
        "failures": dict(failures),
        "packing": config.packing,
        "cache": os.environ.get("SNAKEMAKE_OUTPUT_CACHE") if uses_cache else None,
        "cluster_jobs": cluster_jobs,
        "forced": list(forced),
        "downloads": _download_jobs(due, downloads_at_once if config.packing else len(due)),
        "paths": sorted(map(str, {*paths_in(config), *(each.place for each in downloads)})),
    }


def fingerprint(request: Mapping[str, Any]) -> str:
    """A digest of the code, the settings, the folder, the date, and each input file's status.

    A file's status time cannot be set back as its date can. Only the plan goes by this: tasks go
    by the values that were read, so a file that was merely touched or copied refits nothing.
    """
    parts = [
        source_digest(),
        library_versions(),
        Path.cwd(),
        date.today(),  # inputs grow old, and the page must say so
        *(request[key] for key in ("cases", "failures", "packing")),
    ]
    for path in map(Path, request["paths"]):
        files = sorted(path.glob("[!.]*")) if path.is_dir() else [path]
        for file in filter(Path.exists, files):
            status = file.stat()
            parts.append((file, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _download_jobs(due: Sequence[Download], at_once: int) -> dict[str, list[list[Any]]]:
    """The downloads of each job, by its rule and name."""
    shares: dict[tuple[str, int], list[Download]] = {}
    for number, download in enumerate(due):
        shares.setdefault((download.rule, number % at_once), []).append(download)
    taken: set[str] = set()
    jobs = {}
    for (rule, _), share in shares.items():
        name = job_name([download.case for download in share], subjects=[])
        jobs[claim_name(f"{rule}/{name}", taken)] = [list(download) for download in share]
    return jobs
