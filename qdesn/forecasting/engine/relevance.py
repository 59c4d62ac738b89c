"""Which covariates enter the network. One that says nothing would only dilute the others.

A covariate is tested for what it adds to the series' own past and seasons, on the next change and
on the size of that change. The second also finds a covariate that acts only together with another.
"""

import numpy as np

from qdesn.features.lags import lagged
from qdesn.features.smoothing import moving_averages
from qdesn.forecasting.calendar.seasons import harmonics
from qdesn.forecasting.engine.scales import StandardSeries
from qdesn.inference.linalg.ridge import ridge, sums_of_products

# In standard errors. Over a covariate's 24 tests, noise passes this about once in 700 fits.
_THRESHOLD = 4.0
_LAGS = range(8)
_SPANS = np.array([10.0, 30.0])
_PENALTY = 1e-3  # only keeps the regressions solvable


def relevant_covariates(series: StandardSeries, typical_change: float) -> np.ndarray:
    """Whether each of the series' past covariates, the known ones included, says anything."""
    rows = len(series.target)
    covariates = np.hstack([series.past[:, : series.only_past], series.future[:rows]])
    if not covariates.size:
        return np.zeros(0, bool)
    change = np.arcsinh(np.diff(series.target, prepend=series.target[0]) / typical_change)
    changes = lagged(change, _LAGS[1:])
    own_past = [np.ones((rows, 1)), lagged(series.level, [1]), changes, np.abs(changes[:, :2])]
    base = np.hstack([*own_past, harmonics(series.phases[:rows], series.periods)])
    observed = series.observed
    surprise = _residuals(base, change[:, None], observed)
    targets = np.hstack([surprise, _residuals(base, np.abs(surprise), observed)])
    scores = []
    for covariate in np.arcsinh(covariates).T:
        candidates = [lagged(covariate, _LAGS), moving_averages(covariate[:, None], _SPANS)]
        candidates.append(np.column_stack([np.abs(covariate), np.diff(covariate, prepend=0)]))
        scores.append(_largest_score(_residuals(base, np.hstack(candidates), observed), targets))
    return np.array(scores) > _THRESHOLD


def _residuals(base: np.ndarray, values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """What a regression on `base` leaves of `values` (time, column); 0 where not observed."""
    sums = sums_of_products(np.hstack([base, values[:, :-1]]), values[:, -1], observed)
    width = base.shape[1]
    kept = [[*range(width), width + column] for column in range(values.shape[1])]
    slopes = ridge(np.array([sums[np.ix_(own, own)] for own in kept]), _PENALTY)
    return (values - base @ slopes.T) * observed[:, None]


def _largest_score(candidates: np.ndarray, targets: np.ndarray) -> float:
    """The largest correlation of a candidate column with a target, in standard errors.

    Those are Bartlett's, which allow for the autocorrelation of both. So two series that merely
    drift for a long time are not taken to be related.
    """
    spectra = [np.abs(np.fft.rfft(values, axis=0)) ** 2 for values in (candidates, targets)]
    variance = 2 * spectra[0].T @ spectra[1] / len(candidates) ** 2
    return float((np.abs(candidates.T @ targets) / np.sqrt(variance + 1e-6)).max())
