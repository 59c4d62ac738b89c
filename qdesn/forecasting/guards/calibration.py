"""Online calibration: each level's forecasts are nudged by the errors already observed."""

import numpy as np
from scipy.special import ndtri

from qdesn.compiled import kernel

_LEAST_DENSITY = 0.05  # of the standard normal, which limits how fast the outer levels move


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
    spread = local_spread(quantiles, levels, least_spread)
    errors = (outcomes[:, None] - quantiles) / spread
    return quantiles + spread * track_offsets(errors, n_known, levels, memory)


def local_spread(
    quantiles: np.ndarray, levels: np.ndarray, least_spread: np.ndarray | float
) -> np.ndarray:
    """The standard deviation of the normal whose quantiles rise as steeply at each level."""
    if len(levels) > 1:
        slope = np.gradient(quantiles, ndtri(levels), axis=-1)
    else:
        slope = np.where(np.isfinite(quantiles), np.zeros_like(quantiles), np.nan)
    return np.maximum(slope, least_spread)


def track_offsets(
    errors: np.ndarray, n_known: np.ndarray, levels: np.ndarray, memory: float
) -> np.ndarray:
    """The offsets (row, level) of `calibrate`, from the `errors` (row, level) in units of spread.

    A row's own error plays no part in its offsets.
    """
    density = np.exp(-(ndtri(levels) ** 2) / 2) / np.sqrt(2 * np.pi)
    return _track(
        np.ascontiguousarray(errors, dtype=float),
        np.array(n_known, dtype=np.int64),
        np.array(levels, dtype=float),
        1 / (memory * np.maximum(density, _LEAST_DENSITY)),
    )


@kernel
def _track(
    errors: np.ndarray, n_known: np.ndarray, levels: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    offsets = np.empty_like(errors)
    for k in range(levels.size):
        offset = 0.0
        seen = 0
        for row in range(n_known.size):
            while seen < min(n_known[row], row):
                if errors[seen, k] > offsets[seen, k]:
                    offset += rates[k] * levels[k]
                elif errors[seen, k] < offsets[seen, k]:
                    offset -= rates[k] * (1 - levels[k])
                seen += 1
            offsets[row, k] = offset
    return offsets
