"""The forecasts that a river model has to beat."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import xarray as xr

from qdesn.forecasting.baselines import climatology, persistence
from qdesn.pipeline.contract import Period
from qdesn.pipeline.tasks import Cost, Task
from qdesn.rivers.case import FlowModel, as_flows
from qdesn.rivers.ensembles import Archive
from qdesn.rivers.observations import Observations


class Baselines(FlowModel):
    """Raw GloFAS, EMOS, persistence and climatology. The last two learn from the fits' days."""

    def predict(self, series: str, period: Period, features: None, fits: list[Task]) -> Task:
        arguments = self.from_origins(period) | {"cutoff": period.cutoffs[0]}
        return Task("forecast_river", baselines, Cost(0.05, seconds_a_day=0.003), **arguments)


MODEL = Baselines


def ensemble_quantiles(members: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Raw GloFAS: the empirical quantiles (lead, level) of members (lead, member)."""
    return np.quantile(members, levels, axis=1).T


def baselines(
    view: xr.Dataset, cutoff: date, horizon: int, levels: Sequence[float], days: list[date]
) -> xr.Dataset:
    """Each baseline's forecasts from the origins `days`."""
    known, forecasts = Observations.of(view), {}
    origins, fit_rows = known.rows(days), known.rows([cutoff])[0] + 1
    if archive := Archive.of(view, known, horizon):
        raw, emos = np.full((2, len(origins), horizon, len(levels)), np.nan)
        for index, origin in enumerate(origins):
            members = archive.members(origin)
            raw[index, : len(members)] = ensemble_quantiles(members, levels)
            emos[index, : len(members)] = archive.emos(origin, known.gauge, levels)
        forecasts = {"glofas": raw, "emos": emos}
    record = known.record(["year"], horizon, with_ensemble=False)
    forecasts["persistence"] = persistence(known.gauge, fit_rows, origins, horizon, levels).clip(0)
    forecasts["climatology"] = climatology(record, fit_rows, origins, horizon, levels)
    return as_flows(forecasts, days, levels)
