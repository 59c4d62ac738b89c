"""A river's daily observations, and what was known of them on a given day."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.features.gaps import held, latest_observed, resized
from qdesn.forecasting.record import Record
from qdesn.forecasting.settings import Season
from qdesn.forecasting.timeline import Timeline

FLOW = {"units": "m3 s-1"}
TRANSFORM = "log1p"
OBSERVED = ("gauge", "history", "weather")
_DRYING = 0.15
DRY = -_DRYING * np.log(2) / 2  # half-way from the least flow to a first dry day


def assemble(
    gauge: pd.Series,
    history: pd.Series | None,
    weather: pd.DataFrame | None,
    delays: Mapping[str, int],
) -> xr.Dataset:
    """The inputs on one daily axis, from the first day on which gauge and history both exist."""
    flows = {"gauge": gauge} | ({} if history is None else {"history": history})
    both = pd.concat(flows, axis=1, sort=True).dropna()
    if len(both) < 2:
        spans = "; ".join(f"the {name} has {flow.count()} values" for name, flow in flows.items())
        raise QdesnError(f"no days to learn from ({spans}). Check that their dates overlap.")
    unused = gauge[: both.index[0]].count() - 1
    if unused > len(both) / 10:
        warn(f"the history starts on {both.index[0]:%Y-%m-%d}: {unused} earlier days go unused.")
    tables = [*flows.values(), *([] if weather is None else [weather])]
    days = pd.date_range(both.index[0], max(table.index[-1] for table in tables), name="time")
    dataset = xr.Dataset({name: ("time", flow.reindex(days), FLOW) for name, flow in flows.items()})
    if weather is not None:
        dataset["weather"] = (("time", "variable"), weather.reindex(days), {"units": "as given"})
        dataset["variable"] = [str(name) for name in weather.columns]
    for name in dataset:
        dataset[name].attrs["delay"] = delays.get(str(name), 0)
    return dataset.assign_coords(time=days.as_unit("ns"))


class Observations(NamedTuple):
    """Observations from day `start` on, on the log(1 + m³/s) scale, and how late each arrives."""

    start: pd.Timestamp
    gauge: np.ndarray  # (time,)
    history: np.ndarray | None  # (time,)
    weather: np.ndarray  # (time, variable)
    delays: Mapping[str, int]

    @classmethod
    def of(cls, view: xr.Dataset, system: str = "") -> Self:
        """From a view of what `assemble` gives. Rows run up to the view's day, if it has one."""
        start, last = view.indexes["time"][[0, -1]]
        size = (pd.Timestamp(view.attrs.get("day", last)) - start).days + 1
        names = {name: name + system * (name == "history") for name in OBSERVED}
        given = {name: view[stored] for name, stored in names.items() if stored in view}
        values = {name: resized(each.to_numpy(), size) for name, each in given.items()}
        return cls(
            start=start,
            gauge=np.log1p(values["gauge"]),
            history=np.log1p(values["history"]) if "history" in values else None,
            weather=values.get("weather", np.empty((size, 0))),
            delays={name: each.attrs["delay"] for name, each in given.items()},
        )

    def unit(self) -> float:
        """A hundredth of the mean flow, in m³/s: log(1 + flow / unit) is alike on any river."""
        return float(np.nanmean(np.expm1(self.gauge))) / 100 or 1.0

    def in_units_of(self, unit: float) -> Self:
        """On the scale log(1 + flow / unit). A dry gauge sinks below 0 as its dry spell lasts.

        Whatever is forecast below `DRY` is then no flow, so that has a chance of its own.
        """
        gauge = np.log1p(np.expm1(self.gauge) / unit)
        dry_days = np.arange(len(gauge)) - latest_observed(np.where(gauge > 0, gauge, np.nan))
        history = None if self.history is None else np.log1p(np.expm1(self.history) / unit)
        return self._replace(
            gauge=np.where(gauge == 0, -_DRYING * np.log1p(dry_days), gauge), history=history
        )

    def calendar(self, rows: int) -> np.ndarray:
        """The day of the year of so many rows, from 0."""
        return pd.date_range(self.start, periods=rows).day_of_year.to_numpy() - 1

    @property
    def timeline(self) -> Timeline:
        """The daily grid."""
        return Timeline(self.start, "day", 1)

    def rows(self, days: Sequence[date | str]) -> np.ndarray:
        """The row of each day."""
        return (pd.DatetimeIndex(days) - self.start).days.to_numpy(dtype=np.int64)

    def day(self, row: int) -> date:
        """The day of a row."""
        return (self.start + pd.Timedelta(days=int(row))).date()

    def as_arrived(self, values: np.ndarray, name: str) -> np.ndarray:
        """An input shifted by its delay: each row holds the value that arrives on that day."""
        delay = self.delays.get(name, 0)
        return np.roll(resized(values, len(values) + delay), delay, axis=0)[: len(values)]

    def present_simulation(self) -> np.ndarray:
        """Each day's best guess at that day's history.

        Until the flow itself arrives, that is the gauge plus the latest known discrepancy.
        """
        assert self.history is not None
        arrived = self.as_arrived(self.history, "history")
        discrepancy = held(self.as_arrived(self.history - self.gauge, "history"))
        guess = np.maximum(self.gauge + discrepancy, 0)
        if not self.delays["history"]:
            guess = np.where(np.isnan(arrived), guess, arrived)
        return held(np.where(np.isnan(guess), arrived, guess))

    def record(
        self,
        seasons: Sequence[Season],
        ahead: int,
        history_ahead: bool = False,
        weather_ahead: np.ndarray | None = None,
    ) -> Record:
        """As the forecaster reads it. The history, or some of the weather, may be known ahead."""
        chosen = np.zeros(self.weather.shape[1], bool) if weather_ahead is None else weather_ahead
        arrived, future = self.as_arrived(self.weather, "weather"), self.weather[:, chosen]
        past = [arrived[:, ~chosen]]
        derived: tuple[int, ...] = ()
        if self.history is not None:
            first = past[0].shape[1]
            derived = (first,) if history_ahead else (first, first + 1)
            past += [
                self.as_arrived(self.history - self.gauge, "history"),
                self.present_simulation(),
            ]
            future = self.history[:, None] if history_ahead else future
        return Record(
            target=self.gauge,
            past=np.column_stack([*past, arrived[:, chosen]]),
            future=resized(future, len(future) + ahead),
            phases=self.timeline.phases(len(self.gauge) + ahead, seasons),
            periods=tuple(self.timeline.period(season) for season in seasons),
            derived=derived,
        )

    def ages(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Days from each input's newest usable value to each origin row; NaN if it has none."""
        inputs = {"gauge": self.gauge, "history": self.history}
        inputs["weather"] = self.weather.sum(axis=1) if self.weather.shape[1] else None
        ages = {}
        for name, values in inputs.items():
            if values is not None:
                latest = latest_observed(self.as_arrived(values, name))[rows]
                ages[name] = np.where(latest < 0, np.nan, rows - latest + self.delays.get(name, 0))
        return ages
