"""GloFAS forecasts and reforecasts, as a folder with a table for each origin."""

import json
from collections.abc import Iterable
from datetime import date
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.archive import list_ensembles
from qdesn.sources.downloads import glofas
from qdesn.sources.downloads.copernicus import DataStore, NotOfferedError, Request, TooLargeError
from qdesn.sources.downloads.store import days_ago, table_text
from qdesn.sources.glofas_files import DAY, by_member, ensembles_at
from qdesn.sources.services import OPERATIONAL, Glofas, RiverCell
from qdesn.storage import PathLike, file_digest, write_text

LEADS = 30  # all are fetched, so that a longer horizon needs no second download

_RECENT_DAYS = 7  # how far back the latest forecast is looked for
_REFUSALS = 10  # in a row, after which the request is at fault and not the days
_PRODUCTS = {
    "forecast": ["control_forecast", "ensemble_perturbed_forecasts"],
    "reforecast": ["control_reforecast", "ensemble_perturbed_reforecast"],
}
_MEMBERS = {"forecast": 51, "reforecast": 11}


def download_forecasts(
    listing: PathLike, source: dict[str, Any], origins: Any, store: PathLike
) -> None:
    """Fill the folder of `listing` with the forecasts of `origins` and of the source's own period.

    `origins` is None (every one), "latest", a list of dates, or {start, end, step}.
    """
    settings = Glofas.model_validate(source)
    first, last = OPERATIONAL.get(settings.version, (days_ago(_RECENT_DAYS).date(), date.max))
    last = min(last, settings.end or last, days_ago(1).date())
    archive = settings.start or (first if origins is None else None)
    wanted = set(pd.date_range(archive, last)) if archive else set()
    required = set(map(pd.Timestamp, origins)) if isinstance(origins, list) else set()
    if isinstance(origins, dict):
        end = min(pd.Timestamp(origins["end"] or last), pd.Timestamp(last))
        wanted |= set(pd.date_range(origins["start"], end, freq=f"{origins['step']}D"))
    for origin in required | wanted:
        settings.check_origin(origin.date())

    cell = glofas.locate(settings, store)
    with glofas.open_dataset("forecast", settings, cell, store) as (dataset, folder):
        request = glofas.base_request(settings, cell) | {"system_version": ["operational"]}
        runs = _Runs("forecast", dataset, request, cell, folder)
        for origin in sorted(required):
            runs.fetch(pd.DatetimeIndex([origin]))
        runs.fetch_available(pd.DatetimeIndex([origin]) for origin in sorted(wanted - required))
        if origins == "latest":
            wanted.add(runs.fetch_latest(pd.Timestamp(last)))
        runs.publish(required | wanted, Path(listing))


def download_reforecasts(listing: PathLike, source: dict[str, Any], store: PathLike) -> None:
    """Fill the folder of `listing` with the reforecasts of the source's period of origins."""
    settings = Glofas.model_validate(source)
    cell = glofas.locate(settings, store)
    with glofas.open_dataset("reforecast", settings, cell, store) as (dataset, folder):
        request = glofas.base_request(settings, cell)
        if settings.version == "2.1":
            request["system_version"] = ["version_2_2"]
        origins = _reforecast_days(dataset, request, folder) - DAY
        origins = origins[
            origins.slice_indexer(*(d and str(d) for d in (settings.start, settings.end)))
        ]
        runs = _Runs("reforecast", dataset, request, cell, folder)
        runs.fetch_available(issues - DAY for issues in glofas.by_month(origins + DAY))
        runs.publish(origins, Path(listing))


def _reforecast_days(dataset: DataStore, request: Request, folder: Path) -> pd.DatetimeIndex:
    """The issue days on offer, which follow no weekday rule. The archive no longer grows."""
    kept = folder / "issue_days.json"
    if not kept.exists():
        chosen = dataset.complete(request)
        days = {
            "-".join(parts)
            for offer in dataset.constraints()
            if all(
                set(_listed(chosen[key])) & set(offer[key])
                for key in ("system_version", "hydrological_model")
                if key in offer and key in chosen
            )
            for parts in product(*(offer.get(key, []) for key in ("hyear", "hmonth", "hday")))
        }
        if not days:
            raise QdesnError(
                "The store lists no reforecasts for this GloFAS version. Check `version`; if the "
                "store's form has changed, set its keys in `request`."
            )
        write_text(json.dumps(sorted(days)), kept)
    return pd.to_datetime(json.loads(kept.read_text()), errors="coerce").dropna().as_unit("ns")


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


class _Runs:
    """The runs of one cell that are kept in a folder. A run is kept only when it is complete."""

    def __init__(
        self, kind: str, dataset: DataStore, request: Request, cell: RiverCell, folder: Path
    ) -> None:
        self._kind, self._dataset, self._cell, self._folder = kind, dataset, cell, folder
        self._request = request | {
            "product_type": _PRODUCTS[kind],
            "variable": ["river_discharge_in_the_last_24_hours"],
            "leadtime_hour": [str(24 * lead) for lead in range(1, LEADS + 1)],
        }
        self._largest = float("inf")  # days times leads

    def _file(self, origin: pd.Timestamp) -> Path:
        return self._folder / f"{origin:%Y-%m-%d}.csv"

    def fetch(self, origins: pd.DatetimeIndex) -> None:
        """Get those origins of one issue month that are not here yet."""
        origins = origins[[not self._file(origin).exists() for origin in origins]]
        if origins.empty:
            return
        request = self._dataset.complete(
            self._request | glofas.date_keys(origins + DAY, "h" * (self._kind == "reforecast"))
        )
        leads = _listed(request.get("leadtime_hour", []))
        try:
            flows = self._ask(request, len(origins), leads)
        except TooLargeError:
            if len(origins) == 1:
                raise
            self.fetch(origins[: len(origins) // 2])
            self.fetch(origins[len(origins) // 2 :])
            return
        except NotOfferedError as error:
            raise NotOfferedError(f"origin {origins[0]:%Y-%m-%d}: {error}") from None
        whole = request.get("product_type") == _PRODUCTS[self._kind]
        incomplete = []
        for origin in origins:
            run = by_member(flows.loc[origin]) if origin in flows.index else pd.DataFrame()
            enough = len(run) >= max(len(leads), 1) and run.notna().all(axis=None)
            if enough and (not whole or run.shape[1] >= _MEMBERS[self._kind]):
                write_text(table_text(run), self._file(origin))
            else:
                incomplete.append(f"{origin:%Y-%m-%d}")
        if incomplete:
            raise NotOfferedError(
                f"origin {', '.join(incomplete)}: the {self._kind} lacks leads or members. "
                "Run again later, or leave the origin out."
            )

    def _ask(self, request: Request, days: int, leads: list[str]) -> pd.Series:
        """The reply to a request. For one day, the leads are split until the store accepts them."""
        size = days * len(leads)
        try:
            if size > max(self._largest, 1):
                raise TooLargeError
            part = request | ({"leadtime_hour": leads} if leads else {})
            return self._dataset.retrieve(part, lambda file: ensembles_at(file, self._cell))
        except TooLargeError:
            self._largest = min(self._largest, size - 1)
            if days > 1 or len(leads) <= 1:
                raise
        parts = leads[: len(leads) // 2], leads[len(leads) // 2 :]
        return pd.concat(self._ask(request, days, part) for part in parts).sort_index()

    def fetch_available(self, batches: Iterable[pd.DatetimeIndex]) -> None:
        """Get what the store has of these origins, and name what it has not."""
        refusals, in_a_row = [], 0
        for origins in batches:
            if all(self._file(origin).exists() for origin in origins):
                in_a_row = 0
                continue
            try:
                self.fetch(origins)
                in_a_row = 0
            except NotOfferedError as error:
                refusals.append(error)
                in_a_row += 1
                if in_a_row == _REFUSALS:
                    raise
        if refusals:
            warn(
                f"Some {self._kind}s are left out (requests: {len(refusals)}), as for {refusals[0]}"
            )

    def fetch_latest(self, last: pd.Timestamp) -> pd.Timestamp:
        """Get the newest forecast there is, and return its origin."""
        for origin in pd.date_range(end=last, periods=_RECENT_DAYS)[::-1]:
            try:
                self.fetch(pd.DatetimeIndex([origin]))
            except NotOfferedError as error:
                refusal = error
                continue
            if origin < last - DAY:
                warn(f"The latest forecast has origin {origin:%Y-%m-%d}; {refusal}")
            return origin
        raise QdesnError(f"No forecast in the last {_RECENT_DAYS} days; {refusal}")

    def publish(self, origins: Iterable[pd.Timestamp], listing: Path) -> None:
        """Put just these origins beside `listing`, touching no file that is already right."""
        kept = {file.name: file for file in map(self._file, sorted(origins)) if file.exists()}
        if not kept:
            raise QdesnError(f"The store has no {self._kind} for these origins. Check the period.")
        for name, file in kept.items():
            text, copy = file.read_text(), listing.with_name(name)
            if not copy.exists() or copy.read_text() != text:
                write_text(text, copy)
        for copy in list_ensembles(listing.parent).values():
            if copy.name not in kept:
                copy.unlink()
        write_text(
            "".join(f"{file_digest(file)}  {name}\n" for name, file in kept.items()), listing
        )
