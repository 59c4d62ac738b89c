"""The GloFAS history: consolidated days, which are final, then the intermediate ones."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from qdesn.errors import warn
from qdesn.sources.downloads.asking.retries import PassingError
from qdesn.sources.downloads.copernicus import glofas
from qdesn.sources.downloads.copernicus.data_store import (
    DataStore,
    NotOfferedError,
    Request,
    TooLargeError,
)
from qdesn.sources.downloads.keeping.days import days_ago, days_of
from qdesn.sources.downloads.keeping.schedule import SETTLED_DAYS
from qdesn.sources.downloads.keeping.store import SeriesStore
from qdesn.sources.glofas_files import history_at
from qdesn.sources.services import Glofas, RiverCell
from qdesn.storage import PathLike
from qdesn.wording import counted

_FLOW = "discharge (m3/s)"
_LAST_DAY = {"2.1": pd.Timestamp("2022-07-31"), "3.1": pd.Timestamp("2024-06-30")}
_CONSOLIDATED_AFTER = 60  # days, at the soonest
_OFTEN_OUT = 100  # days after which it usually is
_STALE_DAYS = 10
_BELOW_A_REFUSAL = 0.9  # the share of a refused size that later requests may have


def download_history(table: PathLike, source: dict[str, Any], store: PathLike) -> bool:
    """Bring a cell's history up to date and write it to `table`."""
    settings = Glofas.model_validate(source)
    days = _days(settings)
    again = False
    cell = glofas.locate(settings, store)
    with glofas.open_dataset("historical", settings, cell, store) as (dataset, folder):
        record = SeriesStore(folder, [_FLOW])
        history = _History(dataset, glofas.base_request(settings, cell), cell)
        dataset.announce(_count_jobs(record, days))
        try:
            _update(history, record, days)
        except PassingError as error:
            if not record.lacks_only_news(days):
                raise
            warn(f"The GloFAS history is not refreshed. {error}")
            again = True
        last = record.values(days)[_FLOW].last_valid_index()
        if last is None and history.refusal:
            raise history.refusal
        if last is not None and (days[-1] - last).days > _STALE_DAYS:
            warn(f"The GloFAS history ends on {last:%Y-%m-%d}. {history.refusal or ''}".strip())
        record.export(days, table)
    return again


def check_history(source: dict[str, Any], store: PathLike) -> str:
    """Have the store accept a request for one day."""
    settings = Glofas.model_validate(source)
    days = _days(settings)
    cell = glofas.locate(settings, store)
    with glofas.open_dataset("historical", settings, cell, store) as (dataset, folder):
        day = pd.DatetimeIndex([min(days[-1], days_ago(SETTLED_DAYS))])
        history = _History(dataset, glofas.base_request(settings, cell), cell)
        dataset.try_out(history.request(day, "consolidated"))
        jobs = _count_jobs(SeriesStore(folder, [_FLOW]), days)
        return glofas.findings(dataset, glofas.base_request(settings, cell), cell, jobs)


def _days(settings: Glofas) -> pd.DatetimeIndex:
    return days_of(settings, _LAST_DAY.get(settings.version, days_ago(1)))


def _count_jobs(record: SeriesStore, days: pd.DatetimeIndex) -> int:
    due = record.due(days)
    recent = due[record.values(due)[_FLOW].isna().to_numpy() & (due >= days_ago(_OFTEN_OUT))]
    parts = due[due <= days_ago(_CONSOLIDATED_AFTER)], recent
    return sum(len(glofas.cross_products(part)) for part in parts)


def _update(history: "_History", record: SeriesStore, days: pd.DatetimeIndex) -> None:
    due = record.due(days)
    for chunk, flow in history.fetch(due[due <= days_ago(_CONSOLIDATED_AFTER)], "consolidated"):
        old = chunk < days_ago(SETTLED_DAYS)
        # A gap in the distant past is final when a second request confirms it.
        confirmed = old & record.asked_before(chunk)
        if history.refusal and (old & ~confirmed).any():
            raise NotOfferedError(f"{chunk[0]:%Y-%m-%d} to {chunk[-1]:%Y-%m-%d}: {history.refusal}")
        absent = chunk[old].difference(flow.index)
        if len(absent):
            count = counted(len(absent), "day")
            warn(f"GloFAS sent no history for {count} from {absent[0]:%Y-%m-%d} on.")
        record.save(chunk, flow, chunk.isin(flow.index) | confirmed)

    lacking = record.values(due)[_FLOW].isna().to_numpy() & (due >= days_ago(SETTLED_DAYS))
    for chunk, flow in history.fetch(due[lacking], "intermediate"):
        record.save(chunk, flow, final=False)


class _History:
    """Fetches days in the largest requests that the store accepts."""

    def __init__(self, dataset: DataStore, request: Request, cell: RiverCell) -> None:
        self._dataset = dataset
        self._request = request
        self._cell = cell
        self._largest = 366.0
        self.refusal: NotOfferedError | None = None
        """Why the latest request brought nothing."""

    def fetch(
        self, days: pd.DatetimeIndex, product: str
    ) -> Iterator[tuple[pd.DatetimeIndex, pd.DataFrame]]:
        """Yield the days of each request, and the flows that arrived."""
        for chunk in glofas.cross_products(days):
            yield from self._fetch_halving(chunk, product)

    def _fetch_halving(
        self, days: pd.DatetimeIndex, product: str
    ) -> Iterator[tuple[pd.DatetimeIndex, pd.DataFrame]]:
        if len(days) <= max(self._largest, 1):
            try:
                flow = self._ask(days, product)
            except TooLargeError:
                if len(days) == 1:
                    raise
                self._largest = _BELOW_A_REFUSAL * len(days)
            else:
                # The store may refuse all of a request whose last months are not out yet.
                partly_out = days[-1] >= days_ago(SETTLED_DAYS) and days[0].month < days[-1].month
                if not (self.refusal and partly_out):
                    yield days, flow
                    return
        self._dataset.expected += 1
        for half in glofas.halves(days):
            yield from self._fetch_halving(half, product)

    def request(self, days: pd.DatetimeIndex, product: str) -> Request:
        """The request for a group of days from `glofas.cross_products`."""
        request = self._request | glofas.date_keys(days)
        request |= {
            "product_type": [product],
            "variable": ["average_river_discharge_in_the_last_24_hours"],
            "timespan": ["time_mean"],
        }
        return self._dataset.complete(request)

    def _ask(self, days: pd.DatetimeIndex, product: str) -> pd.DataFrame:
        self.refusal = None
        try:
            flow = self._dataset.retrieve(
                self.request(days, product), lambda file: history_at(file, self._cell)
            )
        except NotOfferedError as error:
            self.refusal = error
            flow = pd.Series(index=days[:0], dtype=float)
        return flow.dropna().to_frame(_FLOW)
