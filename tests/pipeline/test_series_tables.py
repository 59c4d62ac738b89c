"""A table of series through the pipeline."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qdesn
from qdesn.report.blocks import Section
from tests.cases import plan, rules_of, run_case

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")
CASE = "series/shops"
SETTINGS = {"table": {"file": "table.csv"}, "horizon": 2, "quantiles": [0.1, 0.5, 0.9]}


def simulated(rows, columns):
    values = 50 + np.random.default_rng(0).normal(size=(rows, columns)).cumsum(axis=0)
    times = pd.date_range("2024-01-01", periods=rows, name="date")
    return pd.DataFrame(values.round(2), times).add_prefix("shop")


def test_a_large_table_fans_out_and_an_edit_refits_one_part(here):
    table = simulated(40, 7)
    table.to_csv("table.csv")
    settings = SETTINGS | {"series_per_job": 4, "backtest": {"start": "2024-02-04"}}
    folder, tasks = run_case(CASE, settings)
    assert rules_of(tasks)["fit_series"] == 4
    made = xr.load_dataset(folder / "forecasts.nc")["forecast"]
    assert made["series"].values.tolist() == [*table]
    second_part = qdesn.QDESN(2, SETTINGS["quantiles"]).fit(table.iloc[:, 4:]).forecast()
    np.testing.assert_allclose(made[4:], second_part, rtol=1e-6)
    assert set(pd.read_csv(folder / "scores.csv")["series"]) == {"all", *table}

    table.iloc[5, 0] += 1
    table.to_csv("table.csv")
    fits = [task for task in plan(CASE, settings).pending if task.rule == "fit_series"]
    assert {task.subject.series for task in fits} == {"series-1-4_latest", "series-1-4_backtest"}


def test_a_long_series_has_states_and_says_how_far_it_leans_on_smoothing(here):
    simulated(300, 1).to_csv("table.csv")
    folder, _ = run_case(CASE, SETTINGS)
    weight = xr.load_dataset(folder / "forecasts.nc")["smoothing_weight"].item()
    texts = [getattr(block, "text", "") for block in Section.load(folder).blocks]
    assert any(f"leans {weight:.0%} on smoothing" in text for text in texts)
    assert (
        xr.load_dataset(f"results/{CASE}/features/qdesn/latest.nc")["states"].sizes["time"] == 300
    )
    assert "feature" in xr.load_dataset(f"results/{CASE}/fits/qdesn/latest.nc")["coefficients"].dims
