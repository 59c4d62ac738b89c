"""A river's results, and its documented files."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.pipeline.export import joined
from qdesn.rivers.conventions import step_of, write_cf
from qdesn.rivers.floods import ONLY_OF_FLOWS, SPELL
from qdesn.rivers.lateness import input_ages
from qdesn.rivers.observations import STAGE, is_stage, step_in, transform_of
from qdesn.rivers.sample_paths import write_ensemble
from qdesn.rivers.units import Units, rating_in
from qdesn.rivers.weather import is_hindsight
from qdesn.scoring.chances import brier_scores
from qdesn.scoring.tables import long_table, score
from qdesn.storage import write_csv

_EMOS_ARCHIVE = 20  # with fewer ensembles, EMOS has learned nothing and is left out
_STEPS_BEFORE = 60  # an origin, for which the results hold the gauge
_STAGES = {
    "forecast": "forecast_stage",
    "observed": "observed_stage",
    "gauge": "gauge_stage",
    "peak": "peak_stage",
    "paths": "paths_stage",
    "threshold_flow": "threshold_stage",
}
_SCORE_COLUMNS = ["model", "origin", "lead", "n", "check_loss", "acrps", "interval_score"]
_SCORE_COLUMNS += ["crossing_rate", "coverage", "nominal", "nse", "kge", "skill"]


def gather_results(
    data: xr.Dataset, forecasts: Sequence[xr.Dataset], cutoffs: Sequence[date]
) -> xr.Dataset:
    """Every model's forecasts with their outcomes. `cutoffs` has a day for each origin."""
    step = step_in(data)
    unit = {"units": data["gauge"].attrs["units"]}
    forecast = joined(forecasts).assign_attrs(unit)
    if "members" in data and data.sizes["origin"] < _EMOS_ARCHIVE:
        forecast = forecast.drop_sel(model="emos")
    origins = forecast.indexes["origin"]
    times = origins.to_numpy()[:, None] + forecast["lead"].to_numpy() * step.length.to_numpy()
    observed = data["gauge"].to_series().reindex(times.ravel()).to_numpy().reshape(times.shape)
    ages = input_ages(data, origins)
    days_old = np.column_stack([*ages.values()]) / step.per_day
    retrospective = [
        each["model"].values[0] for each in forecasts if each.attrs.get("retrospective")
    ]
    if _knows_the_weather(data):
        retrospective.append("qdesn")
    extras = [
        name
        for name in (*SPELL, "threshold_flow", "threshold_is_low", "weight")
        if any(name in each for each in forecasts)
    ]
    results = xr.Dataset(
        {
            "forecast": forecast,
            "observed": (("series", "origin", "lead"), observed[None], unit),
            "input_age": (("origin", "input"), days_old, {"units": "day"}),
            "fitted_until": ("origin", np.array(cutoffs, "M8[ns]")),
            "retrospective": forecast["model"].isin(retrospective),
        },
        coords={"time": (("origin", "lead"), times), "input": list(ages)},
        attrs={"transform": transform_of(data["gauge"])},
    ).assign({name: joined(forecasts, name) for name in extras})
    results["gauge"] = data["gauge"].drop_attrs().assign_attrs(unit).rename(time="gauge_time")
    for each in forecasts:
        if "paths" in each and each.indexes["origin"][-1] == origins[-1]:
            results["paths"] = each["paths"].assign_attrs(unit)
    if is_stage(data["gauge"]):
        results = _as_levels(results)
    results = with_recent_gauge(results)
    return results if results.sizes["threshold"] else results.drop_dims("threshold")


def _as_levels(results: xr.Dataset) -> xr.Dataset:
    """The results of a stage gauge without a rating, whose models took its levels for flows."""
    results = results.drop_vars(ONLY_OF_FLOWS, errors="ignore")
    for name in ("peak", "threshold_flow"):
        results[name] = results[name].assign_attrs(STAGE)
    return results.assign(threshold_stage=results["threshold_flow"])


def with_stages(results: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """One series' results with a stage beside each flow, if the river has a rating."""
    rating = rating_in(data)
    if rating is None:
        return results
    results = results.assign(data[["rating_stage", "rating_flow"]].data_vars)
    for flow, stage in _STAGES.items():
        if flow in results:
            results[stage] = results[flow].dims, rating.stage(results[flow].values), STAGE
    if "stage" in data:  # the levels that were read, which no flow tells below the rating
        levels = data["stage"].to_series()
        times = results["time"].values
        results["observed_stage"].values = (
            levels.reindex(times.ravel()).to_numpy().reshape(times.shape)
        )
        results["gauge_stage"].values = levels.reindex(results["gauge_time"].values).to_numpy()
    forecast = results["forecast"]
    return results.assign(beyond_rating=(forecast.dims, rating.is_beyond(forecast.values)))


def with_recent_gauge(results: xr.Dataset) -> xr.Dataset:
    """The results with only those readings of the `gauge` that figures of their origins show."""
    first, last = results["origin"].values[[0, -1]]
    return results.sel(gauge_time=slice(first - _STEPS_BEFORE * step_of(results), last))


def _knows_the_weather(data: xr.Dataset) -> bool:
    """Whether the forecasts of any variable are the weather that followed."""
    if "weather_forecasts" not in data:
        return False
    runs = data["weather_forecasts"].isel(scenario=0)
    ahead = runs["days_ahead"].to_numpy() * step_in(data).length.to_numpy()
    days = runs["issued"].to_numpy()[:, None] + ahead
    weather = data["weather"].sel(variable=runs["forecast_variable"].values).to_pandas()
    followed = weather.reindex(days.ravel()).to_numpy().reshape(runs.shape)
    return any(
        is_hindsight(runs.values[:, :leads, variable], followed[:, :leads, variable])
        for variable in range(runs.shape[2])
        for leads in (1, None)  # a single run has too few first days to tell
    )


def has_outcomes(results: xr.Dataset) -> bool:
    """Whether there is anything to score. On a usual morning there is not, which saves time."""
    return bool(np.isfinite(results["observed"].values).any())


def score_table(results: xr.Dataset, mean_flow: float) -> pd.DataFrame:
    """The scores overall, by lead and by origin.

    `skill` is the share of climatology's check loss that is saved, on a scale that is the same for
    rivers of any size.
    """
    if not has_outcomes(results):
        return pd.DataFrame(columns=_SCORE_COLUMNS)
    has_levels = is_stage(results["forecast"])
    scaled = results[["forecast", "observed"]] * (1 if has_levels else 100 / (mean_flow or 1))
    parts = []
    for by in (None, "lead", "origin"):
        table = score(results, by)
        losses = score(scaled.assign_attrs(results.attrs), by)
        usual = np.resize(losses.query("model == 'climatology'")["check_loss"], len(table))
        table["skill"] = 1 - losses["check_loss"] / np.where(usual > 0, usual, np.nan)
        pooled = {name: "all" for name in ("origin", "lead") if name != by}
        parts.append(table.assign(**pooled).astype({"origin": str}))
    return pd.concat(parts).query("n > 0").set_index(["model", "origin", "lead"]).reset_index()


def _forecast_table(results: xr.Dataset, units: Units) -> pd.DataFrame:
    """The rows of forecasts.csv, in m³/s or m. A rating and a user's unit each add columns."""
    table = long_table(results["forecast"])
    values = table["value"].to_numpy()
    if units.rating:
        table["stage"] = units.rating.stage(values)
        table["beyond_rating"] = units.rating.is_beyond(values)
    for quantity in units.quantities:
        if quantity.size != 1:
            table[f"{quantity.name} ({quantity.unit})"] = units.shown(values, quantity)
    return table


def write_files(
    results: xr.Dataset, scores: pd.DataFrame, pairs: pd.DataFrame, units: Units, folder: Path
) -> None:
    """Write the documented files from the results of the one series, and their `score_table`."""
    unchecked = pd.DataFrame(
        columns=["model", "threshold", "lead", "n", "events", "mean_chance", "brier"]
    )
    can_check_chances = "chance_by" in results and has_outcomes(results)
    tables = {
        "forecasts": _forecast_table(results, units),
        "scores": scores,
        "chance_scores": brier_scores(results) if can_check_chances else unchecked,
        "comparisons": pairs.drop(
            columns=["cases", "wins", "near_ties", "losses", "median_difference"]
        ),
    }
    write_cf(results, folder / "forecasts.nc", "forecasts")
    write_ensemble(results, units, folder)
    retrospective = results["retrospective"].to_series()
    for name, table in tables.items():
        if retrospective.any():
            table = table.assign(retrospective=table["model"].map(retrospective))
        if results.attrs["simulated"]:
            table = table.assign(simulated=True)
        if "skill" in table:  # it is the last column
            table = table[[*table.columns.drop("skill"), "skill"]]
        write_csv(table, folder / f"{name}.csv")
