import numpy as np
import pytest


@pytest.fixture(scope="session")
def regression():
    """Simulated heteroscedastic, heavy-tailed data in which two of five features matter."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 5))
    y = 1 + X @ [1, -0.5, 0, 0, 0] + np.exp(0.2 * X[:, 0]) * rng.standard_t(5, 300) / 2
    X.flags.writeable = y.flags.writeable = False
    return X, y
