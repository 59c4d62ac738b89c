"""Requests to ENTSO-E through entsoe-py, which never sees the token.

The client puts whatever token it is given into its errors and its log. So it gets a placeholder,
and the session below it adds the real one, keeps to the quota, and words the faults.
"""

import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

import pandas as pd
import requests
from entsoe import EntsoeRawClient
from entsoe.exceptions import NoMatchingDataError

from qdesn.errors import QdesnError, warn
from qdesn.sources.downloads.asking import web
from qdesn.sources.downloads.asking.quota import MINUTE, Quota
from qdesn.sources.downloads.asking.retries import PassingError
from qdesn.sources.downloads.entsoe.documents import QUARTER, Period, as_table, read_periods
from qdesn.sources.services import Entsoe
from qdesn.storage import PathLike

KEY = "ENTSOE_API_KEY"
QUOTA = Quota("ENTSO-E", {MINUTE: 380})  # the 401st request in a minute brings a ban
SERIES = {"price": "prices", "load": "load forecasts", "renewables": "wind and solar forecasts"}

_PAGES = range(0, 4900, 100)  # the offsets that the service allows
_MARGIN = pd.Timedelta(days=1)  # without which the service can leave out a day's prices
_TWO_AUCTIONS = ("DE_LU", "AT")
_REASON = re.compile(r"<text>(.*?)</text>", re.DOTALL)
_GET_A_TOKEN = (
    "Register at transparency.entsoe.eu, ask transparency@entsoe.eu for access to the API, and put "
    f"the token in the variable {KEY}."
)


class SeriesError(PassingError):
    """One request brought no usable answer; others still may."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"{reason}. Run again later; what was fetched so far is kept.")


class BarredError(PassingError):
    """The service takes no request for some minutes."""


class Client:
    """Day-ahead series of a zone, by quarter-hour."""

    def __init__(self, settings: Entsoe, store: PathLike) -> None:
        session = _Session(settings.url, store)
        self._client = EntsoeRawClient("<key>", session, retry_count=1, retry_delay=0)

    def fetch(self, zone: str, series: str, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        """One try for one of `SERIES`, from `start` to before `end` in UTC. It may be empty."""
        edges = start.tz_localize("UTC"), end.tz_localize("UTC")
        periods: list[Period] = []
        try:
            for document in self._documents(zone, series, *edges):
                periods += read_periods(document, series)
        except NoMatchingDataError:  # which also follows the last page
            pass
        except QdesnError:
            raise
        except (ValueError, OverflowError):  # whose text may quote the reply, and so the token
            raise SeriesError("the reply is not the document that was asked for") from None
        quarters = pd.date_range(start, end, freq=QUARTER, inclusive="left", unit="ns")
        table, disputed = as_table(periods, quarters)
        if len(disputed):
            warn(
                f"ENTSO-E has differing series of {SERIES[series]} for {zone}, between "
                f"{disputed[0]:%Y-%m-%d %H:%M} and {disputed[-1]:%Y-%m-%d %H:%M} UTC. The first "
                "that it lists is used. Compare it with the platform's page."
            )
        return table

    def _documents(
        self, zone: str, series: str, start: pd.Timestamp, end: pd.Timestamp
    ) -> Iterator[str]:
        if series == "load":
            yield self._client.query_load_forecast(zone, start, end)
        elif series == "renewables":
            yield self._client.query_wind_and_solar_forecast(zone, start, end)
        else:
            auction = {"sequence": 1} if zone in _TWO_AUCTIONS else {}
            for offset in _PAGES:
                yield self._client.query_day_ahead_prices(
                    zone, start - _MARGIN, end + _MARGIN, offset, **auction
                )


class _Session(requests.Session):
    def __init__(self, url: str | None, store: PathLike) -> None:
        super().__init__()
        if url is not None and not urlsplit(url).path.strip("/"):  # only the host is given
            url = f"{url.rstrip('/')}/api"
        self._url = url
        self._store = store

    def get(self, url: Any, params: Any = None, **_: Any) -> requests.Response:
        url = self._url or url
        if not (token := web.key_in(KEY)):
            raise QdesnError(f"ENTSO-E needs a token, and there is none. {_GET_A_TOKEN}")
        service = web.Service(url, token)
        with QUOTA.spend(1, self._store):
            reply = service.send(url, params | {"securityToken": token})
        if "No matching data found" in reply.text:
            raise NoMatchingDataError
        if reply.status_code == 200:
            return reply
        if reply.status_code in (401, 403):
            raise QdesnError(f"{url}: the token is refused. {_GET_A_TOKEN}")
        if reply.status_code == 429:
            remedy = "ENTSO-E then bars the token for ten minutes; run after that."
            raise BarredError(web.spent_quota(url, remedy))
        stated = service.hide(" ".join(_REASON.findall(reply.text)))
        reason = f"{reply.status_code} {stated or service.reason(reply)}".strip()
        if service.transient_fault(reply):
            raise web.service_fault(url, reason, web.wait_asked_for(reply))
        raise SeriesError(f"{url} answers {reason}")
