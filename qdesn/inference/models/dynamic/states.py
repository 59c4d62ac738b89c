"""The Gaussian state-space recursions under the dynamic quantile models, compiled.

θ_t = G θ_{t−1} + N(0, W) and μ_t = F'θ_t. Step t contributes exp(h_t μ_t − w_t μ_t²/2): an
observation h/w of precision w, written so that w = h = 0 is a missing one. G is block diagonal
with blocks of size one or two, so a step of the filter or smoother costs O(state²).
"""

import math
from typing import NamedTuple

import numpy as np

from qdesn.compiled import kernel


class StateSpace(NamedTuple):
    """The prior of a state path."""

    transition: np.ndarray  # G
    loading: np.ndarray  # F
    noise: np.ndarray  # W
    mean: np.ndarray  # m_0, of the state before the first step
    covariance: np.ndarray  # C_0


class Filtered(NamedTuple):
    """What the forward pass knows at each step."""

    means: np.ndarray  # m_t (time, state)
    covariances: np.ndarray  # C_t at the kept steps (kept, state, state)
    forecast: np.ndarray  # f_t = E[μ_t] before step t is seen
    cross: np.ndarray  # R_t F = Cov(θ_t, μ_t) before step t is seen (time, state)


def filter_states(
    space: StateSpace,
    precision: np.ndarray,
    information: np.ndarray,
    keep: np.ndarray | None = None,
) -> Filtered:
    """The Kalman filter. Covariances are kept at the increasing steps `keep` only."""
    steps = np.array(() if keep is None else keep, dtype=np.int64)
    return Filtered(*filter_steps(space, precision, information, steps))


def smooth_path(
    space: StateSpace, precision: np.ndarray, information: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance of each μ_t given all steps."""
    filtered = filter_states(space, precision, information)
    return _smooth(
        np.ascontiguousarray(space.transition.T),
        space.loading,
        precision,
        information,
        filtered.forecast,
        filtered.cross,
    )


def sample_states(space: StateSpace, filtered: Filtered, rng: np.random.Generator) -> np.ndarray:
    """One draw (time, state) of the whole path, backwards from a filter that kept every step."""
    normals = rng.standard_normal((2, *filtered.means.shape))
    shocks = normals[1] @ np.linalg.cholesky(space.noise).T
    return _sample(
        space.transition, space.noise, filtered.means, filtered.covariances, normals[0], shocks
    )


def forecast_path(
    space: StateSpace, means: np.ndarray, covariances: np.ndarray, horizon: int
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance (origin, lead) of μ after states with these filtered moments."""
    readers = [space.loading]
    for _ in range(horizon):
        readers.append(readers[-1] @ space.transition)
    ahead = np.array(readers)  # row h is F'G^h
    added = np.cumsum(np.sum(ahead[:-1] @ space.noise * ahead[:-1], axis=1))
    pairs = (ahead[1:, :, None] * ahead[1:, None, :]).reshape(horizon, -1)
    return means @ ahead[1:].T, covariances.reshape(-1, pairs.shape[1]) @ pairs.T + added


@kernel
def _advance(transition: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """out = G vector."""
    size = vector.size
    for i in range(size):
        total = 0.0
        for k in range(max(i - 1, 0), min(i + 2, size)):
            total += transition[i, k] * vector[k]
        out[i] = total


@kernel
def _sandwich(
    transition: np.ndarray, matrix: np.ndarray, half: np.ndarray, out: np.ndarray
) -> None:
    """half = G matrix, and out = G matrix G', exactly symmetric. `out` may be `matrix`."""
    size = len(matrix)
    for i in range(size):
        before = max(i - 1, 0)
        after = min(i + 1, size - 1)
        lower = transition[i, before] if before < i else 0.0
        upper = transition[i, after] if after > i else 0.0
        middle = transition[i, i]
        for j in range(size):
            half[i, j] = (
                lower * matrix[before, j] + middle * matrix[i, j] + upper * matrix[after, j]
            )
    for j in range(size):
        before = max(j - 1, 0)
        after = min(j + 1, size - 1)
        lower = transition[j, before] if before < j else 0.0
        upper = transition[j, after] if after > j else 0.0
        middle = transition[j, j]
        for i in range(j + 1):
            out[i, j] = lower * half[i, before] + middle * half[i, j] + upper * half[i, after]
            out[j, i] = out[i, j]


@kernel
def filter_steps(
    space: StateSpace, precision: np.ndarray, information: np.ndarray, keep: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """`filter_states` for other kernels."""
    transition, loading, noise, start_mean, start_covariance = space
    steps = precision.size
    size = loading.size
    means = np.empty((steps, size))
    cross = np.empty((steps, size))
    forecast = np.empty(steps)
    kept = np.empty((keep.size, size, size))
    slot = 0
    mean = start_mean.copy()
    ahead = np.empty(size)
    covariance = start_covariance.copy()
    half = np.empty((size, size))
    for t in range(steps):
        _advance(transition, mean, ahead)
        _sandwich(transition, covariance, half, covariance)
        expected = variance = 0.0
        for i in range(size):
            total = 0.0
            for j in range(size):
                covariance[i, j] += noise[i, j]
                total += covariance[i, j] * loading[j]
            cross[t, i] = total
            expected += loading[i] * ahead[i]
            variance += loading[i] * total
        forecast[t] = expected
        unexplained = 1.0 / (1.0 + precision[t] * variance)
        surprise = unexplained * (information[t] - precision[t] * expected)
        for i in range(size):
            means[t, i] = mean[i] = ahead[i] + surprise * cross[t, i]
            gain = precision[t] * unexplained * cross[t, i]
            for j in range(size):
                covariance[i, j] -= gain * cross[t, j]
        if slot < keep.size and keep[slot] == t:
            for i in range(size):
                for j in range(size):
                    kept[slot, i, j] = covariance[i, j]
            slot += 1
    return means, kept, forecast, cross


@kernel
def _smooth(
    backward: np.ndarray,
    loading: np.ndarray,
    precision: np.ndarray,
    information: np.ndarray,
    forecast: np.ndarray,
    cross: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """De Jong's smoother, which inverts nothing. `backward` is G'.

    `score` (r) and `curvature` (N) are the gradient and the negative Hessian of the later steps'
    log likelihood in the state's mean.
    """
    steps, size = cross.shape
    mean = np.empty(steps)
    variance = np.empty(steps)
    score = np.zeros(size)
    later = np.empty(size)
    bent = np.empty(size)
    curvature = np.zeros((size, size))
    half = np.empty((size, size))
    for t in range(steps - 1, -1, -1):
        _advance(backward, score, later)
        _sandwich(backward, curvature, half, curvature)
        prior = pull = bend = 0.0
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += curvature[i, j] * cross[t, j]
            bent[i] = total
            prior += loading[i] * cross[t, i]
            pull += later[i] * cross[t, i]
            bend += total * cross[t, i]
        unexplained = 1.0 / (1.0 + precision[t] * prior)
        weight = precision[t] * unexplained
        surprise = unexplained * (information[t] - precision[t] * forecast[t])
        mean[t] = forecast[t] + prior * surprise + unexplained * pull
        variance[t] = unexplained * (prior - unexplained * bend)
        for i in range(size):
            score[i] = later[i] + loading[i] * (surprise - weight * pull)
            for j in range(size):
                own = loading[i] * loading[j] * (1.0 + weight * bend)
                curvature[i, j] += weight * (own - loading[i] * bent[j] - bent[i] * loading[j])
    return mean, variance


@kernel
def _factor(matrix: np.ndarray) -> None:
    """Cholesky in the lower triangle, in place: at these sizes LAPACK's call costs more."""
    for j in range(len(matrix)):
        for k in range(j):
            matrix[j, j] -= matrix[j, k] ** 2
        matrix[j, j] = math.sqrt(matrix[j, j])
        for i in range(j + 1, len(matrix)):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = total / matrix[j, j]


@kernel
def _sample(
    transition: np.ndarray,
    noise: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    normals: np.ndarray,
    shocks: np.ndarray,
) -> np.ndarray:
    """θ_t = θ* + C_t G' R⁻¹ (θ_{t+1} − G θ* − shock), with θ* drawn from the filter at t.

    This is the usual backward conditional, without the subtraction C − J R J' that loses
    definiteness under a vague prior.
    """
    steps, size = means.shape
    states = np.empty((steps, size))
    miss = np.empty(size)
    root = np.empty((size, size))
    half = np.empty((size, size))
    ahead = np.empty((size, size))
    for t in range(steps - 1, -1, -1):
        for i in range(size):
            for j in range(size):
                root[i, j] = covariances[t, i, j]
        _sandwich(transition, root, half, ahead)
        _factor(root)
        for i in range(size):
            total = means[t, i]
            for j in range(i + 1):
                total += root[i, j] * normals[t, j]
                ahead[i, j] += noise[i, j]
            states[t, i] = total
        if t == steps - 1:
            continue
        _factor(ahead)
        _advance(transition, states[t], miss)
        for i in range(size):
            total = states[t + 1, i] - miss[i] - shocks[t, i]
            for k in range(i):
                total -= ahead[i, k] * miss[k]
            miss[i] = total / ahead[i, i]
        for i in range(size - 1, -1, -1):
            total = miss[i]
            for k in range(i + 1, size):
                total -= ahead[k, i] * miss[k]
            miss[i] = total / ahead[i, i]
            for j in range(size):
                states[t, j] += half[i, j] * miss[i]
    return states
