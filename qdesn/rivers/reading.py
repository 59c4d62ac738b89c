"""Reading a river's inputs into one dataset, with or without those that cannot be had."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from qdesn.errors import QdesnError, about, warn
from qdesn.rivers.archive import gather_flows, gather_weather
from qdesn.rivers.input_names import input_name
from qdesn.rivers.observations import FLOW, OBSERVED, assemble
from qdesn.rivers.schedule import FEWEST_DAYS
from qdesn.rivers.settings import River
from qdesn.rivers.units import STEP_NAME, steps_text
from qdesn.sources.river import read_gauge, read_history, read_weather
from qdesn.sources.settings import HistorySource
from qdesn.sources.unstated_units import compare_with_gauge
from qdesn.wording import counted, span, stamp

_READERS: dict[str, Any] = {"gauge": read_gauge, "history": read_history, "weather": read_weather}


class RiverInputs:
    """`dataset` holds the `OBSERVED` series, `members` and `weather_forecasts`, unchecked.

    A system under `other_ensembles` has its own `history` and `members`, whose names end in a dot
    and its name. `issued` are the origins of `forecasts`.

    The inputs that are `absent` are not read. A live forecast goes on without any other, but for
    the gauge, that cannot be read.
    """

    def __init__(
        self, case: str, river: River, earlier: xr.Dataset | None, absent: Collection[str] = ()
    ) -> None:
        self._river = river
        self._sources: dict[str, Any] = {
            name: source for name, source in river.sources().items() if name not in absent
        }
        self._paths = {name: source.path(case, name) for name, source in self._sources.items()}
        self.issued: list[date] = []
        self.dataset = self._read_observations()
        for system in [*(f".{name}" for name in reversed(river.other_ensembles)), ""]:
            if input_name("forecasts", system) in self._sources:
                self._read_runs(system, earlier)
        if "weather_forecasts" in self._sources:
            self._read_weather_runs()

    @contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        try:
            with about(name):
                yield
        except QdesnError as error:
            if name == "gauge" or not self._river.is_live:
                raise
            warn(f"the forecast goes on without `{name}`. {error}", name, failed=True)

    def _read_observations(self) -> xr.Dataset:
        tables: dict[str, Any] = {}
        for name, path in self._paths.items():
            kind = name.rpartition("/")[2]
            if kind in OBSERVED:
                with self._reading(name):
                    table = _READERS[kind](path, self._sources[name])
                    if name != "gauge" and self._river.is_live:
                        self._check_length(table, tables["gauge"], path)
                    _tell_of_gaps(table, str(path))
                    if isinstance(self._sources[name], HistorySource):
                        compare_with_gauge(table, tables["gauge"], path, self._sources[name])
                    tables[name] = table
        dataset = None
        if "history" in tables:
            with self._reading("history"):
                dataset = self._assembled(tables, tables["history"])
        if dataset is None:
            dataset = self._assembled(tables, None)
        for system in self._river.other_ensembles:
            name = f"{system}/history"
            if name in tables:
                flows = tables[name].reindex(dataset.indexes["time"]).to_numpy()
                delay = self._river.input_delays()[name]
                dataset[f"history.{system}"] = "time", flows, FLOW | {"delay": delay}
        return dataset

    def _check_length(self, table: pd.Series | pd.DataFrame, gauge: pd.Series, path: Path) -> None:
        """Refuse an input that has lost its past, and so would leave nothing to fit on."""
        shared = gauge[table.first_valid_index() : table.last_valid_index()].count()
        needed = FEWEST_DAYS + self._river.horizon
        if shared < needed <= gauge.count():
            raise QdesnError(
                f"{path}: it shares {steps_text(shared)} with the gauge, and a fit needs {needed}. "
                "Give its whole record."
            )

    def _assembled(self, tables: dict[str, Any], history: pd.Series | None) -> xr.Dataset:
        delays = self._river.input_delays()
        try:
            return assemble(tables["gauge"], history, tables.get("weather"), delays)
        except QdesnError as error:
            paths = ", ".join(str(self._paths[name]) for name in tables)
            raise QdesnError(f"{paths}: {error}") from None

    def _read_runs(self, system: str, earlier: xr.Dataset | None) -> None:
        names = [input_name(kind, system) for kind in ("reforecasts", "forecasts")]
        archives = {n: (self._paths[n], self._sources[n]) for n in names if n in self._sources}
        gauge = self.dataset["gauge"].to_series()
        members, issued = gather_flows(
            archives, system, earlier, gauge, self._reading, skip_damaged=self._river.is_live
        )
        self.dataset = self.dataset.assign(members)
        if not system:
            self.issued = issued

    def _read_weather_runs(self) -> None:
        name = "weather_forecasts"
        if "weather" not in self.dataset:
            warn(f"the forecast goes on without `{name}`, which need the `weather`.", name)
            return
        variables = self.dataset["variable"].values.tolist()
        with self._reading(name):
            runs = gather_weather(self._paths[name], self._sources[name], variables)
            self.dataset = self.dataset.assign(runs)


def _tell_of_gaps(table: pd.Series | pd.DataFrame, path: str) -> None:
    gaps = table.index[table.isna().to_numpy().reshape(len(table), -1).any(axis=1)]
    if len(gaps):
        warn(
            f"{path}: a value is lacking on {len(gaps):,} of {counted(len(table), STEP_NAME)}, "
            f"{span(gaps[0], gaps[-1])}. Gaps are bridged from earlier values, and never scored.",
            time=stamp(gaps[-1]),
        )
