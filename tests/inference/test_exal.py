import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from qdesn import QdesnError
from qdesn.inference.distributions.exal import ExAL, mills
from qdesn.inference.vb.exal_likelihood import hinges

levels = st.sampled_from([1e-4, 0.01, 0.05, 0.25, 0.5, 0.9, 0.999])
places = st.one_of(st.floats(-0.999, 0.999), st.sampled_from([0.0, 1e-12, -1e-12, 1e-300]))


def gamma_at(level, place):
    """γ at a share `place` of the way from zero to its bound."""
    lower, upper = ExAL.gamma_bounds(level)
    return place * (upper if place > 0 else -lower)


def test_mills_is_erfcx():
    x = np.r_[0, np.logspace(-9, 9, 300)]
    np.testing.assert_allclose([mills(each) for each in x], special.erfcx(x / 2**0.5), rtol=1e-12)


@given(levels)
def test_bounds_solve_the_papers_equations(level):
    lower, upper = ExAL.gamma_bounds(level)
    heights = special.erfcx(np.array([-lower, upper]) / 2**0.5)
    np.testing.assert_allclose(heights, [1 - level, level], rtol=1e-11)


@pytest.mark.parametrize(("level", "gamma"), [(0.25, 1.5), (0.25, -0.3), (0.9, -5.0), (0.5, 0.01)])
def test_density_is_the_papers_mixture(level, gamma):
    g = 2 * stats.norm.cdf(-abs(gamma)) * np.exp(gamma**2 / 2)
    p = (gamma < 0) + (level - (gamma < 0)) / g
    shift = abs(gamma) / ((gamma > 0) - p)

    def integrand(s, z):
        error = z - shift * s
        return 2 * np.exp(-s * s / 2 - error * (p - (error < 0))) * p * (1 - p) / (2 * np.pi) ** 0.5

    for z in (-20.0, -1.0, 0.0, 0.02, 0.7, 5.0, 25.0):
        kink = [min(abs(z / shift), 39)]
        exact = integrate.quad(integrand, 0, 40, (z,), points=kink, epsabs=0, epsrel=1e-10)[0]
        assert ExAL(level, 1, 2, gamma).pdf(1 + 2 * z) == pytest.approx(exact / 2, rel=1e-8)


@pytest.mark.parametrize("gamma", [0.0, 1e-12, -1e-12])
def test_at_gamma_zero_it_is_the_asymmetric_laplace(gamma):
    level, y = 0.2, np.linspace(-30, 30, 41)
    laplace = stats.laplace_asymmetric((level / (1 - level)) ** 0.5, 1, 2 / (level * 0.8) ** 0.5)
    law = ExAL(level, 1, 2, gamma)
    np.testing.assert_allclose(law.logpdf(y), laplace.logpdf(y), rtol=1e-9)
    np.testing.assert_allclose(law.cdf(y), laplace.cdf(y), rtol=1e-9)
    np.testing.assert_allclose([law.mean(), law.var()], laplace.stats(), rtol=1e-9)


@given(levels, places)
def test_location_is_the_quantile_and_ppf_inverts_cdf(level, place):
    law = ExAL(level, 0.0, 0.5, gamma_at(level, place))
    assert law.cdf(0.0) == pytest.approx(level, rel=1e-9)
    probabilities = np.array([1e-12, 1e-5, 0.02, 0.4, 0.9, 1 - 1e-7])
    np.testing.assert_allclose(law.cdf(law.ppf(probabilities)), probabilities, rtol=1e-6)
    assert np.isfinite(law.logpdf([-1e12, -1e-12, 1e-12, 1e12])).all()
    assert law.ppf([0, 1]).tolist() == [-np.inf, np.inf]
    assert law.cdf([-np.inf, np.inf]).tolist() == [0, 1]


@given(levels, places)
def test_density_is_the_slope_of_the_distribution_function(level, place):
    law = ExAL(level, gamma=gamma_at(level, place))
    y, step = law.ppf([0.07, 0.3, 0.6, 0.95]), 1e-6 * law.var() ** 0.5
    slope = (law.cdf(y + step) - law.cdf(y - step)) / (2 * step)
    np.testing.assert_allclose(slope, law.pdf(y), rtol=1e-4)


@pytest.mark.parametrize(("level", "gamma"), [(0.05, 8.0), (0.5, -0.8), (0.3, 0.0)])
def test_draws_follow_the_distribution(level, gamma):
    law = ExAL(level, -1, 0.3, gamma)
    draws = law.rvs(20_000, seed=1)
    assert stats.kstest(draws, law.cdf).pvalue > 0.001
    assert abs(draws.mean() - law.mean()) < 4 * stats.sem(draws)
    squares = (draws - law.mean()) ** 2
    assert abs(squares.mean() - law.var()) < 4 * stats.sem(squares)


@given(levels, places)
def test_hinges_follow_the_log_density(level, place):
    law = ExAL(level, 0, 0.7, gamma_at(level, place))
    (slope, knots, jumps), at_zero = hinges(level, 0.7, float(law.gamma))
    errors = law.ppf(np.linspace(0.001, 0.999, 50))
    loss = slope * errors + np.maximum(errors[:, None] - knots, 0) @ jumps
    np.testing.assert_allclose(at_zero - loss, law.logpdf(errors), atol=0.02)


def test_parameters_broadcast_and_missing_values_stay_missing():
    law = ExAL(0.5, [[0.0], [10.0]], 1.0, [0.0, 0.5, -0.5])
    assert law.rvs().shape == law.cdf(1.0).shape == law.ppf(0.1).shape == law.var().shape == (2, 3)
    assert np.isnan(law.cdf(np.nan)).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((1.0,), "level"), ((0.5, 0, 0), "scale"), ((0.5, 0, 1, 1.2), r"\(-1.08764, 1.08764\)")],
)
def test_bad_parameters_are_refused(arguments, message):
    with pytest.raises(QdesnError, match=message):
        ExAL(*arguments)
