import numpy as np
import pandas as pd
import pytest

from qdesn import QDESN, QdesnError, QdesnWarning, backtest
from tests.series import LEVELS, autoregression, daily, noise

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def forecast(series, *covariates, **options):
    return QDESN(5, LEVELS, **options).fit(series, *covariates).forecast().to_numpy()


@pytest.mark.parametrize("value", [0.0, 0.1, -7e11])
def test_a_constant_series_stays_constant(value):
    with pytest.warns(QdesnWarning, match="constant"):
        np.testing.assert_allclose(forecast(daily(np.full(200, value))), value, atol=1e-9)


def test_a_straight_line_goes_on():
    expected = np.tile(np.arange(300.0, 305)[:, None], 3)
    np.testing.assert_allclose(forecast(daily(np.arange(300.0))), expected, atol=0.2)


def test_a_dry_river_stays_dry_but_may_flow():
    flow = daily(np.maximum(noise(1500) - 1.8, 0) * 20)
    model = QDESN(5, [0.05, 0.5, 0.995], "log1p")
    result = backtest(model, flow, start=flow.index[999], step=5, baselines=())["forecast"][0]
    assert (result[..., :2] < 0.05).all()
    # The true 0.995 quantile is 15.5, which 1,000 values give with a standard error of 3.1.
    np.testing.assert_allclose(result[..., 2].median("origin"), 15.5, atol=3 * 3.1)


def test_a_very_short_series_is_forecast_or_refused():
    assert np.abs(forecast(autoregression(30))).max() < 10
    for size in (2, 15):
        assert np.ptp(forecast(daily(noise(size))), axis=1).min() > 0
    for size in (0, 1):
        with pytest.raises(QdesnError, match="longer"):
            forecast(daily(noise(size)))


@pytest.mark.parametrize("row", [200, 495, 499])
def test_a_huge_outlier_does_not_reach_the_forecast(row):
    series = autoregression(500)
    series.iloc[row] = 1e9
    with pytest.warns(QdesnWarning, match="1e.09"):
        assert np.abs(forecast(series)).max() < (6 if row == 200 else 60)


@pytest.mark.parametrize(("size", "rows"), [(300, [50, 100, 150, 200]), (50, [20])])
def test_outliers_are_capped_when_they_are_many_or_the_series_is_short(size, rows):
    series = daily(noise(size))
    series.iloc[rows] = 1e6
    with pytest.warns(QdesnWarning, match="1e.06"):
        assert np.abs(forecast(series)).max() < 20


def test_an_outlier_in_an_update_is_reported():
    series = autoregression(200)
    with pytest.warns(QdesnWarning, match="far from the neighbouring ones"):
        QDESN(1, LEVELS).fit(series[:-1]).update(series[-1:] * 1e5)


@pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")
def test_a_lasting_jump_is_followed():
    series = autoregression(500)
    series.iloc[480:] += 1000
    model = QDESN(1, LEVELS).fit(series[:480]).update(series[480:])
    np.testing.assert_allclose(model.forecast(), 1000, rtol=0.05)


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e12, 0), (1, 1e9)])
def test_the_unit_does_not_matter(scale, shift):
    series = autoregression(300) + 1e4  # how near a series is to 0 does matter
    rescaled = (forecast(series * scale + shift) - shift) / scale
    np.testing.assert_allclose(rescaled, forecast(series), atol=0.02)


def test_a_long_gap_is_bridged():
    series = autoregression(900)
    series.iloc[200:700] = np.nan
    with pytest.warns(QdesnWarning, match="lacks 500 values"):
        result = forecast(series)
    assert np.abs(result).max() < 5
    assert (result[:, 2] - result[:, 0] > 1.5).all()  # the true width is 2.6 to 3.6


def test_a_missing_last_value_moves_the_origin_back():
    series = autoregression(300)
    series.iloc[-1] = np.nan
    with pytest.warns(QdesnWarning, match="so the origin is 2015-10-26"):
        np.testing.assert_array_equal(forecast(series), forecast(series[:-1]))


def test_collinear_and_constant_covariates_do_no_harm():
    series, driver = autoregression(400), daily(noise(400, 1))
    covariates = pd.DataFrame({"a": driver, "b": 2 * driver, "c": 1.0, "d": series})
    np.testing.assert_allclose(forecast(series, covariates), forecast(series), atol=0.7)


def test_an_empty_covariate_is_refused():
    with pytest.raises(QdesnError, match="covariate x has no value"):
        forecast(autoregression(100), daily(np.full(100, np.nan), "x"))


def test_negatives_under_a_log_are_refused():
    with pytest.raises(QdesnError, match=r"y is -1 at 2015-01-03.*asinh"):
        forecast(daily([1.0, 2, -1, *np.ones(100)]), transform="log")


@pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")
def test_an_array_of_covariates_goes_with_the_series_rows():
    series = autoregression(200).drop(pd.Timestamp("2015-01-09"))[::-1]
    cue = series.shift(3).fillna(0).rename(None)
    made = [
        QDESN(1, LEVELS).fit(series.rename("y"), each).forecast() for each in (cue, cue.to_numpy())
    ]
    np.testing.assert_array_equal(*made)


def test_empty_cells_among_categories_are_none_of_them():
    kinds = daily(np.resize(np.array([None, "a", None, None, "b"], object), 63), "kind")
    series = daily(20 + 9 * (kinds == "a").to_numpy() + 0.1 * noise(63))
    model = QDESN(1, LEVELS).fit(series[:59], None, kinds[:60])
    model.update(series[59:60], None, pd.Series(np.nan, kinds.index[60:61], name="kind"))
    assert model.forecast()[0, 1] == pytest.approx(20, abs=1.5)


def test_the_band_of_two_values_allows_for_how_little_they_say():
    trials = noise((3, 200))
    low, _, high = QDESN(1, LEVELS, allow_negative=True).fit(trials[:2]).forecast().values[:, 0].T
    assert ((low < trials[2]) & (trials[2] < high)).mean() > 0.8 - 3 * np.sqrt(0.16 / 200)


def test_one_stray_zero_does_not_pull_forecasts_to_zero():
    falling = np.linspace(400, 40, 60)
    falling[3] = 0
    assert QDESN(5, LEVELS).fit(falling).forecast()[-1, 1] > 5
