"""Daily rain and soil water from the hourly ERA5-Land time series."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources import era5_files
from qdesn.sources.downloads.asking.retries import PassingError
from qdesn.sources.downloads.copernicus.data_store import (
    ACCEPTED,
    DataStore,
    NotOfferedError,
    Request,
)
from qdesn.sources.downloads.keeping.days import days_ago, days_of, stretches_of
from qdesn.sources.downloads.keeping.store import SeriesStore, locked_folder
from qdesn.sources.glofas_cells import wrap_longitude
from qdesn.sources.services import Era5Land
from qdesn.storage import PathLike
from qdesn.wording import counted

_DATASET = "reanalysis-era5-land-timeseries"
_COLUMNS = Era5Land.columns
_DELAY = Era5Land.delay  # days behind real time
_FINAL_AFTER = 100  # days; the first release of a month can be revised for two to three months


def download_weather(table: PathLike, source: dict[str, Any], store: PathLike) -> bool:
    """Bring a cell's weather up to date and write it to `table`."""
    place = Era5Land.model_validate(source)
    days = days_of(place, days_ago(_DELAY))
    again = False
    with _open_dataset(place, store) as (dataset, folder):
        record = SeriesStore(folder, _COLUMNS)
        stretches = stretches_of(record.due(days))
        dataset.announce(len(stretches))
        for asked in stretches:
            try:
                weather = _fetch(dataset, place, asked)
            except (NotOfferedError, PassingError) as error:
                may_pass = isinstance(error, PassingError)
                has_nothing = record.values(days).isna().all(axis=None)
                if has_nothing or (may_pass and not record.lacks_only_news(days)):
                    raise
                warn(f"The weather is not refreshed from {asked[0]:%Y-%m-%d} on. {error}")
                again |= may_pass
                continue
            is_old = asked < days_ago(_FINAL_AFTER)
            absent = asked[is_old].difference(weather.index)
            if len(absent):
                warn(f"ERA5-Land lacks {counted(len(absent), 'day')} from {absent[0]:%Y-%m-%d} on.")
            is_final = is_old & (asked.isin(weather.index) | record.asked_before(asked))
            record.save(asked, weather, is_final)
        record.export(days, table)
    return again


def check_weather(source: dict[str, Any], store: PathLike) -> str:
    """Have the store accept a request for one day."""
    place = Era5Land.model_validate(source)
    days = days_of(place, days_ago(_DELAY))
    with _open_dataset(place, store) as (dataset, folder):
        day = min(days[-1], days_ago(2 * _DELAY))
        dataset.try_out(dataset.complete(_request(place, day, day)))
        record = SeriesStore(folder, _COLUMNS)
        newest = record.values(days).last_valid_index()
        kept = f"kept up to {newest:%Y-%m-%d}" if newest else "nothing kept yet"
        return f"{ACCEPTED}; {kept}; jobs to queue: {len(stretches_of(record.due(days)))}"


def _location(place: Era5Land) -> dict[str, float]:
    return {"latitude": place.latitude, "longitude": round(wrap_longitude(place.longitude), 6)}


@contextmanager
def _open_dataset(place: Era5Land, store: PathLike) -> Iterator[tuple[DataStore, Path]]:
    label = "era5_land_{latitude:.4f}_{longitude:.4f}".format(**_location(place))
    with locked_folder(store, label) as folder:
        yield DataStore(place.url, _DATASET, place.request, folder), folder


def _request(place: Era5Land, first: pd.Timestamp, last: pd.Timestamp) -> Request:
    return {
        "variable": ["total_precipitation", "volumetric_soil_water_level_1"],
        "location": _location(place),
        "date": [f"{first:%Y-%m-%d}/{last:%Y-%m-%d}"],
        "data_format": "csv",
    }


def _fetch(dataset: DataStore, place: Era5Land, days: pd.DatetimeIndex) -> pd.DataFrame:
    """Ask for one day more, whose first stamp holds the last hour of rain."""

    def ask(until: pd.Timestamp) -> pd.DataFrame:
        return dataset.retrieve(dataset.complete(_request(place, days[0], until)), _read_reply)

    until = days[-1] + pd.Timedelta(days=1)
    surely_there = days_ago(2 * _DELAY)
    try:
        return ask(until)
    except NotOfferedError:
        if not days[0] < surely_there < until:
            raise
    return ask(surely_there)


def _read_reply(file: Path) -> pd.DataFrame:
    """The complete days in a reply, which has a table for each group of variables."""
    hourly = era5_files.read_reply(file, _DATASET)
    if absent := sorted({"tp", "swvl1"} - set(hourly)):
        raise QdesnError(
            f"{_DATASET}: the reply lacks {absent}. The store drops variables that it does not "
            "know: set their present names as `variable` in `request`."
        )
    if hourly["tp"].isna().all():
        raise QdesnError(f"{_DATASET}: no values here, as at sea. Choose a point further inland.")
    # `tp` is in metres, for the hour that ends at its stamp.
    rain = hourly["tp"].shift(-1, freq="h").resample("D").sum(min_count=24)
    soil = hourly["swvl1"].resample("D").sum(min_count=24) / 24
    return pd.concat([1000 * rain.clip(lower=0), soil], axis=1, keys=_COLUMNS, sort=True).dropna()
