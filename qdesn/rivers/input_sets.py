"""The inputs of each engine that a river gets, and the scales on which they are read."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.forecasting.record import Record
from qdesn.forecasting.seasons import choose_seasons
from qdesn.forecasting.settings import Features, Season
from qdesn.rivers.input_names import systems_with
from qdesn.rivers.observations import Observations

_HISTORY_UNITS = (1, 3, 10, 30, 100)  # that are tried, as multiples of the gauge's


class Scales(NamedTuple):
    """What a fit takes from its data first. Flows are modelled as log(1 + flow / their unit)."""

    unit: float
    history_units: dict[str, float]  # by system
    seasons: Sequence[Season]

    @classmethod
    def measure(cls, view: xr.Dataset, settings: Features) -> Self:
        """From a view that is to be fitted on, after checking it."""
        known = Observations.of(view)
        for name in view:
            if view[name].isnull().all("time").any():
                raise QdesnError(
                    f"a column of the {str(name).replace('.', ' of ')} has no value up to "
                    f"{view.attrs['day']}, where the fitting data ends. Give a longer record, or "
                    "leave it out."
                )
        if np.nanmax(known.gauge) == np.nanmin(known.gauge):
            warn("the flow has never changed, so its forecast shows no real uncertainty.")
        unit, systems = known.unit(), systems_with(view, "history")
        units = {system: _history_unit(Observations.of(view, system), unit) for system in systems}
        seasons = choose_seasons(settings, known.in_units_of(unit).gauge, known.timeline)
        return cls(unit, units, seasons)

    def of_history(self, system: str) -> float:
        """A system's unit."""
        return self.history_units.get(system, self.unit)


def _history_unit(known: Observations, unit: float) -> float:
    """The one on whose scale the history's weekly changes are most like the gauge's.

    A history whose low flows say little gets a large one, which flattens them.
    """

    def likeness(candidate: float) -> float:
        flows = {"gauge": known.in_units_of(unit).gauge}
        changes = pd.DataFrame(flows).assign(history=known.in_units_of(candidate).history).diff(7)
        return np.nan_to_num(changes.corr().iloc[0, 1])

    return max((unit * times for times in _HISTORY_UNITS), key=likeness)


class InputSet(NamedTuple):
    """What one engine reads: a `system`'s history, and what is known ahead."""

    system: str  # "" for `forecasts`, else a dot and its name in `other_ensembles`
    history_ahead: bool
    weather_ahead: tuple[str, ...]
    horizon: int

    @property
    def name(self) -> str:
        """Of its component."""
        return f"learnt{self.system}" if self.history_ahead else "gauge"

    def covariate_names(self, view: xr.Dataset) -> list[str]:
        """Those of the `record`'s past covariates, in their order."""
        weather = view["variable"].values.tolist() if "weather" in view else []
        names = [name for name in weather if name not in self.weather_ahead]
        if f"history{self.system}" in view:
            names += ["history less gauge", "history"]
        return names + [name for name in weather if name in self.weather_ahead]

    def record(self, view: xr.Dataset, scales: Scales) -> Record:
        """As the forecaster reads a view."""
        known = Observations.of(view, self.system)
        ahead = np.isin(view["variable"], self.weather_ahead) if "weather" in view else None
        coarse = known.in_units_of(scales.of_history(self.system))
        record = coarse.record(scales.seasons, self.horizon, self.history_ahead, ahead)
        return record._replace(target=known.in_units_of(scales.unit).gauge)
