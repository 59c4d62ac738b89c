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
    def of(cls, view: xr.Dataset) -> Self:
        """From a view of what `assemble` gives. Rows run up to the view's day, if it has one."""
        start, last = view.indexes["time"][[0, -1]]
        size = (pd.Timestamp(view.attrs.get("day", last)) - start).days + 1
        values = {name: resized(view[name].to_numpy(), size) for name in OBSERVED if name in view}
        return cls(
            start=start,
            gauge=np.log1p(values["gauge"]),
            history=np.log1p(values["history"]) if "history" in values else None,
            weather=values.get("weather", np.empty((size, 0))),
            delays={name: view[name].attrs["delay"] for name in values},
        )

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

    def present_glofas(self) -> np.ndarray:
        """Each day's best guess at that day's GloFAS flow.

        Until the flow itself arrives, that is the gauge plus the latest known discrepancy.
        """
        assert self.history is not None
        arrived = self.as_arrived(self.history, "history")
        discrepancy = held(self.as_arrived(self.history - self.gauge, "history"))
        guess = np.maximum(self.gauge + discrepancy, 0)
        if not self.delays["history"]:
            guess = np.where(np.isnan(arrived), guess, arrived)
        return held(np.where(np.isnan(guess), arrived, guess))

    def record(self, seasons: Sequence[Season], ahead: int, with_ensemble: bool) -> Record:
        """As the forecaster reads it. With an ensemble, GloFAS is a covariate known ahead."""
        past = [self.as_arrived(self.weather, "weather")]
        future = np.empty((len(self.gauge), 0))
        if self.history is not None:
            past += [self.as_arrived(self.history - self.gauge, "history"), self.present_glofas()]
            future = self.history[:, None] if with_ensemble else future
        return Record(
            target=self.gauge,
            past=np.column_stack(past),
            future=resized(future, len(future) + ahead),
            phases=self.timeline.phases(len(self.gauge) + ahead, seasons),
            periods=tuple(self.timeline.period(season) for season in seasons),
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
