import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdesn.errors import QdesnError
from qdesn.forecasting.recursive.paths import (
    design_rows,
    lag_inputs,
    quantile_curve_rule,
    simulate,
    working_likelihood_rule,
)
from qdesn.reservoir.network import Network
from qdesn.reservoir.settings import Reservoir

DEEP = Reservoir(units=(6, 4), reduced_units=(3,), density=0.5)


def test_an_input_holds_earlier_values_and_the_present_covariates():
    inputs = lag_inputs(np.array([1.0, 2, 3]), 2, np.array([[10.0], [20], [30]]))
    assert inputs.tolist() == [[0, 0, 10], [1, 0, 20], [2, 1, 30]]


@given(st.integers(0, 4), st.integers(1, 3), st.booleans(), st.integers(0, 100))
def test_each_path_is_the_one_step_model_run_on_its_own_responses(lags, width, reads_all, seed):
    rng, origins, draws, horizon = np.random.default_rng(seed), (8, 11), 3, 5
    values, covariates = rng.normal(size=12), rng.normal(size=(17, width))
    network = Network.draw(DEEP, lags + (width if reads_all else 1), seed)
    intercept = rng.normal(size=(draws, 2))
    columns = design_rows(network, np.zeros((1, lags + width)))[0].shape[1]
    beta = 0.2 * rng.normal(size=(draws, 2, columns))
    inputs = lag_inputs(values, lags, covariates[:12])
    paths = simulate(
        network,
        np.array([design_rows(network, inputs[: origin + 1])[1] for origin in origins]),
        np.array([values[origin + 1 - lags : origin + 1] for origin in origins]),
        np.array([covariates[origin + 1 : origin + 1 + horizon] for origin in origins]),
        intercept,
        beta,
        quantile_curve_rule((0.2, 0.8), rng),
    )
    for (row, draw), _ in np.ndenumerate(paths.response[..., 0]):
        series = np.append(values[: origins[row] + 1], paths.response[row, draw])
        design, _ = design_rows(network, lag_inputs(series, lags, covariates[: series.size]))
        expected = intercept[draw] + design[-horizon:] @ beta[draw].T
        np.testing.assert_allclose(paths.location[row, draw], expected, atol=1e-12)


@pytest.mark.parametrize("gamma", [0.0, 1.0])
def test_working_likelihood_draws_fall_below_the_location_at_its_level(gamma):
    size = 40_000
    sigma = np.tile([1.0, 5.0], size // 2)
    rule = working_likelihood_rule(0.2, sigma, np.full(size, gamma), np.random.default_rng(0))
    errors = rule(np.full((2, size, 1), 7.0)) - 7
    assert np.mean(errors < 0) == pytest.approx(0.2, abs=4 * 0.4 / (2 * size) ** 0.5)
    assert errors[:, 1::2].std() / errors[:, ::2].std() == pytest.approx(5, rel=0.04)
    assert abs(np.corrcoef(errors / sigma)[0, 1]) < 4 / size**0.5


def test_curve_draws_have_the_rearranged_quantiles_and_reach_beyond_them():
    size, levels = 50_000, (0.1, 0.5, 0.9)
    rule = quantile_curve_rule(levels, np.random.default_rng(0), "sort")
    responses = rule(np.tile([2.0, -1.0, 3.0], (size, 1)))
    below = np.mean(responses[:, None] < [-1, 0.5, 2, 3], axis=0)
    assert below == pytest.approx([0.1, 0.3, 0.5, 0.9], abs=4 * 0.5 / size**0.5)


def test_too_many_simulated_values_are_refused():
    draws = np.zeros((1_000_000, 2))
    with pytest.raises(QdesnError, match="fewer draws"):
        simulate(None, None, np.zeros(1), np.zeros((2000, 0)), draws, None, None)
