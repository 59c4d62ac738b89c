"""A river's results, and its documented files."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.pipeline.export import joined
from qdesn.pipeline.view import known_on
from qdesn.rivers.observations import FLOW, TRANSFORM, Observations
from qdesn.scoring.tables import long_table, score
from qdesn.storage import write_csv, write_netcdf

_EMOS_ARCHIVE = 20  # with fewer ensembles, EMOS has learned nothing and is left out


def gather_results(
    data: xr.Dataset, forecasts: Sequence[xr.Dataset], cutoffs: Sequence[date]
) -> xr.Dataset:
    """Every model's forecasts with their outcomes. `cutoffs` has a day for each origin."""
    forecast = joined(forecasts).assign_attrs(FLOW)
    if "members" in data and data.sizes["origin"] < _EMOS_ARCHIVE:
        forecast = forecast.drop_sel(model="emos")
    origins = forecast.indexes["origin"]
    known = Observations.of(known_on(data, origins[-1].date()))
    times = origins.to_numpy()[:, None] + forecast["lead"].to_numpy().astype("m8[D]")
    observed = data["gauge"].to_series().reindex(times.ravel()).to_numpy().reshape(times.shape)
    ages = known.ages(known.rows(origins))
    marked = [each["model"].values[0] for each in forecasts if each.attrs.get("retrospective")]
    return xr.Dataset(
        {
            "forecast": forecast,
            "observed": (("series", "origin", "lead"), observed[None], FLOW),
            "input_age": (("origin", "input"), np.column_stack([*ages.values()]), {"units": "day"}),
            "fitted_until": ("origin", np.array(cutoffs, "M8[ns]")),
            "retrospective": forecast["model"].isin(marked),
        },
        coords={"time": (("origin", "lead"), times), "input": list(ages)},
        attrs={"transform": TRANSFORM},
    )


def write_files(results: xr.Dataset, pairs: pd.DataFrame, folder: Path) -> None:
    """From the results of the one series. An origin whose outcome is not yet known has no score."""
    parts = [
        score(results),
        score(results, "lead"),
        score(results, "origin").astype({"origin": str}),
    ]
    scores = pd.concat(
        [part.assign(**{c: "all" for c in ("origin", "lead") if c not in part}) for part in parts]
    )
    tables = {
        "forecasts": long_table(results["forecast"]),
        "scores": scores[scores["n"] > 0].set_index(["model", "origin", "lead"]).reset_index(),
        "comparisons": pairs.drop(
            columns=["cases", "wins", "near_ties", "losses", "median_difference"]
        ),
    }
    write_netcdf(results, folder / "forecasts.nc", "forecasts")
    marked = results["retrospective"].to_series()
    for name, table in tables.items():
        marks = {"retrospective": table["model"].map(marked)} if marked.any() else {}
        marks |= {"simulated": True} if results.attrs["simulated"] else {}
        write_csv(table.assign(**marks), folder / f"{name}.csv")
