"""Two ways to go on filtering after a fit, with σ and γ held: each gives a step's Gaussian term."""

import math

import numpy as np

from qdesn.compiled import kernel
from qdesn.inference.distributions.exal import ExAL, mills
from qdesn.inference.models.dynamic.blocks import gaussian_terms
from qdesn.inference.models.dynamic.states import StateSpace, filter_steps
from qdesn.inference.vb.exal_likelihood import hinges


def moment_terms(values: np.ndarray, errors: ExAL) -> tuple[np.ndarray, np.ndarray]:
    """The paper's rule: normal errors with the mean and variance of `errors`, over its draws."""
    means = errors.mean()
    return gaussian_terms(values - means.mean(), float(errors.var().mean() + means.var()))


def likelihood_terms(
    space: StateSpace, values: np.ndarray, level: float, sigma: float, gamma: float
) -> tuple[np.ndarray, np.ndarray]:
    """Assumed-density filtering: each step gets the moments that the working likelihood gives it.

    The path then goes on following the quantile, where `moment_terms` has it follow the mean.
    """
    loss, _ = hinges(level, sigma, gamma)
    order = np.argsort(loss.knots)
    slopes = loss.slope + np.concatenate([[0], np.cumsum(loss.jumps[order])])
    return _track(space, values, loss.knots[order], slopes)


@kernel
def _track(
    space: StateSpace, values: np.ndarray, knots: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    transition, loading, noise, mean, covariance = space
    precision = np.zeros(values.size)
    information = np.zeros(values.size)
    now = np.zeros(1, np.int64)
    for t in range(values.size):
        before = StateSpace(transition, loading, noise, mean, covariance)
        weight = precision[t : t + 1]
        evidence = information[t : t + 1]
        means, covariances, forecast, cross = filter_steps(before, weight, evidence, now)
        if math.isfinite(values[t]):
            variance = 0.0
            for i in range(loading.size):
                variance += loading[i] * cross[0, i]
            pull, bend = _tilt(knots, slopes, values[t] - forecast[0], variance)
            weight[0] = bend / max(1.0 - variance * bend, 1e-8)
            evidence[0] = weight[0] * forecast[0] + pull * (1.0 + weight[0] * variance)
            means, covariances, forecast, cross = filter_steps(before, weight, evidence, now)
        mean = means[0]
        covariance = covariances[0]
    return precision, information


@kernel
def _tilt(
    knots: np.ndarray, slopes: np.ndarray, residual: float, variance: float
) -> tuple[float, float]:
    """How a piecewise linear loss moves an error e ~ N(residual, variance).

    Returns (pull, bend): μ's mean rises by variance × pull, and its variance falls by
    variance² × bend. Under the posterior, pull = E[loss'] and bend = E[loss''] − Var[loss'].
    """
    deviation = math.sqrt(variance)
    pieces = slopes.size
    log_peaks = np.empty(pieces)
    widths = np.empty(pieces)
    log_knots = np.empty(knots.size)
    offset = 0.0  # a piece's loss is slope × e + offset
    top = -math.inf
    for k in range(pieces):
        low = knots[k - 1] if k else -math.inf
        high = knots[k] if k < knots.size else math.inf
        centre = residual - slopes[k] * variance
        peak = min(max(centre, low), high)
        log_peaks[k] = -0.5 * (peak - residual) ** 2 / variance - slopes[k] * peak - offset
        top = max(top, log_peaks[k])
        out = abs(peak - centre) / deviation
        widths[k] = _side(out, (high - peak) / deviation) + _side(out, (peak - low) / deviation)
        if k < knots.size:
            log_knots[k] = -0.5 * (high - residual) ** 2 / variance - slopes[k] * high - offset
            offset -= (slopes[k + 1] - slopes[k]) * high
    total = first = second = kinks = 0.0
    for k in range(pieces):
        mass = math.exp(log_peaks[k] - top) * deviation * widths[k]
        total += mass
        first += mass * slopes[k]
        second += mass * slopes[k] ** 2
        if k < knots.size:
            kinks += math.exp(log_knots[k] - top) * (slopes[k + 1] - slopes[k])
    pull = first / total
    return pull, max((kinks - second) / total + pull**2, 0.0)


@kernel
def _side(start: float, width: float) -> float:
    """∫ exp((start² − z²)/2) dz from `start` ≥ 0, over a `width` that may be infinite."""
    if width == 0:
        return 0.0
    beyond = math.exp(-width * (start + 0.5 * width)) * mills(start + width)
    return math.sqrt(math.pi / 2) * (mills(start) - beyond)
