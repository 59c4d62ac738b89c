"""The forecasts that a river model has to beat."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from qdesn.features.calendars import days_apart
from qdesn.features.gaps import resized
from qdesn.forecasting.evaluation.baselines import climatology, persistence
from qdesn.pipeline.contract import Period
from qdesn.pipeline.export import labelled
from qdesn.pipeline.tasks import Cost, Task, looks_only_back
from qdesn.rivers.case import FlowModel, with_spells
from qdesn.rivers.ensembles import Archive
from qdesn.rivers.floods import summarise
from qdesn.rivers.limits import limits_of
from qdesn.rivers.observations import Observations
from qdesn.rivers.settings import Threshold

_SEASON_DAYS = 15  # on either side of a date, from which climatology takes its paths


class Baselines(FlowModel):
    """The raw members, EMOS, persistence and climatology. The last two are fitted."""

    def predict(self, series: str, period: Period, features: None, fits: list[Task]) -> Task:
        river = self.case.settings
        system = river.system() if "" in self.case.systems else ""
        arguments = self.from_origins(period) | {"cutoff": period.cutoffs[0]}
        arguments |= {"system": system, "thresholds": self.case.thresholds}
        return Task("forecast_river", baselines, Cost(0.05, seconds_a_day=0.003), **arguments)


MODEL = Baselines


def ensemble_quantiles(members: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """The empirical quantiles (lead, level) of members (lead, member)."""
    return np.quantile(members, levels, axis=1).T


@looks_only_back
def baselines(
    view: xr.Dataset,
    cutoff: datetime,
    horizon: int,
    levels: Sequence[float],
    system: str,
    thresholds: dict[str, Threshold],
    days: list[datetime],
) -> xr.Dataset:
    """Each baseline's forecasts from the origins `days`. Those with paths have `SPELL` too."""
    known = Observations.of(view)
    origins = known.rows(days)
    fit_rows = known.rows([cutoff])[0] + 1
    forecasts = {}
    paths = {}
    if system:
        archive = Archive(view, known, horizon)
        raw = np.full((len(origins), horizon, len(levels)), np.nan)
        emos = raw.copy()
        for index, origin in enumerate(origins):
            issued = np.flatnonzero(np.isfinite(archive.as_issued(origin)).any(axis=1))
            if not len(issued):
                continue
            raw[index, issued] = ensemble_quantiles(archive.members(origin), levels)[issued]
            emos[index, issued] = archive.emos(origin, known.gauge, levels)[issued]
        forecasts = {system: raw, "emos": emos}
        paths[system] = [np.expm1(archive.members(origin).T) for origin in origins]
    forecasts["persistence"] = persistence(known.gauge, fit_rows, origins, horizon, levels)
    record = known.record(seasons=["year"], ahead=horizon)
    forecasts["climatology"] = climatology(record, fit_rows, origins, horizon, levels)
    paths["climatology"] = _spells_of_the_season(view, known, fit_rows, origins, horizon)
    limits = limits_of(thresholds, view, fit_rows)
    summaries = {
        model: summarise(own, horizon, levels, limits, known.step) for model, own in paths.items()
    }
    forecasts = {model: known.in_own_unit(each) for model, each in forecasts.items()}
    return with_spells(labelled(forecasts, days, levels), summaries, limits)


def _spells_of_the_season(
    view: xr.Dataset, known: Observations, fit_rows: int, origins: np.ndarray, horizon: int
) -> list[np.ndarray]:
    """For each origin, what followed (draw, lead) at its time of day and of year in the past."""
    calendar = known.calendar(len(known.gauge))
    spells = sliding_window_view(resized(view["gauge"].values, fit_rows)[1:], horizon)
    whole = np.flatnonzero(np.isfinite(spells).all(axis=1))
    paths = []
    for origin in origins:
        starts = whole[(whole - origin) % known.step.per_day == 0]
        apart = days_apart(calendar[starts], calendar[origin])
        paths.append(spells[starts[apart <= apart.min(initial=366) + _SEASON_DAYS]])
    return paths
