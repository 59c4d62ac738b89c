"""Workflow jobs that build the default river model: selection, features, readouts."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import TypeAdapter

from qdesn.errors import QdesnError, warn
from qdesn.forecasting.direct.features import Columns, FeatureMap
from qdesn.forecasting.direct.model import Direct, Predictor
from qdesn.forecasting.direct.readouts import Readouts, fit_readouts, join_levels
from qdesn.forecasting.packing import pack, unpack
from qdesn.forecasting.settings import Features, Season
from qdesn.inference.settings import Readout
from qdesn.reservoir.diagnostics import concerns
from qdesn.rivers.model import fitting_record
from qdesn.rivers.observations import Observations
from qdesn.scoring.scores import check_loss
from qdesn.storage import read_netcdf, write_netcdf

_COLUMN_DIMS = {
    "target": ("time",),
    "outcome": ("time",),
    "observed": ("time",),
    "complete": ("time",),
    "volatility": ("time",),
    "summaries": ("time", "summary"),
    "states": ("reservoir", "time", "component"),
    "calendar": ("target_time", "harmonic"),
    "known": ("target_time", "glofas_feature"),
    "season_lags": ("season",),
    "washout": (),
}


def fit_candidate(
    observations: str,
    cutoff: str,
    delays: dict[str, int],
    horizon: int,
    with_ensemble: bool,
    settings: dict[str, Any],
    readout: dict[str, Any],
    levels: list[float],
    validation_days: int,
    validation: str,
) -> None:
    """Write `validation`: a candidate's mean check loss over the last days before the cutoff.

    It is fitted on the days before those. GloFAS's history stands in for the ensemble.
    """
    known, candidate = Observations.load(observations, delays, cutoff), Features(**settings)
    split = len(known.gauge) - validation_days
    if split < validation_days / 2:
        raise QdesnError(
            f"the record up to {cutoff} has {len(known.gauge)} days, too few to keep "
            f"{validation_days} for validation. Lower `validation_days`."
        )
    record, seasons = fitting_record(
        known.on(known.day(split - 1)), candidate, horizon, with_ensemble
    )
    feature_map = FeatureMap.fit(record, candidate)
    readouts = fit_readouts(
        feature_map.apply(record), horizon, levels, Readout(**readout), candidate.seed, False
    )
    predictor = Predictor(
        Direct(feature_map, readouts), known.record(seasons, horizon, with_ensemble), False
    )
    origins = np.arange(split - 1, len(known.gauge) - horizon)
    losses = [
        check_loss(predictor.quantiles(origins, lead), known.gauge[origins + lead], levels)
        for lead in range(1, horizon + 1)
    ]
    result = xr.Dataset({"check_loss": ((), np.nanmean(losses), {"units": "log(1 + m3 s-1)"})})
    attributes = {
        "settings": candidate.model_dump_json(),
        "first_origin": str(known.day(split - 1)),
    }
    write_netcdf(result.assign_attrs(attributes), validation, "river validation")


def build_features(
    observations: str,
    validations: Sequence[str],
    cutoff: str,
    delays: dict[str, int],
    horizon: int,
    with_ensemble: bool,
    settings: dict[str, Any],
    features: str,
) -> None:
    """Write `features`: the columns up to the cutoff, their feature map and its diagnostics."""
    results = [read_netcdf(path, "river validation") for path in validations]
    ranked = sorted(
        ({"check_loss": float(each["check_loss"]), **each.attrs} for each in results),
        key=lambda candidate: candidate["check_loss"],
    )
    chosen = Features.model_validate_json(ranked[0]["settings"]) if ranked else Features(**settings)
    known = Observations.load(observations, delays, cutoff)
    record, seasons = fitting_record(known, chosen, horizon, with_ensemble)
    feature_map = FeatureMap.fit(record, chosen)
    columns = feature_map.apply(record)
    diagnostics = feature_map.diagnose(record)
    for concern in concerns(diagnostics[0], feature_map.washout):
        warn(concern)
    dataset = pack(feature_map, "map").assign(
        {
            name: (dims, getattr(columns, name), {"units": "1"})
            for name, dims in _COLUMN_DIMS.items()
        }
    )
    table = np.array([pd.DataFrame(layers).to_numpy() for layers in diagnostics])
    dataset["diagnostics"] = (("reservoir", "layer", "diagnostic"), table)
    dataset = dataset.assign_coords(
        time=known.timeline.times(np.arange(len(known.gauge))), diagnostic=list(diagnostics[0][0])
    ).assign_attrs(
        cutoff=cutoff,
        horizon=horizon,
        settings=chosen.model_dump_json(),
        seasons=json.dumps(seasons),
        selection=json.dumps(ranked, default=str),
    )
    write_netcdf(dataset, features, "river features")


def fit_levels(
    features: str, levels: list[float], readout: dict[str, Any], measure_optimism: bool, fit: str
) -> None:
    """Write `fit`: the readouts of some levels, for every lead."""
    dataset = read_netcdf(features, "river features")
    arrays: dict[str, Any] = {name: dataset[name].to_numpy()[()] for name in _COLUMN_DIMS}
    options = Readout(**readout)
    seed = Features.model_validate_json(dataset.attrs["settings"]).seed
    horizon = int(dataset.attrs["horizon"])
    readouts = fit_readouts(Columns(**arrays), horizon, levels, options, seed, measure_optimism)
    attributes = {
        "cutoff": dataset.attrs["cutoff"],
        "settings": options.model_dump_json(),
        "units": "1",
    }
    write_netcdf(pack(readouts, "readouts").assign_attrs(attributes), fit, "river fit")


def load_model(features: str, fits: Sequence[str]) -> tuple[Direct, tuple[Season, ...]]:
    """The model that `build_features` and `fit_levels` wrote, and its seasons."""
    dataset = read_netcdf(features, "river features")
    spec = Features.model_validate_json(dataset.attrs["settings"]).reservoir
    parts = [unpack(Readouts, read_netcdf(path, "river fit"), "readouts", spec) for path in fits]
    seasons = TypeAdapter(tuple[Season, ...]).validate_json(dataset.attrs["seasons"])
    return Direct(unpack(FeatureMap, dataset, "map", spec), join_levels(parts)), seasons
