"""A market as a case of the pipeline: its inputs, and what its models share."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from qdesn import issued
from qdesn.errors import warn
from qdesn.markets.outside import read_outside
from qdesn.markets.panel import read_panel
from qdesn.markets.quantities import input_names
from qdesn.markets.schedule import refit_periods
from qdesn.markets.settings import Market
from qdesn.pipeline.contract import Case, Levels, Model, Period, expand
from qdesn.pipeline.export import labelled
from qdesn.pipeline.tasks import Cost
from qdesn.pipeline.view import Data, View

UTC_PLUS_ONE = (
    "days run on UTC+1 all year, so in summer the model sees the first hour of the auction that it "
    "forecasts, and scores are too good. Set the market's `timezone`, as in Europe/Berlin, or "
    "Etc/GMT-1 to keep UTC+1."
)


class MarketCase(Case):
    """The data is the panel, with others' forecasts as `outside` (name, series, time, quantile)."""

    def __init__(self, case: str, settings: Market, folder: Path) -> None:
        self.settings = settings
        self.own_models = settings.own_models
        self._case = case
        prices = settings.prices
        path = f"{case}, `files`" if prices.files else prices.path(case, "prices")
        panel, self.extent = read_panel(
            path,
            prices,
            regions=settings.regions,
            neighbours=settings.neighbours,
            zone=settings.timezone,
            name=Path(case).name,
            covariates=settings.covariates,
            holidays=settings.holidays,
            add_tomorrow=not settings.folds,
            checks=settings.checks,
        )
        if settings.timezone is None:
            warn(UTC_PLUS_ONE)
        self.series = list(self.extent.starts)
        periods = refit_periods(settings.folds, self.extent, every=None)
        days = [day for period in periods for day in period.days]
        if not self.extent.tomorrow and settings.folds[-1].test[1] > self.extent.last_day:
            warn(
                f"{path}: the last fold reaches {self.extent.last_day + timedelta(1)}, but that "
                "day has no inputs, so it is not forecast. Add its rows, with the prices left "
                "empty, or remove `folds`."
            )
        wanted = np.isin(panel["day"].values[panel["day_index"].values], np.array(days, "M8[ns]"))
        times = panel.indexes["time"][wanted]
        if settings.outside:
            theirs = [
                read_outside(source.file, source, self.series, times, settings.quantiles)
                for source in settings.outside.values()
            ]
            dims = "name", "series", "forecast_time", "quantile"
            panel["outside"] = dims, np.array(theirs, "f4")
        self.data = Data(panel, folder)
        self.steps = panel.sizes["time"]
        self.megabytes = panel.nbytes / 2e5
        self._forecasts = len(self.series) * len(times) * len(settings.quantiles)

    def results(self) -> dict[str, Any]:
        planned = expand(self, [*self.settings.models, "baselines"])
        eve = self.extent.last_day - timedelta(1)
        return {
            "cost": Cost(2 + self._forecasts / 1e5, self.megabytes + self._forecasts / 5e3),
            "panel": self.data.in_hindsight(),
            "forecasts": [steps.forecast for each in planned.values() for steps in each],
            "settings": self.settings,
            "tomorrow": self.extent.tomorrow,
            "late": self.extent.late,
            "newest": self.extent.newest if self.extent.tomorrow else (),
            "first_issued": issued.earlier_files(self._case, str(eve))[0],
        }


class PriceModel(Model[MarketCase]):
    """Unless it says otherwise, a model is fitted level by level, once for each fold."""

    def periods(self) -> Sequence[Period]:
        return refit_periods(self.case.settings.folds, self.case.extent, every=None)

    def level_groups(self) -> Sequence[Levels]:
        return self.grouped(self.case.settings.quantiles)

    def grouped(self, levels: Levels) -> Sequence[Levels]:
        """The levels in groups of `levels_per_job`, or else each alone."""
        size = self.case.settings.levels_per_job or 1
        return [levels[start : start + size] for start in range(0, len(levels), size)]

    def inputs(self, day: date, period: Period | None = None) -> View:
        """Prices before a day, and the other inputs up to its end."""
        return self.case.data.on(day, self.input_names(period))

    def for_days(self, series: str, period: Period) -> dict[str, Any]:
        """What a function that forecasts the period's days takes, besides those `days`."""
        view = self.case.data.daily(period.days, self.input_names(period))
        return {"view": view, "region": series, "levels": self.case.settings.quantiles}

    def input_names(self, period: Period | None) -> tuple[str, ...]:
        """The variables that a period reads. Tomorrow's does without any that are late."""
        late = period is not None and period.days[-1] == self.case.extent.tomorrow
        return tuple(input_names(self.case.data.dataset, late=late))

    def job_group(self, region: str, levels: Levels) -> str:
        """With `levels_per_job`, each region's group of levels keeps to its own job."""
        return f"{region} {levels}" if self.case.settings.levels_per_job else ""


def as_prices(
    quantiles: Mapping[str, np.ndarray],
    days: Sequence[date],
    levels: Sequence[float],
    region: str,
    predictors: str = "own",
) -> xr.Dataset:
    """A dataset of forecasts, from each model's `quantiles` (day, step, level).

    Its leads are the steps of the wall clock.
    """
    eves = [day - timedelta(1) for day in days]
    single = {model: each.astype("f4") for model, each in quantiles.items()}
    return labelled(single, eves, levels, region, predictors=predictors)
