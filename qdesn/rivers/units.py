"""How a river's values and times are shown: in the user's units, and as a stage, a flow or both."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.rivers.observations import is_stage, step_in
from qdesn.rivers.settings import ShownUnits
from qdesn.sources.names import CUBIC_METRES, METRES
from qdesn.sources.rating import Rating
from qdesn.steps import Step
from qdesn.wording import amount

_CF_UNITS = {"m3/s": "m3 s-1", "ft3/s": "ft3 s-1", "l/s": "L s-1", "ML/day": "ML day-1"}


class Quantity(NamedTuple):
    """A flow or a stage, in one unit."""

    name: str  # "flow" or "stage"
    unit: str  # as in the config

    @property
    def size(self) -> float:
        """The unit, in m³/s or m."""
        return (CUBIC_METRES | METRES)[self.unit]

    @property
    def symbol(self) -> str:
        """The unit for people."""
        return self.unit.replace("3", "³")

    @property
    def cf_unit(self) -> str:
        """The unit as NetCDF files state it."""
        return _CF_UNITS.get(self.unit, self.unit)

    def number(self, value: float) -> str:
        """The value as text. A stage has fixed decimals, since its size depends on the datum."""
        if self.name == "flow":
            return amount(value)
        decimals = 0 if self.unit == "cm" else 2
        return f"{value:z,.{decimals}f}"


class Units(NamedTuple):
    """All methods take the values that the models give: in m³/s, or in m if those are levels."""

    step: Step
    modelled: str  # "flow" or "stage"
    quantities: tuple[Quantity, ...]  # the gauge's own first; with a rating, the other as well
    rating: Rating | None = None

    @classmethod
    def of(cls, data: xr.Dataset, shown: ShownUnits, name: str = "gauge") -> Self:
        """The units of a gauge in a river's data. Only the river's own has the rating."""
        rating = rating_in(data) if name == "gauge" else None
        modelled = "stage" if is_stage(data[name]) else "flow"
        names = [modelled]
        if rating:
            names = ["stage", "flow"] if "stage" in data else ["flow", "stage"]
        quantities = tuple(Quantity(each, getattr(shown, each)) for each in names)
        return cls(step_in(data), modelled, quantities, rating)

    @classmethod
    def of_results(cls, results: xr.Dataset) -> Self:
        """The units that results state as `attributes`. Earlier releases' are daily flows."""
        modelled = "stage" if is_stage(results["forecast"]) else "flow"
        shown = results.attrs.get("shown_as", "flow:m3/s").split()
        quantities = tuple(Quantity(*each.split(":")) for each in shown)
        length = pd.Timedelta(results.attrs.get("step", "P1D"))
        step = Step(length, instantaneous=bool(results.attrs.get("instantaneous")))
        return cls(step, modelled, quantities, rating_in(results))

    def attributes(self) -> dict[str, Any]:
        """What the results of any but a river of daily flows in m³/s have to say of that."""
        found: dict[str, Any] = {"instantaneous": 1} if self.step.instantaneous else {}
        if self.quantities != (Quantity("flow", "m3/s"),):
            found["shown_as"] = " ".join(":".join(each) for each in self.quantities)
        return found

    @property
    def first(self) -> Quantity:
        """The quantity that the gauge measures, with which sentences and figures lead."""
        return self.quantities[0]

    def shown(self, values: Any, quantity: Quantity | None = None) -> np.ndarray:
        """The values as the `first` quantity, or as another of the `quantities`."""
        quantity = quantity or self.first
        if self.rating and quantity.name == "stage":
            values = self.rating.stage(values)
        return np.asarray(values, float) / quantity.size

    def from_shown(self, values: Any, quantity: Quantity) -> np.ndarray:
        """The inverse of `shown`."""
        values = np.asarray(values, float) * quantity.size
        return self.rating.flow(values) if self.rating and quantity.name == "stage" else values

    def number(self, value: float, quantity: Quantity | None = None) -> str:
        """One value as it is `shown`, without its unit."""
        return (quantity or self.first).number(float(self.shown(value, quantity)))

    def text(self, value: float) -> str:
        """As in "2,400 m³/s", or "4.20 m or 280 m³/s"."""
        return " or ".join(f"{self.number(value, each)} {each.symbol}" for each in self.quantities)

    def time(self, time: Any) -> str:
        """As in "2022-12-25", or "2022-12-25 06:00"."""
        return self.step.stamp(time).replace("T", " ")


def rating_in(data: xr.Dataset) -> Rating | None:
    """The rating in a river's data or results, if it has one."""
    if "rating_stage" not in data:
        return None
    return Rating(data["rating_stage"].values, data["rating_flow"].values)
