"""What past ensembles say about the bias and the spread of the next one."""

from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy.special import ndtri

from qdesn.rivers.archive import trimmed
from qdesn.rivers.observations import Known

FEWEST_PAST = 10  # forecasts with a known outcome, before a lead is corrected at all
_MOST_PAST = 2000
_SCORING_STEPS = 12
_LEAST_VARIANCE = 1e-6


class Correction(NamedTuple):
    """For each lead, the outcome's mean a + b m and variance c s² + d, given the members' m, s²."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray

    @classmethod
    def fit(cls, mean: np.ndarray, variance: np.ndarray, outcome: np.ndarray) -> Self:
        """By normal maximum likelihood on past forecasts (forecast, lead); NaN pairs are skipped.

        A short archive is shrunk towards no correction, as if ten forecasts had been perfect.
        """
        usable = np.isfinite(mean + outcome)
        mean, variance, outcome = (np.where(usable, v, 0) for v in (mean, variance, outcome))
        weight = usable.astype(float)
        c = np.ones(mean.shape[1])
        d = np.full(mean.shape[1], 0.01)
        for _ in range(_SCORING_STEPS):
            a, b = _line(mean, outcome, weight)
            squares = (outcome - a - b * mean) ** 2
            # A multiplicative step up the likelihood, which keeps c and d positive.
            modelled = c * variance + d
            excess, base = usable * squares / modelled**2, usable / modelled
            c *= _ratio((excess * variance).sum(axis=0), (base * variance).sum(axis=0))
            d = np.maximum(d * _ratio(excess.sum(axis=0), base.sum(axis=0)), _LEAST_VARIANCE)
            weight = usable / (c * variance + d)
        count = usable.sum(axis=0)
        trust = np.where(count < FEWEST_PAST, 0, count / (count + FEWEST_PAST))
        return cls(trust * a, 1 + trust * (b - 1), 1 + trust * (c - 1), trust * d)

    def members(self, members: np.ndarray) -> np.ndarray:
        """Members (lead, member) with the corrected mean and variance.

        The spread that they lack (d) is shared out by each member's rank over the whole horizon,
        so that each stays a plausible path.
        """
        a, b, c, d = (parameter[: len(members), None] for parameter in self)
        mean = members.mean(axis=1, keepdims=True)
        ranks = members.sum(axis=0).argsort(kind="stable").argsort()
        spread = np.sqrt(c) * (members - mean)
        wanted = spread.var(axis=1, keepdims=True) + d
        spread += np.sqrt(d) * ndtri((ranks + 0.5) / len(ranks))
        spread *= np.sqrt(_ratio(wanted, spread.var(axis=1, keepdims=True)))
        return np.maximum(a + b * mean + spread, 0)

    def normal_quantiles(self, members: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """EMOS: quantiles (lead, level) of the normal with the corrected mean and variance."""
        a, b, c, d = (parameter[: len(members), None] for parameter in self)
        mean, variance = members.mean(axis=1, keepdims=True), members.var(axis=1, keepdims=True)
        return np.maximum(a + b * mean + np.sqrt(c * variance + d) * ndtri(levels), 0)


class Archive:
    """The ensembles that `archive.gather` stored, on the log(1 + m³/s) scale, by origin row."""

    def __init__(self, stored: xr.Dataset, known: Known, horizon: int) -> None:
        self._rows = known.rows(stored.indexes["origin"])
        self._members = np.log1p(stored["members"].to_numpy()[:, :horizon])
        present = np.isfinite(self._members)
        self._mean = np.ma.masked_array(self._members, ~present).mean(axis=2).filled(np.nan)
        self._variance = np.ma.masked_array(self._members, ~present).var(axis=2).filled(np.nan)

    def members(self, row: int) -> np.ndarray:
        """The ensemble (lead, member) from an origin."""
        return trimmed(self._members[np.searchsorted(self._rows, row)])

    def correction(self, row: int, truth: np.ndarray, delay: int = 0) -> Correction:
        """Fitted on the earlier forecasts, against `truth` (time,) as it was known at an origin."""
        past = np.flatnonzero((self._rows >= 0) & (self._rows < row))[-_MOST_PAST:]
        targets = self._rows[past, None] + np.arange(1, self._mean.shape[1] + 1)
        outcome = np.where(targets <= row - delay, truth[np.minimum(targets, row)], np.nan)
        return Correction.fit(self._mean[past], self._variance[past], outcome)


def _line(x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weighted least squares in each column. Where x hardly varies, the slope stays near 1."""
    share = weight / np.maximum(weight.sum(axis=0), 1e-300)
    x_mean, y_mean = (share * x).sum(axis=0), (share * y).sum(axis=0)
    prior = 1e-3
    covariance = (share * (x - x_mean) * (y - y_mean)).sum(axis=0)
    slope = np.maximum((covariance + prior) / ((share * (x - x_mean) ** 2).sum(axis=0) + prior), 0)
    return y_mean - slope * x_mean, slope


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.ones_like(above), where=below > 0)
