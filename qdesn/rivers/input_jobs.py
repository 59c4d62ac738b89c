"""Workflow jobs that read a river's inputs and plan its fits."""

from collections.abc import Sequence
from typing import Any

from pydantic import TypeAdapter

from qdesn.errors import QdesnError, warn
from qdesn.rivers.archive import Files, gather
from qdesn.rivers.observations import Observations, assemble
from qdesn.rivers.planning import make_plan
from qdesn.rivers.settings import Origins, Refit
from qdesn.rivers.stores import earlier_version
from qdesn.sources import river as readers
from qdesn.sources.archive import list_ensembles
from qdesn.sources.settings import ForecastSource, GaugeSource, HistorySource, WeatherSource
from qdesn.storage import write_netcdf, write_text


def prepare(
    gauge: Sequence[str],
    history: Sequence[str],
    weather: Sequence[str],
    sources: dict[str, Any],
    observations: str,
) -> None:
    """Write `observations`: gauge and history (time) in m³/s, and weather (time, variable)."""
    tables = (
        readers.read_gauge(gauge[0], GaugeSource(**sources["gauge"])),
        readers.read_history(history[0], HistorySource(**sources["history"])) if history else None,
        readers.read_weather(weather[0], WeatherSource(**sources["weather"])) if weather else None,
    )
    files = [*gauge, *history, *weather]
    for path, table in zip(files, (t for t in tables if t is not None), strict=True):
        gaps = table.index[table.isna().to_numpy().reshape(len(table), -1).any(axis=1)]
        if len(gaps):
            warn(
                f"{path}: {len(gaps)} of {len(table)} days lack a value, the first on "
                f"{gaps[0]:%Y-%m-%d}. Gaps are bridged from earlier values, and never scored."
            )
    try:
        dataset = assemble(*tables)
    except QdesnError as error:
        raise QdesnError(f"{', '.join(files)}: {error}") from None
    write_netcdf(
        dataset.assign_attrs(input_files=", ".join(files)), observations, "river observations"
    )


def plan(
    observations: str,
    source: dict[str, Any] | None,
    directories: dict[str, str | None],
    origins: Any,
    refit: Refit,
    horizon: int,
    delays: dict[str, int],
    ensembles: str,
    plan: str,
) -> None:
    """Write `plan`, and `ensembles`: members (origin, lead, member) in m³/s."""
    files: Files = {}
    issued = None
    if source is not None:
        forecasts = ForecastSource(**source)
        # A forecast that was really issued takes the place of a reforecast from the same origin.
        for kind, options in [("reforecasts", forecasts.reforecasts), ("forecasts", forecasts)]:
            if options is not None:
                listed = list_ensembles(str(directories[kind]))
                files |= {origin: (path, options) for origin, path in listed.items()}
        issued = list(listed)
    archive = gather(files, earlier_version(ensembles, "river ensembles"))
    wanted: Origins | None = TypeAdapter(Origins | None).validate_python(origins)
    made = make_plan(
        Observations.load(observations, delays), archive, issued, wanted, refit, horizon
    )
    write_netcdf(archive, ensembles, "river ensembles")
    write_text(made.model_dump_json(indent=1), plan)
