"""The unit of a column of water levels."""

import re

from qdesn.errors import QdesnError
from qdesn.sources.flow_units import unit_in_name
from qdesn.sources.names import METRES, flow_units, is_length, is_unit, length_unit, names_a_flow
from qdesn.sources.tables import Table
from qdesn.storage import PathLike

_FEET = re.compile(r"(?i)\b(ft|feet|00065)\b")  # the last is USGS's code for a stage in feet


def metres(table: Table, name: str, path: PathLike, given: str | None, key: str = "unit") -> float:
    """The factor to metres, from the unit that the file states or that is `given` under `key`."""
    header, written = table.describe(name)
    written = written or unit_in_name(header)
    column = f"{path}: column {header!r}"
    stated = written if written in METRES else length_unit(written)
    if not stated and (flow_units(f"{header} {written}") or (names_a_flow(header) and not given)):
        raise QdesnError(
            f"{column} seems to be a flow, not a water level. Name the levels' column or, if these "
            f"are levels, state their `{key}`."
        )
    if not stated and (is_length(written) or (is_unit(written) and re.search(r"[^\W\d]", written))):
        raise QdesnError(f"{column} is in {written}, which is none of {_known()}. Convert it.")
    if stated and given not in (None, stated):
        raise QdesnError(
            f"{column} is in {stated}, but the config says `{key}: {given}`. Correct whichever is "
            "wrong."
        )
    unit = stated or given or length_unit(table.declared_unit(name))
    if unit is None and _FEET.search(table.notes.replace("_", " ")):
        raise QdesnError(
            f"{column} states no unit, and the file mentions feet. Set `{key}` to one of "
            f"{_known()}."
        )
    return METRES[unit or "m"]


def _known() -> str:
    return ", ".join(METRES)
