"""Priors and inference methods, as users choose them in Python and in the config."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat

from qdesn import limits
from qdesn.settings import Settings


class Ridge(Settings):
    """Independent normal slopes."""

    kind: Literal["ridge"] = "ridge"
    variance: PositiveFloat | None = None
    """Prior variance of each slope (κ²). Left out, it is estimated."""


class Horseshoe(Settings):
    """The regularised horseshoe, in product form."""

    kind: Literal["horseshoe"] = "horseshoe"
    global_scale: PositiveFloat = 0.1
    """Scale of the half-Cauchy prior on the global shrinkage (τ₀)."""
    slab_variance: PositiveFloat | None = None
    """Variance of the slab (ζ²). Left out, it is estimated."""


class VB(Settings):
    """Variational Bayes."""

    kind: Literal["vb"] = "vb"
    scheme: Literal["gaussian", "mean_field"] = "gaussian"
    """`gaussian` integrates the latent variables out; `mean_field` is the paper's scheme."""


class MCMC(Settings):
    """Gibbs sampling, started from a variational fit."""

    kind: Literal["mcmc"] = "mcmc"
    draws: int = Field(1000, ge=1, le=limits.DRAWS)
    """Draws kept from each chain."""
    warmup: int = Field(500, ge=0, le=limits.DRAWS)
    """Sweeps discarded at the start of each chain."""
    chains: int = Field(4, ge=1, le=limits.CHAINS)
    """Number of chains."""
    thin: int = Field(1, ge=1, le=1000)
    """Sweeps for each kept draw."""


Prior = Annotated[Ridge | Horseshoe, Field(discriminator="kind")]
Method = Annotated[VB | MCMC, Field(discriminator="kind")]
Likelihood = Literal["al", "exal"]


class Readout(Settings):
    """The quantile regression on a feature map. Its fields are arguments of `QuantileRegression`."""

    likelihood: Likelihood = "al"
    """Working likelihood: asymmetric Laplace, or its extension with a shape parameter."""
    prior: Prior = Ridge()
    """Prior on the slopes: `{kind: ridge}` or `{kind: horseshoe}`, with their options."""
    method: Method = VB()
    """Inference method: `{kind: vb}` or `{kind: mcmc}`, with their options."""
    joint: bool = False
    """Fit all levels together, shrinking the differences between neighbouring levels."""
