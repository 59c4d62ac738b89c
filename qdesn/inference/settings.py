"""Priors and inference methods, as users choose them in Python and in the config."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from qdesn import limits
from qdesn.errors import QdesnError
from qdesn.settings import Levels, PublicSettings, Seed, Settings


class Ridge(PublicSettings):
    """Independent normal slopes."""

    kind: Literal["ridge"] = "ridge"
    """Selects this prior."""
    variance: PositiveFloat | None = None
    """Prior variance of each slope (κ²). Left out, it is estimated."""


class Horseshoe(PublicSettings):
    """The regularised horseshoe, in product form."""

    kind: Literal["horseshoe"] = "horseshoe"
    """Selects this prior."""
    global_scale: PositiveFloat = 0.1
    """Scale of the half-Cauchy prior on the global shrinkage (τ₀)."""
    slab_variance: PositiveFloat | None = None
    """Variance of the slab (ζ²). Left out, it is estimated."""
    slab_prior: tuple[PositiveFloat, PositiveFloat] = (2.0, 1.0)
    """Shape and rate of the inverse-gamma prior on an estimated slab variance."""


class GammaPrior(PublicSettings):
    """Prior on the exAL shape γ, centred at zero and cut to γ's bounds."""

    family: Literal["flat", "normal", "cauchy"] = "flat"
    """Form of the density."""
    scale: PositiveFloat = 1.0
    """Standard deviation of the normal, or scale of the Cauchy."""


class VB(PublicSettings):
    """Variational Bayes."""

    kind: Literal["vb"] = "vb"
    """Selects this method."""
    scheme: Literal["gaussian", "mean_field"] = "gaussian"
    """`gaussian` integrates the latent variables out; `mean_field` is the paper's scheme."""
    max_iterations: int = Field(500, ge=1, le=100_000)
    """Iterations after which a fit stops with a warning."""
    tolerance: PositiveFloat = 1e-4
    """Change of the ELBO in an iteration, in nats a coefficient, at which a fit has converged.
    `mean_field` takes far shorter steps, and stops at a hundredth of this."""
    draws: int = Field(2000, ge=1, le=limits.DRAWS)
    """Draws from the approximation, made when a posterior or a credible band is asked for."""

    @property
    def effort(self) -> float:
        """A fit's cost, roughly, in fits by the default scheme."""
        return 1 if self.scheme == "gaussian" else 10


class MCMC(PublicSettings):
    """Gibbs sampling, started from a variational fit."""

    kind: Literal["mcmc"] = "mcmc"
    """Selects this method."""
    draws: int = Field(1000, ge=1, le=limits.DRAWS)
    """Draws kept from each chain."""
    warmup: int = Field(500, ge=0, le=limits.DRAWS)
    """Sweeps discarded at the start of each chain."""
    chains: int = Field(4, ge=1, le=limits.CHAINS)
    """Number of chains."""
    thin: int = Field(1, ge=1, le=1000)
    """Sweeps for each kept draw."""
    given_latents: bool = False
    """Draw σ and γ given the latent variables, as the paper does. They then mix more slowly."""

    @property
    def sweeps(self) -> int:
        """Of each chain."""
        return self.warmup + self.draws * self.thin

    @property
    def effort(self) -> float:
        """As for `VB`."""
        return 1 + self.chains * self.sweeps / 10


Prior = Annotated[Ridge | Horseshoe, Field(discriminator="kind")]
Method = Annotated[VB | MCMC, Field(discriminator="kind")]
Likelihood = Literal["al", "exal"]


class Readout(Settings):
    """The quantile regression on a feature map: arguments of `QuantileRegression`."""

    likelihood: Likelihood = "al"
    """Working likelihood: asymmetric Laplace, or its extension with a shape parameter."""
    prior: Prior = Ridge()
    """Prior on the slopes: `{kind: ridge}` or `{kind: horseshoe}`, with their options."""
    method: Method = VB()
    """Inference method: `{kind: vb}` or `{kind: mcmc}`, with their options."""
    joint: bool = False
    """Fit all levels together, shrinking the differences between neighbouring levels."""
    ordered_intercepts: bool = False
    """In a joint fit, make the intercepts increase with the level."""
    gamma_prior: GammaPrior = GammaPrior()
    """Prior on the shape parameter of the `exal` likelihood."""

    @model_validator(mode="after")
    def _order_needs_joint(self) -> Self:
        if self.ordered_intercepts and not self.joint:
            raise QdesnError("ordered_intercepts applies to a joint fit; set joint to true as well")
        return self


class RegressionSettings(Readout):
    """Every argument of `QuantileRegression`, checked."""

    quantiles: Levels
    """Quantile levels."""
    intercept_mean: float = 0.0
    """Mean of each intercept's normal prior (b₀)."""
    intercept_variance: PositiveFloat = 100.0
    """Variance of that prior (V₀)."""
    scale_prior: tuple[PositiveFloat, PositiveFloat] = (1.0, 1.0)
    """Shape and rate of the inverse-gamma prior on σ."""
    standardize: bool = True
    """Apply the priors to standardised X and y."""
    seed: Seed = 0
    """Seed of every random draw."""
    sandwich: bool = False
    """Adjust credible bands for the likelihood's being a working one."""

    @model_validator(mode="after")
    def _sandwich_needs_separate_al(self) -> Self:
        if self.sandwich and (self.joint or self.likelihood != "al"):
            raise QdesnError(
                "the sandwich adjustment holds for levels fitted one by one under AL; "
                "set likelihood to 'al' and joint to false"
            )
        return self
