"""A market's files as one table: a column for each region and quantity, at the prices' step."""

import re
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.formats import TableFormat
from qdesn.sources.names import key, split_unit, stem, words
from qdesn.sources.parsing import zones
from qdesn.sources.parsing.dates import usual_steps
from qdesn.sources.parsing.grid import listed
from qdesn.sources.parsing.repeats import combined
from qdesn.sources.settings import QUANTITIES, PriceColumns, PriceSource, split_series
from qdesn.sources.tables import Table
from qdesn.storage import PathLike

_REGION = re.compile(r"\w[\w.-]{0,79}")
_KIND_OF_PRICE = re.compile(r"dayahead|intraday|spot|market|clearing|marketclearing|da|dam")
_FUEL = re.compile(r"(natural)?gas|ttf|coal|oil|brent|fuel|co2|carbon|eua")
_HOUR = 3600 * 10**9

SHARED = "*"  # the region of a covariate that all regions share

Series = tuple[str, str]  # a region, or "" until it is known, and a quantity


class Piece(NamedTuple):
    """What one file gives, on a UTC index, in columns (region, quantity)."""

    path: PathLike
    frame: pd.DataFrame


class _Wanted(NamedTuple):
    """What the market asks of its files."""

    regions: Sequence[str]
    known: Sequence[str]  # the regions that borders name
    further: Sequence[str]  # covariates besides load, solar and wind
    one_file: bool
    clock: tzinfo
    plain: bool = False  # whether some file's prices name no region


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
    """Columns (region, quantity), with regions spelt as in `regions` or `known` where they match.

    Series that name no region belong to the only one there is, or else to one called `name`;
    further `covariates` that name none are `SHARED`. Dates are those of the `clock`.
    """
    options = options or TableFormat()
    layout = options if isinstance(options, PriceColumns) else PriceColumns(**dict(options))
    listed_files = options.files if isinstance(options, PriceSource) else ()
    files: list[tuple[PathLike, PriceColumns]] = [(each.file, each) for each in listed_files]
    further = [name for name in covariates if name not in QUANTITIES]
    wanted = _Wanted(regions, known, further, len(files) < 2, clock)
    pieces = _read_files(files or [(path, layout)], wanted)
    found = {quantity for piece in pieces for _, quantity in piece.frame}
    if absent := [name for name in covariates if name not in found]:
        raise QdesnError(
            f"{path}: `covariates` names {absent[0]}, but no column is called {absent[0]} or "
            f"<region>-{absent[0]}. Rename it, or map it as in `columns: {{{absent[0]}: NAME}}`."
        )
    named = {region for piece in pieces for region, _ in piece.frame} - {"", SHARED}
    candidates = sorted(named) or list(regions) or [name]
    for piece in pieces:
        if "" in piece.frame and len(candidates) > 1:
            raise QdesnError(
                f"{piece.path}: its columns name no region, and there are {listed(candidates)}. "
                "Set `region` beside `file`."
            )
        named_now = [(region or candidates[0], quantity) for region, quantity in piece.frame]
        piece.frame.columns = pd.MultiIndex.from_tuples(named_now)
    if not any(quantity == "price" for piece in pieces for _, quantity in piece.frame):
        raise _no_prices(path, [])
    frame = _joined(pieces, options.duplicates)
    _check_overlap(pieces, further)
    if not further:
        return frame
    # A fuel's record may be far longer than the market's.
    base = frame.loc[:, frame.columns.get_level_values(1).isin(QUANTITIES)]
    return frame.loc[base.first_valid_index() :]


def _no_prices(path: PathLike, headers: list[str]) -> QdesnError:
    return QdesnError(
        f"{path}: no column of prices{f' among {listed(headers)}' if headers else ''}. Name "
        "columns by region and quantity, as in FR-price, FR-load, FR-solar and FR-wind, or say "
        "what they hold beside `file`, as in `columns: {price: NAME}` or `columns: {load: NAME}`."
    )


def _check_overlap(pieces: list[Piece], further: Sequence[str]) -> None:
    """An input with no value while there are prices would be 0 throughout."""
    given: dict[str, list[tuple[PathLike, pd.DatetimeIndex]]] = {}
    for path, frame in pieces:
        for (_, quantity), values in frame.items():
            given.setdefault(quantity, []).append((path, frame.index[values.notna()]))
    if not (priced := [end for _, times in given["price"] for end in (*times[:1], *times[-1:])]):
        return
    first, last = min(priced), max(priced)
    for quantity, parts in given.items():
        if not any(((first <= times) & (times <= last)).any() for _, times in parts):
            problem = (
                f"{parts[0][0]}: {quantity} has no value from {first:%Y-%m-%d} to {last:%Y-%m-%d}, "
                "where there are prices. Add those days, or"
            )
            if quantity in further:
                raise QdesnError(f"{problem} take it out of `covariates`.")
            warn(f"{problem} the forecast does without it.")


def _read_files(files: Sequence[tuple[PathLike, PriceColumns]], wanted: _Wanted) -> list[Piece]:
    spelling = {key(region): region for region in (*wanted.known, *wanted.regions)}
    opened = []
    for path, layout in files:
        expected = [header for headers in layout.columns.values() for header in headers]
        opened.append((Table(path, layout, expected, delivery=True), path, layout))
    if not wanted.one_file:
        unnamed = [file for file in opened if not (file[2].region or file[2].region_column)]
        plain = any(("", "price") in dict(_columns(*file, wanted)[0]) for file in unnamed)
        wanted = wanted._replace(plain=plain)
    return [piece for file in opened for piece in _read_file(*file, spelling, wanted)]


def _read_file(
    table: Table, path: PathLike, layout: PriceColumns, spelling: dict[str, str], wanted: _Wanted
) -> Iterator[Piece]:
    def spelt(region: str) -> str:
        region = spelling.setdefault(key(region), region.replace(" ", "_")) if region else ""
        if region and not _REGION.fullmatch(region):
            raise QdesnError(
                f"{path}: {region!r}: a region names files, so it may hold only letters, digits, "
                "'_', '-' and '.'. Rename the column, or map it under `columns`."
            )
        return region

    chosen, unused = _columns(table, path, layout, wanted)
    if not chosen:
        raise _no_prices(path, unused)
    if unused := [header for header in unused if table.has_values(header)]:
        warn(
            f"{path}: {listed(unused)} go unused, since they may hold realised values. To use "
            "one, give its delay in days, as in `covariates: {NAME: 0}`."
        )
    found: dict[Series, tuple[str, ...]] = {}
    for (region, quantity), headers in chosen:
        if region and layout.region_column:
            raise QdesnError(
                f"{path}: `region_column` gives the regions, so name none in `columns`."
            )
        region = spelt(region or layout.region or "") or SHARED * (quantity in wanted.further)
        other = found.setdefault((region, quantity), headers)
        if other != headers:
            raise QdesnError(f"{path}: {other[0]!r} and {headers[0]!r} are one series. Remove one.")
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
        own = spelt(label.rpartition("|")[2])  # BZN|FR is the bidding zone FR
        columns = pd.MultiIndex.from_tuples([(own or region, what) for region, what in found])
        is_daily = frame.index.tz is None and frame.index.equals(frame.index.normalize())
        if is_daily:
            frame = frame.set_axis(zones.midnights(frame.index, wanted.clock))
        yield Piece(path, in_utc(frame, table, path).set_axis(columns, axis=1))


def _columns(
    table: Table, path: PathLike, layout: PriceColumns, wanted: _Wanted
) -> tuple[list[tuple[Series, tuple[str, ...]]], list[str]]:
    """Each series in a file with its columns, mapped ones first; and the columns not recognised."""
    chosen = []
    for name, own in layout.columns.items():
        series = _as_further(name, wanted.further) or split_series(name)
        if series[1] not in (*QUANTITIES, *wanted.further):
            raise QdesnError(
                f"`columns`: {name!r}: each key is one of {', '.join(QUANTITIES)} or of "
                "`covariates`, perhaps after a region as in FR-price, and its value names a column."
            )
        chosen.append((series, own))
    mapped = {quantity for (_, quantity), _ in chosen}
    taken = {key(table.describe(header)[0]) for _, own in chosen for header in own}
    headers = [header for header in table.numeric_columns() if key(header) not in taken]
    further = [name for name in wanted.further if name not in mapped]
    # Beside a plain `price`, amprion_load is no load of a region called amprion.
    plain = wanted.plain or ("", "price") in dict(chosen)
    plain |= any(stem(header) == "price" and table.has_values(header) for header in headers)
    regions = {"", *map(key, (*wanted.regions, *wanted.known)), key(layout.region or "")}
    for header in [*headers]:
        found = _as_further(split_unit(header)[0].strip(), further)
        if found and (key(found[0]) in regions or not plain):
            chosen.append((found, (header,)))
            headers.remove(header)
    if layout.columns and (not wanted.one_file or "price" in mapped):
        return chosen, []
    recognised = _recognise(table, path, layout, headers, regions, plain)
    chosen += [each for each in recognised if each[0][1] not in mapped]
    return chosen, [header for header in headers if (header,) not in dict(recognised).values()]


def _as_further(header: str, further: Sequence[str]) -> Series | None:
    """The region, or "", and the covariate that a header names. The longest name wins."""
    for name in sorted(further, key=len, reverse=True):
        spelling = r"[\s_.-]*".join(map(re.escape, re.split(r"[_.-]+", name)))
        if match := re.fullmatch(rf"(?i)(?:(.*?[^\s_-])[\s_-]+)?{spelling}", header):
            return match[1] or "", name
    return None


def _total(parts: pd.DataFrame) -> pd.Series:
    """A part that is always empty, such as offshore wind inland, adds nothing."""
    present = parts.dropna(axis=1, how="all")
    return present.sum(axis=1, min_count=max(present.shape[1], 1))


def _recognise(
    table: Table,
    path: PathLike,
    layout: PriceColumns,
    headers: list[str],
    configured: set[str],
    plain: bool,
) -> list[tuple[Series, tuple[str, ...]]]:
    """Columns such as FR-price; failing those, plain ones such as price and load.

    Beside `plain` prices, or a kind such as Spot Price, only the `configured` keys are regions.
    """
    split = {header: split_series(split_unit(header)[0].strip()) for header in headers}
    known = {header: series for header, series in split.items() if series[1] in QUANTITIES}
    prices = {h: key(region) for h, (region, quantity) in known.items() if quantity == "price"}
    strange = {h: prefix for h, prefix in prices.items() if prefix not in configured}
    kinds = [h for h, prefix in strange.items() if _KIND_OF_PRICE.fullmatch(prefix)]
    fuels = [h for h, prefix in strange.items() if _FUEL.fullmatch(prefix)]
    priced = [header for header in headers if any("price" in word for word in words(header))]
    if not priced and table.joined_column in headers:
        priced = [table.joined_column]
    if plain or len(fuels) < len(priced):
        priced = [header for header in priced if header not in fuels]
    priced = [header for header in priced if table.has_values(header)]
    kinds = [header for header in kinds if header in priced]
    regional = {h: s for h, s in known.items() if s[0] and (h in priced or h not in strange)}
    if layout.region or layout.region_column:
        regional = {h: s for h, s in regional.items() if key(s[0]) == key(layout.region or "")}
    elif plain or kinds or (priced and not prices.keys() & priced):
        regional = {h: s for h, s in regional.items() if key(s[0]) in configured}
        priced = kinds or [header for header in priced if header not in strange]
    if regional.keys() & prices:
        return [(series, (header,)) for header, series in regional.items()]
    chosen = regional | {header: series for header, series in known.items() if not series[0]}
    if not chosen.keys() & prices:
        if len(priced) > 1:
            raise QdesnError(
                f"{path}: cannot tell which of {listed(priced)} is the price. Name it beside "
                f"`file`, as in `columns: {{price: {priced[0]!r}}}`."
            )
        chosen |= dict.fromkeys(priced, ("", "price"))
        # Day-ahead Load goes with Day-ahead Price.
        kind = [prices[header] for header in priced if header in kinds]
        alike = {h: ("", s[1]) for h, s in known.items() if key(s[0]) in kind}
        chosen |= {h: series for h, series in alike.items() if series not in chosen.values()}
    return [(series, (header,)) for header, series in chosen.items()]


def _steps(piece: Piece) -> np.ndarray:
    """How long each row lasts, in nanoseconds."""
    times = piece.frame.index.asi8
    if len(times) < 2:
        held = ", ".join(piece.frame.columns.unique(1))
        raise QdesnError(f"{piece.path}: one row is not a history. Give some weeks of its {held}.")
    gaps = np.diff(times)
    if not np.ptp(gaps):
        return np.full(len(times), gaps[0])
    usual = np.roll(usual_steps(times), -1)
    usual[-1] = usual[-2]
    return np.minimum(usual, np.append(gaps, usual[-1]))


def _joined(pieces: list[Piece], duplicates: str) -> pd.DataFrame:
    steps = [_steps(piece) for piece in pieces]
    priced = [i for i, piece in enumerate(pieces) if "price" in piece.frame.columns.unique(1)]
    finest = min(priced, key=lambda i: steps[i].min())
    step, origin = steps[finest].min(), pieces[finest].frame.index.asi8[0]
    if step not in (_HOUR // 4, _HOUR // 2, _HOUR):
        times = pieces[finest].frame.index
        raise QdesnError(
            f"{pieces[finest].path}: {times[np.diff(times.asi8).argmin() + 1]} comes "
            f"{step / 6e10:g} minutes after the row before it. "
            "Give prices at steps of 15, 30 or 60 minutes."
        )
    frames = [_at_step(*each, step, origin) for each in zip(pieces, steps, strict=True)]
    for piece, frame in zip(pieces, frames, strict=True):
        if len(odd := frame.index[(frame.index.asi8 - origin) % step != 0]):
            raise QdesnError(
                f"{piece.path}: {odd[0]} falls between the prices' steps of {step / 6e10:g} "
                "minutes. Check that time, and the file's `timezone`."
            )
    if len(frames) == 1:
        return frames[0]
    parts: dict[Series, list[tuple[PathLike, pd.Series]]] = {}
    for piece, frame in zip(pieces, frames, strict=True):
        for series, values in frame.items():
            parts.setdefault(series, []).append((piece.path, values))
    merged = {series: _merge(series, each, duplicates) for series, each in parts.items()}
    return pd.concat(merged, axis=1, sort=True)


def _at_step(piece: Piece, steps: np.ndarray, step: int, origin: int) -> pd.DataFrame:
    """A coarser value holds throughout its period; finer ones are averaged."""
    frame = piece.frame
    if (steps == step).all():
        return frame
    is_coarse = np.median(steps) > _HOUR
    if is_coarse and frame.columns.get_level_values(1).isin(QUANTITIES).any():
        raise QdesnError(
            f"{piece.path}: rows are {np.median(steps) / 6e10:g} minutes apart. "
            "Give values for every hour, or finer."
        )
    loads = frame.columns.get_level_values(1) == "load"
    frame = frame.mask((frame == 0) & loads)  # a gap, which must not enter a mean
    # A day's fuel price needs only one step: the panel fills its day, and those until the next.
    counts = np.where(steps > (12 if is_coarse else 1) * _HOUR, 1, np.maximum(steps // step, 1))
    rows = np.arange(len(frame)).repeat(counts)
    within = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    times = frame.index.asi8[rows] + step * within
    times -= np.where(steps[rows] < step, (times - origin) % step, 0)
    times += (origin - times) % step * is_coarse  # a close at 17:30 counts from the next step
    index = pd.DatetimeIndex(times.astype("M8[ns]"), tz="UTC", name="time")
    return frame.iloc[rows].set_axis(index).groupby(level=0).mean()


def _merge(series: Series, parts: list[tuple[PathLike, pd.Series]], duplicates: str) -> pd.Series:
    """One series from several files, which must agree where they overlap."""
    if len(parts) == 1:
        return parts[0][1]
    by_time = pd.concat([values for _, values in parts]).groupby(level=0)
    if duplicates != "refuse":
        return combined(by_time, duplicates)
    lowest, highest = by_time.min(), by_time.max()
    differs = highest - lowest > 1e-9 * highest.abs()
    if differs.any():
        time = differs.idxmax()
        given = [f"{v[time]:g} in {path}" for path, v in parts if pd.notna(v.get(time))]
        raise QdesnError(
            f"{'-'.join(series)} at {time} is {' and '.join(given)}; the files differ at "
            f"{differs.sum():,} times. If they hold different regions, give each its `region`. "
            "If a later file corrects an earlier one, set `duplicates: last` beside `files`."
        )
    return by_time.first()
