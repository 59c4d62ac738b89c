"""Scores of quantile forecasts.

Quantiles have the level on their last axis, and outcomes have the other axes. Nothing is
averaged over those, and a missing outcome or forecast gives a missing score.
"""

import numpy as np
from numpy.typing import ArrayLike


def check_loss(quantiles: ArrayLike, outcome: ArrayLike, levels: ArrayLike) -> np.ndarray:
    """ρ_p(y − q) = (y − q)(p − 1{y < q}), for each level."""
    error = np.asarray(outcome, dtype=float)[..., None] - np.asarray(quantiles)
    return error * (np.asarray(levels) - (error < 0))


def trapezoid_weights(levels: ArrayLike) -> np.ndarray:
    """The weights ω_k of the trapezoid rule over [p_1, p_K]."""
    padded = np.pad(np.asarray(levels, dtype=float), 1, mode="edge")
    return (padded[2:] - padded[:-2]) / 2


def acrps(quantiles: ArrayLike, outcome: ArrayLike, levels: ArrayLike) -> np.ndarray:
    """aCRPS = 2 Σ ω_k ρ_{p_k}(y − q_k): the CRPS over the levels' range. Missing for one level."""
    weights = trapezoid_weights(levels)
    return 2 * check_loss(quantiles, outcome, levels) @ (weights if weights.size > 1 else [np.nan])


def interval_score(
    lower: ArrayLike, upper: ArrayLike, outcome: ArrayLike, nominal: float
) -> np.ndarray:
    """Width plus 2/(1 − nominal) times the distance outside (Gneiting and Raftery, 2007)."""
    outside = np.maximum(np.maximum(np.subtract(lower, outcome), np.subtract(outcome, upper)), 0)
    return np.subtract(upper, lower) + 2 / (1 - nominal) * outside


def coverage(lower: ArrayLike, upper: ArrayLike, outcome: ArrayLike) -> np.ndarray:
    """1 where the outcome lies in the closed interval, 0 where it does not."""
    margin = np.minimum(np.subtract(outcome, lower), np.subtract(upper, outcome))
    return np.where(np.isnan(margin), np.nan, margin >= 0)


def crossing_rate(quantiles: ArrayLike) -> np.ndarray:
    """Share of neighbouring levels whose lower quantile is strictly above the upper."""
    gaps = np.diff(np.asarray(quantiles, dtype=float), axis=-1)
    crossed = np.where(np.isnan(gaps), np.nan, gaps < 0)
    return crossed.sum(axis=-1) / max(gaps.shape[-1], 1)


def nse(forecast: np.ndarray, outcome: np.ndarray) -> float:
    """Nash–Sutcliffe efficiency over the complete pairs: 1 is perfect, 0 is the outcomes' mean."""
    forecast, outcome = _complete_pairs(forecast, outcome)
    if outcome.size < 2 or np.ptp(outcome) == 0:
        return np.nan
    return float(1 - np.mean((forecast - outcome) ** 2) / outcome.var())


def kge(forecast: np.ndarray, outcome: np.ndarray) -> float:
    """Kling–Gupta efficiency (Gupta et al., 2009) over the complete pairs: 1 is perfect."""
    forecast, outcome = _complete_pairs(forecast, outcome)
    if outcome.size < 2 or np.ptp(outcome) == 0 or np.ptp(forecast) == 0 or outcome.mean() == 0:
        return np.nan
    correlation = np.corrcoef(forecast, outcome)[0, 1]
    parts = [correlation, forecast.std() / outcome.std(), forecast.mean() / outcome.mean()]
    return float(1 - np.linalg.norm(np.subtract(parts, 1)))


def _complete_pairs(forecast: np.ndarray, outcome: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    complete = np.isfinite(forecast) & np.isfinite(outcome)
    return forecast[complete], outcome[complete]
