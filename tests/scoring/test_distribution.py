import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.special import ndtri

from qdesn.scoring.distribution import Distribution, quantile_curve
from tests.series import noise

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
GAPS = arrays(float, (4, len(LEVELS)), elements=st.floats(0.01, 1e3))


@given(GAPS, st.floats(1e-6, 1 - 1e-6))
def test_the_chance_above_a_quantile_is_one_less_its_level(gaps, level):
    forecast = Distribution(gaps.cumsum(axis=1), LEVELS)
    chance = forecast.chance_above(forecast.quantiles([level])[:, 0])
    np.testing.assert_allclose(chance, 1 - level, rtol=1e-6)


@given(GAPS, st.integers(0, 99))
def test_paths_keep_each_leads_quantiles_and_the_templates_ranks(gaps, seed):
    quantiles = gaps.cumsum(axis=1)
    template = noise((1000, 4), seed)
    paths = Distribution(quantiles, LEVELS).paths(template)
    below = (paths[..., None] < quantiles).mean(axis=0)
    np.testing.assert_allclose(below, np.tile(LEVELS, (4, 1)), atol=0.001)
    assert (np.diff(np.take_along_axis(paths, template.argsort(axis=0), 0), axis=0) >= 0).all()


def test_the_tails_are_exponential():
    def laplace(p):
        return np.where(p < 0.5, np.log(2 * p), -np.log(2 * (1 - p)))

    beyond = np.array([1e-4, 0.05, 0.95, 0.9999])
    forecast = Distribution(laplace(LEVELS), LEVELS)
    np.testing.assert_allclose(forecast.quantiles(beyond), laplace(beyond))
    np.testing.assert_allclose(quantile_curve(forecast.values, LEVELS, beyond), laplace(beyond))


def test_a_mixture_is_not_the_mean_of_its_quantiles():
    normal = ndtri(LEVELS)
    np.testing.assert_allclose(
        Distribution(normal[None], LEVELS).mixture().values, normal, atol=0.02
    )
    apart = Distribution(np.stack([normal - 10, normal + 10]), LEVELS)
    np.testing.assert_allclose(apart.mixture().values[[1, 3]], [-10, 10], atol=0.02)
    assert abs(apart.mixture([0.9, 0.1]).values[-1] - 10) < 0.02
