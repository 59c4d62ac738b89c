"""Numbers as people write them, and the marks that stand for a missing one."""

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


class Reading(NamedTuple):
    """A text's value if the decimal mark is a point, and if it is a comma; and its unit."""

    point: float | None
    comma: float | None
    unit: str = ""

    def under(self, mark: str) -> float | None:
        """The value under one decimal mark."""
        return self.point if mark == "." else self.comma


def is_missing(text: str) -> bool:
    """Whether a text is a usual mark for a missing value."""
    return text.strip().casefold() in _MISSING


def read_number(text: str) -> Reading | None:
    """The ways to read a text as a number, if there are any."""
    text = text.strip().translate(_TYPOGRAPHY).rstrip(_FOOTNOTE_MARKS)
    if len(text) > 400:
        return None
    if text == "-999.000":  # GRDC's missing value, in files where all else may be ambiguous
        return Reading(-999.0, None)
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
    return Reading(point, comma, match["prefix"] + suffix)


def _is_unit_suffix(suffix: str) -> bool:
    starts_well = suffix[0].isalpha() or suffix[0] in "%°$€£¥"
    return starts_well and suffix not in ("k", "K", "M") and is_unit(suffix)


def _value(digits: str, mark: str, sign: str) -> float | None:
    match = _GRAMMAR[mark].fullmatch(digits)
    if not match:
        return None
    return float(sign + digits.replace(match[1] or " ", "").replace(mark, "."))


def decimal_marks(readings: Iterable[Reading | None]) -> list[str]:
    """The decimal marks that some of the numbers prove, the commonest first."""
    votes = [
        "." if reading.comma is None else ","
        for reading in readings
        if reading and (reading.point is None or reading.comma is None)
    ]
    return sorted(set(votes), key=lambda mark: (-votes.count(mark), votes.index(mark)))


def find_sentinels(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which values are codes such as -9999 for a missing one, and which only might be.

    A code is certain where it lies well below every other value of the column.
    """
    certain = np.abs(values) > _FILL
    doubtful = np.zeros(len(values), dtype=bool)
    certain &= np.isfinite(values)
    if not ((values <= -99) | (values >= 999)).any():
        return certain, doubtful
    rounded = np.round(np.where(certain, np.nan, values), 3)
    usual = np.isin(rounded, _SENTINELS)
    unusual = np.isin(rounded, _DOUBTFUL)
    others = np.where(usual | unusual, np.nan, rounded)
    lowest = np.fmin.reduce(others, initial=0)
    highest = np.fmax.reduce(others, initial=0)
    apart = (0.6 * values < lowest) & (values < 0) | (0.3 * values > highest)
    return certain | usual & apart, usual & ~apart | unusual & apart
