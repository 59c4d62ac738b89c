"""Templates for sample paths: ranks that say how the errors of the leads go together."""

import numpy as np
from scipy.special import ndtri

DRAWS = 1000
_ROWS_A_LEAD = 10  # past forecasts, below which their errors are smoothed to a Gaussian copula


def error_template(errors: np.ndarray, seed: int) -> np.ndarray:
    """Normal scores (draw, lead) of past standardised `errors` (row, lead).

    From few complete rows, they are drawn from a normal whose correlation is shrunk towards that of
    a random walk's errors.
    """
    rng = np.random.default_rng(seed)
    leads = errors.shape[1]
    errors = errors[np.isfinite(errors).all(axis=1)]
    if len(errors) >= max(_ROWS_A_LEAD * leads, DRAWS / 4):
        errors = errors[np.linspace(0, len(errors) - 1, DRAWS).astype(int)]
        return normal_scores(errors + 1e-6 * rng.random((DRAWS, 1)))
    scores = normal_scores(errors)
    steps = np.arange(1, leads + 1)
    walk = np.sqrt(np.minimum.outer(steps, steps) / np.maximum.outer(steps, steps))
    covariance = scores.T @ scores + leads * walk  # rows overlap: `leads` of them are worth one
    return normal_scores(rng.standard_normal((DRAWS, leads)) @ np.linalg.cholesky(covariance).T)


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Each column's ranks, on the scale of a standard normal."""
    return ndtri((values.argsort(axis=0, kind="stable").argsort(axis=0) + 0.5) / len(values))
