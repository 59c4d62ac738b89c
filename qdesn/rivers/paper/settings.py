"""The config of the paper's river model. The defaults are the paper's own, at full size."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from qdesn import limits
from qdesn.errors import QdesnError
from qdesn.inference.models.two_source.settings import TwoSourceReadout
from qdesn.reservoir.settings import Reservoir
from qdesn.settings import Seed, Settings, amending
from qdesn.sources.formats import TableFormat

_RESERVOIR = Reservoir(
    units=(300,),
    leak=(0.1,),
    spectral_radius=(0.95,),
    density=(0.03,),
    input_scale=(0.18,),
    divide_by_fan_in=False,
    bias_scale=(0.18,),
)


class FutureWeather(TableFormat):
    """The weather after an origin. Default: its climatology, from what was known by then."""

    file: Path | None = None
    """A forecast for a river's only origin, with the columns and units of `weather`."""
    directory: Path | None = None
    """A folder with such a forecast for each origin, named as in 2022-12-25.csv."""
    realised_weight: float = Field(0.0, ge=0, le=1)
    """Share of the weather that really followed, blended with the forecast or the climatology.
    Above 0, the results are retrospective and are marked so."""

    @model_validator(mode="after")
    def _one_forecast(self) -> Self:
        if self.file and self.directory:
            raise QdesnError("give `file` or `directory`, not both")
        return self

    def wording(self) -> str:
        """What the weather after an origin is."""
        expected = "your forecast" if self.file or self.directory else "climatology"
        weight = self.realised_weight
        if not weight:
            return expected
        return "realised" if weight == 1 else f"{weight:.0%} realised, {1 - weight:.0%} {expected}"


class PaperFeatures(Settings):
    """The two feature maps: one for the gauge, one for GloFAS's discrepancy from it."""

    reservoir: Annotated[Reservoir, amending(_RESERVOIR)] = _RESERVOIR
    """Specification of both reservoirs. Keys left out keep the paper's values."""
    reservoir_lags: int = Field(360, ge=1, le=limits.COLUMNS)
    """Days back that a reservoir reads of its own series and of the weather (m)."""
    readout_lags: int = Field(180, ge=0, le=limits.COLUMNS)
    """Days back that the regression reads of them directly."""
    washout: int = Field(500, ge=0)
    """Days at the start of the record that only warm the reservoirs up."""
    anchor: Literal["always", "future"] = "always"
    """Where the discrepancy is the last known one plus a regression: `always`, as the paper's
    authors ran it, or only in the `future`, as the paper words it."""
    seed: Seed = 0
    """Seed of the reservoirs and of the posterior draws."""


class PaperModel(PaperFeatures, TwoSourceReadout):
    """The paper's GloFAS discrepancy model."""

    future_weather: FutureWeather = FutureWeather()
    """The weather after each origin: climatology, your forecast, or a retrospective blend."""
