"""The forecasts that a river model has to beat."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from qdesn.features.calendars import days_apart
from qdesn.features.gaps import resized
from qdesn.forecasting.baselines import climatology, persistence
from qdesn.pipeline.contract import Period
from qdesn.pipeline.tasks import Cost, Task, looks_only_back
from qdesn.rivers.case import FlowModel, as_flows, with_spells
from qdesn.rivers.ensembles import Archive
from qdesn.rivers.floods import limits_of, summarise
from qdesn.rivers.observations import Observations
from qdesn.rivers.settings import Threshold


class Baselines(FlowModel):
    """The raw members, EMOS, persistence and climatology. The last two are fitted."""

    def predict(self, series: str, period: Period, features: None, fits: list[Task]) -> Task:
        river = self.case.settings
        system = river.system() if "" in self.case.systems else ""
        arguments = self.from_origins(period) | {"cutoff": period.cutoffs[0]}
        arguments |= {"system": system, "thresholds": river.thresholds}
        return Task("forecast_river", baselines, Cost(0.05, seconds_a_day=0.003), **arguments)


MODEL = Baselines


def ensemble_quantiles(members: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """The empirical quantiles (lead, level) of members (lead, member)."""
    return np.quantile(members, levels, axis=1).T


@looks_only_back
def baselines(
    view: xr.Dataset,
    cutoff: date,
    horizon: int,
    levels: Sequence[float],
    system: str,
    thresholds: dict[str, Threshold],
    days: list[date],
) -> xr.Dataset:
    """Each baseline's forecasts from the origins `days`. Those with paths have `SPELL` too."""
    known, forecasts, paths = Observations.of(view), {}, {}
    origins, fit_rows = known.rows(days), known.rows([cutoff])[0] + 1
    if system:
        archive = Archive(view, known, horizon)
        raw, emos = np.full((2, len(origins), horizon, len(levels)), np.nan)
        for index, origin in enumerate(origins):
            issued = np.flatnonzero(np.isfinite(archive.as_issued(origin)).any(axis=1))
            if not len(issued):
                continue
            raw[index, issued] = ensemble_quantiles(archive.members(origin), levels)[issued]
            emos[index, issued] = archive.emos(origin, known.gauge, levels)[issued]
        forecasts = {system: raw, "emos": emos}
        paths[system] = [np.expm1(archive.members(origin).T) for origin in origins]
    forecasts["persistence"] = persistence(known.gauge, fit_rows, origins, horizon, levels).clip(0)
    forecasts["climatology"] = climatology(
        known.record(["year"], horizon), fit_rows, origins, horizon, levels
    )
    flows, calendar = resized(view["gauge"].values, fit_rows), known.calendar(len(known.gauge))
    spells = sliding_window_view(flows[1:], horizon)
    starts = np.flatnonzero(np.isfinite(spells).all(axis=1))
    apart = (days_apart(calendar[starts], calendar[origin]) for origin in origins)
    paths["climatology"] = [spells[starts[each <= each.min(initial=366) + 15]] for each in apart]
    limits = limits_of(thresholds, flows)
    summaries = {model: summarise(own, horizon, levels, limits) for model, own in paths.items()}
    return with_spells(as_flows(forecasts, days, levels), summaries, limits)
