"""The shared readout's rows: origins of any series, each in units of its first forecast's error."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from qdesn.features.scaling import ratio
from qdesn.forecasting.record import Record
from qdesn.forecasting.shared.cycles import LONGEST, Cycle
from qdesn.forecasting.shared.smoothing import first_forecast, window_length

_ROWS_AT_ONCE = 256
# Hints that count for more or less with some traits, and those whose size says how unsure it all is
_VARYING = ["speed 1.0", "speed 0.18", "speed 0.02", "drift", "chosen drift", "recent drift"]
_VARYING += ["season", "whole season", "recent season", "long season"]
_MODERATORS = ["near zero 15", "speed", "seasonality", "short"]
_SIZES = ["speed 1.0", "speed 0.02", "drift", "recent drift", "season"]


class Series(NamedTuple):
    """A record, its place among those of the fit, and what `Effects.of` gives for it."""

    record: Record
    member: int
    effect: np.ndarray
    cues: np.ndarray


class Rows(NamedTuple):
    """Arrays by row, then by lead."""

    series: np.ndarray  # each row's `member`
    size: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    errors: np.ndarray  # in that scale; NaN where unknown
    plain: np.ndarray  # (row, lead, feature): the hints, then the past covariates' cues
    traits: np.ndarray  # (row, lead, feature)
    picks: tuple[list[int], ...]  # the places of `_VARYING`, `_MODERATORS` and `_SIZES`

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """One after the other."""
        arrays = zip(*(part[:-1] for part in parts), strict=True)
        return cls._make([*map(np.concatenate, arrays), parts[0].picks])

    def at(self, rows: np.ndarray) -> Self:
        """Some of them."""
        return self._replace(**{name: getattr(self, name)[rows] for name in self._fields[:-1]})

    def design(self, index: int) -> np.ndarray:
        """(row, feature) at the lead of this index."""
        plain, traits, (varying, moderators, sizes) = (
            self.plain[:, index],
            self.traits[:, index],
            self.picks,
        )
        products = plain[:, None, varying] * traits[:, moderators, None]
        return np.hstack([plain, 2 * traits, np.abs(plain[:, sizes]), *products.swapaxes(0, 1)])


def batches(origins: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each series' origins as pairs (series, row), in groups that fit a cache."""
    series = np.repeat(np.arange(len(origins)), [*map(len, origins)])
    pairs = np.column_stack([series, np.concatenate(origins)]).astype(int)
    return [pairs[first : first + _ROWS_AT_ONCE] for first in range(0, len(pairs), _ROWS_AT_ONCE)]


def features(series: Sequence[Series], batch: np.ndarray, horizon: int, shapes: np.ndarray) -> Rows:
    """Of one of `batches`. Only `errors` reads the series after an origin."""
    periods = series[0].record.periods
    length = window_length([round(period) for period in periods if period <= LONGEST])
    length = min(length, max(batch[:, 1].max() + 2, 6))  # one step of padding stands for all
    steps, pieces = np.arange(1 - length, horizon + 1), []
    for index in np.unique(batch[:, 0]):
        record, member, effect, cues = series[index]
        rows = batch[batch[:, 0] == index, 1]
        times = rows[:, None] + steps
        inside, known = (times >= 0) & (times < len(record.target)), times.clip(0)
        values = np.where(inside, record.target[known * inside] - effect[known], np.nan)
        ahead = effect[known[:, length:]]
        pieces.append((values, record.phases[known], ahead, cues[rows], np.full(len(rows), member)))
    values, phases, ahead, cues, members = map(np.concatenate, zip(*pieces, strict=True))
    cycles = Cycle.every(periods, phases, shapes)
    first = first_forecast(np.ascontiguousarray(values[:, :length]), cycles, horizon)

    def stacked(columns: Sequence[np.ndarray], bound: float) -> np.ndarray:
        spread = [np.broadcast_to(each, first.scale.shape) for each in columns]
        return np.nan_to_num(np.stack(spread, axis=-1)).clip(-bound, bound).astype("f4")

    hints, traits = [*first.hints], [*first.traits]
    return Rows(
        series=members,
        size=first.size[:, 0],
        centre=first.centre + ahead,
        scale=first.scale,
        errors=(values[:, length:] - first.centre) / np.where(first.scale, first.scale, np.nan),
        plain=stacked(
            [*(ratio(h, first.scale) for h in first.hints.values()), *cues.T[..., None]], 6
        ),
        traits=stacked([*first.traits.values()], 3),
        picks=tuple(
            [*map(names.index, some)]
            for names, some in [(hints, _VARYING), (traits, _MODERATORS), (hints, _SIZES)]
        ),
    )
