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
# The workflow's own cache lets the tests share a fit whose data and settings are the same.
_FITS = tempfile.TemporaryDirectory()


def archive(forecasts):
    """As one table, by origin and date."""
    return pd.concat(forecasts, names=["origin", "date"])


def forecast(tables, origins=SCORED, files=False, share_fits=True, **options):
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
    if files:
        return Path(run(river | options, share_fits).results)
    return without_report(river | options, share_fits)


def run(river, share_fits=True, report=True):
    """The plan of a river whose files are in the working directory, once its tasks have run.

    A test that patches a fit, or counts the fits, must not `share_fits`.
    """
    cache = Path(_FITS.name) if share_fits else None
    made = plan("rivers/r", river, cache=cache)
    for task in made.pending:
        if report or not task.writes_folder:
            execute(task, cache)
    return made


def afresh(function, *arguments, **options):
    """What a function returns in a folder of its own, where no earlier forecast is reused."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        return function(*arguments, **options)


def numbers_of(keys):
    """The forecasts that `forecast_river(**keys)` gives, without the cost of its report."""
    return afresh(lambda: without_report(written(keys), share_fits=False))


def without_report(river, share_fits=True):
    """The results of a river whose files are in the working directory."""
    made = run(river, share_fits, report=False)
    arguments = made.pending[-1].arguments
    work = Path(made.results).parent
    data, *parts = (
        store.load(work / a["$file"]) for a in (arguments["data"], *arguments["forecasts"])
    )
    return gather_results(data, parts, arguments["cutoffs"]).squeeze("series", drop=True)


def scores(results, by=None):
    return qdesn.score(results, by).set_index(["model", *filter(None, [by])])
