"""The newest forecast's sample paths, as an ensemble for Delft-FEWS and for reservoir models.

Those systems stamp a mean with the end of its step, so these files do too.
"""

from pathlib import Path
from xml.etree.ElementTree import Comment, Element, SubElement, indent, tostring

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.rivers.conventions import STANDARD_NAMES, write_cf
from qdesn.rivers.units import Quantity, Units
from qdesn.steps import Step
from qdesn.storage import write_text

_PI_NAMESPACE = "http://www.wldelft.nl/fews/PI"
# Parameters and units as Delft-FEWS usually names them
_PARAMETERS = {"flow": "Q", "stage": "H"}
_PI_UNITS = {"ft3/s": "cfs", "ML/day": "ML/d"}


def representative(paths: np.ndarray, count: int) -> np.ndarray:
    """So many equally likely `paths` (draw, lead), lowest first.

    They are spread evenly over the ranks of the paths' totals, which a random few would not be.
    """
    by_total = np.argsort(paths.sum(axis=1), kind="stable")
    ranks = (np.arange(count) + 0.5) / count * len(paths)
    return paths[by_total[ranks.astype(int)]]


def write_ensemble(results: xr.Dataset, units: Units, folder: Path) -> None:
    """Write ensemble.nc and ensemble.xml from `described` results. Without `paths`, as when the
    default model is not run, they have no members. With a rating they have both Q and H."""
    ensemble = _ensemble(results, units)
    write_text(_pi_xml(ensemble, units), folder / "ensemble.xml")
    # Their readers expect a station's labels as plain arrays of characters.
    for name in ("station_id", "station_name"):
        label = ensemble[name]
        ensemble.coords[name] = "stations", np.array([label.item().encode()]), label.attrs
    write_cf(ensemble, folder / "ensemble.nc", "ensemble")


def _ensemble(results: xr.Dataset, units: Units) -> xr.Dataset:
    """The paths as a NetCDF time series of Delft-FEWS, which is (time, realization, stations)."""
    step = units.step.length.to_numpy()
    to_end = step - units.step.start_to_label.to_numpy()
    starts = results["time"].values[-1] + to_end - step
    bounds = np.column_stack([starts, starts + step])
    paths = results["paths"].values if "paths" in results else np.empty((0, len(bounds)), "f4")
    end = {"standard_name": "time", "long_name": "end of the step", "bounds": "time_bounds"}
    issue = {"standard_name": "forecast_reference_time", "long_name": "end of the origin's step"}
    member = {"standard_name": "realization", "long_name": "ensemble member", "units": "1"}
    coordinates = {
        "time": ("time", bounds[:, 1], end | {"axis": "T"}),
        "analysis_time": ((), results["origin"].values[-1] + to_end, issue),
        "realization": ("realization", np.arange(len(paths), dtype="i4"), member),
    }
    for name in ("station_id", "station_name", "lat", "lon"):
        if name in results:
            coordinates[name] = "stations", results[name].values[None], results[name].attrs
    kept = {key: results.attrs[key] for key in ("Conventions", "title", "history", "simulated")}
    ensemble = xr.Dataset({"time_bounds": (("time", "bounds"), bounds)}, coordinates, kept)
    for quantity in units.quantities:
        attributes = {
            "long_name": "sample path of the forecast",
            "standard_name": STANDARD_NAMES[quantity.cf_unit],
            "units": quantity.cf_unit,
            "cell_methods": "time: point" if units.step.instantaneous else "time: mean",
        }
        values = units.shown(paths, quantity).astype("f4").T[..., None]
        dims = "time", "realization", "stations"
        ensemble[_PARAMETERS[quantity.name]] = dims, values, attributes
    return ensemble


def _pi_xml(ensemble: xr.Dataset, units: Units) -> str:
    """The `ensemble` as a PI-XML file, with a series for each quantity and member."""
    root = Element("TimeSeries", xmlns=_PI_NAMESPACE, version="1.5")
    if ensemble.attrs["simulated"]:
        root.append(Comment("This river is simulated."))
    for quantity in units.quantities:
        _add_members(root, ensemble, quantity, units.step)
    indent(root)
    return tostring(root, encoding="utf-8", xml_declaration=True).decode() + "\n"


def _add_members(root: Element, ensemble: xr.Dataset, quantity: Quantity, step: Step) -> None:
    variable = ensemble[_PARAMETERS[quantity.name]]
    stamps = [_stamp(time) for time in ensemble["time"].values]
    # The schema fixes the order of a header's elements. A mapping holds an element's attributes.
    header: dict[str, str | dict[str, str]] = {
        "type": "instantaneous" if step.instantaneous else "mean",
        "locationId": ensemble["station_id"].item(),
        "parameterId": str(variable.name),
        "ensembleId": "qdesn",
        "ensembleMemberIndex": "",
        "timeStep": {"unit": "second", "multiplier": f"{step.length.total_seconds():.0f}"},
        "startDate": stamps[0],
        "endDate": stamps[-1],
        "forecastDate": _stamp(ensemble["analysis_time"].values),
        "missVal": "NaN",
        "stationName": ensemble["station_name"].item(),
        **{name: str(ensemble[name].item()) for name in ("lat", "lon") if name in ensemble},
        "units": _PI_UNITS.get(quantity.unit, quantity.unit),
    }
    precision = ".3f" if quantity.name == "stage" else ".6g"
    for member, path in enumerate(variable.values[..., 0].T.tolist()):
        series = SubElement(root, "series")
        own_header = SubElement(series, "header")
        for tag, content in (header | {"ensembleMemberIndex": str(member)}).items():
            if isinstance(content, str):
                SubElement(own_header, tag).text = content
            else:
                SubElement(own_header, tag, content)
        for stamp, value in zip(stamps, path, strict=True):
            SubElement(series, "event", stamp, value=format(value, precision).replace("nan", "NaN"))


def _stamp(time: np.ndarray) -> dict[str, str]:
    moment = pd.Timestamp(time[()])
    return {"date": f"{moment:%Y-%m-%d}", "time": f"{moment:%H:%M:%S}"}
