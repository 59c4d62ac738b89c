"""GloFAS forecasts and reforecasts, as a folder with a table for each origin.

The origins to forecast from are waited for. An archive that only calibrates fills in over runs.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.downloads.asking.retries import PassingError, in_a_hurry
from qdesn.sources.downloads.copernicus import glofas
from qdesn.sources.downloads.copernicus.data_store import DataStore, NotOfferedError, Request
from qdesn.sources.downloads.copernicus.glofas_runs import LEADS, StoredRuns
from qdesn.sources.downloads.keeping.days import days_ago
from qdesn.sources.downloads.keeping.schedule import Budget
from qdesn.sources.downloads.keeping.store import publish
from qdesn.sources.parsing.files import reading
from qdesn.sources.services import OPERATIONAL, Glofas, RiverCell
from qdesn.steps import DAY
from qdesn.storage import PathLike, write_text
from qdesn.wording import counted, is_or_are

_RECENT_DAYS = 7  # how far back the latest forecast is looked for
_FAILURES = 2  # after which it is looked for only among the runs that are kept
_QUEUED = 3  # an archive's jobs at a time, once they hold up no forecast
_SURELY_VERSION_4 = pd.Timestamp("2026-08-31")  # the last origin known to precede GloFAS 5
# A month's next batch of reforecasts ranks as if it were so many years older.
_RANK_PER_BATCH = 6
_WHOLE_BUDGET = Budget()


def download_forecasts(
    listing: PathLike,
    source: dict[str, Any],
    origins: Any,
    store: PathLike,
    horizon: int = LEADS,
    budget: Budget = _WHOLE_BUDGET,
) -> bool:
    """Fill the folder of `listing` with the forecasts of `origins` and of the source's own period.

    `origins` is None (every one), "latest", a list of dates, or {start, end, step}.
    """
    settings = Glofas.model_validate(source)
    required, wanted, last = _forecast_origins(settings, origins)
    with _open_runs("forecast", settings, horizon, store) as (runs, *_):
        if origins != "latest":
            if budget.after_report:
                return False
            _prepare(runs, settings, runs.lacking(required | wanted))
            for origin in sorted(required):
                runs.fetch(origin)
            runs.fetch_available(wanted - required)
            if not runs.publish(required | wanted, Path(listing)):
                raise _none_offered("forecast")
            return False
        latest = last if budget.after_report else _fetch_latest(runs, settings, last)
        archive = [origin for origin in wanted if origin < latest]
        batches = _singly(runs.lacking(archive)[::-1])
        if batches:
            _check_version(runs.dataset, settings, batches[0][0])
        again = _fill(runs, "forecast", batches, len(archive), settings, budget)
        if not budget.after_report:
            runs.publish({*wanted, latest}, Path(listing))
        return again or latest < last


def download_reforecasts(
    listing: PathLike,
    source: dict[str, Any],
    store: PathLike,
    horizon: int = LEADS,
    budget: Budget = _WHOLE_BUDGET,
) -> bool:
    """Add to the reforecasts of the source's period, and put those that are here by `listing`."""
    settings = Glofas.model_validate(source)
    try:
        with in_a_hurry(), _open_runs("reforecast", settings, horizon, store) as opened:
            runs, request, _, folder = opened
            origins = _reforecast_origins(runs.dataset, request, settings, folder)
            batches = _most_useful_first(runs, origins)
            again = _fill(runs, "reforecast", batches, len(origins), settings, budget)
            if not budget.after_report and not runs.publish(origins, Path(listing)) and not again:
                raise _none_offered("reforecast")
            return again
    except PassingError as error:  # in finding the cell or the days on offer
        warn(f"There are no reforecasts yet. {error}")
        publish([], Path(listing))
        return True


def check_forecasts(
    source: dict[str, Any], origins: Any, store: PathLike, horizon: int = LEADS
) -> str:
    """Have the store accept a request for one lead of a run that should be out."""
    settings = Glofas.model_validate(source)
    required, wanted, last = _forecast_origins(settings, origins)
    needed = required | wanted | ({last} if origins == "latest" else set())
    newest = max(needed, default=last)
    with _open_runs("forecast", settings, horizon, store) as (runs, request, cell, _):
        runs.try_out(min(newest, days_ago(3)))
        _check_version(runs.dataset, settings, newest)
        jobs = runs.count_jobs(_singly(runs.lacking(needed)))
        return glofas.findings(runs.dataset, request, cell, jobs)


def check_reforecasts(source: dict[str, Any], store: PathLike, horizon: int = LEADS) -> str:
    """Have the store accept a request for one lead of the newest reforecast."""
    settings = Glofas.model_validate(source)
    with _open_runs("reforecast", settings, horizon, store) as (runs, request, cell, folder):
        origins = _reforecast_origins(runs.dataset, request, settings, folder)
        runs.try_out(origins[-1])
        jobs = runs.count_jobs(_most_useful_first(runs, origins))
        return glofas.findings(runs.dataset, request, cell, jobs, "h")


@contextmanager
def _open_runs(
    kind: str, settings: Glofas, horizon: int, store: PathLike
) -> Iterator[tuple[StoredRuns, Request, RiverCell, Path]]:
    cell = glofas.locate(settings, store)
    request = glofas.base_request(settings, cell)
    if kind == "forecast":
        request["system_version"] = ["operational"]
    elif settings.version == "2.1":
        request["system_version"] = ["version_2_2"]
    with glofas.open_dataset(kind, settings, cell, store) as (dataset, folder):
        yield StoredRuns(kind, dataset, request, cell, folder, horizon), request, cell, folder


def _none_offered(kind: str) -> QdesnError:
    return QdesnError(f"The store has no {kind} for these origins. Check the period.")


def _singly(origins: pd.DatetimeIndex) -> list[pd.DatetimeIndex]:
    return [origins[number : number + 1] for number in range(len(origins))]


def _forecast_origins(
    settings: Glofas, origins: Any
) -> tuple[set[pd.Timestamp], set[pd.Timestamp], pd.Timestamp]:
    """The origins that must be had, those that are had if possible, and the last there can be."""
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
    return required, wanted, pd.Timestamp(last)


def _prepare(runs: StoredRuns, settings: Glofas, lacking: pd.DatetimeIndex) -> None:
    if len(lacking):
        _check_version(runs.dataset, settings, lacking[-1])
        runs.dataset.announce(runs.count_jobs(_singly(lacking)))


def _check_version(dataset: DataStore, settings: Glofas, newest: pd.Timestamp) -> None:
    """GloFAS 5 is operational once the forecasts' form offers version 4 by name."""
    if settings.version != "4.0" or "system_version" in settings.request:
        return
    offered = [dataset.form().get("system_version")]
    with suppress(QdesnError):  # a second place to look, which a store need not have
        offered += [
            each.get("system_version") for each in dataset.constraints() if "hyear" not in each
        ]
    if "version_4" not in json.dumps(offered):
        return
    news = "The store now lists GloFAS 4 among its legacy versions, so GloFAS 5 is operational"
    if newest <= _SURELY_VERSION_4:
        warn(f"{news}. These origins are older than the switch; newer ones will be refused.")
        return
    raise QdesnError(
        f'{news}, and its forecasts do not fit a history of version 4. Set `version: "5.0"` for '
        "history and forecasts, with `request: {system_version: [operational]}` for the forecasts; "
        "or, for origins before the switch, name the legacy `system_version` in `request`."
    )


def _fetch_latest(runs: StoredRuns, settings: Glofas, last: pd.Timestamp) -> pd.Timestamp:
    """Get the newest forecast that can be had, and return its origin."""
    faults: list[QdesnError] = []
    for origin in pd.date_range(end=last, periods=_RECENT_DAYS)[::-1]:
        lacking = runs.lacking([origin])
        if len(lacking):
            if sum(isinstance(fault, PassingError) for fault in faults) == _FAILURES:
                continue
            try:
                _prepare(runs, settings, lacking)
                runs.fetch(origin)
            except (NotOfferedError, PassingError) as error:
                faults.append(error)
                continue
        if faults:
            warn(
                f"The latest forecast has origin {origin:%Y-%m-%d}, since the run of "
                f"{last + DAY:%Y-%m-%d} could not be had: {faults[0]}"
            )
        return origin
    raise QdesnError(f"No forecast in the last {_RECENT_DAYS} days; {faults[-1]}")


def _fill(
    runs: StoredRuns,
    kind: str,
    batches: list[pd.DatetimeIndex],
    total: int,
    settings: Glofas,
    budget: Budget,
) -> bool:
    """Spend a budget on an archive. No fault in it stops the forecast."""
    if not batches:
        return False
    seconds = budget.seconds(settings.minutes)
    runs.dataset.announce(runs.count_jobs(batches), f"; working on them for {seconds:.0f} s now")
    try:
        at_once = max(round(_QUEUED * budget.share), 1) if budget.after_report else 1
        again = runs.fill(batches, seconds, at_once)
    except QdesnError as error:
        warn(f"The archive of {kind}s has not grown as planned. {error}")
        again = True
    lacking = len(runs.lacking(origin for batch in batches for origin in batch))
    if again and lacking and not budget.after_report:
        here = total - lacking
        warn(
            f"{here} of {counted(total, f'past {kind}')} {is_or_are(here)} here to calibrate on. "
            "Later runs add the rest; `minutes` sets how long each works on them."
        )
    return again


def _reforecast_origins(
    dataset: DataStore, request: Request, settings: Glofas, folder: Path
) -> pd.DatetimeIndex:
    """The origins of the period's reforecasts.

    Issue days follow no weekday rule, so the store is asked. Its list no longer grows.
    """
    kept = folder / "issue_days.json"
    if not kept.exists():
        days = glofas.days_on_offer(dataset, request, "h")
        if days.empty:
            raise QdesnError(
                "The store lists no reforecasts for this GloFAS version. Check `version`; if the "
                "store's form has changed, set its keys in `request`."
            )
        write_text(json.dumps(list(days.strftime("%Y-%m-%d"))), kept)
    with reading(kept):
        issues = pd.to_datetime(json.loads(kept.read_text()), errors="coerce").dropna()
    origins = issues.as_unit("ns") - DAY
    if settings.start:
        origins = origins[origins >= pd.Timestamp(settings.start)]
    if settings.end:
        origins = origins[origins <= pd.Timestamp(settings.end)]
    if origins.empty:
        raise _none_offered("reforecast")
    return origins


def _most_useful_first(runs: StoredRuns, origins: pd.DatetimeIndex) -> list[pd.DatetimeIndex]:
    """The lacking origins in batches: recent years and the present season come first.

    Origins of one month share their floods, so each batch that a month has had puts it back.
    """
    ranked = []
    season = days_ago(0).month
    for issues in glofas.by_month(origins + DAY):
        lacking = runs.lacking(issues - DAY)
        batches = runs.batches(lacking)
        batches_here = (len(issues) - len(lacking)) / len(batches[0]) if batches else 0
        years_old = (origins[-1] - issues[0]).days / 365
        months_off_season = abs((issues[0].month - season + 6) % 12 - 6)
        rank = years_old + months_off_season + _RANK_PER_BATCH * batches_here
        ranked += [(rank + _RANK_PER_BATCH * n, batch) for n, batch in enumerate(batches)]
    return [batch for _, batch in sorted(ranked, key=lambda each: each[0])]
