"""One origin's quantiles, and what can be read from them."""

from collections.abc import Callable

import numpy as np

from qdesn.report.blocks import cell_text, central_band
from qdesn.scoring import transforms
from qdesn.scoring.distribution import Distribution
from qdesn.thresholds import Limit


class Outlook:
    """From `quantiles` (..., level). Chances are read between the levels, on the scale of the
    `transform`, where the quantile curve is straighter."""

    def __init__(self, quantiles: np.ndarray, levels: np.ndarray, transform: str) -> None:
        self.quantiles = np.sort(quantiles).astype(float)
        self.levels = levels
        self._transform = transform
        middle = int(np.abs(levels - 0.5).argmin())
        self.middle = self.quantiles[..., middle]
        self.what = "median" if levels[middle] == 0.5 else f"{levels[middle]:.0%} quantile"

    def band(self, index: int, number: Callable[[float], str] = cell_text) -> str:
        """As in " (90% band 12 to 40)", with each end as a `number`; or "" with a single level."""
        if len(self.levels) == 1:
            return ""
        low, high = central_band(self.levels)
        ends = " to ".join(map(number, self.quantiles[index, [low, high]].tolist()))
        return f" ({self.levels[high] - self.levels[low]:.0%} band {ends})"

    def chances(self, limit: Limit) -> np.ndarray:
        """Of passing it at each time; beyond the outer levels, their bound."""
        above = np.full(self.middle.shape, 1 - self.levels[0])
        if len(self.levels) > 1:
            curve = Distribution(transforms.forward(self.quantiles, self._transform), self.levels)
            above = curve.chance_above(transforms.forward(np.asarray(limit.value), self._transform))
            above = above.clip(1 - self.levels[-1], 1 - self.levels[0])
        return 1 - above if limit.is_low else above

    def bounds(self, limit: Limit) -> np.ndarray:
        """ "under " or "over " where a chance is only a bound, and else ""."""
        passed = limit.is_passed_by(self.quantiles)
        return np.select([~passed.any(axis=-1), passed.all(axis=-1)], ["under ", "over "], "")

    def chance_texts(self, limit: Limit) -> np.ndarray:
        """The chances in words."""
        chances = np.vectorize(lambda chance: cell_text(chance, ".0%"))(self.chances(limit))
        return self.bounds(limit) + chances

    def likeliest(self, limit: Limit) -> tuple[np.intp, ...]:
        """Where the chance is highest. Beyond the outer levels, the nearest forecast decides."""
        nearness = -self.middle if limit.is_low else self.middle
        best = np.lexsort((nearness.ravel(), self.chances(limit).ravel()))[-1]
        return np.unravel_index(best, self.middle.shape)

    def least_chance(self, limit: Limit, index: tuple[np.intp, ...]) -> float:
        """The chance that the quantiles vouch for at one time: 0 if none passes the limit."""
        return 0.0 if self.bounds(limit)[index] == "under " else float(self.chances(limit)[index])
