"""Reading a river's inputs into one dataset, with or without those that cannot be had."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from qdesn.durations import step_length
from qdesn.errors import QdesnError, about, warn
from qdesn.rivers.archive import gather_flows, gather_weather
from qdesn.rivers.input_names import input_name
from qdesn.rivers.observations import FLOW, OBSERVED, STAGE, assemble
from qdesn.rivers.schedule import FEWEST_STEPS
from qdesn.rivers.settings import River
from qdesn.sources.rating import read_rating
from qdesn.sources.resampling import Readings
from qdesn.sources.river import READERS
from qdesn.sources.settings import HistorySource
from qdesn.sources.shares import offset_of
from qdesn.sources.unstated_units import compare_with_gauge
from qdesn.steps import Step
from qdesn.wording import counted, span, stamp

_UTC_SERVICES = ("usgs", "open_meteo", "glofas", "era5_land", "hefs")


class RiverInputs:
    """`dataset` holds the `OBSERVED` series, `members` and `weather_forecasts`, unchecked.

    A system under `other_ensembles` has its own `history` and `members`, and each gauge upstream is
    a `gauge`, whose names end in a dot and its name. `issued` are the origins of `forecasts`.

    With a rating, the `gauge` is a flow. If it was read as a level, that is kept as `stage`.

    The inputs that are `absent` are not read. A live forecast goes on without an input that cannot
    be read, unless that is the gauge.
    """

    def __init__(
        self, case: str, river: River, earlier: xr.Dataset | None, absent: Collection[str] = ()
    ) -> None:
        self._river = river
        self._sources: dict[str, Any] = {
            name: source for name, source in river.sources().items() if name not in absent
        }
        self._paths = {name: source.path(case, name) for name, source in self._sources.items()}
        self._delays = river.input_delays()
        self._step = plain_step(river)
        # Whether each input's times can be placed in UTC, as the services' can.
        self._has_zone = {
            name: True for name, source in self._sources.items() if source.key in _UTC_SERVICES
        }
        self.issued: list[pd.Timestamp] = []
        self.dataset = self._read_observations()
        self._compare_clocks()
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
        with self._reading("gauge"):
            measured = self._read_series("gauge").iloc[:, 0]
            _tell_of_gaps(measured, self._paths["gauge"], self._step)
        with about("rating"):
            source = self._river.rating
            rating = source and read_rating(source.file, source)
        is_rated_stage = rating and self._river.gauge.is_stage
        gauge = measured
        if rating and is_rated_stage:
            gauge = pd.Series(rating.flow(measured), measured.index)
        tables = {"gauge": gauge} | self._read_others(gauge)
        dataset = None
        if "history" in tables:
            with self._reading("history"):
                dataset = self._assembled(tables, tables["history"])
        if dataset is None:
            dataset = self._assembled(tables, None)
        if self._river.forecasts_stage:
            dataset["gauge"].attrs |= STAGE
        times = dataset.indexes["time"]
        for name, table in tables.items():
            other, _, kind = name.rpartition("/")
            if other:
                units = STAGE if getattr(self._sources[name], "is_stage", False) else FLOW
                attributes = units | {"delay": self._delays[name]}
                dataset[f"{kind}.{other}"] = "time", table.reindex(times).to_numpy(), attributes
        if rating:
            dataset["rating_stage"] = "rating_point", rating.stages, STAGE
            dataset["rating_flow"] = "rating_point", rating.flows, FLOW
        if is_rated_stage:
            dataset["stage"] = "time", measured.reindex(times).to_numpy(), STAGE | {"delay": 0}
        return dataset

    def _read_others(self, gauge: pd.Series) -> dict[str, Any]:
        """The histories, the weather and the gauges upstream that can be read, by name."""
        tables = {}
        for name, path in self._paths.items():
            kind = name.rpartition("/")[2]
            if kind in OBSERVED and name != "gauge":
                with self._reading(name):
                    table = self._read_series(name)
                    table = table if kind == "weather" else table.iloc[:, 0]
                    if self._river.is_live:
                        self._check_length(table, gauge, path)
                    _tell_of_gaps(table, path, self._step)
                    if isinstance(self._sources[name], HistorySource):
                        compare_with_gauge(table, gauge, path, self._sources[name])
                    tables[name] = table
        return tables

    def _read_series(self, name: str) -> pd.DataFrame:
        """An input on the steps. The gauge, which is read first, sets the time of day of those."""
        read = READERS[name.rpartition("/")[2]]
        readings = read(self._paths[name], self._sources[name], self._step)
        self._has_zone.setdefault(name, readings.has_zone)
        if name == "gauge":
            self._step = step_that_suits(readings, self._step)
        values, wait = readings.on(self._step, is_gauge=name == "gauge")
        self._delays[name] = self._delays.get(name, 0) + wait
        return values

    def _compare_clocks(self) -> None:
        """Hours matter where the steps are no calendar days, so a guessed clock is pointed out."""
        if self._step.is_calendar_day or not any(self._has_zone.values()):
            return
        if self._has_zone["gauge"]:
            self.dataset.attrs["clock"] = "UTC"
        for name in (name for name, has_zone in self._has_zone.items() if not has_zone):
            warn(
                f"{self._paths[name]}: its times state no zone, while other inputs' do. They are "
                "taken as UTC. To confirm or change that, set its `timezone`.",
                name,
            )

    def _check_length(self, table: pd.Series | pd.DataFrame, gauge: pd.Series, path: Path) -> None:
        """Refuse an input that has lost its past, and so would leave nothing to fit on."""
        shared = gauge[table.first_valid_index() : table.last_valid_index()].count()
        needed = FEWEST_STEPS + self._river.horizon
        if shared < needed <= gauge.count():
            raise QdesnError(
                f"{path}: it shares {counted(shared, self._step.noun)} with the gauge, and a fit "
                f"needs {needed}. Give its whole record."
            )

    def _assembled(self, tables: dict[str, Any], history: pd.Series | None) -> xr.Dataset:
        until = max(table.index[-1] for name, table in tables.items() if name.endswith("gauge"))
        weather = tables.get("weather")
        try:
            return assemble(tables["gauge"], history, weather, self._delays, self._step, until)
        except QdesnError as error:
            paths = ", ".join(str(self._paths[name]) for name in tables if "/" not in name)
            raise QdesnError(f"{paths}: {error}") from None

    def _read_runs(self, system: str, earlier: xr.Dataset | None) -> None:
        names = [input_name(kind, system) for kind in ("reforecasts", "forecasts")]
        archives = {
            name: (self._paths[name], self._sources[name])
            for name in names
            if name in self._sources
        }
        gauge = self.dataset["gauge"].to_series()
        members, issued = gather_flows(
            archives,
            system,
            earlier,
            gauge,
            self._step,
            self._reading,
            skip_damaged=self._river.is_live,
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
            runs = gather_weather(self._paths[name], self._sources[name], variables, self._step)
            self.dataset = self.dataset.assign(runs)


def plain_step(river: River) -> Step:
    """The river's step, as far as the config tells it."""
    return Step(pd.Timedelta(step_length(river.step)), instantaneous=river.gauge.instantaneous)


def step_that_suits(gauge: Readings, step: Step) -> Step:
    """The `step`, starting at the times of day of a gauge's readings."""
    if step.is_calendar_day or gauge.values.empty:
        return step
    times = step.on_clock(gauge.values.index, gauge.zone)
    return step._replace(offset=offset_of(times, step.length))


def _tell_of_gaps(table: pd.Series | pd.DataFrame, path: Path, step: Step) -> None:
    gaps = table.index[table.isna().to_numpy().reshape(len(table), -1).any(axis=1)]
    if len(gaps):
        warn(
            f"{path}: a value is lacking on {len(gaps):,} of {counted(len(table), step.noun)}, "
            f"{span(gaps[0], gaps[-1])}. Gaps are bridged from earlier values, and never scored.",
            time=stamp(gaps[-1]),
        )
