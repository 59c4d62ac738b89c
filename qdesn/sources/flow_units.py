"""The unit of a column of flows. A unit that is stated, and is none of flow, is refused."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.names import (
    CUBIC_METRES,
    DEPTH,
    flow_unit,
    flow_units,
    is_length,
    is_unit,
    names_a_flow,
)
from qdesn.sources.parsing.notes import mentioned_units, other_unit
from qdesn.sources.settings import FlowSource, RatingSource
from qdesn.sources.tables import Table
from qdesn.storage import PathLike

FlowUnits = FlowSource | RatingSource  # settings that may state a `unit` and an `area`

_DAILY_AMOUNTS = {"mm": DEPTH, "ml": "ML/day"}
_KNOWN_UNITS = ", ".join([*CUBIC_METRES, DEPTH])
_AS_A_STAGE = "A gauge of levels takes `quantity: stage`."
# NOAA's ensembles have these codes in place of units.
_NOAA_FLOWS = ("QINE", "SQIN")
_NOAA_STAGES = ("SSTG", "STG")
# Negative flows are real if they take more values than codes would, and are too common for faults.
_MOST_CODES = 5
_MOST_FAULTY = 0.1  # as a share of the flows
# What may stand where a unit would, and is none: words, or a date or a station's number
_REMARK = re.compile(r"(?i)[^\W\d]{4,}[\w ,.-]*|[\W\d]*|avg|obs|sim|est|raw|val")


def cubic_metres(
    table: Table, names: Sequence[str], path: PathLike, source: FlowUnits
) -> np.ndarray:
    """The factor to m³/s of each column, from the unit that the file or the config states."""
    return np.array([factor(_unit(table, name, path, source), source, path) for name in names])


def factor(unit: str, source: FlowUnits, path: PathLike) -> float:
    """What turns flows in `unit` into m³/s."""
    if unit != DEPTH:
        return CUBIC_METRES[unit]
    if source.area is None:
        raise QdesnError(
            f"{path}: the flow is in mm/day, a depth over the catchment. Give the catchment's "
            "area in km² beside `file`, as in `area: 250`."
        )
    return source.area / 86.4  # 1 mm a day over 1 km² is 1,000 m³ in 86,400 s


def _unit(table: Table, name: str, path: PathLike, source: FlowUnits) -> str:
    """A column's unit: as the column states it, else the config, else the file's remarks."""
    header, written = table.describe(name)
    written = written or unit_in_name(header)
    daily = _DAILY_AMOUNTS.get(written.strip().casefold())
    if daily and daily in (source.unit, *mentioned_units(table.remarks)):
        written = daily
    column = f"{path}: column {header!r}"
    stated = _convertible(written, column) or next(iter(flow_units(header)), None)
    if stated:
        if source.unit not in (None, stated):
            raise QdesnError(
                f"{column} is in {stated}, but the config says `unit: {source.unit}`. "
                "Correct whichever is wrong."
            )
        return stated
    declared = table.declared_unit(name)
    if source.unit:
        if flow_units(declared) not in ((), (source.unit,)) or is_length(declared):
            warn(f"{path}: the file's notes say {declared}, but `unit: {source.unit}` is used.")
        return source.unit
    if unit := _convertible(declared, f"{column}, by the file's notes,"):
        return unit
    if written in _NOAA_FLOWS:
        warn(
            f"{path}: {written} marks NOAA's ensembles, which are read in kcfs. To confirm that, "
            "set `unit: kcfs`."
        )
        return "kcfs"
    _check_mentions(table, header, path)
    if not (written or names_a_flow(header) or flow_units(table.notes)):
        written = other_unit(table.remarks)
    if is_length(written) or not _REMARK.fullmatch(written):
        as_a_stage = f" {_AS_A_STAGE}" if is_length(written) else ""
        raise QdesnError(
            f"{column} is in {written}, which is none of {_KNOWN_UNITS}. If it is a flow in one "
            "of those, say which, as in `unit: m3/s`. Otherwise convert it, or choose another "
            f"with `column`.{as_a_stage}"
        )
    return "m3/s"


def unit_in_name(header: str) -> str:
    """The unit that ends a name such as flow_mm or Level m+NAP, or ""."""
    if suffix := re.search(r"[ _](mm|ML)$", header):
        return suffix[1]
    if names_a_flow(header) or flow_units(header):
        return ""
    endings = (header[gap.end() :] for gap in re.finditer(r"[ _,]+", header))
    return next((text for text in endings if is_length(text.replace("_", " "))), "")


def _check_mentions(table: Table, header: str, path: PathLike) -> None:
    """Refuse to take a column for m³/s in a file that speaks only of other units of flow."""
    mentioned = [*mentioned_units(table.remarks), *filter(None, [flow_unit(table.notes)])]
    if mentioned and "m3/s" not in mentioned:
        known = mentioned[0] in (*CUBIC_METRES, DEPTH)
        choice = f"Set `unit: {mentioned[0]}`" if known else "Convert it,"
        area = " with the catchment's `area` in km²," if mentioned[0] == DEPTH else ""
        raise QdesnError(
            f"{path}: the file mentions {mentioned[0]}, but column {header!r} states no unit. "
            f"{choice}{area} or set `unit: m3/s`."
        )


def _convertible(written: str, column: str) -> str | None:
    """The unit of flow in a text, or None if it is no known unit. Any other is refused."""
    units = flow_units(written)
    parts = written.split(",")
    daily = _DAILY_AMOUNTS.get(written.strip().casefold())
    is_level = written in _NOAA_STAGES or (not units and is_length(written.replace("_", " ")))
    is_scaled = re.search(r"(?<![\w.])(1,?000|10\W{0,2}[36³⁶])\b", written)
    is_other = not units and is_unit(written) and bool(re.search(r"[^\W\d]|[%°]", written))
    is_mixed = len({flow_units(part)[:1] for part in parts} - {()}) > 1
    is_mixed |= len(parts) > 1 and any(map(is_length, parts))
    if is_level or is_other or is_mixed or (units and is_scaled):
        remedy = "Convert it, or choose another with `column`."
        if daily:
            remedy += f" If that is a day's amount, set `unit: {daily}`."
        elif is_mixed:
            remedy = "Its rows differ in their unit: pick those of one with `where`."
        elif is_level:
            remedy = f"It seems to be a water level. {remedy} {_AS_A_STAGE}"
        raise QdesnError(f"{column} is in {written}, which is none of {_KNOWN_UNITS}. {remedy}")
    return units[0] if units else None


def without_negatives(flows: pd.DataFrame, path: PathLike) -> pd.DataFrame:
    """Flows with NaN for negative ones, which are codes for missing values, or faults."""
    negative = flows < 0
    count = int(negative.to_numpy().sum())
    if not count:
        return flows
    found = f"{path}: negative flows ({count:,}, first on {negative.any(axis=1).idxmax():%Y-%m-%d})"
    distinct = len(np.unique(flows.to_numpy()[negative.to_numpy()]))
    if distinct > _MOST_CODES and count > _MOST_FAULTY * flows.count().sum():
        raise QdesnError(
            f"{found} are too many to be faults. Check `column`; a river that flows both ways "
            "is outside the river model, but `qdesn forecast` takes it."
        )
    warn(f"{found} count as missing. If a code marks those, list it under `missing`.")
    return flows.mask(negative)
