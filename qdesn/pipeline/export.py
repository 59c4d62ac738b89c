"""The one form of every model's forecasts, from which the documented files are written."""

from collections.abc import Hashable, Mapping, Sequence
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
    """A dataset with `forecast` (model, series, origin, lead, quantile), for one series.

    `quantiles` holds an array (origin, lead, level) under the name of each model.
    """
    values = np.stack(list(quantiles.values()))[:, None]
    leads = np.arange(1, values.shape[3] + 1)
    labels = list(quantiles), [series], np.array(origins, "M8[ns]"), leads, list(levels)
    coords = dict(zip(DIMS, labels, strict=True))
    return xr.Dataset({"forecast": (DIMS, values)}, coords, attributes)


def joined(parts: Sequence[xr.Dataset], name: str = "forecast") -> xr.DataArray:
    """A variable of many results as one array, with NaN where none of them has it."""
    arrays = [part[name] for part in parts if name in part]
    first = arrays[0]
    dims = first.dims
    if len(arrays) == 1:
        return first
    labels = {dim: _distinct_labels(arrays, dim) for dim in dims}
    labels["origin"].sort()
    shape = [len(each) for each in labels.values()]
    limits.check_size("forecasts", int(np.prod(shape)), limits.CELLS, "Use fewer days or levels.")
    indexes = {dim: pd.Index(each) for dim, each in labels.items()}
    whole = np.full(shape, np.nan, first.dtype)
    for each in arrays:
        places = (indexes[dim].get_indexer(each.get_index(dim)) for dim in dims)
        whole[np.ix_(*places)] = each.values
    return xr.DataArray(whole, labels, dims, name, first.attrs)


def _distinct_labels(arrays: Sequence[xr.DataArray], dim: Hashable) -> np.ndarray:
    """The labels that any of the arrays has along `dim`, in the order of first appearance."""
    labels = np.concatenate([each.coords.variables[dim].values for each in arrays])
    return np.array(list(dict.fromkeys(labels)), labels.dtype)
