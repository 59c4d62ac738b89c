"""Sample paths: each lead keeps its quantiles, and a template says how leads go together."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit, ndtri

DRAWS = 1000
_ROWS_A_LEAD = 10  # past forecasts, below which their errors are smoothed to a Gaussian copula


def at_levels(quantiles: np.ndarray, levels: ArrayLike, wanted: ArrayLike) -> np.ndarray:
    """Quantiles (..., wanted), linear in the logit of the level, which gives exponential tails."""
    known, asked = logit(np.asarray(levels)), logit(np.asarray(wanted))
    segment = np.clip(np.searchsorted(known, asked) - 1, 0, len(known) - 2)
    share = (asked - known[segment]) / np.diff(known)[segment]
    return quantiles[..., segment] + share * np.diff(quantiles)[..., segment]


def sample_paths(quantiles: np.ndarray, levels: ArrayLike, template: np.ndarray) -> np.ndarray:
    """Paths (draw, lead) with the `quantiles` (lead, level), in the ranks of the `template`.

    This is the Schaake shuffle.
    """
    ordered = at_levels(quantiles, levels, (np.arange(len(template)) + 0.5) / len(template)).T
    paths = np.empty_like(ordered)
    np.put_along_axis(paths, template.argsort(axis=0), ordered, axis=0)
    return paths


def error_template(
    quantiles: np.ndarray, outcomes: np.ndarray, levels: ArrayLike, seed: int
) -> np.ndarray:
    """Normal scores (draw, lead) of where past `outcomes` (row, lead) fell among their quantiles.

    From few complete rows, they are drawn from a normal whose correlation is shrunk towards that of
    a random walk's errors.
    """
    rng, leads = np.random.default_rng(seed), outcomes.shape[1]
    places = places_among(quantiles, outcomes, np.asarray(levels))
    places = places[np.isfinite(places).all(axis=1)]
    if len(places) >= max(_ROWS_A_LEAD * leads, DRAWS / 4):
        places = places[np.linspace(0, len(places) - 1, DRAWS).astype(int)]
        return normal_scores(places + 1e-6 * rng.random((DRAWS, 1)))
    scores, steps = normal_scores(places), np.arange(1, leads + 1)
    walk = np.sqrt(np.minimum.outer(steps, steps) / np.maximum.outer(steps, steps))
    covariance = scores.T @ scores + leads * walk  # rows overlap: `leads` of them are worth one
    return normal_scores(rng.standard_normal((DRAWS, leads)) @ np.linalg.cholesky(covariance).T)


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Each column's ranks, on the scale of a standard normal."""
    return ndtri((values.argsort(axis=0, kind="stable").argsort(axis=0) + 0.5) / len(values))


def places_among(quantiles: np.ndarray, outcomes: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The logit of each outcome's level: the inverse of the curve in `at_levels`."""
    segment = np.clip((quantiles < outcomes[..., None]).sum(axis=-1) - 1, 0, len(levels) - 2)
    lower, upper = (
        np.take_along_axis(quantiles, segment[..., None] + end, -1)[..., 0] for end in (0, 1)
    )
    share = (outcomes - lower) / np.maximum(upper - lower, 1e-12)
    return logit(levels)[segment] + share * np.diff(logit(levels))[segment]
