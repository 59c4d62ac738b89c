"""GloFAS's NetCDF and GRIB files: the river's cell, and the day that each value describes."""

import os
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from qdesn import limits
from qdesn.errors import QdesnError, warn
from qdesn.sources.glofas_cells import river_point, with_usual_names, wrap_longitude
from qdesn.sources.parsing.files import kind_of, kind_of_file, reading, zip_members
from qdesn.sources.services import RiverCell
from qdesn.steps import DAY
from qdesn.storage import PathLike

_VARIABLES = ("avg_dis", "dis24")
_WIDEST_CELL = 0.1  # degrees, on the grid of GloFAS 2 and 3
_ROUNDING = 1e-3  # degrees, by which a stored coordinate may be off
_NUDGE = 1e-5  # degrees, which only break a tie


def is_glofas(path: PathLike) -> bool:
    """Whether a file is GRIB, NetCDF with GloFAS's discharge, or a zip archive of those."""
    kind = kind_of_file(path)
    with reading(path):
        if kind == "zip":
            with zipfile.ZipFile(path) as archive:
                starts = [archive.open(member).read(8) for member in zip_members(archive, path)[:1]]
            return any(kind_of(start) in ("netcdf", "grib") for start in starts)
        if kind == "netcdf":
            with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as dataset:
                return any(name in dataset for name in _VARIABLES)
    return kind == "grib"


def history_at(path: PathLike, cell: RiverCell | None) -> pd.Series:
    """Daily discharge in m³/s at a cell."""
    values = _values_at(path, cell)
    has_leads = "origin" in values and (values["day"] - values["origin"] > DAY).any()
    if has_leads or not values["day"].is_unique:
        raise QdesnError(f"{path}: several leads or values for a day. Give a historical file.")
    return values.set_index("day")["discharge"].sort_index()


def ensembles_at(path: PathLike, cell: RiverCell | None) -> pd.Series:
    """Discharge in m³/s at a cell, by origin, day and member. The control is member 0."""
    values = _values_at(path, cell)
    if "origin" not in values:
        raise QdesnError(f"{path}: no issue time and lead times. Give a forecast file.")
    ensembles = values.set_index(["origin", "day", "member"])["discharge"].sort_index()
    if not ensembles.index.is_unique:
        raise QdesnError(f"{path}: a member occurs twice for one day. Fetch the file again.")
    return ensembles


def _values_at(path: PathLike, cell: RiverCell | None) -> pd.DataFrame:
    point = None if cell is None else river_point(cell)
    exact = cell is not None and cell.drainage_area is not None
    with reading(path), _discharges(path) as discharges:
        if not discharges:
            raise QdesnError(f"{path}: no discharge ({' or '.join(_VARIABLES)}). Check the file.")
        values = pd.concat(_tabulate(_select(d, point, exact, path), path) for d in discharges)
    if values["discharge"].isna().all():
        raise QdesnError(
            f"{path}: the cell at {point or 'this point'} is off the river network and has no "
            "discharge. Correct the coordinates, or give `drainage_area`."
        )
    return values


@contextmanager
def _discharges(path: PathLike) -> Iterator[list[xr.DataArray]]:
    """The discharge variables of a file, or of each file in an archive."""
    with ExitStack() as stack:
        files = [Path(path)]
        if kind_of_file(path) == "zip":
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            archive = stack.enter_context(zipfile.ZipFile(path))
            files = [Path(archive.extract(member, folder)) for member in zip_members(archive, path)]
        datasets = [stack.enter_context(d) for file in files for d in _open(file, path)]
        yield [with_usual_names(d)[name] for d in datasets for name in _VARIABLES if name in d]


def _open(file: Path, path: PathLike) -> list[xr.Dataset]:
    if kind_of_file(file) != "grib":
        return [xr.open_dataset(file, engine="netcdf4", decode_timedelta=True)]
    try:
        import cfgrib
        import eccodes
    except ImportError:
        raise QdesnError(
            f"{path}: reading GRIB needs cfgrib. Run `pip install 'qdesn[workflow]'`."
        ) from None
    eccodes.codes_context_set_logging(_nowhere())  # it calls the dates of valid files invalid
    options = {"indexpath": "", "errors": "raise", "filter_by_keys": {"shortName": [*_VARIABLES]}}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # about how cfgrib calls xarray
            return cfgrib.open_datasets(str(file), backend_kwargs=options, decode_timedelta=True)
    except eccodes.CodesInternalError as error:
        raise OSError(str(error)) from None


@cache
def _nowhere() -> Any:
    """A sink that stays open, since ecCodes keeps it."""
    return os.fdopen(os.open(os.devnull, os.O_WRONLY), "w", closefd=False)


def _select(
    discharge: xr.DataArray, point: tuple[float, float] | None, exact: bool, path: PathLike
) -> xr.DataArray:
    """The cell that holds a point. If `exact`, the point must be the cell's centre."""
    for axis, wanted in zip(("latitude", "longitude"), point or (None, None), strict=True):
        if axis not in discharge.coords:
            continue
        centres = np.atleast_1d(discharge[axis].to_numpy()).astype(float)
        if wanted is None and len(centres) > 1:
            raise QdesnError(
                f"{path}: holds several cells. Choose the river's with "
                "`cell: {latitude: ..., longitude: ...}`."
            )
        distances = np.round(
            wrap_longitude(centres - (centres[0] if wanted is None else wanted)), 4
        )
        # A point on an edge goes north or east, whichever way the file's axes run.
        nearest = int(np.abs(distances - _NUDGE).argmin())
        spacing = abs(wrap_longitude(centres[1] - centres[0])) if len(centres) > 1 else _WIDEST_CELL
        if abs(distances[nearest]) > spacing / 2 + _ROUNDING:
            raise QdesnError(
                f"{path}: {axis} {wanted:g} is outside the file's cells, from "
                f"{centres[0]:g} to {centres[-1]:g}. Check the coordinates."
            )
        if exact and abs(distances[nearest]) > _ROUNDING:
            raise QdesnError(
                f"{path}: its grid is not that of the upstream area map. Give the map of this "
                "GloFAS version as `upstream_area`, or the cell's centre with no `drainage_area`."
            )
        if axis in discharge.dims:
            discharge = discharge.isel({axis: nearest})
    return discharge


def _tabulate(discharge: xr.DataArray, path: PathLike) -> pd.DataFrame:
    """One row for each value. A value is the mean of the 24 hours that end at its stamp."""
    limits.check_size(f"{path}: values", discharge.size, limits.ROWS, "Split the file.")
    rows = discharge.expand_dims("row").to_dataframe("discharge").reset_index()
    table = pd.DataFrame({"discharge": rows["discharge"].astype(float)})
    table["member"] = rows.get("number", 0)
    if "time" in rows and "step" in rows:
        step = rows["step"]
        ends = rows["time"] + (step if step.dtype.kind == "m" else pd.to_timedelta(step, unit="h"))
        table["origin"] = rows["time"].dt.normalize().dt.as_unit("ns") - DAY
    elif "valid_time" in rows:
        ends = rows["valid_time"]
    elif "time" in rows:
        warn(f"{path}: no `valid_time`, so `time` is taken as the end of each 24-hour mean.")
        ends = rows["time"]
    else:
        raise QdesnError(f"{path}: the discharge has no time. Give a file as GloFAS delivers it.")
    if ends.dtype.kind != "M":
        raise QdesnError(f"{path}: its times are not dates. Give a file as GloFAS delivers it.")
    table["day"] = (ends - DAY).dt.normalize().dt.as_unit("ns")
    return table


def by_member(ensemble: pd.Series) -> pd.DataFrame:
    """One origin's part of `ensembles_at`, as a table (day, member)."""
    return (
        ensemble.unstack("member")
        .rename(columns="member_{:02.0f}".format)
        .rename_axis(columns=None)
    )
