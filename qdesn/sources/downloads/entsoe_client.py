"""Requests to ENTSO-E through entsoe-py, which never sees the token.

The client puts whatever token it is given into its errors and its log. So it gets a placeholder,
and the session below it adds the real one, keeps to the quota, and words the faults.
"""

import difflib
import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

import pandas as pd
import requests
from entsoe import Area, EntsoePandasClient
from entsoe.exceptions import NoMatchingDataError

from qdesn.errors import QdesnError
from qdesn.sources.downloads import schedule, web
from qdesn.sources.downloads.quota import MINUTE, Quota
from qdesn.sources.services import Entsoe
from qdesn.storage import PathLike

KEY = "ENTSOE_API_KEY"
QUOTA = Quota("ENTSO-E", {MINUTE: 380})  # the 401st request in a minute brings a ban
SERIES = ("price", "load", "renewables")

_NAMES = {
    "Forecasted Load": "load",
    "Solar": "solar",
    "Wind Onshore": "onshore",
    "Wind Offshore": "offshore",
}
_REASON = re.compile(r"<text>(.*?)</text>", re.DOTALL)
_GET_A_TOKEN = (
    "Register at transparency.entsoe.eu, ask transparency@entsoe.eu for access to the API, and put "
    f"the token in the variable {KEY}."
)


class SeriesError(web.PassingError):
    """One request brought no usable answer; others still may."""


class BarredError(web.PassingError):
    """The service takes no request for some minutes."""


def zone_names(settings: Entsoe) -> list[str]:
    """The zones as the client spells them."""
    names = list(dict.fromkeys(zone.upper() for zone in settings.zones))
    for name in names:
        if not Area.has_code(name):
            near = difflib.get_close_matches(name, list(Area.__members__)) or ["DE_LU", "DK_1"]
            raise QdesnError(f"`zones`: ENTSO-E has no zone {name}. Try {' or '.join(near)}.")
    return names


class Client:
    """Day-ahead series of a zone, by quarter-hour."""

    def __init__(self, settings: Entsoe, store: PathLike) -> None:
        session = _Session(settings.url, store)
        self._client = EntsoePandasClient("<key>", session, retry_count=1, retry_delay=0)

    def fetch(self, zone: str, series: str, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        """One of `SERIES`, from `start` to before `end`, in UTC. It may have no rows."""
        query = {
            "price": self._client.query_day_ahead_prices,
            "load": self._client.query_load_forecast,
            "renewables": self._client.query_wind_and_solar_forecast,
        }[series]
        quarters = pd.date_range(start, end, freq="15min", inclusive="left", unit="ns")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the client's own, about pandas and its parser
                reply = query(zone, start=start.tz_localize("UTC"), end=end.tz_localize("UTC"))
            table = reply.to_frame("price") if series == "price" else reply.rename(columns=_NAMES)
            table = table.filter(["price", *_NAMES.values()]).astype(float)
            table = table.tz_convert("UTC").tz_localize(None)
        except NoMatchingDataError:
            return pd.DataFrame(index=quarters[:0])
        except QdesnError:
            raise
        except Exception:  # its parsers fail in every way on another document
            raise SeriesError("the reply is not the document that was asked for") from None
        table = table.groupby(level=0).last().reindex(quarters)
        # A value for an hour or a half-hour holds for each of its quarters.
        return (
            table.groupby(quarters.floor("h")).ffill().dropna(how="all").dropna(axis=1, how="all")
        )


class _Session(requests.Session):
    def __init__(self, url: str | None, store: PathLike) -> None:
        super().__init__()
        self._url = (
            url if url is None or urlsplit(url).path.strip("/") else f"{url.rstrip('/')}/api"
        )
        self._store = store

    def get(self, url: Any, params: Any = None, **_: Any) -> requests.Response:
        url = self._url or url
        if not (token := web.key_in(KEY)):
            raise QdesnError(f"ENTSO-E needs a token, and there is none. {_GET_A_TOKEN}")
        for tries_left in reversed(range(web.TRIES)):
            with QUOTA.spend(1, self._store), _hidden_from_the_log(token):
                reply = self._ask(url, params | {"securityToken": token})
            if not tries_left or not (isinstance(reply, str) or reply.status_code >= 500):
                break
            schedule.sleep(web.PAUSE)
        if isinstance(reply, str):
            raise web.unreachable(url, reply)
        if "No matching data found" in reply.text:
            raise NoMatchingDataError
        if reply.status_code == 200:
            return reply
        if reply.status_code in (401, 403):
            raise QdesnError(f"{url}: the token is refused. {_GET_A_TOKEN}")
        if reply.status_code == 429:
            remedy = "ENTSO-E then bars the token for ten minutes; run after that."
            raise BarredError(web.spent_quota(url, remedy))
        reason = web.without_key(" ".join(_REASON.findall(reply.text)), token)
        raise SeriesError(f"{url} answers {reply.status_code} {reason}".strip())

    def _ask(self, url: str, params: dict[str, Any]) -> requests.Response | str:
        """The reply, or the kind of fault. The fault itself quotes the token, so it ends here."""
        try:
            return super().get(url, params=params, timeout=web.TIMEOUT)
        except requests.RequestException as error:
            return type(error).__name__


@contextmanager
def _hidden_from_the_log(token: str) -> Iterator[None]:
    """urllib3 logs each request's address, of which the token is part."""

    def hide(record: logging.LogRecord) -> bool:
        record.msg, record.args = web.without_key(record.getMessage(), token), ()
        return True

    loggers = [logging.getLogger(f"urllib3.{name}") for name in ("connectionpool", "connection")]
    for logger in loggers:
        logger.addFilter(hide)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(hide)
