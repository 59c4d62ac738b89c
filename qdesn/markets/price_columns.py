"""Which columns of a market's file hold which series.

Columns that the config maps come first, then those that `covariates` names. The rest are recognised
by their headers. A header is *plain* if it names no region: `price` is, and `FR-price` is not.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from qdesn.errors import QdesnError
from qdesn.sources.names import key, split_unit, stem, words
from qdesn.sources.parsing.grid import quoted
from qdesn.sources.settings import FUNDAMENTALS, QUANTITIES, PriceColumns, split_series
from qdesn.sources.tables import Table
from qdesn.storage import PathLike

# Words before "price" that name no region, unless the config has a region of that name.
_KIND_OF_PRICE = re.compile(r"dayahead|intraday|spot|market|clearing|marketclearing|da|dam")
_FUEL = re.compile(r"(natural)?gas|ttf|coal|oil|brent|fuel|co2|carbon|eua")

SeriesName = tuple[str, str]  # a region, or "" until it is known, and a quantity
Chosen = list[tuple[SeriesName, tuple[str, ...]]]  # each series, and the headers that add up to it


class PriceFile(NamedTuple):
    """One of a market's files, opened, with what the config says of its columns."""

    path: PathLike
    layout: PriceColumns
    table: Table


class Wanted(NamedTuple):
    """What the market asks of its files."""

    regions: Sequence[str]  # all that the config or the built-in borders name
    covariates: Sequence[str]  # the names under `covariates`
    is_one_file: bool
    has_plain_prices: bool = False  # whether some file's prices name no region

    @property
    def further(self) -> list[str]:
        """The covariates besides load, solar and wind."""
        return [name for name in self.covariates if name not in QUANTITIES]


def choose_columns(file: PriceFile, wanted: Wanted) -> tuple[Chosen, list[str]]:
    """The series in a file, with the mapped ones first; and the headers that go unrecognised."""
    _, layout, table = file
    chosen = _mapped(layout, wanted.further)
    mapped_quantities = {quantity for (_, quantity), _ in chosen}
    mapped_keys = {key(table.describe(header)[0]) for _, own in chosen for header in own}
    headers = [header for header in table.numeric_columns() if key(header) not in mapped_keys]

    # Beside a plain `price`, amprion_load is no load of a region called amprion.
    has_plain_prices = (
        wanted.has_plain_prices
        or ("", "price") in dict(chosen)
        or any(stem(header) == "price" and table.has_values(header) for header in headers)
    )
    configured = {"", *map(key, wanted.regions), key(layout.region or "")}
    further = [name for name in wanted.further if name not in mapped_quantities]
    for header in [*headers]:
        series = _as_further(_without_unit(header), further)
        if series and (key(series[0]) in configured or not has_plain_prices):
            chosen.append((series, (header,)))
            headers.remove(header)
    if layout.columns and (not wanted.is_one_file or "price" in mapped_quantities):
        return chosen, []

    forecasts = {header: series for header in headers if (series := _as_forecast(header))}
    others = [header for header in headers if header not in forecasts]
    recognised = _recognise(file, others, configured, has_plain_prices=has_plain_prices)
    price_regions = [region for region, quantity in recognised.values() if quantity == "price"]
    if has_plain_prices and not price_regions:
        price_regions = [""]
    for header, (prefix, quantity) in forecasts.items():
        region = _region_of_forecast(prefix, layout, configured, price_regions)
        if region is None:
            continue
        # Beside `load_forecast`, a column `load` is likely to hold the realised load.
        rivals = [name for name in others if _is_same(recognised.get(name), (region, quantity))]
        if rivals and quantity in wanted.covariates:
            continue  # the user has given the delay of that column
        for rival in rivals:
            del recognised[rival]
        recognised[header] = region, quantity

    for header, (region, quantity) in recognised.items():
        if quantity not in mapped_quantities:
            chosen.append(((region, quantity), (header,)))
    return chosen, [header for header in headers if header not in recognised]


def _mapped(layout: PriceColumns, further: Sequence[str]) -> Chosen:
    """The series that the config's `columns` maps."""
    chosen = []
    for name, headers in layout.columns.items():
        region, quantity = _as_further(name, further) or split_series(name)
        if quantity not in (*QUANTITIES, *further):
            raise QdesnError(
                f"`columns`: {name!r}: each key is one of {', '.join(QUANTITIES)} or of "
                "`covariates`, perhaps after a region as in FR-price, and its value names a column."
            )
        chosen.append(((region, quantity), headers))
    return chosen


def _without_unit(header: str) -> str:
    return split_unit(header)[0].strip()


def _as_further(header: str, further: Sequence[str]) -> SeriesName | None:
    """The region, or "", and the covariate that a header names. The longest name wins."""
    for name in sorted(further, key=len, reverse=True):
        spelling = r"[\s_.-]*".join(map(re.escape, re.split(r"[_.-]+", name)))
        if match := re.fullmatch(rf"(?i)(?:(.*?[^\s_-])[\s_-]+)?{spelling}", header):
            return match[1] or "", name
    return None


def _as_forecast(header: str) -> SeriesName | None:
    """The prefix, or "", and the quantity of a header such as FR-wind_forecast or Forecast Load."""
    for quantity in FUNDAMENTALS:
        names = f"{quantity}_forecast", f"forecast_{quantity}", f"forecasted_{quantity}"
        if series := _as_further(_without_unit(header), names):
            return series[0], quantity
    return None


def _region_of_forecast(
    prefix: str, layout: PriceColumns, configured: set[str], price_regions: list[str]
) -> str | None:
    """The region, or "", of a forecast whose header has this prefix; None if that is in doubt.

    `price_regions` are those of the prices beside it.
    """
    if key(prefix) == "dayahead" and "dayahead" not in configured:
        prefix = ""
    if not prefix:
        if len(price_regions) > 1:
            return None
        return price_regions[0] if price_regions else ""
    if layout.region or layout.region_column:
        is_region = key(prefix) == key(layout.region or "")
    else:
        is_region = not price_regions or key(prefix) in {*configured, *map(key, price_regions)}
    return prefix if is_region else None


def _is_same(one: SeriesName | None, other: SeriesName) -> bool:
    """Whether two names may stand for one series. A name without a region fits any region."""
    if one is None or one[1] != other[1]:
        return False
    return not one[0] or not other[0] or key(one[0]) == key(other[0])


def _recognise(
    file: PriceFile, headers: list[str], configured: set[str], *, has_plain_prices: bool
) -> dict[str, SeriesName]:
    """The series of headers such as FR-price; failing those, of plain ones such as price and load.

    Beside plain prices, or a kind such as Spot Price, only the `configured` keys are regions.
    """
    _, layout, table = file
    split = {header: split_series(_without_unit(header)) for header in headers}
    named = {header: series for header, series in split.items() if series[1] in QUANTITIES}
    price_prefixes = {
        header: key(prefix) for header, (prefix, quantity) in named.items() if quantity == "price"
    }
    unknown = {header: own for header, own in price_prefixes.items() if own not in configured}
    fuels = [header for header, prefix in unknown.items() if _FUEL.fullmatch(prefix)]
    candidates = _possible_prices(table, headers, fuels, has_plain_prices=has_plain_prices)
    kinds = [
        header
        for header, prefix in unknown.items()
        if _KIND_OF_PRICE.fullmatch(prefix) and header in candidates
    ]

    regional = {
        header: series
        for header, series in named.items()
        if series[0] and (header in candidates or header not in unknown)
    }
    has_only_odd_prices = bool(candidates) and price_prefixes.keys().isdisjoint(candidates)
    if layout.region or layout.region_column:
        regional = _of_regions(regional, {key(layout.region or "")})
    elif has_plain_prices or kinds or has_only_odd_prices:
        regional = _of_regions(regional, configured)
        candidates = kinds or [header for header in candidates if header not in unknown]
    if regional.keys() & price_prefixes:
        return regional

    chosen = regional | {header: series for header, series in named.items() if not series[0]}
    if chosen.keys() & price_prefixes:
        return chosen
    chosen |= _only_price(file.path, candidates)
    kind = {price_prefixes[header] for header in candidates if header in kinds}
    return chosen | _inputs_of_kind(named, kind, taken=set(chosen.values()))


def _only_price(path: PathLike, candidates: list[str]) -> dict[str, SeriesName]:
    """The one header that may be the price, if there is any, as a plain price."""
    if len(candidates) > 1:
        raise QdesnError(
            f"{path}: cannot tell which of {quoted(candidates)} is the price. Name it beside "
            f"`file`, as in `columns: {{price: {candidates[0]!r}}}`."
        )
    return dict.fromkeys(candidates, ("", "price"))


def _inputs_of_kind(
    named: dict[str, SeriesName], kind: set[str], taken: set[SeriesName]
) -> dict[str, SeriesName]:
    """The plain inputs that share the price's prefix: Day-ahead Load goes with Day-ahead Price."""
    plain = {header: ("", quantity) for header, (_, quantity) in _of_regions(named, kind).items()}
    return {header: series for header, series in plain.items() if series not in taken}


def _possible_prices(
    table: Table, headers: list[str], fuels: list[str], *, has_plain_prices: bool
) -> list[str]:
    """The headers that may be of electricity prices. `fuels` count only if nothing else does."""
    found = [header for header in headers if any("price" in word for word in words(header))]
    if not found and table.joined_column in headers:
        found = [table.joined_column]
    if has_plain_prices or len(fuels) < len(found):
        found = [header for header in found if header not in fuels]
    return [header for header in found if table.has_values(header)]


def _of_regions(named: dict[str, SeriesName], keys: set[str]) -> dict[str, SeriesName]:
    return {header: series for header, series in named.items() if key(series[0]) in keys}
