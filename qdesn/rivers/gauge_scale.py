"""The scale on which the default model reads a gauge. It is alike on rivers of any size."""

from typing import NamedTuple, Self

import numpy as np

from qdesn.features.gaps import latest_observed

# These were set by judgement, and not tuned.
_DRYING = 0.15  # how far a dry gauge sinks, for each unit of log(1 + its dry steps)
DRY = -_DRYING * np.log(2) / 2  # half-way from the least flow to a first dry day
_TRICKLE = 1e-4  # the scaled value of the least flow that is forecast
_HIGHEST = 50  # scaled value, which keeps the flow finite

# A level is measured from low water, in units of the height of middling water above that.
_LOW_WATER = 0.05  # a quantile of the levels
_MIDDLING_WATER = 0.75  # likewise
# With these, a level's scale runs as a flow's does, where that grows as the square of the depth.
_AT_LOW_WATER = 3.0
_STRETCH = 2.0


class GaugeScale(NamedTuple):
    """log(1 + flow / `unit`); or, for a water level, the asinh of its height above `low_water`.

    That too is a logarithm in floods, but takes any level, and does not depend on the datum.
    """

    unit: float  # in m³/s or m
    low_water: float | None = None

    @classmethod
    def of_flows(cls, flows: np.ndarray) -> Self:
        """The scale whose unit is a hundredth of their mean."""
        return cls(float(np.nanmean(flows)) / 100 or 1.0)

    @classmethod
    def of_stages(cls, stages: np.ndarray) -> Self:
        """The scale of these levels. If they mostly stand still, the unit is their whole range."""
        low, middling, highest = np.nanquantile(stages, [_LOW_WATER, _MIDDLING_WATER, 1]).tolist()
        return cls((middling - low) or (highest - low) or 1.0, low)

    def apply(self, values: np.ndarray) -> np.ndarray:
        """A gauge's record (time,) on this scale. A dry gauge sinks below 0 as its dry spell lasts.

        Whatever is forecast below `DRY` is then no flow, so that has a chance of its own.
        """
        if self.low_water is not None:
            return _AT_LOW_WATER + _STRETCH * np.arcsinh((values - self.low_water) / self.unit)
        logs = np.log1p(values / self.unit)
        dry_steps = np.arange(len(logs)) - latest_observed(np.where(logs > 0, logs, np.nan))
        return np.where(logs == 0, -_DRYING * np.log1p(dry_steps), logs)

    def invert(self, scaled: np.ndarray, dry: np.ndarray) -> np.ndarray:
        """The values in m³/s or m. Up to `dry` there is no flow, and from there to 0 a trickle."""
        if self.low_water is not None:
            return self.low_water + self.unit * np.sinh((scaled - _AT_LOW_WATER) / _STRETCH)
        return self.unit * np.where(scaled <= dry, 0, np.expm1(scaled.clip(_TRICKLE, _HIGHEST)))
