import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdesn import QdesnError, Reservoir
from qdesn.features.lags import lagged
from qdesn.features.scaling import Scaler
from qdesn.reservoir.diagnostics import concerns, diagnose
from qdesn.reservoir.network import Network
from qdesn.reservoir.weights import spectral_radius

INPUTS = np.random.default_rng(0).standard_normal((300, 3))
FUNCTIONS = {
    "tanh": np.tanh,
    "identity": lambda x: x,
    "relu": lambda x: np.maximum(x, 0),
    "sigmoid": lambda x: 1 / (1 + np.exp(-x)),
}


def deep(**options):
    return Reservoir(units=(20, 15, 10), reduced_units=(6, 5), leak=(0.9, 0.5, 0.2), **options)


@pytest.mark.parametrize(
    ("f", "k", "reducer"),
    [
        ("tanh", "identity", "random"),
        ("relu", "tanh", "orthonormal"),
        ("sigmoid", "relu", "pca"),
        ("identity", "sigmoid", "pca"),
    ],
)
def test_features_follow_the_papers_equations(f, k, reducer):
    spec = deep(activation=f, lower_activation=k, reducer=reducer, initial_state_scale=0.3)
    network = Network.draw(spec, 3, seed=1, fitting_inputs=INPUTS)
    h = [layer.initial_state for layer in network.layers]
    expected = []
    for u in INPUTS:
        reduced = []
        for d, layer in enumerate(network.layers):
            below = u if d == 0 else reduced[-1]
            candidate = FUNCTIONS[f](layer.recurrent @ h[d] + layer.input @ below + layer.bias)
            h[d] = (1 - spec.leak[d]) * h[d] + spec.leak[d] * candidate
            if d < 2:
                reduced.append(layer.reducer @ h[d])
        expected.append(np.concatenate([h[2], *map(FUNCTIONS[k], reduced)]))
    features, last = network.run(INPUTS)
    assert features.shape[1] == 21
    np.testing.assert_allclose(features, expected, atol=1e-11)
    np.testing.assert_allclose(last, np.concatenate(h), atol=1e-11)


@given(cut=st.integers(1, 299), seed=st.integers(0, 1000))
def test_a_resumed_run_equals_one_run(cut, seed):
    network = Network.draw(deep(), 3, seed)
    first, state = network.run(INPUTS[:cut])
    second, _ = network.run(INPUTS[cut:], state)
    np.testing.assert_allclose(np.vstack([first, second]), network.run(INPUTS)[0], atol=1e-12)


def test_paths_are_independent():
    network = Network.draw(deep(), 3, 0)
    together, _ = network.run(INPUTS.reshape(3, 100, 3))
    np.testing.assert_allclose(together[2], network.run(INPUTS[200:])[0], atol=1e-12)


@given(
    units=st.integers(2, 40),
    radius=st.floats(0.05, 0.99),
    weights=st.sampled_from(["normal", "uniform"]),
)
def test_spectral_radius_is_the_target(units, radius, weights):
    spec = Reservoir(units=units, spectral_radius=radius, weights=weights)
    recurrent = Network.draw(spec, 1, 0).layers[0].recurrent
    assert spectral_radius(recurrent) == pytest.approx(radius)


def test_density_is_the_share_of_weights():
    layer = Network.draw(Reservoir(units=200, density=0.03, input_density=0.3), 50, 0).layers[0]
    for weights, share in [(layer.recurrent, 0.03), (layer.input, 0.3)]:
        error = np.sqrt(share * (1 - share) / weights.size)
        assert np.mean(weights != 0) == pytest.approx(share, abs=4 * error)


def test_pca_keeps_more_variance_than_a_random_rotation():
    kept = {}
    for reducer in ("pca", "orthonormal"):
        network = Network.draw(deep(reducer=reducer), 3, 0, INPUTS)
        lowest = network.layers[0]
        np.testing.assert_allclose(lowest.reducer @ lowest.reducer.T, np.eye(6), atol=1e-12)
        kept[reducer] = lowest.reduce(network.layer_states(INPUTS)[0]).var(axis=0).sum()
    assert kept["pca"] > 2 * kept["orthonormal"]


def test_stored_weights_give_the_same_features():
    network = Network.draw(deep(), 3, 0)
    restored = Network.from_arrays(network.spec, network.to_arrays())
    np.testing.assert_array_equal(restored.run(INPUTS)[0], network.run(INPUTS)[0])


@pytest.mark.parametrize(
    "options",
    [
        {"units": 10**9},
        {"units": (10, 10), "leak": (0.1, 0.2, 0.3)},
        {"units": (10, 10), "reduced_units": 11},
        {"spectral_radius": 1.0},
    ],
)
def test_impossible_specifications_are_refused(options):
    with pytest.raises(ValueError, match=list(options)[-1]):
        Reservoir(**options)


def test_a_reservoir_without_loops_is_refused():
    with pytest.raises(QdesnError, match="Raise the density"):
        Network.draw(Reservoir(units=2, density=1e-9), 1, 0)


def test_diagnostics_tell_a_sound_reservoir_from_faulty_ones():
    def check(**options):
        records = diagnose(Network.draw(Reservoir(units=40, **options), 3, 0), INPUTS, 20)
        return records[0], " ".join(concerns(records, 20))

    sound, remarks = check(spectral_radius=0.5)
    assert remarks == ""
    assert 3 < sound["effective_rank"] < 40
    assert 0 < sound["mean_correlation"] < sound["max_correlation"] <= 1
    assert sound["condition_number"] > 1
    assert 0 < sound["forgetting_steps"] < 100
    assert "saturated" in check(input_scale=50, leak=1)[1]
    assert "barely move" in check(input_scale=0, bias_scale=0)[1]
    assert "remembers" in check(leak=0.001)[1]


def test_lags():
    columns = lagged(np.array([1.0, 2, 3]), [0, 2, 5])
    np.testing.assert_array_equal(columns, [[1, 0, 0], [2, 0, 0], [3, 1, 0]])


def test_scaler_leaves_a_constant_column_finite():
    values = np.column_stack([np.full(300, 0.1), INPUTS[:, 0] * 1e-9])
    scaler = Scaler.measure(values)
    np.testing.assert_allclose(scaler.apply(values).std(axis=0), [0, 1], atol=1e-9)
    np.testing.assert_allclose(scaler.invert(scaler.apply(values)), values)
