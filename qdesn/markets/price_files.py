"""A market's files as one table: a column for each region and quantity, at the prices' step."""

import re
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.formats import TableFormat
from qdesn.sources.names import key, split_unit, words
from qdesn.sources.parsing import zones
from qdesn.sources.parsing.dates import usual_steps
from qdesn.sources.parsing.grid import listed
from qdesn.sources.settings import QUANTITIES, PriceColumns, PriceSource, split_series
from qdesn.sources.tables import Table
from qdesn.storage import PathLike

_REGION = re.compile(r"\w[\w.-]{0,79}")
_KIND_OF_PRICE = re.compile(r"dayahead|intraday|spot|market|clearing|marketclearing|da|dam")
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
    further: Sequence[str]  # covariates besides load, solar and wind
    one_file: bool
    clock: tzinfo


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
    listed_files = options.each_file() if isinstance(options, PriceSource) else ()
    files: list[tuple[PathLike, PriceColumns]] = [(each.file, each) for each in listed_files]
    spelling = {key(region): region for region in (*known, *regions)}
    wanted = _Wanted(regions, [n for n in covariates if n not in QUANTITIES], len(files) < 2, clock)
    pieces = [p for file in files or [(path, layout)] for p in _read_file(*file, spelling, wanted)]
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
    if not wanted.further:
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


def _read_file(
    path: PathLike, layout: PriceColumns, spelling: dict[str, str], wanted: _Wanted
) -> Iterator[Piece]:
    def spelt(region: str) -> str:
        region = spelling.setdefault(key(region), region.replace(" ", "_")) if region else ""
        if region and not _REGION.fullmatch(region):
            raise QdesnError(
                f"{path}: {region!r}: a region names files, so it may hold only letters, digits, "
                "'_', '-' and '.'. Rename the column, or map it under `columns`."
            )
        return region

    expected = [header for headers in layout.columns.values() for header in headers]
    table = Table(path, layout, expected, delivery=True)
    found: dict[Series, tuple[str, ...]] = {}
    for (region, quantity), headers in _columns(table, path, layout, wanted):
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
) -> list[tuple[Series, tuple[str, ...]]]:
    """Each series in a file, with its columns. Those that `columns` maps come first."""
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
    plain = "price" in map(key, headers) or ("", "price") in dict(chosen)
    regions = {"", *map(key, wanted.regions), key(layout.region or "")}
    for header in [*headers]:
        found = _as_further(split_unit(header)[0].strip(), further)
        if found and (key(found[0]) in regions or not plain):
            chosen.append((found, (header,)))
            headers.remove(header)
    if not layout.columns or (wanted.one_file and "price" not in mapped):
        recognised = _recognise(table, path, layout, wanted.regions, headers)
        chosen += [each for each in recognised if each[0][1] not in mapped]
        unused = [
            h for h in headers if (h,) not in dict(recognised).values() and table.has_values(h)
        ]
        if chosen and unused:
            warn(
                f"{path}: {listed(unused)} go unused, since they may hold realised values. To use "
                "one, give its delay in days, as in `covariates: {NAME: 0}`."
            )
    if not chosen:
        raise _no_prices(path, headers)
    return chosen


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
    table: Table, path: PathLike, layout: PriceColumns, regions: Sequence[str], headers: list[str]
) -> list[tuple[Series, tuple[str, ...]]]:
    """Columns such as FR-price; failing those, plain ones such as price and load."""
    split = {header: split_series(split_unit(header)[0].strip()) for header in headers}
    known = {header: series for header, series in split.items() if series[1] in QUANTITIES}
    regional = {header: series for header, series in known.items() if series[0]}
    kinds = [h for h, (region, _) in regional.items() if _KIND_OF_PRICE.fullmatch(key(region))]
    regional = {h: s for h, s in regional.items() if h not in kinds or table.has_values(h)}
    priced = [header for header in headers if any("price" in word for word in words(header))]
    if layout.region or layout.region_column:
        regional = {h: s for h, s in regional.items() if key(s[0]) == key(layout.region or "")}
    elif len(regions) == 1 and kinds:
        regional = {h: s for h, s in regional.items() if key(s[0]) == key(regions[0])}
    plain = {header: series for header, series in known.items() if not series[0]}
    has_prices = any(quantity == "price" for _, quantity in regional.values())
    chosen = regional if has_prices or not plain else regional | plain
    if not any(quantity == "price" for _, quantity in chosen.values()):
        priced = [header for header in priced if table.has_values(header)]
        if len(priced) > 1:
            raise QdesnError(
                f"{path}: cannot tell which of {listed(priced)} is the price. Name it beside "
                f"`file`, as in `columns: {{price: {priced[0]!r}}}`."
            )
        chosen |= dict.fromkeys(priced, ("", "price"))
    return [(series, (header,)) for header, series in chosen.items()]


def _steps(piece: Piece) -> np.ndarray:
    """How long each row lasts, in nanoseconds."""
    times = piece.frame.index.asi8
    if len(times) < 2:
        raise QdesnError(f"{piece.path}: one row is not a history. Give some weeks of prices.")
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
    if np.median(steps) > _HOUR:
        if not frame.columns.get_level_values(1).isin(QUANTITIES).any():
            return frame  # such as a day's fuel price, which then holds until the next
        raise QdesnError(
            f"{piece.path}: rows are {np.median(steps) / 6e10:g} minutes apart. "
            "Give values for every hour, or finer."
        )
    loads = frame.columns.get_level_values(1) == "load"
    frame = frame.mask((frame == 0) & loads)  # a gap, which must not enter a mean
    counts = np.where(steps > _HOUR, 1, np.maximum(steps // step, 1))
    rows = np.arange(len(frame)).repeat(counts)
    within = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    times = frame.index.asi8[rows] + step * within
    times -= np.where(steps[rows] < step, (times - origin) % step, 0)
    index = pd.DatetimeIndex(times.astype("M8[ns]"), tz="UTC", name="time")
    return frame.iloc[rows].set_axis(index).groupby(level=0).mean()


def _merge(series: Series, parts: list[tuple[PathLike, pd.Series]], duplicates: str) -> pd.Series:
    """One series from several files, which must agree where they overlap."""
    if len(parts) == 1:
        return parts[0][1]
    by_time = pd.concat([values for _, values in parts]).groupby(level=0)
    if duplicates != "refuse":
        return by_time.agg(duplicates)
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
