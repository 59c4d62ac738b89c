import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdesn.scoring.scores import acrps, check_loss
from qdesn.studies import families, mechanisms
from qdesn.studies.mechanisms import LEVELS, MECHANISMS, SCORED
from qdesn.studies.settings import CASES

# Means over 200 series from an independent implementation of the authors' mechanisms.
ORACLE_SCORES = dict(
    zip(CASES["joint"], (0.3055, 0.3183, 0.381, 0.3325, 0.3131, 0.3561, 0.4238, 0.419), strict=True)
)


def test_every_case_has_a_simulator():
    assert tuple(MECHANISMS) == CASES["joint"]
    assert tuple(families.FAMILIES) == CASES["single"]


@pytest.mark.parametrize("case", MECHANISMS)
def test_a_law_agrees_with_its_own_draws(case):
    law, size = MECHANISMS[case].law, 200_000
    errors = law.sample(size, np.random.default_rng(0))
    below = (errors[:, None] < law.quantile(LEVELS)).mean(axis=0)
    assert below == pytest.approx(LEVELS, abs=4 * 0.5 / size**0.5)
    points = np.array([-150, -2.5, -0.7, 0, 0.3, 1.9, 150])
    losses = check_loss(points, errors, LEVELS)
    miss = law.expected_check_loss(points, LEVELS) - losses.mean(axis=0)
    assert np.all(np.abs(miss) < 4 * losses.std(axis=0) / size**0.5)


@pytest.mark.parametrize("case", MECHANISMS)
def test_innovations_have_unit_variance(case):
    # E[e²] = 2 ∫ (shortfall(z) − max(z, 0)) dz; the grid reaches far for Student's tails.
    law, z = MECHANISMS[case].law, np.sinh(np.linspace(-9, 9, 20_001))
    square = 2 * np.trapezoid(law.shortfall(z) - np.maximum(z - law.mean, 0), z)
    assert square == pytest.approx(1, abs=1e-4)


@given(st.sampled_from(list(MECHANISMS)), st.floats(0.01, 0.99), st.floats(-90, 90))
def test_the_true_quantile_has_the_least_expected_loss(case, level, z):
    law = MECHANISMS[case].law
    points = np.array([z, law.quantile(level)])
    losses = law.expected_check_loss(points, level)
    assert losses == pytest.approx(law.shortfall(points) + level * (law.mean - points), abs=1e-5)
    assert losses[1] <= losses[0] + 1e-5


@pytest.mark.parametrize("case", MECHANISMS)
def test_oracle_score_matches_the_reference_and_realised_outcomes(case):
    series = mechanisms.simulate(case, seed=1)
    truth = series.true_quantiles(SCORED)
    score = series.oracle_score()
    assert score == pytest.approx(ORACLE_SCORES[case], abs=0.004)
    realised = acrps(truth, series.values[SCORED], LEVELS)
    assert realised.mean() == pytest.approx(score, abs=4 * realised.std() / len(realised) ** 0.5)


def test_true_features_hold_the_last_value_and_not_the_present_one():
    series = mechanisms.simulate("nonlinear", seed=0)
    np.testing.assert_array_equal(series.features[1:, 0], series.values[:-1])
    assert series.features.shape[1] == 8


@pytest.mark.parametrize("case", families.FAMILIES)
def test_the_path_is_the_quantile_at_every_level(case):
    series = families.simulate(case, seed=2)
    for level in families.LEVELS:
        below = np.mean(series.values(level) < series.path)
        assert below == pytest.approx(level, abs=4 * (level * (1 - level) / 10_000) ** 0.5)


def test_the_path_has_the_stated_harmonics():
    path, steps = families.simulate("gaussian", seed=3).path[:180], np.arange(2001, 2181)
    waves = 24 * np.cos(2 * np.pi * steps / 90 - 0.35) + 8 * np.cos(2 * np.pi * steps / 45 + 0.8)
    rest = path - waves
    # After 2,000 steps each harmonic state has drifted by a standard deviation of under 0.2.
    assert np.std(rest - np.polyval(np.polyfit(steps, rest, 1), steps)) < 0.6
