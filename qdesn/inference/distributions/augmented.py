"""The log likelihood with its latent variables s and v, as a function of σ and γ.

It is -f(σ, γ) · T / 2, where T sums moments of the rows' residuals e and latents.
"""

from typing import NamedTuple

import numpy as np

from qdesn.compiled import kernel
from qdesn.inference.distributions import exal


class Terms(NamedTuple):
    """The entries of f(σ, γ), each named after what it multiplies. D is the paper's λ(γ)."""

    square: float
    """1/σB, for e²/v."""
    cross: float
    """D/B, for -2es/v."""
    residual: float
    """A/σB, for -2e."""
    half_normal_square: float
    """σD²/B, for s²/v."""
    half_normal: float
    """DA/B, for 2s."""
    mixing: float
    """A²/σB + 2/σ, for v."""
    constant: float
    """log σ³B."""


@kernel
def terms_of(shape: exal.Shape, sigma: float) -> np.ndarray:
    """f(σ, γ), in the order of `Terms`."""
    variance = 2 / (shape.p * (1 - shape.p))  # B
    skew = 0.5 - shape.p  # A/B, before mirroring
    return np.array(
        [
            1 / (sigma * variance),
            shape.sign * shape.shift / variance,
            shape.sign * skew / sigma,
            sigma * shape.shift**2 / variance,
            shape.shift * skew,
            variance / (4 * sigma),
            np.log(variance) + 3 * np.log(sigma),
        ]
    )
