"""What column names and units say."""

import re
import unicodedata
from functools import lru_cache

CUBIC_METRES = {
    "m3/s": 1.0,
    "ft3/s": 0.028316846592,
    "kcfs": 28.316846592,
    "l/s": 0.001,
    "ML/day": 1 / 86.4,
}
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
DEPTH = "mm/day"  # a flow spread over its catchment

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*+)[)\]]$")
_TIME_NAME = re.compile(
    r"(valid|value|target|local|utc|gmt|obs|start|end|delivery|mess|settlement|trad(e|ing)|opr"
    r"|interval){0,2}"
    r"(date|time|datum|zeit|fecha|dato|tijd|timestamp|stamp|period|mtu|epoch|unix)"
    r"(time|stamp|utc|gmt|local|cet|start|end|ending|beginning|punkt|stempel|hora|heure|zeit)*"
    r"|(hour|interval)(utc|gmt|start|end|ending|beginning)+"
    r"|day|tag|jour|dia|data|week|month|monat|quarter|year|jahr|ds|t|dt|ts|yyyymmdd|дата|日期|日付"
)
_UNIT = re.compile(
    r"(celsius|fahrenheit|kelvin|percent"
    r"|[-#%$€£¥°/·*^., 0-9]|deg(rees?)?|per|[kmg]?wh?|[kcm]?m|ft|feet|in(ch(es)?)?|cfs|cms|cumecs?"
    r"|[mk]?l|[hk]?pa|m?bar|k?g|s(ec)?|min|h(r|our)?|d(ay)?|c|f|k|eur|usd|gbp|chf|ct|units?)*+"
)
_FORMAT = re.compile(r"\d+[sdn]|[-ymdhst:/. ]{5,}|utc|gmt|text|[(\[].*[)\]]")
_A_DAY = r"(/|per| |_|\.|·){0,5}(d(ay|[ií]a)?|tag|j(our)?)(-?1)?"
_FLOW_UNITS = {
    "m3/s": r"m[3?\ufffd](/|per| |_|\.|·){0,5}s(e[cgk](ond)?)?(-?1)?|cms|cumecs?"
    r"|cubic met(er|re)s per second|м3/с(ек)?",
    "ft3/s": r"(ft[3?]|cu\.? ?ft)(/|per| |_){0,5}s(ec(ond)?)?(-?1)?|cfs|cusecs?"
    r"|cubic feet per second|00060",  # the USGS parameter code of discharge
    "kcfs": r"kcfs",
    "l/s": r"l(/| )s(ec)?(-1)?|lps|lit(er|re)s per second",
    "ML/day": rf"(ml|megalit(er|re)s?){_A_DAY}|mld",
    DEPTH: rf"(mm|millimet(er|re)s?){_A_DAY}",
}
_RATE = re.compile(
    r"(m3|ft3|[kmg]?l|[cm]m|in(ch(es)?)?|ac(re)?[- ]?f(ee)?t|gal(lons)?"
    r"|cubic (met(er|re)s|feet)|(mega|giga)?lit(er|re)s)(/| per )[a-z]+( ?/ ?km2)?"
    r"|ac(re)?[- ]?f(ee)?t|tcfs|mgd|gpm"
)
# A length, perhaps above a datum, as in cm, m+NAP, mAOD or ft above NAVD88
_LENGTH = re.compile(
    r"(?:in )?([cdm]?m|ft|feet|foot|inch(es)?|(centi|milli)?met(er|re)s?|[см]?м)"
    r"(a?od|a?sl|amsl|ahd|nap|taw|ngf|ü\w*|[ +._-][^/\d][^/]*)?"
)
_LENGTH_UNITS = {
    "m": r"m|met(er|re)s?|м",
    "cm": r"cm|centimet\w+|см",
    "mm": r"mm|millimet\w+|мм",
    "ft": r"ft|feet|foot",
    "in": r"inch(es)?",
}
_FLOW = re.compile(
    r".*(discharge|flow|abfluss|durchfluss|d[eé]bit|caudal|portata|vattenföring|vannføring).*"
    r"|q(obs|sim)?"
)
_STAGE = re.compile(r"stage|level|height|stand|peil|niveau|nivel|livello|hauteur|00065")
_ISSUE = re.compile(
    r"(forecast)?(origin|issued?|init(ial(i[sz]ation)?)?|run|ref(erence)?|base|analysis)"
    r"(date|day|time|datetime|at)?(utc)?"
)
_PLACE = re.compile(
    r"(site|station|gauge|location|feature|reach|river|riv|basin|catchment|point)s?"
    r"(no|id|number|code|names?)?|lid|lat(itude)?|lon(gitude)?"
)
_SUMMARY = re.compile(r"(?i)(grand |sub)?(total|sum|mean|average|avg|min|max|count|gesamt|mittel)")
_ENDS = {"end", "ending", "ends", "ende", "he", "bis", "fin", "to", "hourending", "endtime"}
_STARTS = {"start", "starting", "begin", "beginning", "from", "von", "beginn", "starttime"}


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return "".join(filter(str.isalnum, _plain(name)))


def words(name: str) -> list[str]:
    """A name's words in lower case, also where only capitals set them apart, as in HourUTC."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W_]+", _plain(spaced))


def names_an_end(name: str) -> bool:
    """Whether the times under this name are the ends of their periods."""
    is_glued = re.search(r"(hour|interval|period|time)end(ing)?", key(name))
    return bool(_ENDS.intersection(words(name)) or is_glued)


def names_a_start(name: str) -> bool:
    """Whether a name says that its times are the starts of their periods."""
    return bool(_STARTS.intersection(words(name)))


def names_a_flow(name: str) -> bool:
    """Whether a column of this name usually holds a river's discharge."""
    return bool(_FLOW.fullmatch(stem(name)))


def names_a_level(text: str) -> bool:
    """Whether a name or a title usually stands for a water level."""
    return bool(_STAGE.search(key(text)))


def names_an_issue(name: str) -> bool:
    """Whether a column of this name usually says when each forecast was made."""
    return bool(_ISSUE.fullmatch(stem(name)))


def names_a_place(name: str) -> bool:
    """Whether a column or a dimension of this name usually tells sites apart."""
    return bool(_PLACE.fullmatch(stem(name)))


def names_a_summary(text: str) -> bool:
    """Whether a cell labels a row of totals, means or the like."""
    return bool(_SUMMARY.match(text))


def split_unit(name: str) -> tuple[str, str]:
    """Split "flow (m3/s)" into the name and what is in brackets."""
    match = _BRACKETS.search(name)
    return (name[: match.start()].rstrip(), match[1]) if match else (name, "")


def stem(name: str) -> str:
    """The `key` of a name without its unit."""
    return key(split_unit(name)[0])


def is_time_name(name: str) -> bool:
    """Whether a column of this name usually holds the time."""
    return bool(_TIME_NAME.fullmatch(stem(name)))


def is_unit(text: str) -> bool:
    """Whether a text is a unit of measure."""
    return bool(_UNIT.fullmatch(_plain(text))) or bool(flow_units(text)) or is_rate(text)


def is_length(text: str) -> bool:
    """Whether a text is a unit of length, perhaps with the datum of a water level."""
    return bool(_LENGTH.fullmatch(_plain(text))) and not flow_units(text)


def length_unit(text: str) -> str | None:
    """The key of `METRES` in a unit of length such as "ft above NAVD88"; None for other text."""
    match = _LENGTH.fullmatch(_plain(text).replace("_", " "))
    if not match or flow_units(text):
        return None
    return next(
        (unit for unit, form in _LENGTH_UNITS.items() if re.fullmatch(form, match[1])), None
    )


def units_differ(one: str, other: str) -> bool:
    """Whether both units of daily values are stated, and are not one, as mm and mm/day are."""
    spellings = rf"^deg(rees?)?|(?<=c)elsius|(?<=f)ahrenheit|(?<=k)elvin|(?<=in)ch(es)?|{_A_DAY}$"
    plain = {re.sub(spellings, "", key(unit)) for unit in (one, other)}
    return bool(one and other) and len(plain) > 1


def is_rate(text: str) -> bool:
    """Whether a text is just a unit of flow, convertible or not, such as m3/h."""
    return bool(_RATE.fullmatch(_plain(text).replace("^", "")))


def describes_column(text: str) -> bool:
    """Whether a cell can belong to a row of units or formats."""
    return bool(_UNIT.fullmatch(_plain(text)) or _FORMAT.fullmatch(_plain(text)))


@lru_cache(maxsize=4096)
def flow_units(text: str) -> tuple[str, ...]:
    """The keys of `CUBIC_METRES` and the `DEPTH` that a text mentions, in its order."""
    plain = re.sub(r"[*^]", "", _plain(text)).replace("−", "-")
    found = {
        unit: match.start()
        for unit, spellings in _FLOW_UNITS.items()
        if (match := re.search(rf"(?<![a-z0-9])({spellings})(?![a-z0-9]| ?/ ?km)", plain))
    }
    return tuple(sorted(found, key=found.__getitem__))


def flow_unit(text: str) -> str | None:
    """The unit of discharge that a name or a unit mentions, as a key of `CUBIC_METRES`."""
    return next((unit for unit in flow_units(text) if unit != DEPTH), None)
