"""Lengths of time and moments, as a config writes them. The Snakefile imports this module."""

import re
from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, PlainSerializer, PlainValidator, WithJsonSchema

from qdesn.errors import QdesnError

_Steps = Literal["1h", "2h", "3h", "4h", "6h", "8h", "12h", "1d"]
_DURATION = re.compile(r"(?i)\s*(\d{1,6})?\s*(min(?:ute)?s?|h(?:ours?|rs?)?|d(?:ays?)?)\s*")
_MINUTES = {"m": 1, "h": 60, "d": 24 * 60}
_LONGEST_DELAY = 30  # days


def duration(given: Any) -> timedelta | None:
    """The length of time in a text such as "6h", or None if it holds none."""
    if isinstance(given, timedelta):
        return given
    match = _DURATION.fullmatch(given) if isinstance(given, str) else None
    return timedelta(minutes=int(match[1] or 1) * _MINUTES[match[2][0].lower()]) if match else None


def _step(given: Any) -> str:
    for step in get_args(_Steps):
        if duration(step) == duration(given):
            return step
    raise QdesnError(
        f"give whole hours that divide a day: {', '.join(get_args(_Steps))}; got {given!r}"
    )


def step_length(step: str) -> timedelta:
    """That of a `StepLength`."""
    length = duration(step)
    assert length is not None
    return length


def _delay(given: Any) -> int | str:
    """Whole days as a number, and else whole hours as a text."""
    if isinstance(given, str) and given.isdecimal():
        given = int(given)
    is_days = type(given) in (int, float) and 0 <= given <= _LONGEST_DELAY
    length = timedelta(given) if is_days else duration(given)
    hour = timedelta(hours=1)
    if length is None or length % hour or not timedelta(0) <= length <= timedelta(_LONGEST_DELAY):
        raise QdesnError(
            f"give up to {_LONGEST_DELAY} days, as a number or as hours such as 6h; got {given!r}"
        )
    return f"{length // hour}h" if length.seconds else length.days


def delay_in_steps(delay: int | str, step: str) -> int:
    """A `Delay` in steps of a `StepLength`, rounded up."""
    length = timedelta(delay) if isinstance(delay, int) else duration(delay)
    assert length is not None
    return -(-length // step_length(step))


def _moment(given: Any) -> date:
    """A date, or a time with no zone. One that has a zone is moved to UTC."""
    moment = given
    if type(given).__name__ == "datetime64":
        moment = str(given)[:26]
    if isinstance(moment, str):
        kind = date if len(moment) <= len("2022-12-25") else datetime
        try:
            moment = kind.fromisoformat(moment)
        except ValueError:
            moment = None
    if not isinstance(moment, date) or moment != moment:
        raise QdesnError(
            f"expected a date such as 2022-12-25 or a time such as 2022-12-25T06:00, and got "
            f"{repr(given)[:80]}"
        )
    if not isinstance(moment, datetime):
        return moment
    in_utc = moment.astimezone(UTC) if moment.tzinfo else moment
    return datetime.combine(in_utc.date(), in_utc.time())


def first_instant(moment: date) -> datetime:
    """A time as it is, and a date's midnight."""
    return moment if isinstance(moment, datetime) else datetime.combine(moment, time.min)


def last_instant(moment: date) -> datetime:
    """A time as it is, and a date's end."""
    return moment if isinstance(moment, datetime) else datetime.combine(moment, time.max)


def day_of(moment: date) -> date:
    """The date of a time, or a date as it is."""
    return first_instant(moment).date()


StepLength = Annotated[_Steps, BeforeValidator(_step)]
Delay = Annotated[int | str, BeforeValidator(_delay)]
Moment = Annotated[
    datetime | date,
    PlainValidator(_moment),
    PlainSerializer(lambda moment: moment.isoformat(), when_used="json"),
    WithJsonSchema({"type": "string", "format": "date or time"}),
]
