"""The forecaster's options, as users choose them in Python and in the config."""

from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PositiveFloat, model_validator

from qdesn import limits
from qdesn.errors import QdesnError
from qdesn.inference.settings import VB, Method, Readout
from qdesn.reservoir.settings import Reservoir
from qdesn.settings import Levels, Seed, Settings

DEFAULT_LEVELS = (0.05, 0.15, 0.35, 0.5, 0.65, 0.8, 0.95)

Horizon = Annotated[int, Field(ge=1, le=limits.HORIZON)]
Transform = Literal["identity", "log", "log1p", "sqrt", "asinh", "logit"]
Strategy = Literal["direct", "recursive", "paths"]
Season = Literal["day", "week", "year"] | Annotated[float, Field(ge=2)]
Baseline = Literal["persistence", "climatology", "dqlm", "exdqlm"]


# The direct strategy's network, chosen on the gauges' earlier years. Recurrent weights gained
# nothing there, beside leaks of many speeds and the forecast that is fed back.
_DIRECT_RESERVOIR = Reservoir(
    units=(100, 300),
    leak=(1.0,),
    leak_spread=(50.0, 1.0),
    spectral_radius=(0.0,),
    input_scale=(0.7, 1.0),
    bias_scale=(0.7, 1.0),
)
# That of the paper's strategies, whose quantile readout sees every state.
_RECURSIVE_RESERVOIR = Reservoir(
    units=(150, 50),
    leak=(1.0, 0.3),
    spectral_radius=(0.6, 0.9),
    input_scale=(1.0,),
    bias_scale=(0.7,),
)


def _amended(given: Reservoir, default: Reservoir = _DIRECT_RESERVOIR) -> Reservoir:
    """What was not set is as in `default`, spread over as many layers as there are."""
    chosen = {name: getattr(given, name) for name in given.model_fields_set}
    layers = len(chosen.setdefault("units", default.units))
    for name in _DIRECT_RESERVOIR.model_fields_set - chosen.keys():
        first = getattr(default, name)[0]
        last = getattr(default, name)[-1]
        spread = [round(first + (last - first) * n / max(layers - 1, 1), 9) for n in range(layers)]
        chosen[name] = spread if first != last else first
    return Reservoir.model_validate(chosen)


SeriesReservoir = Annotated[Reservoir, AfterValidator(_amended)]


class Features(Settings):
    """The feature map of a series."""

    reservoir: SeriesReservoir = _DIRECT_RESERVOIR
    """The deep reservoir. Default: a layer of 100 units with leaks from 0.02 to 1, which remembers,
    under one of 300, which mixes. The strategies `recursive` and `paths` have a quick layer of 150
    under a slow one of 50. Options that are left out keep those values, spread over the layers."""
    reservoirs: int | None = Field(None, ge=1, le=50)
    """How many reservoirs to draw. Their forecasts are averaged. Default: three where covariates
    drive the direct strategy's network, and otherwise one."""
    lags: int = Field(4, ge=1, le=1000)
    """Latest values of the series that the readout sees directly (m)."""
    washout: int | None = Field(None, ge=0)
    """Rows at the start that only warm the reservoir up (T₀). Default: a tenth, at most 100."""
    seasons: tuple[Season, ...] | None = None
    """Seasons: `day`, `week`, `year` or a number of steps. Default: those that the series shows."""
    seed: Seed = 0
    """Seed of the reservoirs and of every random draw."""

    def washout_for(self, rows: int) -> int:
        """The washout of a fit on so many rows."""
        return min(100, rows // 10) if self.washout is None else self.washout


class FeaturesAndReadout(Features, Readout):
    """A feature map with its readouts."""

    method: Method = VB(tolerance=1e-3)
    """Inference method: `{kind: vb}` or `{kind: mcmc}`, with their options. Default: VB with a
    tolerance of 0.001, which is ample for a forecast."""


class Forecaster(FeaturesAndReadout):
    """All the options of `QDESN`."""

    horizon: Horizon
    """Steps to forecast."""
    quantiles: Levels = DEFAULT_LEVELS
    """Quantile levels."""
    transform: Transform = "identity"
    """The scale to model and to score on."""
    holidays: str | None = None
    """A country such as DE, or a part such as US-CA, whose public holidays count."""
    allow_negative: bool = False
    """Allow negative quantiles for a series that has never been negative."""
    bounds: tuple[float | None, float | None] = (None, None)
    """The lowest and the highest value that a series can take, such as `[0, 100]`."""
    whole_numbers: bool = False
    """Round the forecasts, as for counts."""
    strategy: Strategy = "direct"
    """A readout for each lead; or, for one series, the paper's recursion or simulated paths."""
    calibrate: bool = True
    """Adjust a long series' direct forecasts by the errors known at the origin."""
    rearrangement: Literal["sort", "isotonic"] | tuple[PositiveFloat, ...] = "sort"
    """What is done about crossed levels. With the paper's strategies it may be a weight for each
    level, for a weighted isotonic projection."""

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_strategy(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("strategy", "direct") == "direct":
            return given
        try:
            chosen = Reservoir.model_validate(given.get("reservoir", {}))
        except ValueError:
            return given  # the field's own check then names the fault
        return given | {"reservoir": _amended(chosen, _RECURSIVE_RESERVOIR)}

    @property
    def value_range(self) -> tuple[float, float]:
        """The `bounds`, infinite where none is given."""
        lowest, highest = self.bounds
        return -inf if lowest is None else lowest, inf if highest is None else highest

    @model_validator(mode="after")
    def _bounds_are_ordered(self) -> Self:
        lowest, highest = self.value_range
        if not lowest < highest:
            raise QdesnError("`bounds` takes the lowest value, and then a higher one")
        return self

    @model_validator(mode="after")
    def _weights_fit(self) -> Self:
        weights = self.rearrangement
        if isinstance(weights, tuple) and (
            self.strategy == "direct" or len(weights) != len(self.quantiles)
        ):
            raise QdesnError(
                "`rearrangement` takes a weight for each level, and the strategy recursive or paths"
            )
        return self
