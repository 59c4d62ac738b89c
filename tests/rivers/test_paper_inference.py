"""The two-source regression, on simulated data."""

from typing import NamedTuple

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.stats import norm, rankdata, sem

from qdesn import MCMC, VB, QuantileRegression
from qdesn.inference.distributions.exal import ExAL
from qdesn.inference.models.two_source.mcmc import Chain
from qdesn.inference.models.two_source.model import fit_two_sources
from qdesn.inference.models.two_source.settings import (
    INTERCEPT_VARIANCE,
    SCALE_PRIOR,
    TwoSourceReadout,
)
from qdesn.inference.models.two_source.stack import Data, Future, Stack, TwoSourceDraws
from qdesn.inference.models.two_source.vb import approximate
from qdesn.inference.priors import fill_precision
from tests.inference.test_samplers import CRITICAL, draw_increments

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
@pytest.mark.slow
def test_vb_agrees_with_mcmc(likelihood, level):
    data, _ = simulate()
    exact = fit(data, level, likelihood=likelihood, method=MCMC(draws=600, warmup=100, chains=2))

    def summaries(posterior):
        draws = posterior.draws
        stacked = [np.concatenate(each) for each in (draws.coefficients, draws.path, draws.sigma)]
        return np.hstack([*stacked, posterior.ahead(data)[0]])

    truth, approximation = summaries(exact), summaries(fit(data, level, likelihood=likelihood))
    sd, size = truth.std(axis=0), array_stats.ess(truth.T.reshape(truth.shape[1], 2, -1))
    # A quarter of a standard deviation is left to the approximation, the rest to Monte Carlo error.
    assert (np.abs(approximation.mean(0) - truth.mean(0)) < sd * (0.25 + 2 / size**0.5)).all()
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


@pytest.mark.slow
def test_the_chains_mix_where_the_members_agree():
    data, _ = simulate(rows=100, members=200)
    data.future.glofas[:] = data.future.glofas.mean(axis=1, keepdims=True)
    path = fit(data, 0.5, method=MCMC(draws=400, warmup=100, chains=2)).draws.path
    # With steps in the path alone, two or three draws would be effective.
    assert array_stats.ess(np.moveaxis(path, -1, 0)).min() > 25


def largest_drift(monkeypatch, likelihood, replicates):
    """Geweke's test, as of the ordinary sampler: the change of a mean rank in standard errors."""
    for module in ("stack", "mcmc"):
        monkeypatch.setattr(f"qdesn.inference.models.two_source.{module}.INTERCEPT_VARIANCE", 1.0)
    rng, level, (data, _) = np.random.default_rng(0), 0.3, simulate(rows=6, steps=2, members=2)
    prior = TwoSourceReadout().reference_prior.model_copy(update={"global_scale": 0.5})
    readout = TwoSourceReadout(
        likelihood=likelihood, reference_prior=prior, discrepancy_prior=prior
    )
    start = approximate(Stack(data, np.float64), level, readout, VB())
    chain = Chain(start, rng, TwoSourceDraws(*(each[0, 0] for each in start.draw(rng, 1))))
    chain.hamiltonian.stride = 0.9  # so long that many steps must be rejected
    blocks, future = [draw_increments(rng, prior, 1, slopes) for slopes in (2, 3)], data.future

    def statistics():
        errors = chain.stack.residuals(chain.coefficients, chain.path)
        values = np.hstack([chain.coefficients, chain.path, chain.gamma, errors[0], errors[1]])
        laws = zip(errors, chain.sigma, chain.gamma, strict=True)
        loss = -sum(ExAL(level, 0, 1, gamma).logpdf(e / sigma).sum() for e, sigma, gamma in laws)
        penalty = 0.5 * chain.prior.precision[0] @ chain.coefficients**2
        return np.hstack([values, np.abs(values), chain.sigma, loss, penalty, loss + penalty])

    stages = []
    for i in range(replicates):
        alpha, beta = (np.append(rng.normal(), slopes[i]) for slopes, *_ in blocks)
        for part, (_, *scales) in zip(chain.prior.parts, blocks, strict=True):
            for own, drawn in zip(part.scales, scales, strict=True):
                own[:] = drawn[i]
            fill_precision(part.hierarchy, part.scales, part.precision)
        chain.prior.gather()
        sigma = SCALE_PRIOR[1] / rng.standard_gamma(SCALE_PRIOR[0], 2)
        gamma = rng.uniform(*ExAL.gamma_bounds(level), 2) * (likelihood == "exal")
        errors = ExAL(level, 0, np.tile(sigma, (10, 1)), gamma).rvs(seed=rng)
        path = np.zeros(2)
        for _ in path:
            path = (quantile := future.reference.rows(path) @ beta) + errors[6:8, 0]
        members = (quantile + future.discrepancy @ alpha)[:, None] + errors[6:, 1].reshape(2, 2)
        drawn = data._replace(
            gauge=data.reference @ beta + errors[:6, 0],
            glofas=data.reference @ beta + data.discrepancy @ alpha + errors[:6, 1],
            future=future._replace(glofas=members),
        )
        chain.stack, chain.coefficients = Stack(drawn, np.float64), np.append(alpha, beta)
        chain.path, chain.sigma, chain.gamma = path, sigma, gamma
        before = statistics()
        chain.draw_together(0)  # also on its own, where no other step hides its errors
        between = statistics()
        chain.sweep(0)
        stages.append([before, between, statistics()])
    ranks = rankdata(np.concatenate(stages), axis=0)
    change = np.hstack([ranks[1::3] - ranks[::3], ranks[2::3] - ranks[::3]])
    change = change[:, change.any(axis=0)]
    return np.abs(change.mean(axis=0) / sem(change)).max()


@pytest.mark.slow
def test_a_sweep_preserves_the_joint_distribution(monkeypatch):
    assert largest_drift(monkeypatch, "exal", 400) < CRITICAL


def test_the_papers_step_in_sigma_can_be_asked_for():
    data, _ = simulate(rows=100)
    usual, papers = (
        fit(data, 0.5, method=MCMC(draws=30, warmup=5, chains=1, given_latents=given)).draws.sigma
        for given in (False, True)
    )
    assert not np.array_equal(usual, papers)
    assert (np.abs(papers.mean((0, 1)) - usual.mean((0, 1))) < 2 * usual.std((0, 1))).all()


def test_short_chains_are_not_trusted_and_repeat_with_their_seed():
    data, _ = simulate(rows=100)
    first, second = (fit(data, 0.5, method=MCMC(draws=20, warmup=0, chains=2)) for _ in range(2))
    assert not first.converged
    np.testing.assert_array_equal(first.draws.path, second.draws.path)
