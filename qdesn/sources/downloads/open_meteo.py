"""Requests to Open-Meteo: one at a time, within the quota, and with faults put plainly."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import requests

from qdesn.errors import QdesnError
from qdesn.sources.downloads import log, schedule, web
from qdesn.sources.downloads.open_meteo_costs import cost
from qdesn.sources.downloads.quota import DAY, HOUR, MINUTE, Needs, Quota
from qdesn.sources.services import OpenMeteo
from qdesn.storage import PathLike

KEY = "OPEN_METEO_API_KEY"
VARIABLES = {
    "precipitation": "precipitation_sum",
    "temperature": "temperature_2m_mean",
    "soil_moisture": "soil_moisture_0_to_7cm_mean",
}
QUOTA = Quota(
    "Open-Meteo", {MINUTE: 600, HOUR: 5000, DAY: 10_000}, f"A paid key in {KEY} lifts the quota."
)

_LARGEST = 500  # the cost of one request, which has to fit in a minute
_UNITS = {"river_discharge": "m³/s", "precipitation_sum": "mm", "temperature_2m_mean": "°C"}

Point = tuple[float, float]

# By host, so that the other gauges of a job do not ask again: until when, and the refusal
_closed: dict[str, tuple[float, QdesnError]] = {}


class Run(NamedTuple):
    """A model's newest run."""

    started: datetime
    available: datetime

    @property
    def day(self) -> pd.Timestamp:
        """The first day that it describes."""
        return pd.Timestamp(self.started.date())


def root_of(url: str, key: str | None) -> str:
    """Paying customers have hosts of their own."""
    host = urlsplit(url).netloc
    if key and host.endswith(".open-meteo.com") and not host.startswith("customer-"):
        url = url.replace(host, f"customer-{host}", 1)
    return url.rstrip("/")


class Client:
    """One of the service's hosts. No request is made until it is needed."""

    def __init__(self, service: OpenMeteo, store: PathLike, needs: Sequence[Any] | None) -> None:
        self._key, self._store = web.key_in(KEY), store
        self._needs = None if self._key or needs is None else Needs(*needs)
        self.url = root_of(service.url, self._key)

    @property
    def terms(self) -> str:
        """On which the data comes."""
        return "paid key accepted" if self._key else "no key: for non-commercial use only"

    def daily(
        self,
        route: str,
        points: Sequence[Point],
        variables: Sequence[str],
        days: pd.DatetimeIndex,
        members: int = 1,
        **options: str,
    ) -> list[pd.DataFrame]:
        """For each point, a table from the first of `days` to the last, with NaN for nulls."""
        days = pd.date_range(days[0], days[-1], unit="ns")
        whole = len(points) * cost(members * len(variables), len(days))
        parts = []
        for part in np.array_split(np.arange(len(days)), math.ceil(whole / _LARGEST)):
            query = options | {
                "latitude": ",".join(f"{latitude:.4f}" for latitude, _ in points),
                "longitude": ",".join(f"{longitude:.4f}" for _, longitude in points),
                "daily": ",".join(variables),
                "start_date": f"{days[part[0]]:%Y-%m-%d}",
                "end_date": f"{days[part[-1]]:%Y-%m-%d}",
            }
            price = len(points) * cost(members * len(variables), len(part))
            reply = self._get(f"/v1/{route}", query, price)
            parts.append([t.reindex(days[part]) for t in self._tables(reply, points, variables)])
        return [pd.concat(tables) for tables in zip(*parts, strict=True)]

    def newest_run(self, model: str) -> Run:
        """Replies name no run, so it is read from the model's metadata."""
        reply = self._get(f"/data/{model}/static/meta.json", {}, 1)
        try:
            times = (
                reply[f"last_run_{event}_time"] for event in ("initialisation", "availability")
            )
            return Run(*(datetime.fromtimestamp(time, UTC) for time in times))
        except (KeyError, TypeError, ValueError, OverflowError, OSError):
            raise web.unreachable(self.url, f"the metadata of {model} names no run") from None

    def _tables(
        self, reply: Any, points: Sequence[Point], variables: Sequence[str]
    ) -> list[pd.DataFrame]:
        tables = []
        try:
            for _, place in zip(points, reply if isinstance(reply, list) else [reply], strict=True):
                columns, units = dict(place["daily"]), place.get("daily_units", {})
                days = pd.to_datetime(columns.pop("time"), format="%Y-%m-%d").as_unit("ns")
                table = pd.DataFrame(columns, days, dtype=float)
                for name in variables:
                    unit = units.get(name, _UNITS.get(name))
                    if table[name].notna().any() and unit != _UNITS.get(name, unit):
                        raise ValueError(f"{name} is in {unit}, not {_UNITS[name]}")
                if place.get("utc_offset_seconds") or not days.is_unique:
                    raise ValueError("its days are not UTC days")
                tables.append(table.where(np.isfinite(table)))
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            reason = web.without_key(f"a reply of another form: {error}", self._key)
            raise web.unreachable(self.url, reason) from None
        return tables

    def _get(self, path: str, query: dict[str, str], price: float) -> Any:
        if self._needs:
            QUOTA.admit(self._needs, self._store)
            self._needs = None
        until, refusal = _closed.get(self.url, (0, None))
        if refusal and schedule.now().timestamp() < until:
            raise refusal.with_traceback(None)
        for attempt in range(1, web.TRIES + 1):
            if self._key:
                status, reply = self._ask(path, query)
            else:
                with QUOTA.spend(price, self._store):
                    status, reply = self._ask(path, query)
            refused = isinstance(reply, dict) and reply.get("error")
            if status == 200 and not refused:
                return reply
            reason = web.without_key(reply.get("reason", "") if refused else "", self._key)
            lasting = reason.startswith(("Hourly", "Daily"))
            if lasting or status not in (0, 200, *web.TRANSIENT) or attempt == web.TRIES:
                break
            if reason.startswith("Minutely"):
                log.info(f"Open-Meteo: the minute's quota is spent; waiting {30 * web.PAUSE:g} s")
            schedule.sleep(web.PAUSE * (30 if reason.startswith("Minutely") else attempt**2))
        refusal = self._refusal(status, reason or (reply if status == 0 else ""))
        if status == 429:
            _closed[self.url] = schedule.now().timestamp() + 10 * MINUTE, refusal
        raise refusal

    def _ask(self, path: str, query: dict[str, str]) -> tuple[int, Any]:
        """The status and the reply; or 0, and what went wrong."""
        try:
            reply = requests.get(
                self.url + path,
                query,
                headers={"X-Api-Key": self._key} if self._key else {},
                timeout=web.TIMEOUT,
                allow_redirects=not self._key,  # which could carry the key to another host
            )
        except requests.RequestException as error:
            return 0, type(error).__name__
        try:
            return reply.status_code, reply.json()
        except ValueError:
            return (0, "the reply broke off") if reply.ok else (reply.status_code, None)

    def _refusal(self, status: int, reason: str) -> QdesnError:
        if status == 429:
            when = "after 00:00 UTC" if reason.startswith("Daily") else "in an hour"
            return web.spent_quota(self.url, f"({reason}) Run again {when}. {QUOTA.remedy}")
        if status == 403 and self._key:
            return QdesnError(
                f"{self.url}: access is refused ({reason}). Past weather and weather ensembles "
                f"need the Professional plan; upgrade it, or unset {KEY}."
            )
        if status == 401 or (status == 400 and "key" in reason.lower()):
            return QdesnError(
                f"{self.url}: the key is missing or refused ({reason}). Correct {KEY}, or unset "
                "it and use the free host."
            )
        if status in (400, 403, 404):
            return QdesnError(
                f"{self.url}: the request is refused ({reason or status}). Check the coordinates, "
                "the period, and that `url` is the host's root."
            )
        return web.unreachable(self.url, f"{status or ''} {reason}".strip())
