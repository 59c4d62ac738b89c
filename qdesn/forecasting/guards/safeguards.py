"""What keeps a forecast sound where its model has no experience. Nothing reads a later row."""

import numpy as np
from scipy.special import ndtri

from qdesn.features.gaps import forward_filled
from qdesn.features.lags import earlier
from qdesn.features.scaling import ratio
from qdesn.features.smoothing import moving_averages
from qdesn.forecasting.calendar.seasons import lagged_periods
from qdesn.forecasting.data.record import Record
from qdesn.scoring.distribution import Distribution

# These were chosen on simulated series that jump, or change their season or their variance.
_FEWEST_BEFORE = 50  # rows, before a change can be called unheard of
_ROWS_TO_LEARN = 100  # that a fit needs after such a change
_JUMP_FACTOR = 2  # times the largest earlier change
_JUMP_SPAN = np.array([1.5])  # of the mean that tells whether a jump lasts
_LASTING_SHARE = 0.4  # of the jump, which that mean must keep
_LOSS_SPAN = np.array([20.0])
_LOSSES_TO_SETTLE = 30
_ALWAYS_TOLERATED = 1.5  # times the naive forecasts' loss

# On a log scale, the 0.95 level stays within this of the highest value so far: a factor of 2.5.
# No gauge of the benchmark passed its record by more in its earlier years.
_HEADROOM = 0.9

_OFTEN_AT_BOUND = 0.1  # the share of its values at 0, or at its highest, that shows a bound
# A ceiling also needs so many values at it, and so many different ones, which small counts lack.
_FEWEST_AT_CEILING, _FEWEST_DISTINCT = 10, 15


def after_jump(record: Record, fit_rows: int) -> np.ndarray:
    """How far (row,) a fitted model should give way to plain smoothing, from 0 to 1.

    It does after a change twice as large as any before, while that lasts and the fit has seen
    little of it.
    """
    values = np.nan_to_num(forward_filled(record.target))
    lags = _naive_lags(record)
    rows = np.arange(len(values))
    changes = _naive_errors(record)
    largest = earlier(np.maximum.accumulate(changes))
    is_jump = (changes > _JUMP_FACTOR * largest) & (rows[:, None] >= _FEWEST_BEFORE + lags)
    is_jump &= rows[:, None] > fit_rows - _ROWS_TO_LEARN
    weight = np.zeros(len(values))
    for row, column in np.argwhere(is_jump):
        lag = lags[column]
        before = values[row - lag + (rows[row:] - row) % lag]
        shares = (values[row:] - before) / (values[row] - before[0])
        lasts = moving_averages(shares[:, None], _JUMP_SPAN)[:, 0] > _LASTING_SHARE
        weight[row:] = np.maximum(weight[row:], np.minimum.accumulate(lasts | earlier(lasts)))
    return weight


def behind_naive(record: Record, errors: np.ndarray, lead: int = 1) -> np.ndarray:
    """A model's recent `errors` (row,) at some `lead`, over those of the best naive forecast.

    It is NaN at the rows that have no error.
    """
    checked = np.isfinite(errors)
    means = moving_averages(
        np.column_stack([errors, _naive_errors(record, lead)])[checked], _LOSS_SPAN
    )
    behind = np.full(len(errors), np.nan)
    behind[checked] = ratio(means[:, 0], means[:, 1:].min(axis=1) + 1e-3 * means[:, 0])
    return behind


def worst_behind(behind: np.ndarray) -> float:
    """The furthest that a model fell `behind_naive`, on the fitting rows that it could learn."""
    settled = behind[np.isfinite(behind)][_LOSSES_TO_SETTLE:-_ROWS_TO_LEARN]
    return float(settled.max(initial=_ALWAYS_TOLERATED))


def falling_behind(behind: np.ndarray, worst: float) -> np.ndarray:
    """How far (row,) a model gives way, from 0 to 1, where it is `behind` by over `worst`."""
    return (2 * (np.nan_to_num(behind) / worst - 1)).clip(0, 1)


def _naive_lags(record: Record, lead: int = 1) -> np.ndarray:
    """The lags of the naive forecasts at a `lead`: the lead itself, and whole seasons."""
    periods = np.array([1, *lagged_periods(record.periods)])
    return periods * -(-lead // periods)


def _naive_errors(record: Record, lead: int = 1) -> np.ndarray:
    """The error (row, lag) of the value `lead` steps earlier, and of that in an earlier season."""
    values = np.nan_to_num(forward_filled(record.target))
    return np.column_stack(
        [np.abs(values - earlier(values, lag)) for lag in _naive_lags(record, lead)]
    )


def levelled_above_record(forecast: Distribution, highest: np.ndarray) -> Distribution:
    """A forecast on a log scale, levelling off smoothly above the `highest` (...) value so far.

    Above all that it has seen, a readout that is linear in the log overshoots by orders of
    magnitude. Levels beyond 0.95 get more headroom, in proportion to their normal score.
    """
    headroom = _HEADROOM * np.maximum(ndtri(forecast.levels) / ndtri(0.95), 1)
    excess = np.maximum(forecast.values - highest[..., None], 0)
    kept = headroom * np.tanh(excess / headroom)
    return forecast._replace(values=np.minimum(forecast.values, highest[..., None]) + kept)


def evident_ceiling(values: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """The highest value so far (origin,) if the series often sits there, as a percentage may at
    100. Otherwise infinity."""
    highest = np.fmax.accumulate(values)
    ties = np.cumsum(values == highest)
    reached = np.searchsorted(highest, highest[origins])
    at_ceiling = ties[origins] - ties[reached] + 1
    is_often = at_ceiling >= np.maximum(_OFTEN_AT_BOUND * (origins + 1), _FEWEST_AT_CEILING)
    if is_often.any():
        first_seen = np.sort(np.unique(values, return_index=True)[1])
        is_often &= np.searchsorted(first_seen, origins, side="right") >= _FEWEST_DISTINCT
    return np.where(is_often, highest[origins], np.inf)


def never_negative(forecasts: np.ndarray, values: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Forecasts (origin, ...) of a series that has never been negative so far stay at 0 or above.

    If it has often been 0, so is one under half of the smallest other value: a count has no 0.1.
    """
    lowest = np.fmin.accumulate(values)[origins]
    smallest = np.fmin.accumulate(np.where(values > 0, values, np.inf))[origins]
    often = (np.cumsum(values == 0) >= _OFTEN_AT_BOUND * np.cumsum(np.isfinite(values)))[origins]
    floor = np.select([lowest < 0, often & (smallest < np.inf)], [-np.inf, smallest / 2], 0)
    return np.where(forecasts < floor.reshape(-1, *[1] * (forecasts.ndim - 1)), 0, forecasts)
