"""The fitted structural model of the series of a table."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_toeplitz

from qdesn.features.gaps import latest_observed, resized
from qdesn.forecasting.data.record import Record
from qdesn.forecasting.structure.components import components
from qdesn.forecasting.structure.kriging import WINDOW, Kriged, krige
from qdesn.forecasting.structure.regressors import LONGEST_IN_PROCESS, Layout, Regressor
from qdesn.forecasting.structure.slopes import learn_prior, learning_members
from qdesn.forecasting.structure.variances import (
    frequency_weights,
    learn_variances,
    spectra,
    transformed,
)

_MOST_ROWS = 16_384  # the latest of a series, which are fitted
_FEWEST_CYCLES = 1.2  # of a season, in the longest series
_ROUNDS = 2  # of the slopes given the variances, and the variances given the slopes
_MOST_DEVIATIONS = 100  # standard deviations, that the size of a series may be
_LEAST_NOISE = 1e-8  # that the slopes allow for, relative to that size squared
_LEAST_SQUARE = 1e-24  # of a change relative to the size of the series, which is that of rounding


class Effect(NamedTuple):
    """What a `Regressor` adds (time + ahead,) to a series, and the posterior variance of that."""

    kind: str
    number: int
    mean: np.ndarray
    variance: np.ndarray


class Structure(NamedTuple):
    """The fitted model. Arrays have a row for each series, and a last one for any other."""

    layout: Layout
    seasons: np.ndarray  # the places of those in the Gaussian process
    variances: np.ndarray  # (series + 1, component), in the target's unit
    sizes: np.ndarray  # (series,): the mean size of its values, to which its slopes are relative
    slopes: np.ndarray  # (series + 1, column): those of the events come first
    slope_variances: np.ndarray

    @classmethod
    def fit(cls, records: Sequence[Record], horizon: int) -> Self:
        """Fit on records that end where the fitting data ends."""
        layout = Layout.measure(records, horizon)
        longest = max(len(record.target) for record in records)
        is_short = np.array(records[0].periods) <= min(LONGEST_IN_PROCESS, longest / _FEWEST_CYCLES)
        periods = records[0].with_seasons(np.flatnonzero(is_short)).periods
        sizes = np.array([_size(record.target) for record in records])
        slopes, slope_variances, variances = _fit_slopes_and_variances(layout, records, periods)
        variances[:-1] *= sizes[:, None] ** 2
        return cls(layout, np.flatnonzero(is_short), variances, sizes, slopes, slope_variances)

    def event_effects(self, record: Record, member: int) -> list[Effect]:
        """What each indicator and holiday adds to a series."""
        regressors = self.layout.of_events(record, member)
        return self._effects(regressors, member, self._size_of(record, member), first=0)

    def other_effects(self, record: Record, member: int) -> list[Effect]:
        """What the other covariates that are known ahead add, and the long seasons."""
        size = self._size_of(record, member)
        relative = record._replace(target=record.target / size)
        regressors = self.layout.of_others(relative, member)
        first = self.slopes.shape[1] - sum(own.values.shape[1] for own in regressors)
        return self._effects(regressors, member, size, first)

    def gap_variance(self, record: Record, member: int, times: np.ndarray) -> np.ndarray:
        """The variance (origin, lead) that bridged gaps in future covariates add at these `times`.

        It is how much each one's effect has changed, up to the first origin, over the gap's length.
        """
        past = slice(times[0, 0])
        effects = self.event_effects(record, member) + self.other_effects(record, member)
        ages = times[..., None] - latest_observed(record.future)[times]
        variance = np.zeros(times.shape)
        for number in np.flatnonzero(ages.any(axis=(0, 1))):
            own = (
                e for e in effects if e.number == number and e.kind in ("indicator", "covariate")
            )
            effect = np.sum([each.mean[past] for each in own], axis=0)
            changes = 2 * (effect.var() - _autocovariances(effect))
            variance += changes[ages[..., number].clip(max=len(effect) - 1)].clip(0)
        return variance

    def extrapolation_variance(self, record: Record, member: int, times: np.ndarray) -> np.ndarray:
        """The posterior variance (origin, lead) that covariates add outside their fitted range."""
        lowest = self.layout.lowest[member]
        within = record.future.clip(lowest, lowest + self.layout.width[member])
        if not (np.abs(within[times] - record.future[times]) > 0).any():
            return np.zeros(times.shape)
        beyond, inside = (
            sum(effect.variance[times] for effect in self.other_effects(each, member))
            for each in (record, record._replace(future=within))
        )
        return np.maximum(beyond - inside, 0)

    def seasonal_parts(
        self, record: Record, member: int, effect: np.ndarray, horizon: int
    ) -> np.ndarray:
        """What each season (season, lead) adds after the record's end, over its mean in a cycle."""
        rows = len(record.target)
        parts = np.zeros((len(record.periods), horizon))
        for own in self.other_effects(record, member):
            if own.kind == "season":
                last_cycle = own.mean[:rows][-round(record.periods[own.number]) :]
                parts[own.number] = own.mean[rows : rows + horizon] - last_cycle.mean()
        changes = _changes((record.target - effect[:rows])[:, None], record)[0, -2 * WINDOW :]
        periods = record.with_seasons(self.seasons).periods
        shapes = components(periods, 2 * WINDOW + horizon + LONGEST_IN_PROCESS)
        variances = self.variances[member]
        weights = solve_toeplitz(variances @ shapes.of_changes[:, : len(changes)], changes)
        for number, place in enumerate(self.seasons):
            covariance = (variances * (shapes.seasons == number)) @ shapes.of_values
            cycle = round(periods[number])
            lags = np.arange(1 - cycle, horizon + 1)[:, None] + np.arange(len(changes))[::-1]
            values = (covariance[np.abs(lags)] - covariance[np.abs(lags + 1)]) @ weights
            parts[place] = values[cycle:] - values[:cycle].mean()
        return parts

    def _size_of(self, record: Record, member: int) -> float:
        """The size of a series. One that the fit did not see is measured by its first values."""
        if member >= 0:
            return self.sizes[member]
        return _size(record.target[np.isfinite(record.target)][: self.layout.horizon])

    def _effects(
        self, regressors: Sequence[Regressor], member: int, size: float, first: int
    ) -> list[Effect]:
        """The effects of `regressors` whose slopes start at the column `first`."""
        effects = []
        for regressor in regressors:
            own = slice(first, first + regressor.values.shape[1])
            mean = size * (regressor.values @ self.slopes[member, own])
            variance = size**2 * (regressor.values**2 @ self.slope_variances[member, own])
            effects.append(Effect(regressor.kind, regressor.number, mean, variance))
            first = own.stop
        return effects

    def forecast(
        self, record: Record, member: int, effect: np.ndarray, origins: np.ndarray, horizon: int
    ) -> Kriged:
        """The forecast of a series of the fit, whose regressors have this `effect` (time,)."""
        places = clock_places(record)
        rest = on_clock(record.target - effect[: len(record.target)], places)
        reach = horizon + int(np.ptp(record.clock)) if record.clock is not None else horizon
        periods = record.with_seasons(self.seasons).periods
        covariance = self.variances[member] @ components(periods, 2 * WINDOW + reach).of_changes
        kriged = krige(covariance, rest, places[origins], reach)
        times = np.minimum(origins[:, None] + np.arange(1, horizon + 1), len(effect) - 1)
        steps = (places[times] - places[origins, None] - 1).clip(0)
        return kriged._replace(
            centre=np.take_along_axis(kriged.centre, steps, axis=1) + effect[times],
            deviation=np.take_along_axis(kriged.deviation, steps, axis=1),
        )


def clock_places(record: Record) -> np.ndarray:
    """The place (time + ahead,) of each row on the local clock, which seasons follow."""
    rows = np.arange(len(record.future))
    if record.clock is None:
        return rows
    return np.maximum.accumulate(rows + record.clock - record.clock[0])


def on_clock(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`values` (time, ...) at their places. A skipped hour is missing, and a repeated one has its
    first value."""
    taken, rows = np.unique(places[: len(values)], return_index=True)
    laid = resized(values[:0], taken[-1] + 1)
    laid[taken] = values[rows]
    return laid


def _fit_slopes_and_variances(
    layout: Layout, records: Sequence[Record], periods: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The slopes (series + 1, column), their posterior variances, and the process's variances.

    The process's variances (series + 1, component) are first fitted to the series themselves. Then
    the slopes and the variances of what they leave are fitted in turn. All are relative to the size
    of each series.
    """
    residuals = [_changes(_relative(record).target[:, None], record)[0] for record in records]
    variances = _variances(residuals, periods, layout.horizon)
    widths = [own.values.shape[1] for own in _regressors(layout, records[0], 0)]
    groups = np.repeat(np.arange(len(widths)), widths)
    slopes, slope_variances = np.zeros((2, len(records) + 1, len(groups)))
    if not len(groups):
        return slopes, slope_variances, variances

    whitener = _Whitener(periods, layout.horizon)
    members = range(len(records))
    learning = learning_members(len(records))
    designs = {member: _design(layout, records[member], member) for member in learning}
    for number in range(1, _ROUNDS + 1):
        sums = {member: whitener.sums(designs[member], variances[member]) for member in learning}
        prior = learn_prior(np.array([*sums.values()]), groups)
        slopes[-1], slope_variances[-1] = prior
        # Only the last round needs the series that the prior is not learnt from.
        for member in members if number == _ROUNDS else learning:
            if member in learning:
                design = designs[member]
                own_sums = sums[member]
            else:
                design = _design(layout, records[member], member)
                own_sums = whitener.sums(design, variances[member])
            slopes[member], slope_variances[member] = prior.posterior(own_sums)
            residuals[member] = design[-1] - slopes[member] @ design[:-1]
        variances = _variances(residuals, periods, layout.horizon)
    return slopes, slope_variances, variances


class _Whitener:
    """Gives the sums of products for generalised least squares, by Whittle's approximation."""

    def __init__(self, periods: tuple[float, ...], horizon: int) -> None:
        self._periods = periods
        self._horizon = horizon
        self._spectra: dict[int, np.ndarray] = {}  # by the length of a series

    def sums(self, design: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """The sums (column, column) of a `_design` whose noise has the components' `variances`."""
        length = design.shape[1]
        if length not in self._spectra:
            self._spectra[length] = spectra(self._periods, max(length, 1))
        weighted = transformed(design) / np.sqrt(variances @ self._spectra[length] + _LEAST_NOISE)
        weighted *= np.sqrt(frequency_weights(weighted.shape[1], self._horizon))
        return (weighted @ weighted.conj().T).real * length / weighted.shape[1]


def _design(layout: Layout, record: Record, member: int) -> np.ndarray:
    """The changes (column, time) of a series' regressors, and last of its relative target."""
    columns = [own.values[: len(record.target)] for own in _regressors(layout, record, member)]
    return _changes(np.column_stack([*columns, _relative(record).target]), record)


def _autocovariances(values: np.ndarray) -> np.ndarray:
    spectrum = np.abs(np.fft.rfft(values - values.mean(), 2 * len(values))) ** 2
    return np.fft.irfft(spectrum)[: len(values)] / len(values)


def _size(values: np.ndarray) -> float:
    """The mean size of the values, unless they vary by only a trifle of that."""
    size = float(np.nanmean(np.abs(values)))
    return min(size, _MOST_DEVIATIONS * float(np.nanstd(values))) or size or 1.0


def _relative(record: Record) -> Record:
    """The record with its target divided by that target's size."""
    return record._replace(target=record.target / _size(record.target))


def _regressors(layout: Layout, record: Record, member: int) -> list[Regressor]:
    return layout.of_events(record, member) + layout.of_others(_relative(record), member)


def _changes(columns: np.ndarray, record: Record) -> np.ndarray:
    """The latest changes (column, time) of `columns` (time, column), whose last is the target.

    Where the target is missing, all are bridged by straight lines.
    """
    if record.clock is not None:
        columns = on_clock(columns, clock_places(record))
    columns = columns[-_MOST_ROWS - 1 :].T
    given = np.flatnonzero(np.isfinite(columns[-1]))
    if len(given) < 2:
        return np.zeros((len(columns), 1))
    gaps = np.diff(given)
    return np.repeat(np.diff(columns[:, given]) / gaps, gaps, axis=1)


def _variances(
    changes: Sequence[np.ndarray], periods: tuple[float, ...], horizon: int
) -> np.ndarray:
    """The components' variances (series + 1, component), in the unit of each one's `changes`."""
    squares = np.array([np.mean(own**2) for own in changes]) + _LEAST_SQUARE
    standard = [own / np.sqrt(square) for own, square in zip(changes, squares, strict=True)]
    return (
        learn_variances(standard, periods, horizon)
        * np.append(squares, np.median(squares))[:, None]
    )
