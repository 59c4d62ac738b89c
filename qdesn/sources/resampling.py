"""Readings at any times as a value for each of a river's steps.

A step counts if its readings cover enough of its time. A reading that is coarser than the steps is
shared out among them, and is known only once the last of them has ended.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.parsing.zones import DAY, day_lengths
from qdesn.sources.periods import LONGEST_HOLD, rows_with_own_times, spans
from qdesn.sources.shares import Shares, latest_readings, on_straight_lines, present_period
from qdesn.steps import DAILY, HOUR, Step
from qdesn.storage import PathLike
from qdesn.wording import counted, is_or_are, span

_COMPLETE = 0.75  # the share of a step that its readings must cover
_FEWEST_DAILY_STEPS = 30  # a month of daily values makes an otherwise coarse record usable


class OnSteps(NamedTuple):
    """An input with a row for every step."""

    values: pd.DataFrame
    wait: int = 0  # the steps after its own until a value is known


class Readings(NamedTuple):
    """An input's values (time, column) at the times that its file gives."""

    values: pd.DataFrame
    path: PathLike
    totals: Sequence[str] = ()  # the columns that are added up; the others are averaged
    instantaneous: bool = False  # whether a value holds for its instant, or the period from it
    zone: str | None = None  # of times that state none
    is_run: bool = False  # whether it is a forecast run, all of which is known at once

    @property
    def has_zone(self) -> bool:
        """Whether the times can be placed in UTC."""
        return bool(self.zone or pd.DatetimeIndex(self.values.index).tz)

    def on(self, step: Step = DAILY, is_gauge: bool = False) -> OnSteps:
        """The values on the steps. Each column may have its own period, and that may change.

        A river's own gauge is what is forecast, so none of its readings serves several steps.
        """
        if self.values.isna().all(axis=None):
            raise QdesnError(f"{self.path}: every value is missing. Check the file and `column`.")
        problem = "" if is_finer_than_daily(self.values.index) else too_coarse(self.values.index)
        if problem:
            raise QdesnError(f"{self.path}: {problem}")
        if step.is_calendar_day:
            return OnSteps(self._on_days())
        values = self.values.set_axis(step.on_clock(self.values.index, self.zone))
        parts = [self._on_steps(own, step, is_gauge) for own in _alike_columns(values, self.is_run)]
        joined = pd.concat([part.values for part in parts], axis=1, sort=True)
        if joined.isna().all(axis=None):
            raise QdesnError(
                f"{self.path}: its readings cover no step of {step.text(1)}. Give readings at "
                "least that often, or set a longer `step`."
            )
        joined = joined.loc[joined.first_valid_index() : joined.last_valid_index()]
        joined = joined.reindex(columns=values.columns).asfreq(step.length).rename_axis("time")
        return OnSteps(joined, max(part.wait for part in parts))

    def _on_days(self) -> pd.DataFrame:
        """The values by calendar day. A reading counts for the day on which it starts.

        A run cannot describe the hours before its start, so the means of its first day need not
        cover that day.
        """
        times = pd.DatetimeIndex(self.values.index)
        days = _dates(times)
        if days.is_unique:
            if str(times.tz) == "UTC" and times.hour.min() > 12:
                warn(f"{self.path}: rows count for their UTC day. For local days, set `timezone`.")
            return self.values.set_axis(days).asfreq("D")
        hours = _hours_covered(times, self.values.notna().to_numpy(), self.is_run)
        sums = _Sums.of(self.values.set_axis(days), hours)
        daily = sums.values(self.totals, 24, _hours_in(sums.covered.index, times))
        if self.is_run:
            means = daily.columns.difference(list(self.totals), sort=False)
            daily.loc[daily.index[0], means] = sums.means().iloc[0][means]
            self._tell_of_thin_days(sums.covered)
        return daily.asfreq("D")

    def _tell_of_thin_days(self, covered: pd.DataFrame) -> None:
        if 0 < covered.iloc[0].max() < LONGEST_HOLD / HOUR:
            warn(
                f"{self.path}: under six hours of values stand for the whole of a run's first day. "
                "Give more of that day, or none of it."
            )
        too_few = (covered < _COMPLETE * 24).all(axis=1).iloc[1:-1]
        if too_few.any():
            warn(
                f"{self.path}: {too_few.idxmax():%Y-%m-%d} is left out, since its values cover too "
                "little of it. Fill in the missing steps."
            )

    def _on_steps(self, values: pd.DataFrame, step: Step, is_gauge: bool) -> OnSteps:
        """The values on the steps, of columns that share their times on the steps' clock."""
        if self.instantaneous and self.is_run:
            values = on_straight_lines(values, step)
        if self.instantaneous and step.instantaneous:
            return OnSteps(latest_readings(values, step, holds=not (is_gauge or self.is_run)))
        if self.instantaneous:
            values = _between_instants(values, step)
        shares = Shares.of(pd.DatetimeIndex(values.index), step, self.is_run)
        wait = 0
        if not self.is_run:
            longest = step.length if is_gauge else max(present_period(values.index), step.length)
            is_coarse = shares.are_longer_than(longest)
            if not is_coarse.all():  # if all are, `on` refuses the input
                self._tell_of_coarse(values.iloc[np.unique(shares.rows[is_coarse])], longest)
            wait = 0 if is_gauge else int(shares.waits[~is_coarse].max(initial=0))
            shares = shares.where(~is_coarse & (shares.waits <= wait))
        pieces = values.iloc[shares.rows].set_axis(shares.starts + step.start_to_label)
        totals = [name for name in self.totals if name in values]
        hours = pieces.notna().to_numpy() * shares.hours[:, None]
        sums = _Sums.of(pieces, hours, shares.of_reading[:, None])
        step_hours = step.length / HOUR
        return OnSteps(sums.values(totals, step_hours, step_hours), wait)

    def _tell_of_coarse(self, coarse: pd.DataFrame, longest: pd.Timedelta) -> None:
        times = coarse.dropna(how="all").index
        if len(times):
            warn(
                f"{self.path}: {counted(len(times), 'reading')} {span(times[0], times[-1])} "
                f"{is_or_are(len(times))} left out, since readings lie more than "
                f"{longest / HOUR:g} h apart there. Give finer ones, if there are any."
            )


class _Sums(NamedTuple):
    """What each step's readings add up to, as (step, column)."""

    covered: pd.DataFrame  # hours
    weighted: pd.DataFrame  # by those hours
    amounts: pd.DataFrame

    @classmethod
    def of(cls, pieces: pd.DataFrame, hours: np.ndarray, shares: np.ndarray | int = 1) -> "_Sums":
        """The sums of readings on their steps' labels, given the `hours` and `shares` there."""
        covered = pd.DataFrame(hours, pieces.index, pieces.columns)
        tables = covered, pieces * hours, pieces * shares
        return cls(*(table.groupby(level=0).sum() for table in tables))

    def means(self) -> pd.DataFrame:
        return self.weighted / self.covered

    def values(
        self, totals: Sequence[str], usual_hours: float, hours: np.ndarray | float
    ) -> pd.DataFrame:
        """The means and totals of the steps, which last so many `hours`; NaN if incomplete."""
        values = self.means()
        if totals := list(totals):
            # The hours without a reading are taken to be like the others.
            share = self.covered[totals].div(hours, axis=0).clip(upper=1)
            values[totals] = self.amounts[totals] / share
        return values.where(self.covered >= _COMPLETE * usual_hours)


def is_finer_than_daily(times: pd.Index) -> bool:
    """Whether some day has several of these times."""
    return not _dates(times.unique()).is_unique


def too_coarse(times: pd.Index) -> str:
    """Why sorted times are too far apart for a river, with the remedy; or ""."""
    steps = _dates(times).diff().to_series()
    step = steps.quantile(0.5, interpolation="lower")
    if not step > DAY or (steps == DAY).sum() >= _FEWEST_DAILY_STEPS:
        return ""
    return (
        f"Rows are usually {step.days} days apart, and a river needs daily values. Give those, or "
        "use `qdesn forecast` on this series."
    )


def _alike_columns(values: pd.DataFrame, is_run: bool) -> Iterator[pd.DataFrame]:
    """The table in groups of columns that share their times, each on just those."""
    groups: dict[bytes, list[int]] = {}
    for column, given in enumerate(values.notna().to_numpy().T):
        groups.setdefault(rows_with_own_times(given, is_run).tobytes(), []).append(column)
    for rows, columns in groups.items():
        yield values.iloc[np.frombuffer(rows, bool), columns]


def _between_instants(values: pd.DataFrame, step: Step) -> pd.DataFrame:
    """Instantaneous readings as the means from each to the next, where that comes in time."""
    gaps = -values.index.to_series().diff(-1)
    is_followed = gaps <= max(present_period(values.index), step.length)
    return ((values + values.shift(-1)) / 2).where(is_followed, axis=0)


def _dates(times: pd.Index) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times).tz_localize(None).normalize().rename("time")


def _hours_in(days: pd.DatetimeIndex, times: pd.DatetimeIndex) -> np.ndarray:
    """The length of each day on the clock of `times`."""
    return np.full(len(days), 24.0) if times.tz is None else 24 * day_lengths(days, times.tz)


def _hours_covered(times: pd.DatetimeIndex, given: np.ndarray, is_run: bool) -> np.ndarray:
    """How many hours each reading in (time, column) stands for; 0 where none is `given`."""
    ticks = times.as_unit("ns").asi8
    hours = np.zeros(given.shape)
    by_pattern: dict[bytes, np.ndarray] = {}  # most members share their times
    for column, rows in enumerate(given.T):
        pattern = rows.tobytes()
        if pattern not in by_pattern:
            own = rows_with_own_times(rows, is_run)
            by_pattern[pattern] = spans(ticks[own], is_run)[rows[own]]
        hours[rows, column] = by_pattern[pattern] / HOUR.value
    return hours
