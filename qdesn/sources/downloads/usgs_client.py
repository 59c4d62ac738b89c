"""Requests to USGS through its own client, with faults put plainly."""

import logging
import re
from typing import Any

import pandas as pd

from qdesn.errors import QdesnError
from qdesn.sources.downloads.asking import web
from qdesn.sources.downloads.asking.retries import PassingError
from qdesn.sources.services import Usgs

KEY = "API_USGS_PAT"
_NO_CONNECTION = {"ConnectError", "ConnectTimeout", "ProxyError"}  # among the causes of a fault
_GAVE_UP = re.compile(r"cancel|long.running|timed? ?out", re.IGNORECASE)  # in the reason for a 400


def ask_usgs(site: Usgs, function: str, **query: Any) -> pd.DataFrame:
    """The rows that one try of a function of the client gives, or its fault put plainly."""
    # On import, the client warns that geopandas is absent. Its faults are reported here.
    for noisy in ("ogc.shaping", "transport.pagination"):
        logging.getLogger(f"dataretrieval.{noisy}").setLevel(logging.ERROR)
    import dataretrieval
    from dataretrieval import waterdata
    from dataretrieval.exceptions import DataRetrievalError

    configuration = waterdata.WaterdataConfiguration(base_url=site.url, retries=0)
    try:
        with dataretrieval.configure(configuration):
            ask = getattr(waterdata, function)
            return ask(monitoring_location_id=f"USGS-{site.site}", **query)[0]
    except (DataRetrievalError, ValueError) as error:
        raise _fault(site.url, error) from None


def _fault(url: str, error: BaseException) -> QdesnError:
    """The client wraps a fault in advice for programmers. The service's reason lies beneath."""
    from dataretrieval.exceptions import ConfigurationError, HTTPError

    causes = [error]
    while cause := causes[-1].__cause__:
        causes.append(cause)
    key = web.key_in(KEY)
    if isinstance(error, ConfigurationError):
        return QdesnError(f"USGS's client cannot start ({web.without_key(error, key)}). Mend that.")
    if kinds := _NO_CONNECTION.intersection(type(cause).__name__ for cause in causes):
        return web.unreachable(url, min(kinds))
    refusal = next((cause for cause in reversed(causes) if isinstance(cause, HTTPError)), None)
    if refusal is None or refusal.status_code is None:
        return web.service_fault(
            url, f"the reply broke off or is no table: {type(causes[-1]).__name__}"
        )
    status = refusal.status_code
    reason = web.without_key(str(refusal).partition(" (URL: ")[0], key).rstrip(".")
    wait = getattr(refusal, "retry_after", None) or 0
    get_a_key = f"put a free USGS key in the variable {KEY}"
    if status == 429:
        remedy = "Its quota is renewed hourly: run again in an hour"
        return web.busy(url, 429, f"{remedy}." if key else f"{remedy}, or {get_a_key}.", wait)
    if status >= 500 or status in web.TRANSIENT or (status == 400 and _GAVE_UP.search(reason)):
        return web.service_fault(url, reason, wait)
    if status in (401, 403) and key:
        return QdesnError(f"{url}: access is refused ({reason}). Correct or unset {KEY}.")
    if status in (401, 403):
        return PassingError(
            f"{url}: access without a key is refused ({reason}). Run again later or from another "
            f"network, or {get_a_key}."
        )
    return QdesnError(f"{url}: the request is refused ({reason}). Check `site` and `url`.")
