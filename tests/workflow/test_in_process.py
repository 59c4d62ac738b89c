"""`forecast_river` and `forecast_market`, with `plot` and `score` on what they return."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qdesn
from qdesn import QdesnError, QdesnWarning
from qdesn.markets.simulate import simulate_market
from qdesn.rivers.examples import simulate_catchment
from tests.cases import run_case

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")

CATCHMENT = simulate_catchment(years=3)
SMALL = {"reservoir": {"units": 12}}
RIVER = {"horizon": 3, "thresholds": {"flood": 20}, "qdesn": SMALL}
RIVER["origins"] = [str(day.date()) for day in CATCHMENT.gauge.index[-20::5]]
PRICES = simulate_market(days=45).filter(like="North")
MARKET = {
    "timezone": "Etc/GMT-1",
    "folds": [{"test": ["2024-02-10", "2024-02-12"]}],
    "qdesn": SMALL,
}


@pytest.fixture(scope="module")
def river():
    return qdesn.forecast_river(CATCHMENT.gauge, weather=CATCHMENT.weather, **RIVER)


@pytest.fixture(scope="module")
def market():
    return qdesn.forecast_market(PRICES, **MARKET)


def workflows_own(case, settings):
    folder = run_case(case, settings, draws=False)[0]
    return xr.load_dataset(folder / "forecasts.nc", decode_timedelta=False), folder


def test_a_river_gets_the_workflows_results_and_scores(river, here):
    CATCHMENT.gauge.to_csv("gauge.csv")
    CATCHMENT.weather.to_csv("weather.csv")
    files = {"gauge": {"file": "gauge.csv"}, "weather": {"file": "weather.csv"}}
    expected, folder = workflows_own("rivers/river", RIVER | files)
    xr.testing.assert_identical(river, expected)
    overall = pd.read_csv(folder / "scores.csv").query("origin == 'all' and lead == 'all'")
    np.testing.assert_allclose(qdesn.score(river)["acrps"], overall["acrps"])


def test_a_market_gets_the_workflows_results_and_scores(market, here):
    PRICES.to_csv("prices.csv")
    expected, folder = workflows_own("markets/market", MARKET | {"prices": {"file": "prices.csv"}})
    xr.testing.assert_identical(market, expected)
    written = pd.read_csv(folder / "scores.csv")
    scores = qdesn.score(market, "region")
    np.testing.assert_allclose(scores[["check_loss", "mae"]], written[["aql", "mae"]], rtol=1e-6)
    assert qdesn.score(market.sel(model="qdesn"), "day")["n"].tolist()[:3] == [24, 24, 24]


def test_a_path_may_be_relative_and_nothing_is_left_or_printed(here, monkeypatch, capsys):
    CATCHMENT.gauge.to_csv("gauge.csv")
    (here / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(here / "scratch"))
    # A project's issued forecasts are no business of a call that happens to be made in its folder.
    stranger = Path("data/issued/rivers/river/2016-01-01_1_abcd.nc")
    stranger.parent.mkdir(parents=True)
    stranger.touch()
    before = set(here.rglob("*"))
    made = qdesn.forecast_river("gauge.csv", horizon=2, refit="never", qdesn=SMALL)
    assert made["fitted_until"] == made["origin"]
    assert set(here.rglob("*")) == before
    assert capsys.readouterr() == ("", "")


def test_an_object_takes_a_files_options_and_keeps_its_own_clock():
    days = CATCHMENT.gauge[-400:]
    hours = pd.date_range(days.index[0], periods=24 * len(days), freq="h", tz="Asia/Tokyo")
    litres = pd.Series(1000 * days.to_numpy().repeat(24), hours)
    made = qdesn.forecast_river({"file": litres, "unit": "l/s"}, horizon=2, qdesn=SMALL)
    np.testing.assert_allclose(made["gauge"], days[made["gauge_time"].values], rtol=1e-9)


def test_messages_name_the_argument_and_point_at_the_call():
    gauge = CATCHMENT.gauge.copy()
    gauge.iloc[100] = np.nan
    with (
        pytest.warns(QdesnWarning, match=r"^`gauge`: a value is lacking") as caught,
        pytest.raises(QdesnError, match=r"^`weather` as a CSV table, line 5: 'wet'"),
    ):
        weather = CATCHMENT.weather.astype(object)
        weather.iloc[3, 0] = "wet"
        qdesn.forecast_river(gauge, weather=weather, **RIVER)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"gauge": "absent.csv"}, "gauge.file: absent.csv does not exist"),
        ({"horizn": 3}, "horizn: unknown key"),
        ({"name": "../up"}, "name: '../up'"),
    ],
)
def test_a_faulty_argument_is_named(keys, message):
    with pytest.raises(QdesnError, match=message):
        qdesn.forecast_river(**{"gauge": CATCHMENT.gauge} | keys)


def lines_of(figure):
    return {line.get_label(): line.get_ydata() for line in figure.axes[0].get_lines()}


def test_a_rivers_plot_is_its_skill_or_one_origins_fan(river):
    assert qdesn.plot(river).axes[0].get_xlabel() == "lead"
    one = river.isel(origin=1)
    lines = lines_of(qdesn.plot(one))
    np.testing.assert_array_equal(lines["median"], one["forecast"].sel(model="qdesn", quantile=0.5))
    assert lines["gauge"][-1] == pytest.approx(CATCHMENT.gauge[one["origin"].values])
    assert "median" in lines_of(qdesn.plot(one.drop_dims("gauge_time")))  # as in older files


def test_a_markets_plot_is_its_last_days(market):
    median = lines_of(qdesn.plot(market, series="North"))["median"]
    assert median[-1] == market["forecast"].sel(model="qdesn", quantile=0.5).values[0, -1]
    assert qdesn.plot(market.assign_attrs(simulated=1)).texts[0].get_text() == "simulated"
    with pytest.raises(QdesnError, match="no region 'South'"):
        qdesn.plot(market, series="South")


def test_scoring_without_an_outcome_says_so(river):
    with pytest.warns(QdesnWarning, match="no forecast has an outcome"):
        qdesn.score(river.assign(observed=river["observed"].where(False)))
