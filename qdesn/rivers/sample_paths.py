"""The newest forecast's sample paths, as an ensemble for Delft-FEWS and for reservoir models.

Those systems stamp a mean with the end of its step, so these files do too.
"""

from pathlib import Path
from xml.etree.ElementTree import Comment, Element, SubElement, indent, tostring

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.rivers.conventions import step_of, write_cf
from qdesn.storage import write_text

_PI_NAMESPACE = "http://www.wldelft.nl/fews/PI"
# For each of CF's units, the parameter and the unit as Delft-FEWS usually names them.
_PI_NAMES = {"m3 s-1": ("Q", "m3/s"), "ft3 s-1": ("Q", "cfs"), "m": ("H", "m"), "ft": ("H", "ft")}


def representative(paths: np.ndarray, count: int) -> np.ndarray:
    """So many equally likely `paths` (draw, lead), lowest first.

    They are spread evenly over the ranks of the paths' totals, which a random few would not be.
    """
    by_total = np.argsort(paths.sum(axis=1), kind="stable")
    ranks = (np.arange(count) + 0.5) / count * len(paths)
    return paths[by_total[ranks.astype(int)]]


def write_ensemble(results: xr.Dataset, folder: Path) -> None:
    """Write ensemble.nc and ensemble.xml from `described` results. Without `paths`, as when the
    default model is not run, they have no members."""
    ensemble = _ensemble(results)
    write_text(_pi_xml(ensemble), folder / "ensemble.xml")
    # Their readers expect a station's labels as plain arrays of characters.
    for name in ("station_id", "station_name"):
        label = ensemble[name]
        ensemble.coords[name] = "stations", np.array([label.item().encode()]), label.attrs
    write_cf(ensemble, folder / "ensemble.nc", "ensemble")


def _ensemble(results: xr.Dataset) -> xr.Dataset:
    """In the layout of Delft-FEWS's NetCDF time series: (time, realization, stations)."""
    step = step_of(results)
    starts = results["time"].values[-1]
    bounds = np.column_stack([starts, starts + step])
    paths = results["paths"].values if "paths" in results else np.empty((0, len(bounds)), "f4")
    quantity = results["forecast"].attrs | {"cell_methods": "time: mean"}
    quantity["long_name"] = "sample path of the forecast"
    end = {"standard_name": "time", "long_name": "end of the step", "bounds": "time_bounds"}
    issue = {"standard_name": "forecast_reference_time", "long_name": "end of the origin's step"}
    member = {"standard_name": "realization", "long_name": "ensemble member", "units": "1"}
    coordinates = {
        "time": ("time", bounds[:, 1], end | {"axis": "T"}),
        "analysis_time": ((), results["origin"].values[-1] + step, issue),
        "realization": ("realization", np.arange(len(paths), dtype="i4"), member),
    }
    for name in ("station_id", "station_name", "lat", "lon"):
        if name in results:
            coordinates[name] = "stations", results[name].values[None], results[name].attrs
    parameter = _PI_NAMES[quantity["units"]][0]
    kept = {key: results.attrs[key] for key in ("Conventions", "title", "history", "simulated")}
    return xr.Dataset(
        {
            parameter: (("time", "realization", "stations"), paths.T[..., None], quantity),
            "time_bounds": (("time", "bounds"), bounds),
        },
        coordinates,
        kept,
    )


def _pi_xml(ensemble: xr.Dataset) -> str:
    """The same as a PI-XML file, with a series for each member."""
    [variable] = (each for each in ensemble.values() if "realization" in each.dims)
    stamps = [_stamp(time) for time in ensemble["time"].values]
    seconds = np.ptp(ensemble["time_bounds"].values[0]) // np.timedelta64(1, "s")
    root = Element("TimeSeries", xmlns=_PI_NAMESPACE, version="1.5")
    if ensemble.attrs["simulated"]:
        root.append(Comment("This river is simulated."))
    # The schema fixes the order of a header's elements. A mapping holds an element's attributes.
    header: dict[str, str | dict[str, str]] = {
        "type": "mean",
        "locationId": ensemble["station_id"].item(),
        "parameterId": str(variable.name),
        "ensembleId": "qdesn",
        "ensembleMemberIndex": "",
        "timeStep": {"unit": "second", "multiplier": str(seconds)},
        "startDate": stamps[0],
        "endDate": stamps[-1],
        "forecastDate": _stamp(ensemble["analysis_time"].values),
        "missVal": "NaN",
        "stationName": ensemble["station_name"].item(),
        **{name: str(ensemble[name].item()) for name in ("lat", "lon") if name in ensemble},
        "units": _PI_NAMES[variable.attrs["units"]][1],
    }
    for member, path in enumerate(variable.values[..., 0].T.tolist()):
        series = SubElement(root, "series")
        own_header = SubElement(series, "header")
        for tag, content in (header | {"ensembleMemberIndex": str(member)}).items():
            if isinstance(content, str):
                SubElement(own_header, tag).text = content
            else:
                SubElement(own_header, tag, content)
        for stamp, value in zip(stamps, path, strict=True):
            SubElement(series, "event", stamp, value=f"{value:.6g}".replace("nan", "NaN"))
    indent(root)
    return tostring(root, encoding="utf-8", xml_declaration=True).decode() + "\n"


def _stamp(time: np.ndarray) -> dict[str, str]:
    moment = pd.Timestamp(time[()])
    return {"date": f"{moment:%Y-%m-%d}", "time": f"{moment:%H:%M:%S}"}
