"""The workflow job that writes a river's results."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.errors import QdesnError
from qdesn.rivers.observations import FLOW, TRANSFORM, Observations
from qdesn.rivers.plan import Plan, read_plan
from qdesn.rivers.stores import KIND, stored_digests
from qdesn.scoring.tables import long_table, score
from qdesn.storage import read_netcdf, write_csv, write_netcdf

_EMOS_ARCHIVE = 20  # with fewer ensembles, EMOS has learned nothing and is left out


def score_river(
    observations: str,
    ensembles: str,
    plan: str,
    parts: Sequence[str],
    name: str,
    delays: dict[str, int],
    simulated: bool,
    forecasts: str,
    table: str,
    scores: str,
) -> None:
    """Write `forecasts` (NetCDF), the same as a `table`, and the `scores`.

    The scores have a row for each model overall, by lead and by origin; `all` marks the pooled
    columns. An origin whose outcome is not yet known has none.
    """
    planned = read_plan(plan)
    stores = [_current(path, planned) for path in parts]
    forecast = _joined(stores)
    if (
        "emos" in forecast["model"]
        and read_netcdf(ensembles, "river ensembles").sizes["origin"] < _EMOS_ARCHIVE
    ):
        forecast = forecast.drop_sel(model="emos")
    known = Observations.load(observations, delays, max(planned.origins))
    rows = known.rows(forecast.indexes["origin"])
    times = known.timeline.stamps(rows[:, None] + forecast["lead"].to_numpy()).astype("M8[ns]")
    gauge = read_netcdf(observations, "river observations")["gauge"].to_series()
    ages = known.ages(rows)
    cutoffs = {day: cutoff for cutoff, period in planned.periods.items() for day in period.origins}
    dataset = xr.Dataset(
        {
            "forecast": forecast,
            "observed": (
                ("origin", "lead"),
                gauge.reindex(times.ravel()).to_numpy().reshape(times.shape),
                FLOW,
            ),
            "input_age": (
                ("origin", "input"),
                np.column_stack(list(ages.values())),
                {"units": "day"},
            ),
            "fitted_until": (
                "origin",
                pd.DatetimeIndex([cutoffs[day] for day in planned.origins]).as_unit("ns"),
            ),
        },
        coords={"time": (("origin", "lead"), times), "input": list(ages)},
        attrs={"river": name, "transform": TRANSFORM, "simulated": int(simulated)},
    )
    retrospective = {
        str(m) for s in stores if s.attrs.get("retrospective") for m in s.indexes["model"]
    }
    dataset["retrospective"] = (
        "model",
        [model in retrospective for model in forecast.indexes["model"]],
    )
    write_netcdf(dataset, forecasts, "forecasts")
    write_csv(_marked(long_table(dataset["forecast"]), retrospective, simulated), table)
    write_csv(_marked(_scores(dataset), retrospective, simulated), scores)


def _current(path: str, plan: Plan) -> xr.Dataset:
    store, wanted = read_netcdf(path, KIND), plan.origins
    if any(wanted.get(day) != digest for day, digest in stored_digests(store).items()):
        raise QdesnError(_STALE.format(path))
    return store


_STALE = (
    "{} is older than the data, and Snakemake has no record of that. "
    "Keep the .snakemake folder between runs; for now, run again with --forceall."
)


def _joined(stores: Sequence[xr.Dataset]) -> xr.DataArray:
    by_models: dict[tuple[str, ...], list[xr.DataArray]] = {}
    for store in stores:
        by_models.setdefault(tuple(store.indexes["model"]), []).append(store["forecast"])
    whole = [xr.concat(parts, "origin").sortby("origin") for parts in by_models.values()]
    return xr.concat(whole, "model", join="outer")


def _scores(dataset: xr.Dataset) -> pd.DataFrame:
    by_origin = score(dataset, "origin")
    by_origin["origin"] = by_origin["origin"].astype(str)
    parts = [score(dataset), score(dataset, "lead"), by_origin]
    table = pd.concat(
        [part.assign(**{c: "all" for c in ("origin", "lead") if c not in part}) for part in parts]
    )
    first = ["model", "origin", "lead"]
    return table.loc[table["n"] > 0, first + [column for column in table if column not in first]]


def _marked(table: pd.DataFrame, retrospective: set[str], simulated: bool) -> pd.DataFrame:
    """With a column that says so, where a model saw realised weather or the data is simulated."""
    if retrospective:
        table = table.assign(retrospective=table["model"].isin(retrospective))
    return table.assign(simulated=True) if simulated else table
