"""A market through the pipeline, from day to day."""

import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from qdesn.markets.simulate import simulate_market
from qdesn.pipeline.packing import pack
from qdesn.report.blocks import Section
from qdesn.scoring.rearrange import isotonic
from qdesn.workflow.plan_job import plan_case
from tests import cases
from tests.cases import days_computed, plan, rules_of

run_case = partial(cases.run_case, draws=False)

CASE = "markets/test"
MARKET = {
    "prices": {"file": "prices.csv"},
    "neighbours": {"North": ["South"]},
    "regions": ["North"],
    "timezone": "Etc/GMT-1",
    "quantiles": [0.1, 0.5, 0.9],
    "qdesn": {"reservoir": {"units": [40, 8]}},
}


def forecast_tomorrow(full, day, steps=24, lacking=(), **changes):
    table = full[: day * steps].copy()
    table.loc[table.index[-steps:], ["North-price", "South-price", *lacking]] = np.nan
    table.to_csv("prices.csv")
    folder, tasks = run_case(CASE, MARKET | changes)
    made = xr.load_dataset(folder / "forecasts.nc")["forecast"]
    assert (made["time"].values == table.index[-steps:].tz_localize(None)).all()
    return made, tasks


@pytest.mark.parametrize("steps", [24, 96])
def test_a_new_day_computes_that_day_alone_and_equals_a_fresh_run(here, steps):
    full = simulate_market(days=75, minutes=1440 // steps)
    assert rules_of(forecast_tomorrow(full, 69, steps)[1])["fit_market"] == 3
    for day in (70, 71, 72):  # the projection learns its tenth week on day 71
        daily, tasks = forecast_tomorrow(full, day, steps)
        assert days_computed(tasks, "supply_curves") == [1, 1]
        assert days_computed(tasks, "build_features") == [1]
        assert not rules_of(tasks)["fit_market"]
    shutil.rmtree("results")
    xr.testing.assert_allclose(daily, forecast_tomorrow(full, 72, steps)[0], atol=1e-3)


def test_a_revision_recomputes_the_days_after_it_and_the_fits_that_saw_it(here):
    full = simulate_market(days=70)
    forecast_tomorrow(full, 65)
    full.loc["2024-03-03 12:00Z", "South-wind"] += 4000
    revised, tasks = forecast_tomorrow(full, 65)
    assert (days_computed(tasks, "build_features"), rules_of(tasks)["fit_market"]) == ([3], 0)
    shutil.rmtree("results")
    xr.testing.assert_allclose(revised, forecast_tomorrow(full, 65)[0], atol=1e-3)
    full.loc["2024-02-01 12:00Z", "South-price"] += 40
    assert rules_of(forecast_tomorrow(full, 65)[1])["fit_market"] == 2


def test_a_setting_reruns_just_the_tasks_that_use_it(here):
    forecast_tomorrow(simulate_market(days=34), 34)

    def reruns(**changes):
        return rules_of(run_case(CASE, MARKET | changes)[1])

    assert reruns(thresholds={"cap": 1}) == {"report_market": 1}
    assert set(reruns(qdesn=MARKET["qdesn"] | {"calibrate": False})) == {
        "forecast_market",
        "report_market",
    }
    assert reruns(quantiles=[0.1, 0.3, 0.5, 0.9])["fit_market"] == 0
    assert "trace_market_curves" not in (seeded := reruns(seed=1))
    assert (seeded["build_market_features"], seeded["fit_market"]) == (1, 1)


def test_rearrangement_reaches_both_models_and_refits_neither(here):
    simulate_market(days=34).to_csv("prices.csv")
    market = MARKET | {"models": ["qdesn", "paper"], "quantiles": [0.1, 0.11, 0.5, 0.9]}
    market["folds"] = [{"test": ["2024-01-30", "2024-02-02"]}]
    market["paper"] = {"reservoirs": [{"units": 40}], "predictors": ["own"], "likelihoods": ["al"]}
    wide = {"prior": {"kind": "ridge", "variance": 100}}  # overfits, so that levels cross
    market["paper"] |= wide
    market["qdesn"] = MARKET["qdesn"] | {"readout": wide}

    def run(rearrangement):
        folder, tasks = run_case(CASE, market | {"rearrangement": rearrangement})
        made = xr.load_dataset(folder / "forecasts.nc")["forecast"]
        return made.sel(model="qdesn").values, made.sel(model="paper").values, rules_of(tasks)

    usual, crossed, _ = run(None)
    assert (np.diff(crossed) < 0).any()
    ours, papers, _ = run("sort")
    np.testing.assert_array_equal(ours, usual)
    np.testing.assert_array_equal(papers, np.sort(crossed))
    ours, papers, reruns = run("isotonic")
    assert set(reruns) == {"forecast_market", "report_market"}
    np.testing.assert_allclose(papers, isotonic(crossed), rtol=1e-6)
    assert np.diff(ours).min() >= 0 and np.abs(ours - usual).max() > 0.01


@pytest.mark.parametrize(("per_job", "jobs"), [(None, 1), (1, 18), (2, 10)])
def test_levels_per_job_keeps_regions_and_levels_apart(here, per_job, jobs):
    simulate_market(days=34).to_csv("prices.csv")
    tasks = plan(CASE, MARKET | {"regions": None, "levels_per_job": per_job}).pending
    assert sum(job[0].rule == "fit_market" for job in pack(tasks, cores=2)) == jobs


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
    folder, tasks = run_case(CASE, market)
    assert (rules_of(tasks)["fit_market"], rules_of(tasks)["fit_market_paper"]) == (1, 2)
    scores = pd.read_csv(folder / "scores.csv", index_col="model")
    assert scores["steps"].drop("theirs").eq(15 * 24 - 1).all()
    assert scores.loc["theirs", "steps"] == 180
    assert scores["aql"].sort_values().index[:3].tolist() == ["theirs", "qdesn", "paper"]


def test_daily_operation_equals_the_backtest(here):
    full = simulate_market(days=150)
    full.to_csv("prices.csv")
    folder, _ = run_case(CASE, MARKET | {"folds": [{"test": ["2024-04-10", "2024-05-25"]}]})
    backtest = xr.load_dataset(folder / "forecasts.nc")["forecast"].sel(model="qdesn")
    for day in (105, 140):  # in the fold's first fit, and on the first day of a later one
        daily = forecast_tomorrow(full, day)[0].sel(model="qdesn")
        np.testing.assert_allclose(daily, backtest.sel(time=daily["time"]), atol=0.01)


@pytest.mark.parametrize("rows", [True, False], ids=["no wind", "no rows"])
def test_a_late_input_gives_the_forecast_of_a_model_that_never_had_it(here, rows):
    full, names = simulate_market(days=70), ["wind"] if rows else ["load", "solar", "wind"]
    usual = forecast_tomorrow(full, 70)[0].sel(model="qdesn")
    delayed = forecast_tomorrow(full, 70, covariates=dict.fromkeys(names, 1))[0].sel(model="qdesn")
    full.loc[full.index[-24:], ["North-wind", "South-wind"]] = np.nan
    full[: None if rows else -24].to_csv("prices.csv")
    assert "that never had them" in plan_case(CASE, MARKET).receipt.warnings[CASE][0].message
    folder, _ = run_case(CASE, MARKET)
    late = xr.load_dataset(folder / "forecasts.nc")["forecast"].sel(model="qdesn")
    xr.testing.assert_allclose(late, delayed)
    assert np.ptp(late.values, axis=-1).mean() > 1.3 * np.ptp(usual.values, axis=-1).mean()
    assert "wind, for lack of sound values" in Section.load(folder).answer[1]


def test_the_benchmarks_clock_is_warned_of(here):
    simulate_market(days=40).to_csv("prices.csv")
    assert not plan_case(CASE, MARKET).receipt.warnings
    assert "UTC+1" in plan_case(CASE, MARKET | {"timezone": None}).receipt.warnings[CASE][0].message


def test_many_levels_are_read_from_one_fit(here):
    full, levels = simulate_market(days=34), np.arange(1, 100) / 100
    made, tasks = forecast_tomorrow(full, 34, quantiles=levels.tolist())
    assert rules_of(tasks)["fit_market"] == 1
    assert (made.sel(model="qdesn").diff("quantile") >= 0).all()


def test_whole_days_cover_and_agree_with_their_paths_and_files(here):
    table = simulate_market(days=240, with_gas=True)[:-25]
    table.to_csv("prices.csv")
    market = MARKET | {"timezone": "Europe/Berlin", "covariates": {"gas": 2}}
    folder, _ = cases.run_case(CASE, market | {"folds": [{"test": ["2024-03-25", "2024-08-26"]}]})
    made = xr.load_dataset(folder / "forecasts.nc").isel(region=0)
    low, high = (made["whole_day"].sel(quantile=level) for level in (0.1, 0.9))
    held = ((low <= made["observed_day"]) & (made["observed_day"] <= high)).mean("date")
    assert (abs(held - 0.8) < 3 * np.sqrt(0.8 * 0.2 / made.sizes["date"])).all()
    chance, came = made["chance_negative"], made["was_negative"]
    assert ((chance - came) ** 2).mean() < 0.5 * came.var()

    short = table["North-price"].tz_convert("Europe/Berlin")["2024-03-31":"2024-03-31"]
    expected = short.mean(), short.between_time("08:00", "19:00").mean(), np.ptp(short)
    np.testing.assert_allclose(made["observed_day"].sel(date="2024-03-31"), expected, rtol=1e-5)
    paths, last = made["paths"], made["forecast"].sel(model="qdesn", time=made["path_time"].values)
    below = (paths.values[..., None] < last.values).mean(axis=0)
    np.testing.assert_allclose(below, [[0.1, 0.5, 0.9]] * 24, atol=0.001)
    base = made["whole_day"].sel(quantity="base", quantile=0.5)
    assert paths.mean("path_time").median() == pytest.approx(base[-1].item(), abs=0.01)
    assert abs(made["effect"].sum("driver") - base).mean() < 0.2 * abs(base.diff("date")).mean()

    wind = table["North-wind"].tz_convert("Europe/Berlin").resample("D").mean().diff()
    effect = made["effect"].sel(driver="wind").diff("date")
    assert np.corrcoef(effect, wind[-len(effect) :])[0, 1] < -0.7
    text, columnar = (
        pd.read_csv(folder / "forecasts.csv"),
        pd.read_parquet(folder / "forecasts.parquet"),
    )
    text["time"] = pd.to_datetime(text["time"]).dt.as_unit("ms")
    pd.testing.assert_frame_equal(columnar, text, check_dtype=False)
    assert len(pd.read_csv(folder / "days.csv")) == made.sizes["date"] * (3 * 3 + 1)
