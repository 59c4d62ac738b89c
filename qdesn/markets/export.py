"""A market's results, and its documented files."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr
from pyarrow import csv, parquet

from qdesn.markets.settings import Market
from qdesn.markets.whole_days import totals
from qdesn.pipeline.export import joined
from qdesn.scoring.tables import DIMS
from qdesn.storage import FORMAT_VERSION, atomic_path, write_csv, write_netcdf

_SCORES = {"series": "region", "n": "steps", "check_loss": "aql", "crossing_rate": "aqcr"}
_LONG = ["model", "region", "time", "quantile", "value"]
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
    first = np.searchsorted(day_of_step, days, side="left")
    stop = np.searchsorted(day_of_step, days, side="right")
    steps = first[:, None] + np.arange((stop - first).max())  # (origin, lead), along `time`
    is_in_day = steps < stop[:, None]
    steps = np.minimum(steps, stop[:, None] - 1)
    on_the_clock = panel["step_index"].values[steps]
    values = made.values[:, :, np.arange(len(days))[:, None], on_the_clock]
    if market.outside:
        values[-len(market.outside) :, :, is_in_day] = panel["outside"].values
    observed = panel["observed"].sel(region=made["series"].values).values[:, steps]
    predictors = np.full(made.shape[:3], "", object)
    for part in forecasts:
        places = (made.indexes[dim].get_indexer(part.indexes[dim]) for dim in DIMS[:3])
        predictors[np.ix_(*places)] = part.attrs["predictors"]
    fold = np.zeros(len(days), int)
    for number, each in enumerate(market.folds, start=1):
        fold[(days >= np.datetime64(each.test[0])) & (days <= np.datetime64(each.test[1]))] = number
    hour = on_the_clock * 24 // panel.sizes["step"]
    unit = {"units": market.unit}
    blocks = np.array([f"{start:02}h to {start + 6:02}h" for start in range(0, 24, 6)])
    return xr.Dataset(
        {
            "forecast": (DIMS, values, unit),
            "observed": (DIMS[1:4], np.where(is_in_day, observed, np.nan), unit),
        },
        {dim: made[dim] for dim in DIMS if dim != "lead"}
        | {
            "time": (
                DIMS[2:4],
                np.where(is_in_day, panel["time"].values[steps], np.datetime64("NaT")),
            ),
            "day": ("origin", days),
            "fold": ("origin", fold),
            "hour": (DIMS[2:4], hour),
            "hours": (DIMS[2:4], blocks[hour // 6]),
            "predictors": (DIMS[:3], predictors),
        },
        {"transform": "identity"},
    )


def along_time(results: xr.Dataset) -> xr.Dataset:
    """The results in the layout of forecasts.nc: by region, along the start of delivery."""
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


def gather_days(panel: xr.Dataset, forecasts: Sequence[xr.Dataset], flat: xr.Dataset) -> xr.Dataset:
    """What the default model says of whole days, with the outcomes; empty without that model."""
    own = [part for part in forecasts if "whole_day" in part]
    if not own:
        return xr.Dataset()
    days = xr.Dataset({n: joined(own, n) for n in ("whole_day", "chance_negative", "effect")})
    days = days.rename(series="region", origin="date").fillna({"effect": 0})
    days["date"] = days["date"] + np.timedelta64(1, "D")
    real = panel[["target", "repeats"]].sel(region=days["region"].values, day=days["date"].values)
    each = map(totals, real["target"].values.swapaxes(0, 1), real["repeats"].values)
    outcome, negative = (np.stack(part, axis=1) for part in zip(*each, strict=True))
    days["observed_day"] = ("region", "date", "quantity"), outcome
    days["was_negative"] = ("region", "date"), np.where(np.isnan(outcome[..., 0]), np.nan, negative)
    last = flat.isel(time=flat["day"].values == days["date"].values[-1])
    steps = panel["step_index"].sel(time=last["time"].values).values
    latest = {part["series"].item(): part["paths"].values[:, steps] for part in own}
    days["paths"] = ("region", "draw", "path_time"), [latest[r] for r in days["region"].values]
    for name in ("whole_day", "effect", "observed_day", "paths"):
        days[name].attrs = flat["forecast"].attrs
    return days.assign_coords(path_time=last["time"].values)


def write_files(flat: xr.Dataset, cases: pd.DataFrame, pairs: pd.DataFrame, folder: Path) -> None:
    """Write a market's result files into the `folder`.

    `flat` is the dataset of `along_time` with that of `gather_days`, `cases` has the scores of each
    region and fold, and `pairs` has the comparisons between models.
    """
    write_netcdf(flat, folder / "forecasts.nc", "market forecasts")
    _write_tables(flat, folder)
    write_csv(_day_table(flat), folder / "days.csv")
    scores = cases.rename(columns=_SCORES).reindex(columns=[*_COLUMNS, "coverage"])
    write_csv(scores.sort_values("fold", kind="stable"), folder / "scores.csv")
    pairs = pairs.rename(columns={"loss": "aql", "reference_loss": "reference_aql"})
    write_csv(pairs.replace({"by": {"series": "region"}}), folder / "comparisons.csv")


def _day_table(flat: xr.Dataset) -> pd.DataFrame:
    """The table of days.csv."""
    day = ["region", "date"]
    header = [*day, "quantity", "quantile", "value", "observed"]
    if "whole_day" not in flat:
        return pd.DataFrame(columns=header)
    amounts = xr.Dataset({"value": flat["whole_day"], "observed": flat["observed_day"]})
    chances = xr.Dataset({"value": flat["chance_negative"], "observed": flat["was_negative"]})
    table = pd.concat(
        [
            amounts.to_dataframe([*day, "quantity", "quantile"]).reset_index(),
            chances.to_dataframe(day).reset_index().assign(quantity="chance_negative"),
        ]
    )
    return table[header].sort_values(day, kind="stable")


def _write_tables(results: xr.Dataset, folder: Path) -> None:
    """Write forecasts.csv and forecasts.parquet, one model and region at a time.

    There can be tens of millions of rows, too many for pandas. Models and regions have checked
    names, which need no quotes and which no spreadsheet takes for a formula.
    """
    times = pd.DatetimeIndex(results["time"].values, tz="UTC").as_unit("ms")
    levels = results["quantile"].values
    labels = pa.array(times.repeat(len(levels))), pa.array(np.tile(levels, len(times)))
    texts = (
        pa.array(times.strftime("%Y-%m-%dT%H:%M:%SZ").repeat(len(levels)), pa.string()),
        pa.array([f"{level:.10g}" for level in levels] * len(times)),
    )
    options = csv.WriteOptions(include_header=False, quoting_style="none")
    with atomic_path(folder / "forecasts.csv") as partial, partial.open("wb") as file:
        file.write(",".join(_LONG).encode() + b"\n")
        for piece in _pieces(results, *texts):
            csv.write_csv(piece, file, options)
    schema = next(_pieces(results, *labels)).schema
    schema = schema.with_metadata({"format_version": str(FORMAT_VERSION)})
    with (
        atomic_path(folder / "forecasts.parquet") as partial,
        parquet.ParquetWriter(partial, schema, use_dictionary=_LONG[:-1]) as writer,
    ):
        for piece in _pieces(results, *labels):
            writer.write_table(piece)


def _pieces(results: xr.Dataset, times: pa.Array, levels: pa.Array) -> Iterator[pa.Table]:
    """The rows of the long table, for one model and region at a time."""
    forecast = results["forecast"].values
    for m, r in np.ndindex(forecast.shape[:2]):
        names = (str(results["model"].values[m]), str(results["region"].values[r]))
        values = pa.array(forecast[m, r].ravel(), from_pandas=True)
        parts = [*(pa.repeat(name, len(times)) for name in names), times, levels, values]
        yield pa.table(parts, names=_LONG)
