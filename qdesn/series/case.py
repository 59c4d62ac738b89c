"""A table of series as a case of the pipeline: a task for the latest forecast, and one to score."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from qdesn.forecasting.backtesting import backtest
from qdesn.forecasting.model import QDESN
from qdesn.forecasting.settings import Forecaster
from qdesn.pipeline.contract import Case
from qdesn.pipeline.tasks import Cost, Task
from qdesn.pipeline.view import Data
from qdesn.series.settings import Backtest, Series
from qdesn.settings import part
from qdesn.sources.series import SeriesTable

Roles = tuple[tuple[str, ...], tuple[str, ...], str | None]  # past, future, id


class SeriesCase(Case):
    """Its steps need not be days, so its tasks see the whole table, and any change refits them."""

    def __init__(self, case: str, settings: Series, folder: Path) -> None:
        self.settings, frame = settings, settings.read()
        self.data, self.values = Data(stored(frame), folder), frame.size

    def results(self) -> dict[str, Any]:
        settings = self.settings
        roles = settings.past_covariates, settings.future_covariates, settings.id
        given = {
            "table": self.data.in_hindsight(),
            "roles": roles,
            "model": part(Forecaster, settings),
        }
        cost = Cost(3 + self.values / 2e4, 500 + self.values / 2e3)
        tests = [settings.backtest] if settings.backtest else []
        return {
            "cost": cost._replace(seconds=2),
            "settings": settings,
            "table": given["table"],
            "latest": Task("fit_series", latest_forecast, cost, **given),
            "backtests": [
                Task("fit_series", earlier_forecasts, cost, **given, design=t) for t in tests
            ],
        }


def stored(frame: pd.DataFrame) -> xr.Dataset:
    """As plain arrays: times in UTC, and text with "" where it is missing."""
    zone = getattr(frame.index, "tz", None)
    columns = {
        f"column {number}": (
            "row",
            own.to_numpy() if own.dtype.kind == "f" else own.fillna("").to_numpy(str),
        )
        for number, (_, own) in enumerate(frame.items())
    }
    times = (frame.index.tz_convert(None) if zone else frame.index).to_numpy()
    return xr.Dataset(
        columns | {"times": ("row", times)}, attrs={"names": [*frame], "zone": str(zone or "")}
    )


def restored(table: xr.Dataset, roles: Roles) -> SeriesTable:
    """The inverse of `stored`, split by the columns' roles."""
    index, zone = pd.Index(table["times"].values, name="time"), table.attrs["zone"]
    columns = {name: table[f"column {n}"].values for n, name in enumerate(table.attrs["names"])}
    frame = pd.DataFrame(columns, index.tz_localize("UTC").tz_convert(zone) if zone else index)
    return SeriesTable.of(frame.mask(frame == ""), *roles)


def latest_forecast(table: xr.Dataset, roles: Roles, model: Forecaster) -> xr.Dataset:
    """From each series' last value, with the `failures` of the others."""
    fitted = QDESN(**dict(model)).fit(**restored(table, roles).arguments())
    return fitted.forecast().to_dataset().assign_attrs(failures=[*fitted.failures.items()])


def earlier_forecasts(
    table: xr.Dataset, roles: Roles, model: Forecaster, design: Backtest
) -> xr.Dataset:
    """Beside persistence and climatology."""
    return backtest(QDESN(**dict(model)), **restored(table, roles).arguments(), **dict(design))
