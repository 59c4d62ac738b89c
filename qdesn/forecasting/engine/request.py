"""What is asked of the engine: forecasts of one series from some origins."""

from typing import NamedTuple, Self

import numpy as np

from qdesn.forecasting.data.record import Record

UNSEEN = -1  # the `member` of a series that the fit did not see. Arrays keep their last row for it.


class Request(NamedTuple):
    """Forecasts that are wanted of one series."""

    record: Record
    member: int  # its place among the series of the fit, or `UNSEEN`
    origins: np.ndarray  # rows that have a value
    # (origin, `LOOKBACK` + lead, covariate): a scenario for the covariates that are known ahead
    futures: np.ndarray | None = None

    def at(self, chosen: slice | np.ndarray) -> Self:
        """This request with only the `chosen` origins."""
        futures = None if self.futures is None else self.futures[chosen]
        return self._replace(origins=self.origins[chosen], futures=futures)

    def outcomes(self, horizon: int) -> np.ndarray:
        """The values (origin, lead) that followed the origins, with NaN where they are missing."""
        values = self.record.without_spikes().target
        times = self.origins[:, None] + np.arange(1, horizon + 1)
        return np.pad(values, (0, horizon), constant_values=np.nan)[times]
