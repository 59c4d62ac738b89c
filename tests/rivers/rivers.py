"""Simulated rivers through the pipeline, in the working directory."""

import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd

import qdesn
from qdesn.pipeline import store
from qdesn.pipeline.execution import execute
from qdesn.rivers.examples import simulate_catchment
from qdesn.rivers.export import gather_results
from tests.cases import plan
from tests.rivers.fast_river import written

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
    river["qdesn"] = {"reservoir": {"units": 20}, "reservoirs": 1} | options.pop("qdesn", {})
    for name, table in ({"gauge": CATCHMENT.gauge} | tables).items():
        table.to_csv(f"{name}.csv")
        river[name] = {"file": f"{name}.csv"} | options.pop(name, {})
    if not files:
        return without_report(river | options)
    made = plan("rivers/r", river | options)
    for task in made.pending:
        execute(task)
    return Path(made.results)


def afresh(run, *arguments, **options):
    """What `run` returns in a folder of its own, where no earlier task's result is reused."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        return run(*arguments, **options)


def numbers_of(keys):
    """The forecasts that `forecast_river(**keys)` gives, without the cost of its report."""
    return afresh(lambda: without_report(written(keys)))


def without_report(river):
    """The results of a river whose files are in the working directory."""
    made = plan("rivers/r", river)
    for task in made.pending[:-1]:
        execute(task._replace(labeller=""))
    arguments = made.pending[-1].arguments
    work = Path(made.results).parent
    data, *parts = (
        store.load(work / a["$file"]) for a in (arguments["data"], *arguments["forecasts"])
    )
    return gather_results(data, parts, arguments["cutoffs"]).squeeze("series", drop=True)


def scores(results, by=None):
    return qdesn.score(results, by).set_index(["model", *filter(None, [by])])
