import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from qdesn.scoring.comparisons import bootstrap_interval, diebold_mariano


def correlated(repeats, days=120, correlation=0.3):
    noise = np.random.default_rng(0).normal(size=(repeats, days))
    for day in range(1, days):
        noise[:, day] += correlation * noise[:, day - 1]
    return noise


def test_the_test_keeps_its_size_under_serial_correlation_and_has_power():
    series = correlated(2000)
    size = np.mean([diebold_mariano(each).p_value < 0.05 for each in series])
    assert abs(size - 0.05) < 3 * np.sqrt(0.05 * 0.95 / 2000)
    assert all(diebold_mariano(each - 1).statistic < -2.3 for each in series[:50])


def test_the_bootstrap_interval_has_the_width_of_the_long_run_variance():
    days = 20_000
    lower, upper = bootstrap_interval(correlated(1, days)[0], block=50)
    # Monte Carlo error: about 3% from 400 blocks, and 2% from the resamples.
    assert upper - lower == pytest.approx(2 * 1.96 / (1 - 0.3) / np.sqrt(days), rel=0.11)


@given(arrays(float, st.integers(14, 60), elements=st.integers(-100, 100)))
def test_swapping_the_forecasters_mirrors_the_result(differences):
    lower, upper = bootstrap_interval(differences, resamples=200)
    assert differences.min() <= lower <= upper <= differences.max()
    assert bootstrap_interval(-differences, resamples=200) == pytest.approx((-upper, -lower))
    assert diebold_mariano(-differences).p_value == diebold_mariano(differences).p_value


def test_too_few_days_give_no_verdict():
    assert np.isnan([*diebold_mariano([1, 2, np.nan]), *bootstrap_interval([1, 2])]).all()


def test_overlapping_outcomes_do_not_pass_for_independent_evidence():
    noise = np.random.default_rng(0).normal(size=(2000, 400 + 27))
    series = np.lib.stride_tricks.sliding_window_view(noise, 28, axis=1).mean(axis=-1)
    plain, allowed = (
        np.mean([diebold_mariano(each, overlap).p_value < 0.05 for each in series])
        for overlap in (1, 28)
    )
    assert allowed < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 2000) < plain
