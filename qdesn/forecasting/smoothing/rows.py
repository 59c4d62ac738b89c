"""The smoothers' rows for the readout: origins of any series, in units of their own errors."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qdesn.features.scaling import ratio
from qdesn.forecasting.data.record import Record
from qdesn.forecasting.engine.parallel import in_parallel
from qdesn.forecasting.smoothing.covariates import covariate_hints
from qdesn.forecasting.smoothing.cycles import LONGEST, Cycle, own_shrinkage
from qdesn.forecasting.smoothing.error_scale import LEAST_SHARE
from qdesn.forecasting.smoothing.first_forecast import HINTS, TRAITS, first_forecast, window_length

_ROWS_AT_ONCE = 256  # whose windows fit the processor's cache
LARGEST_HINT = 6  # in expected errors
_LARGEST_TRAIT = 3
# These hints count for more or less with each of the moderating traits.
_MODERATED = ["speed 1.0", "speed 0.18", "speed 0.02", "drift", "chosen drift", "recent drift"]
_MODERATED += ["season", "whole season", "recent season", "long season"]
_MODERATORS = ["near zero 15", "speed", "seasonality", "short"]
# The size of these hints says how far the smoothers disagree.
_DISAGREEMENTS = ["speed 1.0", "speed 0.02", "drift", "recent drift", "season"]
GROUPS = ["smoothers", "past covariates, smoothed", "traits", "disagreement"]
GROUPS += [f"smoothers × {name}" for name in _MODERATORS]


class SmoothedRows(NamedTuple):
    """The first forecast from some origins, and what hints at its errors."""

    centre: np.ndarray  # (origin, lead)
    scale: np.ndarray  # (origin, lead): the mean size of its error
    hints: np.ndarray  # (origin, chosen lead, column): the `HINTS`, then the past covariates'
    traits: np.ndarray  # (origin, chosen lead, column): the `TRAITS`

    def groups(self) -> dict[str, np.ndarray]:
        """Groups of columns (origin, chosen lead, column). Stored models rely on their order."""
        groups = {"smoothers": self.hints[..., : len(HINTS)]}
        if self.hints.shape[-1] > len(HINTS):
            groups["past covariates, smoothed"] = self.hints[..., len(HINTS) :]
        groups["traits"] = 2 * self.traits
        groups["disagreement"] = np.abs(self.hints[..., [*map(HINTS.index, _DISAGREEMENTS)]])
        moderated = self.hints[..., [*map(HINTS.index, _MODERATED)]]
        for name in _MODERATORS:
            groups[f"smoothers × {name}"] = moderated * self.traits[..., [TRAITS.index(name)]]
        return groups


class Caution(NamedTuple):
    """The smoothers' settings that differ for model files of format 2."""

    least_share: float  # of the level, that an error is expected to be
    season_shrinkage: Callable[[int], float]  # of the number of slots


_USUAL_CAUTION = Caution(LEAST_SHARE, own_shrinkage)


class _Smoothable(NamedTuple):
    record: Record
    effect: np.ndarray  # (time + ahead,): of the covariates that are known ahead
    covariate_hints: np.ndarray  # (time, column): from the others


def smoothed_rows(
    wanted: Sequence[tuple[Record, np.ndarray, np.ndarray]],
    leads: np.ndarray,
    horizon: int,
    shapes: np.ndarray,
    caution: Caution = _USUAL_CAUTION,
) -> SmoothedRows:
    """The rows of each record, with its covariates' effect and its origins, one after the other.

    That effect is taken out before the smoothing, and put back after it.
    Hints and traits are kept for the `leads` (origin, n).
    """
    series = [
        _Smoothable(record.without_spikes(), effect, covariate_hints(record))
        for record, effect, _ in wanted
    ]
    origins = np.concatenate([own for *_, own in wanted]).astype(int)
    owners = np.repeat(np.arange(len(wanted)), [len(own) for *_, own in wanted])
    if not len(origins):
        hints = len(HINTS) + series[0].covariate_hints.shape[1]
        blank = (np.zeros((*leads.shape, width), "f4") for width in (hints, len(TRAITS)))
        return SmoothedRows(np.zeros((0, horizon)), np.zeros((0, horizon)), *blank)

    def batch(first: int) -> SmoothedRows:
        some = slice(first, first + _ROWS_AT_ONCE)
        return _rows(series, owners[some], origins[some], leads[some], horizon, shapes, caution)

    parts = in_parallel(batch, range(0, len(origins), _ROWS_AT_ONCE), "smoothing")
    return SmoothedRows(*map(np.concatenate, zip(*parts, strict=True)))


def _rows(
    series: Sequence[_Smoothable],
    owners: np.ndarray,
    origins: np.ndarray,
    leads: np.ndarray,
    horizon: int,
    shapes: np.ndarray,
    caution: Caution,
) -> SmoothedRows:
    periods = series[0].record.periods
    length = window_length([round(period) for period in periods if period <= LONGEST])
    length = min(length, max(origins.max() + 2, 6))  # one step of padding stands for all
    steps = np.arange(1 - length, horizon + 1)
    pieces = []
    for owner in np.unique(owners):
        record, effect, own_hints = series[owner]
        own = origins[owners == owner]
        times = own[:, None] + steps
        past, ahead = np.hsplit(times.clip(0, len(effect) - 1), [length])
        windows = np.where(times[:, :length] >= 0, record.target[past] - effect[past], np.nan)
        phases = record.phases[np.hstack([past, ahead])]
        pieces.append((windows, phases, effect[ahead], own_hints[own]))
    windows, phases, effects, of_covariates = map(np.concatenate, zip(*pieces, strict=True))
    cycles = Cycle.every(periods, phases, shapes, caution.season_shrinkage)
    first = first_forecast(windows, cycles, horizon, caution.least_share)

    def at_leads(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(np.broadcast_to(values, first.scale.shape), leads - 1, axis=1)

    def stacked(columns: Sequence[np.ndarray], bound: float) -> np.ndarray:
        return np.nan_to_num(np.stack(columns, axis=-1)).clip(-bound, bound).astype("f4")

    scale = at_leads(first.scale)
    hints = [ratio(at_leads(first.hints[name]), scale) for name in HINTS]
    hints += [at_leads(column[:, None]) for column in of_covariates.T]
    traits = [at_leads(first.traits[name]) for name in TRAITS]
    return SmoothedRows(
        first.centre + effects,
        first.scale,
        stacked(hints, LARGEST_HINT),
        stacked(traits, _LARGEST_TRAIT),
    )
