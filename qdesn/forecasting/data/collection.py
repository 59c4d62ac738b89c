"""Many series from a wide or a long table, each as a `History`. A bad one stops no other."""

import unicodedata
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from tqdm import tqdm

from qdesn import limits
from qdesn.errors import QdesnError, QdesnWarning, warn
from qdesn.forecasting.calendar.timeline import Timeline
from qdesn.forecasting.data.frames import (
    UNNAMED,
    as_pandas,
    is_text,
    picked,
    require_columns,
    time_index,
    with_indicators,
)
from qdesn.forecasting.data.history import History
from qdesn.wording import listed

_IDS = ("series", "unique_id", "id", "item_id", "series_id")
_TARGETS = ("y", "value", "target")
_SEARCHED = 9  # the longest series, which decide the step of all


class Split(NamedTuple):
    """A table, split by series. `id` names the column that told them apart in a long one."""

    series: dict[Hashable, Any]  # pandas, or arrays of new rows
    id: Hashable | None

    @classmethod
    def of(
        cls, data: Any, id: Hashable | None = None, target: Hashable | None = None
    ) -> Self | None:
        """The series in `data`, or None if it holds one series and names none."""
        if isinstance(data, Mapping):
            return cls({label: _column(own, label, target) for label, own in data.items()}, id)
        table = as_pandas(data, "the series")
        if isinstance(id, list):
            raise QdesnError(f"`id` is one column. Join {id} into one text first.")
        if id is None and isinstance(getattr(data, "index", None), pd.MultiIndex):
            id = table.columns[0]
        if id is None and table.shape[1] > 1:
            texts = [name for name in table if table.index.has_duplicates and is_text(table[name])]
            id = next((name for name in (*_IDS, *texts) if name in table), None)
        require_columns(table, id, target)
        if id is None:
            many = target is None and table.shape[1] > 1
            return cls(dict(table.items()), None) if many else None
        others = [name for name in table if name != id]
        if target is None:
            target = (
                others[0] if len(others) == 1 else next((n for n in _TARGETS if n in others), None)
            )
            if target is None:
                raise QdesnError(
                    f"cannot tell which of {others[:20]} to forecast. Name it as `target`."
                )
            if unused := [name for name in others if name != target]:
                warn(
                    f"the forecast does not use {_names(unused)}. To use a column, pass it as a "
                    "covariate."
                )
        return cls({label: own[target] for label, own in _grouped(table, id)}, id)

    @classmethod
    def following(cls, data: Any, known: "Collection", target: Hashable | None) -> Self:
        """New rows, perhaps of one series alone. Those without times follow each one's origin.

        An array has a column for each series, in their order.
        """
        if isinstance(data, Mapping):
            return cls({k: picked(own, target) for k, own in data.items()}, None)
        if isinstance(data, np.ndarray | list):
            rows = np.atleast_2d(data)
            if rows.shape[1:] != (len(known.labels),):
                raise QdesnError(
                    f"the array needs a column for each of {len(known.labels)} series."
                )
            return cls(dict(zip(known.labels, rows.T, strict=True)), None)
        table = as_pandas(data, "the series", lambda count: pd.RangeIndex(count, name=UNNAMED))
        if [*table] == [UNNAMED] and UNNAMED not in known.labels:
            raise QdesnError("the new rows name no series. Give them the name of theirs.")
        given = data if isinstance(getattr(data, "index", None), pd.MultiIndex) else table
        split = cls.of(given, known.id if known.id in table else None, target)
        split = split or cls(dict(table.items()), None)
        if table.index.name == UNNAMED:
            return split._replace(series={k: own.to_numpy() for k, own in split.series.items()})
        return split


class Collection(NamedTuple):
    """The histories of a table's series.

    `labels` has every series in the table's order. `failures` says why some have no history.
    """

    labels: tuple[Hashable, ...]
    histories: dict[Hashable, History]
    failures: dict[Hashable, str]
    id: Hashable | None

    @classmethod
    def of(cls, split: Split, past: Any, future: Any, transform: str) -> Self:
        """Read each series. Covariates with the column `split.id` are its own; others are
        shared."""
        limits.check_size("series", len(split.series), limits.SERIES, "Forecast them in parts.")
        timeline = _common_timeline(split.series.values())
        pasts = _covariate_lookup(past, split.id, "past")
        futures = _covariate_lookup(future, split.id, "future")

        def read(label: Hashable) -> History:
            own = History.of(split.series[label], pasts(label), futures(label), transform, timeline)
            if len(own.empty_covariates()) == len(own.past_names + own.future_names):
                own.require_covariates()
            own.report_constant()
            return own

        collection = cls((), {}, {}, split.id).with_each(split.series, read)
        each = (set(own.empty_covariates()) for own in collection.histories.values())
        if empty := set.intersection(*each):
            raise QdesnError(
                f"the covariate {min(empty)} has no value at any time of any series. Check its "
                "times, or leave it out."
            )
        return collection

    @property
    def first(self) -> History:
        """The first history, whose step and covariates' names are those of all."""
        return next(iter(self.histories.values()))

    def extended(self, split: Split, past: Any, future: Any, transform: str) -> Self:
        """The collection with new rows, and perhaps new series."""
        first = self.first
        id = split.id or self.id
        pasts = _covariate_lookup(past, id, "past", first.past_names)
        futures = _covariate_lookup(future, id, "future", first.future_names)

        def read(label: Hashable) -> History:
            given = split.series[label], pasts(label), futures(label), transform
            if label in self.histories:
                return self.histories[label].extended(*given)
            new = History.of(*given, first.timeline)
            if (new.past_names, new.future_names) != (first.past_names, first.future_names):
                raise QdesnError("it needs the same covariates as the others.")
            return new

        return self.with_each(split.series, read, keeping=True)

    def with_future(self, future: Any) -> Self:
        """The collection with more of the future covariates."""
        if future is None:
            return self
        futures = _covariate_lookup(future, self.id, "future", self.first.future_names)
        return self.with_each(self.histories, lambda k: self.histories[k].with_future(futures(k)))

    def ready(self, steps: Mapping[Hashable, int]) -> Self:
        """The collection of the series whose future covariates reach `steps` past their ends."""

        def read(label: Hashable) -> History:
            self.histories[label].require_future(steps[label])
            return self.histories[label]

        return self.with_each(self.histories, read) if self.first.future_names else self

    def with_each(
        self,
        labels: Iterable[Hashable],
        read: Callable[[Hashable], History],
        *,
        keeping: bool = False,
    ) -> Self:
        """The collection with these series as `read` gives them.

        Their faults and warnings are told once. One that fails is dropped or, with `keeping`, stays
        as it was.
        """
        labels = list(labels)
        histories = dict(self.histories)
        failures = {}
        first_warnings = {}
        for label in tqdm(labels, "reading", leave=False, disable=None, delay=2):
            with warnings.catch_warnings(record=True) as raised:
                warnings.simplefilter("always", QdesnWarning)
                try:
                    histories[label] = read(label)
                except QdesnError as error:
                    if not keeping:
                        histories.pop(label, None)
                    failures[label] = str(error)
            if ours := [str(each.message) for each in raised if each.category is QdesnWarning]:
                first_warnings[label] = ours[0]
        if not histories or (keeping and len(failures) == len(labels)):
            raise QdesnError(
                f"no series can be {'updated' if keeping else 'forecast'}. {_summary(failures)}"
            )
        if first_warnings:
            example = _summary(first_warnings, most=1)
            warn(f"{len(first_warnings)} of {len(labels)} series gave warnings. {example}")
        if failures:
            if len(failures) == 1:
                fate = "is not updated" if keeping else "gets no forecast"
            else:
                fate = "are not updated" if keeping else "get no forecast"
            warn(f"{len(failures)} of {len(labels)} series {fate}. {_summary(failures)}")
        failed = {k: text for k, text in (self.failures | failures).items() if k not in histories}
        every = tuple(dict.fromkeys([*self.labels, *labels]))
        return self._replace(labels=every, histories=histories, failures=failed)


def _column(data: Any, label: Hashable, target: Hashable | None) -> pd.Series:
    if isinstance(data, np.ndarray) and data.ndim == 1 and data.dtype == float and target is None:
        return pd.Series(np.ma.filled(data, np.nan), name=UNNAMED)
    table = as_pandas(picked(data, target), f"series {label}")
    if table.shape[1] != 1:
        raise QdesnError(f"series {label} has the columns {[*table][:20]}. Name one as `target`.")
    return table.iloc[:, 0]


def _summary(messages: Mapping[Hashable, str], most: int = 3) -> str:
    shown = [f"Series {label}: {text}" for label, text in [*messages.items()][:most]]
    if len(messages) > most:
        shown.append(f"This leaves out {len(messages) - most} more series.")
    return " ".join(shown)


def _names(columns: Sequence[Hashable]) -> str:
    """The first twenty columns, for a message."""
    return listed([repr(column) for column in columns[:20]])


def _composed(label: Hashable) -> Hashable:
    """Texts that look alike, as é does in its two Unicode forms, name one series."""
    return unicodedata.normalize("NFC", label) if isinstance(label, str) else label


def _grouped(table: pd.DataFrame, id: Hashable) -> Iterable[tuple[Hashable, pd.DataFrame]]:
    if table[id].isna().any():
        raise QdesnError(
            f"row {table[id].isna().argmax()} has no {id}. Fill it in, or drop the row."
        )
    # Without a column of times, each series counts its own rows.
    counted = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    first_forms: dict[Hashable, Hashable] = {}
    labels = {each: first_forms.setdefault(_composed(each), each) for each in table[id].unique()}
    if len(first_forms) < len(labels):
        table = table.assign(**{str(id): table[id].map(labels)})
    for label, own in table.groupby(id, sort=False, observed=True):
        yield label, own.reset_index(drop=True) if counted else own


def _covariate_lookup(
    data: Any, id: Hashable | None, kind: str, names: Sequence[str] | None = None
) -> Callable[[Hashable], pd.DataFrame | None]:
    """A function from a series' label to its covariates.

    Categories are coded once, so that all series agree.
    """
    if data is None:
        return lambda label: None
    what = f"{kind} covariates"
    table = as_pandas(data, what)
    if isinstance(getattr(data, "index", None), pd.MultiIndex):
        id = table.columns[0]
    id = next((name for name in (id, *_IDS) if name is not None and name in table), None)
    if attributes := _fixed_attributes(table, id, names):
        warn(
            f"{what}: the forecast does not use {_names(attributes)}, since the table has one row "
            "for each series. Each series is forecast on its own level and scale, which such "
            "attributes would only repeat."
        )
        return lambda label: None
    coded = with_indicators(table.drop(columns=[] if id is None else [id]), what, names)
    if id is None:
        return lambda label: coded
    coded.insert(0, id, table[id].array)
    own = {_composed(label): rows.drop(columns=id) for label, rows in _grouped(coded, id)}
    return lambda label: own.get(_composed(label), coded[:0].drop(columns=id))


def _fixed_attributes(
    table: pd.DataFrame, id: Hashable | None, names: Sequence[str] | None
) -> list[Hashable]:
    """The columns of a table that has no times and a row for each series, or else none."""
    has_no_times = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    by_column = id is not None and has_no_times and table[id].is_unique
    by_index = table.index.inferred_type == "string" and table.index.name in _IDS
    return [name for name in table if name != id] if (by_column or by_index) and not names else []


def _common_timeline(series: Iterable[pd.Series]) -> Timeline:
    """The commonest grid among the longest series. Steps are closed only if so for all."""
    indexes = [each.index[pd.notna(each.array)] for each in series]
    timelines = []
    for index in sorted(indexes, key=len, reverse=True)[:_SEARCHED]:
        try:
            timelines.append(Timeline.infer(time_index(index, "the series").unique().sort_values()))
        except QdesnError as error:
            fault = error
    if not timelines:
        raise fault if indexes else QdesnError("the table has no rows.")
    steps = [(each.unit, each.stride) for each in timelines]
    common = timelines[steps.index(max(steps, key=steps.count))]
    if common.unit in ("open", "business_day"):
        dated = [i for i in indexes if getattr(i, "tz", 0) == common.start.tz and len(i)]
        return (
            Timeline.infer(dated[0].append(dated[1:]).unique().sort_values()) if dated else common
        )
    return common


def placed(timeline: Timeline, histories: Iterable[History]) -> tuple[Timeline, np.ndarray]:
    """A grid that starts with the earliest series, and the row of it at which each one starts."""
    starts = pd.Index([history.timeline.start for history in histories])
    grid = timeline._replace(start=starts.min())
    return grid, grid.rows_from(starts)
