"""The config of the default river model."""

from pydantic import (
    Field,
)

from qdesn.forecasting.settings import Features, FeaturesAndReadout, SeriesReservoir
from qdesn.inference.settings import Readout
from qdesn.settings import (
    Seed,
    Settings,
    part,
)


class Selection(Settings):
    """Candidates for the feature map, compared on the last days before each fit's cutoff."""

    candidates: tuple[SeriesReservoir, ...] = ()
    """Reservoirs to try beside the model's own."""
    seeds: tuple[Seed, ...] = ()
    """Seeds to try beside the model's own, with every reservoir."""
    validation_days: int = Field(730, ge=60)
    """Length of the validation period."""


class RiverModel(FeaturesAndReadout):
    """The default river model."""

    calibrate: bool = True
    """Calibrate on errors known at the origin, and on past ensembles where there are any."""
    selection: Selection | None = None
    """Choose the reservoir and the seed on validation data. Default: no search."""

    def features(self) -> Features:
        """The options of the feature map alone."""
        return part(Features, self)

    def readout(self) -> Readout:
        """The options of the readouts alone."""
        return part(Readout, self)

    def candidates(self) -> list[Features]:
        """Every feature map that the selection compares; none without a selection."""
        if self.selection is None:
            return []
        return [
            self.features().model_copy(update={"reservoir": reservoir, "seed": seed})
            for reservoir in dict.fromkeys([self.reservoir, *self.selection.candidates])
            for seed in dict.fromkeys([self.seed, *self.selection.seeds])
        ]
