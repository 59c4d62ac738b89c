"""When a download has to run again. The Snakefile imports this module."""

import time
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

from qdesn.sources.services import DateRange

SETTLED_DAYS = 240  # after which a closed period is no longer looked at for revisions

_BEFORE_THE_PLAN = 20.0  # seconds for which an archive may hold up the forecast

sleep, monotonic = time.sleep, time.monotonic  # every wait goes through these


class Budget(NamedTuple):
    """One download's part of the time that a run has for archives to calibrate on."""

    share: float = 1.0
    after_report: bool = False

    def seconds(self, minutes: float) -> float:
        """Out of the `minutes` that the whole run has."""
        early = min(60 * minutes, _BEFORE_THE_PLAN)
        return self.share * (60 * minutes - early if self.after_report else early)


def now() -> datetime:
    """The time in UTC, which the services go by."""
    return datetime.now(UTC)


def today() -> date:
    """The date in UTC."""
    return now().date()


def refresh_day(end: date | None) -> str | None:
    """A param that changes daily while a period that lasts until `end` can grow or be revised."""
    return None if end and (today() - end).days > SETTLED_DAYS else today().isoformat()


def origins_param(origins: Any) -> Any:
    """A river's origins as JSON: None, "latest", a list of dates, or {start, end, step}."""
    if origins is None or isinstance(origins, str):
        return origins
    if isinstance(origins, tuple):
        return [str(origin) for origin in origins]
    return {
        "start": str(origins.start),
        "end": origins.end and str(origins.end),
        "step": origins.step,
    }


def last_origin(origins: Any, archive: DateRange) -> date | None:
    """The last origin to download, or None if it moves on with the days."""
    if origins is None or isinstance(origins, str):
        return archive.end
    last = max(origins) if isinstance(origins, tuple) else origins.end or archive.end
    if archive.start is None:
        return last
    return last and archive.end and max(last, archive.end)
