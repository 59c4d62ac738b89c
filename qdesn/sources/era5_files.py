"""ERA5-Land's files, whose rain is stamped with the end of the time in which it fell.

The time series gives each hour's amount. The gridded data set gives the running total since
00 UTC, so that the stamp 00:00 holds the whole of the day before.
"""

import io
import zipfile
from pathlib import Path

import pandas as pd
import xarray as xr

from qdesn.errors import QdesnError
from qdesn.sources.names import stem
from qdesn.sources.parsing.files import kind_of, kind_of_file, reading, zip_members
from qdesn.storage import PathLike

_DAY = pd.Timedelta(days=1)
_TIME = "valid_time"
_RAIN = ("tp", "totalprecipitation")
_ALSO_RUNNING = ("e", "pev", "ro", "sro", "ssro", "sf", "smlt", "ssr", "ssrd", "str", "strd")
_LABELS = ("latitude", "longitude", "number", "expver")
_RISE_PER_FALL = 20  # within days, by which a running total's rises outweigh its falls


def is_zipped_reply(path: PathLike) -> bool:
    """Whether a file is the store's zip, with a NetCDF or CSV file for each group of variables."""
    if kind_of_file(path) != "zip":
        return False
    with reading(path), zipfile.ZipFile(path) as archive:
        starts = [archive.open(member).read(200) for member in zip_members(archive, path)[:20]]
    tables = len(starts) > 1 and all(start.startswith(_TIME.encode()) for start in starts)
    return tables or (bool(starts) and all(kind_of(start) == "netcdf" for start in starts))


def read_reply(path: PathLike, name: PathLike) -> pd.DataFrame:
    """The variables of a reply, zipped or not, on its stamps in UTC. Errors call it `name`."""
    with reading(name):
        if kind_of_file(path) == "zip":
            with zipfile.ZipFile(path) as archive:
                contents = [archive.read(member) for member in zip_members(archive, name)]
        else:
            contents = [Path(path).read_bytes()]
        table = pd.concat([_read_group(each, name) for each in contents], axis=1, sort=True)
    table = table.loc[:, ~table.columns.duplicated() & ~table.columns.isin(_LABELS)]
    return table.select_dtypes("number").astype(float)


def _read_group(content: bytes, name: PathLike) -> pd.DataFrame:
    if kind_of(content) == "netcdf":
        import netCDF4

        opened = xr.backends.NetCDF4DataStore(netCDF4.Dataset("reply", memory=content))
        with xr.open_dataset(opened, decode_timedelta=False) as dataset:
            time = _TIME if _TIME in dataset.dims else "time"
            if time not in dataset.dims:
                raise QdesnError(f"{name}: has no `{_TIME}`, so it is not ERA5-Land's. Unpack it.")
            if any(size > 1 for axis, size in dataset.sizes.items() if axis != time):
                raise QdesnError(f"{name}: holds several cells. Select one point and save that.")
            table = dataset.to_dataframe().reset_index().set_index(time)[list(dataset.data_vars)]
    else:
        table = pd.read_csv(io.BytesIO(content), index_col=_TIME)
    stamps = pd.to_datetime(table.index, format="ISO8601", utc=True)
    return table.set_axis(stamps.tz_localize(None).as_unit("ns"))


def rain_columns(weather: pd.DataFrame) -> list[str]:
    """The columns that have ERA5's names for rain."""
    return [name for name in weather if stem(name) in _RAIN]


def as_amounts(weather: pd.DataFrame, moved_to_starts: bool = False) -> pd.DataFrame:
    """Readings with ERA5's rain as the amount in the step that starts at each stamp.

    A day that lacks a step has no rain. Daily tables, and rain by other names, are left alone.
    The reader may already have `moved_to_starts` the stamps, which ERA5 puts at the ends.
    """
    rain = rain_columns(weather)
    times = pd.DatetimeIndex(weather.index)
    if not rain or len(times) < 2:
        return weather
    step = times.diff().min()
    if step >= _DAY:
        return weather
    starts = times if moved_to_starts else times - step
    utc_day = (starts.tz_convert("UTC") if starts.tz else starts).normalize()
    amounts = weather[rain].set_axis(starts)
    if _is_running(amounts[rain[0]], utc_day):
        others = [name for name in weather if stem(name) in _ALSO_RUNNING]
        totals = weather[rain + others].set_axis(starts)
        before = totals.shift(freq=step).reindex(starts)
        before.loc[starts == utc_day] = 0
        amounts = totals - before
    day = starts.tz_localize(None).normalize()
    steps_needed = _DAY / step
    if starts.tz is not None and str(starts.tz) != "UTC":
        steps_needed -= 1  # for the day on which the clocks go forward
    amounts = amounts.where(amounts.groupby(day).transform("count") >= steps_needed)
    amounts = amounts[day >= times[0].tz_localize(None).normalize()]
    rest = weather.drop(columns=amounts.columns)
    return pd.concat([rest, amounts], axis=1, sort=True)[weather.columns]


def _is_running(rain: pd.Series, day: pd.DatetimeIndex) -> bool:
    """Whether rain is a running total, which rises within a day and falls only by rounding."""
    change = rain.groupby(day).diff()
    return bool(change.clip(lower=0).sum() > -_RISE_PER_FALL * change.clip(upper=0).sum())
