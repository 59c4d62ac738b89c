"""Requests to Open-Meteo: one at a time, within the quota, and with faults put plainly."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import requests

from qdesn.errors import QdesnError
from qdesn.sources.downloads.asking import web
from qdesn.sources.downloads.asking.quota import DAY, HOUR, MINUTE, Needs, Quota
from qdesn.sources.downloads.asking.retries import in_pieces, patiently
from qdesn.sources.downloads.keeping import schedule
from qdesn.sources.downloads.keeping.days import hours_of
from qdesn.sources.downloads.open_meteo.costs import cost
from qdesn.sources.glofas_cells import wrap_longitude
from qdesn.sources.services import Location
from qdesn.storage import PathLike

KEY = "OPEN_METEO_API_KEY"
VARIABLES = {
    "precipitation": "precipitation_sum",
    "temperature": "temperature_2m_mean",
    "soil_moisture": "soil_moisture_0_to_7cm_mean",
}
HOURLY_VARIABLES = {
    "precipitation": "precipitation",
    "temperature": "temperature_2m",
    "soil_moisture": "soil_moisture_0_to_7cm",
}
QUOTA = Quota(
    "Open-Meteo", {MINUTE: 600, HOUR: 5000, DAY: 10_000}, f"A paid key in {KEY} lifts the quota."
)

_LARGEST = 500  # the cost of one request, which has to fit in a minute
_CLOSED_FOR = 10 * MINUTE  # after the hour's or the day's quota is refused
_UNITS = {
    "river_discharge": "m³/s",
    **dict.fromkeys(["precipitation", "precipitation_sum"], "mm"),
    **dict.fromkeys(["temperature_2m", "temperature_2m_mean"], "°C"),
}
_NO_SUCH_RUN = "model run is not available"

Point = tuple[float, float]

# By host, so that the other gauges of a job do not ask again: until when, and the refusal
_closed: dict[str, tuple[float, QdesnError]] = {}


class AbsentRunError(QdesnError):
    """The archive of past runs lacks the one that was asked for."""


class Run(NamedTuple):
    """A model's newest run."""

    started: datetime
    available: datetime

    @property
    def day(self) -> pd.Timestamp:
        """The first day that it describes."""
        return pd.Timestamp(self.started.date())

    @property
    def origin(self) -> date:
        """The day before the first that it describes."""
        return self.started.date() - timedelta(days=1)


def point_of(place: Location) -> Point:
    """Latitude and longitude as the service takes them."""
    return place.latitude, wrap_longitude(place.longitude)


def by_starts(hourly: pd.DataFrame) -> pd.DataFrame:
    """The service's hours by their starts. It stamps rain with the end of its hour, and the other
    variables of that stamp are known no sooner."""
    return hourly.shift(-1, freq="h").iloc[1:]


def root_of(url: str, key: str | None) -> str:
    """Paying customers have hosts of their own."""
    host = urlsplit(url).netloc
    if key and host.endswith(".open-meteo.com") and not host.startswith("customer-"):
        url = url.replace(host, f"customer-{host}", 1)
    return url.rstrip("/")


class Client:
    """One of the service's hosts. No request is made until it is needed."""

    def __init__(self, url: str, store: PathLike, needs: Sequence[Any] | None) -> None:
        self._key = web.key_in(KEY)
        self._store = store
        self._needs = None if self._key or needs is None else Needs(*needs)
        self.url = root_of(url, self._key)
        self._service = web.Service(self.url, self._key)

    @property
    def terms(self) -> str:
        """The terms on which the data comes, in words."""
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
        return self._period("daily", route, points, variables, days, members, options)

    def hourly(
        self,
        route: str,
        point: Point,
        variables: Sequence[str],
        days: pd.DatetimeIndex,
        members: int = 1,
        **options: str,
    ) -> pd.DataFrame:
        """The same by hour, for one point. The days' last hour is missing: see `by_starts`."""
        [table] = self._period("hourly", route, [point], variables, days, members, options)
        return by_starts(table)

    def _period(
        self,
        step: str,
        route: str,
        points: Sequence[Point],
        variables: Sequence[str],
        days: pd.DatetimeIndex,
        members: int,
        options: dict[str, str],
    ) -> list[pd.DataFrame]:
        days = pd.date_range(days[0], days[-1], unit="ns")

        def price(part: pd.DatetimeIndex) -> float:
            return len(points) * cost(members * len(variables), len(part))

        def ask(part: pd.DatetimeIndex) -> list[pd.DataFrame]:
            period = {"start_date": f"{part[0]:%Y-%m-%d}", "end_date": f"{part[-1]:%Y-%m-%d}"}
            query = options | _coordinates(points) | period | {step: ",".join(variables)}
            reply = self._try(f"/v1/{route}", query, price(part))
            times = hours_of(part) if step == "hourly" else part
            return [t.reindex(times) for t in self._tables(reply, step, points, variables)]

        parts = in_pieces(self.url, days, ask, math.ceil(price(days) / _LARGEST))
        return [pd.concat(tables) for tables in zip(*parts, strict=True)]

    def past_run(
        self, model: str, point: Point, variables: Sequence[str], day: pd.Timestamp, leads: int
    ) -> pd.DataFrame:
        """The hourly values of the run that started at 00 UTC on `day`, over so many days."""
        query = _coordinates([point]) | {
            "models": model,
            "run": f"{day:%Y-%m-%d}T00:00",
            "forecast_days": str(leads),
            "hourly": ",".join(variables),
        }
        price = cost(len(variables), leads)
        reply = patiently(self.url, lambda: self._try("/v1/forecast", query, price))
        return self._tables(reply, "hourly", [point], variables)[0]

    def spare_quota(self) -> float:
        """What can be spent now on requests that no forecast waits for."""
        return math.inf if self._key else QUOTA.spare(self._store)

    def newest_run(self, model: str) -> Run:
        """Replies name no run, so it is read from the model's metadata."""
        reply = patiently(self.url, lambda: self._try(f"/data/{model}/static/meta.json", {}, 1))
        try:
            times = (
                reply[f"last_run_{event}_time"] for event in ("initialisation", "availability")
            )
            return Run(*(datetime.fromtimestamp(time, UTC) for time in times))
        except (KeyError, TypeError, ValueError, OverflowError, OSError):
            raise web.unknown_form(self.url, f"the metadata of {model} names no run") from None

    def _tables(
        self, reply: Any, step: str, points: Sequence[Point], variables: Sequence[str]
    ) -> list[pd.DataFrame]:
        """For each point, the reply's "daily" or "hourly" values, whichever `step` names."""
        tables = []
        try:
            for _, place in zip(points, reply if isinstance(reply, list) else [reply], strict=True):
                columns = dict(place[step])
                units = place.get(f"{step}_units", {})
                times = pd.to_datetime(columns.pop("time"), format="ISO8601").as_unit("ns")
                table = pd.DataFrame(columns, times, dtype=float)
                for name in variables:
                    unit = units.get(name, _UNITS.get(name))
                    if table[name].notna().any() and unit != _UNITS.get(name, unit):
                        raise ValueError(f"{name} is in {unit}, not {_UNITS[name]}")
                if place.get("utc_offset_seconds") or times.tz or not times.is_unique:
                    raise ValueError("its days are not UTC days")
                tables.append(table.where(np.isfinite(table)))
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise web.unknown_form(self.url, self._service.hide(error)) from None
        return tables

    def _try(self, path: str, query: dict[str, str], price: float) -> Any:
        """The content of the reply to one request."""
        if self._needs:
            QUOTA.admit(self._needs, self._store)
            self._needs = None
        until, refusal = _closed.get(self.url, (0, None))
        if refusal and schedule.now().timestamp() < until:
            raise refusal.with_traceback(None)
        with nullcontext() if self._key else QUOTA.spend(price, self._store):
            reply = self._service.send(
                self.url + path,
                query,
                headers={"X-Api-Key": self._key} if self._key else {},
                allow_redirects=not self._key,  # which could carry the key to another host
            )
        # This can come with any status, even 200.
        if "run" in query and _NO_SUCH_RUN in reply.text:
            raise AbsentRunError(f"Open-Meteo has no run of {query['run']}.")
        if reply.status_code != 200:
            raise self._refusal(reply)
        content = self._service.json(reply)
        if isinstance(content, dict) and content.get("error"):
            raise web.service_fault(self.url, self._service.reason(reply))
        return content

    def _refusal(self, reply: requests.Response) -> QdesnError:
        status = reply.status_code
        reason = self._service.reason(reply)
        if status == 429 and reason.startswith(("Hourly", "Daily")):
            when = "after 00:00 UTC" if reason.startswith("Daily") else "in an hour"
            refusal = web.spent_quota(self.url, f"({reason}) Run again {when}. {QUOTA.remedy}")
            _closed[self.url] = schedule.now().timestamp() + _CLOSED_FOR, refusal
            return refusal
        if status == 429:
            remedy = "Let other programs at this address finish with it, then run again."
            wait = MINUTE if reason.startswith("Minutely") else web.wait_asked_for(reply)
            return web.busy(self.url, reason or status, remedy, wait)
        if fault := self._service.transient_fault(reply):
            return fault
        if status == 403 and self._key:
            return QdesnError(
                f"{self.url}: access is refused ({reason}). Past weather and weather forecasts "
                f"need the Professional plan; upgrade it, or unset {KEY}."
            )
        if status == 401 or (status == 400 and "key" in reason.lower()):
            return QdesnError(
                f"{self.url}: the key is missing or refused ({reason}). Correct {KEY}, or unset "
                "it and use the free host."
            )
        return QdesnError(
            f"{self.url}: the request is refused ({reason or status}). Check the coordinates, "
            "the period, and that `url` is the host's root."
        )


def _coordinates(points: Sequence[Point]) -> dict[str, str]:
    return {
        "latitude": ",".join(f"{latitude:.4f}" for latitude, _ in points),
        "longitude": ",".join(f"{longitude:.4f}" for _, longitude in points),
    }
