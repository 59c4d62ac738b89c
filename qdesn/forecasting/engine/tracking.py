"""Calibration of a long series' forecasts, by how the forecasts since the fit have turned out."""

from math import isqrt
from typing import NamedTuple, Self

import numpy as np

from qdesn.forecasting.engine.readout import GRID, MIDDLE
from qdesn.forecasting.guards.calibration import local_spread, track_offsets

# The steps over which an error in the coverage of lead 1 decays, chosen on the gauges' earlier
# years. They grow as the root of the lead, since later leads' outcomes overlap.
_MEMORY = 600
_SHORT_HORIZON = 24  # steps. A far longer horizon is checked about twice in its span.
_LEAST_SPREAD = 0.02  # in error scales, so that a level can leave a band of no width


def stride(horizon: int) -> int:
    """The steps between the origins whose forecasts are checked.

    Neighbouring origins' outcomes overlap, so one in so many says nearly as much as all.
    """
    return max(isqrt(horizon), (horizon - _SHORT_HORIZON) // 2)


def checked_origins(target: np.ndarray, fit_rows: int, last: int, horizon: int) -> np.ndarray:
    """The origins, from the fit's last row to `last`, whose forecasts are checked."""
    origins = np.arange(fit_rows - 1, last + 1, stride(horizon))
    return origins[np.isfinite(target[origins])]


class Tracking(NamedTuple):
    """The offsets that were in force from each checked origin on."""

    origins: np.ndarray
    offsets: np.ndarray  # (1 + origin, lead, level), in units of spread; the first are 0
    errors: np.ndarray  # (origin, lead): of the median

    @classmethod
    def of(
        cls,
        origins: np.ndarray,
        quantiles: np.ndarray,
        scale: np.ndarray,
        outcomes: np.ndarray,
        delay: int,
    ) -> Self:
        """The offsets that the forecasts from the `checked_origins` lead to.

        Their `quantiles` are (origin, lead, level), and their `scale` and `outcomes` are (origin,
        lead). An outcome can be checked `delay` rows after it came.
        """
        horizon = quantiles.shape[1]
        offsets = np.zeros((1 + len(origins), horizon, len(GRID)))
        spread = local_spread(quantiles, GRID, _LEAST_SPREAD * scale[..., None] + 1e-300)
        errors = (outcomes[..., None] - quantiles) / spread
        for index, lead in enumerate(range(1, horizon + 1)):
            n_known = np.searchsorted(origins, origins - lead - delay, side="right")
            memory = _MEMORY * max(np.sqrt(lead) / stride(horizon), 1)
            offsets[1:, index] = track_offsets(errors[:, index], n_known, GRID, memory)
        return cls(origins, offsets, outcomes - quantiles[..., MIDDLE])

    def apply(self, origins: np.ndarray, quantiles: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The adjusted `quantiles` from any origins. Leads past the horizon take the last one's."""
        leads = np.arange(quantiles.shape[1]).clip(max=self.offsets.shape[1] - 1)
        offsets = self.offsets[np.searchsorted(self.origins, origins, side="right")][:, leads]
        return quantiles + offsets * local_spread(quantiles, GRID, _LEAST_SPREAD * scale[..., None])
