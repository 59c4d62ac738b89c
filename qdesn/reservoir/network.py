"""A drawn reservoir, and its run over a series of inputs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from qdesn import limits
from qdesn.errors import QdesnError
from qdesn.reservoir.recursion import ACTIVATION_CODES, activate, recur, recur_without_weights
from qdesn.reservoir.settings import Reservoir, for_layer
from qdesn.reservoir.weights import pca_reducer, random_reducer, recurrent_weights, sparse_weights

_LEAST_SPREAD = 1e-3  # of a unit, so that standardising cannot magnify one that hardly moves


@dataclass(frozen=True)
class Layer:
    """One layer's fixed weights. It computes in the precision of its inputs."""

    recurrent: np.ndarray  # W̄ (unit, unit)
    input: np.ndarray  # W_in (unit, input)
    bias: np.ndarray
    initial_state: np.ndarray  # h_0
    leak: np.ndarray  # α (unit,)
    activation: str  # f
    reducer: np.ndarray | None = None  # Q (reduced, unit)
    centre: np.ndarray | None = None  # with `gain`, it standardises the reduced states
    gain: np.ndarray | None = None

    @cached_property
    def _sparse_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows, columns = np.nonzero(self.recurrent)
        starts = np.searchsorted(rows, np.arange(self.bias.size + 1))
        # Unsigned indices spare the kernel numba's test for negative ones.
        return starts.astype(np.uint64), columns.astype(np.uint16), self.recurrent[rows, columns]

    @cached_property
    def is_recurrent(self) -> bool:
        """Whether it has recurrent weights."""
        return bool(self.recurrent.any())

    @cached_property
    def remembers(self) -> bool:
        """Whether a state depends on the one before it."""
        return self.is_recurrent or bool((self.leak < 1).any())

    def run(self, inputs: np.ndarray, start: np.ndarray) -> np.ndarray:
        """States (..., time, unit) from `inputs` (..., time, input) and `start` (..., unit)."""
        *paths, steps, width = inputs.shape
        units = self.bias.size
        count = int(np.prod(paths))
        states = inputs.reshape(count * steps, width) @ self.input.T.astype(inputs.dtype)
        states += self.bias.astype(inputs.dtype)
        drive = states.reshape(count, steps, units)
        leak = self.leak.astype(inputs.dtype)
        if self.remembers:
            start = np.array(np.broadcast_to(start, (*paths, units)), inputs.dtype, order="C")
            start = start.reshape(count, units)
        if self.is_recurrent:
            recur(drive, start, *self._sparse_rows, leak, ACTIVATION_CODES[self.activation])
        else:
            recur_without_weights(drive, start, leak, self.activation)
        return states.reshape(*paths, steps, units)

    def reduce(self, states: np.ndarray) -> np.ndarray:
        """What the next layer and the readout see of `states` (h̃)."""
        if self.reducer is not None:
            states = states @ self.reducer.T.astype(states.dtype)
        if self.centre is not None and self.gain is not None:
            states = states - self.centre.astype(states.dtype)
            states *= self.gain.astype(states.dtype)
        return states


@dataclass(frozen=True)
class Network:
    """The deep echo state network. It keeps no state: `run` takes one and returns the next.

    The lowest layer reads the inputs, and each other layer reads the one below it. The top layer
    may also read *skip inputs*, which bypass the lower layers. The paper's network has none.
    """

    spec: Reservoir
    layers: tuple[Layer, ...]

    @classmethod
    def draw(
        cls,
        spec: Reservoir,
        n_inputs: int,
        seed: int,
        fitting_inputs: np.ndarray | None = None,
        n_skip_inputs: int = 0,
    ) -> Self:
        """Draw the weights. PCA reducers are computed from `fitting_inputs` (time, input)."""
        needs_data = spec.reducer == "pca" and spec.reduced_units is not None
        signal = fitting_inputs if needs_data else None
        if needs_data and signal is None:
            raise QdesnError("PCA reducers are computed from the fitting data; none was given.")
        layers = []
        for depth, rng in enumerate(np.random.default_rng(seed).spawn(len(spec.units))):
            is_top = depth == len(spec.units) - 1
            layer = _draw_layer(spec, depth, n_inputs, n_skip_inputs if is_top else 0, rng)
            n_inputs = spec.units[depth]
            if spec.reduced_units is not None and not is_top:
                kept = n_inputs = spec.reduced_units[depth]
                if signal is None:
                    orthonormal = spec.reducer == "orthonormal"
                    reducer = random_reducer(kept, spec.units[depth], orthonormal, rng)
                else:
                    states = layer.run(_as_floats(signal), layer.initial_state)
                    reducer = pca_reducer(kept, states.reshape(-1, spec.units[depth]))
                    signal = states @ reducer.T
                layer = replace(layer, reducer=np.ascontiguousarray(reducer))
            layers.append(layer)
        return cls(spec, tuple(layers))

    def standardised(self, inputs: np.ndarray, spread: float) -> Self:
        """The network whose lower layers pass on states of mean 0 and standard deviation `spread`,
        as measured on `inputs` (time, input). A slow unit would otherwise hardly be heard."""
        layers = []
        signal = _as_floats(inputs)
        for layer in self.layers[:-1]:
            states = layer.run(signal, layer.initial_state)
            reduced = layer.reduce(states)
            gain = spread / (reduced.std(axis=0, dtype=float) + _LEAST_SPREAD)
            layers.append(replace(layer, centre=reduced.mean(axis=0, dtype=float), gain=gain))
            signal = layers[-1].reduce(states)
        return replace(self, layers=(*layers, self.layers[-1]))

    @property
    def initial_state(self) -> np.ndarray:
        """The layers' h_0, end to end: the form that every state takes."""
        return np.concatenate([layer.initial_state for layer in self.layers])

    def advance(
        self,
        inputs: np.ndarray,
        starts: list[np.ndarray],
        skip_inputs: np.ndarray | None = None,
        only_memory: bool = False,
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Each layer's states, lowest first, and the blocks of the features [h_D, k(h̃_1), …].

        All are (..., time, column). `starts` holds each layer's state (..., unit) before the first
        step. With `only_memory`, a top layer that remembers nothing is not run, and has no column.
        """
        signal = _as_floats(inputs)
        cells = int(np.prod(signal.shape[:-1])) * sum(self.spec.units)
        limits.check_size("reservoir states", cells, limits.CELLS, "Use fewer rows or units.")
        *lower_layers, top = self.layers
        states = []
        lower_features = []
        for layer, start in zip(lower_layers, starts, strict=False):
            states.append(layer.run(signal, start))
            signal = layer.reduce(states[-1])
            lower_features.append(self._lower_feature(signal))
        if only_memory and not top.remembers:
            return [*states, signal[..., :0]], []
        if skip_inputs is not None:
            signal = np.concatenate([signal, skip_inputs], axis=-1, dtype=signal.dtype)
        states.append(top.run(signal, starts[-1]))
        return states, [states[-1], *lower_features]

    def _lower_feature(self, reduced: np.ndarray) -> np.ndarray:
        if self.spec.lower_activation == "identity":
            return reduced
        feature = reduced.copy()
        activate(feature, self.spec.lower_activation)
        return feature

    def split(self, state: np.ndarray | None) -> list[np.ndarray]:
        """Each layer's part of a state (..., unit), or of the initial state."""
        whole = self.initial_state if state is None else state
        return np.split(whole, np.cumsum(self.spec.units)[:-1], axis=-1)

    def layer_states(
        self,
        inputs: np.ndarray,
        state: np.ndarray | None = None,
        skip_inputs: np.ndarray | None = None,
    ) -> list[np.ndarray]:
        """Every layer's full states (..., time, unit), lowest first, in double precision."""
        return self.advance(np.asarray(inputs, float), self.split(state), skip_inputs)[0]

    def run(
        self, inputs: np.ndarray, state: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Features (..., time, feature) and the last state, from `inputs` (..., time, input).

        The features are [h_D, k(h̃_1), …, k(h̃_{D−1})], in double precision. Leading axes are
        independent paths. Pass the returned state back to resume.
        """
        states, blocks = self.advance(np.asarray(inputs, float), self.split(state))
        last = np.concatenate([layer_states[..., -1, :] for layer_states in states], axis=-1)
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=-1), last

    def to_arrays(self) -> dict[str, np.ndarray]:
        """The weights by name, for storage. Recurrent weights that are all 0 are left out."""
        return {
            f"layer{depth}_{name}": getattr(layer, name)
            for depth, layer in enumerate(self.layers)
            for name in _STORED
            if getattr(layer, name) is not None and (name != "recurrent" or layer.is_recurrent)
        }

    @classmethod
    def from_arrays(cls, spec: Reservoir, arrays: Mapping[str, np.ndarray]) -> Self:
        """The inverse of `to_arrays`. Files before format 3 store no leak, which `spec` gives."""
        layers = []
        for depth, units in enumerate(spec.units):
            fields = {
                "recurrent": np.zeros((units, units)),
                "leak": np.full(units, for_layer(spec.leak, depth)),
            }
            for name in _STORED:
                if f"layer{depth}_{name}" in arrays:
                    fields[name] = arrays[f"layer{depth}_{name}"]
            layer = Layer(activation=spec.activation, **fields)
            vectors = {layer.bias.shape, layer.initial_state.shape, layer.leak.shape}
            if layer.recurrent.shape != (units, units) or vectors != {(units,)}:
                raise QdesnError(f"the weights of layer {depth + 1} do not fit its {units} units")
            layers.append(layer)
        return cls(spec, tuple(layers))


_STORED = ("recurrent", "input", "bias", "initial_state", "leak", "reducer", "centre", "gain")


def _as_floats(values: np.ndarray) -> np.ndarray:
    return values if values.dtype == np.float32 else np.asarray(values, float)


def _draw_layer(
    spec: Reservoir, depth: int, n_inputs: int, n_skip_inputs: int, rng: np.random.Generator
) -> Layer:
    # A stream for each matrix: changing the inputs leaves the recurrent weights as they were.
    recurrent_rng, input_rng, bias_rng, state_rng = rng.spawn(4)
    units = spec.units[depth]
    input_density = for_layer(spec.input_density, depth)

    def input_weights(count: int) -> np.ndarray:
        scale = for_layer(spec.input_scale, depth)
        if spec.divide_by_fan_in:
            scale /= np.sqrt(max(1.0, count * input_density))
        return scale * sparse_weights((units, count), input_density, spec.weights, input_rng)

    bias = sparse_weights((units, 1), input_density, spec.weights, bias_rng)[:, 0]
    slowing = np.geomspace(1, for_layer(spec.leak_spread, depth), units)
    return Layer(
        recurrent=recurrent_weights(
            units,
            for_layer(spec.density, depth),
            for_layer(spec.spectral_radius, depth),
            spec.weights,
            recurrent_rng,
        ),
        input=np.hstack([input_weights(n_inputs), input_weights(n_skip_inputs)]),
        bias=for_layer(spec.bias_scale, depth) * bias,
        initial_state=spec.initial_state_scale * state_rng.standard_normal(units),
        leak=for_layer(spec.leak, depth) / slowing,
        activation=spec.activation,
    )
