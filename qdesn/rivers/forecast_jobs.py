"""Workflow jobs that forecast from a river's origins."""

import numpy as np
import xarray as xr

from qdesn.forecasting.packing import checksum, pack
from qdesn.rivers import model as river_model
from qdesn.rivers.baselines import forecast_baselines
from qdesn.rivers.ensembles import Archive
from qdesn.rivers.fit_jobs import load_model
from qdesn.rivers.observations import Observations
from qdesn.rivers.plan import read_plan
from qdesn.rivers.stores import labelled, refresh
from qdesn.storage import read_netcdf


def forecast(
    observations: str,
    ensembles: str,
    plan: str,
    features: str,
    fits: list[str],
    cutoff: str,
    delays: dict[str, int],
    levels: list[float],
    calibrate: bool,
    forecasts: str,
) -> None:
    """Bring `forecasts` up to date with the `qdesn` forecasts of one fit's origins."""
    planned = read_plan(plan)
    model, seasons = load_model(features, fits)

    def compute(days: list[str]) -> xr.DataArray:
        known, archive = _inputs(observations, ensembles, delays, max(days), planned.horizon)
        quantiles = river_model.forecast(
            model, seasons, known, archive, known.rows(days), planned.horizon, calibrate
        )
        return labelled(
            {"qdesn": quantiles[..., np.isin(model.readouts.levels, levels)]}, days, levels
        )

    recipe = checksum(pack(model, "model"), f"{levels} {calibrate}")
    refresh(forecasts, planned.periods[cutoff].origins, recipe, compute)


def baselines(
    observations: str,
    ensembles: str,
    plan: str,
    delays: dict[str, int],
    levels: list[float],
    refit: str,
    forecasts: str,
) -> None:
    """Bring `forecasts` up to date with the baselines, fitted on the same days as `qdesn`."""
    planned = read_plan(plan)

    def compute(days: list[str]) -> xr.DataArray:
        known, archive = _inputs(observations, ensembles, delays, max(days), planned.horizon)
        parts = []
        for cutoff, period in planned.periods.items():
            if due := [day for day in days if day in period.origins]:
                fit_rows = known.rows([cutoff])[0] + 1
                quantiles = forecast_baselines(
                    known, archive, fit_rows, known.rows(due), planned.horizon, levels
                )
                parts.append(labelled(quantiles, due, levels))
        return xr.concat(parts, "origin")

    refresh(forecasts, planned.origins, f"{levels} {refit} {planned.horizon}", compute)


def _inputs(
    observations: str, ensembles: str, delays: dict[str, int], day: str, horizon: int
) -> tuple[Observations, Archive | None]:
    known = Observations.load(observations, delays, day)
    stored = read_netcdf(ensembles, "river ensembles")
    return known, Archive(stored, known, horizon) if stored.sizes["origin"] else None
