"""GloFAS's grid, and the cell on it that holds a river."""

from typing import Any

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.sources.parsing.files import reading
from qdesn.sources.services import RiverCell

SEARCH_DEGREES = 0.11  # two cells of the finer grid, or one of the coarser
# Distance only breaks near ties: a cell away counts as an area that is 0.5% off.
_MISFIT_PER_DEGREE = 0.1
# The ratios of a cell's area to the gauge's, either way, that bring a warning and a refusal
_DOUBTFUL_RATIO = 1.25
_IMPOSSIBLE_RATIO = 2
_RENAMED = {
    "lat": "latitude",
    "lon": "longitude",
    "forecast_reference_time": "time",
    "forecast_period": "step",
}


def with_usual_names(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with its coordinates named as cfgrib names them."""
    names = dataset.variables
    return dataset.rename({a: b for a, b in _RENAMED.items() if a in names and b not in names})


def wrap_longitude(degrees: Any) -> Any:
    """Longitudes, or their differences, between -180 and 180."""
    return (degrees + 180) % 360 - 180


def river_point(cell: RiverCell) -> tuple[float, float]:
    """The latitude and longitude as given, or those of the nearby cell whose area fits best."""
    if cell.drainage_area is None:
        return cell.latitude, round(wrap_longitude(cell.longitude), 6)
    path = cell.upstream_area
    if path is None:
        raise QdesnError("`drainage_area` needs GloFAS's map as `upstream_area`. Give its path.")
    with reading(path), xr.open_dataset(path, engine="netcdf4") as dataset:
        if "uparea" not in dataset:
            raise QdesnError(f"{path}: no variable `uparea`. Give GloFAS's upstream area map.")
        area = with_usual_names(dataset)["uparea"]
        near = {
            axis: np.flatnonzero(
                np.abs(wrap_longitude(area[axis].to_numpy() - wanted)) <= SEARCH_DEGREES
            )
            for axis, wanted in (("latitude", cell.latitude), ("longitude", cell.longitude))
        }
        cells = area.isel(near).to_dataframe().reset_index().query("uparea > 0")
    if cells.empty:
        raise QdesnError(
            f"{path}: no river near {cell.latitude}, {cell.longitude}. Check the coordinates."
        )
    ratio = cells["uparea"] / 1e6 / cell.drainage_area
    distance = np.hypot(
        cells["latitude"] - cell.latitude, wrap_longitude(cells["longitude"] - cell.longitude)
    )
    best = (np.abs(np.log(ratio)) + _MISFIT_PER_DEGREE * distance).idxmin()
    latitude = float(cells["latitude"][best])
    longitude = float(wrap_longitude(cells["longitude"][best]))
    mismatch = (
        f"{path}: the best cell nearby ({latitude:.3f}, {longitude:.3f}) drains "
        f"{cells['uparea'][best] / 1e6:,.0f} km², against the gauge's {cell.drainage_area:,.0f}. "
        "Check the coordinates and that `drainage_area` is in km², or give the cell without it."
    )
    if not 1 / _IMPOSSIBLE_RATIO <= ratio[best] <= _IMPOSSIBLE_RATIO:
        raise QdesnError(mismatch)
    if not 1 / _DOUBTFUL_RATIO <= ratio[best] <= _DOUBTFUL_RATIO:
        warn(mismatch)
    return round(latitude, 4), round(longitude, 4)
