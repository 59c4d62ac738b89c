"""The regular grid of a series' time index, and the seasons that it implies.

A *tick* counts the grid's units from a fixed epoch. A *row* counts its steps from its start.
"""

from collections.abc import Sequence
from datetime import timezone
from functools import lru_cache
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from qdesn import limits
from qdesn.errors import QdesnError
from qdesn.forecasting.calendar.opening_hours import DAY, OpeningHours
from qdesn.forecasting.settings import Season
from qdesn.wording import counted

Unit = Literal["integer", "nanosecond", "day", "business_day", "month", "month_end", "open"]

_CYCLE_DAYS = {"day": 1.0, "week": 7.0, "year": 365.25}
_UNIT_DAYS = {"nanosecond": 1 / DAY, "day": 1.0, "business_day": 7 / 5}


class Timeline(NamedTuple):
    """Times `start`, `start` + `stride` units, and so on. A row is a position on it."""

    start: Any  # a Timestamp, or an int
    unit: Unit
    stride: int
    opening: OpeningHours | None = None  # with the unit "open", which counts only its steps

    @classmethod
    def infer(cls, index: pd.Index) -> Self:
        """The grid of a sorted, unique index: its commonest step. Steps may be missing."""
        if len(index) < 2:
            raise QdesnError(
                f"the series has {counted(len(index), 'observed value')}. Give a longer one."
            )
        start = index[0] if isinstance(index, pd.DatetimeIndex) else int(index[0])
        unit = _unit(index)
        if unit in ("nanosecond", "day") and (opening := OpeningHours.infer(_wall(index))):
            return cls(start, "open", 1, opening)
        steps, counts = np.unique(np.diff(_ticks(index, unit)), return_counts=True)
        return cls(start, unit, int(steps[counts.argmax()]))

    def from_first(self, index: pd.Index) -> Self:
        """A grid of this step for another series."""
        if index.empty:
            raise QdesnError("the series has no values. Give some, or leave it out.")
        index = self._like_start(index, "the series")
        own = self._replace(start=index[0] if self.unit != "integer" else int(index[0]))
        if len(index) > 5 and np.diff(own.rows_from(index)).min() > 1:
            raise QdesnError("its values lie further apart than the others'. Forecast it alone.")
        return own

    def rows_from(self, index: pd.Index) -> np.ndarray:
        """The first row at or after each time; any day stands for its month."""
        ticks = self._ticks(self._like_start(index, "the series"))
        return -((self._first_tick - ticks) // self.stride)  # a division that rounds up

    def is_closed(self, index: pd.Index) -> np.ndarray:
        """Whether each time lies on a step that the series never has."""
        if self.unit == "business_day":
            return np.asarray(self._like_start(index, "the series").day_of_week > 4)
        if self.opening is None:
            return np.zeros(len(index), bool)
        return self.opening.is_closed(_wall(self._like_start(index, "the series")))

    def is_closed_for(self, observed: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Whether `rows` are closed for one series, which has values where `observed` (row,)."""
        opening = None
        if (
            self.unit != "integer"
            and self.period("week") >= 2
            and 1 < observed.sum() < len(observed)
        ):
            opening = OpeningHours.infer(_wall(self.times(np.flatnonzero(observed))))
        return opening.is_closed(_wall(self.times(rows))) if opening else np.zeros(len(rows), bool)

    def clock(self, n_rows: int) -> np.ndarray | None:
        """The whole steps by which each row's clock is ahead of UTC; None if that cannot change."""
        if self.unit != "nanosecond" or self.start.tz is None or self.stride > DAY // 24:
            return None
        times = self.times(np.arange(n_rows))
        return (_wall(times) - times.asi8) // self.stride

    def rows(self, index: pd.Index, what: str) -> np.ndarray:
        """The row of each time; negative before the start. Times off the grid are refused."""
        index = self._like_start(index, what)
        rows = (self._ticks(index) - self._first_tick) // self.stride
        if self.unit.startswith("month"):  # any day stands for its month, once
            months = pd.Index(_ticks(index, self.unit) - self._first_tick)
            off_grid = (months % self.stride > 0) | months.duplicated()
        else:
            off_grid = self.times(rows) != index
        if off_grid.any():
            raise QdesnError(
                f"{what}: {index[off_grid][0]} is off the series' grid, which runs "
                f"{self.times(np.arange(3))[0]}, {self.times(np.arange(3))[1]}, … "
                "Resample to one regular step."
            )
        limits.check_size(
            f"{what}: time steps", rows.max(initial=0), limits.ROWS, "Check the times."
        )
        return rows

    def times(self, rows: np.ndarray) -> pd.Index:
        """The time of each row."""
        ticks = self._first_tick + np.asarray(rows, dtype=np.int64) * self.stride
        if self.unit == "integer":
            return pd.Index(ticks)
        zone = self.start.tz
        if self.unit == "nanosecond":
            instants = pd.DatetimeIndex(ticks.astype("datetime64[ns]"))
            return instants if zone is None else instants.tz_localize("UTC").tz_convert(zone)
        if self.opening:
            return _localised(pd.DatetimeIndex(self.opening.times(ticks).astype("M8[ns]")), zone)
        if self.unit == "day":
            days = ticks.astype("datetime64[D]")
        elif self.unit == "business_day":
            days = np.busday_offset(_MONDAY, ticks)
        elif self.unit == "month":
            day = min(self.start.day, 28)
            days = ticks.astype("datetime64[M]").astype("datetime64[D]") + (day - 1)
        else:
            days = (ticks + 1).astype("datetime64[M]").astype("datetime64[D]") - 1
        wall = self.start.tz_localize(None)
        clock = pd.DatetimeIndex(days.astype("datetime64[s]")) + (wall - wall.normalize())
        return _localised(clock, zone)

    def stamps(self, rows: np.ndarray) -> np.ndarray:
        """The times of an array of rows as xarray holds them: in UTC, if they have a zone."""
        times = self.times(np.ravel(rows))
        return (times.tz_convert(None) if self.zone else times).to_numpy().reshape(np.shape(rows))

    @property
    def zone(self) -> str | None:
        """The name of the time zone, if the times have one."""
        zone = getattr(self.start, "tz", None)
        if zone is None:
            return None
        offset = zone.utcoffset(None)
        if offset is not None:
            return str(timezone(offset))
        path = getattr(zone, "_filename", "")  # dateutil's zones know their name only by their file
        return path.rpartition("zoneinfo/")[2] or str(zone)

    def first_row_from(self, time: Any, n_rows: int, what: str, side: Any = "left") -> int:
        """The first of `n_rows` rows at or after a time; with side "right", the first after it."""
        try:
            if isinstance(time, str) and self.unit != "integer" and not time[:4].isdigit():
                raise ValueError("only dates that start with the year are unambiguous")
            moment: Any = int(time) if self.unit == "integer" else pd.Timestamp(time)
            if self.zone and moment.tz is None:
                moment = moment.tz_localize(self.start.tz)
            return int(self.times(np.arange(n_rows)).searchsorted(moment, side))
        except (ValueError, TypeError):
            raise QdesnError(f"{what}: cannot read {time!r}. Write it like {self.start}.") from None

    def period(self, season: Season) -> float:
        """A season's length in steps."""
        if not isinstance(season, str):
            return season
        if self.opening:
            week = len(self.opening.steps)
            return self.opening.steps_a_day if season == "day" else week * _CYCLE_DAYS[season] / 7
        step_days = self.stride * _UNIT_DAYS.get(self.unit, _CYCLE_DAYS["year"] / 12)
        return round(_CYCLE_DAYS[season] / step_days, 6)

    def calendar_seasons(self) -> list[Season]:
        """The cycles of the clock that last at least two steps."""
        cycles: list[Season] = [] if self.unit == "integer" else ["day", "week", "year"]
        return [cycle for cycle in cycles if self.period(cycle) >= 2]

    def phases(self, n_rows: int, seasons: Sequence[Season], shared: bool = False) -> np.ndarray:
        """How far (row, season) each season has run, in cycles. Days follow the local clock.

        Other cycles begin with the series or, if `shared`, where they do for any other.
        """
        first = self._first_tick // self.stride if shared else 0
        rows = np.arange(n_rows)
        phases = np.empty((n_rows, len(seasons)))
        for column, season in enumerate(seasons):
            if isinstance(season, str) and self.unit in ("nanosecond", "day"):
                clock = self.times(rows).tz_localize(None).as_unit("s").asi8
                phases[:, column] = clock / (86_400 * _CYCLE_DAYS[season]) % 1
            else:
                phases[:, column] = (first + rows) / self.period(season) % 1
        return phases

    @property
    def _first_tick(self) -> int:
        return _first_tick(self, self.zone) if self.unit != "integer" else int(self.start)

    def _ticks(self, index: pd.Index) -> np.ndarray:
        return self.opening.ticks(_wall(index)) if self.opening else _ticks(index, self.unit)

    def _like_start(self, index: pd.Index, what: str) -> pd.Index:
        """The index in the start's time zone. One of another kind than the start is refused."""
        if isinstance(index, pd.DatetimeIndex) == (self.unit == "integer"):
            raise QdesnError(f"{what}: dates and row numbers are mixed. Use one kind of index.")
        if self.unit == "integer":
            return index
        if (index.tz is None) != (self.start.tz is None):
            raise QdesnError(f"{what}: times with and without a time zone are mixed. Use one kind.")
        return index if index.tz is None else index.tz_convert(self.start.tz)


_MONDAY = np.datetime64("1970-01-05")


@lru_cache(1024)
def _first_tick(timeline: Timeline, zone: str | None) -> int:
    """The `zone` is part of the key, since the same instant is equal in all zones."""
    return int(timeline._ticks(pd.Index([timeline.start]))[0])


def _wall(index: pd.Index) -> np.ndarray:
    """The times as the local clock shows them, in nanoseconds."""
    return index.tz_localize(None).as_unit("ns").asi8


def _localised(clock: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    return clock.tz_localize(zone, ambiguous=np.ones(len(clock), bool), nonexistent="shift_forward")


def _unit(index: pd.Index) -> Unit:
    if not isinstance(index, pd.DatetimeIndex):
        return "integer"
    wall = index.tz_localize(None)
    gaps = np.diff(wall.normalize()) // np.timedelta64(1, "D")
    # Steps of four weeks, for one, are as long as a month but drift through its days.
    is_drifting = wall.day.nunique() > 1 and not wall.is_month_end.all()
    counts_days = np.gcd.reduce(gaps) >= 14 and is_drifting
    is_monthly = gaps.min() >= 26 and np.diff(_ticks(wall, "month")).min() > 0
    if is_monthly and not counts_days:
        fixed_day = wall.day.nunique() == 1 and wall.day[0] <= 28 and not wall.is_month_end.all()
        return "month" if fixed_day or wall.day.min() <= 24 else "month_end"
    if (wall - wall.normalize()).nunique() > 1:
        return "nanosecond"
    weekdays = set(wall.day_of_week)
    return "business_day" if weekdays == {0, 1, 2, 3, 4} and len(wall) > 10 else "day"


def _ticks(index: pd.Index, unit: Unit) -> np.ndarray:
    """Whole units since a fixed epoch."""
    if unit == "integer":
        return index.to_numpy(dtype=np.int64)
    if unit == "nanosecond":
        return index.as_unit("ns").asi8
    days = index.tz_localize(None).to_numpy().astype("datetime64[D]")
    if unit == "business_day":
        return np.busday_count(_MONDAY, days)
    return (days if unit == "day" else days.astype("datetime64[M]")).astype(np.int64)
