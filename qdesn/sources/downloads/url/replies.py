"""What an address serves for some days, as the content of one file."""

import json
import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import parse_qsl, quote, urljoin, urlsplit

import pandas as pd
import requests

from qdesn.errors import QdesnError
from qdesn.sources.downloads.asking import web
from qdesn.sources.services import PLACEHOLDER, WebTable

KEY = "QDESN_URL_KEY"

_SECRET = re.compile(r"key|token|secret|passw|signature", re.IGNORECASE)  # in a parameter's name
_MOST_BYTES = 500_000_000  # of all pages, which are held in memory
_MOST_PAGES = 2000  # a century of days, at Hub'Eau's smallest page of 20


class EmptyReplyError(QdesnError):
    """The service has no rows for the days that were asked for."""


def fetch(table: WebTable, days: pd.DatetimeIndex) -> bytes:
    """One try for consecutive days. Pages are joined, and records in JSON become CSV."""
    service = _service(table)
    pages = list(_pages(service, _filled(table.address, days)))
    if isinstance(pages[0], bytes):
        header = pages[0].partition(b"\n")[0] + b"\n"
        later = [bytes(page).removeprefix(header) for page in pages[1:]]
        content = b"\n".join([pages[0], *later])
    else:
        records = [record for page in pages for record in _records(page, service)]
        content = pd.json_normalize(records).to_csv(index=False).encode()
    if not content.strip():
        raise EmptyReplyError(f"{table.place}: the reply has no rows. Check the address.")
    return content


def _service(table: WebTable) -> web.Service:
    """Messages leave out the query, and any key that it holds."""
    query = parse_qsl(urlsplit(table.address).query)
    written_out = [value for name, value in query if _SECRET.search(name)]
    return web.Service(table.place, web.key_in(KEY), *written_out)


def _filled(address: str, days: pd.DatetimeIndex) -> str:
    def value(placeholder: re.Match[str]) -> str:
        if placeholder["name"] != "key":
            day = days[0] if placeholder["name"] == "start" else days[-1]
            return quote(day.strftime(placeholder["form"] or "%Y-%m-%d"), safe="/:")
        if not (key := web.key_in(KEY)):
            raise QdesnError(f"the `url` has {{key}}, but {KEY} is not set. Put the key in it.")
        return quote(key, safe="")

    return PLACEHOLDER.sub(value, address)


def _pages(service: web.Service, address: str) -> Iterator[Any]:
    """Each page's JSON content, or else its bytes."""
    seen = {address}
    room = _MOST_BYTES
    while True:
        with service.get(address, stream=True) as reply:
            if not reply.ok:
                raise QdesnError(
                    f"{service.name}: the request is refused ({service.status(reply)}). Check "
                    "the address; if it asks for too many days, set a later `start` in `url`."
                )
            body = _body(service, reply, room)
        room -= len(body)
        page = _parsed(service, body)
        yield page
        following = reply.links.get("next", {}).get("url") or _next_in(page)
        if not following:
            return
        address = urljoin(reply.url, following)
        is_elsewhere = urlsplit(address).netloc != urlsplit(reply.url).netloc
        if is_elsewhere or address in seen or len(seen) == _MOST_PAGES:
            raise QdesnError(
                f"{service.name}: its pages do not end, or lead to another host. Ask for a larger "
                "page in the address."
            )
        seen.add(address)


def _body(service: web.Service, reply: requests.Response, room: int) -> bytes:
    body = bytearray()
    for block in service.blocks(reply):
        body += block
        if len(body) > room:
            raise QdesnError(
                f"{service.name}: the reply is over {_MOST_BYTES // 10**6} MB. Ask for one "
                "station, or set a later `start` in `url`."
            )
    return bytes(body)


def _parsed(service: web.Service, body: bytes) -> Any:
    start = body.removeprefix(b"\xef\xbb\xbf").lstrip()[:20].lower()
    if start.startswith((b"<!doctype html", b"<html")):
        words = service.hide(web.without_markup(body.decode(errors="replace")))
        raise QdesnError(
            f"{service.name}: serves a web page, not a table ({words}). Give the address of the "
            "download itself, or run again later."
        )
    if not re.match(rb'\{\s*"|\[\s*[{\]]', start):
        return body
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise web.service_fault(service.name, "its JSON broke off") from None


def _next_in(page: Any) -> str | None:
    """The next page's address, as `next` or as a link in the manner of OGC's services."""
    if not isinstance(page, dict):
        return None
    links = page["links"] if isinstance(page.get("links"), list) else []
    linked = [
        each.get("href") for each in links if isinstance(each, dict) and each.get("rel") == "next"
    ]
    return next((each for each in [page.get("next"), *linked] if isinstance(each, str)), None)


def _records(page: Any, service: web.Service) -> list[dict[str, Any]]:
    """The one list of records in a page."""
    lists = dict(_lists_in(page, ""))
    filled = {name: records for name, records in lists.items() if records}
    if len(filled) > 1:
        raise QdesnError(
            f"{service.name}: its JSON has several lists of records ({service.hide([*filled])}). "
            "Ask it for CSV."
        )
    if not lists:
        raise QdesnError(
            f"{service.name}: its JSON has no list of records ({service.hide(page)}). Check the "
            "address, or ask it for CSV."
        )
    return next(iter(filled.values()), [])


def _lists_in(content: Any, name: str) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    if isinstance(content, list) and all(isinstance(each, dict) for each in content):
        yield name, content
    elif isinstance(content, dict):
        for key in content.keys() - {"links"}:
            yield from _lists_in(content[key], f"{name}.{key}".lstrip("."))
