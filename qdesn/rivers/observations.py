"""A river's observations on its steps, and what was known of them at a given time."""

from collections.abc import Hashable, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.features.gaps import forward_filled, latest_observed, resized
from qdesn.forecasting.calendar.timeline import Timeline
from qdesn.forecasting.data.record import Record
from qdesn.forecasting.settings import Season
from qdesn.rivers.gauge_scale import GaugeScale
from qdesn.steps import DAILY, HOUR, Step
from qdesn.wording import counted

FLOW = {"units": "m3 s-1"}
STAGE = {"units": "m"}
OBSERVED = ("gauge", "history", "weather")


def assemble(
    gauge: pd.Series,
    history: pd.Series | None,
    weather: pd.DataFrame | None,
    delays: Mapping[str, int],
    step: Step = DAILY,
    until: pd.Timestamp | None = None,
) -> xr.Dataset:
    """The inputs on one axis, from the first step at which gauge and history both exist.

    The axis reaches `until` at least.
    """
    flows = {"gauge": gauge} | ({} if history is None else {"history": history})
    both = pd.concat(flows, axis=1, sort=True).dropna()
    if len(both) < 2:
        spans = "; ".join(
            f"the {name} has {counted(flow.count(), 'value')}" for name, flow in flows.items()
        )
        remedy = "Give a longer record" if history is None else "Check that their dates overlap"
        raise QdesnError(f"no {step.noun}s to learn from ({spans}). {remedy}.")
    first = both.index[0]
    unused = gauge[:first].count() - 1
    if unused > len(both) / 10:
        warn(
            f"the history starts on {step.stamp(first)}, so the fit goes without "
            f"{counted(unused, f'earlier {step.noun}')} of the gauge. Give a longer history "
            "if you have one."
        )
    tables = [*flows.values(), *([] if weather is None else [weather])]
    last = max(until or first, *(table.index[-1] for table in tables))
    times = pd.date_range(first, last, freq=step.length, name="time")
    dataset = xr.Dataset(
        {name: ("time", each.reindex(times), FLOW) for name, each in flows.items()}
    )
    if weather is not None:
        dataset["weather"] = (("time", "variable"), weather.reindex(times), {"units": "as given"})
        dataset["variable"] = [str(name) for name in weather.columns]
    for name in dataset:
        dataset[name].attrs["delay"] = delays.get(str(name), 0)
    dataset.attrs = step_attributes(step)
    return dataset.assign_coords(time=times.as_unit("ns"))


def step_attributes(step: Step) -> dict[Hashable, Any]:
    """The attributes by which a river's data states its step."""
    return {"step_hours": step.length // HOUR, "instantaneous": step.instantaneous}


def step_in(data: xr.Dataset) -> Step:
    """The step of what `assemble` gave, or of a view of it."""
    length = data.attrs["step_hours"] * HOUR
    first_time = data.indexes["time"][:1].as_unit("ns").asi8.sum()  # 0 in an empty view
    offset = first_time % length.value
    return Step(length, pd.Timedelta(offset), bool(data.attrs["instantaneous"]))


def is_stage(variable: xr.DataArray) -> bool:
    """Whether it holds water levels."""
    return variable.attrs.get("units") == STAGE["units"]


def transform_of(variable: xr.DataArray) -> str:
    """The name of the scale on which forecasts of it are scored."""
    return "identity" if is_stage(variable) else "log1p"


class Observations(NamedTuple):
    """Observations from `start` on, and by how many steps each arrives late.

    Flows are on the scale log(1 + m³/s), and water levels in m.
    """

    start: pd.Timestamp
    gauge: np.ndarray  # (time,)
    history: np.ndarray | None  # (time,)
    weather: np.ndarray  # (time, variable)
    delays: Mapping[str, int]
    step: Step = DAILY
    is_stage: bool = False

    @classmethod
    def of(cls, view: xr.Dataset, system: str = "", upstream: str = "") -> Self:
        """The observations in a view of what `assemble` gives, up to its day if it has one.

        The endings of a `system` and of a gauge `upstream` choose the history and the gauge.
        """
        start, last = view.indexes["time"][[0, -1]]
        step = step_in(view)
        size = step.rows(pd.Timestamp(view.attrs.get("day", last)), start) + 1
        names = {"gauge": f"gauge{upstream}", "history": f"history{system}", "weather": "weather"}
        given = {name: view[stored] for name, stored in names.items() if stored in view}
        values = {name: resized(each.to_numpy(), size) for name, each in given.items()}
        has_levels = is_stage(given["gauge"])
        return cls(
            start=start,
            gauge=values["gauge"] if has_levels else np.log1p(values["gauge"]),
            history=np.log1p(values["history"]) if "history" in values else None,
            weather=values.get("weather", np.empty((size, 0))),
            delays={name: each.attrs["delay"] for name, each in given.items()},
            step=step,
            is_stage=has_levels,
        )

    def in_own_unit(self, values: np.ndarray) -> np.ndarray:
        """Values on the scale that `of` gives the gauge, in m³/s or m."""
        return values if self.is_stage else np.expm1(values.clip(0))

    def scale(self) -> GaugeScale:
        """The scale that suits the gauge's record."""
        measure = GaugeScale.of_stages if self.is_stage else GaugeScale.of_flows
        return measure(self.in_own_unit(self.gauge))

    def on(self, scale: GaugeScale) -> Self:
        """The observations with the gauge and the history on this scale."""
        history = None if self.history is None else np.log1p(np.expm1(self.history) / scale.unit)
        return self._replace(gauge=scale.apply(self.in_own_unit(self.gauge)), history=history)

    def calendar(self, rows: int) -> np.ndarray:
        """The day of the year of so many rows, from 0."""
        times = pd.date_range(self.start, periods=rows, freq=self.step.length)
        return times.day_of_year.to_numpy() - 1

    @property
    def timeline(self) -> Timeline:
        """The grid of the steps."""
        if self.step.per_day == 1:
            return Timeline(self.start, "day", 1)
        return Timeline(self.start, "nanosecond", self.step.length.value)

    def rows(self, times: Sequence[date | str]) -> np.ndarray:
        """The row of each time."""
        return self.step.rows(pd.DatetimeIndex(times), self.start).to_numpy(dtype=np.int64)

    def time(self, row: int) -> pd.Timestamp:
        """The time of a row."""
        return self.start + int(row) * self.step.length

    def as_arrived(self, values: np.ndarray, name: str) -> np.ndarray:
        """An input shifted by its delay: each row holds the value that arrives then."""
        delay = self.delays.get(name, 0)
        return np.roll(resized(values, len(values) + delay), delay, axis=0)[: len(values)]

    def present_simulation(self) -> np.ndarray:
        """Each step's best guess at that step's history.

        Until the flow itself arrives, that is the gauge plus the latest known discrepancy.
        """
        assert self.history is not None
        arrived = self.as_arrived(self.history, "history")
        discrepancy = forward_filled(self.as_arrived(self.history - self.gauge, "history"))
        guess = np.maximum(self.gauge + discrepancy, 0)
        if not self.delays["history"]:
            guess = np.where(np.isnan(arrived), guess, arrived)
        return forward_filled(np.where(np.isnan(guess), arrived, guess))

    def record(
        self,
        seasons: Sequence[Season],
        ahead: int,
        history_ahead: bool = False,
        weather_ahead: np.ndarray | None = None,
    ) -> Record:
        """The record that an engine reads. The history, or some weather, may be known ahead."""
        chosen = np.zeros(self.weather.shape[1], bool) if weather_ahead is None else weather_ahead
        arrived = self.as_arrived(self.weather, "weather")
        future = self.weather[:, chosen]
        past = [arrived[:, ~chosen]]
        derived: tuple[int, ...] = ()
        if self.history is not None:
            first = past[0].shape[1]
            derived = (first,) if history_ahead else (first, first + 1)
            past += [
                self.as_arrived(self.history - self.gauge, "history"),
                self.present_simulation(),
            ]
            if history_ahead:
                future = self.history[:, None]
        return Record(
            target=self.gauge,
            past=np.column_stack([*past, arrived[:, chosen]]),
            future=resized(future, len(future) + ahead),
            phases=self.timeline.phases(len(self.gauge) + ahead, seasons),
            periods=tuple(self.timeline.period(season) for season in seasons),
            derived=derived,
        )

    def ages(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Steps from each input's newest usable value to each origin row; NaN if it has none."""
        inputs = {"gauge": self.gauge, "history": self.history}
        inputs["weather"] = self.weather.sum(axis=1) if self.weather.shape[1] else None
        ages = {}
        for name, values in inputs.items():
            if values is not None:
                latest = latest_observed(self.as_arrived(values, name))[rows]
                ages[name] = np.where(latest < 0, np.nan, rows - latest + self.delays.get(name, 0))
        return ages
