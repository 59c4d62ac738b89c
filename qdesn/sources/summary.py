"""A table as it was read, in words."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError
from qdesn.sources.formats import TableFormat, where_hint
from qdesn.sources.parsing.grid import quoted
from qdesn.sources.tables import Table
from qdesn.storage import PathLike
from qdesn.wording import counted

_SHOWN_COLUMNS = 40
_SECONDS = {"week": 604_800, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}


def summarise(path: PathLike, options: TableFormat, columns: Sequence[str]) -> Iterator[str]:
    """Lines in the order of the reader's decisions, so that those before an error still show."""
    table = Table(path, options, columns, numbered=True)
    if not columns:
        table.number_repeated_names()
    yield _line("file", str(path))
    yield from (_line(topic, words) for topic, words in table.decisions().items())
    names = []
    for name in columns or table.numeric_columns():
        if fault := table.fault_in(name):
            yield _line("unreadable", fault)
        else:
            names.append(name)
    if not names:
        raise QdesnError(f"{path}: no column could be read. Mend one of the faults above.")
    is_summed = options.totals or options.duplicates == "sum"
    labels = [] if is_summed else table.series_labels(names)
    if labels:
        names = [name for name in names if name not in labels]
        frame = table.read_rows(names, labels).sort_index(kind="stable")
        told = " and ".join(f"{n!r} ({quoted(frame[n].unique().tolist())})" for n in labels)
        count = len(frame[labels].drop_duplicates())
        yield _line("series", f"{count:,}, told apart by {told}; all are counted below")
        yield _line("pick one", where_hint(frame[labels].iloc[0].to_dict()))
        if hint := table.period_hint(labels):
            yield _line("or", hint)
    else:
        frame = table.read(names)
        yield _line("series", f"{len(names):,}, one in each column")
    yield from _times(frame.index.unique(), len(frame))
    yield ""
    rows = {name: _column(table, name, frame[name]) for name in names[:_SHOWN_COLUMNS]}
    yield pd.DataFrame(rows).T.to_string()
    if len(names) > _SHOWN_COLUMNS:
        more = counted(len(names) - _SHOWN_COLUMNS, "more column")
        yield f"and {more}; choose some with --columns"


def closed_hours(times: pd.Index) -> tuple[str, str, int] | None:
    """A day's first and last time and its count of steps, if a part of every day has no rows."""
    if not isinstance(times, pd.DatetimeIndex) or times.normalize().nunique() < 3:
        return None
    wall = times.tz_localize(None)
    clock = np.unique(wall - wall.normalize())
    step = np.median(np.diff(wall))
    if len(clock) < 2 or np.ptp(clock) + 2 * step > np.timedelta64(1, "D"):
        return None
    first, last = (f"{pd.Timestamp(0) + time:%H:%M}" for time in clock[[0, -1]])
    return first, last, len(clock)


def _line(topic: str, words: str) -> str:
    return f"{topic:15}{words}"


def _times(times: pd.Index, rows: int) -> Iterator[str]:
    if isinstance(times, pd.DatetimeIndex):
        are_dates = times.tz is None and times.equals(times.normalize())
        yield _line("zone", str(times.tz or f"none: {'dates' if are_dates else 'as written'}"))
        shown = times.date if are_dates else times
    else:
        shown = times
    yield _line("span", f"{shown[0]} to {shown[-1]}, {counted(rows, 'row')}")
    if len(times) < 2:
        return
    ticks, unit = _ticks(times)
    steps = np.diff(ticks)
    step = int(pd.Series(steps).mode()[0])
    yield _line("step", _duration(step, unit))
    odd = steps % step != 0
    if odd.any():
        yield _line(
            "off that step", f"{counted(odd.sum(), 'row')}, first {shown[odd.argmax() + 1]}"
        )
    absent = np.maximum(steps // step - 1, 0)
    longest = f"the longest, of {absent.max():,}, follows {shown[absent.argmax()]}"
    gaps = f"{np.count_nonzero(absent):,}, lacking {counted(absent.sum(), 'row')}; {longest}"
    yield _line("gaps", gaps if absent.any() else "none")
    if hours := closed_hours(times):
        yield _line("each day", "rows from {} to {} only".format(*hours))


def _ticks(times: pd.Index) -> tuple[np.ndarray, str]:
    """Times as whole rows, months or seconds. Local days count as 24 hours."""
    if not isinstance(times, pd.DatetimeIndex):
        return times.to_numpy(), "row"
    wall = times.tz_localize(None)
    months = np.asarray(12 * wall.year + wall.month)
    if np.diff(months).all() and (wall.day.nunique() == 1 or wall.is_month_end.all()):
        return months, "month"
    is_daily = (wall - wall.normalize()).nunique() == 1 and wall.is_unique
    ticks = (wall if is_daily else times).as_unit("ms").asi8
    return (ticks, "millisecond") if (ticks % 1000).any() else (ticks // 1000, "second")


def _duration(count: int, unit: str) -> str:
    sizes = {"second": _SECONDS, "month": {"year": 12, "month": 1}}.get(unit, {unit: 1})
    name = next(name for name, size in sizes.items() if count % size == 0)
    return counted(count // sizes[name], name)


def _column(table: Table, name: str, values: pd.Series) -> dict[str, str]:
    known = values.dropna()
    unit = table.describe(name)[1]
    declared = table.declared_unit(name)
    units = ", ".join(dict.fromkeys(filter(None, [unit, declared])))
    counts = {"unit": units or "-", "values": f"{len(known):,}"}
    counts["missing"] = f"{len(values) - len(known):,}"
    ends = [*known.iloc[[0, -1]], known.min(), known.max()] if len(known) else []
    texts = [f"{value:.6g}" for value in ends] or ["-"] * 4
    return counts | dict(zip(("first", "last", "min", "max"), texts, strict=True))
