"""`qdesn run`: the packaged Snakemake workflow."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

import click

from qdesn.errors import QdesnError
from qdesn.workflow.old_rules import with_new_names


def workflow_root() -> Path:
    """The folder with the Snakefile: inside an installed package, or the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "packaged" if (package / "packaged").is_dir() else package.parent


def require_workflow() -> None:
    """Stop unless the workflow's libraries are installed."""
    if find_spec("snakemake") is None:
        raise QdesnError("the workflow needs Snakemake. Install qdesn with its `workflow` extra.")


@click.command()
@click.option(
    "--config",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The cases to run. Default: config.yaml in the directory, else the offline examples.",
)
@click.option(
    "--directory",
    type=click.Path(file_okay=False, path_type=Path),
    default=".",
    help="Where data/, results/ and logs/ go. Default: here.",
)
@click.option(
    "--cores", metavar="N", help="Cores to use. Default: all; with --slurm, what the profile says."
)
@click.option("--slurm", is_flag=True, help="Submit the jobs to SLURM, with the packaged profile.")
@click.option(
    "-n", "--dry-run", is_flag=True, help="List the jobs that would run, and why. Change no result."
)
@click.option("-v", "--verbose", is_flag=True, help="Show Snakemake's own log as it runs.")
@click.argument("snakemake_options", nargs=-1, type=click.UNPROCESSED)
def run(
    config: Path | None,
    directory: Path,
    cores: str | None,
    slurm: bool,
    dry_run: bool,
    verbose: bool,
    snakemake_options: tuple[str, ...],
) -> None:
    """Options after -- go to Snakemake, as in: qdesn run -- --forcerun fit_river"""
    require_workflow()
    if config is None and (directory / "config.yaml").is_file():
        config = directory / "config.yaml"
    root = workflow_root()
    options = with_new_names(snakemake_options)
    if dry_run:
        from qdesn.cli.dry_run import show_jobs

        sys.exit(show_jobs(config or root / "config" / "config.yaml", directory, cores, options))
    click.echo(f"Running {config or 'the offline examples'} in {directory.resolve()}", err=True)
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(root / "Snakefile")]
    if config:
        from qdesn.config_files import check_yaml

        check_yaml(config)
        command += ["--configfile", str(config.resolve())]
    if slurm:
        command += ["--profile", str(root / "workflow" / "profiles" / "slurm")]
    if cores or not slurm:
        command += ["--cores", cores or "all"]
    command += ["--directory", str(directory), *options]
    if verbose:
        os.execv(sys.executable, command)
    from qdesn.cli.progress import run_quietly

    sys.exit(run_quietly(command, directory))
