"""The specification of a deep reservoir (the paper's ℛ, less its seed, lags and washout)."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, model_validator

from qdesn import limits
from qdesn.settings import PublicSettings


def _as_tuple(value: Any) -> Any:
    return value if hasattr(value, "__len__") and not isinstance(value, str) else (value,)


_OneOrEach = BeforeValidator(_as_tuple)
Sizes = Annotated[tuple[Annotated[int, Field(ge=1, le=limits.UNITS)], ...], _OneOrEach]
Shares = Annotated[tuple[Annotated[float, Field(gt=0, le=1)], ...], _OneOrEach]
Radii = Annotated[tuple[Annotated[float, Field(ge=0, lt=1)], ...], _OneOrEach]
Factors = Annotated[tuple[Annotated[float, Field(ge=1, le=1e6)], ...], _OneOrEach]
Scales = Annotated[tuple[NonNegativeFloat, ...], _OneOrEach]
Activation = Literal["tanh", "identity", "relu", "sigmoid"]

_PER_LAYER = (
    "leak",
    "leak_spread",
    "spectral_radius",
    "density",
    "input_density",
    "input_scale",
    "bias_scale",
)


class Reservoir(PublicSettings):
    """A deep echo state network. Numeric options take one value, or one for each layer."""

    units: Sizes = Field((100,), min_length=1, max_length=limits.LAYERS)
    """Units in each layer (n); their number is the depth (D)."""
    reduced_units: Sizes | None = None
    """Size to which each layer below the top is reduced (ñ). Left out, none is reduced."""
    reducer: Literal["random", "orthonormal", "pca"] = "orthonormal"
    """The reducers (Q): random projections, orthonormal ones, or principal components."""
    leak: Shares = (0.5,)
    """Leak rate (α); a small one remembers longer."""
    leak_spread: Factors = (1.0,)
    """How many times smaller the slowest unit's leak is. The others' lie evenly between, on a log
    scale, so that one layer remembers over many time scales. With 1, all have `leak`."""
    spectral_radius: Radii = (0.9,)
    """Spectral radius of the recurrent weights (ρ). With 0 there are none, which is much faster."""
    density: Shares = (0.1,)
    """Share of recurrent weights that are not zero (π_W)."""
    input_density: Shares = (1.0,)
    """Share of input weights that are not zero (π_in)."""
    input_scale: Scales = (0.5,)
    """Standard deviation of the input weights, before `divide_by_fan_in`."""
    divide_by_fan_in: bool = True
    """Divide input weights by the root of the number of inputs that a unit reads."""
    bias_scale: Scales = (0.2,)
    """Standard deviation of each unit's bias; 0 for none."""
    weights: Literal["normal", "uniform"] = "normal"
    """Distribution of the weights."""
    activation: Activation = "tanh"
    """Nonlinearity of the units (f)."""
    lower_activation: Activation = "identity"
    """Applied to the lower layers' reduced states before the readout (k)."""
    initial_state_scale: NonNegativeFloat = 0.0
    """Standard deviation of the random initial state (σ_h); 0 starts from rest."""

    @model_validator(mode="after")
    def _check_layers(self) -> Self:
        for name in _PER_LAYER:
            if len(getattr(self, name)) not in (1, len(self.units)):
                raise ValueError(
                    f"{name} needs one value, or {len(self.units)}, which is one for each layer"
                )
        if self.reduced_units is not None:
            if len(self.reduced_units) != len(self.units) - 1:
                raise ValueError("reduced_units needs one value for each layer below the top")
            if any(kept > n for kept, n in zip(self.reduced_units, self.units, strict=False)):
                raise ValueError("reduced_units cannot exceed the units of its layer")
        limits.check_size("reservoir units", sum(self.units), limits.COLUMNS, "Use fewer units.")
        return self


def for_layer(values: tuple[float, ...], depth: int) -> float:
    """The value of a one-or-each option in the layer at `depth`, counted from 0."""
    return values[depth if len(values) > 1 else 0]
