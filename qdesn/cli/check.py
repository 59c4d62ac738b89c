"""`qdesn check`: find trouble with a config's inputs before a run does."""

import sys
from contextlib import chdir
from itertools import groupby
from pathlib import Path

import click

from qdesn.cli.workflow import require_workflow
from qdesn.errors import QdesnError
from qdesn.wording import counted


@click.command()
@click.option(
    "--config",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The cases to check. Default: config.yaml in the directory.",
)
@click.option(
    "--directory",
    type=click.Path(file_okay=False, path_type=Path),
    default=".",
    help="The directory of the run. Default: here.",
)
@click.argument("cases", nargs=-1)
def check(config: Path | None, directory: Path, cases: tuple[str, ...]) -> None:
    """It reports keys, terms, the chosen cell and the newest data, for all CASES or those named.
    It waits in no queue. The exit status is 1 if an input fails."""
    require_workflow()
    from qdesn.config_files import check_yaml
    from qdesn.workflow.check import check_config
    from qdesn.workflow.kinds import title

    config = (config or directory / "config.yaml").resolve()
    if not config.is_file():
        raise QdesnError(
            f"{config}: no such file. Give --config or --directory, or run qdesn init."
        )
    check_yaml(config)
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise QdesnError(f"{directory}: {error.strerror}. Choose another --directory.") from None
    tried = failed = 0
    with chdir(directory):
        for case, findings in groupby(check_config(config, cases), lambda each: each.case):
            click.echo(title(case))
            told: set[str] = set()
            for each in findings:
                click.echo(f"  {'ERROR' if each.failed else 'ok':8}{each.input}: {each.text}")
                for warning in each.warnings:
                    if warning not in told:
                        click.echo(f"  warning {warning}")
                told |= set(each.warnings)
                tried += 1
                failed += each.failed
    if failed:
        click.echo(f"{failed} of {counted(tried, 'input')} failed.")
        sys.exit(1)
    click.echo("Every input works.")
