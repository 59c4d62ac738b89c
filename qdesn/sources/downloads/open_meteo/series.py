"""GloFAS's history and the past weather, from Open-Meteo."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.downloads.asking.retries import PassingError
from qdesn.sources.downloads.keeping.days import days_ago, days_of, hours_of, stretches_of
from qdesn.sources.downloads.keeping.store import SeriesStore, locked_folder
from qdesn.sources.downloads.open_meteo import flood
from qdesn.sources.downloads.open_meteo.cell import choose_cell
from qdesn.sources.downloads.open_meteo.client import HOURLY_VARIABLES, VARIABLES, Client, point_of
from qdesn.sources.downloads.open_meteo.costs import REVISED_DAYS
from qdesn.sources.parsing.zones import DAY
from qdesn.sources.services import OpenMeteoFlood, OpenMeteoWeather
from qdesn.steps import HOUR, Step
from qdesn.storage import PathLike
from qdesn.wording import counted

_FLOW = "discharge (m3/s)"
_OVERWRITTEN_DAYS = 7  # in which a run that is loaded late can still change a flow
_STALE_DAYS = 5
_CHECKED_DAYS = 14
_MOST_REQUESTS = 3  # for scattered days; beyond that, one request spans them all


def download_history(
    table: PathLike,
    source: dict[str, Any],
    gauge: dict[str, Any],
    store: PathLike,
    beside: Sequence[dict[str, Any]] = (),
    needs: Sequence[Any] | None = None,
) -> bool:
    """Bring the history of the gauge's cell up to date and write it to `table`."""
    settings = OpenMeteoFlood.model_validate(source)
    client = Client(settings.url, store, needs)
    days = _flood_days(settings)
    cell = choose_cell(client, settings, gauge, beside, store).cell

    def fetch(asked: pd.DatetimeIndex) -> pd.DataFrame:
        return flood.past_flows(client, settings, [cell], asked).set_axis([_FLOW], axis=1)

    with locked_folder(store, flood.folder_label("history", cell, settings)) as folder:
        record = SeriesStore(folder, [_FLOW])
        again = _update("GloFAS history", record, days, fetch, _OVERWRITTEN_DAYS)
        record.export(days, table)
    return again


def download_weather(
    table: PathLike,
    source: dict[str, Any],
    store: PathLike,
    needs: Sequence[Any] | None = None,
    hourly: bool = False,
) -> bool:
    """Bring a point's weather up to date and write it to `table`."""
    settings = OpenMeteoWeather.model_validate(source)
    client = Client(settings.url, store, needs)
    days = _weather_days(settings)
    columns = [name for name in VARIABLES if name in settings.columns]
    label = "open_meteo_weather_{:.4f}_{:.4f}".format(*point_of(settings))
    if hourly:
        label += "_hourly"
        days = hours_of(days)[:-1]  # the last hour's rain has the next day's stamp

    def fetch(asked: pd.DatetimeIndex) -> pd.DataFrame:
        return _weather(client, settings, asked, hourly)

    with locked_folder(store, label, columns) as folder:
        record = SeriesStore(folder, columns, HOUR if hourly else DAY)
        again = _update("weather", record, days, fetch, REVISED_DAYS)
        record.export(days, table)
    return again


def check_history(
    source: dict[str, Any],
    gauge: dict[str, Any],
    store: PathLike,
    beside: Sequence[dict[str, Any]] = (),
    needs: Sequence[Any] | None = None,
) -> str:
    """Choose the cell, and ask for the period's last days."""
    settings = OpenMeteoFlood.model_validate(source)
    client = Client(settings.url, store, needs)
    days = _flood_days(settings)[-_CHECKED_DAYS:]
    choice = choose_cell(client, settings, gauge, beside, store)
    flows = flood.past_flows(client, settings, [choice.cell], days)
    return f"{client.terms}; {choice}; {_newest('GloFAS history', flows)}"


def check_weather(
    source: dict[str, Any],
    store: PathLike,
    needs: Sequence[Any] | None = None,
    hourly: bool = False,
) -> str:
    """Ask for the period's last days."""
    settings = OpenMeteoWeather.model_validate(source)
    client = Client(settings.url, store, needs)
    days = _weather_days(settings)[-_CHECKED_DAYS:]
    weather = _weather(client, settings, hours_of(days)[:-1] if hourly else days, hourly)
    return f"{client.terms}; {_newest('weather', weather)}"


def _flood_days(settings: OpenMeteoFlood) -> pd.DatetimeIndex:
    days = days_of(settings, days_ago(1), settings.first_day)
    if days[-1] < flood.FIRST_DAY:
        raise QdesnError(f"Open-Meteo has no flows before {flood.FIRST_DAY:%Y}. Set a later `end`.")
    return days[days >= flood.FIRST_DAY]


def _weather_days(settings: OpenMeteoWeather) -> pd.DatetimeIndex:
    return days_of(settings, days_ago(settings.delay), settings.first_day)


def _weather(
    client: Client, settings: OpenMeteoWeather, times: pd.DatetimeIndex, hourly: bool
) -> pd.DataFrame:
    """The weather at these times, from the model `era5_seamless`.

    `era5_land` has no rain, and the default model changes in 2017.
    """
    names = {(HOURLY_VARIABLES if hourly else VARIABLES)[name]: name for name in settings.columns}
    point = point_of(settings)
    if hourly:
        days = pd.DatetimeIndex([times[0], times[-1] + HOUR]).normalize()
        table = client.hourly("archive", point, list(names), days, models="era5_seamless")
    else:
        (table,) = client.daily("archive", [point], list(names), times, models="era5_seamless")
    weather = table[list(names)].rename(columns=names)
    empty = weather.isna().all()
    if empty.any() and weather.count().max() >= _CHECKED_DAYS / 2:
        raise QdesnError(
            f"Open-Meteo has no {' or '.join(empty.index[empty])} here, as at sea. Choose a point "
            "further inland, or leave it out of `columns`."
        )
    return weather


def _update(
    noun: str,
    record: SeriesStore,
    days: pd.DatetimeIndex,
    fetch: Callable[[pd.DatetimeIndex], pd.DataFrame],
    final_after: int,
) -> bool:
    """Fetch the days that are due. Returns whether a passing fault kept some away."""
    due = record.due(days)
    stretches = stretches_of(due, record.step)
    if len(stretches) > _MOST_REQUESTS:
        stretches = [due]
    for asked in stretches:
        try:
            arrived = fetch(asked).dropna()
        except PassingError as error:
            if not record.lacks_only_news(days):
                raise
            warn(f"The {noun} is not refreshed from {asked[0]:%Y-%m-%d} on. {error}")
            return True
        if arrived.empty and record.values(days).isna().all(axis=None):
            continue  # the export says so, and nothing is taken for a gap
        is_old = asked < days_ago(final_after)
        absent = asked[is_old].difference(arrived.index)
        if len(absent):
            count = counted(len(absent), Step(record.step).noun)
            warn(f"Open-Meteo's {noun} lacks {count} from {absent[0]:%Y-%m-%d} on.")
        # A gap in the past is final when a second request confirms it.
        is_final = is_old & (asked.isin(arrived.index) | record.asked_before(asked))
        record.save(asked, arrived, is_final)
    _warn_if_stale(noun, record.values(days))
    return False


def _warn_if_stale(noun: str, values: pd.DataFrame) -> None:
    last = values.dropna().index.max()
    if pd.notna(last) and (values.index[-1] - last).days > _STALE_DAYS:
        warn(f"Open-Meteo's {noun} ends on {last:%Y-%m-%d}.")


def _newest(noun: str, values: pd.DataFrame) -> str:
    if values.dropna().empty:
        raise QdesnError(
            f"Open-Meteo has no {noun} from {values.index[0]:%Y-%m-%d} to "
            f"{values.index[-1]:%Y-%m-%d}. Check the coordinates and `end`."
        )
    _warn_if_stale(noun, values)
    return f"newest day {values.dropna().index[-1]:%Y-%m-%d}"
