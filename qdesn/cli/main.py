"""The `qdesn` command. It imports the library only once a subcommand runs, to start fast."""

import warnings
from importlib import import_module
from typing import Any

import click

from qdesn.errors import QdesnError, QdesnWarning
from qdesn.start_up import spare_the_collector
from qdesn.version import __version__

_COMMANDS = {
    "forecast": ("qdesn.cli.series", "Forecast the quantiles of a column of a table."),
    "backtest": ("qdesn.cli.series", "Score forecasts from past origins against baselines."),
    "inspect": ("qdesn.cli.inspect", "Show how a table is read."),
    "init": ("qdesn.cli.starter", "Write a starter config for the workflow."),
    "check": ("qdesn.cli.check", "Try each source of a config with a small request."),
    "run": (
        "qdesn.cli.workflow",
        "Run the workflow: rivers, markets, series, studies, the report.",
    ),
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module, summary = _COMMANDS[cmd_name]
        command: click.Command = getattr(import_module(module), cmd_name)
        command.help = f"{summary}\n\n{command.callback.__doc__}"
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in _COMMANDS.items()])

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("default", QdesnWarning)
            warnings.showwarning = lambda message, *_, **__: click.echo(
                f"Warning: {message}", err=True
            )
            try:
                return super().invoke(ctx)
            except QdesnError as error:
                raise click.ClickException(str(error)) from None
            except MemoryError:
                raise click.ClickException(
                    "out of memory. Use fewer rows, leads or units."
                ) from None


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="qdesn")
def main() -> None:
    """Bayesian quantile forecasting with deep echo state networks."""
    spare_the_collector()
