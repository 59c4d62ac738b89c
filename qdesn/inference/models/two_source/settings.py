"""The options of the two-source regression."""

from typing import Annotated

from qdesn.inference.settings import VB, GammaPrior, Horseshoe, Likelihood, Method
from qdesn.settings import Settings, amending

SCALE_PRIOR = (2.0, 1.0)
INTERCEPT_VARIANCE = 1e9

_REFERENCE_PRIOR = Horseshoe(global_scale=0.1, slab_prior=(2.0, 4.0))
_DISCREPANCY_PRIOR = Horseshoe(global_scale=0.001, slab_prior=(2.0, 4.0))


class TwoSourceReadout(Settings):
    """The regression of a gauge and of GloFAS on their two blocks of features."""

    likelihood: Likelihood = "al"
    """Working likelihood, `al` or `exal`. Each source has its own scale and shape."""
    reference_prior: Annotated[Horseshoe, amending(_REFERENCE_PRIOR)] = _REFERENCE_PRIOR
    """Horseshoe on the gauge's slopes (β). Keys left out keep the paper's values."""
    discrepancy_prior: Annotated[Horseshoe, amending(_DISCREPANCY_PRIOR)] = _DISCREPANCY_PRIOR
    """Horseshoe on the discrepancy's slopes (α). Keys left out keep the paper's values."""
    gamma_prior: GammaPrior = GammaPrior()
    """Prior on the shape parameters of the `exal` likelihood."""
    method: Method = VB()
    """Inference method: `{kind: vb}` or `{kind: mcmc}`, with their options."""
