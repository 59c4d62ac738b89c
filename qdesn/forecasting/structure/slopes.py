"""The slopes of the regressors: a part that all series share, and each one's departure from it.

Each group of columns learns a prior variance for either part, so that an idle one is shrunk away.
"""

from typing import NamedTuple

import numpy as np

from qdesn.inference.linalg.ridge import ridge, ridge_variances

_ITERATIONS = 8
_MOST_SERIES = 200  # from which the priors are learnt
# The series of a table live through the same times, so together they count as at most so many.
_INDEPENDENT_SERIES = 10
_START_VARIANCE = 0.1  # of an effect over a covariate's range, relative to the series' size
_LEAST_VARIANCE = 1e-12
_SCEPTICISM = 0.5  # added to the slopes that the data determines, so that weak groups vanish


class Prior(NamedTuple):
    """The distribution (column,) of one series' slopes."""

    mean: np.ndarray
    variance: np.ndarray

    def posterior(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance (..., column) of the slopes, given a series' sums."""
        penalty = 1 / self.variance
        return ridge(sums, penalty, prior_mean=self.mean), ridge_variances(sums, penalty)


def learning_members(count: int) -> range:
    """The series, of so many, from which the prior is learnt."""
    return range(0, count, -(-count // _MOST_SERIES))


def learn_prior(sums: np.ndarray, groups: np.ndarray) -> Prior:
    """The prior of one series' slopes, given the `groups` (column,) that share a variance.

    `sums` (series, column + 1, column + 1) are of rows whose noise has a variance of 1.
    """
    count = len(sums)
    share = min(_INDEPENDENT_SERIES / count, 1)
    common = np.zeros(len(groups))
    common_variance, own_variance = np.full((2, len(groups)), _START_VARIANCE)
    for _ in range(_ITERATIONS):
        if count > 1:
            pooled = share * _without_departures(sums, own_variance).sum(axis=0)
            common, posterior_variance = Prior(np.zeros(len(groups)), common_variance).posterior(
                pooled
            )
            common_variance = _by_evidence(
                common**2, 1 - posterior_variance / common_variance, groups
            )
        slopes, posterior_variance = Prior(common, own_variance).posterior(sums)
        squares = ((slopes - common) ** 2).sum(axis=0)
        determined = (1 - posterior_variance / own_variance).sum(axis=0)
        own_variance = _by_evidence(share * squares, share * determined, groups)
    return Prior(common, own_variance)


def _without_departures(sums: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """What each series' sums say of the common slopes, with its own departure integrated out."""
    precision = sums[:, :-1, :-1] + np.diag(1 / variance)
    remaining = np.zeros_like(sums)
    remaining[:, :, :-1] = np.linalg.solve(precision, sums[:, :-1]).mT / variance
    return remaining


def _by_evidence(squares: np.ndarray, determined: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """MacKay's update of each group's variance, given for each column."""
    variances = np.bincount(groups, squares) / (np.bincount(groups, determined) + _SCEPTICISM)
    return np.maximum(variances, _LEAST_VARIANCE)[groups]
