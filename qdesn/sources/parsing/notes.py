"""What a file's titles, comments and attributes declare: missing values, units, the zone."""

import re

from qdesn.sources.names import (
    flow_units,
    is_length,
    is_rate,
    is_unit,
    names_a_flow,
    names_a_level,
    split_unit,
    words,
)

_MISSING = (
    r"(?:missing|no[ _-]?data|in?val(?:id)?\b|rinval|fill[ _]?value|null value|not available"
    r"|fehl(?:wert|end|kenn)|ausfall|lücke|lacune|manquant|faltante|sin dato|mancant|ontbre"
    r"|saknas|mangl|gaps?\b)"
)
_NUMBER = r"(?<![\w.-])-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?(?![\w%/-]|[.:]\d)"
_CODE_AFTER = re.compile(
    rf"{_MISSING}(?P<link>[^\d\n]{{0,120}}?)(?P<codes>{_NUMBER}(?:(?:[,;]? | or | and ){_NUMBER})*)"
)
_CODE_BEFORE = re.compile(
    rf"(?P<codes>{_NUMBER})(?P<link>[\"']? ?(?:[=:,-]|[^\W\d]+)(?: [^\W\d]+){{0,2}}? ?){_MISSING}"
)
_SAYS_CODE = re.compile(r"\b(code|mark|indicat|denot|represent|means|set to|(written|given) as)")
_LIKE_A_CODE = re.compile(r"(-(\d)\2\2+|([7-9])\3\3+)([.,]\d+)?|99[.,]9+|.*e\+?[2-9]\d")
_UNIT_KEY = re.compile(
    r"(?i)\W*(?:(?:data|values?|flow|discharge)[ _])?"
    r"(?:c?units?(?: of measure\w*)?|einheit|unit[éà]s?|unidade?s?|enhet|eenheid)\b\W*(.+)"
)
_ZONE_KEY = re.compile(
    r"(?im)(?:time[ _]?zone|zeitzone|zeitbezug|^\W*tz"
    r"|\btimes?(?:tamps)? (?:are |is )?(?:given )?in)\b(.+)"
)
_STANDARD_TIME = re.compile(r"(?i)\b(?:are|is|in) (\w+ standard time \(\w+\))")
_WEATHER = re.compile(r"(?i)prec|prcp|rain|niederschlag|pluie|evap|snow|melt|\b[ap]?et[op]?\b")
_ENDS = re.compile(r"(?i)(hour|interval|period)s?[ -]ending|end of (the |each )?(hour|interval)")


def as_lines(text: str) -> str:
    """Notes with each packed pair, such as RINVAL-777|*|, on a line of its own."""
    text, pairs = re.subn(r"\|\*\||;\*;", "\n", text)
    if not pairs:
        return text
    return re.sub(r"(?m)^[# ]*(RINVAL|CUNIT|TZ)", r"\1: ", text)


def missing_codes(notes: str) -> list[str]:
    """The numbers that stand for a missing value, unlike the count in "missing values: 12"."""
    text = notes.casefold().replace("−", "-")
    if not re.search(_MISSING, text):
        return []
    codes = []
    for match in (*_CODE_AFTER.finditer(text), *_CODE_BEFORE.finditer(text)):
        link = match["link"]
        if re.search(r"[;.,] +[^\W\d]|\b(count|number of|anzahl|days|total)\b", link):
            continue  # another sentence, or a count
        says_code = bool(_SAYS_CODE.search(link))
        is_near = says_code or len(link.split()) <= 4 or link.rstrip()[-1] in ":="
        for code in re.findall(_NUMBER, match["codes"]):
            is_zero = says_code and code.strip("0.,") == "" and code == match["codes"]
            if _LIKE_A_CODE.fullmatch(code) or (is_near and code[0] == "-") or is_zero:
                codes.append(code)
    return list(dict.fromkeys(codes))


def declared_unit(notes: str, header: str) -> str:
    """The unit that the notes give for this column or, failing that, for all values; or ""."""
    name = " ".join(words(split_unit(header)[0]))
    clauses = _clauses(notes)
    about = [c for c in clauses if name and f" {name} " in f" {' '.join(words(c))} "]
    named = {_unit_in(c) for c in about if _WEATHER.search(header) or not _WEATHER.search(c)}
    keyed = (match[1] for match in map(_UNIT_KEY.match, clauses) if match)
    general = {_unit_in(text) or _unit_in(f"({text})") for text in keyed if not _is_weather(text)}
    found = named - {""} or general - {""}
    return found.pop() if len(found) == 1 else ""


def mentioned_units(notes: str) -> list[str]:
    """The units of flow that occur anywhere, apart from those of rain and the like."""
    found = (_unit_in(clause) for clause in _clauses(notes) if not _is_weather(clause))
    return [unit for unit in dict.fromkeys(found) if flow_units(unit) or is_rate(unit)]


def other_unit(notes: str) -> str:
    """What follows "Unit:", though it may be unknown, or else the unit of a water level; or ""."""
    clauses = [clause for clause in _clauses(notes) if not _is_weather(clause)]
    keyed = {match[1].strip(" .") for match in map(_UNIT_KEY.match, clauses) if match}
    if len(keyed) == 1:
        return keyed.pop()
    if any(map(names_a_flow, clauses)):
        return ""
    of_levels = (_unit_in(clause) for clause in clauses if names_a_level(clause))
    return next(filter(is_length, of_levels), "")


def zone_label(notes: str) -> str:
    """What follows words such as "time zone"."""
    match = _ZONE_KEY.search(notes) or _STANDARD_TIME.search(notes)
    return match[1] if match else ""


def says_ends(notes: str) -> bool:
    """Whether the notes say that times are the ends of their periods."""
    return bool(_ENDS.search(notes))


def _is_weather(text: str) -> bool:
    return bool(_WEATHER.search(text)) and not re.search(r"(?i)flow|discharge|runoff", text)


def _clauses(notes: str) -> list[str]:
    """Lines, cut at commas and the like. A unit by itself stays with what it follows."""
    clauses = []
    for line in notes.splitlines():
        first, *others = re.split(r"[;|]|,(?!\d{3})| and ", line[:1000])
        clauses.append(first)
        for part in filter(None, map(str.strip, others)):
            if is_rate(part) or (len(part) < 8 and _is_measure(part)) or _starts_with_unit(part):
                clauses[-1] += f" ({part})"
            else:
                clauses.append(part)
    return clauses


def _starts_with_unit(text: str) -> bool:
    return bool(flow_units(text)) and not flow_units(text.partition(" ")[2]) and text[0].islower()


def _unit_in(clause: str) -> str:
    if units := flow_units(clause):
        scale = re.search(r"(?i)(?<![\w.])(1,?000|thousands? of) ?(cfs|m|cu|ft)", clause)
        return f"1000 {units[0]}" if scale else units[0]
    candidates = re.findall(r"[(\[]([^()\[\]]+)[)\]]", clause)
    candidates += re.findall(r"(?:\bin|[:=]) +([^:=]+?)[. ]*$", clause)
    texts = (text.strip() for text in candidates if any(map(str.isalpha, text)))
    return next((text for text in texts if is_rate(text) or _is_measure(text)), "")


def _is_measure(text: str) -> bool:
    """Units of time, such as the (day) in "flow (day)", give the step and not the measure."""
    return (is_unit(text) or is_length(text)) and not re.fullmatch(
        r"(?i)[\d .-]*(s|min|h(r|our)?|d(ay)?|units?)", text
    )
