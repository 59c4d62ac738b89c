"""The one form of every model's forecasts, from which the documented files are written."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from qdesn import limits
from qdesn.scoring.tables import DIMS


def labelled(
    quantiles: Mapping[str, np.ndarray],
    origins: Sequence[date | str],
    levels: Sequence[float],
    series: str = "",
    **attributes: Any,
) -> xr.Dataset:
    """`forecast` (model, series, origin, lead, quantile), from each model's last three axes."""
    values = np.stack(list(quantiles.values()))[:, None]
    leads = np.arange(1, values.shape[3] + 1)
    labels = list(quantiles), [series], np.array(origins, "M8[ns]"), leads, list(levels)
    return xr.Dataset(
        {"forecast": (DIMS, values)}, dict(zip(DIMS, labels, strict=True)), attributes
    )


def joined(parts: Sequence[xr.Dataset], name: str = "forecast") -> xr.DataArray:
    """A variable of many results as one array, with NaN where none of them has it."""
    arrays = [part[name] for part in parts if name in part]
    first = arrays[0]
    dims = first.dims
    if len(arrays) == 1:
        return first
    labels = {
        dim: np.concatenate([each.coords.variables[dim].values for each in arrays]) for dim in dims
    }
    labels = {dim: np.array([*dict.fromkeys(each)], each.dtype) for dim, each in labels.items()}
    labels["origin"].sort()
    shape = [len(each) for each in labels.values()]
    limits.check_size("forecasts", int(np.prod(shape)), limits.CELLS, "Use fewer days or levels.")
    indexes = {dim: pd.Index(each) for dim, each in labels.items()}
    whole = np.full(shape, np.nan, first.dtype)
    for each in arrays:
        places = (indexes[dim].get_indexer(each.get_index(dim)) for dim in dims)
        whole[np.ix_(*places)] = each.values
    return xr.DataArray(whole, labels, dims, name, first.attrs)
