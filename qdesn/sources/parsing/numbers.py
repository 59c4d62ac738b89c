"""Numbers as people write them, and the marks that stand for a missing one."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qdesn.sources.names import is_unit

MISSING = (
    *("", "NA", "N/A", "n.a.", "n/e", "NaN", "-NaN", "NaT", "<NA>", "null", "None", "nil", "\\N"),
    *("missing", "no data", "nodata", "M", "n.d.", "ND", "k.A.", "Lücke"),
    *("-", "--", "---", "–", "—", ".", "..", "...", "?", ":", "*", "***"),
    *("#N/A", "#NV", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!", "#WERT!"),
    # What USGS writes in place of a value
    *("Ice", "Eqp", "Ssn", "Bkw", "Dis", "Rat", "Mnt", "Fld", "Pmp", "Tst", "Pr"),
)
_MISSING = frozenset(mark.casefold() for mark in MISSING)

_SENTINELS = (-999, -999.9, -999.99, -999.999, -9999, -9999.9, -9999.99, -99999, -999999, -32768)
_DOUBTFUL = (-99, -99.9, -99.99, 999.9, 9999, 9999.9, 99999, 999999)
# A code stands apart from a column's other values if none of them reaches this share of it.
_APART_BELOW_ZERO = 0.6
_APART_ABOVE_ZERO = 0.3
_FILL = 1e36  # NetCDF's fill value and the largest single-precision number lie beyond

_FOOTNOTE_MARKS = "*#†"
_TYPOGRAPHY = str.maketrans("−–－．，’\u00a0\u202f\u2009", "---.,'   ")
_PARTS = re.compile(
    r"(?P<sign>[-+]?) ?(?P<prefix>[$€£¥]?) ?(?P<inner>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,']| (?=\d))*+(?:[eE][-+]?\d+)?)(?P<after>-?) ?(?P<suffix>\D.*)?"
)
_GRAMMAR = {
    mark: re.compile(
        rf"(?:[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*|\d*)(?:[{mark}]\d*)?(?:[eE].+)?"
    )
    for mark, group in (".,", ",.")
}


class ParsedNumber(NamedTuple):
    """A text's value if the decimal mark is a point, and if it is a comma; and its unit."""

    point: float | None
    comma: float | None
    unit: str = ""

    @property
    def is_missing(self) -> bool:
        """Whether the text was a mark for a missing value."""
        return self.point is not None and math.isnan(self.point)

    def under(self, mark: str) -> float | None:
        """The value under one decimal mark."""
        return self.point if mark == "." else self.comma


def is_missing(text: str) -> bool:
    """Whether a text is a usual mark for a missing value."""
    return text.strip().casefold() in _MISSING


def read_number(text: str) -> ParsedNumber | None:
    """The ways to read a text as a number, if there are any."""
    text = text.strip().translate(_TYPOGRAPHY).rstrip(_FOOTNOTE_MARKS)
    if len(text) > 400:
        return None
    if text == "-999.000":  # GRDC's missing value, in files where all else may be ambiguous
        return ParsedNumber(-999.0, None)
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    match = _PARTS.fullmatch(text)
    if not match:
        return None
    signs = match["sign"] + match["inner"] + match["after"]
    suffix = match["suffix"] or ""
    if len(signs) > 1 or (suffix and not _is_unit_suffix(suffix)):
        return None
    point, comma = (_value(match["digits"], mark, signs) for mark in ".,")
    if point is None and comma is None:
        return None
    return ParsedNumber(point, comma, match["prefix"] + suffix)


def _is_unit_suffix(suffix: str) -> bool:
    starts_well = suffix[0].isalpha() or suffix[0] in "%°$€£¥"
    return starts_well and suffix not in ("k", "K", "M") and is_unit(suffix)


def _value(digits: str, mark: str, sign: str) -> float | None:
    match = _GRAMMAR[mark].fullmatch(digits)
    if not match:
        return None
    return float(sign + digits.replace(match[1] or " ", "").replace(mark, "."))


def decimal_marks(numbers: Iterable[ParsedNumber | None]) -> list[str]:
    """The decimal marks that some of the numbers prove, the commonest first."""
    votes = [
        "." if number.comma is None else ","
        for number in numbers
        if number and (number.point is None or number.comma is None)
    ]
    return sorted(set(votes), key=lambda mark: (-votes.count(mark), votes.index(mark)))


def find_sentinels(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which values are codes such as -9999 for a missing one, and which only might be.

    A code is certain where it lies well below every other value of the column.
    """
    is_fill = (np.abs(values) > _FILL) & np.isfinite(values)
    if not ((values <= -99) | (values >= 999)).any():  # no code lies between these
        return is_fill, np.zeros(len(values), dtype=bool)
    rounded = np.round(np.where(is_fill, np.nan, values), 3)
    is_usual_code = np.isin(rounded, _SENTINELS)
    is_rare_code = np.isin(rounded, _DOUBTFUL)
    others = np.where(is_usual_code | is_rare_code, np.nan, rounded)
    lowest = np.fmin.reduce(others, initial=0)
    highest = np.fmax.reduce(others, initial=0)
    is_far_below = (values < 0) & (_APART_BELOW_ZERO * values < lowest)
    is_far_above = _APART_ABOVE_ZERO * values > highest
    stands_apart = is_far_below | is_far_above
    certain = is_fill | (is_usual_code & stands_apart)
    doubtful = (is_usual_code & ~stands_apart) | (is_rare_code & stands_apart)
    return certain, doubtful
