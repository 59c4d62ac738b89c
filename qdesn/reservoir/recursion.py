"""The leaky recursion of one layer, compiled."""

import math
from typing import get_args

import numpy as np

from qdesn.compiled import kernel
from qdesn.reservoir.settings import Activation

ACTIVATION_CODES = {name: code for code, name in enumerate(get_args(Activation))}
_TANH, _RELU, _SIGMOID = (ACTIVATION_CODES[name] for name in ("tanh", "relu", "sigmoid"))


@kernel
def activate(values: np.ndarray, activation: int) -> None:
    """Apply an activation (f or k), given by its code, to a vector in place."""
    for i in range(values.size):
        if activation == _TANH:
            # Three times faster than libm's tanh, and within 2e-16 of it.
            values[i] = 1.0 - 2.0 / (1.0 + math.exp(2.0 * values[i]))
        elif activation == _RELU:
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
    leak: float,
    activation: int,
) -> None:
    """Overwrite `drive` (path, time, unit) with the states h_t that follow `start` (path, unit).

    h_t = (1 − α) h_{t−1} + α f(W h_{t−1} + drive_t), with W in compressed sparse rows.
    """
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
            activate(state, activation)
            for unit in range(units):
                state[unit] = (1.0 - leak) * previous[unit] + leak * state[unit]
            previous = state
