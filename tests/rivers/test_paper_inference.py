"""The two-source regression, on simulated data."""

from typing import NamedTuple

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.stats import norm

from qdesn import MCMC, VB, QuantileRegression
from qdesn.inference.distributions.exal import ExAL
from qdesn.inference.models.two_source.mcmc import Chain
from qdesn.inference.models.two_source.model import fit_two_sources
from qdesn.inference.models.two_source.settings import (
    INTERCEPT_VARIANCE,
    SCALE_PRIOR,
    TwoSourceReadout,
)
from qdesn.inference.models.two_source.stack import Data, Future, Stack
from qdesn.inference.models.two_source.vb import approximate

BETA = np.array([0.3, 0.6, 0.4, 0.5])
ALPHA = np.array([-0.4, 0.3, 0.0])
NOISE = np.array([0.2, 0.1])  # standard deviations: the gauge's, and GloFAS's


class Autoregression(NamedTuple):
    """Rows [1, last value, its sine, rain]."""

    last: float
    rain: np.ndarray

    def rows(self, paths):
        before = np.concatenate([np.full((*paths.shape[:-1], 1), self.last), paths], -1)[..., :-1]
        return np.stack(np.broadcast_arrays(1.0, before, np.sin(before), self.rain), axis=-1)

    def jacobian(self, path):
        slopes = np.column_stack([0 * path, 1 + 0 * path, np.cos(path), 0 * path])
        return np.eye(len(path), k=-1)[..., None] * slopes


def simulate(rows=400, steps=3, members=8, seed=0):
    """The data, and the gauge's true path after them."""
    rng = np.random.default_rng(seed)
    rain, y = rng.standard_normal(rows + steps), np.zeros(rows + steps + 1)
    for t in range(rows + steps):
        y[t + 1] = BETA @ [1, y[t], np.sin(y[t]), rain[t]] + NOISE[0] * rng.standard_normal()
    x, y = Autoregression(0.0, rain).rows(y[1:]), y[1:]
    w = np.column_stack([np.ones(rows + steps), rng.standard_normal((rows + steps, 2))])
    glofas = (x @ BETA + w @ ALPHA)[:, None] + NOISE[1] * rng.standard_normal((len(y), members))
    ahead = Autoregression(y[rows - 1], rain[rows:])
    future = Future(ahead, w[rows:], glofas[rows:], np.full(steps, y[rows - 1]))
    return Data(x[:rows], w[:rows], y[:rows], glofas[:rows, 0], future), y[rows:]


def fit(data, level, **options):
    return fit_two_sources(data, level, TwoSourceReadout(**options), seed=0)


def test_the_stack_is_the_papers_augmented_design():
    data, path = simulate(rows=30)
    data.gauge[3] = data.glofas[[5, 6]] = np.nan
    rng = np.random.default_rng(0)
    tangents = rng.standard_normal((3, 3, 4))
    stack = Stack(data, np.float64)
    stack.follow(path, tangents)
    ahead = data.future.reference.rows(path)
    dense = np.block(
        [
            [np.zeros((29, 3)), data.reference[np.isfinite(data.gauge)]],
            [np.hstack([data.discrepancy, data.reference])[np.isfinite(data.glofas)]],
            [np.zeros((3, 3)), ahead],
            [data.future.discrepancy, ahead],
            [np.zeros((9, 3)), tangents.reshape(9, 4)],
        ]
    )
    weights, spread = rng.random(len(dense)), np.triu(rng.standard_normal((7, 7)))
    assert stack.shape == dense.shape
    np.testing.assert_allclose(stack.predict(spread[0]), dense @ spread[0])
    np.testing.assert_allclose(stack.project(weights), weights @ dense)
    np.testing.assert_allclose(stack.gram(weights), np.triu(dense.T * weights @ dense))
    np.testing.assert_allclose(stack.variances(spread), ((dense @ spread) ** 2).sum(axis=1))


def test_far_rows_keep_their_variances_only_while_the_others_hold_still():
    stack, spread = Stack(simulate(rows=30)[0], np.float64), np.eye(7)
    first, far = stack.variances(spread), np.arange(stack.shape[0]) < 20
    stack.focus(1.0 * ~far)
    np.testing.assert_allclose(stack.variances(1.1 * spread), np.where(far, 1, 1.1**2) * first)
    np.testing.assert_allclose(stack.variances(1.2 * spread), 1.2**2 * first)


@pytest.mark.parametrize("likelihood", ["al", "exal"])
@pytest.mark.parametrize("scheme", ["gaussian", "mean_field"])
def test_without_glofas_rows_it_is_the_ordinary_regression(likelihood, scheme):
    data, _ = simulate(steps=0)
    data.glofas[:] = np.nan
    method = VB(scheme=scheme, tolerance=1e-6, max_iterations=2000)
    ours = fit(data, 0.25, likelihood=likelihood, method=method)
    ordinary = QuantileRegression(
        [0.25],
        likelihood=likelihood,
        prior=TwoSourceReadout().reference_prior,
        intercept_variance=INTERCEPT_VARIANCE,
        scale_prior=SCALE_PRIOR,
        standardize=False,
        method=method,
    ).fit(data.reference[:, 1:], data.gauge)
    # Posterior standard deviations are 0.01 and more.
    np.testing.assert_allclose(
        ours.past(data)[0], ordinary.predict(data.reference[:, 1:])[:, 0], atol=5e-4
    )
    sigma = ordinary.posterior_["sigma"]
    error = float(sigma.std()) * np.sqrt(2 / sigma.size)
    assert abs(ours.draws.sigma[..., 0].mean() - sigma.mean()) < 4 * error


@pytest.mark.parametrize("likelihood", ["al", "exal"])
@pytest.mark.parametrize("level", [0.1, 0.5, 0.9])
def test_a_simulated_discrepancy_is_recovered(level, likelihood):
    data, path = simulate(rows=2000, steps=5, members=30)
    posterior = fit(data, level, likelihood=likelihood)
    assert posterior.converged
    gauge, glofas = NOISE * norm.ppf(level)
    truth = np.concatenate([ALPHA + np.eye(3)[0] * (glofas - gauge), BETA + np.eye(4)[0] * gauge])
    # The sampling error of a quantile regression on the gauge alone, which is the noisier source
    unit = np.sqrt(level * (1 - level)) / norm.pdf(norm.ppf(level)) * np.hypot(*NOISE)
    errors = [np.diag(np.linalg.inv(X.T @ X)) ** 0.5 for X in (data.discrepancy, data.reference)]
    assert (np.abs(posterior.coefficients - truth) < 4 * unit * np.concatenate(errors)).all()
    # The members reveal the quantile on the path that the gauge really took.
    quantile = data.future.reference.rows(path) @ BETA + gauge
    np.testing.assert_allclose(posterior.ahead(data)[0].mean(0), quantile, atol=4 * unit / 30**0.5)
    if likelihood == "al":
        expected = NOISE * norm.pdf(norm.ppf(level))  # the mean check loss
        np.testing.assert_allclose(posterior.draws.sigma.mean((0, 1)), expected, rtol=0.1)


@pytest.mark.parametrize(("likelihood", "level"), [("al", 0.8), ("exal", 0.3)])
def test_vb_agrees_with_mcmc(likelihood, level):
    data, _ = simulate()
    exact = fit(data, level, likelihood=likelihood, method=MCMC(draws=1200, warmup=200, chains=2))

    def summaries(posterior):
        draws = posterior.draws
        stacked = [np.concatenate(each) for each in (draws.coefficients, draws.path, draws.sigma)]
        return np.hstack([*stacked, posterior.ahead(data)[0]])

    truth, approximation = summaries(exact), summaries(fit(data, level, likelihood=likelihood))
    sd, size = truth.std(axis=0), array_stats.ess(truth.T.reshape(truth.shape[1], 2, -1))
    # A quarter of a standard deviation is left to the approximation, the rest to Monte Carlo error.
    assert (np.abs(approximation.mean(0) - truth.mean(0)) < sd * (0.25 + 3 / size**0.5)).all()
    assert 0.8 < np.median(approximation.std(axis=0) / sd) < 1.1


@pytest.mark.parametrize("likelihood", ["al", "exal"])
def test_the_papers_scheme_climbs_to_a_looser_bound(likelihood):
    data, _ = simulate()
    default, papers = (
        fit(data, 0.7, likelihood=likelihood, method=VB(scheme=scheme))
        for scheme in ("gaussian", "mean_field")
    )
    assert papers.converged
    assert np.diff(papers.elbo).min() > -1e-6
    assert papers.elbo[-1] < default.elbo[-1]
    if likelihood == "al":  # under exAL that scheme pulls γ towards 0, and the path with it
        ours, theirs = default.ahead(data)[0], papers.ahead(data)[0]
        assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 0.5 * ours.std(axis=0)).all()


def test_delta_moments_match_draws_through_the_nonlinear_map():
    data, _ = simulate()
    fitted = approximate(Stack(data, np.float64), 0.7, TwoSourceReadout(), VB())
    draws = fitted.draw(np.random.default_rng(0), 20_000)
    stack, path = fitted.likelihood.stack, fitted.likelihood.path
    theta, paths = draws.coefficients[0], draws.path[0]
    reference = np.vecdot(data.future.reference.rows(paths), theta[:, None, 3:])
    sampled = np.stack([reference - paths, reference + theta[:, :3] @ data.future.discrepancy.T])
    root = np.linalg.cholesky(np.cov(theta.T)[::-1, ::-1])[::-1, ::-1]
    mean, variance = path.moments(stack.predict(fitted.fit.mean[0]), stack.variances(root))
    sd = sampled.std(axis=1)
    assert (np.abs(mean[stack.ahead] - sampled.mean(axis=1)) < 0.05 * sd).all()
    np.testing.assert_allclose(np.sqrt(variance[stack.ahead]), sd, rtol=0.03)
    assert np.diff(fitted.fit.elbo).min() > -0.01


@pytest.mark.parametrize("gamma", [0.0, 0.5])
def test_the_path_steps_leave_its_conditional_unchanged(gamma):
    """Against quadrature, with the other parameters held."""
    data, _ = simulate(steps=2, members=3)
    start = approximate(Stack(data, np.float64), 0.3, TwoSourceReadout(), VB())
    rng = np.random.default_rng(0)
    chain = Chain(start, rng, type(draw := start.draw(rng, 1))(*(each[0, 0] for each in draw)))
    chain.gamma[:] = gamma
    draws = np.array([chain.draw_path() or chain.path for _ in range(2500)])
    grid = chain.path + np.stack(np.meshgrid(*[np.linspace(-3, 3, 401)] * 2), -1).reshape(-1, 2)
    quantile = data.future.reference.rows(grid) @ chain.coefficients[3:]
    glofas = quantile + data.future.discrepancy @ chain.coefficients[:3]
    height = ExAL(0.3, quantile, chain.sigma[0], gamma).logpdf(grid).sum(axis=1)
    members = ExAL(0.3, glofas[..., None], chain.sigma[1], gamma).logpdf(data.future.glofas)
    mass = np.exp(height + members.sum(axis=(1, 2)))
    mean = mass @ grid / mass.sum()
    for sample, truth in [
        (draws, mean),
        ((draws - mean) ** 2, mass @ (grid - mean) ** 2 / mass.sum()),
    ]:
        size = array_stats.ess(sample.T[:, None], method="mean")
        assert (np.abs(sample.mean(axis=0) - truth) < 4 * sample.std(axis=0) / size**0.5).all()


def test_short_chains_are_not_trusted_and_repeat_with_their_seed():
    data, _ = simulate(rows=100)
    first, second = (fit(data, 0.5, method=MCMC(draws=20, warmup=0, chains=2)) for _ in range(2))
    assert not first.converged
    np.testing.assert_array_equal(first.draws.path, second.draws.path)
