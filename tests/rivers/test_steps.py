"""A river whose step is shorter than a day, from its config to its files."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qdesn
from qdesn import QdesnError, issued
from qdesn.rivers.case import RiverCase
from qdesn.rivers.limits import limits_of
from qdesn.rivers.settings import ReturnPeriod, River
from qdesn.settings import checked
from tests.cases import rules_of, run_case
from tests.rivers.fast_river import FLOW, RAIN, river, written

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")

SIX_HOURS = pd.Timedelta(hours=6)


def case_of(here, **keys):
    return RiverCase("rivers/r", checked(River, written(river(**keys))), here)


def test_every_new_step_is_forecast_and_issued_without_a_new_fit(here):
    for end in (-4, -3, -2):
        keys = river(FLOW[-700:end], weather=RAIN[-700:end], thresholds={"flood": 25})
        folder, tasks = run_case("rivers/r", written(keys))
        issued.keep("rivers/r", folder)
    assert set(rules_of(tasks)) == {"forecast_river", "report_river"}
    names = sorted(file.name[:-12] for file in (here / "data/issued/rivers/r").iterdir())
    assert names == ["2024-08-21T1800_1", "2024-08-22T0600_1", "2024-08-22_1"]
    verified = pd.read_csv(folder / "issued_scores.csv", parse_dates=["time"])
    np.testing.assert_allclose(verified["observed"], FLOW[verified["time"]])
    assert len(verified) == 3

    results = xr.load_dataset(folder / "forecasts.nc").sel(model="qdesn").isel(origin=-1)
    np.testing.assert_array_equal(
        results["time"], pd.date_range("2024-08-22 12:00", periods=4, freq="6h")
    )
    np.testing.assert_allclose(results["volume"][0], 6 * 3600 * results["forecast"][0])
    assert pd.read_csv(folder / "forecasts.csv")["time"][2 * 7] == "2024-08-23 00:00:00"
    section = json.loads((folder / "section.json").read_text())
    assert section["alerts"][0]["until"] == "2024-08-23T06:00"
    assert any("within 1 day" in sentence for sentence in section["answer"])

    daily, _ = run_case("rivers/r", written(keys | {"step": "1d", "gauge": FLOW}))
    assert pd.read_csv(daily / "issued_scores.csv").empty  # those were forecasts of other steps


def test_a_backtest_beats_persistence_and_scores_each_step():
    origins = {"start": "2024-06-01", "end": "2024-08-10", "step": 3}
    results = qdesn.forecast_river(**river(origins=origins, refit="never"))
    first, second = results.indexes["origin"][:2]
    assert (first, second - first) == (pd.Timestamp("2024-06-01"), 3 * SIX_HOURS)
    assert results.indexes["origin"][-1] == pd.Timestamp("2024-08-10 12:00")
    np.testing.assert_array_equal(results["observed"][1], FLOW[second:][1:5])
    losses = qdesn.score(results).set_index("model")["acrps"]
    assert losses["qdesn"] < losses["persistence"]


def test_daily_runs_and_their_history_serve_a_six_hourly_river():
    daily = FLOW.resample("D").mean()
    runs = {
        day: pd.DataFrame({"m1": 0.9 * daily, "m2": 1.1 * daily})[day:][1:3]
        for day in daily.index[-9:-3]
    }
    keys = river(
        FLOW[-600:-12], history=daily[:-3], forecasts=pd.concat(runs, names=["origin", "date"])
    )
    results = qdesn.forecast_river(**keys | {"origins": "latest"}).isel(origin=0)
    assert results["origin"] == np.datetime64("2024-08-19T18:00")
    np.testing.assert_allclose(
        results["forecast"].sel(model="ensemble", quantile=0.5), daily.iloc[-3], rtol=0.01
    )
    assert results["forecast"].sel(model="qdesn").notnull().all()
    assert results["input_age"].sel(input="history") == 0.75  # in days


def test_short_steps_get_a_larger_top_layer_unless_units_are_given():
    def units(**keys):
        return checked(River, {"gauge": "gauge.csv"} | keys).qdesn.reservoir.units

    assert (units(), units(step="24h"), units(step="6h")) == ((100, 300), (100, 300), (100, 600))
    assert units(step="6h", qdesn={"reservoir": {"units": 7}}) == (7,)


def test_verdicts_and_delays_take_times(here):
    checks = {"drop": {"gauge": ["2024-01-05", "2024-02-01T06:00"]}}
    data = case_of(here, weather=RAIN, checks=checks, delays={"weather": "7h"}).data.dataset
    dropped = data["time"].values[data["gauge"].isnull()]
    assert list(pd.DatetimeIndex(dropped).strftime("%m-%d %H")) == [
        "01-05 00",
        "01-05 06",
        "01-05 12",
        "01-05 18",
        "02-01 06",
    ]
    assert data["weather"].attrs["delay"] == 2
    assert (
        case_of(here, weather=RAIN, delays={"weather": 2}).data.dataset["weather"].attrs["delay"]
        == 8
    )


def test_a_return_period_counts_years_and_not_365_steps(here):
    data = case_of(here).data.dataset
    with pytest.raises(QdesnError, match=r"needs 5 years .* it has 1 year\."):
        limits_of({"rare": ReturnPeriod(return_period=10)}, data, len(FLOW))


def test_a_clock_that_has_to_be_guessed_is_pointed_out(here):
    with pytest.warns(qdesn.QdesnWarning, match="weather.csv: its times state no zone"):
        case_of(here, gauge=FLOW.tz_localize("UTC"), weather=RAIN)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"step": "5h"}, "whole hours that divide a day"),
        ({"step": "15min"}, "whole hours that divide a day"),
        ({"models": ["paper"]}, "`paper` forecasts daily means only.* remove `step`"),
        ({"origins": ["2024-06-01T07:00"]}, "between two steps. Choose 2024-06-01T06:00 or"),
        ({"origins": ["2024-06-01T06:00"], "step": "1d"}, "Give a date, or set a shorter `step`"),
        ({"origins": ["June"]}, "expected a date such as"),
        ({"step": "1h"}, "cover no step of 1 hour"),
    ],
)
def test_what_does_not_fit_the_step_is_refused(here, keys, message):
    with pytest.raises(QdesnError, match=message):
        case_of(here, **keys)
