"""What keeps a forecast sound where its model has no experience. Nothing reads a later row."""

import numpy as np
from scipy.special import stdtrit

from qdesn.features.gaps import held
from qdesn.features.moving import earlier, moving_averages
from qdesn.features.scaling import ratio
from qdesn.forecasting.record import Record
from qdesn.forecasting.seasons import lagged_periods

_FEWEST_BEFORE = 50  # rows, before a change can be called unheard of
_ROWS_TO_LEARN = 100  # that a fit needs after such a change
_LOSS_SPAN = np.array([20.0])


def unfamiliar(record: Record, fit_rows: int, losses: np.ndarray) -> np.ndarray:
    """For each row, from 0 to 1: how far a fitted model should give way to plain smoothing.

    It does after a change twice as large as any before, while that lasts and the fit has seen
    little of it. It also does while its one-step `losses` (row,), from `as_absolute_errors`, are
    further behind the naive forecasts' than they ever were on the fitting rows.
    """
    values = np.nan_to_num(held(record.target))
    lags, rows = [1, *lagged_periods(record.periods)], np.arange(len(values))
    naive = np.column_stack([np.abs(values - earlier(values, lag)) for lag in lags])
    weight = np.zeros(len(values))
    largest = earlier(np.maximum.accumulate(naive))
    for row, column in np.argwhere(
        (naive > 2 * largest) & (rows[:, None] >= _FEWEST_BEFORE + np.array(lags))
    ):
        if row > fit_rows - _ROWS_TO_LEARN:
            lag = lags[column]
            before = values[row - lag + (rows[row:] - row) % lag]
            jump = values[row] - before[0]
            lasts = (
                moving_averages(((values[row:] - before) / jump)[:, None], np.array([1.5]))[:, 0]
                > 0.4
            )
            weight[row:] = np.maximum(weight[row:], np.minimum.accumulate(lasts | earlier(lasts)))
    checked = np.isfinite(losses)
    means = moving_averages(np.column_stack([losses, naive])[checked], _LOSS_SPAN)
    behind = np.zeros(len(values))
    behind[checked] = ratio(means[:, 0], means[:, 1:].min(axis=1) + 1e-3 * means[:, 0])
    worst = behind[:fit_rows][checked[:fit_rows]][30:-_ROWS_TO_LEARN].max(initial=1.5)
    return np.maximum(weight, (2 * (behind / worst - 1)).clip(0, 1))


def as_absolute_errors(check_losses: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Check losses (row, level), on the scale on which a sound forecast's equal its mean error."""
    errors = stdtrit(5, (np.arange(200) + 0.5) / 200)
    apart = errors[:, None] - stdtrit(5, levels)
    sound = np.maximum(levels * apart, (levels - 1) * apart).mean() / np.abs(errors).mean()
    return check_losses.mean(axis=1) / sound


def never_negative(forecasts: np.ndarray, values: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Forecasts (origin, ...) of a series that has never been negative so far stay at 0 or above.

    If it has often been 0, so is one under half of the smallest other value: a count has no 0.1.
    """
    lowest = np.fmin.accumulate(values)[origins]
    smallest = np.fmin.accumulate(np.where(values > 0, values, np.inf))[origins]
    often = (np.cumsum(values == 0) >= 0.1 * np.cumsum(np.isfinite(values)))[origins]
    floor = np.select([lowest < 0, often & (smallest < np.inf)], [-np.inf, smallest / 2], 0)
    return np.where(forecasts < floor.reshape(-1, *[1] * (forecasts.ndim - 1)), 0, forecasts)
