"""Simulated rivers through the pipeline, in the working directory."""

from pathlib import Path

import numpy as np
import pandas as pd

import qdesn
from qdesn.pipeline import store
from qdesn.pipeline.execution import execute
from qdesn.rivers.examples import simulate_catchment
from qdesn.rivers.export import gather_results
from tests.cases import plan

HORIZON = 5
CATCHMENT = simulate_catchment(years=6, origins=400, horizon=HORIZON, step=3)
ORIGINS = list(CATCHMENT.forecasts)
SCORED = [f"{day:%F}" for day in ORIGINS[-152:-2]]
# As if an origin's leads were one outcome.
COVERAGE_ERROR = np.sqrt(0.9 * 0.1 / len(SCORED))


def archive(forecasts):
    """As one table, by origin and date."""
    return pd.concat(forecasts, names=["origin", "date"])


def forecast(tables, origins=SCORED, files=False, **options):
    """The results for `tables` by config key. With `files`, the folder that holds those."""
    river = {
        "origins": origins,
        "horizon": HORIZON,
        "quantiles": [0.05, 0.5, 0.95],
        "refit": "never",
    }
    river["qdesn"] = {"reservoir": {"units": 20}} | options.pop("qdesn", {})
    for name, table in ({"gauge": CATCHMENT.gauge} | tables).items():
        table.to_csv(f"{name}.csv")
        river[name] = {"file": f"{name}.csv"} | options.pop(name, {})
    made = plan("rivers/r", river | options)
    for order in made.pending:
        if files or not order.writes_folder:
            execute(order)
    if files:
        return Path(made.results)
    arguments, work = made.pending[-1].arguments, Path(made.results).parent
    data, *parts = (
        store.load(work / a["$file"]) for a in (arguments["data"], *arguments["forecasts"])
    )
    return gather_results(data, parts, arguments["cutoffs"]).squeeze("series", drop=True)


def scores(results, by=None):
    return qdesn.score(results, by).set_index(["model", *filter(None, [by])])
