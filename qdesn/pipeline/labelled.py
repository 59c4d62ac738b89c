"""The NetCDF files of features and fits, which users read and no task does."""

from pathlib import Path

import numpy as np
import xarray as xr

from qdesn.storage import write_netcdf

_STEPS = 32_000  # on either side of 0, in a 16-bit integer


def write_labelled(dataset: xr.Dataset, path: Path) -> None:
    """Write features or a fit. `states` take most of a project's disk, so they get 16 bits."""
    encoding = {}
    if "states" in dataset:
        largest = np.nanmax(np.abs(dataset["states"].values), initial=0) or 1
        step = np.float32(largest / _STEPS)
        encoding["states"] = {"dtype": "int16", "scale_factor": step, "_FillValue": -(2**15)}
    kind = "fit" if "coefficients" in dataset else "features"
    write_netcdf(dataset, path, kind, encoding)
