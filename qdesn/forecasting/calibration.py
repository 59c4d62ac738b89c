"""Online calibration: each level's forecasts are nudged by the errors already observed."""

import numpy as np
from scipy.special import ndtri

from qdesn.compiled import kernel


def calibrate(
    quantiles: np.ndarray,
    outcomes: np.ndarray,
    n_known: np.ndarray,
    levels: np.ndarray,
    memory: float,
    least_spread: float,
) -> np.ndarray:
    """Adjust successive ordered forecasts (row, level) of one lead by quantile tracking.

    Row i sees the `outcomes` of the first `n_known[i]` rows only; missing ones are skipped. Each
    level keeps an offset, in units of the forecast's own spread at that level (at least
    `least_spread`), that rises after an outcome above it and falls after one below. A lasting
    error in coverage decays over about `memory` rows. The result may cross: rearrange it.
    """
    normal = ndtri(levels)
    spread = np.gradient(quantiles, normal, axis=1) if len(levels) > 1 else 0 * quantiles
    density = np.exp(-(normal**2) / 2) / np.sqrt(2 * np.pi)
    return _track(
        np.ascontiguousarray(quantiles, dtype=float),
        np.ascontiguousarray(np.maximum(spread, least_spread)),
        np.array(outcomes, dtype=float),
        np.array(n_known, dtype=np.int64),
        np.array(levels, dtype=float),
        1 / (memory * np.maximum(density, 0.05)),
    )


@kernel
def _track(
    quantiles: np.ndarray,
    spread: np.ndarray,
    outcomes: np.ndarray,
    n_known: np.ndarray,
    levels: np.ndarray,
    rates: np.ndarray,
) -> np.ndarray:
    adjusted = np.empty_like(quantiles)
    for k in range(levels.size):
        offset, seen = 0.0, 0
        for row in range(outcomes.size):
            while seen < min(n_known[row], row):
                error = outcomes[seen] - adjusted[seen, k]
                if error > 0:
                    offset += rates[k] * levels[k]
                elif error < 0:
                    offset -= rates[k] * (1 - levels[k])
                seen += 1
            adjusted[row, k] = quantiles[row, k] + offset * spread[row, k]
    return adjusted
