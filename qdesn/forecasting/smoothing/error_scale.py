"""How large the smoothers' errors are expected to be, at each lead."""

import numpy as np

from qdesn.features.smoothing import fading_mean
from qdesn.forecasting.smoothing.smoothers import LATE_STEPS, Named, Smoothed
from qdesn.forecasting.smoothing.windows import TINY

# The size of the next error is a weighted mean of the errors over one memory, over several, and
# over the last few steps.
_USUAL_WEIGHT, _LONG_RUN_WEIGHT, _LATE_WEIGHT = 0.6, 0.3, 0.1
_LONG_RUN = 4  # memories
_LATE_HALF_LIFE = 3
_MEAN_OVER_RMS = 0.8  # of the size of normal errors

# Until there are enough errors, the latest changes or a share of the level stand in for them.
_ENOUGH_ERRORS = 3
_SHARE_OF_LEVEL = 0.15

# A surprise is added: the excess of the late errors over some times the usual, and a share of the
# last error's excess.
_LATE_SURPRISE_FROM = 1.5
_LAST_SURPRISE_FROM = 5
_LAST_SURPRISE_SHARE = 0.3

LEAST_SHARE = 1e-12  # of the level, since rounding leaves an error of about that size
_PRIOR_STEPS = 5  # added to the errors from which a drift is known
_MOST_TRUST_IN_OBSERVED = 0.6  # the power of the errors seen over a lead, relative to theory's
_OVERLAP = 4  # times the lead: the values at which that trust is halved
_STRAYING = 2  # times the lead over the values seen: how much a short past may hide


def expected_errors(
    windows: np.ndarray, smoothed: Smoothed, leads: np.ndarray, memory: float, least_share: float
) -> tuple[np.ndarray, Named]:
    """The mean size (row, lead) of the forecast's error, and traits that tell how it came about.

    No error is expected to be under `least_share` of the level.
    """
    sizes = np.abs(smoothed.errors)
    usual, error_count = fading_mean(sizes, memory)
    long_run = fading_mean(sizes, _LONG_RUN * memory)[0]
    level = fading_mean(np.abs(windows), memory)[0]
    last_changes = np.abs(np.diff(windows[:, -1 - _ENOUGH_ERRORS :]))
    guess = np.maximum(_SHARE_OF_LEVEL * level, fading_mean(last_changes, memory)[0])
    known = np.minimum(error_count / _ENOUGH_ERRORS, 1)
    usual = known * usual + (1 - known) * guess
    long_run = known * long_run + (1 - known) * guess
    late = _MEAN_OVER_RMS * np.sqrt(fading_mean(sizes[:, -LATE_STEPS:] ** 2, _LATE_HALF_LIFE)[0])
    surprise = np.fmax(late - _LATE_SURPRISE_FROM * usual, 0)
    surprise += _LAST_SURPRISE_SHARE * np.fmax(sizes[:, -1:] - _LAST_SURPRISE_FROM * usual, 0)
    floor = least_share * level + TINY
    one_step = _USUAL_WEIGHT * usual + _LONG_RUN_WEIGHT * long_run + _LATE_WEIGHT * late
    one_step += surprise + floor

    # In theory, errors grow as those of simple exponential smoothing with an uncertain drift.
    speed = smoothed.traits["speed"]
    growth = np.sqrt(1 + (leads - 1) * speed**2 * (1 + leads / (error_count + _PRIOR_STEPS)))
    count = np.isfinite(windows).sum(axis=1, keepdims=True)
    trust = _MOST_TRUST_IN_OBSERVED * (count - leads) / (count + _OVERLAP * leads)
    trust = np.where(smoothed.error_sizes > 0, trust, 0)
    observed = np.where(trust > 0, (smoothed.error_sizes / growth + surprise + floor) / one_step, 1)
    short_past = 1 + _STRAYING * leads * speed / count
    scale = (level > 0) * one_step * growth * observed**trust * short_past
    traits = {
        "lately": np.log((late + floor) / one_step + _LATE_WEIGHT),
        "observed": np.log(observed),
        "calmer": np.log((usual + floor) / (long_run + floor)),
    }
    return scale, traits
