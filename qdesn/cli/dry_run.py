"""`qdesn run --dry-run`, which plans in this process and starts no Snakemake."""

import argparse
import os
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, chdir
from pathlib import Path

import click

from qdesn.errors import QdesnError
from qdesn.workflow.preview import preview_config


def show_jobs(config: Path, directory: Path, cores: str | None, options: Sequence[str]) -> int:
    """Show the jobs, and return the exit status. `options` are those meant for Snakemake."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--forceall", "-F", action="store_true")
    parser.add_argument("--forcerun", "-R", nargs="*", default=[])
    parser.add_argument("--cache", nargs="*")
    given, others = parser.parse_known_args(options)
    if others:
        raise QdesnError(
            f"--dry-run cannot allow for {others[0]}. Of Snakemake's options it takes --forceall, "
            "--forcerun and --cache. For Snakemake's own dry run, use `qdesn run -- --dry-run`."
        )
    core_count = _core_count(cores)
    forced = ["*"] if given.forceall else given.forcerun
    config = config.resolve()
    with ExitStack() as stack:
        if not directory.exists():
            directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(chdir(directory))
        lines, failures = preview_config(
            config, forced=forced, uses_cache=given.cache is not None, cores=core_count
        )
    click.echo("\n".join(lines))
    return 1 if failures else 0


def _core_count(cores: str | None) -> int:
    """The number that `--cores` stands for."""
    if cores is None or cores == "all":
        return os.cpu_count() or 1
    if not (cores.isdecimal() and int(cores) > 0):
        raise QdesnError(f"--cores is {cores}. Give a whole number above 0, or `all`.")
    return int(cores)
