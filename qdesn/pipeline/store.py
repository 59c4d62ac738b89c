"""Tasks' files: labelled arrays as .npz, which opens ten times faster than NetCDF does."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import xarray as xr

from qdesn.errors import Notice, QdesnError, as_notices
from qdesn.pipeline.layout import remove
from qdesn.storage import FORMAT_VERSION, atomic_path, write_netcdf

LABELLED = ".labelled.nc"  # ends the name of a result's form for users


def digest(*parts: object) -> str:
    """A fingerprint of values that their `repr` describes in full."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def save(dataset: xr.Dataset, path: Path, notices: Sequence[Notice] = ()) -> None:
    """Write atomically, with no pickle. A name that ends in .nc gets NetCDF, for users to read."""
    if path.suffix == ".nc":
        noted = dataset.assign_attrs(warnings=json.dumps(notices))
        write_netcdf(noted, path, dataset.attrs["qdesn_kind"])
        return
    variables = dataset.variables
    header = {
        "format_version": FORMAT_VERSION,
        "variables": [
            (name, variable.dims, variable.attrs, name in dataset.coords)
            for name, variable in variables.items()
        ],
        "attrs": dataset.attrs,
        "warnings": notices,
    }
    arrays = [v.values.astype(str) if v.dtype.kind == "O" else v.values for v in variables.values()]
    with atomic_path(path) as partial:
        # NumPy names the header arr_0, and the variables arr_1, arr_2 and so on.
        np.savez(partial, np.array(json.dumps(header).encode()), *arrays, allow_pickle=False)


def load(path: Path, only: str | None = None) -> xr.Dataset:
    """Read what `save` wrote, or one variable. A damaged file is removed, to be made again."""
    data_vars: dict[str, tuple] = {}
    coords: dict[str, tuple] = {}
    try:
        if path.suffix == ".nc":
            return xr.load_dataset(path, engine="netcdf4")
        with path.open("rb") as file, np.load(file) as stored:
            header = json.loads(stored["arr_0"].item())
            for number, (name, dims, attrs, is_coordinate) in enumerate(header["variables"], 1):
                if only in (None, name):
                    group = coords if is_coordinate else data_vars
                    group[name] = dims, stored[f"arr_{number}"], attrs
    except (OSError, BadZipFile, EOFError, ValueError, KeyError) as error:
        remove(path)
        raise QdesnError(f"{path} is gone or damaged ({error}). Run again to remake it.") from None
    return xr.Dataset(data_vars, coords, header["attrs"])


def load_notices(path: Path) -> list[Notice]:
    """The warnings that `save` kept with a result, which `load` has found sound."""
    if path.suffix == ".nc":
        with xr.open_dataset(path, engine="netcdf4") as dataset:
            return as_notices(json.loads(dataset.attrs["warnings"]))
    with path.open("rb") as file, np.load(file) as stored:
        return as_notices(json.loads(stored["arr_0"].item())["warnings"])
