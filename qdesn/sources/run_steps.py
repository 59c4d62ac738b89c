"""Forecast runs, brought from the times that their files give to a river's steps."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError
from qdesn.sources.parsing.zones import DAY, wall_clock
from qdesn.sources.resampling import Readings, is_finer_than_daily
from qdesn.sources.runs import needs_averaging
from qdesn.steps import Step
from qdesn.storage import PathLike


def rows_on_steps(
    rows: pd.DataFrame,
    path: PathLike,
    step: Step,
    totals: Sequence[str] = (),
    instantaneous: bool = False,
) -> pd.DataFrame:
    """The result of `run_rows` on the steps. Values are averaged, or added up for `totals`."""
    if step.is_calendar_day and not needs_averaging(rows):
        return rows.set_axis(wall_clock(rows.index).normalize())
    if not step.is_calendar_day and _fit_the_steps(rows, step, instantaneous):
        rows = rows if instantaneous else rows.set_axis(rows.index + step.start_to_label)
        return rows[rows.index > rows["origin"].to_numpy()]
    runs = []
    for origin, own in rows.groupby("origin"):
        if step.is_calendar_day:
            _check_step(own.index.unique(), path)
        wide = own.drop(columns="origin").pivot(columns="member")
        summed = [column for column in wide if column[0] in totals]
        values = run_on_steps(wide, origin, step, path, summed, instantaneous)
        names = wide.columns.unique(0)
        members = wide.columns.unique("member")
        by_member = values.to_numpy().reshape(len(values), len(names), len(members)).swapaxes(1, 2)
        run = pd.DataFrame(
            by_member.reshape(-1, len(names)), values.index.repeat(len(members)), names
        )
        runs.append(run.assign(origin=origin, member=np.tile(members, len(values))))
    return pd.concat(runs)


def run_on_steps(
    run: pd.DataFrame,
    origin: pd.Timestamp,
    step: Step,
    path: PathLike,
    totals: Sequence[str] = (),
    instantaneous: bool = False,
) -> pd.DataFrame:
    """One run (time, column) on the steps.

    A run may be issued within a step that is shorter than a day, so the steps up to its origin are
    left out.
    """
    values = Readings(run, path, totals, instantaneous, is_run=True).on(step).values
    return values if step.is_calendar_day else values[values.index > origin]


def _fit_the_steps(rows: pd.DataFrame, step: Step, instantaneous: bool) -> bool:
    """Whether every run has a value for each step in turn, as most archives do."""
    stamps = pd.DataFrame({"origin": rows["origin"].to_numpy(), "time": rows.index})
    gaps = stamps.drop_duplicates().groupby("origin")["time"].diff().dropna()
    is_on_edges = (step.floor(rows.index) == rows.index).all() and (gaps == step.length).all()
    return bool(is_on_edges) and (step.instantaneous or not instantaneous)


def _check_step(times: pd.Index, path: PathLike) -> None:
    """Refuse a stray time of day among daily rows, which would pass for a finer step."""
    days = wall_clock(times).normalize()
    steps = times.diff()[1:]
    finer = steps[steps < DAY]
    if is_finer_than_daily(times) and len(steps) > 1 and finer.is_unique:
        raise QdesnError(
            f"{path}: has values at several times on {days[days.duplicated()][0].date()}, at no "
            "regular step. Give daily values, or values at even steps."
        )
