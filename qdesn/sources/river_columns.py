"""Which columns hold a river's flow, level or weather, and which only label the rows."""

import re
from collections.abc import Sequence

import pandas as pd

from qdesn.errors import QdesnError
from qdesn.sources.names import flow_unit, is_length, names_a_flow, names_a_level, stem, words
from qdesn.sources.rain import is_named_like_rain
from qdesn.sources.tables import Table
from qdesn.storage import PathLike

_FLAG = re.compile(r".*(flag|code|quality|qualifier|status|symbol|cd|type)")
_LEVEL_SYMBOLS = ("h", "w")
_VALUE = re.compile(r".*(value|wert|valeur|valor|mean|mittel).*")
# Numeric columns that label the rows and measure nothing
_LABEL = re.compile(
    r"(site|station|gauge)(no|id|number)?|id|index|lat(itude)?|lon(gitude)?|year|month|day"
    r"|lead(time)?(hours?|days?)?|step"
)
# Words that mark a label only if the column's values bear that out
_STATION_WORD = re.compile(r"(station|stn|estaci|num|alt|elev)\w*|sta|site|poste|wmo|id|no|nr|code")
_CODE_WORD = re.compile(r"q[acn]|qual\w*|flags?|codes?|status|cd|ind(icator)?")
_MOST_CODES = 12  # distinct whole numbers; most schemes have a single digit


def measured_columns(table: Table, path: PathLike) -> list[str]:
    """The numeric columns, apart from those whose names say that they label the rows."""
    names = [name for name in table.numeric_columns() if not _LABEL.fullmatch(stem(name))]
    if not names:
        raise QdesnError(f"{path}: no column of measurements. Give one beside the dates.")
    return names


def flow_column(table: Table, names: Sequence[str], path: PathLike) -> str:
    """The one of `names` that is named like a flow or has its unit, or else the only one."""
    names = [name for name in names if not _FLAG.fullmatch(stem(name))] or list(names)
    flows = [n for n in names if names_a_flow(n) or flow_unit(" ".join(table.describe(n)))]
    candidates = flows or names
    if len(names) > 1:
        # Beside an empty column, only one that names no other quantity may be the flow.
        values = [n for n in names if _VALUE.fullmatch(stem(n))]
        filled = [n for n in candidates if table.has_values(n)]
        candidates = filled or [n for n in values if table.has_values(n)] or candidates[:1]
    first = candidates[0]
    unsure = f"{path}: cannot tell which of {candidates[:12]} is the flow."
    if len(candidates) > 1:
        raise QdesnError(f"{unsure} Name it with `column: NAME`.")
    if flows or is_length(table.describe(first)[1]):  # a length is refused later, for its unit
        return first
    if names_a_level(first) or (len(names) > 1 and is_named_like_rain(first)):
        raise QdesnError(
            f"{unsure} It is named like a water level or rain. Give a table of flows or, if it is "
            f"one, set `column: {first!r}`. A gauge of levels takes `quantity: stage`."
        )
    return first


def stage_column(table: Table, names: Sequence[str], path: PathLike, key: str = "column") -> str:
    """The one of `names` that is named like a water level or has its unit, or else the only one."""
    names = [name for name in names if not _FLAG.fullmatch(stem(name))] or list(names)
    named = [name for name in names if names_a_level(name) or stem(name) in _LEVEL_SYMBOLS]
    lengths = [n for n in names if is_length(table.describe(n)[1]) and not is_named_like_rain(n)]
    candidates = named or lengths or names
    if len(candidates) > 1:
        candidates = [name for name in candidates if table.has_values(name)] or candidates
    if len(candidates) > 1:
        raise QdesnError(
            f"{path}: cannot tell which of {candidates[:12]} is the water level. Name it with "
            f"`{key}: NAME`."
        )
    return candidates[0]


def labels_among(readings: pd.DataFrame, table: Table) -> list[str]:
    """The columns that describe the station, or hold codes for the quality of other columns."""
    headers = table.headers()
    before_time = headers[: min(map(headers.index, table.time_columns()))]
    labels = []
    for name, values in readings.items():
        distinct = values.dropna().unique()
        is_station = name in before_time or any(map(_STATION_WORD.fullmatch, words(name)))
        is_code = any(map(_CODE_WORD.fullmatch, words(name))) or _qualifies_last(name, headers)
        has_codes = len(distinct) <= _MOST_CODES and not (distinct % 1).any()
        is_constant = len(distinct) == 1 and not is_named_like_rain(name)
        if (is_code and has_codes) or (is_station and is_constant):
            labels.append(name)
    return labels


def _qualifies_last(name: str, headers: Sequence[str]) -> bool:
    """Whether a name is that of the column before it with a Q added, as QT is after T."""
    last = stem(headers[headers.index(name) - 1])
    return stem(name) in (f"q{last}", f"{last}q")
