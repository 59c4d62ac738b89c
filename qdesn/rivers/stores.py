"""Files of forecasts that grow with the origins: only what is new or changed gets computed."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.errors import QdesnError
from qdesn.rivers.observations import FLOW
from qdesn.storage import PathLike, read_netcdf, write_netcdf
from qdesn.version import __version__

KIND = "river forecasts"


def labelled(
    quantiles: Mapping[str, np.ndarray], origins: Sequence[str], levels: Sequence[float]
) -> xr.DataArray:
    """Flows (model, origin, lead, quantile) in m³/s, from each model's log(1 + flow)."""
    flows = np.expm1(np.stack(list(quantiles.values())))
    coords = {
        "model": list(quantiles),
        "origin": pd.DatetimeIndex(origins).as_unit("ns"),
        "lead": np.arange(1, flows.shape[2] + 1),
        "quantile": list(levels),
    }
    return xr.DataArray(flows, coords, list(coords), "forecast", FLOW)


def earlier_version(path: PathLike, kind: str) -> xr.Dataset | None:
    """The output that a job is about to update, if there is one. Damage only costs time."""
    try:
        return read_netcdf(path, kind) if Path(path).exists() else None
    except QdesnError as error:
        print(f"{error} Making it again.")
        return None


def refresh(
    path: PathLike,
    digests: Mapping[str, str],
    recipe: str,
    compute: Callable[[list[str]], xr.DataArray],
) -> None:
    """Make `path` hold the origins of `digests`, calling `compute` for those that it lacks.

    An origin is kept if its data's digest, the `recipe` and the library's version are unchanged.
    """
    recipe = hashlib.sha256(f"{__version__} {recipe}".encode()).hexdigest()[:16]
    parts = []
    earlier = earlier_version(path, KIND)
    if earlier is not None and earlier.attrs["recipe"] == recipe:
        valid = [digests.get(day) == digest for day, digest in stored_digests(earlier).items()]
        parts.append(earlier["forecast"].isel(origin=np.flatnonzero(valid)))
    kept = set(parts[0].indexes["origin"].astype(str)) if parts else set()
    missing = [day for day in digests if day not in kept]
    print(f"computing {len(missing)} of {len(digests)} origins")
    if missing:
        parts.append(compute(missing))
    dataset = xr.concat(parts, "origin", join="exact").sortby("origin").to_dataset()
    dataset["digest"] = ("origin", [digests[day] for day in sorted(digests)])
    write_netcdf(dataset.assign_attrs(recipe=recipe), path, KIND)


def stored_digests(dataset: xr.Dataset) -> dict[str, str]:
    """The digest of the data behind each stored origin."""
    days = dataset.indexes["origin"].astype(str)
    return dict(zip(days, dataset["digest"].to_numpy().tolist(), strict=True))
