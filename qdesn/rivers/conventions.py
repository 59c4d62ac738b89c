"""A river's results as the CF conventions describe them, so that other systems can read them."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.storage import write_netcdf

CONVENTIONS = "CF-1.11"
_FLOW = "water_volume_transport_in_river_channel"
_STAGE = "water_surface_height_above_reference_datum"
STANDARD_NAMES = {"m3 s-1": _FLOW, "ft3 s-1": _FLOW, "m": _STAGE, "ft": _STAGE}  # by unit
STANDARD_NAMES |= {"L s-1": _FLOW, "ML day-1": _FLOW, "cm": _STAGE}
# Delft-FEWS writes this unit too. Doubles hold whole minutes exactly, and older readers take them.
_TIME_ENCODING = {"units": "minutes since 1970-01-01", "calendar": "standard", "dtype": "f8"}
_LONG_NAMES = {
    "beyond_rating": "whether the quantile lies outside the range of the rating's table",
    "chance_by": "chance of passing the threshold in at least one step up to the lead",
    "chance_dry": "chance of no flow",
    "chance_on": "chance of passing the threshold in the step",
    "component": "component of the default model",
    "fitted_until": "last step that the fits saw",
    "forecast": "forecast quantile",
    "forecast_stage": "forecast quantile of the stage",
    "forecast_without_doubtful": "the last origin's quantile without the doubtful readings",
    "gauge": "the gauge's sound readings up to the last origin",
    "gauge_stage": "the gauge's stage up to the last origin",
    "gauge_time": "start of the step that was observed",
    "input": "input",
    "input_age": "age of the input's newest sound value at the origin",
    "lead": "steps after the origin",
    "model": "model",
    "observed": "the gauge's reading in the step that was forecast",
    "observed_stage": "the gauge's stage in the step that was forecast",
    "origin": "start of the last step whose observation the forecast may use",
    "paths": "sample path of the default model from the last origin",
    "paths_stage": "sample path of the stage from the last origin",
    "peak": "quantile of the highest value up to the lead",
    "peak_stage": "quantile of the highest stage up to the lead",
    "quantile": "quantile level",
    "rating_flow": "flow at a point of the rating",
    "rating_stage": "stage at a point of the rating",
    "realization": "number of the sample path",
    "retrospective": "whether the model saw weather from after the origin",
    "threshold": "name of the threshold",
    "threshold_flow": "value of the threshold",
    "threshold_is_low": "whether the threshold is passed by falling below it",
    "threshold_stage": "stage of the threshold",
    "time": "start of the step that is forecast",
    "volume": "quantile of the total volume up to the lead",
    "weight": "share of the component in the forecast",
}
_LONG_NAMES_OF_INSTANTS = {
    "gauge_time": "time of the reading",
    "origin": "time of the last reading that the forecast may use",
    "time": "time that is forecast",
}
_OTHER_ATTRIBUTES = {
    "gauge_time": {"standard_name": "time"},
    "lead": {"units": "1"},
    "origin": {"standard_name": "forecast_reference_time"},
    "quantile": {"units": "1"},
    "realization": {"standard_name": "realization", "units": "1"},
    "time": {"standard_name": "time"},
    "weight": {"units": "1"},
}


class Station(NamedTuple):
    """The gauge, as other systems know it."""

    id: str
    name: str
    place: tuple[float, float] | None  # latitude and longitude

    def labels(self) -> dict[str, xr.Variable]:
        """Its identifier and its name, as scalars."""
        identity = {"long_name": "station identifier", "cf_role": "timeseries_id"}
        name = {"long_name": "station name", "standard_name": "platform_name"}
        return {
            "station_id": xr.Variable((), self.id, identity),
            "station_name": xr.Variable((), self.name, name),
        }

    def coordinates(self) -> dict[str, xr.Variable]:
        """Its latitude and longitude as scalars, or nothing where they are unknown."""
        if self.place is None:
            return {}
        north = {"standard_name": "latitude", "units": "degrees_north"}
        east = {"standard_name": "longitude", "units": "degrees_east"}
        latitude, longitude = self.place
        return {"lat": xr.Variable((), latitude, north), "lon": xr.Variable((), longitude, east)}


def step_of(results: xr.Dataset) -> np.timedelta64:
    """The time from an origin to its first lead."""
    return results["time"].values.flat[0] - results["origin"].values.flat[0]


def described(results: xr.Dataset, station: Station) -> xr.Dataset:
    """The results with CF's attributes and the station."""
    results = results.copy()
    for name, variable in results.variables.items():
        variable.attrs = _attributes(str(name), variable.attrs)
        if results.attrs.get("instantaneous") and name in _LONG_NAMES_OF_INSTANTS:
            variable.attrs["long_name"] = _LONG_NAMES_OF_INSTANTS[str(name)]
    # As coordinates, the labels would make the equal forecasts of two rivers compare unequal.
    results = results.assign(station.labels()).assign_coords(station.coordinates())
    return results.assign_attrs(
        Conventions=CONVENTIONS,
        title=f"River forecasts for {station.name}",
        step=pd.Timedelta(step_of(results)).isoformat(),
        history="Made by qdesn.",  # without the time, so that a rerun gives the same file
    )


def _attributes(name: str, given: dict[str, Any]) -> dict[str, Any]:
    found = {"long_name": _LONG_NAMES.get(name, name.replace("_", " "))}
    found |= _OTHER_ATTRIBUTES.get(name, {})
    if given.get("units") in STANDARD_NAMES:
        found["standard_name"] = STANDARD_NAMES[given["units"]]
    return found | given


def write_cf(dataset: xr.Dataset, path: Path, kind: str) -> None:
    """Write with one unit for all times, and with no fill value where CF forbids one."""
    encoding: dict[str, dict[str, Any]] = {}
    dataset = dataset.copy()
    for name, variable in dataset.variables.items():
        own: dict[str, Any] = {"_FillValue": None} if name in dataset.coords else {}
        if variable.dtype.kind in "OU" and name in dataset.dims:
            own["dtype"] = "S1"  # CF's coordinate variables are numeric, so labels are characters
        if variable.dtype.kind == "M":
            own = {**_TIME_ENCODING, "_FillValue": None}
            if "long_name" in variable.attrs:  # bounds have no attributes of their own
                variable.attrs["units_metadata"] = "leap_seconds: none"
        encoding[str(name)] = own
    write_netcdf(dataset, path, kind, encoding)
