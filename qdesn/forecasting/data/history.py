"""A series and its covariates, checked and laid on one regular grid."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from qdesn import limits
from qdesn.errors import QdesnError, warn
from qdesn.features.gaps import resized
from qdesn.forecasting.calendar.events import event_columns, holiday_marks
from qdesn.forecasting.calendar.timeline import Timeline
from qdesn.forecasting.data.frames import UNNAMED, Labeller, as_pandas, numeric_frame, time_index
from qdesn.forecasting.data.record import Cleaner, Record, spikes
from qdesn.forecasting.settings import Season
from qdesn.scoring import transforms
from qdesn.wording import counted, moment


class History(NamedTuple):
    """A series in its own unit, from its first observation to its last, and its covariates."""

    timeline: Timeline
    name: str
    unit: str
    values: np.ndarray  # (time,)
    past_names: tuple[str, ...]
    past: np.ndarray  # (time, covariate)
    future_names: tuple[str, ...]
    future: np.ndarray  # (time + ahead, covariate): as far as given
    given_rows: int = 0  # up to the last that was given, even if it was empty

    @classmethod
    def of(
        cls, series: Any, past: Any, future: Any, transform: str, step: Timeline | None = None
    ) -> Self:
        """The history of a series, with optional frames of past and of future covariates.

        The grid is the series' own, or one like `step`. Covariates without times have its rows'.
        """
        target = _one_series(series, transform)
        known = target.index[~np.isnan(target.to_numpy())]
        timeline = Timeline.infer(known) if step is None else step.from_first(known)
        times = _rows_of(series, timeline, pd.RangeIndex)
        past_frame = numeric_frame(past, "past covariates", None, times)
        future_frame = numeric_frame(future, "future covariates", None, times)
        if str(target.name) in future_frame.columns:
            raise QdesnError(f"{target.name} is the target, so it cannot be a future covariate.")
        empty = cls(
            timeline=timeline,
            name=str(target.name),
            unit=str(getattr(series, "attrs", {}).get("units", "")),
            values=np.empty(0),
            past_names=tuple(past_frame.columns),
            past=np.empty((0, past_frame.shape[1])),
            future_names=tuple(future_frame.columns),
            future=np.empty((0, future_frame.shape[1])),
        )
        history = empty._merged(target, past_frame, future_frame)
        if "month" in timeline.unit and (timeline.times(timeline.rows(known, "")) != known).any():
            second = timeline.times(np.array([1]))[0]
            warn(
                f"{history.name} is monthly, but its day of the month varies. The results have "
                f"dates such as {moment(second)}."
            )
        history.report_gaps(first_row=0)
        return history

    def extended(self, series: Any, past: Any, future: Any, transform: str) -> Self:
        """The history with new rows. Their values replace old ones, and their gaps do not."""
        times = _rows_of(series, self.timeline, self.times_ahead)
        past_frame = numeric_frame(past, "past covariates", self.past_names, times)
        if past is None and self.past_names:
            raise QdesnError(
                f"the model was fitted with the past covariates {list(self.past_names)}. Pass "
                "their new values too."
            )
        future_frame = numeric_frame(future, "future covariates", self.future_names, times)
        target = _one_series(series, transform, self.times_ahead)
        closed = self.timeline.is_closed(target.index) & target.notna()
        if closed.any():
            warn(
                f"{self.name} has values at times when it was closed during the fit, such as "
                f"{moment(closed.idxmax())}. Fit again to use them."
            )
        if target.name != self.name and UNNAMED not in (target.name, self.name):
            warn(f"the model was fitted to {self.name}, and is now given {target.name}.")
        if target.count() and self.timeline.rows_from(target.dropna().index[:1])[0] < 0:
            warn(f"values before {moment(self.timeline.start)} are ignored. Fit again to use them.")
        history = self._merged(target, past_frame, future_frame)
        if self.timeline.unit == "integer" and 0 in target.index and len(target) < len(self.values):
            warn(
                f"rows 0 to {target.index[-1]} of {self.name} are replaced. To add rows, number "
                f"them from {moment(self.times_ahead(1)[0])} on."
            )
        history.report_gaps(len(self.values))
        history.report_outliers(transform, len(self.values))
        return history

    def with_future(self, future: Any) -> Self:
        """The history with more, or other, values of the future covariates."""
        if future is None:
            return self
        frame = numeric_frame(future, "future covariates", self.future_names, self.times_ahead)
        return self._replace(future=self._overlaid_future(frame))

    @property
    def attributes(self) -> dict[str, str]:
        """What labels a forecast of the series. With a `timezone`, its times are in UTC."""
        known = {"long_name": self.name, "units": self.unit, "timezone": self.timeline.zone}
        return {key: text for key, text in known.items() if text}

    def times_ahead(self, count: int) -> pd.Index:
        """The times of the steps after the origin."""
        return self.timeline.times(len(self.values) + np.arange(count))

    def until(self, rows: int) -> Self:
        """The history as it was known after so many `rows`."""
        return self._replace(
            values=self.values[:rows], past=self.past[:rows], given_rows=min(self.given_rows, rows)
        )

    def record(
        self,
        transform: str,
        seasons: Sequence[Season],
        ahead: int,
        events: Sequence[str] = (),
        *,
        shares_phases: bool = False,
    ) -> Record:
        """As plain arrays, with `ahead` rows of the known future, which includes the `events`.

        A future covariate's values so far also count among the past covariates. The series of a
        table share their phases.
        """
        rows = len(self.values)
        timeline = self.timeline
        calendar = _calendar(
            timeline, timeline.zone, rows + ahead, tuple(seasons), tuple(events), shares_phases
        )
        future = np.hstack([resized(self.future, rows + ahead), calendar.marks])
        return Record(
            target=transforms.forward(self.values, transform),
            past=np.hstack([self.past, future[:rows]]),
            future=future,
            phases=calendar.phases,
            periods=tuple(timeline.period(season) for season in seasons),
            clock=calendar.clock,
            holidays=calendar.holidays,
        )

    def require_future(self, horizon: int) -> None:
        """Refuse to forecast unless the future covariates reach every lead, and warn of gaps."""
        if not self.future_names:
            return
        ahead = self.future[len(self.values) :][:horizon]
        missing = np.argwhere(np.isnan(resized(ahead, horizon)))
        if not len(missing):
            return
        is_bridged = len(ahead) == horizon and not np.isnan(ahead).all()
        lead, column = missing[0] if len(ahead) == horizon else (len(ahead), 0)
        time = self.times_ahead(lead + 1)[-1]
        fault = f"the future covariate {self.future_names[column]} has no value at {moment(time)}"
        if not is_bridged:
            raise QdesnError(
                f"{fault} (lead {lead + 1}). Give it for all {horizon} steps after the origin, "
                "or shorten the horizon."
            )
        warn(f"{fault}. Such gaps are bridged from earlier values, and widen the band.")

    def empty_covariates(self) -> list[str]:
        """The names of the covariates that have no value at any time of the series."""
        return [name for name, column in self._columns()[1:] if np.isnan(column).all()]

    def require_covariates(self) -> None:
        """Refuse to fit on a covariate that is missing throughout."""
        if empty := self.empty_covariates():
            raise QdesnError(
                f"the covariate {empty[0]} has no value at any time of the fitting data. "
                "Check its times, or leave it out."
            )

    def is_closed(self, rows: np.ndarray) -> np.ndarray:
        """Whether the rows lie on steps of the week at which this series never has a value."""
        return self.timeline.is_closed_for(np.isfinite(self.values), rows)

    def report_early_end(self) -> None:
        """Warn if the last rows are empty, unless they are there for the future covariates."""
        if self.given_rows > len(self.values) and not self.future_names:
            last, origin = self.timeline.times(np.array([self.given_rows, len(self.values)]) - 1)
            warn(f"{self.name} is missing at {moment(last)}, so the origin is {moment(origin)}.")

    def report_constant(self) -> None:
        """Warn if the series has one value throughout."""
        if np.nanmin(self.values) == np.nanmax(self.values):
            warn(f"{self.name} is constant, so its forecast shows no real uncertainty.")

    def report_gaps(self, first_row: int) -> None:
        """Warn of the values that are missing from `first_row` on."""
        names, columns = zip(*self._columns(), strict=True)
        missing = np.isnan(columns)[:, first_row:]
        if missing[0].any():
            missing[:, self.is_closed(np.arange(first_row, len(self.values)))] = False
        lacking = np.flatnonzero(missing.any(axis=1))
        if len(lacking):
            firsts = self.timeline.times(first_row + missing[lacking].argmax(axis=1))
            gaps = [
                f"{names[column]} lacks {counted(int(missing[column].sum()), 'value')}, "
                f"beginning at {moment(first)}"
                for column, first in zip(lacking, firsts, strict=True)
            ]
            warn(f"{'; '.join(gaps)}. Gaps are bridged from earlier values, and never scored.")

    def report_outliers(self, transform: str, first_row: int) -> None:
        """Warn of values from `first_row` on that the features see capped."""
        column = transforms.forward(self.values, transform)[:, None]
        cleaner = Cleaner.measure(column[: first_row or None])
        excess = np.nan_to_num(np.abs(cleaner.apply(column) - cleaner.standardise(column)))[:, 0]
        if count := np.count_nonzero(excess[first_row:] > 1e-6):
            worst = first_row + excess[first_row:].argmax(keepdims=True)
            warn(
                f"{self.name} has {counted(int(count), 'value')} far from the neighbouring ones, "
                f"such as {self.values[worst[0]]:g} at {moment(self.timeline.times(worst)[0])}. "
                "The model caps such values before it reads them. If they are real floods or "
                "spikes, try the transform log1p or asinh."
            )

    def _columns(self) -> list[tuple[str, np.ndarray]]:
        columns = [self.values, *self.past.T, *resized(self.future, len(self.values)).T]
        return list(zip((self.name, *self.past_names, *self.future_names), columns, strict=True))

    def _merged(self, target: pd.Series, past: pd.DataFrame, future: pd.DataFrame) -> Self:
        values = self._overlaid(self.values[:, None], target, self.name)[:, 0]
        last = self.timeline.rows_from(target.index[-1:])
        return self._replace(
            values=values,
            past=resized(self._overlaid(self.past, past, "past covariates"), len(values)),
            future=self._overlaid_future(future),
            given_rows=int(last.max(initial=self.given_rows - 1)) + 1,
        )

    def _overlaid_future(self, frame: pd.DataFrame) -> np.ndarray:
        """The future covariates with a frame's values. An empty row is a gap, and not the end."""
        laid = self._overlaid(self.future, frame, "future covariates")
        if frame.empty:
            return laid
        rows = min(self.timeline.rows_from(frame.index[-1:])[0] + 1, len(laid) + len(frame))
        return resized(laid, max(rows, len(laid)))

    def _overlaid(self, old: np.ndarray, frame: pd.DataFrame | pd.Series, what: str) -> np.ndarray:
        """`old` (time, column) overlaid with the values of a frame, as far as its last one."""
        if frame.empty:
            return old
        values = frame.to_numpy().reshape(len(frame), -1)
        given = ~np.isnan(values).all(axis=1) & ~self.timeline.is_closed(frame.index)
        if not given.any():
            return old
        rows = self.timeline.rows(frame.index[given], what)
        values = values[given][rows >= 0]
        rows = rows[rows >= 0]
        size = max(len(old), rows.max(initial=-1) + 1)
        limits.check_size(f"{what}: values", size * old.shape[1], limits.CELLS // 10, "Use fewer.")
        laid = resized(old, size)
        laid[rows] = np.where(np.isnan(values), laid[rows], values)
        return laid


class _Calendar(NamedTuple):
    marks: np.ndarray
    phases: np.ndarray
    clock: np.ndarray | None
    holidays: np.ndarray | None


@lru_cache(8)
def _calendar(
    timeline: Timeline,
    zone: str | None,
    rows: int,
    seasons: tuple[Season, ...],
    events: tuple[str, ...],
    shares_phases: bool,
) -> _Calendar:
    """What the times alone give a record. Most series of a table share these arrays.

    The `zone` is part of the key, since the same instant is equal in all zones.
    """
    return _Calendar(
        marks=event_columns(timeline, rows, events),
        phases=timeline.phases(rows, seasons, shares_phases),
        clock=timeline.clock(rows),
        holidays=holiday_marks(timeline, rows, events),
    )


def _one_series(series: Any, transform: str, times: Labeller = pd.RangeIndex) -> pd.Series:
    frame = numeric_frame(series, "the series", None, times)
    if frame.shape[1] != 1:
        raise QdesnError(f"the series has the columns {list(frame.columns)}. Pass just one.")
    [(_, target)] = frame.items()
    transforms.check_range(target, transform)
    return target


def _rows_of(series: Any, timeline: Timeline, times: Labeller) -> Labeller:
    """The times of the series' rows, in the order given, and then of the steps after them."""

    def along(count: int) -> pd.Index:
        own = time_index(as_pandas(series, "the series", times).index, "the series")
        after = timeline.rows_from(own.sort_values()[-1:]) + 1 + np.arange(max(count - len(own), 0))
        return own[:count].append(timeline.times(after)) if len(after) else own[:count]

    return along


def report_spikes(histories: Iterable[History], transform: str) -> None:
    """Warn of the values that the smoothers pass over."""
    found = [
        f"{own.values[row]:g} at {moment(own.timeline.times(np.array([row]))[0])} in {own.name}"
        for own in histories
        for row in np.flatnonzero(spikes(transforms.forward(own.values, transform)))
    ]
    if found:
        warn(
            f"the forecast passes over {counted(len(found), 'lone value')} far beyond all earlier "
            f"ones, beginning with {found[0]}. If such values are real, try the transform log1p "
            "or asinh."
        )
