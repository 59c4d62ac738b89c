"""`qdesn forecast` and `qdesn backtest`: one series, from a table."""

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
from qdesn.sources.formats import ROW_NUMBERS, TableFormat

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_SHOWN_LEADS = (1, 3, 7, 14, 28)
_MOST_CATEGORIES = 30


@click.command()
@series_options
def forecast(file: Path, output: Path | None, plot: Path | None, **options: Any) -> None:
    """The origin is the target's last value. Without -o, CSV goes to standard output."""
    from qdesn.scoring.tables import long_table

    _check_outputs(file, output, plot)
    model, series, past, future = _prepare(file, **options)
    with _naming(file, series):
        result = model.fit(series, past, future).forecast()
    if output is None:
        click.echo(storage.csv_text(long_table(result)), nl=False)
    else:
        _write(result.to_dataset(), output)
    if plot:
        from qdesn.report.series import forecast_figure, save

        save(forecast_figure(series, result), plot)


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
    model, series, past, future = _prepare(file, **options)
    with _naming(file, series):
        result = qdesn.backtest(model, series, past, future, **design)
    by_lead = qdesn.score(result, "lead")
    click.echo(_summary(result, by_lead))
    if output:
        _write(result, output)
    if scores:
        storage.write_csv(by_lead, scores)
    if plot:
        from qdesn.report.series import save, skill_figure

        save(skill_figure(by_lead), plot)


def _prepare(
    file: Path,
    target: str,
    past_covariates: tuple[str, ...],
    future_covariates: tuple[str, ...],
    **options: Any,
) -> tuple[qdesn.QDESN, pd.Series, pd.DataFrame, pd.DataFrame]:
    from qdesn.sources.names import key
    from qdesn.sources.tables import Table

    table_options, model_options = split_options(options)
    names = [target, *past_covariates, *future_covariates]
    if len(set(map(key, names))) < len(names):
        raise QdesnError(
            f"{names} names a column twice. Give each one role: target, past or future."
        )
    model = qdesn.QDESN(**model_options)
    table = Table(file, checked(TableFormat, table_options), names, numbered=True)
    categories = [name for name in names[1:] if table.is_text(name)]
    frame = table.read([name for name in names if name not in categories], categories)
    past, future = (
        _encoded(frame[list(each)], categories, file)
        for each in (past_covariates, future_covariates)
    )
    return model, frame[target], past, future


def _encoded(covariates: pd.DataFrame, categories: list[str], file: Path) -> pd.DataFrame:
    """A column of text becomes a column of 0 and 1 for each of its values but the commonest."""
    for name in covariates.columns.intersection(categories):
        texts = covariates[name]
        levels = texts.value_counts().index
        if len(levels) > _MOST_CATEGORIES:
            raise QdesnError(
                f"{file}: column {name!r} holds {len(levels):,} different texts, such as "
                f"{levels[0][:40]!r}. Give numbers, or at most {_MOST_CATEGORIES} categories."
            )
        # Beside a single text, as in a column that marks holidays, an empty cell means "no".
        known = texts.notna() | (len(levels) == 1)
        columns = {
            f"{name}={level}": (texts == level).astype(float).where(known)
            for level in levels[len(levels) > 1 :]
        }
        covariates = covariates.drop(columns=name).assign(**columns)
    return covariates


@contextmanager
def _naming(file: Path, series: pd.Series) -> Iterator[None]:
    """Put the file's name before errors about its data, and nightly gaps if they are the cause."""
    from qdesn.sources.summary import closed_hours

    try:
        yield
    except QdesnError as error:
        hours = closed_hours(series.dropna().index) if "too short" in str(error) else None
        if hours is None:
            raise QdesnError(f"{file}: {error}") from None
        raise QdesnError(
            f"{file}: {series.name} has values from {hours[0]} to {hours[1]} only, and the nightly "
            "gaps leave too little to learn from at some leads. Fill the nights, or forecast row "
            f"by row with `--time {ROW_NUMBERS} --seasons {hours[2]}`."
        ) from None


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
    lines = [f"{result.sizes['origin']} origins; losses on the {result.attrs['transform']} scale"]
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
