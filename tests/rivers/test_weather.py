"""Weather forecasts, on a simulated catchment."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdesn import QdesnError
from qdesn.report.blocks import Section
from qdesn.rivers.weather import Climate
from tests.rivers.rivers import CATCHMENT, COVERAGE_ERROR, ORIGINS, SCORED, afresh, forecast, scores

pytestmark = pytest.mark.usefixtures("here")
RAIN = CATCHMENT.weather["precipitation"]
WEATHER = {"weather": CATCHMENT.weather.assign(wind=np.random.default_rng(0).random(len(RAIN)))}
MANY_ORIGINS = [f"{day:%F}" for day in ORIGINS[-302:-2]]  # one dry year alone would mislead


def rain_forecasts(origins=ORIGINS[:-2], leads=5, members=1, error=0.4, bias=1.0):
    keys = pd.MultiIndex.from_product([origins, range(1, leads + 1), range(members)])
    origin, lead, member = (keys.get_level_values(level) for level in range(3))
    dates = origin + pd.to_timedelta(lead, "D")
    shared = np.random.default_rng(0).normal(0, error, len(keys) // members).repeat(members)
    own = np.random.default_rng(1).normal(0, error / 3, len(keys))
    rain = bias * RAIN[dates].to_numpy() * np.exp(shared + own)
    return pd.DataFrame(
        {"precipitation": rain},
        pd.MultiIndex.from_arrays([origin, dates, member], names=["origin", "date", "member"]),
    )


@given(st.integers(0, 99))
def test_normal_scores_keep_the_order_and_lead_back_to_the_values(seed):
    rng, calendar = np.random.default_rng(seed), np.arange(900) % 365
    values = np.maximum(rng.normal(size=900), 0) ** 2
    climate, asked, day = (
        Climate(values, calendar),
        np.sort([0, *values[:50], 40]),
        np.full(52, seed),
    )
    found = climate.scores(asked, day)
    assert (np.diff(found) >= 0).all()
    # Drizzle below the season's least rain counts as none.
    np.testing.assert_allclose(climate.values(found, day), asked, atol=0.1)


@pytest.fixture(scope="module")
def without_forecasts():
    """The results from `MANY_ORIGINS` with the past weather alone."""
    return afresh(forecast, WEATHER, MANY_ORIGINS)


@pytest.mark.parametrize("options", [{}, {"members": 4, "bias": 3}])
def test_past_forecasts_calibrate_a_biased_one_and_it_cuts_the_error(options, without_forecasts):
    runs = rain_forecasts(ORIGINS[-200:-2], **options)
    told = scores(forecast(WEATHER | {"weather_forecasts": runs})).loc["qdesn"]
    untold = scores(without_forecasts.sel(origin=SCORED)).loc["qdesn"]
    assert told["acrps"] < 0.5 * untold["acrps"]
    assert told["coverage"] == pytest.approx(0.9, abs=3 * COVERAGE_ERROR)


def test_beyond_a_short_forecast_the_weather_of_other_years_stands_in(without_forecasts):
    runs = rain_forecasts(ORIGINS[-340:-2], leads=2)
    results = forecast(WEATHER | {"weather_forecasts": runs}, MANY_ORIGINS)
    told = scores(results, "lead").loc["qdesn"]
    untold = scores(without_forecasts, "lead").loc["qdesn"]
    ratios = told["acrps"] / untold["acrps"]
    assert ratios[1] < 0.5 and ratios[5] < 1.05
    assert told["coverage"][5] == pytest.approx(0.9, abs=3 * np.sqrt(0.9 * 0.1 / len(MANY_ORIGINS)))


def test_without_past_forecasts_the_bands_allow_for_error_and_the_report_says_so():
    def run(origins):
        tables = WEATHER | {"weather_forecasts": rain_forecasts(origins, error=0.05)}
        folder = forecast(tables, SCORED[-3:], files=True)
        bands = pd.read_csv(folder / "forecasts.csv").query("model == 'qdesn'").groupby("quantile")
        return np.ptp(bands["value"].agg(lambda flows: np.log(flows).mean())), Section.load(
            folder
        ).model_dump_json()

    (wide, text), (narrow, other) = run(ORIGINS[-5:-2]), run(ORIGINS[-60:-2])
    assert wide > 2 * narrow
    assert "it is not calibrated" in text and "It is calibrated on" in other


def test_the_weather_that_followed_is_marked_as_no_forecast():
    results = forecast(
        WEATHER | {"weather_forecasts": rain_forecasts(ORIGINS[-30:-2], error=0)}, SCORED[-1:]
    )
    assert results["retrospective"].sel(model="qdesn")


def test_columns_must_be_the_weathers():
    with pytest.raises(QdesnError, match="Give them the same names"):
        forecast(WEATHER | {"weather_forecasts": rain_forecasts().set_axis(["snow"], axis=1)})
