"""The options that the commands share, and the settings that they stand for."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click

from qdesn.forecasting.settings import DEFAULT_LEVELS, FeaturesAndReadout, Strategy, Transform
from qdesn.sources.formats import TableFormat

_METHODS: dict[str, dict[str, Any]] = {
    "vb": FeaturesAndReadout().method.model_dump(),
    "mean-field": {"kind": "vb", "scheme": "mean_field"},
    "mcmc": {"kind": "mcmc"},
}
_CHAIN_OPTIONS = ("draws", "warmup", "chains", "thin")


class Listed(click.ParamType):
    """Values separated by commas."""

    def __init__(self, item: Callable[[str], Any], name: str) -> None:
        self.item = item
        self.name = name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            return tuple(self.item(part.strip()) for part in value.split(",") if part.strip())
        except ValueError:
            self.fail(f"{value!r} is not a list of the form {self.name}", param, ctx)


def _season(text: str) -> str | float:
    return text if text in ("day", "week", "year") else float(text)


def _table_option(name: str) -> Callable[..., Any]:
    field = TableFormat.model_fields[name]
    forms = [field.annotation, *get_args(field.annotation)]
    literals = [form for form in forms if get_origin(form) is Literal]
    how: dict[str, Any] = {"type": int if int in forms else str}
    if get_origin(field.annotation) is dict:
        how = {"multiple": True, "metavar": "COL=VALUE"}
    elif tuple in map(get_origin, forms):
        how = {"type": Listed(str, "A,B")}
    elif literals:
        how = {"type": click.Choice(get_args(literals[0]))}
    return click.option(f"--{name.replace('_', '-')}", help=field.description, **how)


def _choice(flag: str, choices: Any, text: str) -> Callable[..., Any]:
    return click.option(
        flag,
        type=click.Choice(list(choices)),
        default=next(iter(choices)),
        show_default=True,
        help=text,
    )


_OPTIONS = [
    click.argument("file", type=click.Path(path_type=Path)),
    click.option(
        "--target", metavar="COL", help="Column to forecast, or several as in A,B. Default: all."
    ),
    click.option("--id", metavar="COL", help="Column that tells a long table's series apart."),
    click.option("--horizon", required=True, type=int, help="Steps to forecast."),
    click.option(
        "--past-covariates",
        type=Listed(str, "A,B"),
        default=(),
        help="Columns known up to the origin.",
    ),
    click.option(
        "--future-covariates",
        type=Listed(str, "A,B"),
        default=(),
        help="Columns known ahead. Their rows go on past the target's last value.",
    ),
    click.option(
        "--quantiles",
        type=Listed(float, "P,P"),
        default=",".join(map(str, DEFAULT_LEVELS)),
        show_default=True,
        help="Levels.",
    ),
    _choice("--transform", get_args(Transform), "Scale to model and to score on."),
    click.option(
        "-o",
        "--output",
        type=click.Path(path_type=Path),
        help="Write the forecasts to a .csv or .nc file.",
    ),
    click.option(
        "--plot", type=click.Path(path_type=Path), help="Draw a .png, .svg or .pdf figure."
    ),
    click.option(
        "--seasons",
        type=Listed(_season, "week,12"),
        help="day, week, year or steps; '' for none. Default: those that the series shows.",
    ),
    click.option("--holidays", metavar="COUNTRY", help="Whose public holidays count, as in DE."),
    click.option(
        "--allow-negative", is_flag=True, help="Even for a series that has never been negative."
    ),
    _choice("--strategy", get_args(Strategy), "A readout for each lead, or the paper's recursion."),
    _choice("--likelihood", ["al", "exal"], "Working likelihood."),
    _choice("--prior", ["ridge", "horseshoe"], "Prior on the readout."),
    _choice("--method", _METHODS, "Inference; mean-field is the paper's VB."),
    *(click.option(f"--{name}", type=int, help=f"MCMC's {name}.") for name in _CHAIN_OPTIONS),
    click.option("--joint", is_flag=True, help="Fit the levels together."),
    click.option(
        "--calibrate/--no-calibrate", default=True, show_default=True, help="Adjust by past errors."
    ),
    click.option("--units", type=Listed(int, "N,N"), help="Units in each layer of the reservoir."),
    click.option(
        "--reservoirs",
        type=int,
        help="Reservoirs to average over. Default: 3 where covariates drive them, else 1.",
    ),
    click.option("--lags", type=int, help="Latest values that the model sees directly."),
    click.option(
        "--seed", type=int, default=0, show_default=True, help="Seed of every random draw."
    ),
]


def table_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reader's options."""
    for name in reversed(TableFormat.model_fields):
        command = _table_option(name)(command)
    return command


def series_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of the model and of the reader."""
    command = table_options(command)
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def split_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments of `TableFormat`, and those of `QDESN`."""
    given = {name: value for name, value in options.items() if value is not None}
    table = {name: given.pop(name) for name in TableFormat.model_fields if name in given}
    chains = {name: given.pop(name) for name in _CHAIN_OPTIONS if name in given}
    if chains and given["method"] != "mcmc":
        raise click.UsageError(f"--{next(iter(chains))} goes with --method mcmc")
    given["method"] = _METHODS[given["method"]] | chains
    given["prior"] = {"kind": given["prior"]}
    given["quantiles"] = sorted(given["quantiles"])
    if "units" in given:
        given["reservoir"] = {"units": given.pop("units")}
    return table, given
