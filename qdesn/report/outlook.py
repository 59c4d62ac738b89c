"""The latest forecast, and its chances of passing thresholds."""

from collections.abc import Callable, Mapping

import numpy as np

from qdesn.report.blocks import Overview, cell_text
from qdesn.scoring import transforms
from qdesn.scoring.distribution import Distribution


class Outlook:
    """One origin's `quantiles` (..., level). Chances are read between the levels, on the scale of
    the `transform`, where the quantile curve is straighter."""

    def __init__(
        self, quantiles: np.ndarray, levels: np.ndarray, transform: str, unit: str
    ) -> None:
        self.quantiles, self.levels = np.sort(quantiles).astype(float), levels
        self._transform, self.unit = transform, unit
        middle = int(np.abs(levels - 0.5).argmin())
        self.middle = self.quantiles[..., middle]
        self.what = "median" if levels[middle] == 0.5 else f"{levels[middle]:.0%} quantile"

    def chances(self, threshold: float) -> np.ndarray:
        """Of passing it at each time; beyond the outer levels, their bound."""
        if len(self.levels) == 1:
            return np.full(self.middle.shape, 1 - self.levels[0])
        forecast = Distribution(transforms.forward(self.quantiles, self._transform), self.levels)
        chances = forecast.chance_above(transforms.forward(np.asarray(threshold), self._transform))
        return chances.clip(1 - self.levels[-1], 1 - self.levels[0])

    def chance_texts(self, threshold: float) -> np.ndarray:
        """The same in words, which say where a chance is only a bound."""
        chances = np.vectorize(lambda chance: cell_text(chance, ".0%"))(self.chances(threshold))
        beyond = [threshold > self.quantiles[..., -1], threshold < self.quantiles[..., 0]]
        return np.select(beyond, ["under ", "over "], "") + chances

    def likeliest(self, threshold: float) -> tuple[np.intp, ...]:
        """Where the chance is highest. Beyond the outer levels, the highest forecast decides."""
        best = np.lexsort((self.middle.ravel(), self.chances(threshold).ravel()))[-1]
        return np.unravel_index(best, self.middle.shape)

    def warnings(self, thresholds: Mapping[str, float], place: Callable[..., str]) -> list[str]:
        """A sentence for each threshold. `place` words an index of the quantiles."""
        sentences = []
        for name, value in thresholds.items():
            index = self.likeliest(value)
            when = "throughout" if value > self.quantiles.max() else f"{place(*index)}, its highest"
            chance = f"{self.chance_texts(value)[index]} {when}"
            sentences.append(f"The chance of passing {name} ({value:g} {self.unit}) is {chance}.")
        return sentences

    def overview(self, thresholds: Mapping[str, float], outlook: str) -> Overview:
        """The case's row in the table of all. The lowest threshold has the highest chance."""
        if not thresholds:
            return Overview(outlook=outlook)
        name, value = min(thresholds.items(), key=lambda threshold: threshold[1])
        index = self.likeliest(value)
        chance = 0 if value > self.quantiles.max() else self.chances(value)[index]
        text = f"{self.chance_texts(value)[index]} ({name})"
        return Overview(outlook=outlook, chance=chance, chance_text=text)
