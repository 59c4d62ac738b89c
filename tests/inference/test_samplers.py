"""Joint-distribution tests (Geweke, 2004) of the Gibbs sweep.

Parameters drawn from the prior and data drawn given them are a draw from the joint distribution.
Correct sweeps leave that distribution as it is, so no statistic changes on average. Replicates are
independent, which makes the Monte Carlo error exact.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from scipy import stats

from qdesn import Horseshoe, Ridge
from qdesn.inference.distributions.exal import ExAL
from qdesn.inference.distributions.scale_shape import error_law
from qdesn.inference.mcmc.gibbs import Draws, State, Target, run_sweeps
from qdesn.inference.mcmc.latents import truncated_normal
from qdesn.inference.priors import Scales, Shrinkage
from qdesn.inference.settings import GammaPrior

REPLICATES, SWEEPS = 3000, 12
SCALE_PRIOR, INTERCEPT_VARIANCE = (4.0, 1.0), 1.5
CRITICAL = 4.4  # standard errors: about 1% for a false alarm among all the statistics in this file


@dataclass
class Case:
    likelihood: str
    prior: Ridge | Horseshoe
    levels: tuple = (0.3,)
    rows: int = 8
    slopes: int = 2
    ordered: bool = False
    weighted: bool = False
    given_latents: bool = False
    gamma_prior: GammaPrior = field(default_factory=GammaPrior)


def inverse_gamma(rng, shape, rate, size):
    return rate / rng.standard_gamma(shape, size)


def draw_increments(rng, prior, blocks, slopes):
    """Increments and reciprocal scales of blocks that share a slab.

    The product form tilts the horseshoe by ζ^(-count) exp(-Σβ²/2ζ²), so it is drawn by rejection.
    """
    size = 400_000 if isinstance(prior, Horseshoe) else REPLICATES
    xi = inverse_gamma(rng, 0.5, getattr(prior, "global_scale", 1.0) ** -2, (size, blocks))
    tau = inverse_gamma(rng, 0.5, 1 / xi, xi.shape)
    nu = inverse_gamma(rng, 0.5, 1.0, (size, blocks, slopes))
    local = inverse_gamma(rng, 0.5, 1 / nu, nu.shape)
    if isinstance(prior, Ridge):
        local[:], slab = 1, np.full(size, np.inf)
        tau[:] = prior.variance or tau
    elif prior.slab_variance:
        slab = np.full(size, prior.slab_variance)
    else:
        shape, rate = prior.slab_prior
        slab = inverse_gamma(rng, shape + blocks * slopes / 2, rate, size)
    increments = rng.normal(size=local.shape) * np.sqrt(local * tau[..., None])
    accepted = rng.random(size) < np.exp(-0.5 * (increments**2).sum(axis=(1, 2)) / slab)
    kept = np.flatnonzero(accepted)[:REPLICATES]
    assert len(kept) == REPLICATES
    return [increments[kept], *(1 / each[kept] for each in (local, nu, tau, xi, slab[:, None]))]


def draw_gamma(rng, case, level):
    if case.likelihood == "al":
        return np.zeros(REPLICATES)
    ends = np.array(ExAL.gamma_bounds(level))
    law = {
        "flat": stats.uniform(ends[0], ends[1] - ends[0]),
        "normal": stats.norm(0, case.gamma_prior.scale),
        "cauchy": stats.cauchy(0, case.gamma_prior.scale),
    }[case.gamma_prior.family]
    return law.ppf(rng.uniform(*law.cdf(ends), REPLICATES))


def draw_prior(rng, case):
    count = len(case.levels)
    first = draw_increments(rng, case.prior, 1, case.slopes)
    later = draw_increments(rng, case.prior, count, case.slopes) if count > 1 else None
    if later:
        first = [np.concatenate(pair, axis=1) for pair in zip(first, later, strict=True)]
    else:
        first[-1] = np.tile(first[-1], 2)
    increments, *scales = first
    intercepts = rng.normal(0, INTERCEPT_VARIANCE**0.5, increments.shape[:2])
    if case.ordered:
        intercepts[:, 1:].sort()
    coefficients = np.concatenate([intercepts[..., None], increments.cumsum(axis=1)], axis=2)
    sigma = inverse_gamma(rng, *SCALE_PRIOR, (REPLICATES, count))
    gamma = np.column_stack([draw_gamma(rng, case, level) for level in case.levels])
    return coefficients, sigma, gamma, scales


def statistics(case, X, y, coefficients, sigma, gamma, scales):
    errors = (y - coefficients[:, -len(case.levels) :] @ X.T) / sigma[..., None]
    columns = [coefficients, np.abs(coefficients), np.abs(np.diff(coefficients, axis=1))]
    columns += [sigma, gamma, np.abs(gamma), errors.mean(axis=2), np.abs(errors).mean(axis=2)]
    return np.hstack([each.reshape(REPLICATES, -1) for each in (*columns, *scales)])


def largest_drift(case, mutate=lambda target: target):
    """The largest change of any statistic's mean rank over the sweeps, in standard errors."""
    rng, count = np.random.default_rng(1), len(case.levels)
    X = np.column_stack([np.ones(case.rows), rng.normal(0.4, 1, (case.rows, case.slopes))])
    counts = rng.uniform(0.5, 3, case.rows) if case.weighted else np.ones(case.rows)
    coefficients, sigma, gamma, scales = draw_prior(rng, case)
    # Each level gets its own y: one shared y, as in a fit, is not a generative model.
    y = coefficients[:, -count:] @ X.T
    for q, level in enumerate(case.levels):
        y[:, q] += ExAL(level, 0, sigma[:, [q]] / counts, gamma[:, [q]]).rvs(seed=rng)
    before = statistics(case, X, y, coefficients, sigma, gamma, scales)
    start = coefficients.copy()

    blocks = coefficients.shape[1]
    prior = Shrinkage(case.prior, INTERCEPT_VARIANCE, blocks, case.slopes)
    # A row of weight w has density ∝ σ^(-w); simulated with scale σ/w, it has only σ^(-1).
    laws = [error_law(p, case.likelihood, SCALE_PRIOR, case.gamma_prior) for p in case.levels]
    laws = [law._replace(scale_shape=law.scale_shape - (counts - 1).sum()) for law in laws]
    guide, linear = np.zeros((blocks, X.shape[1], X.shape[1])), np.zeros(coefficients.shape[1:])
    guide[-count:], linear[-count:] = np.triu(X.T @ X), 0.5
    target = Target(
        X, y[0], counts, np.array(laws), prior.hierarchy, prior.shapes, case.ordered, guide, linear
    )
    target = mutate(target._replace(given_latents=case.given_latents))
    walks, stride = np.tile(np.diag([0.3, 0.3, 0.7]), (count, 1, 1)), np.full(1, 0.5)
    unused = Draws(np.empty((1, count, X.shape[1])), np.empty((1, count)), np.empty((1, count)))
    for i in range(REPLICATES):
        own = Scales(*(each[i] for each in scales))
        state = State(coefficients[i], sigma[i], gamma[i], walks, stride, own)
        run_sweeps(rng, target._replace(y=y[i]), state, 0, SWEEPS, 0, SWEEPS, unused)

    assert np.all(coefficients != start), "a chain that stays put would pass unfairly"
    after = statistics(case, X, y, coefficients, sigma, gamma, scales)
    ranks = stats.rankdata(np.vstack([before, after]), axis=0)
    change = (ranks[REPLICATES:] - ranks[:REPLICATES])[:, np.any(before != after, axis=0)]
    return np.abs(change.mean(axis=0) / stats.sem(change)).max()


HORSESHOE = Horseshoe(global_scale=0.5, slab_prior=(2.0, 4.0))
THREE = (0.2, 0.5, 0.9)
CASES = {
    "al fixed ridge": Case("al", Ridge(variance=0.7)),
    "al estimated ridge": Case("al", Ridge()),
    "al horseshoe": Case("al", HORSESHOE),
    "al fixed slab": Case("al", Horseshoe(global_scale=0.5, slab_variance=2.0)),
    "al weighted": Case("al", Ridge(variance=0.7), weighted=True),
    "al wide": Case("al", HORSESHOE, rows=3, slopes=4),
    "exal ridge": Case("exal", Ridge(variance=0.7)),
    "exal horseshoe": Case("exal", HORSESHOE, levels=(0.95,)),
    "exal normal gamma": Case("exal", Ridge(), gamma_prior=GammaPrior(family="normal", scale=0.5)),
    "exal cauchy gamma": Case("exal", Ridge(), gamma_prior=GammaPrior(family="cauchy", scale=0.3)),
    "exal wide": Case("exal", Ridge(variance=0.7), rows=3, slopes=4),
    "joint al ridge": Case("al", Ridge(), THREE),
    "joint al horseshoe": Case("al", HORSESHOE, THREE),
    "joint exal ridge": Case("exal", Ridge(variance=0.7), THREE),
    "joint exal horseshoe": Case("exal", HORSESHOE, THREE),
    "ordered al": Case("al", HORSESHOE, THREE, ordered=True, rows=3),
    "ordered exal": Case("exal", Ridge(variance=0.7), THREE, ordered=True, rows=3),
    "al given latents": Case("al", Ridge(variance=0.7), weighted=True, given_latents=True),
    "exal given latents": Case("exal", Ridge(variance=0.7), given_latents=True),
    "exal tail given latents": Case("exal", HORSESHOE, levels=(0.95,), given_latents=True),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_sweeps_preserve_the_joint_distribution(name):
    assert largest_drift(CASES[name]) < CRITICAL


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        ("al horseshoe", "overall"),  # r/2 for (r + 1)/2
        ("al horseshoe", "local"),
        ("al estimated ridge", "overall"),
        ("joint exal horseshoe", "overall"),
        ("joint al horseshoe", "slab"),
    ],
)
@pytest.mark.slow
def test_a_prior_shape_that_is_short_by_a_half_is_caught(name, scale):
    def mutate(target):
        wrong = {scale: getattr(target.shapes, scale) - 0.5}
        return target._replace(shapes=target.shapes._replace(**wrong))

    assert largest_drift(CASES[name], mutate) > CRITICAL


@pytest.mark.parametrize(
    "name", ["al fixed ridge", "exal ridge", "al given latents", "exal given latents"]
)
@pytest.mark.slow
def test_a_wrong_shape_of_sigma_is_caught(name):
    def mutate(target):
        laws = target.laws.copy()
        laws[:, 3] += 0.5
        return target._replace(laws=laws)

    assert largest_drift(CASES[name], mutate) > CRITICAL


@pytest.mark.slow
def test_ignoring_the_order_of_intercepts_is_caught():
    case = replace(CASES["ordered al"], prior=Ridge(variance=0.7))
    assert largest_drift(case, lambda target: target._replace(ordered=False)) > CRITICAL


@pytest.mark.parametrize(
    "ends", [(0, np.inf), (40, np.inf), (3, 3.1), (-np.inf, -2), (-1, 0.5), (-0.2, 9), (-50, -49)]
)
def test_truncated_normal_has_its_distribution(ends):
    rng = np.random.default_rng(0)
    draws = [truncated_normal(rng, *map(float, ends)) for _ in range(2000)]
    assert stats.kstest(draws, stats.truncnorm(*ends).cdf).pvalue > 0.001
