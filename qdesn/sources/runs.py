"""A table of forecasts as rows, each with its time, its run's origin and its member."""

import re
from collections.abc import Sequence
from itertools import repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.formats import TableFormat, where_hint
from qdesn.sources.member_names import ensemble_summaries, most_central
from qdesn.sources.names import key, names_a_place, names_an_issue, stem
from qdesn.sources.parsing.grid import quoted
from qdesn.sources.parsing.repeats import combined
from qdesn.sources.parsing.zones import DAY, wall_clock
from qdesn.sources.settings import FlowSource
from qdesn.sources.tables import Table
from qdesn.steps import DAILY, HOUR, Step
from qdesn.storage import PathLike
from qdesn.wording import counted, is_or_are, stamp

# A run that starts later in the day than this counts from the next day.
NOON = pd.Timedelta(hours=12)

_ORIGINS = ("origin", "origindate", "forecastorigin")
_MEMBER = re.compile(r"(ens(emble)?)?(member|mem|mbr|reali[sz]ation)(id|index|no|nr|num(ber)?)?")
# These name the member only where the rows repeat without them.
_PERHAPS_MEMBER = re.compile(
    r"(ens(emble)?|trace|scenario|perturbation|sample)(id|index|no|year|num(ber)?)?|number"
)
_LEAD = re.compile(
    r"(lead(time)?|forecastperiod|(forecast|f)(?=h|d)|horizon|step)(?P<unit>hours?|hrs?|h|days?|d)?"
)
_QUANTITY = re.compile(r"(variable|parameter|quantity)(name|id|code)?")
_KEYS = ["run", "member"]
_RENAME = (
    "Rename the column of the runs' dates to `origin`, the last day that each run had seen, and "
    "check them: a run issued at 00 UTC on day D has origin D − 1."
)


class RunColumns(NamedTuple):
    """The columns that place a table's rows, besides their time. Each may be absent."""

    issue: str | None
    """The column of each run's origin or time of issue."""
    lead: str | None
    """The column of leads, in a table whose only times are those of issue."""
    member: str | None


def open_forecasts(path: PathLike, options: TableFormat) -> Table:
    """A table whose time is the one that is forecast, if it has such a column."""
    table = Table(path, options, forecasts=True)
    others = [name for name in table.dated_columns() if name not in table.time_columns()]
    if options.time is None and len(others) == 1 and not names_an_issue(others[0]):
        rows = table.read_rows([], dates=others)
        times = wall_clock(rows.index)
        other = wall_clock(rows[others[0]])
        if (other >= times).all() and _has_runs(times, other):
            return Table(path, options.model_copy(update={"time": others[0]}), forecasts=True)
    if options.stamps == "end" and run_columns(table).lead:
        # Its times are those of issue. Only the leads end periods, and `run_rows` moves them.
        return Table(path, options.model_copy(update={"stamps": "start"}), forecasts=True)
    return table


def run_columns(table: Table) -> RunColumns:
    """The columns whose names suggest these roles, and whose values bear that out."""
    headers = [name for name in table.headers() if name not in table.time_columns()]
    dated = [name for name in table.dated_columns() if name in headers]
    issue = _issue_column(table, dated, headers)
    leads = [name for name in headers if names_a_lead(name) and not table.is_text(name)]
    lead = None
    if leads and not dated and not issue:
        rows = table.read_rows(leads[:1])
        if _has_runs(rows.index, rows[leads[0]]):
            lead = leads[0]
    members = [name for name in headers if _MEMBER.fullmatch(stem(name))]
    perhaps = [name for name in headers if _PERHAPS_MEMBER.fullmatch(stem(name))]
    if perhaps and not members:
        of_run = _present(issue, lead)
        rows = table.read_rows([], [*of_run, *perhaps])
        places = rows.groupby([rows.index, *(rows[name].to_numpy() for name in of_run)])
        members = [name for name in perhaps if places[name].nunique().max() > 1]
    return RunColumns(issue, lead, next(iter(members), None))


def names_a_lead(name: str) -> bool:
    """Whether a column of this name usually says how far ahead each value lies."""
    return bool(_LEAD.fullmatch(key(name)))


def _issue_column(table: Table, dated: list[str], headers: list[str]) -> str | None:
    named = [name for name in headers if stem(name) in _ORIGINS]
    named += [name for name in headers if names_an_issue(name) and _holds_dates(table, name, dated)]
    if named:
        return named[0]
    rows = table.read_rows([], dates=dated)
    times = wall_clock(rows.index)
    fitting = [
        name
        for name in dated
        if (wall_clock(rows[name]) <= times).all() and _has_runs(rows[name], times)
    ]
    return fitting[0] if len(fitting) == 1 else None


def _holds_dates(table: Table, name: str, dated: list[str]) -> bool:
    """Whether a column has dates, which may be numbers such as 2024013112 or 45322.5."""
    if name in dated:
        return True
    return bool(table.read_rows([], [name])[name].str.fullmatch(r"\d{8,14}|\d{5}([.,]\d+)?").all())


def _has_runs(issues: pd.Index | pd.Series, ahead: pd.Index | pd.Series) -> bool:
    """Whether most of the `issues` come with several times or leads `ahead`."""
    counts = pd.Series(np.asarray(ahead)).groupby(np.asarray(issues)).nunique()
    return bool(counts.median() > 1)


def run_rows(
    table: Table,
    columns: RunColumns,
    names: Sequence[str],
    path: PathLike,
    options: TableFormat,
    origin: pd.Timestamp | None,
    step: Step = DAILY,
) -> pd.DataFrame:
    """The columns `names`, `origin` and `member` on the times that are forecast, in their order.

    `origin` is given for a file that is named after it. Rows without any value are dropped.
    Unless the steps are calendar days, all times are on their clock.
    """
    if origin is None and not (columns.issue or columns.lead):
        raise _no_run_column(table, path)
    run_column = columns.issue or table.time_columns()[0]
    has_issue_times = origin is None and stem(run_column) not in _ORIGINS
    places = _place_columns(table, columns)
    read = table.read_rows(
        [*names, *_present(columns.lead)],
        labels=[*_present(columns.member), *places],
        dates=_present(columns.issue),
        # A run that is issued at local midnight is issued at an instant, not on a date.
        as_instants=not step.is_calendar_day and (has_issue_times or bool(columns.lead)),
    )
    read = read.dropna(subset=names, how="all")
    if read.empty:
        return pd.DataFrame(columns=[*names, "member", "origin"], index=read.index)
    _refuse_several_series(read, places, path)
    if columns.member:
        read = _without_summaries(read, columns.member, path)

    rows = read[list(names)].assign(member=read[columns.member] if columns.member else "")
    if columns.lead:
        leads = _leads(read[columns.lead], path)
        if has_issue_times and not step.is_calendar_day:
            _warn_if_leads_look_like_ends(leads, options, path)
        rows["run"] = step.on_clock(read.index, options.timezone)
        rows.index = _forecast_times(read.index, leads, options, step)
    elif columns.issue:
        rows["run"] = step.on_clock(read[columns.issue], options.timezone)
    else:
        rows["run"] = origin
    if not step.is_calendar_day:
        rows.index = step.on_clock(rows.index, options.timezone)
    rows = _merged(rows.rename_axis("time"), table, path, options.duplicates)
    rows = rows.sort_index(kind="stable")
    return _with_origins(rows, run_column, origin, path, options, step).drop(columns="run")


def _present(*names: str | None) -> list[str]:
    return [name for name in names if name]


def _with_origins(
    rows: pd.DataFrame,
    run_column: str,
    named_origin: pd.Timestamp | None,
    path: PathLike,
    options: TableFormat,
    step: Step,
) -> pd.DataFrame:
    """The rows with a column `origin`, from the file's name or else from their column `run`."""
    if named_origin is not None:
        if rows["run"].nunique() > 1:
            raise QdesnError(
                f"{path}: holds several runs, by column {run_column!r}. Give it as `file`, or keep "
                "one run in each file of the folder."
            )
        return rows.assign(origin=step.origin_of_run(named_origin, rows.index[0], options.timezone))
    are_origins = stem(run_column) in _ORIGINS
    if not step.is_calendar_day:
        return _with_origins_on_steps(rows, step, are_origins, options.timezone)
    if are_origins:
        return rows.assign(origin=_one_a_day(rows["run"], path))
    return _with_daily_origins(rows, path, options.stamps)


def _place_columns(table: Table, columns: RunColumns) -> list[str]:
    """The columns that may tell sites or quantities apart."""
    taken = [*columns, *table.time_columns()]
    headers = [name for name in table.headers() if name not in taken]
    named = [n for n in headers if names_a_place(n) or _QUANTITY.fullmatch(stem(n))]
    return [name for name in named if table.is_text(name) or columns.member]


def _refuse_several_series(rows: pd.DataFrame, places: list[str], path: PathLike) -> None:
    for name in places:
        labels = rows[name].unique().tolist()
        if len(labels) > 1:
            raise QdesnError(
                f"{path}: holds several series, told apart by {name!r} ({quoted(labels)}). Pick "
                f"one, as in {where_hint({name: labels[0]})}."
            )


def _without_summaries(rows: pd.DataFrame, member: str, path: PathLike) -> pd.DataFrame:
    """The rows whose label is a member's, and not that of a mean, a bound or a quantile."""
    labels = rows[member].unique().tolist()
    summaries = ensemble_summaries(labels)
    if len(labels) == 1 or not summaries:
        return rows
    summarise = "summarises" if len(summaries) == 1 else "summarise"
    found = f"{path}: {quoted(summaries)} in column {member!r} {summarise} an ensemble"
    if summaries == labels:
        raise QdesnError(
            f"{found}. Give its members, or use one as a single forecast, as in "
            f"{where_hint({member: most_central(summaries)})}."
        )
    verb = is_or_are(len(summaries))
    warn(f"{found}, and {verb} left out. To keep a label as a member, number it like the others.")
    return rows[~rows[member].isin(summaries)]


def _leads(numbers: pd.Series, path: PathLike) -> pd.TimedeltaIndex:
    named = _LEAD.fullmatch(key(str(numbers.name)))
    unit = named and named["unit"]
    if not unit or not numbers.between(0, 10_000).all():
        raise QdesnError(
            f"{path}: column {numbers.name!r} must give every row's lead, and its name the unit. "
            "Call it `lead_hours` or `lead_days`."
        )
    return pd.to_timedelta(numbers.to_numpy(), unit="h" if unit.startswith("h") else "D")


def _forecast_times(
    issues: pd.DatetimeIndex, leads: pd.TimedeltaIndex, options: TableFormat, step: Step
) -> pd.DatetimeIndex:
    """The start of the period that each row describes."""
    if options.stamps == "end":
        leads = _period_starts(leads)
    are_whole_days = leads.equals(leads.floor(DAY))
    if not (step.is_calendar_day or are_whole_days):  # hours count on while the clocks change
        issues = step.on_clock(issues, options.timezone).tz_localize("UTC")
    return issues + leads


def _period_starts(ends: pd.TimedeltaIndex) -> pd.TimedeltaIndex:
    """Each lead's period starts at the lead before it. The first is as long as the second.

    If there is only one lead, its period starts at the time of issue.
    """
    distinct = ends.unique().sort_values()
    first_length = distinct[1] - distinct[0] if len(distinct) > 1 else distinct[0]
    starts = distinct[:-1].insert(0, distinct[0] - first_length)
    return starts[distinct.get_indexer(ends)]


def _warn_if_leads_look_like_ends(
    leads: pd.TimedeltaIndex, options: TableFormat, path: PathLike
) -> None:
    """Leads such as 6, 12 and 18 hours usually end their periods, since none describes 0 to 6."""
    if options.stamps or (isinstance(options, FlowSource) and options.instantaneous):
        return
    distinct = leads.unique().sort_values()
    if len(distinct) > 1 and distinct[1] == 2 * distinct[0] and distinct[0] < DAY:
        warn(
            f"{path}: the leads start at {counted(round(distinct[0] / HOUR), 'hour')}, as the ends "
            "of periods do, but they are read as starts. If they are ends, set `stamps: end`. If "
            "they are starts, set `stamps: start`; for flows at instants, `instantaneous: true`."
        )


def _no_run_column(table: Table, path: PathLike) -> QdesnError:
    """The error for an archive in which no column says which run a row belongs to."""
    if len(table.dated_columns()) > 1:
        return QdesnError(f"{path}: no column `origin`. {_RENAME}")
    origin = wall_clock(table.read_rows([]).index).min() - DAY
    name = f"{origin:%Y-%m-%d}{Path(path).suffix}"
    return QdesnError(
        f"{path}: no column `origin`, the last day that each run had seen. Add it or, if this is "
        f"a single run, name the file {name} and give its folder as `directory`. If its times "
        "are those of issue, give the leads as numbers in a column `lead_hours` or `lead_days`."
    )


def _one_a_day(origins: pd.Series, path: PathLike) -> pd.Series:
    """The dates of the times in a column of origins."""
    days = origins.drop_duplicates().dt.normalize()
    if not days.is_unique:
        shared = days[days.duplicated().to_numpy()].iloc[0]
        raise QdesnError(f"{path}: has runs at several times on {shared.date()}. Keep one a day.")
    return origins.dt.normalize()


def _with_daily_origins(rows: pd.DataFrame, path: PathLike, stamps: str | None) -> pd.DataFrame:
    """Rows with the origin that their time of issue implies, and only one run for each origin.

    The origin is the day before the issue, unless the run says little or nothing about that day.
    """
    issues = pd.DatetimeIndex(rows["run"])
    days = wall_clock(rows.index).normalize()
    is_fine = _is_fine(rows, "run")
    are_dates = issues.equals(issues.normalize()) and not is_fine
    first_days = pd.Series(days).groupby(issues).min()
    runs = first_days.index
    if are_dates and stamps is None and (first_days != runs).any():
        raise QdesnError(
            f"{path}: runs do not start on their day of issue, so it is unclear which day a value "
            "describes. Set `stamps: end` if it is the day before its stamp, or `stamps: start` "
            f"if it is the stamp's own. A column `origin` settles it too. {_RENAME}"
        )
    is_late = first_days > runs.normalize()
    if is_fine:
        is_late |= runs - runs.normalize() > NOON
    origins = pd.Series(runs.normalize(), runs).where(is_late, runs.normalize() - DAY)

    from_midnight = (origins + DAY - runs).abs()
    chosen = from_midnight.groupby(origins).idxmin()
    if len(chosen) < len(runs):
        warn(
            f"{path}: there are several runs a day, and the one nearest to midnight is used. To "
            "use another, keep only its rows."
        )
    rows = rows.assign(origin=origins[issues].to_numpy())
    return rows[issues.isin(chosen) & (days > rows["origin"].to_numpy())]


def _with_origins_on_steps(
    rows: pd.DataFrame, step: Step, are_origins: bool, zone: str | None
) -> pd.DataFrame:
    """Rows with the first origin that may use their run. Of runs that share one, the last stays.

    The runs go by their times of issue, unless those `are_origins`.
    """
    firsts = rows.index.to_series().groupby(rows["run"].to_numpy()).min()
    runs = pd.DatetimeIndex(firsts.index)
    if are_origins:
        named = runs.tz_localize("UTC").tz_convert(zone) if zone else runs
        origins = pd.DatetimeIndex(map(step.origin_of_run, named, firsts, repeat(zone)))
    else:
        origins = step.first_origin_after(runs)
    kept = pd.Series(origins, runs).drop_duplicates(keep="last")
    rows = rows[rows["run"].isin(kept.index)]
    return rows.assign(origin=kept[rows["run"]].to_numpy())


def _is_fine(rows: pd.DataFrame, run: str) -> bool:
    """Whether some run has values at several times of one day."""
    stamps = pd.DataFrame({"run": rows[run].to_numpy(), "time": rows.index}).drop_duplicates()
    stamps["time"] = wall_clock(stamps["time"]).normalize()
    return bool(stamps.duplicated().any())


def needs_averaging(rows: pd.DataFrame) -> bool:
    """Whether the result of `run_rows` is finer than daily."""
    return _is_fine(rows, "origin")


def _merged(rows: pd.DataFrame, table: Table, path: PathLike, duplicates: str) -> pd.DataFrame:
    """The rows with one for each time, run and member.

    Equal rows become one, and `duplicates` chooses between others. If most differ, none is taken.
    """
    groups = rows.groupby([rows.index, *_KEYS], sort=False)
    if groups.ngroups == len(rows):
        return rows
    differs = (groups.max() > groups.min()).any(axis=1)
    most_differ = differs.sum() > max(1, len(differs) / 2)
    if most_differ or (differs.any() and duplicates == "refuse"):
        time, run, _ = differs.idxmax()
        remedy = "Remove one, or choose with `duplicates: last`, first or mean."
        if most_differ:
            remedy = f"So do most. {_how_to_tell_apart(table, rows.drop(columns=_KEYS))}"
        raise QdesnError(
            f"{path}: {stamp(time)} is forecast from {stamp(run)}. That row comes twice, with "
            f"different values. {remedy}"
        )
    return combined(groups, "first" if duplicates == "refuse" else duplicates).reset_index(_KEYS)


def _how_to_tell_apart(table: Table, values: pd.DataFrame) -> str:
    """The remedy for rows that share their run, time and member."""
    known = [*run_columns(table), *table.dated_columns()]
    most_varied = values.nunique().idxmax()  # another may be a label that passed for a member
    labels = [name for name in table.series_labels([most_varied]) if name not in known]
    if not labels:
        return "Call the column that numbers the members `member`, or pick one series with `where`."
    texts = table.read_rows([], labels[:1])[labels[0]].unique().tolist()
    return (
        f"They differ in {labels[0]!r} ({quoted(texts)}). If that column numbers the members, "
        f"call it `member`. Otherwise pick one, as in {where_hint({labels[0]: texts[0]})}."
    )
