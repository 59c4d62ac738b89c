import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import isotonic_regression
from scipy.special import ndtri

from qdesn import QdesnError
from qdesn.scoring import scores
from qdesn.scoring.rearrange import interpolate_levels, isotonic, rearrange

LEVELS = np.array([0.05, 0.15, 0.35, 0.5, 0.65, 0.8, 0.95])
grids = arrays(float, (3, 7), elements=st.floats(-100, 100))


def test_check_loss_by_hand():
    loss = scores.check_loss([[1, 3], [1, 3]], [2, np.nan], [0.1, 0.8])
    np.testing.assert_allclose(loss, [[0.1, 0.2], [np.nan, np.nan]])


def test_weights_are_the_papers():
    expected = [0.05, 0.15, 0.175, 0.15, 0.15, 0.15, 0.075]
    np.testing.assert_allclose(scores.trapezoid_weights(LEVELS), expected)


def test_acrps_tends_to_the_crps_of_a_normal():
    levels = np.linspace(0.0005, 0.9995, 1000)
    at_the_mean = (np.sqrt(2) - 1) / np.sqrt(np.pi)
    assert scores.acrps(ndtri(levels), 0.0, levels) == pytest.approx(at_the_mean, abs=1e-4)


def test_interval_scores_by_hand():
    outcome = np.array([0, 1, 2, 4, np.nan])
    np.testing.assert_allclose(scores.interval_score(1, 3, outcome, 0.9), [22, 2, 2, 22, np.nan])
    np.testing.assert_array_equal(scores.coverage(1, 3, outcome), [0, 1, 1, 0, np.nan])


def test_ties_are_not_crossings():
    np.testing.assert_array_equal(scores.crossing_rate([[1, 1, 2], [2, 1, 3]]), [0, 0.5])


def test_efficiencies_by_hand():
    flow = np.array([1.0, 2, 3, np.nan])
    assert scores.nse(flow, flow) == scores.kge(flow, flow) == 1
    assert scores.nse(np.full(4, 2.0), flow) == 0
    assert scores.kge(2 * flow, flow) == pytest.approx(1 - np.sqrt(2))


@given(grids, arrays(float, 7, elements=st.floats(0.1, 10)))
def test_projection_matches_pool_adjacent_violators(quantiles, weights):
    expected = [isotonic_regression(row, weights=weights).x for row in quantiles]
    projected = isotonic(quantiles, weights)
    np.testing.assert_allclose(projected, expected, atol=1e-9)
    assert (np.diff(projected) >= 0).all()


@given(grids, st.floats(-100, 100), st.sampled_from(["isotonic", "sort"]))
def test_rearranging_never_raises_the_total_check_loss(quantiles, outcome, method):
    before = scores.check_loss(quantiles, outcome, LEVELS).sum(axis=-1)
    after = scores.check_loss(rearrange(quantiles, method), outcome, LEVELS).sum(axis=-1)
    assert (after <= before + 1e-9).all()


def test_the_heavier_of_two_crossed_levels_moves_less():
    np.testing.assert_allclose(rearrange([4, 0, 9], weights=[3, 1, 1]), [3, 3, 9])
    with pytest.raises(QdesnError, match="sorting takes no weights"):
        rearrange([4, 0], "sort", [3, 1])
    for weights in ([1], [1, 0], [1, np.inf]):
        with pytest.raises(QdesnError, match="2 positive weights"):
            rearrange([4, 0], weights=weights)


def test_interpolation_stays_within_the_levels():
    np.testing.assert_allclose(interpolate_levels([0, 4, 5], [0.1, 0.5, 0.9], [0.2, 0.9]), [1, 5])
    with pytest.raises(QdesnError, match="reach beyond"):
        interpolate_levels([0, 4, 5], [0.1, 0.5, 0.9], [0.05])
