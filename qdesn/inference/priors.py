"""Priors on the coefficients: ridge and the regularised horseshoe, for Gibbs and VB alike.

A slope's prior precision is 1/(τ²λ²) + 1/ζ². Ridge is the case λ = 1 without a slab; its
estimated κ = τ has a half-Cauchy(0, 1) prior. Every scale is inverse gamma given the rest, so
its reciprocal is (a gamma variate) / rate in a Gibbs sweep and shape / rate in a variational one.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from qdesn.compiled import kernel
from qdesn.inference.settings import Horseshoe, Ridge

_LOG_2PI = math.log(2 * math.pi)


class Scales(NamedTuple):
    """One number for each scale of the hierarchy: its reciprocal, or its conditional's shape."""

    local: np.ndarray
    """(block, slope): for λ²."""
    local_mixing: np.ndarray
    """(block, slope): for ν."""
    overall: np.ndarray
    """(block,): for τ², or the ridge's κ²."""
    overall_mixing: np.ndarray
    """(block,): for ξ."""
    slab: np.ndarray
    """(2,): for ζ² of the first block, and for the ζ² that all later blocks share."""


class Hierarchy(NamedTuple):
    """The fixed settings of a prior. A rate of 0 marks a scale that is not estimated."""

    has_local: bool
    overall_rate: float
    """1/τ₀²."""
    slab_shape: float
    slab_rate: float
    intercept_precision: float


@kernel
def fill_precision(hierarchy: Hierarchy, scales: Scales, precision: np.ndarray) -> None:
    """Write the prior precision of each increment, (block, column), intercepts in column 0."""
    for b in range(precision.shape[0]):
        precision[b, 0] = hierarchy.intercept_precision
        slab = scales.slab[min(b, 1)]
        for j in range(precision.shape[1] - 1):
            precision[b, j + 1] = scales.overall[b] * scales.local[b, j] + slab


@kernel
def sweep_scales(hierarchy: Hierarchy, scales: Scales, squares: np.ndarray, gammas: Scales) -> None:
    """Update each scale once, given the squared increments (block, column).

    `gammas` holds the shapes of the conditionals for a variational update, and gamma variates of
    those shapes for a Gibbs one.
    """
    local, local_mixing, overall, overall_mixing, slab = scales
    blocks, slopes = local.shape
    total = 0.0
    for b in range(blocks):
        weighted = 0.0
        for j in range(slopes):
            half = 0.5 * squares[b, j + 1]
            if hierarchy.has_local:
                local[b, j] = gammas.local[b, j] / (local_mixing[b, j] + half * overall[b])
                local_mixing[b, j] = gammas.local_mixing[b, j] / (1.0 + local[b, j])
            weighted += half * local[b, j]
            total += half
        if hierarchy.overall_rate > 0:
            overall[b] = gammas.overall[b] / (overall_mixing[b] + weighted)
            overall_mixing[b] = gammas.overall_mixing[b] / (hierarchy.overall_rate + overall[b])
        if hierarchy.slab_rate > 0 and (b == 0 or b == blocks - 1):
            slab[min(b, 1)] = gammas.slab[min(b, 1)] / (hierarchy.slab_rate + total)
            total = 0.0


@kernel
def _ascend(
    hierarchy: Hierarchy,
    scales: Scales,
    shapes: Scales,
    mean: np.ndarray,
    shrinkage: np.ndarray,
    precision: np.ndarray,
    sweeps: int,
) -> None:
    """Variational sweeps in which each variance follows its prior, as shrinkage / precision.

    One sweep is plain coordinate ascent, which crawls when the data say little about most
    coefficients. Many are MacKay's evidence update: the same fixed points, in longer steps.
    """
    squares = np.empty(mean.shape)
    for _ in range(sweeps):
        for b in range(mean.shape[0]):
            for j in range(mean.shape[1]):
                squares[b, j] = mean[b, j] * mean[b, j] + shrinkage[b, j] / precision[b, j]
        sweep_scales(hierarchy, scales, squares, shapes)
        fill_precision(hierarchy, scales, precision)


@kernel
def draw_prior_scales(
    rng: np.random.Generator,
    hierarchy: Hierarchy,
    shapes: Scales,
    scales: Scales,
    coefficients: np.ndarray,
) -> None:
    """Draw the prior's scales given the (block, column) coefficients."""
    if hierarchy.overall_rate == 0:
        return
    blocks, columns = coefficients.shape
    local = np.empty((2, blocks, columns - 1))
    overall = np.empty((2, blocks))
    gammas = Scales(local[0], local[1], overall[0], overall[1], np.empty(2))
    squares = np.empty((blocks, columns))
    for b in range(blocks):
        for j in range(1, columns):
            increment = coefficients[b, j] - (coefficients[b - 1, j] if b else 0.0)
            squares[b, j] = increment * increment
            if hierarchy.has_local:
                gammas.local[b, j - 1] = rng.standard_gamma(shapes.local[b, j - 1])
                gammas.local_mixing[b, j - 1] = rng.standard_gamma(shapes.local_mixing[b, j - 1])
        gammas.overall[b] = rng.standard_gamma(shapes.overall[b])
        gammas.overall_mixing[b] = rng.standard_gamma(shapes.overall_mixing[b])
        if b < 2:
            gammas.slab[b] = rng.standard_gamma(shapes.slab[b])
    sweep_scales(hierarchy, scales, squares, gammas)


class CoefficientPrior(Protocol):
    """What a variational fit needs of a prior. Arrays are (block, column), for the increments."""

    precision: np.ndarray

    def update(self, mean: np.ndarray, variance: np.ndarray, sweeps: int = 1) -> None:
        """Update the scales' factors, and `precision`. One sweep cannot lower the ELBO."""

    def elbo(self, mean: np.ndarray, variance: np.ndarray) -> float:
        """E log p(coefficients, scales), plus the entropy of the scales' factors."""


class Shrinkage:
    """The `CoefficientPrior` of an intercept and its slopes, in each of `blocks` blocks.

    Estimated scales start wide, at a variance of 1: started at a small τ₀, the slopes vanish
    before the data can speak.
    """

    def __init__(
        self,
        prior: Ridge | Horseshoe,
        intercept_variance: float,
        blocks: int,
        slopes: int,
    ) -> None:
        overall = 1.0
        slab_shape = 0.0
        slab_rate = 0.0
        if isinstance(prior, Ridge):
            rate = float(prior.variance is None)
            overall = 1 / (prior.variance or 1.0)
            slab = 0.0
        else:
            rate = prior.global_scale**-2
            slab = 1 / (prior.slab_variance or 1.0)
            if not prior.slab_variance:
                slab_shape, slab_rate = prior.slab_prior
        self.hierarchy = Hierarchy(
            has_local=not isinstance(prior, Ridge),
            overall_rate=rate,
            slab_shape=slab_shape,
            slab_rate=slab_rate,
            intercept_precision=1 / intercept_variance,
        )
        self.adapts = rate > 0
        each = np.ones((blocks, slopes))
        self.scales = Scales(
            each.copy(),
            each / 2,
            np.full(blocks, overall),
            np.full(blocks, 1 / (rate + overall)),
            np.full(2, slab),
        )
        self.shapes = Scales(
            each,
            each,
            np.full(blocks, (slopes + 1) / 2),
            np.ones(blocks),
            self.hierarchy.slab_shape + np.array([1, blocks - 1]) * slopes / 2,
        )
        self.precision = np.empty((blocks, slopes + 1))
        fill_precision(self.hierarchy, self.scales, self.precision)

    def resume(self, earlier: "Shrinkage", information: float) -> None:
        """Take over the estimated scales of a prior with the same settings and size.

        A horseshoe that had nothing to fit would stay shut, so τ starts no smaller than a few
        standard errors of a slope whose data have precision `information`.
        """
        hierarchy = self.hierarchy
        scales = self.scales
        if not self.adapts or earlier.hierarchy != hierarchy:
            return
        estimated = scales if hierarchy.slab_rate > 0 else scales[:-1]
        for own, theirs in zip(estimated, earlier.scales, strict=False):
            own[:] = theirs
        if hierarchy.has_local and information > 0:
            scales.overall.clip(max=information / 10, out=scales.overall)
            scales.overall_mixing[:] = 1 / (hierarchy.overall_rate + scales.overall)
        fill_precision(hierarchy, scales, self.precision)

    def update(self, mean: np.ndarray, variance: np.ndarray, sweeps: int = 1) -> None:
        if self.adapts:
            precision = self.precision
            shrinkage = variance * self.precision
            _ascend(self.hierarchy, self.scales, self.shapes, mean, shrinkage, precision, sweeps)

    def slab_precision(self, squares: np.ndarray) -> np.ndarray:
        """E[1/ζ²] of each block, (block, 1), given the slopes' expected squared increments."""
        slab = self.scales.slab
        rate = self.hierarchy.slab_rate
        if rate > 0:
            slab = self.shapes.slab / (rate + np.array([squares[0].sum(), squares[1:].sum()]) / 2)
        return slab[np.arange(len(squares)).clip(max=1), None]

    def elbo(self, mean: np.ndarray, variance: np.ndarray) -> float:
        """As the paper has it: the horseshoe's product form is left unnormalised."""
        hierarchy = self.hierarchy
        scales = self.scales
        blocks, slopes = scales.local.shape
        total = -0.5 * (np.vdot(self.precision, mean**2 + variance) + mean.size * _LOG_2PI)
        total += 0.5 * blocks * math.log(hierarchy.intercept_precision)
        if self.adapts:
            shape = (slopes + 1) / 2
            rate = hierarchy.overall_rate
            total += _half_cauchy_terms(shape, scales.overall, scales.overall_mixing, rate)
        else:
            total += 0.5 * slopes * np.log(scales.overall).sum()
        if hierarchy.has_local:
            total += _half_cauchy_terms(1.0, scales.local, scales.local_mixing, 1.0)
            total -= 0.5 * blocks * slopes * _LOG_2PI
            for shape, slab in zip(self.shapes.slab[:blocks], scales.slab, strict=False):
                if hierarchy.slab_rate > 0:
                    total += scale_terms(shape, slab, hierarchy.slab_shape, hierarchy.slab_rate)
                else:
                    total += shape * math.log(slab)
        return float(total)


def _factor_constant(shape: float) -> float:
    """With x ~ IG(shape, ·): its entropy - (shape + 1) E log x - shape log E[1/x].

    At its conjugate shape, (shape + 1) E log x is all that the joint density has in log x.
    """
    return shape + math.lgamma(shape) - shape * math.log(shape)


def scale_terms(shape: float, inverse: float, prior_shape: float, prior_rate: float) -> float:
    """The ELBO's terms in an inverse-gamma scale x with E[1/x] = `inverse`.

    They are its prior, its entropy and every term in log x; the data's terms in 1/x are not.
    """
    prior = prior_shape * math.log(prior_rate) - math.lgamma(prior_shape) - prior_rate * inverse
    return prior + _factor_constant(shape) + shape * math.log(inverse)


def _half_cauchy_terms(shape: float, inverse: np.ndarray, mixing: np.ndarray, rate: float) -> float:
    """The same for squared half-Cauchy scales, each with its mixing variable."""
    constant = _factor_constant(shape) + _factor_constant(1) + math.log(math.sqrt(rate) / math.pi)
    varying = shape * np.log(inverse) + np.log(mixing) - mixing * (inverse + rate)
    return inverse.size * constant + varying.sum()
