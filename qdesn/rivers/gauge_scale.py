"""The scale on which the default model reads a gauge. It is alike on rivers of any size."""

from typing import NamedTuple, Self

import numpy as np

from qdesn.features.gaps import latest_observed

_DRYING = 0.15
DRY = -_DRYING * np.log(2) / 2  # half-way from the least flow to a first dry day

# A level is measured from low water, in units of the height of middling water above that.
_LOW_WATER, _MIDDLING_WATER = 0.05, 0.75  # quantiles
# With these, a level's scale runs as a flow's does, where that grows as the square of the depth.
_AT_LOW_WATER, _STRETCH = 3.0, 2.0


class GaugeScale(NamedTuple):
    """log(1 + flow / `unit`); or, for a water level, the asinh of its height above `low_water`.

    That too is a logarithm in floods, but takes any level, and does not depend on the datum.
    """

    unit: float  # in m³/s or m
    low_water: float | None = None

    @classmethod
    def of_flows(cls, flows: np.ndarray) -> Self:
        """The unit is a hundredth of their mean."""
        return cls(float(np.nanmean(flows)) / 100 or 1.0)

    @classmethod
    def of_stages(cls, stages: np.ndarray) -> Self:
        """For a level that mostly stands still, the unit is its whole range."""
        low, middling, highest = np.nanquantile(stages, [_LOW_WATER, _MIDDLING_WATER, 1]).tolist()
        return cls((middling - low) or (highest - low) or 1.0, low)

    def apply(self, values: np.ndarray) -> np.ndarray:
        """For a gauge's record (time,). A dry gauge sinks below 0 as its dry spell lasts.

        Whatever is forecast below `DRY` is then no flow, so that has a chance of its own.
        """
        if self.low_water is not None:
            return _AT_LOW_WATER + _STRETCH * np.arcsinh((values - self.low_water) / self.unit)
        logs = np.log1p(values / self.unit)
        dry_steps = np.arange(len(logs)) - latest_observed(np.where(logs > 0, logs, np.nan))
        return np.where(logs == 0, -_DRYING * np.log1p(dry_steps), logs)

    def invert(self, scaled: np.ndarray, dry: np.ndarray) -> np.ndarray:
        """In m³/s or m. At or below `dry` there is no flow, and from there to 0 a trickle."""
        if self.low_water is not None:
            return self.low_water + self.unit * np.sinh((scaled - _AT_LOW_WATER) / _STRETCH)
        return self.unit * np.where(scaled <= dry, 0, np.expm1(scaled.clip(1e-4, 50)))
