"""Weather for every day that the paper's model reads, the days after the origin included."""

from datetime import date
from pathlib import Path
from typing import NamedTuple, Self

import pandas as pd
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.features.gaps import with_climatology
from qdesn.rivers.paper.settings import FutureWeather
from qdesn.rivers.weather import is_hindsight
from qdesn.sources.archive import list_ensembles
from qdesn.sources.formats import TableFormat
from qdesn.sources.names import key
from qdesn.sources.river import read_weather
from qdesn.sources.settings import WeatherSource

Table = dict[str, dict[str, float]]


class WeatherAhead(NamedTuple):
    """What an origin is told of the weather after it. Tables go by variable, then by day."""

    forecast: Table
    realised: Table
    realised_weight: float

    @classmethod
    def read(cls, data: xr.Dataset, origin: date, horizon: int, options: FutureWeather) -> Self:
        """What an origin is told. Of the record, only realised weather enters, if asked for."""
        if "weather" not in data and options != FutureWeather():
            raise QdesnError(
                "`future_weather` needs the river's past `weather`. Add or remove one."
            )
        days = pd.date_range(origin, periods=horizon + 1)[1:]
        weight = options.realised_weight
        realised = pd.DataFrame()
        if "weather" in data:
            realised = data["weather"].to_pandas().reindex(days)
        forecast = pd.DataFrame()
        if path := _file_of(origin, options):
            forecast = read_forecast(path, options, realised.columns, days)
            if not weight:
                refuse_hindsight(path, forecast.reindex(days), realised)
        forecast, realised = (each.rename(index=str).to_dict() for each in (forecast, realised))
        return cls(forecast, realised if weight else {}, weight)

    def complete(self, weather: pd.DataFrame, ahead: pd.DatetimeIndex) -> pd.DataFrame:
        """The weather that was known, filled in up to the last of the days `ahead`."""
        forecast, realised = (
            pd.DataFrame(table, dtype=float).rename(index=pd.Timestamp).reindex_like(weather)
            for table in (self.forecast, self.realised)
        )
        weather = with_climatology(weather.fillna(forecast))
        if self.realised_weight:
            weather.loc[ahead] = blended(
                weather.loc[ahead], realised.loc[ahead], self.realised_weight
            )
        return weather


def _file_of(origin: date, options: FutureWeather) -> Path | None:
    if not options.directory:
        return options.file
    path = list_ensembles(options.directory).get(origin)
    if path is None:
        raise QdesnError(
            f"{options.directory}: no weather forecast from {origin}. Add {origin}.csv, or take "
            "that day out of `origins`."
        )
    return path


def read_forecast(
    path: Path, options: TableFormat, columns: pd.Index, days: pd.DatetimeIndex
) -> pd.DataFrame:
    """A user's weather forecast for `days`, under the names `columns` of the observed weather."""
    source = WeatherSource(file=path, **options.model_dump(include=set(TableFormat.model_fields)))
    table = read_weather(path, source)
    names = {key(name): name for name in columns}
    matched = table.rename(columns=lambda name: names.get(key(name), name))
    forecast = matched.loc[:, ~matched.columns.duplicated()].reindex(columns=columns)
    if forecast.isna().all(axis=None):
        raise QdesnError(
            f"{path}: none of its columns {list(table.columns)} is one of the weather's, "
            f"{list(columns)}. Give them the same names."
        )
    lacking = forecast.reindex(days).isna()
    if lacking.all(axis=None):
        raise QdesnError(
            f"{path}: runs from {table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d}, but the "
            f"forecast is for {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}. Give one for those days."
        )
    for name in columns[lacking.any()]:
        warn(f"{path}: no {name} {_on_days(lacking[name])}. Its climatology stands in.")
    return forecast


def refuse_hindsight(path: Path, forecast: pd.DataFrame, realised: pd.DataFrame) -> None:
    """Realised weather must not pass for a forecast, or the results would go unmarked."""
    for name in forecast:
        if is_hindsight(forecast[name].to_numpy(), realised[name].to_numpy()):
            raise QdesnError(
                f"{path}: its {name} is the one that was realised, so it is no forecast. To use "
                "realised weather, set `realised_weight`, which marks the results as retrospective."
            )


def blended(expected: pd.DataFrame, realised: pd.DataFrame, weight: float) -> pd.DataFrame:
    """`expected`, moved by the share `weight` towards what was `realised` on the same days."""
    lacking = realised.isna().any(axis=1)
    if realised.isna().all(axis=None):
        raise QdesnError(
            f"`realised_weight` needs the weather from {expected.index[0]:%Y-%m-%d} on, and the "
            "record has none. Extend `weather`, or set it to 0 for a real forecast."
        )
    if lacking.any():
        warn(f"the realised weather is missing {_on_days(lacking)}. Nothing is blended in there.")
    return expected + weight * (realised - expected).fillna(0)


def _on_days(is_lacking: pd.Series) -> str:
    """As in "on 2022-12-27", or "on 4 of the 8 days ahead, first on 2022-12-27"."""
    first = f"on {is_lacking.idxmax():%Y-%m-%d}"
    if is_lacking.sum() == 1:
        return first
    return f"on {is_lacking.sum()} of the {len(is_lacking)} days ahead, first {first}"
