"""What the National Water Prediction Service (NWPS) knows of a USGS site."""

from typing import Any, NamedTuple
from zoneinfo import available_timezones

import numpy as np

from qdesn.errors import QdesnError, warn
from qdesn.sources.downloads.asking import web
from qdesn.sources.downloads.asking.retries import patiently
from qdesn.sources.names import CUBIC_METRES, flow_unit

_CATEGORIES = ("action", "minor", "moderate", "major")
_NO_STAGE = -999  # and below; a true stage can be slightly negative
_WHOLE_RATING = {"limit": "10000", "sort": "ASC", "onlyTenths": "true"}


class ForecastPoint(NamedTuple):
    """A gauge of the National Weather Service."""

    code: str
    timezone: str | None
    levels: dict[str, float]  # instantaneous flows in m³/s, by category


def look_up(site: str, url: str) -> ForecastPoint | None:
    """The gauge at a USGS site, if there is one."""
    gauge = _ask(url, site)
    if gauge is None:
        return None
    try:
        zone = gauge.get("timeZone")
        levels = _levels(gauge.get("flood") or {}, site, url)
        return ForecastPoint(
            str(gauge["lid"]), zone if zone in available_timezones() else None, levels
        )
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise web.unknown_form(url, web.without_key(repr(error))) from None


def _ask(url: str, path: str, **query: str) -> Any:
    """A reply's content, or None if the service has no such thing."""
    service = web.Service(url)

    def ask() -> Any:
        reply = service.get(f"{url.rstrip('/')}/nwps/v1/gauges/{path}", query)
        if reply.status_code == 404:
            return None
        if not reply.ok:
            raise QdesnError(
                f"{url}: the request is refused ({service.status(reply)}). Check the address."
            )
        return service.json(reply)

    return patiently(url, ask)


def _levels(flood: dict[str, Any], site: str, url: str) -> dict[str, float]:
    """Each category's flow as stated, or else as the site's rating gives it for the stage."""
    flows = {}
    stages = {}
    for name in _CATEGORIES:
        level = (flood.get("categories") or {}).get(name) or {}
        if (level.get("flow") or 0) > 0:
            unit = flow_unit(flood["flowUnits"]) or flood["flowUnits"]
            flows[name] = level["flow"] * CUBIC_METRES[unit]
        elif level.get("stage") is not None and level["stage"] > _NO_STAGE:
            stages[name] = float(level["stage"])
    if stages and flood["stageUnits"] == "ft":
        flows |= _rated(stages, site, url)
    if unrated := [f"{name} at {stage:g}" for name, stage in stages.items() if name not in flows]:
        warn(
            f"NOAA gives no flow for these stages, in {web.without_key(flood['stageUnits'])}: "
            f"{', '.join(unrated)}. Add their flows to `thresholds` yourself."
        )
    return {name: flows[name] for name in _CATEGORIES if name in flows}


def _rated(stages: dict[str, float], site: str, url: str) -> dict[str, float]:
    """The flows of those stages, in feet, that the site's rating spans."""
    try:
        rows = (_ask(url, f"{site}/ratings", **_WHOLE_RATING) or {}).get("data") or []
    except QdesnError as error:
        warn(f"NOAA's rating of the site cannot be had. {error}")
        return {}
    rating = sorted((row["stage"], row["flow"]) for row in rows if row["flow"] >= 0)
    if not rating:
        return {}
    feet, cubic_feet = np.array(rating, dtype=float).T
    return {
        name: float(np.interp(stage, feet, cubic_feet)) * CUBIC_METRES["ft3/s"]
        for name, stage in stages.items()
        if feet[0] <= stage <= feet[-1]
    }
