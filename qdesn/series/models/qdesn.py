"""`QDESN` on each part of a table: a fit, its latest forecast, and perhaps a backtest."""

import tempfile
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np
import xarray as xr

from qdesn.forecasting.evaluation.backtesting import backtest
from qdesn.forecasting.files import model_file
from qdesn.forecasting.files.labelled import labelled_fit
from qdesn.forecasting.model import QDESN, load
from qdesn.forecasting.settings import Forecaster
from qdesn.pipeline.contract import EVERYTHING, Levels, Model, Period
from qdesn.pipeline.tasks import Cost, Task
from qdesn.pipeline.view import View
from qdesn.series.case import BACKTEST, LATEST, SeriesCase
from qdesn.series.settings import Backtest
from qdesn.series.tables import Roles, restored
from qdesn.settings import part


class Qdesn(Model[SeriesCase]):
    """The library builds its features within the fit, and a backtest makes its own fits."""

    def periods(self) -> Sequence[Period]:
        latest = Period((EVERYTHING,), (), label=LATEST)
        return [latest, Period((), (), label=BACKTEST)] if self.case.settings.backtest else [latest]

    def level_groups(self) -> Sequence[Levels]:
        return [self.case.settings.quantiles]

    def features(self, series: str, period: Period) -> View:
        return self.case.parts[series].in_hindsight()

    def fit(self, features: View, cutoff: date, levels: Levels) -> Task:
        model = part(Forecaster, self.case.settings)
        roles = self.case.roles
        task = Task("fit_series", fit, self._cost(), table=features, roles=roles, model=model)
        if model.strategy == "direct":
            task.labelled_by(labelled, with_features=True)
        return task

    def predict(self, series: str, period: Period, features: View, fits: list[Task]) -> Task:
        if period.label == LATEST:
            cost = self._cost()
            return Task(
                "forecast_series", forecast, cost._replace(seconds=cost.seconds / 3), fit=fits[0]
            )
        return Task(
            "fit_series",
            earlier_forecasts,
            self._cost(),
            table=features,
            roles=self.case.roles,
            model=part(Forecaster, self.case.settings),
            design=self.case.settings.backtest,
        )

    def _cost(self) -> Cost:
        values = self.case.values / len(self.case.parts)
        return Cost(3 + values / 2e4, 500 + values / 2e3)


MODEL = Qdesn


def fit(table: xr.Dataset, roles: Roles, model: Forecaster) -> xr.Dataset:
    """The fitted model's file, as bytes."""
    fitted = QDESN(**dict(model)).fit(**restored(table, roles).arguments())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nc")
        fitted.save(path)
        return xr.Dataset({"model_file": ("byte", np.fromfile(path, np.uint8))})


def labelled(result: xr.Dataset) -> xr.Dataset:
    """The coefficients, and the states of the longest series."""
    with tempfile.TemporaryDirectory() as folder:
        return labelled_fit(model_file.load(_written(result, folder)))


def forecast(fit: xr.Dataset) -> xr.Dataset:
    """From each series' last value, with the `failures` of the others."""
    with tempfile.TemporaryDirectory() as folder:
        fitted = load(_written(fit, folder))
    return fitted.forecast().to_dataset().assign_attrs(failures=[*fitted.failures.items()])


def earlier_forecasts(
    table: xr.Dataset, roles: Roles, model: Forecaster, design: Backtest
) -> xr.Dataset:
    """Beside persistence and climatology."""
    return backtest(QDESN(**dict(model)), **restored(table, roles).arguments(), **dict(design))


def _written(fit: xr.Dataset, folder: str) -> Path:
    path = Path(folder, "model.nc")
    fit["model_file"].values.tofile(path)
    return path
