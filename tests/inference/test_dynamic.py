import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdesn.errors import QdesnError
from qdesn.forecasting.evaluation.dynamic import dynamic_quantiles
from qdesn.inference.distributions.exal import ExAL
from qdesn.inference.models.dynamic.blocks import harmonic, local_level, local_trend, state_space
from qdesn.inference.models.dynamic.model import DynamicFit, sample_dynamic
from qdesn.inference.models.dynamic.states import (
    filter_states,
    forecast_path,
    sample_states,
    smooth_path,
)
from qdesn.inference.models.dynamic.updates import likelihood_terms, moment_terms
from qdesn.inference.settings import MCMC

BLOCKS = [local_trend(0.9), harmonic(2, 0.9), harmonic(7.3, 0.95)]
STEPS = 25


def dense_prior(space, steps):
    """Mean and covariance of all states, stacked, and the matrix that reads μ off them."""
    size = space.mean.size
    powers = [np.linalg.matrix_power(space.transition, k) for k in range(steps + 1)]
    zero = np.zeros((size, size))
    start = np.vstack(powers[1:])
    shocks = np.block(
        [[powers[t - s] if s <= t else zero for s in range(steps)] for t in range(steps)]
    )
    covariance = start @ space.covariance @ start.T
    covariance += shocks @ np.kron(np.eye(steps), space.noise) @ shocks.T
    return start @ space.mean, covariance, np.kron(np.eye(steps), space.loading)


def dense_posterior(space, precision, information, steps):
    """The moments of `steps` states, by conditioning one big normal on the observations."""
    mean, covariance, reader = dense_prior(space, steps)
    seen = np.flatnonzero(precision)
    rows = reader[seen]
    gain = np.linalg.solve(
        rows @ covariance @ rows.T + np.diag(1 / precision[seen]), rows @ covariance
    ).T
    mean = mean + gain @ (information[seen] / precision[seen] - rows @ mean)
    return mean, covariance - gain @ rows @ covariance, reader


def gaussian_problem(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(3, 2, STEPS)
    precision = rng.lognormal(0, 2, STEPS) * (rng.random(STEPS) < 0.8)
    return state_space(BLOCKS, values)[0], precision, precision * values


@given(st.integers(0, 1000), st.integers(1, STEPS))
def test_filter_and_forecast_match_a_dense_gaussian(seed, seen):
    space, precision, information = gaussian_problem(seed)
    filtered = filter_states(space, precision, information, np.array([seen - 1]))
    mean, covariance, reader = dense_posterior(
        space, precision[:seen], information[:seen], seen + 3
    )
    block = slice((seen - 1) * 5, seen * 5)
    np.testing.assert_allclose(filtered.means[seen - 1], mean[block], atol=1e-8)
    np.testing.assert_allclose(filtered.covariances[0], covariance[block, block], atol=1e-8)
    ahead, variance = forecast_path(space, filtered.means[[seen - 1]], filtered.covariances, 3)
    np.testing.assert_allclose(ahead[0], (reader @ mean)[seen:], atol=1e-8)
    np.testing.assert_allclose(variance[0], np.diag(reader @ covariance @ reader.T)[seen:])


@given(st.integers(0, 1000))
def test_smoother_matches_a_dense_gaussian(seed):
    problem = gaussian_problem(seed)
    mean, covariance, reader = dense_posterior(*problem, STEPS)
    path, variance = smooth_path(*problem)
    np.testing.assert_allclose(path, reader @ mean, atol=1e-8)
    np.testing.assert_allclose(variance, np.diag(reader @ covariance @ reader.T), atol=1e-8)


def test_backward_draws_have_the_dense_gaussians_joint_distribution():
    space, *terms = gaussian_problem(0)
    mean, covariance, _ = dense_posterior(space, *terms, STEPS)
    filtered, rng = filter_states(space, *terms, np.arange(STEPS)), np.random.default_rng(1)
    size = 8000
    draws = np.array([sample_states(space, filtered, rng).ravel() for _ in range(size)])
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    # Five standard errors, as 8,000 moments are checked; a variance's error is √2 times larger.
    assert np.abs(white.mean(axis=1)).max() < 5 / size**0.5
    error = (np.cov(white) - np.eye(mean.size)) / np.sqrt(1 + np.eye(mean.size))
    assert np.abs(error).max() < 5 / size**0.5


@pytest.mark.parametrize("block", [local_level(0.8), *BLOCKS])
def test_a_blocks_noise_is_where_discounting_settles(block):
    covariance = np.eye(len(block.transition))
    for _ in range(1000):
        ahead = block.transition @ covariance @ block.transition.T / block.discount
        ahead = (ahead + ahead.T) / 2
        covariance = ahead - np.outer(ahead[0], ahead[0]) / (ahead[0, 0] + 1)
    np.testing.assert_allclose(block.noise(), (1 - block.discount) * ahead, atol=1e-12)


@pytest.mark.parametrize(("likelihood", "given"), [("al", False), ("exal", False), ("exal", True)])
@pytest.mark.slow
def test_gibbs_matches_importance_sampling_from_the_prior(likelihood, given):
    values = np.array([0.3, -0.8, np.nan, 1.4, 0.2, 0.9, 2.5])
    fit = DynamicFit(values, 0.3, [local_level(0.7)], likelihood)
    law, rng, size = fit.errors.law, np.random.default_rng(0), 300_000
    paths = rng.multivariate_normal(*dense_prior(fit.space, values.size)[:2], size)
    sigma = law.scale_rate / rng.standard_gamma(law.scale_shape, size)
    gamma = np.tan(rng.uniform(np.arctan(law.lower), np.arctan(law.upper), size))
    errors = ExAL(0.3, paths[:, fit.seen], sigma[:, None], gamma[:, None])
    weights = np.exp(errors.logpdf(values[fit.seen]).sum(axis=1))
    weights /= weights.sum()
    prior = np.column_stack([paths, np.log(sigma), gamma])
    expected = weights @ prior
    variance = weights**2 @ (prior - expected) ** 2

    draws = sample_dynamic(fit, MCMC(chains=2, warmup=300, draws=5000, given_latents=given), rng)
    found = np.dstack([draws.path, np.log(draws.sigma), draws.gamma])
    batches = found.reshape(40, -1, prior.shape[1]).mean(axis=1)
    error = np.sqrt(variance + batches.var(axis=0) / 40)
    assert np.all(np.abs(batches.mean(axis=0) - expected) <= 4 * error)
    np.testing.assert_allclose(draws.last_state[..., 0], draws.path[..., -1])


@pytest.mark.parametrize("likelihood", ["al", "exal"])
def test_vb_is_close_to_gibbs_and_to_the_true_quantile(likelihood):
    rng, steps = np.random.default_rng(2), np.arange(300)
    centre = 0.02 * steps + 3 * np.sin(2 * np.pi * steps / 25)
    values = np.where(steps % 17 == 0, np.nan, centre + rng.normal(size=300))
    fit = DynamicFit(values, 0.2, [local_trend(0.99), harmonic(25, 0.99)], likelihood)
    exact = sample_dynamic(fit, MCMC(chains=1, warmup=200, draws=1500), rng).path[0]
    spread, approximate = exact.std(axis=0), fit.draws(500, rng).path[0]
    assert fit.converged
    assert np.sqrt(np.mean(((fit.mean - exact.mean(axis=0)) / spread) ** 2)) < 0.25
    assert np.mean(approximate.std(axis=0) / spread) == pytest.approx(1, abs=0.1)
    assert np.sqrt(np.mean((fit.mean - (centre - 0.8416)) ** 2)) < 2 * spread.mean()


@given(st.sampled_from([0, -0.2, 1.1]), st.floats(-8, 8), st.floats(0.05, 3))
def test_an_onward_step_has_the_exact_posterior_moments(gamma, value, sigma):
    space = state_space([local_level(0.7)], np.array([-0.5, 0.5]))[0]
    terms = likelihood_terms(space, np.array([value, np.nan]), 0.25, sigma, gamma)
    filtered = filter_states(space, *terms, np.array([0]))
    grid = np.linspace(-20, 20, 40_001)
    log_weights = ExAL(0.25, grid, sigma, gamma).logpdf(value) - grid**2 / filtered.cross[0] / 2
    weights = np.exp(log_weights - log_weights.max())
    mean = np.average(grid, weights=weights)
    variance = np.average((grid - mean) ** 2, weights=weights)
    # exAL's loss is replaced by hinges, which is where the tolerance comes from.
    assert filtered.means[0, 0] == pytest.approx(mean, abs=0.01 * variance**0.5)
    assert filtered.covariances[0, 0, 0] == pytest.approx(variance, rel=0.02)
    assert terms[0][1] == terms[1][1] == 0


def test_the_papers_onward_rule_uses_the_errors_pooled_moments():
    errors = ExAL(0.25, 0.0, [1.0, 2.0], [0.5, -0.1])
    sample = errors.rvs((400_000, 2), seed=0)
    (precision,), (information,) = moment_terms(np.zeros(1), errors)
    assert -information / precision == pytest.approx(sample.mean(), abs=4 * sample.std() / 890)
    assert 1 / precision == pytest.approx(sample.var(), rel=0.02)


def seasonal_series(size=1500):
    rng, angle = np.random.default_rng(3), 2 * np.pi * np.arange(size) / 12.5
    return 3 * np.sin(angle) + (1 + 0.7 * np.cos(angle)) * rng.normal(size=size)


@pytest.mark.parametrize("likelihood", ["al", "exal"])
def test_baseline_is_calibrated_and_follows_a_seasonal_spread(likelihood):
    values, levels, origins = seasonal_series(), (0.1, 0.5, 0.9), np.arange(599, 1497)
    quantiles = dynamic_quantiles(values, 600, origins, 3, levels, [12.5], likelihood)[:, 2]
    below = np.mean(values[origins + 3, None] < quantiles, axis=0)
    error = np.sqrt(np.multiply(levels, np.subtract(1, levels)) * (1 / 600 + 1 / 900))
    assert np.all(np.abs(below - levels) < 3 * error)
    width = quantiles[:, 2] - quantiles[:, 0]
    assert np.corrcoef(width, np.cos(2 * np.pi * (origins + 3) / 12.5))[0, 1] > 0.8


def test_baseline_sees_nothing_after_its_origin_and_ignores_the_unit():
    values = seasonal_series(400)
    values[[0, 50, 299, 320]] = np.nan
    forecast = dynamic_quantiles(values, 300, [350, 299, 320], 4, (0.2, 0.8), [12.5])
    for row, origin in enumerate([350, 299, 320]):
        alone = dynamic_quantiles(1e9 * values[: origin + 1], 300, [origin], 4, (0.2, 0.8), [12.5])
        np.testing.assert_allclose(alone[0], 1e9 * forecast[row], rtol=1e-6)


@pytest.mark.parametrize("likelihood", ["al", "exal"])
@pytest.mark.parametrize("slope", [0, 1])
def test_baseline_continues_an_exact_line(slope, likelihood):
    values = 5.0 + slope * np.arange(60)
    forecast = dynamic_quantiles(values, 40, [39, 50], 2, (0.1, 0.9), [7], likelihood)
    np.testing.assert_allclose(forecast[..., 1], values[[[40, 41], [51, 52]]], atol=0.05)


def test_baseline_widens_over_a_gap():
    values = np.random.default_rng(4).normal(size=900).cumsum()
    values[500:] = np.nan
    width = np.ptp(dynamic_quantiles(values, 400, [499, 899], 1, (0.1, 0.9))[:, 0], axis=1)
    assert width == pytest.approx(2 * 1.2816 * np.sqrt([1, 401]), rel=0.25)


def test_baseline_refuses_too_little_data_and_origins_inside_the_fit():
    with pytest.raises(QdesnError, match="needs 10 observed values"):
        dynamic_quantiles(np.arange(30.0), 5, [10], 1, [0.5])
    with pytest.raises(QdesnError, match="last fitted row, 19"):
        dynamic_quantiles(np.arange(30.0), 20, [10], 1, [0.5])
