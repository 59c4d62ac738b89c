"""How to read a file that does not explain itself."""

import codecs
import re
import shlex
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    AfterValidator,
    Field,
    field_validator,
    model_validator,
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
FlowUnit = Literal["m3/s", "ft3/s", "kcfs", "l/s", "ML/day", "mm/day"]
StageUnit = Literal["m", "cm", "mm", "ft", "in"]
ROW_NUMBERS = "none"  # as `time`


class TableFormat(Settings):
    """Options for a table whose layout is ambiguous. Most files need none."""

    time: str | None = None
    """Name of the column of dates or times, or of several as in date,hour; none to number the
    rows. Default: found by its name and content."""
    date_format: str | None = None
    """Form of the dates in strftime's codes, such as %d%m%Y %H%M. Default: recognised."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Order of day, month and year in dates such as 01/02/2024: dmy, mdy or ymd."""
    decimal: Literal[".", ","] | None = None
    """Decimal mark, '.' or ',', for numbers such as 1,234."""
    encoding: str | None = None
    """Text encoding, such as cp1250, for a file that is not in Unicode."""
    timezone: TimeZone | None = None
    """Zone of the clock, such as Europe/Berlin or UTC. Stamps with an offset are moved to it."""
    stamps: Literal["start", "end"] | None = None
    """Whether a time is the start or the end of its period; ends are moved to starts. Default:
    start, unless the header says otherwise, as Hour Ending does."""
    delimiter: str | None = None
    """What separates the fields: one character, tab or space. Default: recognised."""
    header_line: int | None = Field(None, ge=0)
    """Number of the line that names the columns; 0 if none does. Default: recognised."""
    where: dict[str, str] = Field(default_factory=dict)
    """Keep only the rows with these values in these columns: one series of a long table."""
    sheet: str | None = None
    """Name of the sheet of a workbook."""
    duplicates: Literal["refuse", "first", "last", "mean", "sum"] = "refuse"
    """For rows with different values for one time: refuse, or take the first, last, mean or sum."""
    totals: tuple[str, ...] | None = None
    """Columns that are added up by day, or by a river's step, such as the amounts of order lines
    or hourly rain. The others are averaged. Default: for weather, the rain; otherwise rows stay as
    they are."""
    missing: tuple[str, ...] = ()
    """Further marks for a missing value, such as -1 or broken."""

    @model_validator(mode="before")
    @classmethod
    def _path_alone(cls, given: Any) -> Any:
        """A path by itself stands for `file`, or for `directory` where it is one."""
        if not (isinstance(given, str | Path) and "file" in cls.model_fields):
            return given
        is_folder = "directory" in cls.model_fields and Path(given).is_dir()
        return {"directory" if is_folder else "file": given}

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

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, mark: str | None) -> str | None:
        mark = mark and {"tab": "\t", "\\t": "\t", "space": " "}.get(mark.lower(), mark)
        if mark is not None and (not re.fullmatch(r"[\t -~]", mark) or re.match(r'[^\W_]|"', mark)):
            raise QdesnError(
                f"give one punctuation mark such as ';', or tab or space; got {mark!r}"
            )
        return mark

    @field_validator("date_format")
    @classmethod
    def _known_codes(cls, form: str | None) -> str | None:
        codes = re.findall("%(.?)", form or "")
        known = all(code and code in "aAbBdfGHIjmMpSuUVwWyYzZ%" for code in codes)
        if form is not None and not (known and set(codes) & set("yYG")):
            raise QdesnError(
                f"write the form with a year and codes such as %Y, %m, %d, %H, %M; got {form!r}"
            )
        return form

    @field_validator("where", mode="before")
    @classmethod
    def _values_as_text(cls, wanted: Any) -> Any:
        if isinstance(wanted, str):
            wanted = [wanted]
        if isinstance(wanted, list | tuple):
            pairs = [str(pair).partition("=") for pair in wanted]
            if not all(name and sign for name, sign, _ in pairs):
                raise QdesnError(f"write each as COLUMN=VALUE; got {list(wanted)}")
            wanted = {name.strip(): value.strip() for name, _, value in pairs}
            if len(wanted) < len(pairs):
                raise QdesnError("give each column one value")
        if not isinstance(wanted, Mapping):
            return wanted
        plain = (int, float, date)  # not bool, which is what YAML makes of NO
        return {name: str(v) if type(v) in plain else v for name, v in wanted.items()}

    @field_validator("totals", mode="before")
    @classmethod
    def _one_or_several(cls, names: Any) -> Any:
        return [names] if isinstance(names, str) else names

    @field_validator("missing", mode="before")
    @classmethod
    def _marks_as_text(cls, marks: Any) -> Any:
        listed = marks if isinstance(marks, list | tuple) else [marks]
        return tuple(str(mark) if isinstance(mark, int | float) else mark for mark in listed)


def option_hint(name: str, value: str) -> str:
    """How a user sets a `TableFormat` option, on the command line and in a config."""
    shown = value if value.replace("/", "").replace("-", "").isalnum() else repr(value)
    return f"--{name.replace('_', '-')} {shown} (in a config, `{name}: {shown}`)"


def where_hint(wanted: Mapping[str, str]) -> str:
    """How a user picks these rows, on the command line and in a config."""
    flags = " ".join(f"--where {shlex.quote(f'{name}={value}')}" for name, value in wanted.items())
    keys = ", ".join(f"{n if n.isidentifier() else repr(n)}: {v!r}" for n, v in wanted.items())
    return f"{flags} (in a config, `where: {{{keys}}}`)"


class LocalFile(TableFormat):
    """A table on disk."""

    file: Path
    """Path of the table."""
