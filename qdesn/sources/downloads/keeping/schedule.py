"""When a download has to run again. The Snakefile imports this module."""

import time
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

from qdesn.durations import day_of
from qdesn.sources.services import DateRange

SETTLED_DAYS = 240  # after which a closed period is no longer looked at for revisions

_BEFORE_THE_PLAN = 20.0  # seconds for which an archive may hold up the forecast

# Every wait goes through these.
sleep = time.sleep
monotonic = time.monotonic


class Budget(NamedTuple):
    """One download's part of the time that a run has for archives to calibrate on."""

    share: float = 1.0
    after_report: bool = False

    def seconds(self, minutes: float) -> float:
        """This download's seconds, out of the `minutes` that the whole run has."""
        early = min(60 * minutes, _BEFORE_THE_PLAN)
        return self.share * (60 * minutes - early if self.after_report else early)


def now() -> datetime:
    """The time in UTC, which the services go by."""
    return datetime.now(UTC)


def today() -> date:
    """The date in UTC."""
    return now().date()


def refresh_day(end: date | None, hourly: bool = False) -> str | None:
    """A text that changes daily, or `hourly`; None once a period up to `end` is settled."""
    if end and (today() - end).days > SETTLED_DAYS:
        return None
    is_growing = end is None or end >= today()
    return f"{now():%Y-%m-%dT%H}" if hourly and is_growing else today().isoformat()


def origins_param(origins: Any, steps_a_day: int = 1) -> Any:
    """The days of a river's origins as JSON: None, "latest", a list, or {start, end, step}."""
    if origins is None or isinstance(origins, str):
        return origins
    if isinstance(origins, tuple):
        return [*dict.fromkeys(str(day_of(origin)) for origin in origins)]
    return {
        "start": str(day_of(origins.start)),
        "end": origins.end and str(day_of(origins.end)),
        "step": 1 if origins.step % steps_a_day else origins.step // steps_a_day,
    }


def last_origin(origins: Any, archive: DateRange) -> date | None:
    """The last origin to download, or None if it moves on with the days."""
    if origins is None or isinstance(origins, str):
        return archive.end
    if isinstance(origins, tuple):
        last: date | None = max(map(day_of, origins))
    else:
        last = day_of(origins.end) if origins.end else archive.end
    if archive.start is None:
        return last
    return last and archive.end and max(last, archive.end)
