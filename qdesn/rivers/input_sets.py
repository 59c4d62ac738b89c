"""The inputs of each engine that a river gets, and the scales on which they are read."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.forecasting.calendar.seasons import choose_seasons
from qdesn.forecasting.data.record import Record
from qdesn.forecasting.engine.features import FeatureMap
from qdesn.forecasting.files.flattening import pack, unpack
from qdesn.forecasting.settings import Features, Season
from qdesn.rivers.gauge_scale import GaugeScale
from qdesn.rivers.input_names import input_name, systems_with, upstream_in
from qdesn.rivers.observations import Observations
from qdesn.rivers.routing import Gauges, Routing, column_names, routed_leads
from qdesn.rivers.schedule import FEWEST_STEPS
from qdesn.wording import counted

# These were set by judgement, and not tuned.
_HISTORY_UNITS = (1, 3, 10, 30, 100)  # that are tried, as multiples of the gauge's
_CHANGE_DAYS = 7  # over which the history's changes are compared with the gauge's


class Scales(NamedTuple):
    """What a fit takes from its data first, and all its engines share."""

    gauge: GaugeScale
    history_units: dict[str, float]  # by system
    seasons: Sequence[Season]
    upstream: dict[str, GaugeScale]  # by the gauge's ending
    routing: Routing | None = None  # for a river with such gauges, or with a step under a day

    @classmethod
    def measure(cls, view: xr.Dataset, settings: Features, horizon: int) -> Self:
        """The scales of a view that is to be fitted on. One that cannot be is refused."""
        known = Observations.of(view)
        _refuse_empty_inputs(view)
        if np.nanmax(known.gauge) == np.nanmin(known.gauge):
            quantity = "level" if known.is_stage else "flow"
            warn(f"the {quantity} has never changed, so its forecast shows no real uncertainty.")
        scale = known.scale()
        systems = systems_with(view, "history")
        units = {system: _history_unit(Observations.of(view, system), scale) for system in systems}
        seasons = choose_seasons(settings, known.on(scale).gauge, known.timeline)
        scales = cls(scale, units, seasons, _upstream_scales(view))
        if not scales.upstream and known.step.per_day == 1:
            return scales
        leads = routed_leads(horizon, known.step.per_day)
        routing = Routing.fit(scales.gauges(view), leads, settings.seed)
        return scales._replace(routing=routing)

    def stored(self) -> xr.Dataset:
        """The scales as a part of a task's result."""
        arrays = pack(self.routing or (), "routing")
        return arrays.assign_attrs(scales=self._replace(routing=None))

    @classmethod
    def from_stored(cls, stored: xr.Dataset, settings: Features) -> Self:
        """The scales in a result that includes what `stored` gave."""
        gauge, history_units, seasons, upstream, _ = stored.attrs["scales"]
        upstream = {ending: GaugeScale(*scale) for ending, scale in upstream.items()}
        is_routed = "routing.seed" in stored
        routing = unpack(Routing, stored, "routing", settings.reservoir) if is_routed else None
        return cls(GaugeScale(*gauge), history_units, seasons, upstream, routing)

    def of_history(self, system: str) -> GaugeScale:
        """The scale of a system's history and members."""
        return self.gauge._replace(unit=self.history_units.get(system, self.gauge.unit))

    def routed_names(self) -> list[str]:
        """The names of the columns that the `routing` adds. They are the first covariates."""
        gauges = [ending.removeprefix(".") for ending in self.upstream]
        return column_names(self.routing.leads, gauges) if self.routing else []

    def without_routed(self, feature_map: FeatureMap) -> FeatureMap:
        """The feature map of a readout that does without those columns."""
        ignored = feature_map.ignored.copy()
        ignored[: len(self.routed_names())] = True
        return feature_map._replace(ignored=ignored)

    def gauges(self, view: xr.Dataset) -> Gauges:
        """A view as the `routing` reads it."""
        known = Observations.of(view).on(self.gauge)
        upstream = [np.empty((len(known.gauge), 0))]
        for ending, scale in self.upstream.items():
            own = Observations.of(view, upstream=ending).on(scale)
            upstream.append(own.as_arrived(own.gauge, "gauge"))
        weather = known.as_arrived(known.weather, "weather")
        return Gauges(known.gauge, np.column_stack(upstream), weather)


def _refuse_empty_inputs(view: xr.Dataset) -> None:
    """Refuse an input with no value to fit on. A gauge upstream is only left out."""
    for name in map(str, view):
        is_empty = view[name].isnull().all("time")
        if name.startswith("gauge.") or not is_empty.any():
            continue
        kind, _, system = name.partition(".")
        subject = f"`{input_name(kind, system)}`"
        if name == "weather":
            subject = f"the weather's {view['variable'].values[is_empty.values][0]}"
        raise QdesnError(
            f"{subject} has no value up to {view.attrs['day']}, where the fitting data ends. "
            "Give a longer record, or leave it out."
        )


def _upstream_scales(view: xr.Dataset) -> dict[str, GaugeScale]:
    """The scales of the gauges upstream that have enough readings to learn from."""
    scales = {}
    for ending in upstream_in(view):
        name = input_name("gauge", ending)
        shared = int((view["gauge"] + view[f"gauge{ending}"]).count())
        if shared >= FEWEST_STEPS:
            scales[ending] = Observations.of(view, upstream=ending).scale()
            continue
        warn(
            f"the fit goes without `{name}`. Up to {view.attrs['day']}, where the fitting data "
            f"ends, it shares {counted(shared, 'reading')} with the gauge, and {FEWEST_STEPS} "
            "are needed.",
            name,
        )
    return scales


def _history_unit(known: Observations, scale: GaugeScale) -> float:
    """The unit on whose scale the history's weekly changes are most like the gauge's.

    A history whose low flows say little gets a large one, which flattens them.
    """

    def likeness(candidate: float) -> float:
        flows = {"gauge": known.on(scale).gauge, "history": known.on(GaugeScale(candidate)).history}
        changes = pd.DataFrame(flows).diff(_CHANGE_DAYS * known.step.per_day)
        return np.nan_to_num(changes.corr().iloc[0, 1])

    return max((scale.unit * times for times in _HISTORY_UNITS), key=likeness)


class InputSet(NamedTuple):
    """What one engine reads: a `system`'s history, and what is known ahead."""

    system: str  # "" for `forecasts`, else a dot and its name in `other_ensembles`
    history_ahead: bool
    weather_ahead: tuple[str, ...]
    horizon: int

    @property
    def name(self) -> str:
        """The name of its component."""
        return f"learnt{self.system}" if self.history_ahead else "gauge"

    def covariate_names(self, view: xr.Dataset, scales: Scales) -> list[str]:
        """The names of the `record`'s past covariates, in their order."""
        weather = view["variable"].values.tolist() if "weather" in view else []
        names = scales.routed_names()
        names += [name for name in weather if name not in self.weather_ahead]
        if f"history{self.system}" in view:
            names += ["history less gauge", "history"]
        return names + [name for name in weather if name in self.weather_ahead]

    def record(self, view: xr.Dataset, scales: Scales) -> Record:
        """The record that this input set's engine reads from a view."""
        known = Observations.of(view, self.system)
        ahead = np.isin(view["variable"], self.weather_ahead) if "weather" in view else None
        on_history_scale = known.on(scales.of_history(self.system))
        record = on_history_scale.record(scales.seasons, self.horizon, self.history_ahead, ahead)
        record = record._replace(target=known.on(scales.gauge).gauge)
        if scales.routing is None:
            return record
        routed = scales.routing.columns(scales.gauges(view))
        added = routed.shape[1]
        derived = (*range(added), *(added + place for place in record.derived))
        return record._replace(past=np.hstack([routed, record.past]), derived=derived)
