"""Workflow jobs of the paper's river model: a plan, features, a fit for each level, forecasts."""

import json
import warnings
from collections.abc import Callable, Sequence
from datetime import date
from typing import Any

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError, QdesnWarning, warn
from qdesn.forecasting.packing import pack, unpack
from qdesn.inference.models.two_source.model import fit_two_sources
from qdesn.inference.models.two_source.settings import TwoSourceReadout
from qdesn.inference.settings import VB
from qdesn.rivers.observations import Observations
from qdesn.rivers.paper.features import Features, block_columns, check_sizes
from qdesn.rivers.paper.inputs import Inputs
from qdesn.rivers.paper.results import FIT, extreme_values, ordered
from qdesn.rivers.paper.settings import FutureWeather, PaperFeatures
from qdesn.rivers.plan import read_plan
from qdesn.rivers.stores import KIND, labelled
from qdesn.sources.archive import list_ensembles
from qdesn.storage import read_netcdf, write_netcdf, write_text

FEATURES = "paper river features"
_LOG_FLOW = {"units": "log(1 + m3 s-1)"}
_MANY_ORIGINS = 20


def plan_origins(
    observations: str,
    ensembles: str,
    river_plan: str,
    delays: dict[str, int],
    settings: dict[str, Any],
    future_weather: dict[str, Any],
    plan: str,
) -> None:
    """Write `plan`: each origin's size, weather forecast and digest of just what it may use.

    Whatever would refuse an origin does so here, before any fit has started.
    """
    planned, options = read_plan(river_plan), PaperFeatures(**settings)
    weather = FutureWeather(**future_weather)
    files = _weather_forecasts(weather, list(planned.origins))
    inputs_at = _reader(observations, ensembles, delays, planned.horizon, weather)
    origins = {}
    for origin in planned.origins:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", QdesnWarning)  # the origin's own job gives them, once
            inputs = inputs_at(origin, files[origin])
            check_sizes(inputs, options)
        origins[origin] = {
            "digest": inputs.digest(),
            "weather_forecasts": [files[origin]] if files[origin] else [],
            "days": len(inputs.days),
            "columns": 2 * block_columns(options, inputs.weather.shape[1]),
        }
    if len(origins) > _MANY_ORIGINS:
        warn(f"`paper` is fitted anew at each of {len(origins)} origins; `origins` can name fewer.")
    write_text(json.dumps(origins, indent=1), plan)


def build_features(
    observations: str,
    ensembles: str,
    weather_forecast: Sequence[str],
    origin: str,
    delays: dict[str, int],
    horizon: int,
    settings: dict[str, Any],
    future_weather: dict[str, Any],
    features: str,
) -> None:
    """Write `features`: the states of both reservoirs and the series behind their lags."""
    options, path = PaperFeatures(**settings), next(iter(weather_forecast), None)
    weather = FutureWeather(**future_weather, file=path)
    inputs = _reader(observations, ensembles, delays, horizon, weather)(origin, path)
    dataset = pack(Features.build(inputs, options), "features").assign_coords(time=inputs.days)
    attributes = {
        "origin": origin,
        "retrospective": int(weather.realised_weight > 0),
        "future_weather": weather.wording() if inputs.weather.size else "none",
        "settings": options.model_dump_json(),
        "units": "1",
    }
    write_netcdf(dataset.assign_attrs(attributes), features, FEATURES)


def fit_level(features: str, level: float, readout: dict[str, Any], fit: str) -> None:
    """Write `fit`. Flows are log(1 + m³/s), and a step is a day after the gauge's last value.

    - `reference`, `discrepancy` (time): posterior means of the gauge's quantile, and of GloFAS's
      less that, anchor included; `gauge` (time) holds the days that were fitted.
    - `reference_sd`, `discrepancy_sd` (step): their posterior standard deviations.
    - `path` (chain, draw, step), `sigma`, `gamma` (chain, draw, source): draws.
    - `coefficients` (column): the posterior mean of α, then β. `elbo` (iteration).
    """
    stored, options = read_netcdf(features, FEATURES), TwoSourceReadout(**readout)
    settings = PaperFeatures.model_validate_json(stored.attrs["settings"])
    built = unpack(Features, stored, "features", settings.reservoir)
    data = built.data(settings, level)
    posterior = fit_two_sources(data, level, options, settings.seed)
    past, ahead = posterior.past(data), posterior.ahead(data)
    reference, discrepancy = (
        np.concatenate([before, draws.mean(axis=0)])
        for before, draws in zip(past, ahead, strict=True)
    )
    gauge = np.pad(built.gauge, (0, len(built.members)), constant_values=np.nan)
    dataset = xr.Dataset(
        {
            "gauge": ("time", gauge, _LOG_FLOW),
            "reference": ("time", reference, _LOG_FLOW),
            "discrepancy": ("time", discrepancy + built.anchors, _LOG_FLOW),
            "reference_sd": ("step", ahead[0].std(axis=0), _LOG_FLOW),
            "discrepancy_sd": ("step", ahead[1].std(axis=0), _LOG_FLOW),
            "path": (("chain", "draw", "step"), posterior.draws.path.astype("f4"), _LOG_FLOW),
            "sigma": (("chain", "draw", "source"), posterior.draws.sigma, _LOG_FLOW),
            "gamma": (("chain", "draw", "source"), posterior.draws.gamma, {"units": "1"}),
            "coefficients": ("column", posterior.coefficients, {"units": "1"}),
            "elbo": ("iteration", posterior.elbo, {"units": "nat"}),
        },
        coords={"time": stored["time"], "source": ["gauge", "glofas"]},
        attrs={name: stored.attrs[name] for name in ("origin", "retrospective", "future_weather")}
        | {"level": level, "converged": int(posterior.converged)}
        | {"settings": stored.attrs["settings"], "readout": options.model_dump_json()},
    )
    if not posterior.converged:
        remedy = "`max_iterations`" if isinstance(options.method, VB) else "`draws` or `thin`"
        warn(f"the fit has not converged. Raise {remedy} in `paper: {{method: ...}}`.")
    for sentence in extreme_values(dataset):
        warn(sentence)
    write_netcdf(dataset, fit, FIT)


def forecast(fits: Sequence[str], river_plan: str, levels: list[float], forecasts: str) -> None:
    """Write `forecasts`: the levels' posterior means after each origin, put in order."""
    planned = read_plan(river_plan)
    origins = list(planned.origins)
    quantiles, retrospective = np.full((len(origins), planned.horizon, len(levels)), np.nan), 0
    for path in fits:
        fit = read_netcdf(path, FIT)
        origin, level = fit.attrs["origin"], fit.attrs["level"]
        ahead = fit["reference"].sel(time=slice(origin, None))[1:]
        quantiles[origins.index(origin), : len(ahead), levels.index(level)] = ahead
        retrospective |= int(fit.attrs["retrospective"])
    dataset = labelled({"paper": ordered(quantiles)}, origins, levels).to_dataset()
    dataset["digest"] = ("origin", list(planned.origins.values()))
    write_netcdf(dataset.assign_attrs(retrospective=retrospective), forecasts, KIND)


def _reader(
    observations: str, ensembles: str, delays: dict[str, int], horizon: int, weather: FutureWeather
) -> Callable[[str, str | None], Inputs]:
    """A function from an origin and its weather forecast to its inputs."""
    record, archive = (
        Observations.load(observations, delays),
        read_netcdf(ensembles, "river ensembles"),
    )
    names = [
        str(name)
        for name in read_netcdf(observations, "river observations").indexes.get("variable", [])
    ]
    return lambda origin, path: Inputs.at(origin, record, names, archive, horizon, weather, path)


def _weather_forecasts(weather: FutureWeather, origins: list[str]) -> dict[str, str | None]:
    """Each origin's file, if there is one."""
    if weather.file and len(origins) > 1:
        raise QdesnError(
            f"{weather.file}: one weather forecast cannot have been issued at all {len(origins)} "
            "origins. Give `future_weather` a `directory` with a file for each."
        )
    if not weather.directory:
        return dict.fromkeys(origins, str(weather.file) if weather.file else None)
    listed = list_ensembles(weather.directory)
    for origin in origins:
        if date.fromisoformat(origin) not in listed:
            raise QdesnError(
                f"{weather.directory}: no weather forecast from {origin}. Add {origin}.csv, or "
                "take that day out of `origins`."
            )
    return {origin: str(listed[date.fromisoformat(origin)]) for origin in origins}
