"""GloFAS's ensembles from Open-Meteo, as a folder with a table for each origin.

Past runs cannot be had, so each run that is fetched is kept for good, and the archive grows.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from qdesn.sources.downloads.keeping import kept_runs
from qdesn.sources.downloads.keeping.store import locked_folder, publish
from qdesn.sources.downloads.open_meteo import flood, newest, vetting
from qdesn.sources.downloads.open_meteo.cell import choose_cell
from qdesn.sources.downloads.open_meteo.client import Client, Point, Run
from qdesn.sources.services import OpenMeteoFlood
from qdesn.storage import PathLike

_LEADS = 30
_MEMBERS = 51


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
    client = Client(settings.url, store, needs)
    cell = choose_cell(client, settings, gauge, beside, store).cell
    with _feed(client, settings, cell, store) as feed:
        runs, fault = newest.renewed(feed, settings)
    runs = kept_runs.within(runs, settings, "Open-Meteo", fault)
    kept_runs.check_origins(runs, origins, settings, "Open-Meteo", fault)
    publish(((f"{origin}.csv", text) for origin, text in runs.items()), Path(listing))
    return kept_runs.awaits_a_run(settings, max(runs))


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
    client = Client(settings.url, store, needs)
    choice = choose_cell(client, settings, gauge, beside, store)
    with _feed(client, settings, choice.cell, store) as feed:
        return f"{client.terms}; {choice}; {newest.summary(feed)}"


@contextmanager
def _feed(
    client: Client, settings: OpenMeteoFlood, cell: Point, store: PathLike
) -> Iterator[newest.Feed]:
    with locked_folder(store, flood.folder_label("forecast", cell, settings)) as folder:
        yield newest.Feed(
            client, flood.MODEL, folder, lambda run: _flows(client, settings, cell, run, folder)
        )


def _flows(
    client: Client, settings: OpenMeteoFlood, cell: Point, run: Run, folder: Path
) -> pd.DataFrame:
    days = pd.date_range(run.day, periods=_LEADS, unit="ns")
    reply = vetting.of_one_run(
        client, flood.MODEL, run, lambda: flood.members(client, settings, cell, days)
    )
    flows = newest.by_member(reply, flood.VARIABLE, _MEMBERS).rename(columns="member_{:02}".format)
    if flows.isna().all(axis=None):
        raise vetting.half_loaded(run, "it has no values, as off the river network")
    if not (flows >= 0).all(axis=None):
        raise vetting.half_loaded(run, "it lacks leads or members")
    if (previous := newest.previous(run, folder)) is not None:
        vetting.check_renewed(run, flows, previous, by_day=True)
    return flows
