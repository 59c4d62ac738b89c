"""Numbers and times in sentences."""

from collections.abc import Sequence
from typing import Any


def counted(count: int, noun: str) -> str:
    """As in "1 day" and "1,200 days"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def is_or_are(count: int) -> str:
    """The form of "to be" for so many things."""
    return "is" if count == 1 else "are"


def listed(parts: Sequence[str]) -> str:
    """As in "a, b and c"."""
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def amount(value: float) -> str:
    """With three significant digits or the whole number, as in 0.0123, 36.3 and 2,400."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def stamp(time: Any) -> str:
    """A date or a time in ISO 8601, to the minute. Midnight is left out."""
    return str(time).replace(" ", "T")[:16].removesuffix("T00:00")


def moment(time: Any) -> str:
    """A time or a row number of a user's series, in full. A plain date gets no time of day."""
    return str(time).removesuffix(" 00:00:00")


def span(first: Any, last: Any) -> str:
    """As in "on 2016-06-01", or "from 2016-05-24 to 2016-06-01"."""
    return f"on {stamp(last)}" if first == last else f"from {stamp(first)} to {stamp(last)}"
