"""A market's files as one table: a column for each region and quantity, at the prices' step."""

import re
from collections.abc import Iterator, Sequence
from datetime import tzinfo

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.markets.price_columns import PriceFile, SeriesName, Wanted, choose_columns
from qdesn.markets.price_steps import Piece, join_pieces
from qdesn.sources.formats import TableFormat
from qdesn.sources.names import key
from qdesn.sources.parsing import zones
from qdesn.sources.parsing.grid import quoted
from qdesn.sources.settings import QUANTITIES, PriceColumns, PriceSource
from qdesn.sources.tables import Table
from qdesn.storage import PathLike

_REGION = re.compile(r"\w[\w.-]{0,79}")

SHARED = "*"  # the region of a covariate that all regions share


def in_utc(frame: pd.DataFrame, table: Table, path: PathLike) -> pd.DataFrame:
    """`frame` on a UTC index. Stamps with no zone are in UTC, as in PriceFM's `time_utc`."""
    if frame.index.tz is not None:
        return frame.tz_convert("UTC")
    if "utc" not in str(table.notes).casefold():
        warn(f"{path}: the times have no zone and are taken as UTC. Set `timezone` beside `file`.")
    return frame.tz_localize("UTC")


def read_prices(
    path: PathLike,
    options: TableFormat | None,
    regions: Sequence[str],
    known: Sequence[str],
    name: str,
    covariates: Sequence[str],
    clock: tzinfo,
) -> pd.DataFrame:
    """The market's table, on a UTC index, with columns (region, quantity).

    Regions are spelt as in `regions`, which are to be forecast, or as in `known`, which the borders
    name. Series that name no region belong to the only one there is, or else to one called `name`;
    further `covariates` that name none are `SHARED`. Dates are those of the `clock`.
    """
    options = options or TableFormat()
    layout = options if isinstance(options, PriceColumns) else PriceColumns(**dict(options))
    files: list[tuple[PathLike, PriceColumns]] = [(path, layout)]
    if isinstance(options, PriceSource) and options.files:
        files = [(each.file, each) for each in options.files]
    wanted = Wanted(regions=[*known, *regions], covariates=covariates, is_one_file=len(files) == 1)
    pieces = _read_files(files, wanted, clock)
    found = {quantity for piece in pieces for _, quantity in piece.frame}
    if absent := [name for name in covariates if name not in found]:
        raise QdesnError(
            f"{path}: `covariates` names {absent[0]}, but no column is called {absent[0]} or "
            f"<region>-{absent[0]}. Rename it, or map it as in `columns: {{{absent[0]}: NAME}}`."
        )
    _fill_in_regions(pieces, fallback=list(regions) or [name])
    if "price" not in found:
        raise _no_prices(path, [])
    frame = join_pieces(pieces, options.duplicates)
    _check_overlap(pieces, wanted.further)
    if not wanted.further:
        return frame
    # A fuel's record may be far longer than the market's.
    without_further = frame.loc[:, frame.columns.get_level_values(1).isin(QUANTITIES)]
    return frame.loc[without_further.first_valid_index() :]


def _fill_in_regions(pieces: list[Piece], fallback: list[str]) -> None:
    """Give the columns that name no region the only one that is named, or else the `fallback`."""
    named = {region for piece in pieces for region, _ in piece.frame} - {"", SHARED}
    candidates = sorted(named) or fallback
    for piece in pieces:
        if "" in piece.frame and len(candidates) > 1:
            raise QdesnError(
                f"{piece.path}: its columns name no region, and there are {quoted(candidates)}. "
                "Set `region` beside `file`."
            )
        series = [(region or candidates[0], quantity) for region, quantity in piece.frame]
        piece.frame.columns = pd.MultiIndex.from_tuples(series)


def _no_prices(path: PathLike, headers: list[str]) -> QdesnError:
    return QdesnError(
        f"{path}: no column of prices{f' among {quoted(headers)}' if headers else ''}. Name "
        "columns by region and quantity, as in FR-price, FR-load, FR-solar and FR-wind, or say "
        "what they hold beside `file`, as in `columns: {price: NAME}` or `columns: {load: NAME}`."
    )


def _check_overlap(pieces: list[Piece], further: Sequence[str]) -> None:
    """Report any input that has no value while there are prices, since it would always be 0."""
    given: dict[str, list[tuple[PathLike, pd.DatetimeIndex]]] = {}
    for path, frame in pieces:
        for (_, quantity), values in frame.items():
            given.setdefault(quantity, []).append((path, frame.index[values.notna()]))
    priced = [times for _, times in given["price"] if len(times)]
    if not priced:
        return
    first = min(times[0] for times in priced)
    last = max(times[-1] for times in priced)
    for quantity, parts in given.items():
        if not any(((first <= times) & (times <= last)).any() for _, times in parts):
            problem = (
                f"{parts[0][0]}: {quantity} has no value from {first:%Y-%m-%d} to {last:%Y-%m-%d}, "
                "where there are prices. Add those days, or"
            )
            if quantity in further:
                raise QdesnError(f"{problem} take it out of `covariates`.")
            warn(f"{problem} the forecast does without it.")


def _read_files(
    files: Sequence[tuple[PathLike, PriceColumns]], wanted: Wanted, clock: tzinfo
) -> list[Piece]:
    opened = []
    for path, layout in files:
        expected = [header for headers in layout.columns.values() for header in headers]
        opened.append(PriceFile(path, layout, Table(path, layout, expected, delivery=True)))
    if not wanted.is_one_file:
        has_plain_prices = any(_has_plain_prices(file, wanted) for file in opened)
        wanted = wanted._replace(has_plain_prices=has_plain_prices)
    spellings = {key(region): region for region in wanted.regions}
    return [piece for file in opened for piece in _read_file(file, wanted, spellings, clock)]


def _has_plain_prices(file: PriceFile, wanted: Wanted) -> bool:
    """Whether the file has prices whose region neither their header nor the config gives."""
    if file.layout.region or file.layout.region_column:
        return False
    chosen, _ = choose_columns(file, wanted)
    return ("", "price") in dict(chosen)


def _spelt(region: str, spellings: dict[str, str], path: PathLike) -> str:
    """A region's name as it was first spelt. A new region is added to the `spellings`."""
    if not region:
        return ""
    region = spellings.setdefault(key(region), region.replace(" ", "_"))
    if not _REGION.fullmatch(region):
        raise QdesnError(
            f"{path}: {region!r}: a region names files, so it may hold only letters, digits, "
            "'_', '-' and '.'. Rename the column, or map it under `columns`."
        )
    return region


def _warn_of_unused(path: PathLike, headers: list[str]) -> None:
    if len(headers) == 1:
        fate = "goes unused, since it may hold realised values. To use it"
    else:
        fate = "go unused, since they may hold realised values. To use one"
    warn(
        f"{path}: {quoted(headers)} {fate}, give its delay in days, as in "
        "`covariates: {NAME: 0}`."
    )


def _headers_by_series(
    file: PriceFile, wanted: Wanted, spellings: dict[str, str]
) -> dict[SeriesName, tuple[str, ...]]:
    """The headers of the columns that add up to each of a file's series."""
    path, layout, table = file
    chosen, unused = choose_columns(file, wanted)
    if not chosen:
        raise _no_prices(path, unused)
    if unused := [header for header in unused if table.has_values(header)]:
        _warn_of_unused(path, unused)
    found: dict[SeriesName, tuple[str, ...]] = {}
    for (region, quantity), headers in chosen:
        if region and layout.region_column:
            raise QdesnError(
                f"{path}: `region_column` gives the regions, so name none in `columns`."
            )
        region = _spelt(region or layout.region or "", spellings, path)
        if not region and quantity in wanted.further:
            region = SHARED
        other = found.setdefault((region, quantity), headers)
        if other != headers:
            raise QdesnError(f"{path}: {other[0]!r} and {headers[0]!r} are one series. Remove one.")
    return found


def _read_file(
    file: PriceFile, wanted: Wanted, spellings: dict[str, str], clock: tzinfo
) -> Iterator[Piece]:
    """One piece from a wide table, or a piece for each region of a long one."""
    path, layout, table = file
    found = _headers_by_series(file, wanted, spellings)
    names = [header for headers in found.values() for header in headers]
    if layout.region_column is None:
        frames = {"": table.read(names)}
    else:
        frames = table.read_each(names, layout.region_column)
    for label, frame in frames.items():
        if layout.region_column and not label:
            raise QdesnError(f"{path}: some rows have no {layout.region_column!r}. Fill it in.")
        if len(names) > len(found) or len(set(names)) < len(names):
            frame = pd.concat([_total(frame[list(each)]) for each in found.values()], axis=1)
        own = _spelt(label.rpartition("|")[2], spellings, path)  # BZN|FR is the bidding zone FR
        columns = pd.MultiIndex.from_tuples([(own or region, what) for region, what in found])
        is_daily = frame.index.tz is None and frame.index.equals(frame.index.normalize())
        if is_daily:
            frame = frame.set_axis(zones.midnights(frame.index, clock))
        yield Piece(path, in_utc(frame, table, path).set_axis(columns, axis=1))


def _total(parts: pd.DataFrame) -> pd.Series:
    """The sum of the columns. One that is always empty, such as offshore wind inland, adds
    nothing."""
    present = parts.dropna(axis=1, how="all")
    return present.sum(axis=1, min_count=max(present.shape[1], 1))
