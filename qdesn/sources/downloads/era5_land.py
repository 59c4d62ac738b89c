"""Daily rain and soil water from the hourly ERA5-Land time series."""

import io
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.downloads.copernicus import DataStore, NotOfferedError
from qdesn.sources.downloads.store import DailyStore, days_ago, days_of, runs_of, shelf
from qdesn.sources.glofas_files import wrap_longitude
from qdesn.sources.parsing.files import kind_of_file, reading, zip_members
from qdesn.sources.services import Era5Land
from qdesn.storage import PathLike

_DATASET = "reanalysis-era5-land-timeseries"
_COLUMNS = ("precipitation", "soil_moisture")  # in mm and m³/m³
_DELAY = 5  # days behind real time
_FINAL_AFTER = 100  # days; the first release of a month can be revised for two to three months


def download_weather(table: PathLike, source: dict[str, Any], store: PathLike) -> None:
    """Bring a cell's weather up to date and write it to `table`."""
    place = Era5Land.model_validate(source)
    location = {
        "latitude": place.latitude,
        "longitude": round(wrap_longitude(place.longitude), 6),
    }
    days = days_of(place, days_ago(_DELAY))
    with shelf(store, "era5_land_{latitude:.4f}_{longitude:.4f}".format(**location)) as folder:
        dataset = DataStore(place.url, _DATASET, place.request, folder)
        record = DailyStore(folder, _COLUMNS)
        for run in runs_of(record.due(days)):
            try:
                weather = _fetch(dataset, location, run)
            except NotOfferedError as error:
                if record.values(days).isna().all(axis=None):
                    raise
                warn(f"The weather is not refreshed from {run[0]:%Y-%m-%d} on. {error}")
                continue
            old = run < days_ago(_FINAL_AFTER)
            if len(absent := run[old].difference(weather.index)):
                warn(f"ERA5-Land lacks {len(absent)} days from {absent[0]:%Y-%m-%d} on.")
            record.save(run, weather, old & (run.isin(weather.index) | record.asked_before(run)))
        record.export(days, table)


def _fetch(dataset: DataStore, location: dict[str, float], days: pd.DatetimeIndex) -> pd.DataFrame:
    """Ask for one day more, whose first stamp holds the last hour of rain."""

    def ask(until: pd.Timestamp) -> pd.DataFrame:
        request = {
            "variable": ["total_precipitation", "volumetric_soil_water_level_1"],
            "location": location,
            "date": [f"{days[0]:%Y-%m-%d}/{until:%Y-%m-%d}"],
            "data_format": "csv",
        }
        return dataset.retrieve(dataset.complete(request), _read_reply)

    until, surely_there = days[-1] + pd.Timedelta(days=1), days_ago(2 * _DELAY)
    try:
        return ask(until)
    except NotOfferedError:
        if not days[0] < surely_there < until:
            raise
    return ask(surely_there)


def _read_reply(file: Path) -> pd.DataFrame:
    """The complete days in a reply, which has a table for each group of variables."""
    with reading(_DATASET):
        if kind_of_file(file) == "zip":
            with zipfile.ZipFile(file) as archive:
                contents = [archive.read(member) for member in zip_members(archive, _DATASET)]
        else:
            contents = [file.read_bytes()]
        hourly: dict[str, pd.Series] = {}
        for content in contents:
            table = pd.read_csv(io.BytesIO(content), index_col="valid_time")
            table.index = pd.to_datetime(table.index, format="ISO8601", utc=True).tz_localize(None)
            hourly |= {name: table[name].astype(float) for name in ("tp", "swvl1") if name in table}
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
