import numpy as np
import pytest
from scipy import stats

from qdesn import MCMC, VB, Horseshoe, QdesnWarning, QuantileRegression, Ridge
from qdesn.inference.distributions.exal import ExAL
from qdesn.inference.linalg.gaussian import Gaussian, increments
from qdesn.inference.settings import GammaPrior
from qdesn.inference.vb.propagation import HorseshoeGrid

PRIORS = [Ridge(variance=0.5), Ridge(), Horseshoe(), Horseshoe(slab_variance=2.0)]
MEAN_FIELD = VB(scheme="mean_field")
SIZE = 4000


def inverse_gamma_factor(rng, shape, inverse):
    """Draws (SIZE, ...) of a factor with this shape and E[1/x], and their summed log density."""
    factor = stats.invgamma(shape, scale=shape / inverse)
    draws = factor.rvs((SIZE, *np.shape(inverse)), random_state=rng)
    return draws, total(factor.logpdf(draws))


def total(terms):
    return terms.reshape(SIZE, -1).sum(axis=1)


def half_cauchy_ratio(rng, shape, inverse, mixing_inverse, scale):
    """Draws of a squared half-Cauchy scale, and log p - log q of it and its mixing variable."""
    square, log_q = inverse_gamma_factor(rng, shape, inverse)
    mixing, log_q_mixing = inverse_gamma_factor(rng, 1.0, mixing_inverse)
    log_p = stats.invgamma.logpdf(square, 0.5, scale=1 / mixing)
    log_p += stats.invgamma.logpdf(mixing, 0.5, scale=scale**-2)
    return square, total(log_p) - log_q - log_q_mixing


def coefficient_ratio(rng, group, prior):
    """Draws of the coefficients, and log p - log q of them and the prior's scales."""
    mean, scales = group.fit.mean, group.prior.scales
    blocks, slopes = scales.local.shape
    gaussian = Gaussian(group.fit.grams, group.prior.precision)
    noise = rng.normal(size=(SIZE, *mean.shape))
    draws = mean + np.array([gaussian.solve(0 * mean, each) for each in noise])
    ratio = gaussian.entropy() + 0.5 * total(noise**2 - 1)
    steps = np.array([increments(each) for each in draws])
    ratio += total(stats.norm.logpdf(steps[..., 0], 0, 10))
    steps, variance = steps[..., 1:], getattr(prior, "variance", None)
    if variance is None:
        tau = getattr(prior, "global_scale", 1.0)
        variance, more = half_cauchy_ratio(rng, (slopes + 1) / 2, *scales[2:4], tau)
        variance, ratio = variance[..., None], ratio + more
    if isinstance(prior, Horseshoe):
        local, more = half_cauchy_ratio(rng, 1.0, *scales[:2], 1.0)
        variance, ratio = variance * local, ratio + more
        for which, part in enumerate([steps[:, :1], steps[:, 1:]][:blocks]):
            slab = np.full(SIZE, prior.slab_variance)
            if prior.slab_variance is None:
                slab, log_q = inverse_gamma_factor(rng, 2 + part[0].size / 2, scales.slab[which])
                ratio += stats.invgamma.logpdf(slab, 2.0, scale=1.0) - log_q
            ratio += total(stats.norm.logpdf(part, 0, np.sqrt(slab)[:, None, None]))
    return draws[:, -len(group.levels) :], ratio + total(stats.norm.logpdf(steps, 0, variance**0.5))


def likelihood_ratio(rng, factor, errors, scheme):
    """log p - log q of an AL level's data, σ and latent variables."""
    level = factor.law.level
    inverse = factor.shape / factor.rate if scheme == "mean_field" else 1 / factor.sigma
    sigma, log_q = inverse_gamma_factor(rng, factor.shape, inverse)
    ratio, sigma = stats.invgamma.logpdf(sigma, 1.0, scale=1.0) - log_q, sigma[:, None]
    if scheme == "gaussian":
        return ratio + total(ExAL(level, 0, sigma).logpdf(errors))
    reciprocal = stats.invgauss((factor.psi / factor.chi) ** 0.5 / factor.psi, scale=factor.psi)
    v = 1 / reciprocal.rvs(errors.shape, random_state=rng)
    A, B = (1 - 2 * level) / (level * (1 - level)), 2 / (level * (1 - level))
    log_p = stats.norm.logpdf(errors, A * v, (B * sigma * v) ** 0.5)
    log_p += stats.expon.logpdf(v, scale=sigma)
    return ratio + total(log_p - reciprocal.logpdf(1 / v) + 2 * np.log(v))


@pytest.mark.parametrize("scheme", ["gaussian", "mean_field"])
@pytest.mark.parametrize("levels", [[0.2], [0.2, 0.7]])
@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_al_elbo_matches_monte_carlo(regression, prior, levels, scheme, monkeypatch):
    # The ELBO is that of the factors before the horseshoe's correction.
    monkeypatch.setattr("qdesn.inference.models.regression.fitting.propagate", lambda *_: None)
    X, y = regression[0][:25, :2], regression[1][:25]
    method = VB(scheme=scheme, tolerance=1e-6)
    fit = QuantileRegression(levels, prior=prior, joint=True, standardize=False, method=method)
    rng, (group,) = np.random.default_rng(0), fit.fit(X, y)._groups
    draws, ratio = coefficient_ratio(rng, group, prior)
    for q, factor in enumerate(group.likelihoods):
        errors = y - draws[:, q, :1] - draws[:, q, 1:] @ X.T
        ratio += likelihood_ratio(rng, factor, errors, scheme)
    assert abs(fit.elbo_[0][-1] - ratio.mean()) < 4 * stats.sem(ratio) < 0.5


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_al_mean_field_elbo_never_falls(regression, prior, joint):
    fit = QuantileRegression([0.05, 0.6], prior=prior, joint=joint, method=MEAN_FIELD)
    for trace in fit.fit(*regression).elbo_:
        assert len(trace) > 5
        assert np.diff(trace).min() > -1e-9


@pytest.mark.parametrize("scheme", ["gaussian", "mean_field"])
def test_exal_with_gamma_held_at_zero_is_al(regression, scheme):
    method = VB(scheme=scheme, tolerance=1e-6)
    al = QuantileRegression([0.3], method=method).fit(*regression)
    held = GammaPrior(family="normal", scale=1e-4)
    exal = QuantileRegression([0.3], likelihood="exal", gamma_prior=held, method=method)
    exal.fit(*regression)
    # σ has a Laplace factor in one and an inverse-gamma factor in the other: equal to O(1/rows).
    spread = al.predict_draws(regression[0]).std(axis=0)
    assert np.abs((exal.predict(regression[0]) - al.predict(regression[0])) / spread).max() < 0.02
    assert exal.elbo_[0][-1] == pytest.approx(al.elbo_[0][-1], abs=0.05)


def test_exal_elbos_lie_in_order_below_the_evidence():
    """With only an intercept, the evidence is a three-dimensional integral."""
    level, y = 0.25, ExAL(0.25, 1, 0.3, 1.2).rvs(150, seed=3)
    X, (lower, upper) = np.empty((len(y), 0)), ExAL.gamma_bounds(level)
    options = {"likelihood": "exal", "standardize": False}
    fit = QuantileRegression([level], **options).fit(X, y)
    draws = np.column_stack(
        [fit.posterior_[v].values.ravel() for v in ("intercept", "sigma", "gamma")]
    )
    proposal = stats.multivariate_t(draws.mean(axis=0), 2 * np.cov(draws.T), df=4, seed=0)
    points = proposal.rvs(SIZE)
    points = points[(points[:, 1] > 0) & (points[:, 2] > lower) & (points[:, 2] < upper)]
    log_p = ExAL(level, *points.T[..., None]).logpdf(y).sum(axis=1) - np.log(upper - lower)
    log_p += stats.norm.logpdf(points[:, 0], 0, 10) + stats.invgamma.logpdf(points[:, 1], 1.0)
    evidence = np.log(np.exp(log_p - proposal.logpdf(points)).sum() / SIZE)
    mean_field = QuantileRegression([level], method=MEAN_FIELD, **options).fit(X, y)
    assert evidence - 1 < fit.elbo_[0][-1] < evidence + 0.1
    assert mean_field.elbo_[0][-1] < fit.elbo_[0][-1]


@pytest.mark.parametrize("scheme", ["gaussian", "mean_field"])
@pytest.mark.parametrize("prior", [Ridge(), Horseshoe()], ids=["ridge", "horseshoe"])
def test_stopping_early_warns(regression, prior, scheme):
    fit = QuantileRegression([0.1], prior=prior, method=VB(scheme=scheme, max_iterations=2))
    with pytest.warns(QdesnWarning, match=r"not converged at levels \[0.1\].*max_iterations"):
        fit.fit(*regression)
    assert fit.converged_.tolist() == [False]
    assert fit.n_iter_.tolist() == [2]


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("prior", [Ridge(), Horseshoe()], ids=str)
def test_a_warm_start_reaches_the_same_fit_sooner(regression, prior, joint):
    X, y = regression
    model = {"quantiles": [0.1, 0.5], "prior": prior, "joint": joint}
    earlier = QuantileRegression(**model).fit(X[:290], y[:290])
    kept = earlier.predict(X)
    cold = QuantileRegression(**model).fit(X, y)
    warm = QuantileRegression(**model).fit(X, y, start=earlier)
    assert warm.n_iter_.sum() < cold.n_iter_.sum()
    assert (
        np.abs((warm.predict(X) - cold.predict(X)) / cold.predict_draws(X).std(axis=0)).max() < 0.2
    )
    np.testing.assert_allclose(earlier.predict_draws(X).mean(axis=0), kept, atol=0.03)


@pytest.mark.parametrize("global_scale", [1e-5, 0.1, 100.0])
def test_horseshoe_finds_sparse_signals_whatever_its_global_scale(global_scale):
    rng = np.random.default_rng(0)
    X, beta = rng.normal(size=(300, 100)), np.r_[1.0, -0.7, 0.5, np.zeros(97)]
    y = X @ beta + rng.standard_t(4, 300) / 2
    fit = QuantileRegression([0.1, 0.5], prior=Horseshoe(global_scale=global_scale)).fit(X, y)
    ridge = QuantileRegression([0.1, 0.5]).fit(X, y)
    np.testing.assert_allclose(fit.coef_[:, :3], [beta[:3]] * 2, atol=0.2)
    errors = [np.linalg.norm(each.coef_ - beta, axis=1) for each in (fit, ridge)]
    assert np.all(errors[0] < errors[1])


def test_the_grid_gives_the_moments_of_slopes_that_share_a_horseshoe():
    rng, size = np.random.default_rng(0), 400_000
    estimates, errors = np.array([0.1, -0.6, 2.0]), np.array([0.3, 0.25, 1.0])
    sd = 0.2 * rng.standard_cauchy((size, 1)) * rng.standard_cauchy((size, 3))
    slopes = sd * rng.normal(size=sd.shape)
    weights = np.exp(-0.5 * (((slopes - estimates) / errors) ** 2).sum(axis=1, keepdims=True))
    grid = HorseshoeGrid(0.2, errors)
    mean, variance = grid.moments(errors[None] ** -2, estimates[None] / errors**2)
    for misfit in (weights * (slopes - mean), weights * ((slopes - mean) ** 2 - variance)):
        assert np.all(np.abs(misfit.mean(axis=0)) < 4 * stats.sem(misfit))


@pytest.mark.parametrize("levels", [[0.25], [0.25, 0.5, 0.75]])
def test_the_horseshoe_shrinks_noise_as_mcmc_does(levels):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(250, 20))
    y = X[:, :3] @ [1, -0.5, 0.2] + rng.standard_t(5, 250)
    model = QuantileRegression(levels, prior=Horseshoe(), joint=True)
    found = model.fit(X, y).predict_draws(X[:20])
    exact = model.set_params(method=MCMC(draws=3000, chains=1)).fit(X, y).predict_draws(X[:20])
    assert np.abs((found.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)).max() < 0.25
    assert np.abs(found.std(axis=0) / exact.std(axis=0) - 1).max() < 0.15


def test_a_level_is_not_silenced_by_a_neighbour_without_signal():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(600, 40))
    y = (0.2 + 2 * X[:, 0]) * rng.normal(size=600)
    fit = QuantileRegression([0.5, 0.9], prior=Horseshoe(global_scale=1e-4)).fit(X, y)
    assert fit.coef_[1, 0] == pytest.approx(2 * stats.norm.ppf(0.9), rel=0.25)


def test_single_precision_agrees_with_double_on_a_collinear_design(monkeypatch):
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(4000, 3))
    X = np.tanh(0.1 * inputs @ rng.normal(size=(3, 100))).astype(np.float32)
    X[:, 1] = X[:, 0]
    y = inputs[:, 0] + 0.01 * np.exp(inputs[:, 1]) * rng.standard_t(2, 4000)
    single = QuantileRegression([0.05, 0.5], prior=Ridge(variance=1.0)).fit(X, y)
    monkeypatch.setattr("qdesn.inference.linalg.design._SINGLE_FROM", np.inf)
    double = QuantileRegression([0.05, 0.5], prior=Ridge(variance=1.0)).fit(X, y)
    spread = double.predict_draws(X[:200]).std(axis=0)
    assert 0 < np.abs((single.predict(X[:200]) - double.predict(X[:200])) / spread).max() < 0.2


@pytest.mark.parametrize("likelihood", ["al", "exal"])
def test_ordered_intercepts_agree_with_mcmc_where_the_order_binds(regression, likelihood):
    X, y = regression[0] + [20, 0, 0, 0, 0], regression[1]
    options = {"likelihood": likelihood, "prior": Ridge(variance=1.0), "standardize": False}
    model = QuantileRegression([0.3, 0.5, 0.7], joint=True, **options)
    assert np.diff(model.fit(X, y).intercept_).min() < 0
    vb = model.set_params(ordered_intercepts=True).fit(X, y).posterior_["intercept"]
    np.testing.assert_allclose(model.intercept_, vb.mean(["chain", "draw"]), atol=0.05)
    mcmc = model.set_params(method=MCMC(draws=2000, chains=1)).fit(X, y).posterior_["intercept"]
    assert min(vb.diff("quantile").min(), mcmc.diff("quantile").min()) > 0
    error = (vb.mean(["chain", "draw"]) - mcmc.mean(["chain", "draw"])) / mcmc.std(
        ["chain", "draw"]
    )
    assert np.abs(error).max() < 0.5


@pytest.mark.parametrize("noise", [1.0, 0.02])
def test_a_batch_of_levels_agrees_with_the_full_scheme(noise):
    from qdesn import QuantileRegression
    from qdesn.inference.vb.batched import fit_batch

    rng, levels = np.random.default_rng(0), np.array([0.05, 0.5, 0.9])
    X = rng.normal(size=(1500, 12)) @ rng.normal(size=(12, 12)) / 3
    y = X @ rng.normal(0, 0.3, 12) + noise * rng.standard_t(4, 1500)
    full = QuantileRegression(levels, standardize=False).fit(X, y)
    batch = fit_batch(X, y, levels, groups=np.zeros(12, int))
    apart = batch.posterior.predict(X) - full.predict(X)
    assert batch.converged
    assert (np.abs(apart).mean(axis=0) < 0.5 * full.predict_draws(X).std(axis=0).mean(axis=0)).all()
