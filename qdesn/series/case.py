"""A table of series as a case of the pipeline."""

from pathlib import Path
from typing import Any

from qdesn.pipeline.contract import Case, expand
from qdesn.pipeline.tasks import Cost
from qdesn.pipeline.view import Data
from qdesn.series.settings import Series
from qdesn.series.tables import parts_of, stored

LATEST, BACKTEST = "latest", "backtest"  # the labels of its periods


class SeriesCase(Case):
    """Its `series` are the parts of its table.

    Its steps need not be days, so a task sees the whole of a part, and any change refits that part.
    """

    def __init__(self, case: str, settings: Series, folder: Path) -> None:
        self.settings = settings
        self.roles = settings.past_covariates, settings.future_covariates, settings.id
        frame = settings.read()
        self.data = Data(stored(frame), folder)
        self.values = frame.size
        parts = parts_of(frame, self.roles, settings.series_per_job)
        self.parts = {name: Data(stored(part), folder) for name, part in parts.items()}
        self.series = list(parts)

    def results(self) -> dict[str, Any]:
        planned = expand(self, ["qdesn"])["qdesn"]
        return {
            "cost": Cost(2, 500 + self.values / 2e3),
            "settings": self.settings,
            "table": self.data.in_hindsight(),
            "latest": [steps.forecast for steps in planned if steps.period.label == LATEST],
            "backtests": [steps.forecast for steps in planned if steps.period.label == BACKTEST],
        }
