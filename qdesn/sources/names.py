"""What column names and units say."""

import re
import unicodedata
from functools import lru_cache

CUBIC_METRES = {"m3/s": 1.0, "ft3/s": 0.028316846592, "l/s": 0.001}

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*+)[)\]]$")
_TIME_NAME = re.compile(
    r"(valid|local|utc|obs|start|delivery|mess)?"
    r"(date|time|datum|zeit|fecha|dato|tijd|timestamp|stamp|period|mtu|epoch|unix)"
    r"(time|stamp|utc|gmt|local|cet|start|punkt|stempel|hora|heure|zeit)*"
    r"|day|tag|jour|dia|data|week|month|monat|quarter|year|jahr|ds|t|dt|ts|yyyymmdd|дата|日期|日付"
)
_UNIT = re.compile(
    r"([-#%$€£¥°/·*^., 0-9]|deg(rees?)?|per|[kmg]?wh?|[kcm]?m|ft|feet|in(ch(es)?)?|cfs|cms|cumecs?"
    r"|[mk]?l|[hk]?pa|m?bar|k?g|s(ec)?|min|h(r|our)?|d(ay)?|c|f|k|eur|usd|gbp|chf|ct|units?)*+"
)
_FORMAT = re.compile(r"\d+[sdn]|[-ymdhst:/. ]{5,}|utc|gmt|text|[(\[].*[)\]]")
_FLOW_UNITS = {
    "m3/s": r"m3(/|per| |_){0,5}s(ec(ond)?)?(-?1)?|cms|cumecs?|cubic met(er|re)s per second",
    "ft3/s": r"(ft[3?]|cu\.? ?ft)(/|per| |_){0,5}s(ec(ond)?)?(-?1)?|cfs|cusecs?"
    r"|cubic feet per second|00060",  # the USGS parameter code of discharge
    "l/s": r"l(/| )s(ec)?(-1)?|lps",
}


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return "".join(filter(str.isalnum, _plain(name)))


def split_unit(name: str) -> tuple[str, str]:
    """Split "flow (m3/s)" into the name and what is in brackets."""
    match = _BRACKETS.search(name)
    return (name[: match.start()].rstrip(), match[1]) if match else (name, "")


def is_time_name(name: str) -> bool:
    """Whether a column of this name usually holds the time."""
    return bool(_TIME_NAME.fullmatch(key(split_unit(name)[0])))


def is_unit(text: str) -> bool:
    """Whether a text is a unit of measure."""
    return bool(_UNIT.fullmatch(_plain(text))) or flow_unit(text) is not None


def describes_column(text: str) -> bool:
    """Whether a cell can belong to a row of units or formats."""
    return bool(_UNIT.fullmatch(_plain(text)) or _FORMAT.fullmatch(_plain(text)))


@lru_cache(maxsize=4096)
def flow_unit(text: str) -> str | None:
    """The unit of discharge that a name or a unit mentions, as a key of `CUBIC_METRES`."""
    plain = re.sub(r"[*^]", "", _plain(text)).replace("−", "-")
    for unit, spellings in _FLOW_UNITS.items():
        if re.search(rf"(?<![a-z0-9])({spellings})(?![a-z0-9])", plain):
            return unit
    return None
