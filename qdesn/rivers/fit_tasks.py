"""The default river model's tasks up to its fit, and the engines that their results hold."""

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.forecasting.engine.features import FeatureMap
from qdesn.forecasting.engine.model import Engine
from qdesn.forecasting.engine.readouts import Readouts
from qdesn.forecasting.engine.request import Request
from qdesn.forecasting.files.flattening import pack, unpack
from qdesn.forecasting.settings import Features
from qdesn.inference.settings import Readout
from qdesn.pipeline.contract import Levels
from qdesn.pipeline.selection import ranked, scored
from qdesn.pipeline.view import known_on
from qdesn.reservoir.diagnostics import concerns
from qdesn.rivers.input_sets import InputSet, Scales
from qdesn.rivers.labelled import features_of, fit_of
from qdesn.rivers.observations import Observations
from qdesn.scoring.rearrange import Rearrangement
from qdesn.scoring.scores import check_loss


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
    known = Observations.of(view)
    horizon = inputs.horizon
    validation_steps = validation_days * known.step.per_day
    split = len(known.gauge) - validation_steps
    if split < validation_steps / 2:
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
    horizon = input_sets[0].horizon
    scales = Scales.measure(view, chosen, horizon)
    records = [inputs.record(view, scales) for inputs in input_sets]
    maps = tuple(FeatureMap.fit([record], chosen, horizon, blends=False) for record in records)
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
    scales = scales_of(features)
    fits = []
    spares = []
    for inputs, feature_map in _maps_of(features).items():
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
    """The result of `build_features`, with the labels that users read."""
    return features_of(view, _maps_of(result), scales_of(result))


def labelled_fit(result: xr.Dataset, view: xr.Dataset, features: xr.Dataset) -> xr.Dataset:
    """The result of `fit_readouts`, with the labels that users read."""
    return fit_of(view, engines_of(features, result), scales_of(features))


def engines_of(features: xr.Dataset, fit: xr.Dataset) -> dict[InputSet, Engine]:
    """Each input set's engine, from the results of `build_features` and `fit_readouts`."""
    spec = _settings_of(features).reservoir
    return {
        inputs: Engine(feature_map, unpack(Readouts, fit, f"readouts.{number}", spec))
        for number, (inputs, feature_map) in enumerate(_maps_of(features).items())
    }


def spare_engines_of(features: xr.Dataset, fit: xr.Dataset) -> dict[InputSet, Engine]:
    """The engines that do without the gauges upstream; none if there are no such gauges."""
    scales = scales_of(features)
    if not scales.upstream:
        return {}
    spec = _settings_of(features).reservoir
    engines = {}
    for number, (inputs, feature_map) in enumerate(_maps_of(features).items()):
        readouts = unpack(Readouts, fit, f"spares.{number}", spec)
        engines[inputs] = Engine(scales.without_routed(feature_map), readouts)
    return engines


def scales_of(features: xr.Dataset) -> Scales:
    """The scales in a result of `build_features`."""
    return Scales.from_stored(features, _settings_of(features))


def _settings_of(features: xr.Dataset) -> Features:
    return Features(**features.attrs["settings"])


def _maps_of(features: xr.Dataset) -> dict[InputSet, FeatureMap]:
    spec = _settings_of(features).reservoir
    maps = {}
    for number, stored in enumerate(features.attrs["input_sets"]):
        system, history_ahead, weather_ahead, horizon = stored
        inputs = InputSet(system, history_ahead, tuple(weather_ahead), horizon)
        maps[inputs] = unpack(FeatureMap, features, f"maps.{number}", spec)
    return maps
