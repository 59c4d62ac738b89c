"""A market through the pipeline, from day to day."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from qdesn.markets.simulate import simulate_market
from qdesn.pipeline.packing import pack
from tests.cases import days_computed, plan, rules_of, run_case

CASE = "markets/test"
MARKET = {
    "prices": {"file": "prices.csv"},
    "neighbours": {"North": ["South"]},
    "regions": ["North"],
    "quantiles": [0.1, 0.5, 0.9],
    "qdesn": {"reservoir": {"units": [40, 8]}},
}


def forecast_tomorrow(full, day, steps=24):
    table = full[: day * steps].copy()
    table.loc[table.index[-steps:], ["North-price", "South-price"]] = np.nan
    table.to_csv("prices.csv")
    folder, orders = run_case(CASE, MARKET)
    made = xr.load_dataset(folder / "forecasts.nc")["forecast"]
    assert (made["time"].values == table.index[-steps:].tz_localize(None)).all()
    return made, orders


@pytest.mark.parametrize("steps", [24, 96])
def test_a_new_day_computes_that_day_alone_and_equals_a_fresh_run(here, steps):
    full = simulate_market(days=70, minutes=1440 // steps)
    assert rules_of(forecast_tomorrow(full, 62, steps)[1])["fit_market"] == 3
    for day in (63, 64, 65):  # the projection learns its ninth week on day 64
        daily, orders = forecast_tomorrow(full, day, steps)
        assert days_computed(orders, "supply_curves") == [1, 1]
        assert days_computed(orders, "build_features") == [1]
        assert not rules_of(orders)["fit_market"]
    shutil.rmtree("results")
    xr.testing.assert_allclose(daily, forecast_tomorrow(full, 65, steps)[0], atol=1e-3)


def test_a_revision_recomputes_the_days_after_it_and_the_fits_that_saw_it(here):
    full = simulate_market(days=70)
    forecast_tomorrow(full, 65)
    full.loc["2024-03-01 12:00Z", "South-wind"] += 4000
    revised, orders = forecast_tomorrow(full, 65)
    assert (days_computed(orders, "build_features"), rules_of(orders)["fit_market"]) == ([5], 0)
    shutil.rmtree("results")
    xr.testing.assert_allclose(revised, forecast_tomorrow(full, 65)[0], atol=1e-3)
    full.loc["2024-02-01 12:00Z", "South-price"] += 40
    assert rules_of(forecast_tomorrow(full, 65)[1])["fit_market"] == 3


def test_a_setting_reruns_just_the_tasks_that_use_it(here):
    forecast_tomorrow(simulate_market(days=50), 50)

    def reruns(**changes):
        return rules_of(run_case(CASE, MARKET | changes)[1])

    assert reruns(thresholds={"cap": 1}) == {"report_market": 1}
    assert set(reruns(qdesn=MARKET["qdesn"] | {"calibrate": False})) == {
        "forecast_market",
        "report_market",
    }
    assert reruns(quantiles=[0.1, 0.3, 0.5, 0.9])["fit_market"] == 1
    assert "trace_market_curves" not in (seeded := reruns(seed=1))
    assert (seeded["build_market_features"], seeded["fit_market"]) == (1, 3)


@pytest.mark.parametrize(("per_job", "jobs"), [(None, 1), (1, 6), (2, 4)])
def test_levels_per_job_keeps_regions_and_levels_apart(here, per_job, jobs):
    simulate_market(days=50).to_csv("prices.csv")
    orders = plan(CASE, MARKET | {"regions": None, "levels_per_job": per_job}).orders
    assert sum(job[0].rule == "fit_market" for job in pack(orders, cores=2)) == jobs


def test_both_models_and_an_outside_one_on_a_clock_that_changes(here):
    table = simulate_market(days=100)[:-48]
    table.to_csv("prices.csv")
    theirs = {f"North-{level}": table["North-price"] + level for level in (0.1, 0.9)}
    pd.DataFrame(theirs)[::2].to_csv("theirs.csv")
    market = MARKET | {
        "timezone": "Europe/Berlin",
        "folds": [{"test": ["2024-03-20", "2024-04-03"]}],
        "models": ["paper", "qdesn"],
        "quantiles": [0.1, 0.9],
        "outside": {"theirs": {"file": "theirs.csv"}},
        "qdesn": {"refit_every": None},
        "paper": {"reservoirs": [{"units": 8}]},
    }
    folder, orders = run_case(CASE, market)
    assert rules_of(orders)["fit_market"] == rules_of(orders)["fit_market_paper"] == 2
    scores = pd.read_csv(folder / "scores.csv", index_col="model")
    assert scores["steps"].drop("theirs").eq(15 * 24 - 1).all()
    assert scores.loc["theirs", "steps"] == 180
    assert scores["aql"].sort_values().index[:3].tolist() == ["theirs", "qdesn", "paper"]
