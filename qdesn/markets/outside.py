"""Other people's forecasts, to be scored beside ours."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError
from qdesn.markets.price_files import in_utc
from qdesn.sources.formats import TableFormat
from qdesn.sources.names import key
from qdesn.sources.tables import Table
from qdesn.storage import PathLike

_COLUMN = re.compile(r"(.+?)[\s_-]+q?(0?[.,]\d+)")


def read_outside(
    path: PathLike,
    options: TableFormat,
    regions: Sequence[str],
    times: pd.DatetimeIndex,
    levels: Sequence[float],
) -> np.ndarray:
    """Quantiles (region, time, level) at `times` (in UTC), missing where the file has none."""
    table = Table(path, options)
    headers = {}
    for header in table.numeric_columns():
        if match := _COLUMN.fullmatch(header):
            headers[key(match[1]), float(match[2].replace(",", "."))] = header
    covered = [region for region in regions if any(key(region) == name for name, _ in headers)]
    wanted = [(region, level) for region in covered or regions[:1] for level in levels]
    for region, level in wanted:
        if (key(region), level) not in headers:
            raise QdesnError(
                f"{path}: no column {region}-{level:g}. A region needs a column for each of the "
                f"market's `quantiles`, {', '.join(f'{each:g}' for each in levels)}."
            )
    frame = in_utc(table.read([headers[key(name), level] for name, level in wanted]), table, path)
    matched = frame.reindex(times.tz_localize("UTC")).to_numpy()
    if np.isnan(matched).all():
        raise QdesnError(
            f"{path}: its times, {frame.index[0]} to {frame.index[-1]}, match none of those "
            f"forecast, {times[0]} to {times[-1]} UTC. Check `folds` and the file's `timezone`."
        )
    quantiles = np.full((len(regions), len(times), len(levels)), np.nan)
    rows = [list(regions).index(region) for region in covered]
    quantiles[rows] = matched.reshape(len(times), len(covered), -1).swapaxes(0, 1)
    quantiles[np.isnan(quantiles).any(axis=-1)] = np.nan
    return quantiles
