"""The sandwich adjustment of credible bands, on simulated data with uneven noise."""

import numpy as np
import pytest
from scipy import stats

from qdesn import MCMC, VB, Horseshoe, QdesnError, QuantileRegression


def test_it_covers_the_true_quantile_where_the_plain_band_does_not():
    rng, new, covered = np.random.default_rng(0), np.array([[0.1], [0.5], [0.9]]), []
    truth = 3 * new + (0.2 + 2 * new) * stats.norm.ppf(0.1)
    for _ in range(200):
        x = rng.uniform(size=1000)
        y = 3 * x + (0.2 + 2 * x) * rng.normal(size=1000)
        fit = QuantileRegression([0.1], method=VB(draws=100), sandwich=True).fit(x[:, None], y)
        bands = np.quantile(fit.predict_draws(new), [0.05, 0.95], axis=0), fit.credible_band(new)
        covered.append([np.mean((lower < truth) & (truth < upper)) for lower, upper in bands])
    plain, adjusted = (np.mean(covered, axis=0) - 0.9) / stats.sem(covered)
    assert plain < -4
    assert abs(adjusted) < 3


@pytest.mark.parametrize(
    "method", [VB(scheme="mean_field"), MCMC(chains=1)], ids=["mean field", "mcmc"]
)
def test_every_method_gets_the_same_width_around_its_own_mean(regression, method):
    X, y = regression
    model = QuantileRegression([0.3, 0.5], prior=Horseshoe(), sandwich=True)
    expected = np.diff(model.fit(X, y).credible_band(X), axis=0)[0]
    lower, upper = model.set_params(method=method).fit(X, y).credible_band(X)
    np.testing.assert_allclose((lower + upper) / 2, model.predict(X), atol=1e-12)
    np.testing.assert_allclose(upper - lower, expected, rtol=0.05)  # fits from different starts


def test_a_weight_counts_as_copies_in_any_units(regression):
    (X, y), weights = regression, np.arange(300) % 4
    model = QuantileRegression([0.3], method=VB(tolerance=1e-7), sandwich=True)
    copied = model.fit(X.repeat(weights, axis=0), y.repeat(weights)).credible_band(X)
    weighted = model.fit(5 * X + 2, 1e3 * y, weights).credible_band(5 * X + 2)
    np.testing.assert_allclose(np.diff(weighted, axis=0), 1e3 * np.diff(copied, axis=0), rtol=0.05)


def test_the_band_stays_open_where_the_rows_say_nothing(regression):
    X, y = regression[0][:, [0, 0]], regression[1]
    fit = QuantileRegression(sandwich=True).fit(X, y)
    seen, unseen = np.diff(fit.credible_band([[1, 1], [1, -1]]), axis=0).ravel()
    assert unseen > 5 * seen


@pytest.mark.parametrize("arguments", [{"likelihood": "exal"}, {"joint": True}])
def test_models_that_it_does_not_hold_for_are_refused(regression, arguments):
    with pytest.raises(QdesnError, match="one by one under AL"):
        QuantileRegression(sandwich=True, **arguments).fit(*regression)
