import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from qdesn import QDESN
from qdesn.scoring.paths import sample_paths
from tests.series import LEVELS, autoregression, daily, noise


@given(arrays(float, (4, 3), elements=st.floats(-1e3, 1e3)), st.integers(0, 99))
def test_paths_keep_each_leads_quantiles_and_the_templates_ranks(quantiles, seed):
    quantiles, template = np.sort(quantiles), noise((1000, 4), seed)
    paths = sample_paths(quantiles, LEVELS, template)
    slack = 0.003 * np.ptp(quantiles, axis=1, keepdims=True) + 1e-9  # one draw in a thousand
    assert (np.abs(np.quantile(paths, LEVELS, axis=0).T - quantiles) <= slack).all()
    assert (np.diff(np.take_along_axis(paths, template.argsort(axis=0), 0), axis=0) >= -1e-9).all()


@pytest.mark.parametrize(("size", "persistence"), [(3000, 0.0), (3000, 0.8), (150, 0.8)])
def test_leads_depend_on_each_other_as_the_errors_do(size, persistence):
    paths = QDESN(3).fit(autoregression(size, persistence)).sample_paths()
    assert paths.sizes == {"draw": 1000, "lead": 3}
    expected = persistence / np.hypot(1, persistence)
    assert np.corrcoef(paths.T)[0, 1] == pytest.approx(expected, abs=3 / np.sqrt(min(size, 1000)))


def test_a_lone_level_is_calibrated_like_any_other():
    series = daily(noise(90))
    alone, together = (QDESN(2, q).fit(series).forecast() for q in ([0.95], [0.05, 0.5, 0.95]))
    assert alone["quantile"].values.tolist() == [0.95]
    np.testing.assert_allclose(alone[:, 0], together[:, -1])
