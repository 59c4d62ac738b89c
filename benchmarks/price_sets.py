"""The published sets of prices, as markets. DATA is the folder that holds them."""

from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from timing import Stopwatch

import qdesn
from qdesn.scoring.scores import check_loss

_EPF = {
    "NP": ("NO", {"load": "load_forecast", "wind": "wind_forecast"}, {}),
    "BE": ("BE", {"load": "load_forecast"}, {"generation_forecast": 0}),
    "DE": ("DE", {"load": "amprion_load_forecast", "wind": "wind_solar_forecast"}, {}),
}
TESTS = {
    "NP": (date(2016, 12, 27), date(2018, 12, 24)),
    "BE": (date(2015, 1, 4), date(2016, 12, 31)),
    "DE": (date(2016, 1, 4), date(2017, 12, 31)),
    "fuels": (date(2019, 6, 27), date(2020, 12, 31)),
    "quarters": (date(2025, 10, 1), date(2025, 12, 30)),
}


def market(name: str, data: Path, earlier_days: int = 0) -> dict[str, Any]:
    """A set's config, whose fold is its test days, or else so many days before them."""
    days = list(TESTS[name])
    if earlier_days:
        days = [days[0] - timedelta(earlier_days), days[0] - timedelta(1)]
    settings: dict[str, Any] = {"folds": [{"test": days}], "regions": ["DE"], "timezone": "UTC"}
    if name == "quarters":
        files = [str(data / "entsoe_DE_hourly.csv")]
        if not earlier_days:
            files.append(str(data / "entsoe_DE_15min.csv"))
        columns = {"price": "price"} | {q: f"{q}_forecast" for q in ("load", "wind", "solar")}
        prices = {"files": files, "columns": columns}
        return settings | {"prices": prices, "timezone": "Europe/Berlin"}
    if name == "fuels":
        file = "ddnn_DE.csv"
        columns = {"load": "load_forecast", "wind": "renewables_forecast"}
        settings["covariates"] = dict.fromkeys(["eua", "coal", "gas", "oil"], 2)
    else:
        file = f"epf_{name}.csv"
        country, columns, covariates = _EPF[name]
        settings |= {"regions": [name], "holidays": {name: country}, "covariates": covariates}
    return settings | {"prices": {"file": str(data / file), "timezone": "UTC", "columns": columns}}


def forecast(settings: dict[str, Any]) -> xr.Dataset:
    """The default model's results for the one region, with the CPU `seconds` that they took."""
    with Stopwatch() as watch:
        results = qdesn.forecast_market(name="prices", **settings)
    own = results.sel(model="qdesn").isel(region=0)
    return own.isel(time=own["fold"].values > 0).assign_attrs(seconds=watch.seconds)


def share_in_band(quantiles: xr.DataArray, outcomes: xr.DataArray, along: str) -> xr.DataArray:
    """The share of the outcomes that lie in the 80% band."""
    is_inside = (quantiles.sel(quantile=0.1) <= outcomes) & (
        outcomes <= quantiles.sel(quantile=0.9)
    )
    return is_inside.where(outcomes.notnull()).mean(along)


def aql(results: xr.Dataset) -> float:
    """The mean check loss."""
    values = (results[name].values for name in ("forecast", "observed", "quantile"))
    return float(np.nanmean(check_loss(*values)))
