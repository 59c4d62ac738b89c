"""A drawn reservoir, and its run over a series of inputs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from qdesn import limits
from qdesn.errors import QdesnError
from qdesn.reservoir.recursion import ACTIVATION_CODES, activate, recur
from qdesn.reservoir.settings import Reservoir, for_layer
from qdesn.reservoir.weights import pca_reducer, random_reducer, recurrent_weights, sparse_weights


@dataclass(frozen=True)
class Layer:
    """One layer's fixed weights."""

    recurrent: np.ndarray  # W̄ (unit, unit)
    input: np.ndarray  # W_in (unit, input)
    bias: np.ndarray
    initial_state: np.ndarray  # h_0
    leak: float  # α
    activation: str  # f
    reducer: np.ndarray | None = None  # Q (reduced, unit)

    @cached_property
    def _sparse_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows, columns = np.nonzero(self.recurrent)
        starts = np.searchsorted(rows, np.arange(self.bias.size + 1))
        # Unsigned indices spare the kernel numba's test for negative ones.
        return starts.astype(np.uint64), columns.astype(np.uint16), self.recurrent[rows, columns]

    def run(self, inputs: np.ndarray, start: np.ndarray) -> np.ndarray:
        """States (..., time, unit) from `inputs` (..., time, input) and `start` (..., unit)."""
        *paths, steps, width = inputs.shape
        units, count = self.bias.size, int(np.prod(paths))
        states = inputs.reshape(count * steps, width) @ self.input.T
        states += self.bias
        starts = np.array(np.broadcast_to(start, (*paths, units)), dtype=float, order="C")
        recur(
            states.reshape(count, steps, units),
            starts.reshape(count, units),
            *self._sparse_rows,
            self.leak,
            ACTIVATION_CODES[self.activation],
        )
        return states.reshape(*paths, steps, units)

    def reduce(self, states: np.ndarray) -> np.ndarray:
        """What the next layer and the readout see of `states` (h̃)."""
        return states if self.reducer is None else states @ self.reducer.T


@dataclass(frozen=True)
class Network:
    """The deep echo state network. It keeps no state: `run` takes one and returns the next."""

    spec: Reservoir
    layers: tuple[Layer, ...]

    @classmethod
    def draw(
        cls, spec: Reservoir, n_inputs: int, seed: int, fitting_inputs: np.ndarray | None = None
    ) -> Self:
        """Draw the weights. PCA reducers are computed from `fitting_inputs` (time, input)."""
        needs_data = spec.reducer == "pca" and spec.reduced_units is not None
        signal = fitting_inputs if needs_data else None
        if needs_data and signal is None:
            raise QdesnError("PCA reducers are computed from the fitting data; none was given.")
        layers = []
        for depth, rng in enumerate(np.random.default_rng(seed).spawn(len(spec.units))):
            layer = _draw_layer(spec, depth, n_inputs, rng)
            n_inputs = spec.units[depth]
            if spec.reduced_units is not None and depth < len(spec.reduced_units):
                kept = n_inputs = spec.reduced_units[depth]
                if signal is None:
                    orthonormal = spec.reducer == "orthonormal"
                    reducer = random_reducer(kept, spec.units[depth], orthonormal, rng)
                else:
                    states = layer.run(signal, layer.initial_state)
                    reducer = pca_reducer(kept, states.reshape(-1, spec.units[depth]))
                    signal = states @ reducer.T
                layer = replace(layer, reducer=np.ascontiguousarray(reducer))
            layers.append(layer)
        return cls(spec, tuple(layers))

    @property
    def initial_state(self) -> np.ndarray:
        """The layers' h_0, end to end: the form that every state takes."""
        return np.concatenate([layer.initial_state for layer in self.layers])

    def layer_states(self, inputs: np.ndarray, state: np.ndarray | None = None) -> list[np.ndarray]:
        """Every layer's full states (..., time, unit), lowest first."""
        signal = np.asarray(inputs, dtype=float)
        cells = int(np.prod(signal.shape[:-1])) * sum(self.spec.units)
        limits.check_size("reservoir states", cells, limits.CELLS, "Use fewer rows or units.")
        start = self.initial_state if state is None else state
        starts = np.split(start, np.cumsum(self.spec.units)[:-1], axis=-1)
        states = []
        for layer, layer_start in zip(self.layers, starts, strict=True):
            states.append(layer.run(signal, layer_start))
            signal = layer.reduce(states[-1])
        return states

    def run(
        self, inputs: np.ndarray, state: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Features (..., time, feature) and the last state, from `inputs` (..., time, input).

        The features are [h_D, k(h̃_1), …, k(h̃_{D−1})]. Leading axes are independent paths.
        Pass the returned state back to resume.
        """
        states = self.layer_states(inputs, state)
        last = np.concatenate([layer_states[..., -1, :] for layer_states in states], axis=-1)
        if len(states) == 1:
            return states[0], last
        lower = np.concatenate(
            [layer.reduce(h) for layer, h in zip(self.layers, states[:-1], strict=False)], axis=-1
        )
        activate(lower.reshape(-1), ACTIVATION_CODES[self.spec.lower_activation])
        return np.concatenate([states[-1], lower], axis=-1), last

    def to_arrays(self) -> dict[str, np.ndarray]:
        """The weights by name, for storage."""
        return {
            f"layer{depth}_{name}": getattr(layer, name)
            for depth, layer in enumerate(self.layers)
            for name in _STORED
            if getattr(layer, name) is not None
        }

    @classmethod
    def from_arrays(cls, spec: Reservoir, arrays: Mapping[str, np.ndarray]) -> Self:
        """The inverse of `to_arrays`."""
        layers = []
        for depth, units in enumerate(spec.units):
            recurrent, weights, bias, start = (arrays[f"layer{depth}_{n}"] for n in _STORED[:4])
            if recurrent.shape != (units, units) or not bias.shape == start.shape == (units,):
                raise QdesnError(f"the weights of layer {depth + 1} do not fit its {units} units")
            reducer = arrays.get(f"layer{depth}_reducer")
            leak = for_layer(spec.leak, depth)
            layers.append(Layer(recurrent, weights, bias, start, leak, spec.activation, reducer))
        return cls(spec, tuple(layers))


_STORED = ("recurrent", "input", "bias", "initial_state", "reducer")


def _draw_layer(spec: Reservoir, depth: int, n_inputs: int, rng: np.random.Generator) -> Layer:
    # A stream for each matrix: changing the inputs leaves the recurrent weights as they were.
    recurrent_rng, input_rng, bias_rng, state_rng = rng.spawn(4)
    units, input_density = spec.units[depth], for_layer(spec.input_density, depth)
    scale = for_layer(spec.input_scale, depth)
    if spec.divide_by_fan_in:
        scale /= np.sqrt(max(1.0, n_inputs * input_density))
    bias = sparse_weights((units, 1), input_density, spec.weights, bias_rng)[:, 0]
    return Layer(
        recurrent=recurrent_weights(
            units,
            for_layer(spec.density, depth),
            for_layer(spec.spectral_radius, depth),
            spec.weights,
            recurrent_rng,
        ),
        input=scale * sparse_weights((units, n_inputs), input_density, spec.weights, input_rng),
        bias=for_layer(spec.bias_scale, depth) * bias,
        initial_state=spec.initial_state_scale * state_rng.standard_normal(units),
        leak=for_layer(spec.leak, depth),
        activation=spec.activation,
    )
