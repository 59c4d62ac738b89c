"""Joins what a market's files give into one table, at the finest step of the prices.

Times and steps are whole numbers of nanoseconds.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError
from qdesn.markets.price_columns import SeriesName
from qdesn.sources.parsing.dates import usual_steps
from qdesn.sources.parsing.repeats import combined
from qdesn.sources.settings import QUANTITIES
from qdesn.storage import PathLike
from qdesn.wording import counted

_MINUTE = 60 * 10**9
_HOUR = 60 * _MINUTE


class Piece(NamedTuple):
    """What one file gives, on a UTC index, in columns (region, quantity)."""

    path: PathLike
    frame: pd.DataFrame


def join_pieces(pieces: list[Piece], duplicates: str) -> pd.DataFrame:
    """One table of all the pieces. `duplicates` says what to do where they overlap."""
    durations = [_durations(piece) for piece in pieces]
    step, origin = _price_grid(pieces, durations)
    frames = [
        _at_step(piece, own, step, origin) for piece, own in zip(pieces, durations, strict=True)
    ]
    for piece, frame in zip(pieces, frames, strict=True):
        off_grid = frame.index[(frame.index.asi8 - origin) % step != 0]
        if len(off_grid):
            raise QdesnError(
                f"{piece.path}: {off_grid[0]} falls between the prices' steps of "
                f"{step / _MINUTE:g} minutes. Check that time, and the file's `timezone`."
            )
    if len(frames) == 1:
        return frames[0]
    parts: dict[SeriesName, list[tuple[PathLike, pd.Series]]] = {}
    for piece, frame in zip(pieces, frames, strict=True):
        for series, values in frame.items():
            parts.setdefault(series, []).append((piece.path, values))
    merged = {series: _merge(series, each, duplicates) for series, each in parts.items()}
    return pd.concat(merged, axis=1, sort=True)


def _price_grid(pieces: list[Piece], durations: list[np.ndarray]) -> tuple[int, int]:
    """The finest step of any prices, and the first time of the piece that has it."""
    priced = [i for i, piece in enumerate(pieces) if "price" in piece.frame.columns.unique(1)]
    finest = min(priced, key=lambda i: durations[i].min())
    step = durations[finest].min()
    times = pieces[finest].frame.index
    if step not in (15 * _MINUTE, 30 * _MINUTE, _HOUR):
        raise QdesnError(
            f"{pieces[finest].path}: {times[np.diff(times.asi8).argmin() + 1]} comes "
            f"{step / _MINUTE:g} minutes after the row before it. "
            "Give prices at steps of 15, 30 or 60 minutes."
        )
    return step, times.asi8[0]


def _durations(piece: Piece) -> np.ndarray:
    """How long each row (row,) of a piece lasts."""
    times = piece.frame.index.asi8
    if len(times) < 2:
        quantities = ", ".join(piece.frame.columns.unique(1))
        raise QdesnError(
            f"{piece.path}: one row is not a history. Give some weeks of its {quantities}."
        )
    gaps = np.diff(times)
    if not np.ptp(gaps):
        return np.full(len(times), gaps[0])
    usual = np.roll(usual_steps(times), -1)
    usual[-1] = usual[-2]
    return np.minimum(usual, np.append(gaps, usual[-1]))


def _at_step(piece: Piece, durations: np.ndarray, step: int, origin: int) -> pd.DataFrame:
    """A piece's table on the prices' grid, which runs from `origin` in steps of `step`.

    A coarser value holds throughout its period, and finer ones are averaged.
    """
    frame = piece.frame
    if (durations == step).all():
        return frame
    is_coarse = np.median(durations) > _HOUR
    if is_coarse and frame.columns.get_level_values(1).isin(QUANTITIES).any():
        raise QdesnError(
            f"{piece.path}: rows are {np.median(durations) / _MINUTE:g} minutes apart. "
            "Give values for every hour, or finer."
        )
    loads = frame.columns.get_level_values(1) == "load"
    frame = frame.mask((frame == 0) & loads)  # a gap, which must not enter a mean
    # A day's fuel price needs only one step: the panel fills its day, and those until the next.
    longest_repeated = 12 * _HOUR if is_coarse else _HOUR
    copies = np.where(durations > longest_repeated, 1, np.maximum(durations // step, 1))
    rows = np.arange(len(frame)).repeat(copies)
    first_copies = np.cumsum(copies) - copies
    copy_numbers = np.arange(len(rows)) - first_copies[rows]
    times = frame.index.asi8[rows] + step * copy_numbers
    is_finer = durations[rows] < step
    times -= np.where(is_finer, (times - origin) % step, 0)
    if is_coarse:
        times += (origin - times) % step  # a close at 17:30 counts from the next step
    index = pd.DatetimeIndex(times.astype("M8[ns]"), tz="UTC", name="time")
    return frame.iloc[rows].set_axis(index).groupby(level=0).mean()


def _merge(
    series: SeriesName, parts: list[tuple[PathLike, pd.Series]], duplicates: str
) -> pd.Series:
    """One series from several files, which must agree where they overlap."""
    if len(parts) == 1:
        return parts[0][1]
    by_time = pd.concat([values for _, values in parts]).groupby(level=0)
    if duplicates != "refuse":
        return combined(by_time, duplicates)
    lowest = by_time.min()
    highest = by_time.max()
    differs = highest - lowest > 1e-9 * highest.abs()
    if differs.any():
        time = differs.idxmax()
        given = [f"{v[time]:g} in {path}" for path, v in parts if pd.notna(v.get(time))]
        raise QdesnError(
            f"{'-'.join(series)} at {time} is {' and '.join(given)}; the files differ at "
            f"{counted(int(differs.sum()), 'time')}. If they hold different regions, give each its "
            "`region`. If a later file corrects an earlier one, set `duplicates: last` beside "
            "`files`."
        )
    return by_time.first()
