"""One series on the scale that the network reads, and the scales that bring it there."""

from typing import NamedTuple, Self

import numpy as np

from qdesn.features.scaling import Scaler
from qdesn.features.smoothing import moving_averages
from qdesn.forecasting.data.record import Cleaner, Record

# A column wanders if the means of eight equal parts hold this share of its variance. That share is
# about 0.85 for a random walk, and under 0.2 for the flows and weather of the gauges' benchmark.
_PARTS, _WANDERING_SHARE = 8, 0.3
_SLOW_SPAN = 100.0  # of the mean from which a wandering column's distance is taken
_SEASON_BINS, _BINS_EITHER_SIDE = 48, 2  # of a season; a usual value comes from five of them
_SEASONS_BACK = 4  # over which a seasonal profile is averaged


class StandardSeries(NamedTuple):
    """A record, cleaned and standardised, with no gaps. No row depends on a later one."""

    target: np.ndarray  # (time,)
    observed: np.ndarray  # (time,): whether the target had a value
    level: np.ndarray  # (time,): the target or, if it wanders, its distance from a slow mean
    past: np.ndarray  # (time, covariate): the last are those of `future`, as known so far
    future: np.ndarray  # (time + ahead, covariate)
    future_trend: np.ndarray  # (time + ahead, covariate): the slow mean that was taken from it
    phases: np.ndarray  # (time + ahead, season), in cycles
    periods: tuple[float, ...]
    clock: np.ndarray | None

    @property
    def observed_changes(self) -> np.ndarray:
        """The step (time,) to each row, or NaN where either of its ends was missing."""
        return np.diff(np.where(self.observed, self.target, np.nan), prepend=np.nan)

    @property
    def only_past(self) -> int:
        """The number of covariates that are not known ahead."""
        return self.past.shape[1] - self.future.shape[1]


class Wandering(NamedTuple):
    """Which columns wander, and so enter by their distance from a slow mean."""

    wanders: np.ndarray  # (column,)
    spread: np.ndarray  # (column,): of that distance; 1 for the other columns

    @classmethod
    def measure(cls, values: np.ndarray) -> Self:
        """From standardised fitting data (time, column)."""
        if not values.size:
            return cls(np.zeros(0, bool), np.ones(0))
        parts = np.array_split(values, min(_PARTS, len(values)))
        means = np.array([part.mean(axis=0) for part in parts])
        wanders = means.var(axis=0) > _WANDERING_SHARE * values.var(axis=0)
        distance = values - moving_averages(values, np.array([_SLOW_SPAN]))
        return cls(wanders, np.where(wanders, Scaler.measure(distance).spread, 1.0))

    def trend(self, values: np.ndarray) -> np.ndarray:
        """The slow mean (time, column) of the columns that wander, and 0 for the others."""
        if not self.wanders.any():
            return np.zeros_like(values)
        return self.wanders * moving_averages(values, np.array([_SLOW_SPAN]))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """`values` (time, column) as the network reads them."""
        return (values - self.trend(values)) / self.spread

    def carry_on(self, values: np.ndarray, trend: np.ndarray) -> np.ndarray:
        """Windows (row, time, column) as the network reads them.

        Their slow mean carries on from the `trend` (row, column) before each.
        """
        if not self.wanders.any():
            return values
        distances = np.empty_like(values)
        for time in range(values.shape[1]):
            trend = trend + self.wanders * (values[:, time] - trend) / _SLOW_SPAN
            distances[:, time] = values[:, time] - trend
        return distances / self.spread


class Scales(NamedTuple):
    """What is measured on one series' fitting data before the network sees it."""

    target: Cleaner
    past: Cleaner
    future: Cleaner
    target_wandering: Wandering
    past_wandering: Wandering
    future_wandering: Wandering
    typical_change: float  # the root mean square of the steps between its values
    mean_change: float  # their mean size
    lowest: float
    highest: float

    @classmethod
    def measure(cls, record: Record) -> Self:
        """From a record that ends where the fitting data ends."""
        known_so_far = record.future[: len(record.target)]
        of_target = Cleaner.measure(record.target[:, None])
        of_past = Cleaner.measure(record.past)
        of_future = Cleaner.measure(known_so_far)
        target = of_target.apply(record.target[:, None])[:, 0]
        changes = np.diff(target[np.isfinite(record.target)])
        return cls(
            target=of_target,
            past=of_past,
            future=of_future,
            target_wandering=Wandering.measure(target[:, None]),
            past_wandering=Wandering.measure(of_past.apply(record.past)),
            future_wandering=Wandering.measure(of_future.apply(known_so_far)),
            typical_change=float(np.sqrt(np.mean(changes**2))) or 1.0,
            mean_change=float(np.abs(changes).mean()) or 1.0,
            lowest=float(target.min()),
            highest=float(target.max()),
        )

    @property
    def keeps_level(self) -> bool:
        """Whether the series returns to its usual level, so that its level is a guide."""
        return not self.target_wandering.wanders[0]

    def apply(self, record: Record) -> StandardSeries:
        """The standardised form of a record that starts where the fitting data started."""
        target = self.target.apply(record.target[:, None])
        future = self.future.apply(record.future)
        return StandardSeries(
            target=target[:, 0],
            observed=np.isfinite(record.target),
            level=self.target_wandering.apply(target)[:, 0],
            past=self.past_wandering.apply(self.past.apply(record.past)),
            future=self.future_wandering.apply(future),
            future_trend=self.future_wandering.trend(future),
            phases=record.phases,
            periods=record.periods,
            clock=record.clock,
        )


class UsualCovariates(NamedTuple):
    """What the covariates that are not known ahead are expected to do after an origin."""

    medians: np.ndarray  # (bin of the longest season, covariate)
    persistence: np.ndarray  # (covariate,): the lag-one autocorrelation of departures from them

    @classmethod
    def measure(cls, series: StandardSeries) -> Self:
        """From a series that ends where the fitting data ends."""
        past = series.past[:, : series.only_past]
        if not past.size:
            return cls(np.zeros((_SEASON_BINS, 0)), np.zeros(0))
        bins = _season_bins(series)[: len(past)]
        half = _SEASON_BINS // 2
        apart = np.abs((bins - np.arange(_SEASON_BINS)[:, None] + half) % _SEASON_BINS - half)
        near = apart <= apart.min(axis=1, keepdims=True) + _BINS_EITHER_SIDE
        medians = np.array([np.median(past[rows], axis=0) for rows in near])
        departure = past - medians[bins]
        products = (departure[1:] * departure[:-1]).sum(axis=0)
        return cls(medians, (products / ((departure**2).sum(axis=0) + 1e-9)).clip(0))

    def expected(
        self, series: StandardSeries, origins: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        """Their values at `times` (origin, step): as they were, then fading to the usual."""
        known = np.minimum(times, origins[:, None])
        usual = self.medians[_season_bins(series)]
        departure = series.past[known, : series.only_past] - usual[known]
        return usual[times] + departure * self.persistence ** (times - known)[..., None]


def _season_bins(series: StandardSeries) -> np.ndarray:
    if not series.periods:
        return np.zeros(len(series.phases), int)
    phase = series.phases[:, np.argmax(series.periods)]
    return (phase * _SEASON_BINS).astype(int) % _SEASON_BINS


def same_phase(
    series: StandardSeries, origins: np.ndarray, times: np.ndarray, period: int
) -> np.ndarray:
    """The latest row up to each origin (origin, 1) that has the phase of `times` (origin, step).

    Where the clock changes, steps are counted on it.
    """
    rows = times - period * np.maximum(-((origins - times) // period), 1)
    if series.clock is not None:
        rows = rows + series.clock[times] - series.clock[rows.clip(0)]
        rows = rows - period * (rows > origins)
    return rows.clip(0)


def seasonal_profiles(series: StandardSeries, period: int) -> np.ndarray:
    """The target (time, 2), beside its mean at that phase over the last four seasons."""
    rows = np.arange(len(series.target))
    total = series.target.copy()
    for _ in range(_SEASONS_BACK - 1):
        rows = np.where(rows >= period, same_phase(series, rows - 1, rows, period), rows)
        total += series.target[rows]
    return np.column_stack([series.target, total / _SEASONS_BACK])
