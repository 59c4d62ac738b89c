"""Open-Meteo's weather ensembles, as a folder with a table for each origin."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.archive import list_ensembles
from qdesn.sources.downloads import log
from qdesn.sources.downloads.keeping import kept_runs
from qdesn.sources.downloads.keeping.schedule import Budget
from qdesn.sources.downloads.keeping.store import locked_folder, publish
from qdesn.sources.downloads.open_meteo import newest, past_runs, vetting
from qdesn.sources.downloads.open_meteo.client import (
    HOURLY_VARIABLES,
    VARIABLES,
    Client,
    Run,
    point_of,
)
from qdesn.sources.downloads.url.tables import kept_table
from qdesn.sources.names import split_unit, stem, units_differ
from qdesn.sources.river import read_weather
from qdesn.sources.services import ECMWF_ENSEMBLE, OpenMeteoEnsemble
from qdesn.sources.settings import WeatherSource
from qdesn.storage import PathLike
from qdesn.wording import is_or_are

_WEATHER = {"precipitation": "mm", "temperature": "°C"}
# The days that a fresh run may lack at its end. ECMWF's has been seen with 14 of its 15. NOAA's
# longest gets its last weeks from the day before. A place that lacks more is not being updated.
_TRAILING_DAYS = {"ncep_gefs05": 2}
_USUAL_TRAILING_DAYS = 1
_SHORT_RUNS = (6, 18)  # the UTC hours of ECMWF's runs that end after 144 hours


def download_weather_forecasts(
    listing: PathLike,
    source: dict[str, Any],
    weather: dict[str, Any] | None,
    store: PathLike,
    needs: Sequence[Any] | None = None,
    budget: Budget | None = None,
    hourly: bool = False,
) -> bool:
    """Keep the newest ensemble, and put the kept ones beside `listing`, in `weather`'s columns."""
    settings = OpenMeteoEnsemble.model_validate(source)
    budget = budget or Budget()
    if budget.after_report:
        with _feed(settings, store, needs, hourly) as feed:
            kept = list_ensembles(feed.folder)
        return bool(kept) and past_runs.fill(settings, min(kept), store, budget, hourly)[1]
    columns = _shared_columns(weather, store)
    with _feed(settings, store, needs, hourly) as feed:
        runs, fault = newest.renewed(feed, settings)
    lacks_past_runs = False
    if runs and settings.past_runs:
        earlier, lacks_past_runs = past_runs.fill(settings, min(runs), store, budget, hourly)
        runs = earlier | runs
    runs = kept_runs.within(runs, settings, "Open-Meteo", fault)
    latest = max(runs)
    if fault:
        warn(f"The latest weather forecast has origin {latest}. {fault}")
    served = runs[latest].partition("\n")[0].split(",")
    if absent := [name for name in columns if name not in served]:
        if absent == columns:
            raise QdesnError(f"{settings.model} has no {absent[0]} here. Choose another `model`.")
        warn(f"{settings.model} has no {absent[0]} here, so that is not forecast.")
    texts = {f"{origin}.csv": _with_columns(text, columns) for origin, text in runs.items()}
    publish(((name, text) for name, text in texts.items() if text), Path(listing))
    return lacks_past_runs or kept_runs.awaits_a_run(settings, latest)


def check_weather_forecasts(
    source: dict[str, Any],
    weather: dict[str, Any] | None,
    store: PathLike,
    needs: Sequence[Any] | None = None,
    hourly: bool = False,
) -> str:
    """Vet the newest run as a download would, and ask for a past one if any are wanted."""
    settings = OpenMeteoEnsemble.model_validate(source)
    columns = _shared_columns(weather, store)
    with _feed(settings, store, needs, hourly) as feed:
        found = [feed.client.terms, " and ".join(columns), newest.summary(feed)]
        found.append(_joined_tail(vetting.newest_run(feed.client, feed.model), feed.model))
    if settings.past_runs:
        found.append(past_runs.check(settings, store))
    return "; ".join(filter(None, found))


@contextmanager
def _feed(
    settings: OpenMeteoEnsemble, store: PathLike, needs: Sequence[Any] | None, hourly: bool
) -> Iterator[newest.Feed]:
    client = Client(settings.url, store, needs)
    label = "open_meteo_{}_{:.4f}_{:.4f}".format(settings.model, *point_of(settings))
    with locked_folder(store, f"{label}_hourly" if hourly else label) as folder:
        yield newest.Feed(
            client,
            settings.model,
            folder,
            lambda run: _weather(client, settings, run, folder, hourly),
        )


def _weather(
    client: Client, settings: OpenMeteoEnsemble, run: Run, folder: Path, hourly: bool
) -> pd.DataFrame:
    """A row for each day or hour and member, as far as every member has every variable."""
    leads, count = settings.size
    variables = {name: (HOURLY_VARIABLES if hourly else VARIABLES)[name] for name in _WEATHER}
    days = pd.date_range(run.day, periods=leads, unit="ns")

    def ask() -> pd.DataFrame:
        point = point_of(settings)
        names = list(variables.values())
        if hourly:
            return client.hourly("ensemble", point, names, days, count, models=settings.model)
        return client.daily("ensemble", [point], names, days, count, models=settings.model)[0]

    reply = vetting.of_one_run(client, settings.model, run, ask)
    tables = {name: newest.by_member(reply, variables[name], count) for name in _WEATHER}
    tables = {name: table for name, table in tables.items() if table.notna().any(axis=None)}
    whole = min((t.notna().all(axis=1).cummin().sum() for t in tables.values()), default=0)
    whole_days = math.ceil(whole / 24) if hourly else whole
    if whole_days < leads - _TRAILING_DAYS.get(settings.model, _USUAL_TRAILING_DAYS):
        raise vetting.half_loaded(
            run, f"only {whole_days} of its {leads} days have every member here"
        )
    if (previous := newest.previous(run, folder)) is not None:
        for name in tables.keys() & set(previous):
            old = previous.pivot(columns="member", values=name)
            vetting.check_renewed(run, tables[name].iloc[:whole], old, by_day=False)
    if remark := _joined_tail(run, settings.model):
        log.info(f"Open-Meteo: {remark}")
    rows = pd.DataFrame({name: t.iloc[:whole].stack() for name, t in tables.items()})
    return rows.rename_axis(["date", "member"]).reset_index("member")


def _joined_tail(run: Run, model: str) -> str:
    """A remark on a run whose later days come from another; else nothing."""
    if model != ECMWF_ENSEMBLE or run.started.hour not in _SHORT_RUNS:
        return ""
    return (
        f"ECMWF's run of {run.started:%H} UTC ends after 144 hours, so the later days are those "
        "of an earlier run"
    )


def _shared_columns(weather: dict[str, Any] | None, store: PathLike) -> list[str]:
    """The forecast columns that the river's past weather has too."""
    if weather is None:
        raise QdesnError(
            "`weather_forecasts` needs `weather`, from which the model learns. Add it."
        )
    source = WeatherSource.model_validate(weather)
    if source.url:
        past = kept_table(source, store).columns
    elif source.service:
        past = source.service.columns
    else:
        past = read_weather(source.path("", ""), source).columns
    named = [name for name in past if stem(name) in _WEATHER]
    others = [name for name in named if units_differ(split_unit(name)[1], _WEATHER[stem(name)])]
    shared = {stem(name) for name in named if name not in others}
    if columns := [name for name in _WEATHER if name in shared]:
        if others:
            verb = is_or_are(len(others))
            warn(
                f"The weather's {others} {verb} not in Open-Meteo's mm or °C, so {verb} not "
                "forecast. Convert the values to have them forecast."
            )
        return columns
    raise QdesnError(
        f"Open-Meteo forecasts precipitation (mm a day) and temperature (°C), but the weather has "
        f"{', '.join(past)}. Give one of its columns such a name and unit."
    )


def _with_columns(text: str, columns: Sequence[str]) -> str:
    """A kept run with no other weather than `columns`; nothing if it has none of them."""
    header = text.partition("\n")[0].split(",")
    chosen = [n for n, name in enumerate(header) if n < 2 or name in columns]
    if len(chosen) == len(header):
        return text
    if len(chosen) <= 2:  # only the date and the member
        return ""
    rows = (line.split(",") for line in text.splitlines())
    return "".join(",".join(row[n] for n in chosen) + "\n" for row in rows)
