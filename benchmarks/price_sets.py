"""The published sets of prices, as markets. DATA is the folder that holds them."""

import time
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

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
    """With its test days as the fold, or with so many days before them."""
    first, last = TESTS[name]
    days = (
        [first - timedelta(earlier_days), first - timedelta(1)] if earlier_days else [first, last]
    )
    settings: dict[str, Any] = {"folds": [{"test": days}], "regions": ["DE"], "timezone": "UTC"}
    if name == "quarters":
        files = [str(data / f"entsoe_DE_{step}.csv") for step in ("hourly", "15min")]
        columns = {"price": "price"} | {q: f"{q}_forecast" for q in ("load", "wind", "solar")}
        prices = {"files": files[: 1 if earlier_days else 2], "columns": columns}
        return settings | {"prices": prices, "timezone": "Europe/Berlin"}
    if name == "fuels":
        columns, file = {"load": "load_forecast", "wind": "renewables_forecast"}, "ddnn_DE.csv"
        settings["covariates"] = dict.fromkeys(["eua", "coal", "gas", "oil"], 2)
    else:
        (country, columns, covariates), file = _EPF[name], f"epf_{name}.csv"
        settings |= {"regions": [name], "holidays": {name: country}, "covariates": covariates}
    return settings | {"prices": {"file": str(data / file), "timezone": "UTC", "columns": columns}}


def run(settings: dict[str, Any]) -> xr.Dataset:
    """The default model's results for the one region, with the CPU `seconds` that they took."""
    with threadpool_limits(1):
        started = time.process_time()
        results = qdesn.forecast_market(name="prices", **settings)
    own = results.sel(model="qdesn").isel(region=0)
    return own.isel(time=own["fold"].values > 0).assign_attrs(seconds=time.process_time() - started)


def aql(results: xr.Dataset) -> float:
    """The mean check loss."""
    values = (results[name].values for name in ("forecast", "observed", "quantile"))
    return float(np.nanmean(check_loss(*values)))
