"""From clock times to a time index: zones, clock changes, and stamps that end their periods."""

from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.formats import option_hint
from qdesn.sources.parsing import zones
from qdesn.sources.parsing.grid import Grid
from qdesn.sources.parsing.timeline import Timeline
from qdesn.sources.parsing.zones import DAY


def time_index(
    grid: Grid,
    timeline: Timeline,
    timezone: str | None,
    empty: np.ndarray,
    series: np.ndarray | None = None,
    *,
    as_instants: bool = False,
) -> pd.Index:
    """The rows' starts in the file's order. Rows that are `empty` may have none (NaT).

    Dates and stamps with no zone are naive. Other stamps are in `timezone`, else in UTC. In a long
    table, `series` numbers each row's series, since each has its own repeated hour.
    Local midnights with an offset count as dates, unless they are wanted `as_instants`.
    """
    if timeline.numbers is not None:
        return pd.Index(timeline.numbers)
    wall, offset = timeline.clock
    known = ~np.isnan(offset)
    if known.all():
        return _from_offsets(timeline, (timezone or "UTC") if as_instants else timezone)
    if timeline.lengths is None and not known.any():
        if not (wall.asi8 % DAY.value).any():
            return wall
        if (days := zones.local_days(wall)) is not None:
            return days
    zone = _zone_of_clock(grid, timeline, timezone)
    if zone is None:
        return _without_zone(grid, timeline, empty)
    times = _starts(timeline, zone, empty, np.zeros(len(wall)) if series is None else series)
    if known.any():
        stated = _starts_in_utc(timeline, np.nan_to_num(offset)).tz_convert(zone)
        times = times.where(~known, stated)
    _check_clock_changes(grid, timeline, times, empty)
    return times.tz_convert(timezone or "UTC")


def _naive_starts(timeline: Timeline) -> pd.DatetimeIndex:
    wall = timeline.clock.wall
    return wall if timeline.lengths is None else wall - timeline.lengths


def _starts_in_utc(timeline: Timeline, offset: np.ndarray) -> pd.DatetimeIndex:
    return (_naive_starts(timeline) - offset.astype("m8[s]")).tz_localize("UTC")


def _from_offsets(timeline: Timeline, timezone: str | None) -> pd.DatetimeIndex:
    wall, offset = timeline.clock
    utc = _starts_in_utc(timeline, offset)
    if timezone is None and timeline.lengths is None and len(wall) > 1:
        time_of_day = wall.asi8 % DAY.value
        if np.ptp(time_of_day) == 0 and (time_of_day[0] == 0 or np.ptp(offset) > 0):
            return wall  # local days, which UTC would shift or make uneven
        if (days := zones.local_days(utc.tz_localize(None))) is not None:
            return days
    return utc.tz_convert(timezone or "UTC")


def _zone_of_clock(grid: Grid, timeline: Timeline, timezone: str | None) -> tzinfo | None:
    """The file's own zone comes first. Times stay as written if nothing calls for a zone."""
    given = ZoneInfo(timezone) if timezone else None
    wall, offset = timeline.clock
    known = ~np.isnan(offset)
    if known.any():  # some exports mark only the stamps beside a clock change
        guesses = zones.usual_zones() if np.ptp(offset[known]) else ()
        utc = (wall[known] - offset[known].astype("m8[s]")).tz_localize("UTC")
        for zone in filter(None, (timeline.zone, given, *guesses)):
            just_before = (utc - pd.Timedelta(seconds=1)).tz_convert(zone)
            fits = [zones.offsets(t) == offset[known] for t in (utc.tz_convert(zone), just_before)]
            if np.any(fits, axis=0).all():
                return zone
        raise QdesnError(
            f"{grid.place(timeline.lines[(known != known[0]).argmax()])}: some times have a UTC "
            "offset and others have none. Write them all in one way, or give the `timezone` that "
            "has those offsets."
        )
    if timeline.zone is None:
        if given:
            _check_abbreviation(grid, timeline, given)
        return given
    if given or timeline.must_apply_zone or timeline.days is not None or timeline.zone is UTC:
        return timeline.zone
    starts = _naive_starts(timeline)
    repeats = zones.comes_twice(starts[starts.duplicated()], timeline.zone).any()
    return timeline.zone if repeats else None


def _check_abbreviation(grid: Grid, timeline: Timeline, zone: tzinfo) -> None:
    if name := zones.abbreviation_in(timeline.label):
        year = timeline.clock.wall[0].year
        seasons = pd.DatetimeIndex([f"{year}-01-15", f"{year}-07-15"]).tz_localize(zone)
        if zones.read_offset(name) not in zones.offsets(seasons):
            warn(
                f"{grid.path}: the file mentions {name}, but its times are read in {zone}. "
                "`timezone` must name the zone of the file's clock."
            )


def _localize(wall: pd.DatetimeIndex, zone: tzinfo, series: np.ndarray) -> pd.DatetimeIndex:
    """An hour that comes twice is in summer time first."""
    summer = np.ones(len(wall), dtype=bool)
    twice = zones.comes_twice(wall, zone)
    if twice.any():
        forwards = np.sign(np.diff(wall.asi8)).sum() >= 0
        rows = pd.MultiIndex.from_arrays([series[twice], wall[twice]])
        summer[twice] = ~rows.duplicated("first" if forwards else "last")
    return wall.tz_localize(zone, ambiguous=summer, nonexistent="NaT")


def _starts(
    timeline: Timeline, zone: tzinfo, empty: np.ndarray, series: np.ndarray
) -> pd.DatetimeIndex:
    """The instant at which each row's period starts, or NaT if the zone has no such time."""
    starts = _naive_starts(timeline)
    times = _localize(starts, zone, series)
    if timeline.lengths is None:
        return times
    days = starts.normalize() if timeline.days is None else timeline.days

    def faults(times: pd.DatetimeIndex) -> np.ndarray:
        """For each row, how many rows of its day would have no time or a repeated one."""
        faulty = times.isna() | pd.MultiIndex.from_arrays([series, times]).duplicated()
        return pd.Series(faulty & ~empty).groupby(days).transform("sum").to_numpy()

    # At a clock change, a period's end is read either on its start's clock or on the new one.
    by_end = _localize(timeline.clock.wall, zone, series) - timeline.lengths
    times = times.where(faults(times) <= faults(by_end), by_end)
    if timeline.days is None:
        return times
    # Numbers either follow the clock, or count on through days of 23 and 25 hours.
    elapsed = starts - days
    length = zones.day_lengths(days, zone)
    counted = zones.midnights(days, zone) + elapsed
    last = _last_ends(timeline, empty)
    counts_on = (last != 1) & (last <= length + 1e-9) & (faults(counted) == 0)
    times = times.where(~counts_on, counted)
    starts_within_day = np.asarray(elapsed / DAY) < np.where(counts_on, length, 1) - 1e-9
    return times.where(starts_within_day)


def _last_ends(timeline: Timeline, empty: np.ndarray) -> np.ndarray:
    """For each row, the share of 24 hours at which the last numbered period of its day ends."""
    ends = pd.Series((timeline.clock.wall - timeline.days) / DAY).mask(empty)
    return ends.groupby(timeline.days).transform("max").to_numpy()


def _without_zone(grid: Grid, timeline: Timeline, empty: np.ndarray) -> pd.DatetimeIndex:
    """Numbered periods cannot be placed on a day of 23 or 25 hours without the zone."""
    starts = _naive_starts(timeline)
    days = timeline.days
    if days is None:
        return starts
    last = _last_ends(timeline, empty)
    odd = np.isclose(last, 23 / 24) | (last > 1)
    fitting = {
        str(zone): np.isclose(zones.day_lengths(days[odd], zone), last[odd])
        for zone in zones.usual_zones()
    }
    best = max(fitting, key=lambda name: fitting[name].sum())
    if fitting[best].any():
        row = np.flatnonzero(odd)[fitting[best].argmax()]
        names = [name for name, fits in fitting.items() if (fits == fitting[best]).all()]
        raise QdesnError(
            f"{grid.place(timeline.lines[row])}: {days[row]:%Y-%m-%d} has {24 * last[row]:.0f} "
            f"hours, as it had in {', '.join(names[:4])}. Name the zone of the file's days, as in "
            f"{option_hint('timezone', best)}."
        )
    beyond = np.asarray(starts >= days + DAY)
    if (beyond & ~empty).any():
        raise _beyond_the_day(grid, timeline, int((beyond & ~empty).argmax()), "24 hours")
    return starts.where(~beyond)


def _beyond_the_day(grid: Grid, timeline: Timeline, row: int, day: str) -> QdesnError:
    return QdesnError(
        f"{grid.place(timeline.lines[row])}: this period lies beyond the end of {day}. "
        "Correct its number, or give the `timezone` whose clocks went back on that day."
    )


def _check_clock_changes(
    grid: Grid, timeline: Timeline, times: pd.DatetimeIndex, empty: np.ndarray
) -> None:
    starts = _naive_starts(timeline)
    zone = times.tz
    skipped = times.isna() & ~empty
    if skipped.any():
        row = int(skipped.argmax())
        if timeline.days is not None and starts[row] >= timeline.days[row] + DAY:
            raise _beyond_the_day(grid, timeline, row, f"its day in {zone}")
        raise QdesnError(
            f"{grid.place(timeline.lines[row])}: clocks in {zone} skipped {starts[row]}. "
            + _remedy_for_skipped(timeline, zone, row)
        )
    wall = times.tz_localize(None)
    lone = zones.comes_twice(wall, zone) & times.notna() & np.isnan(timeline.clock.offset)
    if lone.any():
        lone &= ~wall.duplicated(keep=False)
    if lone.any():
        warn(
            f"{grid.place(timeline.lines[lone.argmax()])}: {wall[lone.argmax()]} came twice in "
            f"{zone} but has one row, which is taken as summer time."
        )


def _remedy_for_skipped(timeline: Timeline, zone: tzinfo, row: int) -> str:
    starts = _naive_starts(timeline)
    hour = pd.Timedelta(hours=1)
    if timeline.lengths is None and starts[row] + hour not in starts and starts.max() > starts[row]:
        return f"The next hour has no row, as when stamps are ends: {option_hint('stamps', 'end')}."
    standard = (starts[row] - DAY).tz_localize(zone).utcoffset() / hour
    if timeline.zone or standard % 1 or zones.comes_twice(starts[starts.duplicated()], zone).any():
        return "Correct the row, or remove it."
    fixed = option_hint("timezone", f"Etc/GMT{-int(standard):+d}")
    return f"If this file ignores summer time, name the fixed zone UTC{int(standard):+d}: {fixed}."
