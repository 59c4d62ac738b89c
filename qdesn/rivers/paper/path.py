"""The reference block's rows after the record, as a function of the gauge's latent path."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from qdesn.reservoir.network import Layer, Network


class Continuation(NamedTuple):
    """A `PathMap`. Rows are [1, states, own lags from 1, weather]; inputs start with own lags."""

    network: Network
    state: np.ndarray  # on the record's last day
    inputs: np.ndarray  # (step, input), with 0 for every lag that the path will fill
    direct: np.ndarray  # (step, column): the rows' columns after the states, likewise
    reservoir_lags: int
    readout_lags: int
    centre: float  # with `spread`, standardises the path
    spread: float

    def folded(self) -> Self:
        """The same map, with the inputs that no path changes summed into one for each step."""
        first, *upper = self.network.layers
        steps = len(self.inputs)
        lags = min(steps, self.reservoir_lags)
        weights = np.hstack([first.input[:, :lags], first.input @ self.inputs.T])
        network = replace(self.network, layers=(replace(first, input=weights), *upper))
        return self._replace(network=network, inputs=np.eye(steps, lags + steps, lags))

    def rows(self, paths: np.ndarray) -> np.ndarray:
        """The rows (..., step, column) that paths (..., step) give."""
        inputs = self._filled(self.inputs, paths, self.reservoir_lags)
        states, _ = self.network.run(inputs, self.state)
        direct = self._filled(self.direct, paths, self.readout_lags)
        return np.concatenate([np.ones((*paths.shape, 1)), states, direct], axis=-1)

    def jacobian(self, path: np.ndarray) -> np.ndarray:
        """The derivatives (step, step, column): at [h, k], that of row h in the path's step k."""
        network = self.network
        steps = len(path)
        inputs = self._filled(self.inputs, path, self.reservoir_lags)
        starts = np.split(self.state, np.cumsum(network.spec.units)[:-1])
        signal = self._lag_derivatives(steps, min(steps, self.reservoir_lags))
        by_layer = []
        for layer, start, states in zip(
            network.layers, starts, network.layer_states(inputs, self.state), strict=True
        ):
            drive = signal @ layer.input[:, : signal.shape[-1]].T
            signal = layer.reduce(_state_derivatives(layer, start, states, drive))
            by_layer.append(signal)
        features = np.concatenate([by_layer[-1], *by_layer[:-1]], axis=-1)
        if len(by_layer) > 1:
            top = network.spec.units[-1]
            lower = network.run(inputs, self.state)[0][:, None, top:]
            features[..., top:] *= _slope(network.spec.lower_activation, lower)
        direct = np.zeros((steps, *self.direct.shape))
        direct[..., : self.readout_lags] = self._lag_derivatives(steps, self.readout_lags)
        return np.concatenate([np.zeros((steps, steps, 1)), features, direct], axis=-1)

    def _filled(self, columns: np.ndarray, paths: np.ndarray, lags: int) -> np.ndarray:
        result = np.array(np.broadcast_to(columns, (*paths.shape, columns.shape[1])), float)
        later, earlier = _pairs(len(columns), lags)
        result[..., later, later - earlier - 1] = (paths[..., earlier] - self.centre) / self.spread
        return result

    def _lag_derivatives(self, steps: int, lags: int) -> np.ndarray:
        result = np.zeros((steps, steps, lags))
        later, earlier = _pairs(steps, lags)
        result[later, earlier, later - earlier - 1] = 1 / self.spread
        return result


def _pairs(steps: int, lags: int) -> tuple[np.ndarray, ...]:
    """The steps h and k for which h - k is one of the lags."""
    apart = np.arange(steps)[:, None] - np.arange(steps)
    return np.nonzero((apart >= 1) & (apart <= lags))


def _state_derivatives(
    layer: Layer, start: np.ndarray, states: np.ndarray, drive: np.ndarray
) -> np.ndarray:
    """Carry the derivatives (step, step, unit) of a layer's drive through its recursion."""
    before = np.vstack([start, states[:-1]])
    gains = layer.leak * _slope(layer.activation, before + (states - before) / layer.leak)
    result = np.zeros_like(drive)
    for step in range(1, len(states)):
        previous = result[step - 1, :step]
        moved = previous @ layer.recurrent.T + drive[step, :step]
        result[step, :step] = (1 - layer.leak) * previous + gains[step] * moved
    return result


def _slope(activation: str, value: np.ndarray) -> np.ndarray:
    """An activation's derivative, from its value."""
    return {
        "tanh": 1 - value**2,
        "sigmoid": value * (1 - value),
        "relu": value > 1e-12,
        "identity": np.ones_like(value),
    }[activation]
