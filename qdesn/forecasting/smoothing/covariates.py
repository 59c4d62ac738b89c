"""Covariates in the smoothers' forecast.

Those known ahead have a linear effect on each series, which is taken out before the smoothing and
put back after it. A series' slopes are drawn towards those of the others, in its own scale. Past
covariates give columns to the readout.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from qdesn.features.gaps import held
from qdesn.features.lags import earlier
from qdesn.features.scaling import ratio
from qdesn.features.smoothing import moving_averages
from qdesn.forecasting.record import Record
from qdesn.forecasting.seasons import harmonics
from qdesn.inference.linalg.ridge import ridge, ridge_variances

_PRIOR_ROWS = 4.0  # that the other series' slopes are worth
_LEAST_NOISE = 0.01  # as a share of the variance
_STANDARD_ERRORS = 2  # from 0, within which a slope is dropped
_LEVEL_SPAN = np.array([3.0])  # of the recent level
_QUICK_AND_SLOW = np.array([4.0, 30.0])  # the spans of a past covariate's means
_SWING_SPAN = np.array([60.0])  # of the mean size of its departures from the slow one


class Effects(NamedTuple):
    """(series, covariate known ahead)."""

    slopes: np.ndarray
    centres: np.ndarray

    @classmethod
    def none(cls) -> Self:
        """Of no series."""
        return cls(np.zeros((0, 0)), np.zeros((0, 0)))

    @classmethod
    def fit(cls, records: Sequence[Record]) -> Self:
        """By regressing each series' departures from its recent level on its covariates'."""
        count = records[0].future.shape[1]
        if not count:
            return cls.none()
        known = [_filled(record.future[: len(record.target)]) for record in records]
        rows = [_departures(*each) for each in zip(records, known, strict=True)]
        sums = np.array([own.T @ own for own in rows])
        lengths = np.array([[max(len(own), 1)] for own in rows])
        units = np.sqrt(np.diagonal(sums, axis1=1, axis2=2) / lengths)
        sums = ratio(sums, units[:, None] * units[..., None])
        common = ridge(sums.sum(axis=0), _PRIOR_ROWS)
        slopes = ridge(sums, _PRIOR_ROWS, prior_mean=common)
        unexplained = 1 - np.vecdot(slopes, sums[:, -1, :-1])[:, None] / lengths
        noise = np.maximum(unexplained, _LEAST_NOISE)
        # A slope that all the series bear out has a smaller standard error than its own.
        pooled = np.sqrt(len(rows)) * ridge_variances(sums.sum(axis=0), _PRIOR_ROWS)
        errors = np.minimum(ridge_variances(sums, _PRIOR_ROWS), pooled)
        slopes *= ratio(slopes**2 - _STANDARD_ERRORS**2 * noise * errors, slopes**2).clip(0)
        return cls(
            ratio(slopes * units[:, -1:], units[:, :-1]), np.array([k.mean(0) for k in known])
        )

    def of(self, record: Record, member: int) -> tuple[np.ndarray, np.ndarray]:
        """The effect (time + ahead,) on a series of the fit, and its past covariates' columns."""
        effect = np.zeros(len(record.future))
        if 0 <= member < len(self.slopes):
            effect = np.nan_to_num(held(record.future - self.centres[member])) @ self.slopes[member]
        past = held(record.past[:, : record.past.shape[1] - record.future.shape[1]])
        if not past.size:
            return effect, past
        first = past[np.isfinite(past).argmax(axis=0), np.arange(past.shape[1])]
        past = np.nan_to_num(past - first)
        quick, slow = np.hsplit(moving_averages(past, _QUICK_AND_SLOW), 2)
        swing = moving_averages(np.abs(past - slow), _SWING_SPAN)
        columns = [ratio(each, swing) for each in (past - slow, earlier(past) - slow, quick - slow)]
        return effect, 2 * np.arcsinh(np.hstack(columns))


def _filled(values: np.ndarray) -> np.ndarray:
    """Gaps take the value before them; at the start, the one after."""
    return np.nan_to_num(held(held(values)[::-1])[::-1])


def _departures(record: Record, covariates: np.ndarray) -> np.ndarray:
    """(row, covariates then target), less their recent level and their seasons."""
    values = np.column_stack([covariates, _filled(record.target)])
    given = np.isfinite(record.target + record.future[: len(values)].sum(axis=1))
    departures = (values - earlier(moving_averages(values, _LEVEL_SPAN)))[given]
    seasons = [s for s, period in enumerate(record.periods) if 2 * period <= len(departures)]
    phases, periods = record.phases[: len(values), seasons], [record.periods[s] for s in seasons]
    cycles = np.column_stack([np.ones(len(values)), harmonics(phases, tuple(periods))])[given]
    rest = departures - cycles @ np.linalg.lstsq(cycles, departures, rcond=1e-8)[0]
    return rest * (np.abs(rest).max(axis=0, initial=0) > 1e-9 * np.abs(values).max(axis=0))
