"""How old a river's inputs are at an origin, and which of its recent readings are doubtful."""

from datetime import date

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.errors import warn
from qdesn.pipeline.view import known_on
from qdesn.rivers.archive import run_in_force
from qdesn.rivers.input_names import input_name, systems_with, upstream_in
from qdesn.rivers.observations import Observations, step_in
from qdesn.steps import Step
from qdesn.wording import stamp

_DOUBT_LASTS = pd.Timedelta(days=7)  # for which the forecast without a reading is shown too


def input_ages(data: xr.Dataset, origins: pd.DatetimeIndex) -> dict[str, np.ndarray]:
    """The steps from each input's newest sound value or run to each origin; NaN if it has none."""
    view = known_on(data, origins[-1])
    known = Observations.of(view)
    rows = known.rows(origins)
    ages = known.ages(rows)
    for system in filter(None, systems_with(view, "history")):
        ages[input_name("history", system)] = Observations.of(view, system).ages(rows)["history"]
    for ending in upstream_in(view):
        upstream = Observations.of(view, upstream=ending)
        ages[input_name("gauge", ending)] = upstream.ages(rows)["gauge"]
    archives = {input_name("forecasts", s): f"members{s}" for s in systems_with(view, "members")}
    if "weather_forecasts" in view:
        archives["weather_forecasts"] = "weather_forecasts"
    for name, variable in archives.items():
        runs = view[variable]
        is_sound = runs.notnull().any(runs.dims[1:]).values
        issued = known.rows(view.indexes[runs.dims[0]][is_sound])
        newest = np.append(np.nan, issued)[np.searchsorted(issued, rows, side="right")]
        ages[name] = rows - newest
    return ages


def tell_of_late_inputs(data: xr.Dataset, origin: pd.Timestamp, horizon: int) -> None:
    """Warn of each input that is older at an origin than its delay allows, and say what follows."""
    step = step_in(data)
    systems = {input_name("forecasts", system): system for system in systems_with(data, "members")}
    for name, (age,) in input_ages(data, pd.DatetimeIndex([origin])).items():
        other, _, kind = name.rpartition("/")
        variable = f"{kind}.{other}" if other else kind
        delay = data[variable].attrs["delay"] if variable in data else 0
        is_run = kind.endswith("forecasts")
        allowed_age = step.per_day - 1 if is_run else delay  # most systems run once a day
        if age <= allowed_age:
            continue
        if np.isnan(age):
            message = f"`{name}` has nothing sound up to {stamp(origin)}, so it is left out."
            warn(message, name, stamp(origin))
            continue
        newest = step.stamp(origin - int(age) * step.length)
        found = f"the newest sound {'run' if is_run else 'value'} of `{name}` is from {newest}, "
        found += f"{step.text(age)} before the origin"
        if name in systems:
            leads = len(run_in_force(data, origin, systems[name])[0])
            outcome = _what_an_old_run_does(leads, horizon, step)
        elif name == "gauge" and age > horizon:
            outcome = "That is too old for the model, so only that value and the season stand in."
        elif name == "gauge":
            outcome = "The forecast starts from it, at longer leads."
        elif kind == "gauge":
            outcome = "The forecast leans on the other inputs instead."
        elif name == "weather_forecasts":
            outcome = "The weather of other years stands in beyond its end."
        else:
            outcome = "The time since then is bridged."
        warn(f"{found}. {outcome}", name, stamp(origin))


def _what_an_old_run_does(leads: int, horizon: int, step: Step) -> str:
    if not leads:
        return "It has no leads left, so it is left out."
    reach = f", and reaches only {step.text(leads)} ahead" if leads < horizon else ""
    return f"It serves at longer leads and with less weight{reach}."


def recent_doubts(data: xr.Dataset, origin: date | pd.Timestamp) -> list[pd.Timestamp]:
    """The times of the gauge's doubtful readings that still bear on the forecast from an origin."""
    last = pd.Timestamp(origin)
    recent = data["doubtful"].to_series()[last - _DOUBT_LASTS + step_in(data).length : last]
    return list(recent.index[recent == 1])
