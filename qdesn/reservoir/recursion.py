"""The leaky recursion of one layer: h_t = (1 − α) h_{t−1} + α f(W h_{t−1} + drive_t).

Each function overwrites `drive` (path, time, unit) with the states that follow `start`
(path, unit). `leak` (unit,) is α.
"""

import math
from typing import get_args

import numpy as np
from scipy.special import expit

from qdesn.compiled import kernel
from qdesn.reservoir.settings import Activation

ACTIVATION_CODES = {name: code for code, name in enumerate(get_args(Activation))}
_TANH, _RELU, _SIGMOID = (ACTIVATION_CODES[name] for name in ("tanh", "relu", "sigmoid"))


def activate(values: np.ndarray, activation: str) -> None:
    """Apply an activation (f or k) in place, to a contiguous array."""
    if activation == "tanh":
        _tanh(values.reshape(-1))
    elif activation == "relu":
        np.maximum(values, 0, out=values)
    elif activation == "sigmoid":
        expit(values, out=values)


@kernel
def _tanh(values: np.ndarray) -> None:
    """tanh in place, to the values' precision, by arithmetic that the processor does in parallel.

    Lambert's continued fraction gives tanh(x / 16) as a ratio p / q, and the addition formula
    doubles the argument four times. That is several times faster than NumPy's or libm's.
    """
    real = values.dtype.type
    for i in range(values.size):
        x = min(max(values[i], real(-20)), real(20)) * real(1 / 16)
        square = x * x
        p = x * (real(1) + square * (real(1 / 9) + square * real(1 / 945)))
        q = real(1) + square * (real(4 / 9) + square * real(1 / 63))
        for _ in range(4):
            p, q = (p + p) * q, p * p + q * q
        values[i] = min(max(p / q, real(-1)), real(1))


def recur_without_weights(
    drive: np.ndarray, start: np.ndarray, leak: np.ndarray, activation: str
) -> None:
    """The recursion where W is 0. All steps are then activated at once, which is much faster."""
    activate(drive, activation)
    if (leak < 1).any():
        _leak(drive, start, leak)


@kernel
def _leak(candidates: np.ndarray, start: np.ndarray, leak: np.ndarray) -> None:
    paths, steps, units = candidates.shape
    for path in range(paths):
        previous = start[path]
        for step in range(steps):
            state = candidates[path, step]
            for unit in range(units):
                state[unit] = previous[unit] + leak[unit] * (state[unit] - previous[unit])
            previous = state


@kernel
def _activate_one_step(values: np.ndarray, activation: int) -> None:
    if activation == _TANH:
        _tanh(values)
    for i in range(values.size):
        if activation == _RELU:
            values[i] = max(values[i], 0.0)
        elif activation == _SIGMOID:
            values[i] = 1.0 / (1.0 + math.exp(-values[i]))


@kernel
def recur(
    drive: np.ndarray,
    start: np.ndarray,
    row_starts: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    leak: np.ndarray,
    activation: int,
) -> None:
    """The whole recursion, with W in compressed sparse rows and the activation's code."""
    paths, steps, units = drive.shape
    for path in range(paths):
        previous = start[path]
        for step in range(steps):
            state = drive[path, step]
            for unit in range(units):
                total = 0.0
                for entry in range(row_starts[unit], row_starts[unit + 1]):
                    total += weights[entry] * previous[columns[entry]]
                state[unit] += total
            _activate_one_step(state, activation)
            for unit in range(units):
                state[unit] = (1.0 - leak[unit]) * previous[unit] + leak[unit] * state[unit]
            previous = state
