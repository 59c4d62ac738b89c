import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import approx_fprime, minimize
from scipy.stats import gumbel_r

from qdesn import QdesnError
from qdesn.report.blocks import Section
from qdesn.rivers import combination
from qdesn.rivers.floods import summarise
from qdesn.rivers.limits import return_level
from qdesn.scoring.chances import brier_scores
from qdesn.thresholds import Limit
from tests.rivers.rivers import CATCHMENT, ORIGINS, SCORED, archive, forecast


def test_spells_by_hand():
    paths = np.array([[1.0, 5, 2], [0, 0, 3], [4, 1, 1]])
    spell = summarise([paths, paths[:, :1]], 3, [0.5], [Limit("high", 3.5), Limit("low", 1, True)])
    np.testing.assert_allclose(
        spell["chance_by"][:, 0], [[1 / 3, 2 / 3, 2 / 3], [1 / 3, np.nan, np.nan]]
    )
    np.testing.assert_allclose(spell["chance_on"][0, 1], [1 / 3, 1 / 3, 0])
    np.testing.assert_allclose(spell["chance_by"][0, 1], [1 / 3, 1 / 3, 1 / 3])
    assert spell["peak"][0].values.ravel().tolist() == [1, 4, 4]
    assert (spell["volume"][0] / 86_400).values.ravel().tolist() == [1, 5, 6]
    assert spell["chance_dry"][0, 0] == 1 / 3


def test_brier_scores_by_hand():
    results = xr.Dataset(
        {
            "chance_by": (("model", "origin", "threshold", "lead"), [[[[0.2, 0.6]], [[0.1, 0.3]]]]),
            "threshold_flow": (("origin", "threshold"), [[5.0], [5.0]]),
            "observed": (("origin", "lead"), [[9, 1], [1, np.nan]]),
        },
        {"model": ["a"], "threshold": ["high"], "lead": [1, 2]},
    )
    table = brier_scores(results)[["n", "events", "brier"]].to_numpy()
    np.testing.assert_allclose(table, [[2, 1, (0.64 + 0.01) / 2], [1, 1, 0.16]])
    results["threshold_is_low"] = results["threshold_flow"] > 0
    table = brier_scores(results)[["n", "events", "brier"]].to_numpy()
    np.testing.assert_allclose(table, [[2, 1, (0.04 + 0.81) / 2], [1, 1, 0.16]])


def test_a_return_level_is_that_of_the_annual_maxima():
    flows = np.zeros((2000, 365))
    flows[:, 9] = gumbel_r.rvs(100, 30, 2000, random_state=0)
    flows[::7, :200] = np.nan  # years that miss their flood
    # The standard error of this quantile is about 2.3 scales over the root of the years.
    assert return_level(flows.ravel(), 10, "x") == pytest.approx(gumbel_r.ppf(0.9, 100, 30), abs=5)
    with pytest.raises(QdesnError, match="needs 5 years"):
        return_level(flows[1:5].ravel(), 10, "x")


@pytest.mark.parametrize(
    "tables",
    [{}, {"forecasts": archive(CATCHMENT.forecasts).loc[ORIGINS[-200] :]}],
    ids=["gauge", "ensemble"],
)
def test_the_chance_of_a_flood_within_the_horizon_is_calibrated(here, tables):
    thresholds = {"high": 20, "flood": 40}
    table = brier_scores(results := forecast(tables, thresholds=thresholds)).set_index(
        ["threshold", "lead", "model"]
    )
    chances = results["chance_by"].sel(model="qdesn")
    assert chances.dims == ("origin", "threshold", "lead")
    assert (chances.diff("lead") >= 0).all() and (chances.diff("threshold") <= 0).all()
    last = table.sort_index().loc["high", 5]
    assert last["brier"].idxmin() == "qdesn"
    share = last["events"]["qdesn"] / len(SCORED)
    assert last["mean_chance"]["qdesn"] == pytest.approx(share, abs=3 * 0.5 / np.sqrt(len(SCORED)))


def test_the_report_opens_with_the_chances_and_verifies_them(here, rendered):
    thresholds = {"high": 20, "rare": {"return_period": 5}}
    folder = forecast({}, SCORED[-20:], files=True, thresholds=thresholds)
    section = Section.load(folder)
    assert "passing high (20 m³/s) is" in section.answer[1] and "within 5 days" in section.answer[1]
    assert "The peak within 5 days" in section.answer[4] and "million m³" in section.answer[4]
    assert "Reliability" in section.model_dump_json()
    assert set(pd.read_csv(folder / "chance_scores.csv")["model"]) == {"qdesn", "climatology"}
    rare = xr.load_dataset(folder / "forecasts.nc")["threshold_flow"].sel(threshold="rare")
    assert (rare == return_level(CATCHMENT.gauge[: SCORED[-20]].to_numpy(), 5, "")).all()


def test_the_combinations_gradient_is_that_of_its_objective(monkeypatch):
    rng = np.random.default_rng(0)
    quantiles = 5 + np.sort(rng.normal(size=(30, 2, 4, len(combination.LEVELS))))
    quantiles[::4, 1] = np.nan
    checked = []

    def check(objective, start, **options):
        point = rng.uniform(0, 1, start.size)
        numerical = approx_fprime(point, lambda x: objective(x)[0], 1e-7)
        checked.append(np.abs(objective(point)[1] - numerical).max())
        return minimize(objective, start, **options)

    monkeypatch.setattr("scipy.optimize.minimize", check)
    blend = combination.Combination(["gauge", "raw"], horizon=4, gauge_weight=0.5)
    predictors = rng.normal(size=(30, 2, 4))
    forecasts = combination.ComponentForecasts.of(
        quantiles, predictors, blend.is_raw, np.array([0.1, 0.5, 0.9])
    )
    blend.fit(forecasts, 5 + rng.normal(size=(30, 4)), np.arange(30))
    assert checked[0] < 1e-4
