"""`QuantileRegression` as users meet it."""

import io
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from qdesn import MCMC, VB, Horseshoe, QdesnError, QdesnWarning, QuantileRegression, Ridge

# Chains here are too short to mix; any other warning is a failure.
pytestmark = pytest.mark.filterwarnings("error", "ignore:the fit has not converged.*MCMC")

SHORT = MCMC(draws=200, warmup=100, chains=2)
methods = pytest.mark.parametrize(
    "method", [VB(draws=400), VB(scheme="mean_field", draws=400), SHORT], ids=["vb", "mf", "mcmc"]
)
likelihoods = pytest.mark.parametrize("likelihood", ["al", "exal"])
priors = pytest.mark.parametrize("prior", [Ridge(), Horseshoe()], ids=["ridge", "horseshoe"])


@methods
@likelihoods
@priors
@pytest.mark.parametrize("joint", [False, True])
def test_every_combination_recovers_the_quantiles(regression, likelihood, prior, joint, method):
    (X, y), levels = regression, [0.25, 0.5, 0.75]
    options = {"likelihood": likelihood, "prior": prior, "joint": joint, "method": method}
    fit = QuantileRegression(levels, **options).fit(X, y)
    truth = 1 + X[:, [0]] - X[:, [1]] / 2 + np.exp(0.2 * X[:, [0]]) * stats.t.ppf(levels, 5) / 2
    # Least check loss with six coefficients would be off by about 0.09 on average.
    assert np.abs(fit.predict(X) - truth).mean() < 0.12
    posterior = fit.posterior_
    assert posterior["beta"].dims == ("chain", "draw", "quantile", "feature")
    assert posterior["gamma"].dims == posterior["sigma"].dims == posterior["intercept"].dims
    assert posterior["quantile"].values.tolist() == levels
    assert bool(posterior["gamma"].any()) == (likelihood == "exal")
    lower, upper = fit.credible_band(X)
    assert np.all((lower < fit.predict(X)) & (fit.predict(X) < upper))


@methods
@likelihoods
def test_joint_model_of_one_level_is_the_single_level_model(regression, likelihood, method):
    model = QuantileRegression([0.3], likelihood=likelihood, prior=Horseshoe(), method=method)
    single = model.fit(*regression).posterior_
    assert model.set_params(joint=True).fit(*regression).posterior_.identical(single)


def test_joint_fit_crosses_less():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 15))
    y = X[:, :8].sum(axis=1) + rng.normal(size=150)
    model = QuantileRegression(np.arange(0.3, 0.71, 0.05), prior=Horseshoe())
    separate, joint = (model.set_params(joint=j).fit(X, y).crossings(X) for j in (False, True))
    assert joint.before < separate.before / 2
    assert separate.after == 0
    assert separate.rate == separate.before / (150 * 8)
    assert 0 < separate.mean_adjustment < separate.max_adjustment


def test_crossings_take_the_weights_of_the_projection(regression):
    fit = QuantileRegression([0.1, 0.9]).fit(*regression)
    far = [[-100, 0, 0, 0, 0]]
    gap = -np.diff(fit.predict(far)).item()
    assert fit.crossings(far, weights=[3, 1]).max_adjustment == pytest.approx(0.75 * gap)


def test_draws_depend_on_the_seed_and_not_on_threads(regression):
    def draws(seed, threads):
        with threadpool_limits(threads):
            model = QuantileRegression([0.2, 0.5], likelihood="exal", method=SHORT, seed=seed)
            return model.fit(*regression).posterior_

    first = draws(1, 1)
    assert first.identical(draws(1, 2))
    assert not first.equals(draws(2, 1))
    assert not np.array_equal(*first["sigma"])


def test_thinning_keeps_every_third_sweep(regression):
    every = QuantileRegression(method=MCMC(draws=30, chains=1)).fit(*regression).posterior_
    third = QuantileRegression(method=MCMC(draws=10, thin=3, chains=1)).fit(*regression).posterior_
    np.testing.assert_array_equal(third["beta"], every["beta"][:, 2::3])


def test_sigma_mixes_more_slowly_given_the_latent_variables(regression):
    def lag_correlation(given):
        fit = QuantileRegression(method=MCMC(chains=1, given_latents=given)).fit(*regression)
        sigma = fit.posterior_["sigma"].values.ravel()
        return np.corrcoef(sigma[1:], sigma[:-1])[0, 1]

    # Four standard errors of the difference, at 1,000 draws each.
    assert lag_correlation(True) - lag_correlation(False) > 4 * (2 / 1000) ** 0.5


def test_diagnostics_are_those_of_arviz(regression):
    fit = QuantileRegression(method=MCMC(draws=500)).fit(*regression)
    slopes = fit.posterior_["beta"].transpose(..., "chain", "draw").values
    assert fit.converged_.all()
    found = fit.diagnostics_["beta"]
    np.testing.assert_allclose(found.sel(diagnostic="rhat"), array_stats.rhat(slopes))
    np.testing.assert_allclose(found.sel(diagnostic="ess_bulk"), array_stats.ess(slopes))
    assert fit.diagnostics_["gamma"].isnull().all()


@pytest.mark.parametrize(("draws", "message"), [(20, "R-hat reaches"), (1, "too few draws")])
def test_short_chains_warn(regression, draws, message):
    with pytest.warns(QdesnWarning, match=message):
        fit = QuantileRegression(method=MCMC(draws=draws, warmup=0, chains=2)).fit(*regression)
    assert not fit.converged_.any()


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(regression, monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    QuantileRegression(method=SHORT).fit(*regression)
    assert ("sampling" in stream.getvalue()) == terminal


@likelihoods
@priors
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_units_do_not_matter(regression, likelihood, prior, unit):
    X, y = regression
    model = QuantileRegression([0.1, 0.5], likelihood=likelihood, prior=prior)
    expected = model.fit(X, y).predict(X)
    moved = (X + 50) * [unit, 1 / unit, 1, 3, -unit]
    found = model.fit(moved, (y - 7) * unit).predict(moved) / unit + 7
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("scheme", ["gaussian", "mean_field"])
@likelihoods
def test_a_weight_counts_as_copies_of_its_row(regression, likelihood, scheme):
    X, y = regression
    weights = np.arange(len(y)) % 4
    model = QuantileRegression(
        [0.3], likelihood=likelihood, method=VB(scheme=scheme, tolerance=1e-7)
    )
    copied = model.fit(X.repeat(weights, axis=0), y.repeat(weights)).predict(X)
    np.testing.assert_allclose(model.fit(X, y, weights).predict(X), copied, atol=0.003)


@methods
@pytest.mark.parametrize("standardize", [False, True])
def test_a_tight_prior_holds_the_intercepts_at_its_mean(regression, method, standardize):
    X, y = regression[0] - regression[0].mean(axis=0), regression[1]
    prior = {"intercept_mean": 0.4, "intercept_variance": 1e-8, "standardize": standardize}
    fit = QuantileRegression([0.3, 0.6], method=method, **prior).fit(X, y)
    expected = y.mean() + 0.4 * y.std() if standardize else 0.4
    np.testing.assert_allclose(fit.intercept_, expected, atol=1e-4)  # a prior standard deviation


def awkward_data(name):
    """X, y, and how closely the fitted median must follow y."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 3))
    y = X[:, 0] + 0.1 * rng.normal(size=200)
    return {
        "constant y": (X, np.full(200, 0.1), 1e-12),
        "zero y": (X, np.zeros(200), 1e-12),
        "constant columns": (np.c_[X, np.full(200, 0.1), np.zeros(200)], y, 0.1),
        "collinear columns": (np.c_[X, X, X[:, 0] + X[:, 1]], y, 0.1),
        "no noise": (X, X[:, 0], 0.01),
        "mostly zero": (X, np.where(X[:, 1] > 1.3, np.exp(y), 0), 0.05),
        "outlier": (X, np.r_[300.0, y[1:]], 0.4),
        "more columns than rows": (np.c_[X, rng.normal(size=(200, 40))][:20], y[:20], 0.6),
        "one row": (X[:1], y[:1], 1e-12),
        "two rows": (X[:2], y[:2], 0.2),
        "no columns": (X[:, :0], y, 1.0),
        "integers": ((3 * X).astype(int), (3 * X[:, 0]).astype(int), 0.03),
    }[name]


@methods
@pytest.mark.parametrize(("likelihood", "prior"), [("al", Ridge()), ("exal", Horseshoe())])
@pytest.mark.parametrize(
    "name",
    [
        *("constant y", "zero y", "constant columns", "collinear columns", "no noise"),
        *("mostly zero", "outlier", "more columns than rows", "one row", "two rows"),
        *("no columns", "integers"),
    ],
)
def test_awkward_data_just_work(name, likelihood, prior, method):
    X, y, closeness = awkward_data(name)
    fit = QuantileRegression([0.05, 0.5], likelihood=likelihood, prior=prior, method=method)
    if name == "one row" and likelihood == "exal" and getattr(method, "scheme", "") == "mean_field":
        # γ is all prior here, and Laplace-Delta steps do not settle. The fit must say so.
        with pytest.warns(QdesnWarning, match="not converged"):
            fit.fit(X, y)
    else:
        fit.fit(X, y)
    assert np.median(np.abs(fit.predict(X)[:, 1] - y)) < closeness
    assert np.isfinite(fit.credible_band(X[:5])).all()


@pytest.mark.parametrize(
    ("X", "y", "weights", "message"),
    [
        ([[1, 2], [3, np.nan]], [1, 2], None, "X has NaN at row 1, column 1"),
        (np.float32([[1], [np.inf]]), [1, 2], None, "X has inf at row 1"),
        ([[1], [2]], [-1e200, 2], None, "y has -1e.200 at row 0"),
        ([[1], [2]], [1, None], None, "y has NaN at row 1"),
        ([1, 2], [1, 2], None, "reshape"),
        ([["a"], ["b"]], [1, 2], None, "real numbers"),
        ([[1], [2]], [1, 2, 3], None, "2 rows but y has 3"),
        ([[1], [2]], [[1, 2], [3, 4]], None, "one value a row"),
        (np.empty((0, 2)), [], None, "no rows"),
        ([[1], [2]], [1, 2], [1, -1], "non-negative"),
        ([[1], [2]], [1, 2], [0, 0], "not zero in every row"),
        (np.broadcast_to(0, (10**9, 1)), [1], None, "rows of X.*above the limit"),
        (np.broadcast_to(0, (2, 10**9)), [1, 2], None, "columns of X.*above the limit"),
        (np.broadcast_to(0, (10**6, 9000)), [1], None, "values in X.*above the limit"),
    ],
)
def test_bad_data_are_refused(X, y, weights, message):
    with pytest.raises(QdesnError, match=message):
        QuantileRegression().fit(X, y, weights)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"quantiles": [5, 95]}, "between 0 and 1"),
        ({"quantiles": [0.9, 0.1]}, "increasing"),
        ({"likelihood": "normal"}, "likelihood.*'al' or 'exal'"),
        ({"prior": "horseshoe"}, "prior"),
        ({"scale_prior": (0, 1)}, "scale_prior"),
        ({"intercept_mean": np.nan}, "intercept_mean"),
        ({"ordered_intercepts": True}, "joint"),
        ({"method": MCMC(draws=10**6, chains=64)}, "fewer draws"),
    ],
)
def test_bad_arguments_are_refused(regression, arguments, message):
    with pytest.raises(QdesnError, match=message):
        QuantileRegression(**arguments).fit(*regression)


def test_misuse_is_explained(regression):
    X, y = regression
    with pytest.raises(QdesnError, match="not fitted"):
        QuantileRegression().predict(X)
    fit = QuantileRegression().fit(X, y)
    with pytest.raises(QdesnError, match="expecting 5 features"):
        fit.predict(X[:, :2])
    with pytest.raises(QdesnError, match="fitted on 2 features"):
        QuantileRegression().fit(X[:, :2], y, start=fit)
    with pytest.raises(QdesnError, match="probability"):
        fit.credible_band(X, 90)
    with pytest.raises(QdesnError, match="no sample_weight"):
        QuantileRegression(likelihood="exal", method=SHORT).fit(X, y, np.full(len(y), 2))


def test_column_names_are_kept_and_checked(regression):
    frame = pd.DataFrame(regression[0], columns=list("abcde"))
    fit = QuantileRegression(0.5).fit(frame, pd.Series(regression[1]))
    assert fit.posterior_["feature"].values.tolist() == list("abcde")
    with pytest.raises(QdesnError, match="'b' where the fit had 'a'"):
        fit.predict(frame[list("bacde")])


def test_works_in_a_pipeline_and_a_search(regression):
    pipeline = make_pipeline(StandardScaler(), QuantileRegression([0.25, 0.75]))
    grid = {"quantileregression__prior__variance": [1e-6, 1.0]}
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(*regression)
    best = search.best_estimator_[-1]
    assert best.prior == Ridge(variance=1.0)
    assert search.predict(regression[0]).shape == (300, 2)
    assert not hasattr(clone(best), "posterior_")
    assert repr(QuantileRegression(joint=True)) == "QuantileRegression(joint=True)"
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(best)).coef_, best.coef_)


def test_score_is_minus_the_check_loss():
    fit = QuantileRegression([0.1, 0.5]).fit([[0], [1]], [3, 3])
    assert fit.score([[0], [1]], [4, 1]) == pytest.approx(-(0.1 + 0.5 + 1.8 + 1.0) / 4)


def test_a_default_fit_imports_nothing_slow():
    script = (
        "import sys, qdesn; qdesn.QuantileRegression().fit([[0], [1], [2]], [0, 1, 3]);"
        "print([m for m in ('xarray', 'pandas', 'sklearn', 'scipy.stats') if m in sys.modules])"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert result.stdout.strip() == b"[]"
