"""A table of series as plain arrays, and its parts."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.sources.series import SeriesTable

Roles = tuple[tuple[str, ...], tuple[str, ...], str | None]  # past, future, id


def parts_of(frame: pd.DataFrame, roles: Roles, most: int) -> dict[str, pd.DataFrame]:
    """The table in even parts of at most so many series, each by a name such as "series-1-250".

    A table that needs no cutting is its one part, whose name is empty.
    """
    past, future, id = roles
    covariates = [*past, *future]
    labels: Sequence = [*(frame[id].unique() if id else frame.columns.drop(covariates))]
    if len(labels) <= most:
        return {"": frame}
    parts = {}
    digits = len(str(len(labels)))
    for places in np.array_split(np.arange(len(labels)), math.ceil(len(labels) / most)):
        own = labels[places[0] : places[-1] + 1]
        name = f"series-{places[0] + 1:0{digits}}-{places[-1] + 1:0{digits}}"
        parts[name] = frame[frame[id].isin(own)] if id else frame[[*own, *covariates]]
    return parts


def stored(frame: pd.DataFrame) -> xr.Dataset:
    """As plain arrays: times in UTC, and text with "" where it is missing."""
    zone = getattr(frame.index, "tz", None)
    columns = {
        f"column {number}": (
            "row",
            own.to_numpy() if own.dtype.kind == "f" else own.fillna("").to_numpy(str),
        )
        for number, (_, own) in enumerate(frame.items())
    }
    times = (frame.index.tz_convert(None) if zone else frame.index).to_numpy()
    return xr.Dataset(
        columns | {"times": ("row", times)}, attrs={"names": [*frame], "zone": str(zone or "")}
    )


def restored(table: xr.Dataset, roles: Roles) -> SeriesTable:
    """The inverse of `stored`, split by the columns' roles."""
    index = pd.Index(table["times"].values, name="time")
    zone = table.attrs["zone"]
    columns = {name: table[f"column {n}"].values for n, name in enumerate(table.attrs["names"])}
    frame = pd.DataFrame(columns, index.tz_localize("UTC").tz_convert(zone) if zone else index)
    return SeriesTable.of(frame.mask(frame == ""), *roles)
