"""The default river model's tasks that forecast from a fit."""

from datetime import datetime
from itertools import islice

import numpy as np
import xarray as xr

from qdesn.pipeline.contract import Levels
from qdesn.pipeline.export import labelled
from qdesn.pipeline.tasks import looks_only_back
from qdesn.rivers.case import with_spells
from qdesn.rivers.components import Component, forecast_components
from qdesn.rivers.fit_tasks import engines_of, scales_of, spare_engines_of
from qdesn.rivers.floods import agreeing_with, summarise
from qdesn.rivers.forecasting import combined_forecasts
from qdesn.rivers.limits import limits_of
from qdesn.rivers.observations import Observations, step_in
from qdesn.rivers.sample_paths import representative
from qdesn.rivers.settings import Threshold
from qdesn.scoring.rearrange import Rearrangement

_ORIGINS_AT_ONCE = 100  # whose paths are held in memory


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
    gauge_inputs, gauge_engine = next(iter(engines.items()))
    if gauge_inputs.weather_ahead:
        view = view.sel(forecast_variable=list(gauge_inputs.weather_ahead))
    origins = Observations.of(view).rows(days)
    spares = spare_engines_of(features, fits[0])
    scales = scales_of(features)
    found = forecast_components(view, engines, spares, scales, origins, calibrate, rearrangement)
    stacked = Component(*(np.stack(each, axis=1) for each in zip(*found.values(), strict=True)))
    return xr.Dataset(
        {
            "quantiles": (("day", "component", "lead", "level"), stacked.quantiles),
            "members": (("day", "component", "lead", "member"), stacked.members.astype("f4")),
            "error_predictors": (("day", "component", "predictor"), stacked.error_predictors),
            "run_age": (("day", "component"), stacked.run_age),
            "template": (("draw", "step"), gauge_engine.readouts.template),
        },
        {"day": np.array(days, "M8[ns]"), "component": list(found)},
    )


@looks_only_back
def forecast(
    view: xr.Dataset,
    features: xr.Dataset,
    fits: list[xr.Dataset],
    all_components: xr.Dataset | None,
    calibrate: bool,
    rearrangement: Rearrangement,
    horizon: int,
    levels: Levels,
    thresholds: dict[str, Threshold],
    days: list[datetime],
    kept_paths: int = 0,
) -> xr.Dataset:
    """The forecasts from the origins `days`, and `kept_paths` sample paths from the last of them.

    `all_components` is what `components` gave for these origins and for the archived ones. A river
    with no archive has None there, and its components are computed here.
    """
    if all_components is None:
        all_components = components(view, features, fits, calibrate, rearrangement, days)
    step = step_in(view)
    limits = limits_of(thresholds, view, features.attrs["rows"])
    forecasts = combined_forecasts(view, all_components, scales_of(features).gauge, days, calibrate)
    quantiles = []
    weights = []
    spells = []
    while batch := list(islice(forecasts, _ORIGINS_AT_ONCE)):
        quantiles += [combined.quantiles(levels) for combined in batch]
        weights += [combined.weights for combined in batch]
        paths = [combined.paths() for combined in batch]
        spells.append(summarise(paths, horizon, levels, limits, step))
    result = labelled({"qdesn": np.array(quantiles)}, days, levels)
    result["weight"] = ("origin", "component", "lead"), np.array(weights)
    result["paths"] = ("realization", "lead"), representative(paths[-1], kept_paths).astype("f4")
    result = result.assign_coords(
        component=all_components["component"], realization=np.arange(kept_paths)
    )
    spell = agreeing_with(xr.concat(spells, "origin"), np.array(quantiles), step)
    return with_spells(result, {"qdesn": spell}, limits)


def forecast_without(
    view: xr.Dataset,
    doubtful: list[datetime],
    features: xr.Dataset,
    fits: list[xr.Dataset],
    all_components: xr.Dataset | None,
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
    revised = components(view, features, fits, calibrate, rearrangement, days)
    if all_components is not None:
        earlier = all_components[list(revised)].isel(day=slice(-1))
        revised = xr.concat([earlier, revised], "day", data_vars="minimal")
    return forecast(
        view, features, fits, revised, calibrate, rearrangement, horizon, levels, thresholds, days
    )
