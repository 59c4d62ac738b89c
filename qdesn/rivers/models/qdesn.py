"""The default river model's tasks: selection, features, readouts, components and forecasts."""

from collections.abc import Sequence
from datetime import date, datetime
from itertools import groupby, islice
from typing import Any

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.forecasting.engine.features import FeatureMap
from qdesn.forecasting.engine.model import Engine
from qdesn.forecasting.engine.readout import GRID
from qdesn.forecasting.engine.readouts import Readouts
from qdesn.forecasting.engine.request import Request
from qdesn.forecasting.files.flattening import pack, unpack
from qdesn.forecasting.settings import Features
from qdesn.inference.settings import Readout
from qdesn.pipeline.contract import Levels, Period, Steps
from qdesn.pipeline.export import labelled
from qdesn.pipeline.selection import ranked, scored
from qdesn.pipeline.tasks import Cost, Task, looks_only_back
from qdesn.pipeline.view import known_on
from qdesn.reservoir.diagnostics import concerns
from qdesn.rivers.archive import first_forecasts
from qdesn.rivers.case import FlowModel, RiverCase, with_spells
from qdesn.rivers.components import Component, forecast_components
from qdesn.rivers.floods import agreeing_with, summarise
from qdesn.rivers.forecasting import MOST_PAST, combined_forecasts
from qdesn.rivers.input_sets import InputSet, Scales
from qdesn.rivers.labelled import features_of, fit_of
from qdesn.rivers.limits import limits_of
from qdesn.rivers.observations import Observations, step_in
from qdesn.rivers.sample_paths import representative
from qdesn.rivers.settings import Threshold
from qdesn.scoring.rearrange import Rearrangement
from qdesn.scoring.scores import check_loss

_ORIGINS_AT_ONCE = 100  # whose paths are held in memory
_MOST_ROWS_HELD = 30_000  # whose states a fit holds, however long the record
_FORECAST_SECONDS = 0.12  # of one component from one origin, as measured on eight gauges


class Qdesn(FlowModel):
    """An engine for each `InputSet`, whose forecasts are combined with the raw members."""

    def __init__(self, case: RiverCase) -> None:
        super().__init__(case)
        self.options = case.settings.qdesn
        self.rearrangement = case.settings.rearrangement or "sort"
        data = case.data.dataset
        self._histories = [system for system in case.systems if f"history{system}" in data]
        self._components = 1 + len(self._histories)
        self._first_forecast = first_forecasts(data)
        dims = [f"origin{system}" for system in case.systems]
        if self._first_forecast:
            dims.append("issued")
        self.archived = sorted({day for dim in dims for day in data.indexes[dim]})

    def periods(self) -> Sequence[Period]:
        """A new period also starts when a column of the weather is first forecast."""
        return [
            period._replace(days=tuple(days))
            for period in self.case.periods
            for _, days in groupby(period.days, self._weather_ahead)
        ]

    def _weather_ahead(self, origin: date) -> tuple[str, ...]:
        """The columns that any run up to the origin has forecast."""
        return tuple(name for name, first in self._first_forecast.items() if first <= origin)

    def _input_sets(self, period: Period) -> list[InputSet]:
        horizon = self.case.horizon
        gauge = InputSet("", False, self._weather_ahead(period.days[0]), horizon)
        return [gauge, *(InputSet(system, True, (), horizon) for system in self._histories)]

    def level_groups(self) -> Sequence[Levels]:
        return [tuple(GRID.tolist())]

    def features(self, series: str, period: Period) -> Task:
        view, selection = self.observed(period.cutoffs[0]), self.options.selection
        input_sets = self._input_sets(period)
        trial: dict[str, Any] = {"view": view, "inputs": input_sets[:2][-1]}
        trial |= {"readout": self.options.readout(), "levels": self.case.settings.quantiles}
        trial["rearrangement"] = self.rearrangement
        trial["validation_days"] = selection and selection.validation_days
        candidates = [
            Task(
                "fit_river_candidate",
                validate,
                self._cost(len(GRID)),
                settings=each,
                **trial,
            )
            for each in self.options.candidates()
        ]
        return Task(
            "build_river_features",
            build_features,
            self._cost(0),
            view=view,
            input_sets=input_sets,
            settings=self.options.features(),
            candidates=candidates,
        ).labelled_by(labelled_features)

    def fit(self, features: Task, cutoff: date, levels: Levels) -> Task:
        return Task(
            "fit_river",
            fit_readouts,
            self._cost(len(levels)),
            view=self.observed(cutoff),
            features=features,
            readout=self.options.readout(),
        ).labelled_by(labelled_fit)

    def predict(self, series: str, period: Period, features: Task, fits: list[Task]) -> Task:
        case = self.case
        fitted: dict[str, Any] = {"features": features, "fits": fits}
        fitted |= {"calibrate": self.options.calibrate, "rearrangement": self.rearrangement}
        cost, parts = (
            Cost(_FORECAST_SECONDS * self._components, min(case.days, _MOST_ROWS_HELD) / 30, 0.005),
            None,
        )
        if self.archived:
            # The past forecasts that are learnt from start at a day that lasts for the period.
            before = [day for day in self.archived if case.first_day < day <= period.cutoffs[0]]
            since = [day for day in self.archived if period.cutoffs[0] < day <= period.days[-1]]
            past = [*before[-MOST_PAST:], *since] * self.options.calibrate
            view = case.data.daily(sorted({*past, *period.days}), [*case.observed, *case.archives])
            parts = Task(
                "forecast_river", components, cost._replace(seconds_a_day=0.02), view=view, **fitted
            )
            fitted["fits"] = []
        return Task(
            "forecast_river",
            forecast,
            cost,
            **self.from_origins(period),
            **fitted,
            parts=parts,
            thresholds=case.thresholds,
            kept_paths=case.settings.paths,
        )

    def predict_without(self, doubtful: Sequence[date], steps: Steps) -> Task:
        case = self.case
        return Task(
            "forecast_river",
            forecast_without,
            Cost(_FORECAST_SECONDS * self._components, min(case.days, _MOST_ROWS_HELD) / 30),
            view=case.data.on(steps.period.days[-1], [*case.observed, *case.archives]),
            doubtful=doubtful,
            features=steps.features,
            fits=steps.fits,
            parts=next((task for task in steps.forecast.upstream if task.daily_view), None),
            calibrate=self.options.calibrate,
            rearrangement=self.rearrangement,
            horizon=case.horizon,
            levels=case.settings.quantiles,
            thresholds=case.thresholds,
        )

    def _cost(self, levels: int) -> Cost:
        """Of fitting so many levels; of the features, if none."""
        options, rows = self.options, min(self.case.days, 20_000)
        rows_held = min(self.case.days, _MOST_ROWS_HELD)
        networks = (
            (options.reservoirs or 3)
            * sum(options.reservoir.units)
            * (self.case.horizon + 10)
            / 600
        )
        megabytes = rows_held * (sum(options.reservoir.units) + 1000) / 25_000
        work = networks + 4 * levels * options.method.effort
        if self.case.settings.upstream or self.case.step.per_day > 1:
            work *= 2  # for the routing, and for its thorough readouts
        return Cost(self._components * work * rows / 5e5, megabytes)


MODEL = Qdesn


def validate(
    view: xr.Dataset,
    inputs: InputSet,
    settings: Features,
    readout: Readout,
    levels: Levels,
    rearrangement: Rearrangement,
    validation_days: int,
) -> xr.Dataset:
    """A candidate's mean check loss over the view's last days, when fitted on those before.

    The history, or the weather that followed, stands in for its forecasts.
    """
    known, horizon = Observations.of(view), inputs.horizon
    split = len(known.gauge) - validation_days * known.step.per_day
    if split < validation_days * known.step.per_day / 2:
        raise QdesnError(
            f"the record up to {view.attrs['day']} has {known.step.text(len(known.gauge))}, too "
            f"few to keep {validation_days} days for validation. Lower `validation_days`."
        )
    before = known_on(view, known.time(split - 1))
    scales = Scales.measure(before, settings, horizon)
    records = [inputs.record(before, scales)]
    feature_map = FeatureMap.fit(records, settings, horizon, blends=False)
    engine = Engine(feature_map, Readouts.fit(feature_map, records, readout, settings.seed))
    whole = inputs.record(view, scales)
    origins = np.arange(split - 1, len(known.gauge) - horizon)
    request = Request(whole, 0, origins[np.isfinite(whole.target[origins])])
    [prediction] = engine.forecast([request], rearrangement, [None])
    quantiles = prediction.distribution.quantiles(levels)
    loss = np.nanmean(check_loss(quantiles, request.outcomes(horizon), levels))
    return scored(loss, settings=settings.model_dump(), first_origin=before.attrs["day"])


def build_features(
    view: xr.Dataset, input_sets: list[InputSet], settings: Features, candidates: list[xr.Dataset]
) -> xr.Dataset:
    """Each input set's feature map, by the best candidate or by `settings`, and diagnostics."""
    selection = ranked(candidates)
    chosen = Features(**selection[0]["settings"]) if selection else settings
    scales = Scales.measure(view, chosen, input_sets[0].horizon)
    records = [inputs.record(view, scales) for inputs in input_sets]
    maps = tuple(
        FeatureMap.fit([each], chosen, input_sets[0].horizon, blends=False) for each in records
    )
    diagnostics = maps[0].diagnose(records[0].since(maps[0].first_row(0)), member=0)
    for concern in concerns(diagnostics[0], maps[0].washouts[0]):
        warn(concern)
    return (
        scales.stored()
        .assign(pack(maps, "maps"))
        .assign_attrs(
            cutoff=view.attrs["day"],
            rows=int(maps[0].fit_rows[0]),
            settings=chosen.model_dump(),
            input_sets=input_sets,
            diagnostics=diagnostics,
            selection=selection,
        )
    )


def fit_readouts(view: xr.Dataset, features: xr.Dataset, readout: Readout) -> xr.Dataset:
    """The readouts of each input set and, with gauges upstream, `spares` that do without those."""
    seed = features.attrs["settings"]["seed"]
    scales = _scales(features)
    fits = []
    spares = []
    for inputs, feature_map in _maps(features).items():
        record = inputs.record(view, scales)
        # Beside the cost of many scenarios, a thorough fit is cheap. Routed columns need its rows.
        has_scenarios = bool(record.future.size)
        thorough = has_scenarios or scales.routing is not None
        fits.append(Readouts.fit(feature_map, [record], readout, seed, thorough=thorough))
        if scales.upstream:
            plain_map = scales.without_routed(feature_map)
            spares.append(Readouts.fit(plain_map, [record], readout, seed, thorough=has_scenarios))
    return pack(tuple(fits), "readouts").assign(pack(tuple(spares), "spares"))


def labelled_features(result: xr.Dataset, view: xr.Dataset) -> xr.Dataset:
    """The result of `build_features` for users."""
    return features_of(view, _maps(result), _scales(result))


def labelled_fit(result: xr.Dataset, view: xr.Dataset, features: xr.Dataset) -> xr.Dataset:
    """The result of `fit_readouts` for users."""
    return fit_of(view, engines_of(features, result), _scales(features))


@looks_only_back
def components(
    view: xr.Dataset,
    features: xr.Dataset,
    fits: list[xr.Dataset],
    calibrate: bool,
    rearrangement: Rearrangement,
    days: list[datetime],
) -> xr.Dataset:
    """The fields of each `Component` from the origins `days`, and the `template` of the errors."""
    engines = engines_of(features, fits[0])
    if weather_ahead := next(iter(engines)).weather_ahead:
        view = view.sel(forecast_variable=list(weather_ahead))
    origins = Observations.of(view).rows(days)
    spares = _spare_engines(features, fits[0])
    scales = _scales(features)
    found = forecast_components(view, engines, spares, scales, origins, calibrate, rearrangement)
    template = next(iter(engines.values())).readouts.template
    stacked = Component(*(np.stack(each, axis=1) for each in zip(*found.values(), strict=True)))
    return xr.Dataset(
        {
            "quantiles": (("day", "component", "lead", "level"), stacked.quantiles),
            "members": (("day", "component", "lead", "member"), stacked.members.astype("f4")),
            "error_predictors": (("day", "component", "predictor"), stacked.error_predictors),
            "run_age": (("day", "component"), stacked.run_age),
            "template": (("draw", "step"), template),
        },
        {"day": np.array(days, "M8[ns]"), "component": list(found)},
    )


@looks_only_back
def forecast(
    view: xr.Dataset,
    features: xr.Dataset,
    fits: list[xr.Dataset],
    parts: xr.Dataset | None,
    calibrate: bool,
    rearrangement: Rearrangement,
    horizon: int,
    levels: Levels,
    thresholds: dict[str, Threshold],
    days: list[datetime],
    kept_paths: int = 0,
) -> xr.Dataset:
    """Forecasts from the origins `days`, and so many `paths` from the last of them.

    With no archive, their components are not made ahead.
    """
    if parts is None:
        parts = components(view, features, fits, calibrate, rearrangement, days)
    step = step_in(view)
    limits = limits_of(thresholds, view, features.attrs["rows"])
    each = combined_forecasts(view, parts, _scales(features).gauge, days, calibrate)
    quantiles, weights, spells = [], [], []
    while batch := [*islice(each, _ORIGINS_AT_ONCE)]:
        quantiles += [combined.quantiles(levels) for combined in batch]
        weights += [combined.weights for combined in batch]
        paths = [combined.paths() for combined in batch]
        spells.append(summarise(paths, horizon, levels, limits, step))
    result = labelled({"qdesn": np.array(quantiles)}, days, levels)
    result["weight"] = ("origin", "component", "lead"), np.array(weights)
    result["paths"] = ("realization", "lead"), representative(paths[-1], kept_paths).astype("f4")
    result = result.assign_coords(component=parts["component"], realization=np.arange(kept_paths))
    spell = agreeing_with(xr.concat(spells, "origin"), np.array(quantiles), step)
    return with_spells(result, {"qdesn": spell}, limits)


def forecast_without(
    view: xr.Dataset,
    doubtful: list[datetime],
    features: xr.Dataset,
    fits: list[xr.Dataset],
    parts: xr.Dataset | None,
    calibrate: bool,
    rearrangement: Rearrangement,
    horizon: int,
    levels: Levels,
    thresholds: dict[str, Threshold],
) -> xr.Dataset:
    """The `forecast` from the view's day, had the gauge's `doubtful` readings been missing."""
    is_doubtful = view["time"].isin(np.array(doubtful, "M8[ns]"))
    view = view.assign(gauge=view["gauge"].copy(data=view["gauge"].where(~is_doubtful)))
    days = [datetime.fromisoformat(view.attrs["day"])]
    own = components(view, features, fits, calibrate, rearrangement, days)
    if parts is not None:
        earlier = parts[list(own)].isel(day=slice(-1))
        own = xr.concat([earlier, own], "day", data_vars="minimal")
    return forecast(
        view, features, fits, own, calibrate, rearrangement, horizon, levels, thresholds, days
    )


def engines_of(features: xr.Dataset, fit: xr.Dataset) -> dict[InputSet, Engine]:
    """From the results of `build_features` and `fit_readouts`."""
    spec = Features(**features.attrs["settings"]).reservoir
    return {
        inputs: Engine(feature_map, unpack(Readouts, fit, f"readouts.{number}", spec))
        for number, (inputs, feature_map) in enumerate(_maps(features).items())
    }


def _spare_engines(features: xr.Dataset, fit: xr.Dataset) -> dict[InputSet, Engine]:
    """Those that do without the gauges upstream; none if there are no such gauges."""
    scales = _scales(features)
    if not scales.upstream:
        return {}
    spec = Features(**features.attrs["settings"]).reservoir
    return {
        inputs: Engine(scales.without_routed(own), unpack(Readouts, fit, f"spares.{number}", spec))
        for number, (inputs, own) in enumerate(_maps(features).items())
    }


def _scales(features: xr.Dataset) -> Scales:
    return Scales.from_stored(features, Features(**features.attrs["settings"]))


def _maps(features: xr.Dataset) -> dict[InputSet, FeatureMap]:
    spec = Features(**features.attrs["settings"]).reservoir
    return {
        InputSet(system, history, tuple(weather), horizon): unpack(
            FeatureMap, features, f"maps.{n}", spec
        )
        for n, (system, history, weather, horizon) in enumerate(features.attrs["input_sets"])
    }
