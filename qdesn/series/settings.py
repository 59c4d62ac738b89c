"""The config of a table of series."""

from datetime import date, datetime
from typing import TYPE_CHECKING

from pydantic import Field

from qdesn.forecasting.settings import Forecaster
from qdesn.settings import Settings
from qdesn.sources.formats import LocalFile

if TYPE_CHECKING:
    import pandas as pd


class Backtest(Settings):
    """Earlier origins to forecast from and to score."""

    start: date | datetime | int
    """First origin: a date, a time or a row number."""
    end: date | datetime | int | None = None
    """Last origin. Default: the last with an outcome."""
    step: int = Field(1, ge=1)
    """Steps between origins."""
    refit_every: int | None = Field(None, ge=1)
    """Origins between fits. Default: fit once."""


class Series(Forecaster):
    """One series or many, from one table. It takes every option of `QDESN`."""

    table: LocalFile
    """The table: a column for each series, or a long one with `id`."""
    target: str | None = None
    """The column to forecast, or several as in `a,b`. Default: all that have no other role."""
    id: str | None = None
    """In a long table, the column that tells the series apart."""
    past_covariates: tuple[str, ...] = ()
    """Columns known up to the origin."""
    future_covariates: tuple[str, ...] = ()
    """Columns known ahead. Their rows go on past the target's last value."""
    backtest: Backtest | None = None
    """Without one, only the latest origin is forecast, and nothing is scored."""
    series_per_job: int = Field(250, ge=3)
    """A table with more series is cut into even parts, each with a job and a fit of its own. Only
    the series of one part learn from each other, so this changes the forecasts."""
    simulated: bool = False
    """Label the results as coming from simulated data."""

    def read(self) -> "pd.DataFrame":
        """The columns that have a role."""
        from qdesn.sources.series import read_series

        covariates = self.past_covariates + self.future_covariates
        return read_series(self.table.file, self.table, self.target, covariates, self.id)
