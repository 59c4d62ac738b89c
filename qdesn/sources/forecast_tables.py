"""Archives of forecasts in one table, as an array for each origin."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from qdesn import limits
from qdesn.errors import QdesnError, warn
from qdesn.sources.archive import list_ensembles, origin_of
from qdesn.sources.flow_units import cubic_metres, without_negatives
from qdesn.sources.members import check_one_ensemble, flow_columns, have_gaps
from qdesn.sources.names import key, split_unit, stem, units_differ
from qdesn.sources.rain import step_amounts, summed_columns
from qdesn.sources.run_steps import rows_on_steps
from qdesn.sources.runs import (
    names_a_lead,
    needs_averaging,
    open_forecasts,
    run_columns,
    run_rows,
)
from qdesn.sources.settings import EnsembleSource, WeatherForecastSource
from qdesn.sources.tables import Table
from qdesn.steps import DAILY, Step
from qdesn.wording import is_or_are

Forecasts = dict[pd.Timestamp, np.ndarray]


def read_flow_archive(path: Path, source: EnsembleSource, step: Step = DAILY) -> Forecasts:
    """Each origin's flows (lead, member) in m³/s, with NaN for what it lacks."""
    table = open_forecasts(path, source)
    roles = run_columns(table)
    names = flow_columns(table, roles, source.column, path)
    rows = run_rows(table, roles, names, path, source, None, step)
    if rows.empty:
        raise QdesnError(f"{path}: every flow is missing. Fill in a column for each member.")
    rows[names] = without_negatives(rows[names] * cubic_metres(table, names, path, source), path)
    if source.column is None:
        check_one_ensemble(rows[names], path)
    rows = rows_on_steps(rows, path, step, instantaneous=source.instantaneous)
    runs = _by_origin(rows, names, path, step)
    flows = {origin: run.reshape(len(run), -1) for origin, run in runs.items()}
    with_gaps = []
    for origin, members in flows.items():
        gaps = have_gaps(members, origin, path, step)
        if np.isfinite(members[:, gaps]).any():
            members[:, gaps] = np.nan
            with_gaps.append(origin)
    if with_gaps:
        warn(
            f"{path}: members with gaps are left out at {len(with_gaps)} of {len(flows)} origins, "
            f"first {step.stamp(with_gaps[0])}. To keep them, give all members of a run the same "
            f"{step.noun}s."
        )
    return flows


def read_weather_archive(
    path: Path, source: WeatherForecastSource, variables: Sequence[str], step: Step = DAILY
) -> Forecasts:
    """Each origin's weather (lead, member, variable), with NaN for what it lacks."""
    forecasts: Forecasts = {}
    for file in list_ensembles(path).values() if path.is_dir() else [path]:
        origin = None
        if path.is_dir():
            origin = pd.Timestamp(origin_of(file, allows_a_time=not step.is_calendar_day))
        table = open_forecasts(file, source)
        roles = run_columns(table)
        headers = [name for name in table.numeric_columns() if name not in roles]
        if not (variable_of := _matched(headers, variables, file)):
            raise QdesnError(
                f"{file}: none of its columns {headers} is one of the weather's, "
                f"{list(variables)}. Give them the same names."
            )
        if unused := [n for n in headers if n not in variable_of and not names_a_lead(n)]:
            warn(
                f"{path}: {unused} {is_or_are(len(unused))} not among the weather's columns, and "
                "will go unused. To use a column, give it the name that it has in the weather."
            )
        rows = run_rows(table, roles, [*variable_of], file, source, origin, step)
        for header, variable in variable_of.items():
            unit = table.describe(header)[1]
            if units_differ(unit, split_unit(variable)[1]):
                raise QdesnError(
                    f"{file}: column {header!r} is in {unit}, but the weather has {variable!r}. "
                    "Convert it, and give both the same name."
                )
        rows = _weather_on_steps(rows, table, [*variable_of], source, path, step)
        rows = rows.rename(columns=variable_of).reindex(columns=["origin", "member", *variables])
        forecasts |= _by_origin(rows, list(variables), file, step)
    if not forecasts:
        raise QdesnError(f"{path}: holds no forecast. Add one, or remove `weather_forecasts`.")
    return forecasts


def _weather_on_steps(
    rows: pd.DataFrame,
    table: Table,
    names: list[str],
    source: WeatherForecastSource,
    path: Path,
    step: Step,
) -> pd.DataFrame:
    """The rows of runs on the steps, with rain added up and the other columns averaged."""
    is_fine = needs_averaging(rows)
    if rows.empty or (step.is_calendar_day and not is_fine):
        return rows.set_axis(pd.DatetimeIndex(rows.index).tz_localize(None).normalize())
    if source.totals is None:
        units = {name: table.describe(name)[1] for name in names}
        totals = summed_columns(rows[names], units, path, step)
    else:
        totals = table.summed(names)
    if is_fine:
        series = rows.groupby(["origin", "member"]).ngroup().to_numpy()
        is_moved = table.moved_to_starts or source.stamps == "end"
        rows = step_amounts(rows, totals, path, series=series, moved_to_starts=is_moved)
    return rows_on_steps(rows, path, step, totals)


def _matched(headers: list[str], variables: Sequence[str], path: Path) -> dict[str, str]:
    """The variable that each column forecasts: by its full name, or else without its unit."""
    found: dict[str, str] = {}
    for spelling in (str, key, stem):
        left = [name for name in variables if name not in found.values()]
        for header in [name for name in headers if name not in found]:
            fitting = [name for name in left if spelling(name) == spelling(header)]
            if len(fitting) > 1 or set(fitting) & set(found.values()):
                raise QdesnError(
                    f"{path}: cannot tell which column goes with which of the weather's "
                    f"{fitting}. Give {header!r} the full name of one, or remove it."
                )
            if fitting:
                found[header] = fitting[0]
    return found


def _by_origin(rows: pd.DataFrame, names: list[str], path: Path, step: Step) -> Forecasts:
    """Arrays (lead, member, column). Rows without any value are dropped."""
    rows = rows.dropna(subset=names, how="all")
    leads = (rows.index.to_numpy() - rows["origin"].to_numpy()) // step.length.to_numpy()
    keys = pd.DataFrame({n: rows[n].to_numpy() for n in ("origin", "member")})
    _check_leads(rows, leads, path, step)
    forecasts = {}
    values = rows[names].to_numpy(float)
    for origin, own in keys.groupby("origin").indices.items():
        members, labels = pd.factorize(keys["member"].to_numpy()[own])
        limits.check_size(f"{path}: members", len(labels), limits.MEMBERS, "Keep fewer.")
        array = np.full((leads[own].max(), len(labels), len(names)), np.nan)
        array[leads[own] - 1, members] = values[own]
        forecasts[pd.Timestamp(origin)] = array
    return forecasts


def _check_leads(rows: pd.DataFrame, leads: np.ndarray, path: Path, step: Step) -> None:
    """Refuse a row that does not lie after its origin, or that lies over a year after it."""

    def refuse(is_wrong: np.ndarray, remedy: str) -> None:
        if is_wrong.any():
            time = step.stamp(rows.index[is_wrong][0])
            origin = step.stamp(rows["origin"][is_wrong].iloc[0])
            raise QdesnError(f"{path}: {time} is forecast from {origin}. {remedy}")

    refuse(
        ~(leads >= 1),
        f"The origin is the {step.noun} before the first that a run describes: move it back.",
    )
    refuse(leads > 366 * step.per_day, "That is over a year ahead. Check both dates.")
