"""What past ensembles say about the bias and the spread of the next one."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy.special import ndtri

from qdesn.features.gaps import forward_filled
from qdesn.inference.linalg.ridge import ridge, sums_of_products
from qdesn.rivers.archive import trimmed
from qdesn.rivers.observations import Observations

# These were set by judgement, and not tuned.
MEMBERS = 50  # that every ensemble is resampled to; a small one then reaches into the errors' tails
ERROR_PREDICTORS = 4
_FEWEST_PAST = 10  # forecasts with a known outcome, before a lead is corrected at all
_MOST_PAST = 2000  # forecasts that a correction learns from
_RECENT_DAYS = 6  # over which the members' recent errors are averaged
_FITTING_STEPS = 12
_FIRST_VARIANCE = 0.01  # the value of d from which a fit starts
_LEAST_VARIANCE = 1e-6
_SLOPE_PENALTY = 1e-3  # a variance of the members' mean, below which it says little of the slope


class Correction(NamedTuple):
    """The outcome's mean a + b m and variance c v + d, each parameter (lead, 1).

    m is the members' mean, and v a measure of their spread.
    """

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray
    errors: np.ndarray  # (lead, forecast): standardised; NaN where the outcome is unknown

    @classmethod
    def fit(cls, mean: np.ndarray, spread: np.ndarray, outcome: np.ndarray) -> Self:
        """The normal maximum-likelihood fit to past forecasts (lead, forecast), skipping NaN."""
        usable = np.isfinite(mean + outcome)
        mean, spread, outcome = (np.where(usable, v, 0) for v in (mean, spread, outcome))
        weight = usable.astype(float)
        c = np.ones((len(mean), 1))
        d = np.full((len(mean), 1), _FIRST_VARIANCE)
        for _ in range(_FITTING_STEPS):
            a, b = _line(mean, outcome, weight)
            errors = outcome - a - b * mean
            # A multiplicative step up the likelihood, which keeps c and d positive.
            precision = usable / (c * spread + d)
            excess = (errors * precision) ** 2
            c *= _ratio(_total(excess * spread), _total(precision * spread))
            d = np.maximum(d * _ratio(_total(excess), _total(precision)), _LEAST_VARIANCE)
            weight = usable / (c * spread + d)
        return cls(a, b, c, d, np.where(usable, errors * np.sqrt(weight), np.nan))

    def apply(
        self, mean: np.ndarray, spread: np.ndarray, scores: np.ndarray, raw: np.ndarray
    ) -> np.ndarray:
        """The values (lead, n) at standard `scores`; on a short archive, part way from `raw`."""
        count = _total(np.isfinite(self.errors))
        trust = np.where(count < _FEWEST_PAST, 0, count / (count + _FEWEST_PAST))
        corrected = self.a + self.b * mean + np.sqrt(self.c * spread + self.d) * scores
        return np.maximum(raw + trust * (corrected - raw), 0)


class Archive:
    """A system's ensembles in a view, on the scale log(1 + flow / `unit`), by the origin's row."""

    def __init__(
        self, view: xr.Dataset, known: Observations, horizon: int, system: str = "", unit: float = 1
    ) -> None:
        runs = view[f"members{system}"].to_numpy()
        is_sound = np.isfinite(runs).any(axis=(1, 2))
        self._rows = known.rows(view.indexes[f"origin{system}"])[is_sound]
        self._horizon = horizon
        self._recent_steps = _RECENT_DAYS * known.step.per_day
        self._members = np.log1p(runs[is_sound] / unit)
        present = np.ma.masked_invalid(self._members[:, :horizon])
        self._mean = present.mean(axis=2).filled(np.nan).T
        self._deviation = present.std(axis=2).filled(np.nan).T

    def age(self, row: int) -> int:
        """The steps from the newest run up to an origin, to that origin. Without a run, 0."""
        return int(row - self._rows[self._rows <= row][-1]) if self._has_run_by(row) else 0

    def _has_run_by(self, row: int) -> bool:
        return bool(len(self._rows) and self._rows[0] <= row)

    def as_issued(self, row: int) -> np.ndarray:
        """The ensemble (lead, member) in force at an origin, with its gaps.

        That is the newest run up to the origin, less the leads that have passed since. It may have
        none left.
        """
        if not self._has_run_by(row):
            return np.empty((0, 0))
        newest = np.searchsorted(self._rows, row, side="right") - 1
        return trimmed(self._members[newest, self.age(row) :][: self._horizon])

    def members(self, row: int) -> np.ndarray:
        """The ensemble (lead, member) in force, with its gaps bridged by straight lines."""
        members = self.as_issued(row).copy()
        if not np.isnan(members).any():
            return members
        for member in members.T:
            given = np.flatnonzero(np.isfinite(member))
            member[:] = np.interp(np.arange(len(member)), given, member[given])
        return members

    def error_predictors(self, row: int, gauge: np.ndarray) -> np.ndarray:
        """Four hints at the members' next errors: a constant, their latest error, their recent mean
        error, and the gauge's latest reading less their first lead.

        A step's error is that of the latest run before it. Without any, the last hint stands in.
        """
        days = np.arange(max(row - self._recent_steps, 0), row + 1)
        runs = np.searchsorted(self._rows, days) - 1
        leads = days - self._rows[runs]
        covered = (runs >= 0) & (leads <= min(len(self._mean), self._recent_steps))
        errors = np.maximum(gauge[days[covered]], 0) - self._mean[leads[covered] - 1, runs[covered]]
        errors = errors[np.isfinite(errors)]
        latest_reading = np.maximum(forward_filled(gauge[days])[-1], 0)
        offset = np.nan_to_num(latest_reading - self.members(row)[0].mean())
        if not len(errors):
            return np.array([1, offset, offset, offset])
        return np.array([1, errors[-1], errors.mean(), offset])

    def corrected_members(self, row: int, history: np.ndarray, delay: int) -> np.ndarray:
        """An origin's members, moved to where the `history` fell after earlier ensembles.

        At each lead they keep their order, and take the quantiles of the past standardised errors,
        which are skewed. The variance grows with the members' standard deviation, not its square,
        which would overshoot for an ensemble that is unusually wide.
        """
        members = self.members(row)
        correction = self._correction(row, len(members), self._deviation, history, delay)
        counts = _total(np.isfinite(correction.errors))
        if counts.max() < _FEWEST_PAST:
            return members
        members = resampled(members)
        ranks = members.argsort(axis=1, kind="stable").argsort(axis=1)
        places = ((ranks + 0.5) / members.shape[1] * counts).astype(int)
        scores = np.take_along_axis(np.nan_to_num(np.sort(correction.errors)), places, axis=1)
        mean = members.mean(axis=1, keepdims=True)
        deviation = members.std(axis=1, keepdims=True)
        return correction.apply(mean, deviation, scores, members)

    def emos(self, row: int, gauge: np.ndarray, levels: Sequence[float]) -> np.ndarray:
        """Quantiles (lead, level) of ensemble model output statistics, with normal errors."""
        members = self.members(row)
        scores = ndtri(levels)
        correction = self._correction(row, len(members), self._deviation**2, gauge, delay=0)
        mean = members.mean(axis=1, keepdims=True)
        variance = members.var(axis=1, keepdims=True)
        return correction.apply(mean, variance, scores, mean + np.sqrt(variance) * scores)

    def _correction(
        self, row: int, leads: int, spread: np.ndarray, truth: np.ndarray, delay: int
    ) -> Correction:
        """The fit of the earlier forecasts to the `truth` (time,) that was known at an origin."""
        past = np.flatnonzero((self._rows >= 0) & (self._rows < row))[-_MOST_PAST:]
        targets = self._rows[past] + np.arange(1, leads + 1)[:, None]
        outcome = np.where(targets <= row - delay, truth[np.minimum(targets, row)], np.nan)
        return Correction.fit(self._mean[:leads, past], spread[:leads, past], outcome)


def resampled(members: np.ndarray) -> np.ndarray:
    """`MEMBERS` of the `members` (lead, member, ...), taken evenly from driest to wettest."""
    first_variable = members.reshape(*members.shape[:2], -1)[..., 0]
    by_total = np.argsort(np.nansum(first_variable, axis=0), kind="stable")
    ranks = (np.arange(MEMBERS) + 0.5) * len(by_total) / MEMBERS
    return members[:, by_total[ranks.astype(int)]]


def _line(x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's intercept and slope by weighted least squares. A flat x keeps a slope near 1."""
    share = weight / np.maximum(_total(weight), 1e-300)
    x_mean = _total(share * x)
    y_mean = _total(share * y)
    sums = sums_of_products((x - x_mean)[..., None], y - y_mean, share)
    slope = np.maximum(ridge(sums, _SLOPE_PENALTY, prior_mean=1.0), 0)
    return y_mean - slope * x_mean, slope


def _total(values: np.ndarray) -> np.ndarray:
    return values.sum(axis=1, keepdims=True)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.ones_like(above), where=below > 0)
