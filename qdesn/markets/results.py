"""Every model's forecasts in one dataset, and the same as a CSV file."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr
from pyarrow import csv

from qdesn import limits
from qdesn.markets.schedule import Survey
from qdesn.markets.settings import NAIVE_DAYS, Market
from qdesn.storage import PathLike, atomic_path


def empty_results(panel: xr.Dataset, market: Market, survey: Survey) -> xr.Dataset:
    """`observed` prices and a blank `forecast`, over the folds' days and tomorrow.

    `fold` numbers each step's fold from 1; 0 is tomorrow, when it lies in no fold. `day` and
    `hour` are on the market's clock.
    """
    regions, tomorrow = list(survey.starts), survey.tomorrow
    days = panel["day"].values[panel["day_index"].values]
    fold = np.where(days == np.datetime64(tomorrow or "NaT"), 0, -1)
    for number, each in enumerate(market.folds, start=1):
        first, last = (np.datetime64(day) for day in each.test)
        fold[(days >= first) & (days <= last)] = number
    kept = (fold >= 0) & (days <= np.datetime64(survey.last_day))
    models, periods = [*market.models, *NAIVE_DAYS, *market.outside], np.unique(fold[kept])
    shape = len(models), len(regions), kept.sum(), len(market.quantiles)
    limits.check_size("forecasts", np.prod(shape), limits.CELLS, "Use fewer regions or levels.")
    unit, step = {"units": market.unit}, panel["step_index"].values[kept]
    return xr.Dataset(
        {
            "forecast": (
                ("model", "region", "time", "quantile"),
                np.full(shape, np.nan, "f4"),
                unit,
            ),
            "observed": (
                ("region", "time"),
                panel["observed"].sel(region=regions).values[:, kept],
                unit,
            ),
            "predictors": (
                ("model", "region", "period"),
                np.full((*shape[:2], len(periods)), "", object),
            ),
        },
        {
            "model": models,
            "region": list(regions),
            "time": ("time", panel["time"].values[kept], {"long_name": "start of delivery, UTC"}),
            "quantile": list(market.quantiles),
            "period": periods,
            "fold": ("time", fold[kept]),
            "day": ("time", days[kept]),
            "hour": ("time", step * 24 // panel.sizes["step"]),
            "step": ("time", step),
        },
        {
            "timezone": market.timezone or "",
            "simulated": int(market.simulated),
            "tomorrow": str(tomorrow or ""),
        },
    )


def place(
    results: xr.Dataset,
    model: str,
    region: str,
    first: date,
    quantiles: np.ndarray,
    predictors: str,
) -> None:
    """Enter `quantiles` (day, step, level), which start on `first`."""
    day = (results["day"].values - np.datetime64(first)) // np.timedelta64(1, "D")
    case = results.indexes["model"].get_loc(model), results.indexes["region"].get_loc(region)
    forecast = results["forecast"].values[case]
    steps = (day >= 0) & (day < len(quantiles))
    forecast[steps] = quantiles[day[steps], results["step"].values[steps]]
    periods = np.isin(results["period"].values, results["fold"].values[steps])
    results["predictors"].values[case][periods] = predictors


def write_table(results: xr.Dataset, path: PathLike) -> None:
    """Write columns model, region, time, quantile and value, one model and region at a time.

    There can be tens of millions of rows, too many for pandas. Models and regions have checked
    names, which need no quotes and which no spreadsheet takes for a formula.
    """
    stamps = pd.DatetimeIndex(results["time"].values).strftime("%Y-%m-%dT%H:%M:%SZ")
    levels, forecast = results["quantile"].values, results["forecast"].values
    times = pa.array(np.repeat(stamps.to_numpy(), len(levels)), pa.string())
    quantiles = pa.array([f"{level:.10g}" for level in levels] * len(stamps))
    options = csv.WriteOptions(include_header=False, quoting_style="none")
    with atomic_path(path) as partial, partial.open("wb") as file:
        file.write(b"model,region,time,quantile,value\n")
        for m, r in np.ndindex(forecast.shape[:2]):
            names = (str(results["model"].values[m]), str(results["region"].values[r]))
            values = pa.array(forecast[m, r].ravel(), from_pandas=True)
            parts = [*(pa.repeat(name, len(times)) for name in names), times, quantiles, values]
            csv.write_csv(pa.table(parts, names=list("mrtqv")), file, options)
