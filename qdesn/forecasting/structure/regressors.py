"""The columns whose linear effects the structural model takes out of a series.

Each row of a column uses only what is known ahead of that row's forecasts.
"""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, Self

import numpy as np

from qdesn.features.calendars import waves
from qdesn.features.gaps import forward_filled, resized
from qdesn.features.lags import earlier
from qdesn.features.smoothing import moving_averages
from qdesn.forecasting.calendar.seasons import whole_periods
from qdesn.forecasting.data.record import Record

LONGEST_IN_PROCESS = 400  # steps of a season. A longer one is a column here.

_BENDS = np.array([0.2, 0.4, 0.6, 0.8])  # of a covariate's effect, as shares of its range
_DELAY_SPANS = np.array([3.0, 12.0, 48.0])  # of the means through which an effect comes late
_HARMONICS = 3  # of the shortest season, over which an effect may vary
# With so many rows for each covariate, and no more than so many of them, effects may bend.
_ROWS_TO_BEND, _MOST_BENDING = 200, 16
_CYCLES_BACK = 7  # from which a long season's profile is taken
_PROFILE_WIDTH = 0.01  # the share of a long season over which its profile is also smoothed

Kind = Literal["indicator", "holiday", "covariate", "season"]


class Regressor(NamedTuple):
    """Columns that share a prior variance."""

    kind: Kind
    number: int  # of the future covariate, the holiday or the season
    values: np.ndarray  # (time + ahead, column)

    @property
    def is_event(self) -> bool:
        """Whether it marks times that stand apart."""
        return self.kind in ("indicator", "holiday")


class Layout(NamedTuple):
    """How the series of a fit make their columns. Arrays have a last row for any other series."""

    is_indicator: np.ndarray  # (covariate,): it is always 0 or 1
    lowest: np.ndarray  # (series + 1, covariate)
    width: np.ndarray  # (series + 1, covariate): of its range, or the others' if it never moved
    usual: np.ndarray  # (series + 1, covariate): its mean, or 0 for an indicator
    bends: bool  # whether there are enough rows for effects that bend, come late or vary
    long_seasons: np.ndarray  # (season, 2): the place of each, and its length in whole steps
    horizon: int

    @classmethod
    def measure(cls, records: Sequence[Record], horizon: int) -> Self:
        """The layout of records that end where the fitting data ends."""
        known = [record.future[: len(record.target)] for record in records]
        is_indicator = np.all([((k == 0) | (k == 1) | np.isnan(k)).all(axis=0) for k in known], 0)
        lowest = np.nan_to_num([np.fmin.reduce(values) for values in known])
        width = np.nan_to_num([np.fmax.reduce(values) for values in known]) - lowest
        usual = np.array([np.nansum(k, axis=0) / np.isfinite(k).sum(axis=0).clip(1) for k in known])
        typical_width = width.sum(axis=0) / (width > 0).sum(axis=0).clip(1)
        width = np.vstack([np.where(width > 0, width, typical_width), typical_width])
        rows = np.median([len(values) for values in known])
        count = len(is_indicator)
        return cls(
            is_indicator=is_indicator,
            lowest=np.where(is_indicator, 0, np.vstack([lowest, np.median(lowest, axis=0)])),
            width=np.where(is_indicator | (width == 0), 1, width),
            usual=np.where(is_indicator, 0, np.vstack([usual, np.median(usual, axis=0)])),
            bends=bool(count <= min(rows / _ROWS_TO_BEND, _MOST_BENDING)),
            long_seasons=_long_seasons(records[0].periods, rows),
            horizon=horizon,
        )

    def of_events(self, record: Record, member: int) -> list[Regressor]:
        """The indicators among the covariates, and the named holidays."""
        regressors = [*self._of_covariates(record, member, np.flatnonzero(self.is_indicator))]
        if record.holidays is not None:
            for number, marks in enumerate(record.holidays.swapaxes(0, 1)):
                itself = marks[:, :1]
                around = marks[:, 1:]
                regressors += [Regressor("holiday", number, m) for m in (itself, around) if m.size]
        return regressors

    def of_others(self, record: Record, member: int) -> list[Regressor]:
        """The other covariates that are known ahead, and the long seasons."""
        regressors = [*self._of_covariates(record, member, np.flatnonzero(~self.is_indicator))]
        target = resized(forward_filled(record.target), len(record.future))
        for place, period in self.long_seasons:
            regressors.append(Regressor("season", place, _profiles(target, period, self.horizon)))
        return regressors

    def _of_covariates(
        self, record: Record, member: int, numbers: np.ndarray
    ) -> Iterator[Regressor]:
        """The regressors of the future covariates with these `numbers`.

        A gap in an indicator counts as 0, and in another covariate as the value before it.
        """
        if not len(numbers):
            return
        given = record.future[:, numbers]
        given = np.where(self.is_indicator[numbers], given, forward_filled(given))
        given = np.where(np.isnan(given), self.usual[member, numbers], given)
        shares = (given - self.lowest[member, numbers]) / self.width[member, numbers]
        cycle = []  # the waves of the shortest season, if effects may vary over it
        if self.bends and record.periods:
            cycle.append(_cycle(record, int(np.argsort(record.periods)[0])))
        for number, share in zip(numbers.tolist(), shares.T[..., None], strict=True):
            kind: Kind = "indicator" if self.is_indicator[number] else "covariate"
            groups = [share]
            if kind == "indicator":
                groups += [earlier(share), *(share * own for own in cycle)]
            elif self.bends:
                usual = self.usual[member, number] - self.lowest[member, number]
                apart = share - usual / self.width[member, number]
                groups.append(np.maximum(share - _BENDS, 0))
                delayed = moving_averages(share, _DELAY_SPANS)
                groups.append(np.hstack([delayed, *(np.maximum(delayed - b, 0) for b in _BENDS)]))
                groups += [np.hstack([apart * own, np.maximum(apart, 0) * own]) for own in cycle]
            yield from (Regressor(kind, number, values) for values in groups)


def _cycle(record: Record, place: int) -> np.ndarray:
    return waves(record.phases[:, place], min(_HARMONICS, int(record.periods[place] // 2)))


def _long_seasons(periods: Sequence[float], rows: float) -> np.ndarray:
    """The place and length (season, 2) of each long season that fits into so many `rows`."""
    found = [own for own in whole_periods(periods) if LONGEST_IN_PROCESS < own[1] < rows]
    return np.array(found, int).reshape(-1, 2)


def _profiles(target: np.ndarray, period: int, horizon: int) -> np.ndarray:
    """The mean and the median (time, 4) of the values at the same phase, each also smoothed.

    They come from cycles that lie at least a horizon back.
    """
    from scipy.ndimage import uniform_filter1d  # slow to load, and a river never needs it

    reach = int(_PROFILE_WIDTH * period / 2)
    nearest = -(-(horizon + reach) // period)
    cycles = np.full((_CYCLES_BACK, len(target)), np.nan)
    for back, values in enumerate(cycles, start=nearest):
        values[back * period :] = target[: max(len(target) - back * period, 0)]
    counts = np.isfinite(cycles).sum(axis=0)
    ordered = np.sort(cycles, axis=0)
    rows = np.arange(len(target))
    median = (ordered[(counts - 1) // 2, rows] + ordered[counts // 2, rows]) / 2
    profiles = np.column_stack([np.nansum(cycles, axis=0) / counts.clip(1), median])
    # Where a further cycle joins in, the profile would jump.
    changes = np.diff(profiles, axis=0, prepend=np.nan) * (counts == earlier(counts))[:, None]
    profiles = np.nan_to_num(changes).cumsum(axis=0)
    return np.hstack([profiles, uniform_filter1d(profiles, 2 * reach + 1, axis=0, mode="nearest")])
