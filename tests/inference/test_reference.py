"""Against posteriors from the authors' R package, exdqlm 1.0.0, on a simulated design."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from qdesn import MCMC, VB, Horseshoe, QuantileRegression, Ridge

PRIORS = {"ridge": Ridge(variance=1.0), "horseshoe": Horseshoe(global_scale=0.1, slab_variance=1.0)}
SAMPLER = MCMC(draws=2000, chains=3)


@cache
def fitted(folder, likelihood, prior, method):
    """The fit, and the mean and standard deviation of its quantile at every tenth row."""
    table = pd.read_csv(folder / "reference/posteriors/design.csv")
    X, y = table.drop(columns="y"), table["y"]
    fit = QuantileRegression(
        [0.25], likelihood=likelihood, prior=PRIORS[prior], standardize=False, method=method
    ).fit(X, y)
    return fit, fit.predict(X[::10])[:, 0], fit.predict_draws(X[::10])[..., 0].std(axis=0)


def summaries(folder, likelihood, prior):
    table = pd.read_csv(folder / "reference/posteriors/summaries.csv", index_col="quantity")
    return table[(table["likelihood"] == likelihood) & (table["prior"] == prior)]


@pytest.mark.parametrize(
    ("likelihood", "prior"), [("al", "ridge"), ("al", "horseshoe"), ("exal", "horseshoe")]
)
def test_mcmc_matches_the_authors_package(shared, likelihood, prior):
    fit, mean, sd = fitted(shared, likelihood, prior, SAMPLER)
    reference = summaries(shared, likelihood, prior)
    rows = reference.filter(like="q_row", axis=0)
    assert np.abs((mean - rows["mean"]) / rows["sd"]).max() < 0.2
    assert np.abs(sd / rows["sd"] - 1).max() < 0.1
    for name, row in reference.drop(rows.index).iterrows():
        size = fit.diagnostics_[name].sel(diagnostic="ess_bulk").item()
        error = row["sd"] * (1 / row["ess"] + 1 / size) ** 0.5
        assert abs(fit.posterior_[name].mean() - row["mean"]) < 4 * error
        assert size > 0.05 * fit.posterior_[name].size


def test_default_vb_matches_the_authors_sampler_under_al_and_ridge(shared):
    _, mean, sd = fitted(shared, "al", "ridge", VB())
    rows = summaries(shared, "al", "ridge").filter(like="q_row", axis=0)
    assert np.abs((mean - rows["mean"]) / rows["sd"]).max() < 0.3
    assert np.abs(sd / rows["sd"] - 1).max() < 0.2


@pytest.mark.parametrize("likelihood", ["al", "exal"])
def test_default_vb_matches_the_authors_sampler_under_the_horseshoe(shared, likelihood):
    _, mean, sd = fitted(shared, likelihood, "horseshoe", VB())
    rows = summaries(shared, likelihood, "horseshoe").filter(like="q_row", axis=0)
    assert np.abs((mean - rows["mean"]) / rows["sd"]).max() < 0.25
    assert np.abs(sd / rows["sd"] - 1).max() < 0.15


def test_default_vb_matches_our_sampler_under_exal_and_ridge(shared):
    """The reference has no such posterior."""
    vb, mean, sd = fitted(shared, "exal", "ridge", VB())
    mcmc, exact_mean, exact_sd = fitted(shared, "exal", "ridge", SAMPLER)
    assert np.abs((mean - exact_mean) / exact_sd).max() < 0.3
    assert np.abs(sd / exact_sd - 1).max() < 0.2
    for name in ("sigma", "gamma"):
        found, exact = vb.posterior_[name], mcmc.posterior_[name]
        assert abs(found.mean() - exact.mean()) < 0.3 * exact.std()
        assert abs(found.std() / exact.std() - 1) < 0.2
