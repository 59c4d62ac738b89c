"""Open-Meteo's flow and weather ensembles, as folders with a table for each origin.

Past runs cannot be had, so each run that is fetched is kept for good, and the archive grows.
"""

from collections.abc import Callable, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.archive import list_ensembles
from qdesn.sources.downloads import open_meteo_flood as flood
from qdesn.sources.downloads import open_meteo_vetting as vetting
from qdesn.sources.downloads.open_meteo import VARIABLES, Client, Point, Run
from qdesn.sources.downloads.open_meteo_cell import choose_cell
from qdesn.sources.downloads.store import days_ago, locked_folder, publish, table_text
from qdesn.sources.downloads.web import PassingError
from qdesn.sources.glofas_files import DAY, wrap_longitude
from qdesn.sources.names import split_unit, stem, units_differ
from qdesn.sources.parsing.files import reading
from qdesn.sources.river import read_weather
from qdesn.sources.services import OpenMeteo, OpenMeteoEnsemble, OpenMeteoFlood
from qdesn.sources.settings import WeatherSource
from qdesn.storage import PathLike, write_text

_LEADS, _MEMBERS = 30, 51  # of GloFAS
_WEATHER = {"precipitation": "mm", "temperature": "°C"}
_TRAILING_DAYS = 4  # that a fresh weather ensemble may lack at its end


def download_forecasts(
    listing: PathLike,
    source: dict[str, Any],
    gauge: dict[str, Any],
    origins: Any,
    store: PathLike,
    beside: Sequence[dict[str, Any]] = (),
    needs: Sequence[Any] | None = None,
) -> bool:
    """Keep GloFAS's newest run, and put every kept one of the period beside `listing`."""
    settings = OpenMeteoFlood.model_validate(source)
    client = Client(settings, store, needs)
    cell = choose_cell(client, settings, gauge, beside, store).cell
    with locked_folder(store, flood.folder_label("forecast", cell, settings)) as folder:
        fault = _renew(
            client,
            flood.MODEL,
            settings,
            folder,
            lambda run: _flows(client, settings, cell, run, folder),
        )
        kept = _kept(folder, settings, fault)
        listed = origins if isinstance(origins, list) else []
        if absent := sorted(set(map(date.fromisoformat, listed)) - set(kept)):
            raise QdesnError(
                f"origin {absent[0]} is not among the kept runs ({min(kept)} to {max(kept)}), and "
                "Open-Meteo has no past runs. Use `origins: latest`, or `glofas` for past origins."
            )
        live = not (listed or settings.end or (isinstance(origins, dict) and origins["end"]))
        if fault and live and max(kept) < days_ago(vetting.OLDEST + 1).date():
            raise QdesnError(
                f"{fault} The kept runs end with origin {max(kept)}, which is too old."
            )
        if fault:
            warn(f"The latest forecast has origin {max(kept)}. {fault}")
        elif live and max(kept) < days_ago(2).date():
            warn(f"The latest forecast has origin {max(kept)}: Open-Meteo has no newer run.")
        publish(((file.name, file.read_text()) for file in kept.values()), Path(listing))
    return _awaits_a_run(settings, max(kept))


def download_weather_forecasts(
    listing: PathLike,
    source: dict[str, Any],
    weather: dict[str, Any] | None,
    store: PathLike,
    needs: Sequence[Any] | None = None,
) -> bool:
    """Keep the newest ensemble, and put the kept ones beside `listing`, in `weather`'s columns."""
    settings = OpenMeteoEnsemble.model_validate(source)
    client, columns = Client(settings, store, needs), _shared_columns(weather)
    with locked_folder(store, _label(settings)) as folder:
        fault = _renew(
            client,
            settings.model,
            settings,
            folder,
            lambda run: _weather(client, settings, run, folder),
        )
        kept = _kept(folder, settings, fault)
        if fault:
            warn(f"The latest weather forecast has origin {max(kept)}. {fault}")
        with reading(kept[max(kept)]), kept[max(kept)].open() as file:
            served = file.readline().strip().split(",")
        if absent := [name for name in columns if name not in served]:
            if absent == columns:
                raise QdesnError(
                    f"{settings.model} has no {absent[0]} here. Choose another `model`."
                )
            warn(f"{settings.model} has no {absent[0]} here, so that is not forecast.")
        runs = ((file.name, _with_columns(file, columns)) for file in kept.values())
        publish(((name, text) for name, text in runs if text), Path(listing))
    return _awaits_a_run(settings, max(kept))


def check_forecasts(
    source: dict[str, Any],
    gauge: dict[str, Any],
    origins: Any,
    store: PathLike,
    beside: Sequence[dict[str, Any]] = (),
    needs: Sequence[Any] | None = None,
) -> str:
    """Choose the cell, and vet the newest run as a download would."""
    settings = OpenMeteoFlood.model_validate(source)
    client = Client(settings, store, needs)
    choice = choose_cell(client, settings, gauge, beside, store)
    with locked_folder(store, flood.folder_label("forecast", choice.cell, settings)) as folder:
        run = vetting.newest_run(client, flood.MODEL, again=True)
        vetting.check_times(run, daily_import=True)
        _keep(_flows(client, settings, choice.cell, run, folder), run, folder)
        return f"{client.terms}; {choice}; {_summary(run, folder)}"


def check_weather_forecasts(
    source: dict[str, Any],
    weather: dict[str, Any] | None,
    store: PathLike,
    needs: Sequence[Any] | None = None,
) -> str:
    """Vet the newest run as a download would."""
    settings = OpenMeteoEnsemble.model_validate(source)
    client, columns = Client(settings, store, needs), _shared_columns(weather)
    with locked_folder(store, _label(settings)) as folder:
        run = vetting.newest_run(client, settings.model, again=True)
        vetting.check_times(run, daily_import=False)
        _keep(_weather(client, settings, run, folder), run, folder)
        return f"{client.terms}; {' and '.join(columns)}; {_summary(run, folder)}"


def _summary(run: Run, folder: Path) -> str:
    return f"newest run {run.started:%Y-%m-%d %H:%M} UTC; runs kept: {len(list_ensembles(folder))}"


def _point(settings: OpenMeteo) -> Point:
    return settings.latitude, wrap_longitude(settings.longitude)


def _label(settings: OpenMeteoEnsemble) -> str:
    return "open_meteo_{}_{:.4f}_{:.4f}".format(settings.model, *_point(settings))


def _file(run: Run, folder: Path) -> Path:
    return folder / f"{run.day - DAY:%Y-%m-%d}.csv"


def _keep(table: pd.DataFrame, run: Run, folder: Path) -> None:
    """An origin's first run stands, so that its forecast stays as it was."""
    if not _file(run, folder).exists():
        write_text(table_text(table), _file(run, folder))


def _renew(
    client: Client,
    model: str,
    settings: OpenMeteo,
    folder: Path,
    fetch: Callable[[Run], pd.DataFrame],
) -> PassingError | None:
    """Keep the newest run, unless its origin has one. Returns what stood in the way."""
    if settings.end and settings.end < days_ago(vetting.OLDEST + 1).date():
        return None
    try:
        run = vetting.newest_run(client, model)
        if not _file(run, folder).exists() or run.day < days_ago(vetting.OLDEST):
            vetting.check_times(run, daily_import=model == flood.MODEL)
            _keep(fetch(run), run, folder)
    except PassingError as error:
        return error
    return None


def _kept(folder: Path, settings: OpenMeteo, fault: QdesnError | None) -> dict[date, Path]:
    first, last = settings.start or date.min, settings.end or date.max
    if kept := {day: file for day, file in list_ensembles(folder).items() if first <= day <= last}:
        return kept
    raise fault or QdesnError(
        "no kept run lies between `start` and `end`, and Open-Meteo has no past runs. Remove them."
    )


def _awaits_a_run(settings: OpenMeteo, latest: date) -> bool:
    """Whether today's run is still to come."""
    yesterday = days_ago(1).date()
    return latest < yesterday <= (settings.end or yesterday)


def _previous(run: Run, folder: Path) -> pd.DataFrame | None:
    earlier = [file for day, file in list_ensembles(folder).items() if day < (run.day - DAY).date()]
    if not earlier:
        return None
    with reading(earlier[-1]):
        return pd.read_csv(earlier[-1], index_col="date", parse_dates=["date"])


def _by_member(reply: pd.DataFrame, variable: str, count: int) -> pd.DataFrame:
    """(day, member). The control has the bare name, and is member 0."""
    names = [variable, *(f"{variable}_member{number:02}" for number in range(1, count))]
    return reply.reindex(columns=names).set_axis(range(count), axis=1)


def _flows(
    client: Client, settings: OpenMeteoFlood, cell: Point, run: Run, folder: Path
) -> pd.DataFrame:
    days = pd.date_range(run.day, periods=_LEADS, unit="ns")
    reply = vetting.of_one_run(
        client, flood.MODEL, run, lambda: flood.members(client, settings, cell, days)
    )
    flows = _by_member(reply, flood.VARIABLE, _MEMBERS).rename(columns="member_{:02}".format)
    if flows.isna().all(axis=None):
        raise vetting.half_loaded(run, "it has no values, as off the river network")
    if not (flows >= 0).all(axis=None):
        raise vetting.half_loaded(run, "it lacks leads or members")
    if (previous := _previous(run, folder)) is not None:
        vetting.check_renewed(run, flows, previous, by_day=True)
    return flows


def _weather(client: Client, settings: OpenMeteoEnsemble, run: Run, folder: Path) -> pd.DataFrame:
    """A row for each day and member, as far as every member has every variable."""
    (leads, count), variables = settings.size, [VARIABLES[name] for name in _WEATHER]
    days = pd.date_range(run.day, periods=leads, unit="ns")

    def ask() -> pd.DataFrame:
        point = _point(settings)
        return client.daily("ensemble", [point], variables, days, count, models=settings.model)[0]

    reply = vetting.of_one_run(client, settings.model, run, ask)
    tables = {name: _by_member(reply, VARIABLES[name], count) for name in _WEATHER}
    tables = {name: table for name, table in tables.items() if table.notna().any(axis=None)}
    whole = min((t.notna().all(axis=1).cummin().sum() for t in tables.values()), default=0)
    if whole < leads - _TRAILING_DAYS:
        raise vetting.half_loaded(run, f"only {whole} of its {leads} days have every member")
    if (previous := _previous(run, folder)) is not None:
        for name in tables.keys() & set(previous):
            old = previous.pivot(columns="member", values=name)
            vetting.check_renewed(run, tables[name].iloc[:whole], old, by_day=False)
    rows = pd.DataFrame({name: t.iloc[:whole].stack() for name, t in tables.items()})
    return rows.rename_axis(["date", "member"]).reset_index("member")


def _shared_columns(weather: dict[str, Any] | None) -> list[str]:
    """The forecast columns that the river's past weather has too."""
    if weather is None:
        raise QdesnError(
            "`weather_forecasts` needs `weather`, from which the model learns. Add it."
        )
    source = WeatherSource.model_validate(weather)
    past = (
        source.service.columns
        if source.service
        else read_weather(source.path("", ""), source).columns
    )
    named = [name for name in past if stem(name) in _WEATHER]
    others = [name for name in named if units_differ(split_unit(name)[1], _WEATHER[stem(name)])]
    shared = {stem(name) for name in named if name not in others}
    if columns := [name for name in _WEATHER if name in shared]:
        if others:
            warn(f"the weather's {others} are not in Open-Meteo's mm or °C, so are not forecast.")
        return columns
    raise QdesnError(
        f"Open-Meteo forecasts precipitation (mm a day) and temperature (°C), but the weather has "
        f"{', '.join(past)}. Give one of its columns such a name and unit."
    )


def _with_columns(file: Path, columns: Sequence[str]) -> str:
    """A kept run with no other weather than `columns`; nothing if it has none of them."""
    text = file.read_text()
    header = text[: text.index("\n")].split(",")
    chosen = [n for n, name in enumerate(header) if n < 2 or name in columns]
    if len(chosen) == len(header):
        return text
    rows = (line.split(",") for line in text.splitlines() if len(chosen) > 2)
    return "".join(",".join(row[n] for n in chosen) + "\n" for row in rows)
