"""The Gaussian block and the design's products, against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from qdesn.inference.linalg.design import DenseDesign
from qdesn.inference.linalg.gaussian import Gaussian, increments, prior_pull


def chain(seed, blocks, columns):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(blocks, columns + 2, columns))
    return rng, rows.transpose(0, 2, 1) @ rows, rng.lognormal(0, 2, (blocks, columns))


@given(st.integers(0, 1000), st.integers(1, 5), st.integers(1, 6))
def test_chain_matches_the_dense_precision(seed, blocks, columns):
    rng, grams, precision = chain(seed, blocks, columns)
    size = blocks * columns
    differences = np.eye(size) - np.kron(np.eye(blocks, k=-1), np.diag(np.arange(columns) > 0))
    prior = differences.T @ np.diag(precision.ravel()) @ differences
    covariance = np.linalg.inv(linalg.block_diag(*grams) + prior)

    gaussian, vector = Gaussian(np.triu(grams), precision), rng.normal(size=precision.shape)
    close = {"rtol": 1e-7, "atol": 1e-10}
    np.testing.assert_allclose(increments(vector).ravel(), differences @ vector.ravel(), **close)
    np.testing.assert_allclose(prior_pull(vector, precision).flat, prior @ vector.ravel(), **close)
    np.testing.assert_allclose(gaussian.solve(vector).ravel(), covariance @ vector.ravel(), **close)
    assert gaussian.entropy() == pytest.approx(stats.multivariate_normal(cov=covariance).entropy())

    spreads, variances = gaussian.spreads()
    expected = np.diag(differences @ covariance @ differences.T)
    np.testing.assert_allclose(variances.ravel(), expected, **close)
    for b, spread in enumerate(spreads):
        own = slice(b * columns, (b + 1) * columns)
        np.testing.assert_allclose(np.triu(spread) @ spread.T, covariance[own, own], **close)

    units = np.eye(size).reshape(size, blocks, columns)
    draws = np.array([gaussian.solve(0 * vector, noise).ravel() for noise in units])
    np.testing.assert_allclose(draws.T @ draws, covariance, **close)


def test_levels_tied_by_an_enormous_precision_pool_their_data():
    rng, grams, precision = chain(0, 3, 4)
    grams[:, 0, 1:] = grams[:, 1:, 0] = 0
    precision[1:, 1:] = 1e18
    vector = rng.normal(size=(3, 4))
    pooled = grams.sum(axis=0)[1:, 1:] + np.diag(precision[0, 1:])
    expected = np.linalg.solve(pooled, vector.sum(axis=0)[1:])
    np.testing.assert_allclose(Gaussian(grams, precision).solve(vector)[:, 1:], [expected] * 3)


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-12), (np.float32, 1e-5)])
@pytest.mark.parametrize("size", [1e-30, 1.0, 1e30])
def test_design_products(dtype, error, size):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(9000, 40)).astype(dtype)
    design, X = DenseDesign(X), X.astype(float)
    beta, spread = size * rng.normal(size=40), size * np.triu(rng.normal(size=(40, 40)))
    weights = size**2 * rng.random(9000) * (rng.random(9000) < 0.9)
    for found, expected in [
        (design.predict(beta), X @ beta),
        (design.project(weights), weights @ X),
        (design.gram(weights), np.triu(X.T * weights @ X)),
        (design.variances(spread), ((X @ spread) ** 2).sum(axis=1)),
    ]:
        np.testing.assert_allclose(found, expected, rtol=0, atol=error * np.abs(expected).max())
