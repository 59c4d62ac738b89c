"""A market's results, and its documented files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr
from pyarrow import csv

from qdesn.markets.settings import Market
from qdesn.pipeline.export import joined
from qdesn.scoring.tables import DIMS
from qdesn.storage import PathLike, atomic_path, write_csv, write_netcdf

_SCORES = {"series": "region", "n": "steps", "check_loss": "aql", "crossing_rate": "aqcr"}
_COLUMNS = ["model", "region", "fold", "predictors", "steps", "aql", "aqcr", "mae", "rmse"]


def gather_results(
    panel: xr.Dataset, forecasts: Sequence[xr.Dataset], market: Market
) -> xr.Dataset:
    """Every model's forecasts with their outcomes. Leads are the day's steps, as they really came.

    A day of 25 hours has the most, and `time` is missing beyond the end of any other. `fold`
    numbers each origin's fold from 1; 0 is tomorrow, when it lies in no fold.
    """
    made = joined(forecasts)
    made = made.reindex(model=[*made["model"].values, *market.outside])
    days = made["origin"].values + np.timedelta64(1, "D")
    day_of_step = panel["day"].values[panel["day_index"].values]
    first, stop = (np.searchsorted(day_of_step, days, side) for side in ("left", "right"))
    steps = first[:, None] + np.arange((stop - first).max())
    real, steps = steps < stop[:, None], np.minimum(steps, stop[:, None] - 1)
    on_the_clock = panel["step_index"].values[steps]
    values = made.values[:, :, np.arange(len(days))[:, None], on_the_clock]
    if market.outside:
        values[-len(market.outside) :, :, real] = panel["outside"].values
    observed = panel["observed"].sel(region=made["series"].values).values[:, steps]
    predictors = np.full(made.shape[:3], "", object)
    for part in forecasts:
        places = (made.indexes[dim].get_indexer(part.indexes[dim]) for dim in DIMS[:3])
        predictors[np.ix_(*places)] = part.attrs["predictors"]
    fold = np.zeros(len(days), int)
    for number, each in enumerate(market.folds, start=1):
        fold[(days >= np.datetime64(each.test[0])) & (days <= np.datetime64(each.test[1]))] = number
    hour, unit = on_the_clock * 24 // panel.sizes["step"], {"units": market.unit}
    blocks = np.array([f"{start:02}h to {start + 6:02}h" for start in range(0, 24, 6)])
    return xr.Dataset(
        {
            "forecast": (DIMS, values, unit),
            "observed": (DIMS[1:4], np.where(real, observed, np.nan), unit),
        },
        {dim: made[dim] for dim in DIMS if dim != "lead"}
        | {
            "time": (DIMS[2:4], np.where(real, panel["time"].values[steps], np.datetime64("NaT"))),
            "day": ("origin", days),
            "fold": ("origin", fold),
            "hour": (DIMS[2:4], hour),
            "hours": (DIMS[2:4], blocks[hour // 6]),
            "predictors": (DIMS[:3], predictors),
        },
        {"transform": "identity"},
    )


def along_time(results: xr.Dataset) -> xr.Dataset:
    """In the layout of forecasts.nc: by region, along the start of delivery."""
    origin, lead = (
        xr.Variable("time", each) for each in np.nonzero(results["time"].notnull().values)
    )
    folds, firsts = np.unique(results["fold"].values, return_index=True)
    flat = results.drop_vars(["origin", "hours", "predictors"]).isel(origin=origin, lead=lead)
    flat["predictors"] = ("model", "series", "period"), results["predictors"].values[..., firsts]
    flat["time"].attrs["long_name"] = "start of delivery, UTC"
    return (
        flat.set_xindex("time")
        .rename(series="region")
        .assign_coords(period=folds)
        .drop_attrs(deep=False)
    )


def write_files(flat: xr.Dataset, cases: pd.DataFrame, pairs: pd.DataFrame, folder: Path) -> None:
    """From `along_time`, the scores of each region and fold, and the comparisons."""
    write_netcdf(flat, folder / "forecasts.nc", "market forecasts")
    _write_table(flat, folder / "forecasts.csv")
    scores = cases.rename(columns=_SCORES).reindex(columns=[*_COLUMNS, "coverage"])
    write_csv(scores.sort_values("fold", kind="stable"), folder / "scores.csv")
    pairs = pairs.rename(columns={"loss": "aql", "reference_loss": "reference_aql"})
    write_csv(pairs.replace({"by": {"series": "region"}}), folder / "comparisons.csv")


def _write_table(results: xr.Dataset, path: PathLike) -> None:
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
