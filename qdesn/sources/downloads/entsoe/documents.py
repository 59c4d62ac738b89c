"""ENTSO-E's XML documents as tables by quarter-hour.

entsoe-py's own parsers drop the currency, and mix series that cover the same day.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.etree import ElementTree

import pandas as pd

QUARTERS_FROM = pd.Timestamp("2025-09-30 22:00")  # UTC; earlier auctions were hourly
QUARTER = pd.Timedelta(minutes=15)

_PLANTS = {"B16": "solar", "B18": "offshore", "B19": "onshore"}
_DAY_AHEAD = "A01"  # as a type of contract
_REPEATS_OMITTED = "A03"  # as a type of curve
_AUCTION = "classificationSequence_AttributeInstanceComponent.position"
_LONGEST_PERIOD = pd.Timedelta(days=400)  # no request is for as long


class Period(NamedTuple):
    """Consecutive values of one series. Where periods overlap, the lowest `rank` counts."""

    column: str
    rank: tuple[int, bool]
    values: pd.Series  # on every quarter-hour that it spans, in UTC


def read_periods(document: str, series: str) -> list[Period]:
    """The periods in a reply for "price", "load" or "renewables".

    A column of prices is named with its currency, as in price_EUR. Raises `ValueError` for any
    other document.
    """
    try:
        root = ElementTree.fromstring(document.strip())
    except ElementTree.ParseError as error:
        raise ValueError(error) from None
    if not (parts := root.findall("{*}TimeSeries")):
        raise ValueError("it holds no series")
    return [period for part in parts for period in _periods(part, series)]


def as_table(
    periods: Sequence[Period], quarters: pd.DatetimeIndex
) -> tuple[pd.DataFrame, pd.Index]:
    """The values at `quarters`, and those times at which series of equal rank differ.

    Of such series the first is taken, whole: no other fills its gaps.
    """
    columns = {}
    disputed = quarters[:0]
    for column in dict.fromkeys(period.column for period in periods):
        ranked = sorted((each for each in periods if each.column == column), key=lambda p: p.rank)
        rows = pd.concat(
            pd.DataFrame({"value": each.values, "rank": str(each.rank)}) for each in ranked
        )
        taken = rows[~rows.index.duplicated()]
        chosen = taken.reindex(rows.index)
        differs = (rows["value"] - chosen["value"]).abs() > 0
        disputed = disputed.union(rows.index[differs & (rows["rank"] == chosen["rank"])].unique())
        columns[column] = taken["value"].reindex(quarters)
    table = pd.DataFrame(columns, quarters).dropna(how="all").dropna(axis=1, how="all")
    return table, disputed.intersection(quarters)


def _periods(part: ElementTree.Element, series: str) -> Iterator[Period]:
    column = _column(part, series)
    if column is None or _text(part, "contract_MarketAgreement.type", _DAY_AHEAD) != _DAY_AHEAD:
        return
    amount = "price.amount" if series == "price" else "quantity"
    for period in part.findall("{*}Period"):
        start = _utc_time(_text(period, "timeInterval/{*}start"))
        end = _utc_time(_text(period, "timeInterval/{*}end"))
        step = pd.Timedelta(_text(period, "resolution"))
        if step < QUARTER or step % QUARTER or not start < end <= start + _LONGEST_PERIOD:
            raise ValueError(f"it has a period from {start} to {end} in steps of {step}")
        points = {
            int(_text(point, "position")) - 1: float(_text(point, amount).replace(",", ""))
            for point in period.findall("{*}Point")
        }
        quarters = pd.date_range(start, end, freq=QUARTER, inclusive="left", unit="ns")
        # A value for an hour or a half-hour holds for each of its quarters.
        values = pd.Series(points, dtype=float).reindex((quarters - start) // step)
        if _text(part, "curveType", "") == _REPEATS_OMITTED:
            values = values.ffill()
        # The main auction is numbered first. Where none is numbered, its step shows it.
        usual_step = 4 * QUARTER if series == "price" and start < QUARTERS_FROM else QUARTER
        rank = int(_text(part, _AUCTION, "1")), step != usual_step
        yield Period(column, rank, values.set_axis(quarters))


def _utc_time(text: str) -> pd.Timestamp:
    time = pd.Timestamp(text)
    return time if time.tz is None else time.tz_convert(None)


def _column(part: ElementTree.Element, series: str) -> str | None:
    """What a series holds; None if that is not wanted, such as what plants consume."""
    if series == "price":
        currency = _text(part, "currency_Unit.name", "EUR").upper()
        if not (currency.isascii() and currency.isalpha() and len(currency) == 3):
            raise ValueError("it names no currency")
        return f"price_{currency}"
    if series == "load":
        return "load"
    if _text(part, "outBiddingZone_Domain.mRID", ""):
        return None
    return _PLANTS.get(_text(part, "MktPSRType/{*}psrType", ""))


def _text(element: ElementTree.Element, name: str, default: str | None = None) -> str:
    text = (element.findtext(f"{{*}}{name}") or "").strip() or default
    if text is None:
        raise ValueError(f"it lacks {name}")
    return text
