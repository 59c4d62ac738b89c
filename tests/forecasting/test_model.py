import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtri

import qdesn
from qdesn import QDESN, QdesnError, QdesnWarning
from qdesn.forecasting.engine.network_rows import network_rows
from qdesn.forecasting.engine.request import Request
from tests.series import LEVELS, autoregression, daily, noise


def test_forecast_is_labelled_and_ordered():
    series = autoregression(300)
    forecast = QDESN(4, LEVELS).fit(series).forecast()
    assert forecast.dims == ("lead", "quantile")
    assert forecast["origin"] == series.index[-1]
    assert list(forecast["time"].to_numpy()) == list(series.index[-4:].shift(4))
    assert (forecast.diff("quantile") > 0).all()


def test_the_seed_decides_the_forecast():
    series = autoregression(300)
    first, again, other = (QDESN(3, LEVELS, seed=s).fit(series).forecast() for s in (1, 1, 2))
    xr.testing.assert_identical(first, again)
    assert not first.equals(other)


def test_quantiles_of_an_autoregression_are_near_the_truth_at_every_lead():
    series, fitted = autoregression(3500), 3000
    result = qdesn.backtest(QDESN(5, LEVELS), series, start=series.index[fitted], baselines=())
    lead = np.arange(1, 6)
    spread = np.sqrt((1 - 0.49**lead) / (1 - 0.49))
    centre = series[result["origin"].to_numpy()].to_numpy()[:, None] * 0.7**lead
    truth = centre[..., None] + spread[:, None] * ndtri(LEVELS)
    error = np.sqrt(((result["forecast"][0] - truth) ** 2).mean(["origin", "quantile"])) / spread
    # An unshrunk regression on its 60 columns would be off by 1.7 sqrt(60 / 3000) = 0.24.
    assert (error < 0.24).all()


def test_update_equals_the_backtest_and_does_not_refit():
    series = autoregression(420)
    past = daily(noise(420, 1), "x")
    model = QDESN(3, LEVELS).fit(series[:400], past[:400])
    expected = qdesn.backtest(model, series, past, start=series.index[399], step=10)["forecast"][0]
    np.testing.assert_allclose(model.forecast(), expected[0])
    np.testing.assert_allclose(model.update(series[400:410], past[400:410]).forecast(), expected[1])
    np.testing.assert_allclose(model.update(series[:410], past).forecast(), expected[1])


def test_a_future_covariate_is_used_at_its_own_time():
    driver = daily(noise(603, 1), "x")
    series = (5 * driver + 0.1 * noise(603))[:600].rename("y")
    model = QDESN(3, LEVELS).fit(series, future_covariates=driver[:600])
    median = model.forecast(driver[600:]).sel(quantile=0.5)
    np.testing.assert_allclose(median, 5 * driver[600:], atol=0.3)  # three noise deviations
    with pytest.raises(QdesnError, match=r"x has no value at 2016-08-23.*lead 1"):
        model.forecast()


def test_a_past_covariate_leads_the_series():
    driver = daily(noise(600, 1), "x")
    series = (5 * driver.shift(1, fill_value=0) + 0.1 * noise(600)).rename("y")
    model = QDESN(1, LEVELS).fit(series, driver)
    assert model.forecast()[0, 1] == pytest.approx(5 * driver.iloc[-1], abs=0.3)
    with pytest.raises(QdesnError, match="fitted with the past covariates"):
        model.update(series)


@pytest.mark.parametrize(("step", "period"), [("h", 24), ("D", 7), ("B", 5), ("MS", 12), ("QE", 4)])
def test_seasons_come_from_the_time_index(step, period):
    size = max(200, 20 * period)
    pattern = np.resize(5 * noise(period, 3), size + period)
    times = pd.date_range("1970-01-01", periods=size + period, freq=step)
    series = pd.Series(pattern[:size] + 0.3 * noise(size), times[:size])
    forecast = QDESN(period, [0.5]).fit(series).forecast()
    assert list(forecast["time"].to_numpy()) == list(times[size:])
    assert np.abs(forecast[:, 0] - pattern[size:]).mean() < 0.1 * pattern.std()


def test_xarray_and_row_numbers_are_accepted():
    series = autoregression(250)
    expected = QDESN(2, LEVELS, seasons=()).fit(series).forecast()
    labelled = series.rename_axis("time").to_xarray().assign_attrs(units="m")
    from_xarray = QDESN(2, LEVELS, seasons=()).fit(labelled).forecast()
    numbered = QDESN(2, LEVELS).fit(series.reset_index(drop=True)).forecast()
    np.testing.assert_array_equal(from_xarray, expected)
    np.testing.assert_array_equal(numbered, expected)
    assert from_xarray.attrs["units"] == "m"
    assert numbered["time"].to_numpy().tolist() == [250, 251]


@pytest.mark.parametrize(
    ("transform", "make", "highest"),
    [
        ("log", np.exp, np.inf),
        ("log1p", lambda x: np.maximum(x, 0), np.inf),
        ("sqrt", lambda x: np.maximum(x, 0), np.inf),
        ("logit", lambda x: 1 / (1 + np.exp(-3 * x)), 1),
    ],
)
def test_forecasts_stay_in_the_transforms_range(transform, make, highest):
    forecast = QDESN(3, [0.01, 0.5, 0.99], transform).fit(make(autoregression(300))).forecast()
    assert ((forecast >= 0) & (forecast <= highest)).all()


def test_far_leads_follow_the_season():
    week = np.resize([30.0, 30, 30, 30, 30, 0, 0], 640)
    forecast = QDESN(40, [0.5]).fit(daily(week[:600] + noise(600))).forecast()
    np.testing.assert_allclose(forecast[:, 0], week[600:], atol=1)  # one noise deviation


def test_a_rare_event_that_a_covariate_explains_is_forecast_in_full():
    holiday = daily(np.arange(1001.0) % 125 == 0, "holiday")
    series = (100 - 60 * holiday + noise(1001))[:1000].rename("y")
    with pytest.warns(QdesnWarning, match="far from the neighbouring ones"):
        forecast = QDESN(1, LEVELS).fit(series, future_covariates=holiday).forecast()
    assert forecast[0, 1] == pytest.approx(40, abs=3)


def test_several_reservoirs_are_averaged():
    model = QDESN(2, reservoirs=2).fit(autoregression(300))
    both = model._fitted.model.feature_map
    request = Request(model._fitted.record, 0, np.array([299]))

    def path(draws):
        some = both._replace(
            networks=both.networks[draws], step_readouts=both.step_readouts[:, draws]
        )
        return network_rows(some, [request], [np.array([[1, 2]])], 2, float).path

    first, second = path(slice(1)), path(slice(1, 2))
    assert (first != second).all()
    np.testing.assert_allclose(path(slice(2)), (first + second) / 2)
    assert model.diagnostics().index.tolist() == [(1, 1), (1, 2), (2, 1), (2, 2)]


def test_gaps_are_reported():
    series = autoregression(300)
    with pytest.warns(QdesnWarning, match="y lacks 5 values, beginning at 2015-04-11\\. "):
        QDESN(2, LEVELS).fit(series.drop(series.index[100:105]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"horizon": 10**9}, "horizon"),
        ({"horizon": 1, "quantiles": [5, 95]}, "between 0 and 1"),
        ({"horizon": 1, "quantiles": np.linspace(0.1, 0.9, 5000)}, "above the limit"),
        ({"horizon": 1, "unit": 5}, "unit: unknown key"),
        ({"horizon": 1, "reservoir": {"units": 10**7}}, "reservoir.units"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(QdesnError, match=message):
        QDESN(**options)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (np.zeros((9, 2, 2)), "3 axes"),
        (pd.concat([daily(noise(100))] * 2), "2015-01-01 occurs twice"),
        (daily([1.0, np.inf, *noise(98)]), "2015-01-02"),
        (daily(["1", "high", *noise(98)]), "'high' at 2015-01-02"),
        (pd.Series(noise(3), ["a", "b", "c"]), "to_datetime"),
    ],
)
def test_bad_series_are_named(series, message):
    with pytest.raises(QdesnError, match=message):
        QDESN(2).fit(series)
