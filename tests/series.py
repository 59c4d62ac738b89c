"""Simulated series for the forecasting tests."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

LEVELS = [0.1, 0.5, 0.9]


def daily(values, name="y"):
    return pd.Series(values, pd.date_range("2015-01-01", periods=len(values)), name=name)


def noise(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size)


def autoregression(size, persistence=0.7, seed=0):
    return daily(lfilter([1], [1, -persistence], noise(size, seed)))


def assert_worse_without(stage, losses):
    """`losses()` gives nearly independent ones. Their rise must pass two standard errors."""
    whole = losses()
    with stage:
        rise = losses() - whole
    assert rise.mean() > 2 * rise.std() / np.sqrt(len(rise))
