"""A ridge regression that learns as the days pass, and can be stored and carried on."""

from typing import Any

import numpy as np
import xarray as xr

from qdesn.inference.linalg.ridge import ridge, sums_of_products


class RunningRidge:
    """Predicts each block of `every` days from the days before it; the first block as 0.

    Days' weights halve every `half_life` days of data. It carries on from the sums that are stored
    under `name` in `previous`, if those hold no day beyond that dataset's.
    """

    def __init__(
        self, name: str, previous: xr.Dataset | None, penalty: float, half_life: float, every: int
    ) -> None:
        self.name = name
        self._penalty = penalty
        self._every = every
        self._fading = 0.5 ** (every / half_life)
        self.days_learnt = 0  # the first so many days are in the sums
        self._sums = np.empty((0, 0))  # as `sums_of_products` gives them
        if previous is not None and previous[name].attrs["learnt"] < previous.sizes["day"]:
            self.days_learnt = previous[name].attrs["learnt"]
            self._sums = previous[name].values

    def slopes(self, design: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The slopes (day, column) in force on each day of `design` (day, step, column).

        The design, the `target` and its `weights` (day, step) start after the `days_learnt`. All
        but their last block of days is added to the sums.
        """
        days, _, width = design.shape
        slopes = np.zeros((days, width))
        sums = self._sums if self.days_learnt else np.zeros((width + 1, width + 1))
        for first in range(0, days, self._every):
            block = slice(first, first + self._every)
            slopes[block] = ridge(sums, self._penalty)
            if block.stop < days:
                self.days_learnt += self._every
                if weights[block].any():
                    rows = design[block].reshape(-1, width).astype(float)
                    new = sums_of_products(rows, target[block].ravel(), weights[block].ravel())
                    new += self._fading * sums
                    sums = new
        self._sums = sums
        return slopes

    def predict(self, design: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The predictions (day, step) of those `slopes`. It learns as they do."""
        return np.einsum("dsc,dc->ds", design, self.slopes(design, target, weights))

    def stored(self) -> dict[str, Any]:
        """The sums, as a dataset's variable."""
        dims = f"{self.name}_row", f"{self.name}_column"
        return {self.name: (dims, self._sums, {"learnt": self.days_learnt})}
