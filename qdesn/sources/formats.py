"""How to read a file that does not explain itself."""

import codecs
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    AfterValidator,
    field_validator,
)

from qdesn.errors import QdesnError
from qdesn.settings import Settings


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise QdesnError(
            f"unknown time zone {name!r}; use a name such as Europe/Berlin or UTC"
        ) from None
    return name


TimeZone = Annotated[str, AfterValidator(_known_zone)]
FlowUnit = Literal["m3/s", "ft3/s", "l/s"]


class TableFormat(Settings):
    """Options for a table whose layout is ambiguous. Most files need none."""

    time: str | None = None
    """Name of the column of dates or times. Default: found by its name and content."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Order of day, month and year in dates such as 01/02/2024: dmy, mdy or ymd."""
    decimal: Literal[".", ","] | None = None
    """Decimal mark, '.' or ',', for numbers such as 1,234."""
    encoding: str | None = None
    """Text encoding, such as cp1250, for a file that is not in Unicode."""
    timezone: TimeZone | None = None
    """Zone of the clock, such as Europe/Berlin or UTC. Stamps with an offset are moved to it."""
    sheet: str | None = None
    """Name of the sheet of a workbook."""
    duplicates: Literal["refuse", "first", "last", "mean"] = "refuse"
    """For rows with different values for one time: refuse, or take the first, last or mean."""
    missing: tuple[str, ...] = ()
    """Further marks for a missing value, such as -1 or broken."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                codecs.lookup(name)
                b"a".decode(name, "ignore")
        except LookupError:
            raise QdesnError(f"unknown encoding {name!r}; use a name such as cp1252") from None
        return name

    @field_validator("missing", mode="before")
    @classmethod
    def _marks_as_text(cls, marks: Any) -> Any:
        listed = marks if isinstance(marks, list | tuple) else [marks]
        return tuple(str(mark) if isinstance(mark, int | float) else mark for mark in listed)


def option_hint(name: str, value: str) -> str:
    """How a user sets a `TableFormat` option, on the command line and in a config."""
    shown = value if value.replace("/", "").replace("-", "").isalnum() else repr(value)
    return f"--{name.replace('_', '-')} {shown} (in a config, `{name}: {shown}`)"


class LocalFile(TableFormat):
    """A table on disk."""

    file: Path
    """Path of the table."""
