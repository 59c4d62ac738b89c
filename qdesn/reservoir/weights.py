"""Random sparse weights, spectral scaling and reducers."""

from functools import lru_cache

import numpy as np

from qdesn.errors import QdesnError

_RESAMPLES = 200


def sparse_weights(
    shape: tuple[int, int], density: float, distribution: str, rng: np.random.Generator
) -> np.ndarray:
    """A Bernoulli mask times zero-mean draws of variance 1 (Φ ∘ Z)."""
    mask = rng.random(shape) < density
    if distribution == "uniform":
        return mask * rng.uniform(-np.sqrt(3), np.sqrt(3), shape)
    return mask * rng.standard_normal(shape)


def spectral_radius(matrix: np.ndarray) -> float:
    """The largest modulus among the eigenvalues, ρ(·)."""
    return _radius(np.asarray(matrix, float).tobytes(), len(matrix))


@lru_cache(4)  # many series in turn draw the same weights
def _radius(entries: bytes, units: int) -> float:
    return float(np.abs(np.linalg.eigvals(np.frombuffer(entries).reshape(units, units))).max())


def recurrent_weights(
    units: int, density: float, radius: float, distribution: str, rng: np.random.Generator
) -> np.ndarray:
    """Sparse weights scaled to a spectral radius (W̄), drawn again while theirs is zero."""
    if radius == 0:
        return np.zeros((units, units))
    for _ in range(_RESAMPLES):
        weights = sparse_weights((units, units), density, distribution, rng)
        found = spectral_radius(weights)
        if found > 1e-8:
            return weights * (radius / found)
    raise QdesnError(
        f"{units} units at density {density} leave the reservoir without a loop. "
        "Raise the density or the units."
    )


def random_reducer(
    kept: int, units: int, orthonormal: bool, rng: np.random.Generator
) -> np.ndarray:
    """A random projection Q (kept, units), with rows of about unit length or orthonormal."""
    projection = rng.standard_normal((units, kept))
    return np.linalg.qr(projection)[0].T if orthonormal else projection.T / np.sqrt(units)


def pca_reducer(kept: int, states: np.ndarray) -> np.ndarray:
    """The leading principal directions of `states` (time, unit), as Q (kept, unit)."""
    centred = states - states.mean(axis=0)
    directions = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :kept].T
    # An eigenvector's sign is arbitrary; fix it, so that every LAPACK gives the same features.
    largest = np.abs(directions).argmax(axis=1)
    return directions * np.sign(directions[np.arange(kept), largest])[:, None]
