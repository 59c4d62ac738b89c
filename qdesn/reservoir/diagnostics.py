"""Checks on a reservoir's states that need no fit (the paper's section 6)."""

import numpy as np

from qdesn.reservoir.network import Network
from qdesn.reservoir.weights import spectral_radius

_BOUNDS = {"tanh": (-1.0, 1.0), "sigmoid": (0.0, 1.0), "relu": (0.0, np.inf)}
_NEAR_BOUND = 0.05
_NEAR_CONSTANT = 1e-4
_FORGOTTEN = 1e-6
_FORGETTING_STEPS = 2000


def diagnose(
    network: Network, inputs: np.ndarray, washout: int, skip_inputs: np.ndarray | None = None
) -> list[dict[str, float]]:
    """One record for each layer, from its states after `washout` on `inputs` (time, input).

    - `spectral_radius`: of the recurrent weights as drawn.
    - `saturated`: share of states within 0.05 of the activation's bounds.
    - `near_constant`: share of units whose standard deviation is under 1e-4.
    - `mean_correlation`, `max_correlation`: absolute, over pairs of varying units.
    - `effective_rank`: exponential of the entropy of the normalised singular values.
    - `condition_number`: largest over smallest singular value of the standardised states.
    - `forgetting_steps`: steps until a run from a random state is within 1e-6 of this one for
      good; infinite if that takes over 2,000 steps or the whole record.
    """
    states = network.layer_states(inputs, None, skip_inputs)
    elsewhere = np.random.default_rng(0).uniform(-1, 1, network.initial_state.size)
    early_skip = None if skip_inputs is None else skip_inputs[:_FORGETTING_STEPS]
    twins = network.layer_states(inputs[:_FORGETTING_STEPS], elsewhere, early_skip)
    return [
        {
            "spectral_radius": spectral_radius(layer.recurrent),
            "saturated": _saturated(h[washout:], layer.activation),
            **_redundancy(h[washout:]),
            "forgetting_steps": _forgetting_steps(h[: len(twin)], twin),
        }
        for layer, h, twin in zip(network.layers, states, twins, strict=True)
    ]


def concerns(records: list[dict[str, float]], washout: int) -> list[str]:
    """What in `diagnose`'s records calls for another specification, each with its remedy."""
    found = []
    for layer, record in enumerate(records, start=1):
        if record["saturated"] > 0.5:
            found.append(f"layer {layer} is mostly saturated; lower input_scale")
        if record["near_constant"] > 0.5:
            found.append(f"most units of layer {layer} barely move; raise input_scale or density")
        if record["forgetting_steps"] > 10 * max(washout, 20):
            found.append(
                f"layer {layer} remembers its initial state long past the washout; "
                "lengthen the washout, raise leak or lower spectral_radius"
            )
    return found


def _saturated(states: np.ndarray, activation: str) -> float:
    lower, upper = _BOUNDS.get(activation, (-np.inf, np.inf))
    return float(np.mean((states < lower + _NEAR_BOUND) | (states > upper - _NEAR_BOUND)))


def _redundancy(states: np.ndarray) -> dict[str, float]:
    varying = states.std(axis=0) >= _NEAR_CONSTANT
    correlation = np.corrcoef(states[:, varying].T) if varying.sum() > 1 else np.ones((1, 1))
    pairs = np.abs(correlation[np.triu_indices_from(correlation, k=1)])
    singular = np.sqrt(np.linalg.eigvalsh(correlation).clip(min=1e-16))
    share = singular / singular.sum()
    return {
        "near_constant": float(1 - varying.mean()),
        "mean_correlation": float(pairs.mean()) if pairs.size else np.nan,
        "max_correlation": float(pairs.max()) if pairs.size else np.nan,
        "effective_rank": float(np.exp(-share @ np.log(share))),
        "condition_number": float(singular[-1] / singular[0]),
    }


def _forgetting_steps(states: np.ndarray, twin: np.ndarray) -> float:
    apart = np.abs(states - twin).max(axis=1) > _FORGOTTEN
    return np.inf if apart[-1] else float(np.flatnonzero(apart).max(initial=-1) + 1)
