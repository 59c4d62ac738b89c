"""`qdesn inspect`: how a file is read."""

from pathlib import Path
from typing import Any

import click

from qdesn.cli.options import Listed, table_options
from qdesn.settings import checked
from qdesn.sources.formats import TableFormat


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--columns", type=Listed(str, "A,B"), default=(), help="Default: every column of numbers."
)
@table_options
def inspect(file: Path, columns: tuple[str, ...], **options: Any) -> None:
    """Layout, step, zone, span, gaps, series and units. The options are those of `forecast`."""
    from qdesn.sources.summary import summarise

    given = {name: value for name, value in options.items() if value is not None}
    for line in summarise(file, checked(TableFormat, given), columns):
        click.echo(line)
