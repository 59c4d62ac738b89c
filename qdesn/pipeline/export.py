"""The one form of every model's forecasts, from which the documented files are written."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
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


def joined(parts: Sequence[xr.Dataset]) -> xr.DataArray:
    """Many results of `labelled` as one, with NaN where a model made no forecast."""
    labels = {dim: np.concatenate([part[dim].values for part in parts]) for dim in DIMS}
    labels = {dim: np.array([*dict.fromkeys(each)]) for dim, each in labels.items()}
    labels["origin"].sort()
    shape = [len(each) for each in labels.values()]
    limits.check_size("forecasts", int(np.prod(shape)), limits.CELLS, "Use fewer days or levels.")
    whole = xr.DataArray(
        np.full(shape, np.nan, parts[0]["forecast"].dtype), labels, DIMS, "forecast"
    )
    for part in parts:
        places = (whole.indexes[dim].get_indexer(part.indexes[dim]) for dim in DIMS)
        whole.values[np.ix_(*places)] = part["forecast"].values
    return whole
