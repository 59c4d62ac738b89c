import numpy as np
import pytest

from qdesn import QDESN
from tests.series import autoregression, daily, noise


@pytest.mark.parametrize(("size", "persistence"), [(3000, 0.0), (3000, 0.8), (150, 0.8)])
def test_leads_depend_on_each_other_as_the_errors_do(size, persistence):
    paths = QDESN(3).fit(autoregression(size, persistence)).sample_paths()
    assert paths.sizes == {"draw": 1000, "lead": 3}
    expected = persistence / np.hypot(1, persistence)
    assert np.corrcoef(paths.T)[0, 1] == pytest.approx(expected, abs=3 / np.sqrt(min(size, 1000)))


@pytest.mark.parametrize("size", [90, 900])
def test_a_further_level_changes_no_other(size):
    series = daily(noise(size))
    alone = QDESN(2, [0.95]).fit(series).forecast()
    together = QDESN(2, [0.05, 0.5, 0.95, 0.999]).fit(series).forecast()
    np.testing.assert_array_equal(alone[:, 0], together[:, 2])


def test_paths_and_quantiles_agree_far_into_the_tails():
    levels = [0.01, 0.3, 0.99]
    model = QDESN(3, levels).fit(autoregression(900))
    below = (model.sample_paths() < model.forecast()).mean("draw")
    np.testing.assert_allclose(below, [levels] * 3, atol=0.001)
