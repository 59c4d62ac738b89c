"""The default engine's pieces of mathematics, each on a case whose answer is known."""

import numpy as np
import pytest
from scipy import stats

from qdesn import QDESN
from qdesn.forecasting.engine import readout
from qdesn.forecasting.engine.blending import _limited_by_trust
from qdesn.forecasting.engine.departures import Departures
from qdesn.forecasting.engine.network_rows import network_rows
from qdesn.forecasting.engine.readout import GRID, UNIT_SCALE
from qdesn.forecasting.engine.readouts import _loss_weights, _row_weights, _shares
from qdesn.forecasting.engine.request import Request
from qdesn.forecasting.engine.rollout import robust_weights
from qdesn.forecasting.engine.tracking import Tracking
from tests.series import LEVELS, autoregression, noise


def test_a_fitting_row_is_predicted_by_a_regression_that_did_not_see_it():
    fitted = QDESN(1, LEVELS, reservoir={"units": 20}).fit(autoregression(800))._fitted
    feature_map = fitted.model.feature_map
    origins = np.arange(100, 800)

    def paths(without):
        """With the step readout blanked that saw all rows (0), or all but one fold's (1 to 4)."""
        step_readouts = feature_map.step_readouts.copy()
        step_readouts[:, :, without] = np.nan
        blanked = feature_map._replace(step_readouts=step_readouts)
        leads = np.ones((len(origins), 1), int)
        return network_rows(blanked, [Request(fitted.record, 0, origins)], [leads], 1, float).path

    assert origins[np.isnan(paths(without=0)[:, 0])].tolist() == [799]
    # The 800 rows form 16 blocks, which go to the four folds in turn.
    targets = origins[:-1] + 1
    np.testing.assert_array_equal(np.isnan(paths(without=2)[:-1, 0]), targets // 50 % 4 == 1)


def test_a_step_readout_does_not_learn_from_its_own_fold():
    def step_readouts(values):
        model = QDESN(1, LEVELS, seasons=(), reservoir={"units": 5}).fit(values)
        return model._fitted.model.feature_map.step_readouts[0, 0]

    # Only the rows of the second fold swing from step to step.
    rows = np.arange(1600)
    swings = np.where(rows // 100 % 4 == 1, 3 * (-1.0) ** rows, 0)
    whole, *by_fold = step_readouts(autoregression(1600, persistence=0.9) + swings)
    distances = np.linalg.norm(by_fold - whole, axis=1)
    assert distances[1] > 2 * np.delete(distances, 1).max()


def test_the_step_readouts_weights_make_a_mean_nearly_a_median():
    errors = np.append(noise(99), 1000)
    assert abs(np.average(errors, weights=robust_weights(errors))) < 0.1


def test_a_series_with_larger_errors_for_its_size_weighs_more():
    weights = _loss_weights(np.repeat([0.01, 0.1], 50))
    assert weights[-1] / weights[0] == pytest.approx(10**0.7)
    assert np.mean(weights**2) == pytest.approx(1)


def test_overlapping_targets_count_as_fewer_observations():
    knots = np.array([1, 4, 16])
    every_origin = Request(None, 0, np.arange(100))
    sparse_origins = Request(None, 0, np.arange(0, 1000, 50))
    np.testing.assert_allclose(_row_weights(knots, [every_origin]), [1, 1 / 2, 1 / 4])
    np.testing.assert_allclose(_row_weights(knots, [every_origin] * 2), [1, 1.5 / 4, 1.5 / 16])
    np.testing.assert_allclose(_row_weights(knots, [sparse_origins] * 2), [1, 1 / 2, 1 / 4])


def test_a_lead_between_two_knots_is_their_linear_interpolation():
    shares = _shares(np.array([1, 2, 6]), horizon=7)
    np.testing.assert_allclose(shares @ [10, 20, 60], [10, 20, 30, 40, 50, 60, 60])


def test_what_a_short_series_network_loses_goes_to_the_other_forecasts():
    weights = np.array([[0.1, 0.3, 0.6], [0, 0, 1]])
    limited = _limited_by_trust(weights, trust=np.array([1 / 3, 0.25]))
    np.testing.assert_allclose(limited, [[0.2, 0.6, 0.2], [0.75, 0, 0.25]])


def test_a_departure_moves_its_own_series_towards_what_was_missed():
    owners = np.repeat([0, 1], 400)
    offsets = np.where(owners == 0, 1.0, -1.0)
    missed = (offsets + 0.1 * noise(800))[:, None, None] - 0.1 * stats.norm.ppf(GRID)
    quantiles = np.zeros_like(missed)
    Departures.fit({}, missed, owners).add_to(quantiles, {}, owners)
    np.testing.assert_allclose(quantiles[:, 0, readout.MIDDLE], offsets, atol=0.05)


def test_the_posterior_variance_widens_a_normal_forecast_twice_over():
    normal = stats.norm.ppf(GRID)
    widened = readout.predictive(5 + normal, np.array(1.5), "sort")
    np.testing.assert_allclose(widened, 5 + np.sqrt(1 + 2 * 1.5) * normal)


@pytest.mark.parametrize("side", [1, -1])
def test_each_tail_follows_its_own_side_of_skewed_errors(side):
    rows = 100_000
    errors = side * np.random.default_rng(0).exponential(size=rows)
    quantiles = np.quantile(errors, GRID)
    beyond = readout.excesses(np.tile(quantiles, (rows, 1)), errors, UNIT_SCALE)
    tails = readout.measure_tails(beyond, np.ones(rows))
    with_tails = readout.with_tails(quantiles, tails, UNIT_SCALE)[::side]
    # The long tail is set a little further out than its level, for caution.
    expected = readout._TAIL_CAUTION * readout.LEVELS[2::-1]
    passing = (side * errors[:, None] > side * with_tails[-3:]).mean(axis=0)
    np.testing.assert_array_less(np.abs(passing - expected), 3 * np.sqrt(expected / rows))
    assert np.abs(with_tails[:3]).max() < 0.1


@pytest.mark.parametrize("delay", [0, 2])
def test_tracking_moves_only_once_an_outcome_is_known(delay):
    origins = np.arange(10)
    quantiles = np.tile(stats.norm.ppf(GRID), (10, 3, 1))
    scale = np.ones((10, 3))
    tracking = Tracking.of(origins, quantiles, scale, np.full((10, 3), 9.0), delay)
    has_risen = (tracking.apply(origins, quantiles, scale) > quantiles).all(axis=-1)
    np.testing.assert_array_equal(has_risen, origins[:, None] >= np.arange(1, 4) + delay)
