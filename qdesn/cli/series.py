"""`qdesn forecast` and `qdesn backtest`: the series of a table."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import qdesn
from qdesn import storage
from qdesn.cli.options import Listed, series_options, split_options
from qdesn.errors import QdesnError
from qdesn.settings import checked
from qdesn.sources.formats import TableFormat
from qdesn.wording import counted

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from qdesn.sources.series import SeriesTable

_SHOWN_LEADS = (1, 3, 7, 14, 28)


@click.command()
@series_options
def forecast(file: Path, output: Path | None, plot: Path | None, **options: Any) -> None:
    """The origin is the target's last value. Without -o, CSV goes to standard output."""
    from qdesn.scoring.tables import long_table

    _check_outputs(file, output, plot)
    model, given = _prepare(file, **options)
    with _naming(file):
        result = model.fit(**given.arguments()).forecast()
    if output is None:
        click.echo(storage.csv_text(long_table(result)), nl=False)
    else:
        _write(result.to_dataset(), output)
    if plot:
        from qdesn.report.own_series.figures import forecast_figure
        from qdesn.report.plot import save

        save(forecast_figure(model.observed(), result), plot)


@click.command()
@series_options
@click.option("--start", required=True, metavar="DATE", help="First origin.")
@click.option("--end", metavar="DATE", help="Last origin. Default: the last with an outcome.")
@click.option(
    "--step", type=click.IntRange(1), default=1, show_default=True, help="Steps between origins."
)
@click.option(
    "--refit-every", type=click.IntRange(1), help="Origins between fits. Default: fit once."
)
@click.option(
    "--baselines",
    type=Listed(str, "A,B"),
    default="persistence,climatology",
    show_default=True,
    help="Also dqlm and exdqlm.",
)
@click.option(
    "--scores", type=click.Path(path_type=Path), help="Write every lead's scores to a CSV file."
)
def backtest(
    file: Path, output: Path | None, plot: Path | None, scores: Path | None, **options: Any
) -> None:
    """Scores go to standard output, on the transform's scale; -o keeps the forecasts."""
    _check_outputs(file, output, plot, scores)
    design = {
        name: options.pop(name) for name in ("start", "end", "step", "refit_every", "baselines")
    }
    model, given = _prepare(file, **options)
    with _naming(file):
        result = qdesn.backtest(model, **given.arguments(), **design)
    by_lead = qdesn.score(result, "lead")
    click.echo(_summary(result, by_lead))
    if output:
        _write(result, output)
    if scores:
        storage.write_csv(by_lead, scores)
    if plot:
        from qdesn.report.own_series.figures import skill_figure
        from qdesn.report.plot import save

        save(skill_figure(by_lead), plot)


def _prepare(
    file: Path,
    target: str | None,
    past_covariates: tuple[str, ...],
    future_covariates: tuple[str, ...],
    id: str | None,
    **options: Any,
) -> tuple[qdesn.QDESN, SeriesTable]:
    from qdesn.sources.series import SeriesTable, read_series

    table_options, model_options = split_options(options)
    model = qdesn.QDESN(**model_options)
    covariates = [*past_covariates, *future_covariates]
    frame = read_series(file, checked(TableFormat, table_options), target, covariates, id)
    return model, SeriesTable.of(frame, past_covariates, future_covariates, id)


@contextmanager
def _naming(file: Path) -> Iterator[None]:
    """Put the file's name before errors about its data."""
    try:
        yield
    except QdesnError as error:
        raise QdesnError(f"{file}: {error}") from None


def _check_outputs(
    file: Path, output: Path | None, plot: Path | None, scores: Path | None = None
) -> None:
    """Refuse before the work, not after it."""
    taken = [file.resolve()]
    for path, endings in [
        (output, (".csv", ".nc")),
        (plot, (".png", ".svg", ".pdf")),
        (scores, (".csv",)),
    ]:
        if path is None:
            continue
        if path.suffix.lower() not in endings:
            raise QdesnError(f"{path}: the name must end in {' or '.join(endings)}.")
        if path.resolve() in taken:
            raise QdesnError(f"{path}: this is the input or another output. Choose another name.")
        taken.append(path.resolve())


def _write(result: xr.Dataset, path: Path) -> None:
    from qdesn.scoring.tables import long_table

    if path.suffix.lower() == ".nc":
        storage.write_netcdf(result, path, "forecasts")
    else:
        storage.write_csv(long_table(result["forecast"]), path)


def _summary(result: xr.Dataset, by_lead: pd.DataFrame) -> str:
    horizon = result.sizes["lead"]
    shown = by_lead[by_lead["lead"].isin([*_SHOWN_LEADS, horizon])]
    many = f"{result.sizes['series']} series, " if "series" in result.dims else ""
    origins = counted(result.sizes["origin"], "origin")
    lines = [f"{many}{origins}; losses on the {result.attrs['transform']} scale"]
    overall = qdesn.score(result).drop(
        columns=["crossing_rate", "check_loss"] if result.sizes["quantile"] > 1 else []
    )
    tables = {"All leads": overall.set_index("model").dropna(axis=1, how="all")}
    for name in ("acrps", "coverage") if result.sizes["quantile"] > 1 else ("check_loss",):
        tables[f"{name} by lead"] = shown.pivot_table(
            name, "model", "lead", sort=False, dropna=False
        )
    for title, table in tables.items():
        text = table.rename_axis(index=None, columns=None).to_string(float_format="{:.4g}".format)
        lines += ["", title, text]
    return "\n".join(lines)
