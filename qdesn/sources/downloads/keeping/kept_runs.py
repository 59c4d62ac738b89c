"""Archives of a service that offers only its newest runs. They grow by keeping each run."""

from collections.abc import Collection, Mapping
from datetime import date
from typing import Any, TypeVar

from qdesn.errors import QdesnError, warn
from qdesn.sources.downloads.asking.retries import PassingError
from qdesn.sources.downloads.keeping.days import days_ago
from qdesn.sources.services import DateRange

# Today's run has yesterday as its origin. Yesterday's is the newest for much of every day, and
# one more day allows for a run that was missed.
_OLDEST_USUAL_ORIGIN = 2  # days ago
_OLDEST_USABLE_ORIGIN = 3

Kept = TypeVar("Kept")


def is_recent(origin: date) -> bool:
    """Whether a run with this origin can still serve as the present one."""
    return origin >= days_ago(_OLDEST_USABLE_ORIGIN).date()


def within(
    runs: Mapping[date, Kept], period: DateRange, service: str, fault: QdesnError | None
) -> dict[date, Kept]:
    """The runs whose origins lie in a period, oldest first. Having none is an error."""
    first = period.start or date.min
    last = period.end or date.max
    if chosen := {origin: runs[origin] for origin in sorted(runs) if first <= origin <= last}:
        return chosen
    raise fault or QdesnError(
        f"no kept run lies between `start` and `end`, and {service} has no past runs. Remove them."
    )


def check_origins(
    kept: Collection[date], origins: Any, period: DateRange, service: str, fault: QdesnError | None
) -> None:
    """Refuse kept runs that cannot serve a river's `origins`, and warn if they are behind.

    `fault` is what kept the newest run away.
    """
    listed = origins if isinstance(origins, list) else []
    latest = max(kept)
    if absent := sorted(set(map(date.fromisoformat, listed)) - set(kept)):
        raise QdesnError(
            f"origin {absent[0]} is not among the kept runs ({min(kept)} to {latest}), and "
            f"{service} has no past runs. Use `origins: latest`, or `glofas` for past origins."
        )
    is_live = not (listed or period.end or (isinstance(origins, dict) and origins["end"]))
    if fault and is_live and not is_recent(latest):
        raise PassingError(f"{fault} The kept runs end with origin {latest}, which is too old.")
    if fault:
        warn(f"The latest forecast has origin {latest}. {fault}")
    elif is_live and latest < days_ago(_OLDEST_USUAL_ORIGIN).date():
        warn(f"The latest forecast has origin {latest}: {service} has no newer run.")


def awaits_a_run(period: DateRange, latest: date) -> bool:
    """Whether today's run is still to come."""
    yesterday = days_ago(1).date()
    return latest < yesterday <= (period.end or yesterday)
