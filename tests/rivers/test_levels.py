"""Gauges of water levels, rating curves, and the user's units."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qdesn
from qdesn import QdesnError
from qdesn.rivers.case import RiverCase
from qdesn.rivers.settings import River
from qdesn.settings import checked
from tests.cases import run_case
from tests.rivers.fast_river import FLOW, STAGE, rating_up_to, river, stage_at, written
from tests.rivers.rivers import numbers_of
from tests.rivers.test_exchange_files import cf_faults

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")

FOOT = 0.3048
ORIGINS = {"start": "2024-06-01", "step": 5}


def levels(stage, **keys):
    return {"file": stage, "quantity": "stage"} | keys


def test_forecasts_of_a_level_move_with_its_datum():
    def keys_at(datum):
        thresholds = {"bank": {"stage": datum + 0.6}, "low": {"below": datum - 0.4}}
        return river(levels(STAGE + datum), origins=ORIGINS, refit="never", thresholds=thresholds)

    low = qdesn.forecast_river(**keys_at(0))
    high = numbers_of(keys_at(1000))
    assert low["forecast"].sel(model="qdesn").min() < 0
    for name in ("forecast", "peak", "threshold_stage"):
        np.testing.assert_allclose(high[name] - 1000, low[name], atol=1e-3)
    np.testing.assert_allclose(high["chance_by"], low["chance_by"], atol=0.002)
    assert low["forecast"].attrs["standard_name"] == "water_surface_height_above_reference_datum"
    assert "volume" not in low
    scores = qdesn.score(low).set_index("model")
    np.testing.assert_allclose(qdesn.score(high)["acrps"], scores["acrps"], rtol=1e-3)
    assert scores.loc["qdesn", "acrps"] < scores.loc["persistence", "acrps"]
    assert abs(scores.loc["qdesn", "coverage"] - 0.9) < 3 * np.sqrt(0.09 / low.sizes["origin"])
    assert qdesn.plot(low.isel(origin=-1)).axes[0].get_ylabel() == "stage (m)"


@pytest.mark.filterwarnings("ignore:::compliance_checker")
def test_a_rating_gives_both_quantities_in_the_users_units(here, rendered):
    end = FLOW[-400:].idxmax()
    top = 0.8 * FLOW[end]
    keys = river(
        levels(STAGE[:end] / FOOT, unit="ft", instantaneous=True),
        rating=rating_up_to(top),
        thresholds={"bank": {"stage": 2}, "flood": 1000, "low": {"below": {"stage": -1}}},
        units={"flow": "ft3/s", "stage": "ft"},
    )
    folder, _ = run_case("rivers/r", written(keys))
    results = xr.load_dataset(folder / "forecasts.nc").sel(model="qdesn").isel(origin=0)
    np.testing.assert_allclose(results["threshold_stage"][[0, 2]], [2 * FOOT, -FOOT])
    np.testing.assert_allclose(
        results["threshold_flow"][:2], [8 * (2 * FOOT + 1.2) ** 2, 1000 * FOOT**3], rtol=1e-4
    )
    is_within = (results["forecast"] <= top).values
    assert 0 < is_within.sum() < is_within.size
    np.testing.assert_array_equal(results["beyond_rating"], ~is_within)
    np.testing.assert_allclose(
        results["forecast_stage"].values[is_within],
        stage_at(results["forecast"].values[is_within]),
        atol=1e-4,
    )

    table = pd.read_csv(folder / "forecasts.csv")
    np.testing.assert_allclose(table["stage (ft)"] * FOOT, table["stage"], atol=1e-8)
    np.testing.assert_allclose(table["flow (ft3/s)"] * FOOT**3, table["value"])
    section = json.loads((folder / "section.json").read_text())
    assert section["answer"][0].startswith(f"The stage was {STAGE[end] / FOOT:.2f} ft or ")
    assert any("goes beyond the rating's range" in sentence for sentence in section["answer"])
    assert (section["alerts"][0]["limit"], section["alerts"][0]["unit"]) == (pytest.approx(2), "ft")

    ensemble = xr.load_dataset(folder / "ensemble.nc").isel(stations=0)
    np.testing.assert_allclose(ensemble["H"].T * FOOT, results["paths_stage"], atol=1e-5)
    np.testing.assert_allclose(ensemble["Q"].T * FOOT**3, results["paths"], rtol=1e-5)
    np.testing.assert_array_equal(ensemble["time"], results["time"])
    assert ensemble["H"].attrs["cell_methods"] == "time: point"
    assert (folder / "ensemble.xml").read_text().count("<type>instantaneous</type>") == 100
    assert cf_faults(folder / "forecasts.nc") == cf_faults(folder / "ensemble.nc") == []


def test_a_rated_stage_is_forecast_as_its_flow_is():
    rating = rating_up_to(2 * FLOW.max())
    stages = STAGE[-400:]
    flows = pd.Series(np.interp(stages, rating["stage"], rating["discharge"]), stages.index)
    of_stage = qdesn.forecast_river(**river(levels(stages), rating=rating))
    of_flow = qdesn.forecast_river(**river(flows, rating=rating))
    np.testing.assert_allclose(of_stage["forecast_stage"], of_flow["forecast_stage"], atol=1e-3)


def test_readings_and_thresholds_beyond_the_rating_are_pointed_out(here):
    keys = river(levels(STAGE), rating=rating_up_to(30), thresholds={"bank": {"stage": 3}})
    with pytest.warns(qdesn.QdesnWarning) as told:
        RiverCase("rivers/r", checked(River, written(keys)), here)
    messages = " ".join(str(each.message) for each in told)
    assert f"beyond the rating's range, -1.20 to 0.74 m, on {(FLOW > 30).sum()} steps" in messages
    assert "'bank' is at 3 m, which is beyond the rating's range" in messages


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"gauge": "g.csv", "thresholds": {"bank": {"stage": 4}}}, "Add its `rating`"),
        ({"gauge": "g.csv", "thresholds": {"flood": -4}}, "is negative"),
        ({"gauge": levels("g.csv"), "history": "h.csv"}, "are flows, and the gauge is a stage"),
        ({"gauge": {"file": "g.csv", "unit": "ft"}}, "Add `quantity: stage`"),
    ],
)
def test_levels_and_flows_do_not_mix_without_a_rating(keys, message):
    with pytest.raises(QdesnError, match=message):
        checked(River, keys)
