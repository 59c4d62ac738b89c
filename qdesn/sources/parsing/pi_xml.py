"""Delft-FEWS's PI-XML time series, as a long table with a column for each parameter."""

import io
import re
from datetime import timedelta, timezone, tzinfo
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError
from qdesn.sources.parsing import zones
from qdesn.sources.parsing.grid import Grid, check_shape
from qdesn.sources.parsing.typed import from_frame
from qdesn.storage import PathLike

# The columns that tell the series apart, and the elements of a series' header that fill them
_LABELS = {
    "location": ("locationId",),
    "qualifier": ("qualifierId",),
    "ensemble": ("ensembleId",),
    "member": ("ensembleMemberIndex", "ensembleMemberId"),
}
_ISSUE = "issue_time"
_HEAD_BYTES = 4096


def is_pi_xml(content: bytes) -> bool:
    """Whether a file is XML whose root is PI's `TimeSeries`."""
    head = content[:_HEAD_BYTES].replace(b"\0", b"")
    return bool(re.match(rb"(?s)[^<\w]*(<[?!][^>]*>\s*)*<(\w+:)?TimeSeries[\s>]", head))


def read_pi_xml(content: bytes, path: PathLike, runs_only: bool) -> Grid:
    """A row for each time of each location, member and run.

    With `runs_only`, observations beside the forecasts are left out: they have no `forecastDate`.
    """
    if b"<!ENTITY" in content.replace(b"\0", b""):
        raise QdesnError(f"{path}: declares XML entities, which PI-XML has not. Export it again.")
    try:
        events, units, zone = _parse(content, path)
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        if isinstance(error, QdesnError):
            raise
        raise QdesnError(f"{path}: not valid PI-XML ({error}). Export it again.") from None
    is_forecast = events[_ISSUE] != ""
    if runs_only and is_forecast.any():
        events = events[is_forecast].copy()
    labels = [name for name in (_ISSUE, *_LABELS) if events[name].any()]
    keys = ["time", *labels]
    # Repeated events keep rows of their own, for `duplicates` to settle.
    events["repeat"] = events.groupby([*keys, "parameter"]).cumcount()
    table = events.pivot(index=[*keys, "repeat"], columns="parameter", values="value")
    table = table.reset_index(keys)
    for name in {"time", _ISSUE}.intersection(keys):
        table[name] = _times(table[name], zone, path)
    return from_frame(table, path, [units.get(name, "") for name in table], "Delft-FEWS PI-XML")


def _parse(content: bytes, path: PathLike) -> tuple[pd.DataFrame, dict[str, str], tzinfo | None]:
    """All events, each parameter's unit, and the zone of the file's clock."""
    series = []
    units: dict[str, str] = {}
    zone = None
    count = 0
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        tag = element.tag.rpartition("}")[2]
        if tag in ("timeZone", "daylightSavingObservingTimeZone"):
            zone = _zone(element.text or "")
        elif tag == "series":
            parameter = _header_text(element, "parameterId") or "value"
            unit = _header_text(element, "units")
            if units.setdefault(parameter, unit) != unit:
                raise QdesnError(
                    f"{path}: {parameter} is given in both {units[parameter]!r} and {unit!r}. "
                    "Export it in one unit."
                )
            series.append(_events(element).assign(parameter=parameter))
            count += len(series[-1])
            check_shape(path, count, len(series[-1].columns))
            element.clear()
    if not count:
        raise QdesnError(
            f"{path}: this PI-XML has no events. If its values are in a .bin file, export it "
            "again without the binary option."
        )
    return pd.concat([each for each in series if len(each)], ignore_index=True), units, zone


def _header_text(series: ElementTree.Element, *tags: str) -> str:
    found = (each for tag in tags for each in series.iterfind(f"{{*}}header/{{*}}{tag}"))
    return " ".join((element.text or "").strip() for element in found)


def _events(series: ElementTree.Element) -> pd.DataFrame:
    events = series.findall("{*}event")
    values = np.array([event.get("value") or "nan" for event in events], dtype=float)
    values[values == float(_header_text(series, "missVal") or "nan")] = np.nan
    columns = {"time": [*map(_stamp, events)], "value": values}
    labels = {name: _header_text(series, *tags) for name, tags in _LABELS.items()}
    issue = series.find("{*}header/{*}forecastDate")
    labels[_ISSUE] = "" if issue is None else _stamp(issue)
    return pd.DataFrame(columns).assign(**labels)


def _stamp(element: ElementTree.Element) -> str:
    return f"{element.get('date', '')} {element.get('time', '00:00:00')}"


def _zone(text: str) -> tzinfo | None:
    """The zone that a number of hours ahead of UTC, or a name, stands for."""
    if re.fullmatch(r"\s*[-+]?\d+(\.\d*)?\s*", text):
        return timezone(timedelta(hours=float(text)))
    return zones.stated_zone(text)


def _times(stamps: pd.Series, zone: tzinfo | None, path: PathLike) -> pd.Series:
    """Times on the file's clock, with NaT for a series that names no run."""
    times = pd.to_datetime(stamps, format="ISO8601", errors="coerce")
    faulty = times.isna() & (stamps != "")
    if faulty.any():
        raise QdesnError(f"{path}: {stamps[faulty].iloc[0]!r} is not a date and time. Correct it.")
    return times.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
