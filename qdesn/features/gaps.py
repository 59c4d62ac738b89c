"""Filling gaps, along the first axis unless stated."""

import numpy as np
import pandas as pd

_YEAR = 366
_HALF_WINDOW = 15  # days on each side of a calendar day that make up its climatology


def resized(values: np.ndarray, rows: int) -> np.ndarray:
    """A copy cut to `rows`, or lengthened with missing rows."""
    if rows <= len(values):
        return values[:rows].copy()
    longer = np.full((rows, *values.shape[1:]), np.nan, values.dtype)
    longer[: len(values)] = values
    return longer


def forward_filled(values: np.ndarray) -> np.ndarray:
    """Each gap along the first axis filled with the value before it, if there is one."""
    if not np.isnan(values).any():
        return values.copy()
    return np.take_along_axis(values, np.maximum(latest_observed(values), 0), axis=0)


def latest_observed(values: np.ndarray) -> np.ndarray:
    """For each row, the last row up to it that is not missing; −1 before the first."""
    rows = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    return np.maximum.accumulate(np.where(np.isnan(values), -1, rows), axis=0)


def decaying_gaps(values: np.ndarray, persistence: np.ndarray) -> np.ndarray:
    """Each gap in (time, column) decays from the value before it towards 0."""
    age = np.arange(len(values))[:, None] - latest_observed(values)
    return np.nan_to_num(forward_filled(values)) * persistence**age


def like_the_day_before(values: np.ndarray) -> np.ndarray:
    """Gaps in (series, day, step) take the day before's values, moved to meet the day's own."""
    filled = np.nan_to_num(values)
    steps = np.arange(values.shape[-1])
    missing = np.isnan(values)
    for series, day in np.argwhere(missing.any(axis=-1) & ~missing.all(axis=(1, 2))[:, None]):
        gap = missing[series, day]
        today = filled[series, day]
        before = filled[series, day - 1] if day else np.zeros_like(today)
        change = 0 if gap.all() else np.interp(steps[gap], steps[~gap], (today - before)[~gap])
        today[gap] = before[gap] + change
    return filled


def with_climatology(weather: pd.DataFrame) -> pd.DataFrame:
    """Every gap filled with the usual weather of its season, plus what lasts of the last anomaly.

    An anomaly fades at its lag-one autocorrelation: within days for rain, over weeks for soil
    moisture, which would otherwise jump.
    """
    values = weather.to_numpy()
    calendar = weather.index.day_of_year.to_numpy() - 1
    apart = np.abs(np.arange(_YEAR)[:, None] - np.arange(_YEAR))
    window = np.minimum(apart, _YEAR - apart) <= _HALF_WINDOW
    totals, counts = np.zeros((2, _YEAR, values.shape[1]))
    np.add.at(totals, calendar, np.nan_to_num(values))
    np.add.at(counts, calendar, np.isfinite(values))
    near = window @ counts
    overall = totals.sum(axis=0) / counts.sum(axis=0)
    usual = np.where(near > 0, window @ totals / np.maximum(near, 1), overall)[calendar]
    anomaly = np.nan_to_num(values - usual)
    squares = np.maximum((anomaly**2).sum(axis=0), 1e-300)
    memory = np.maximum((anomaly[1:] * anomaly[:-1]).sum(axis=0) / squares, 0)
    guess = usual + decaying_gaps(values - usual, memory)
    guess = np.clip(guess, weather.min().to_numpy(), weather.max().to_numpy())
    return weather.where(weather.notna(), guess)
