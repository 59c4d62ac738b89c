"""Gaps, closed days and bounds, as real tables have them. All series are simulated."""

import numpy as np
import pandas as pd
import pytest

import qdesn
from qdesn import QDESN, QdesnError, QdesnWarning
from tests.series import LEVELS, daily, noise

DAYS = pd.date_range("2024-01-01", periods=140, name="date")  # from a Monday to a Sunday
WEEK = pd.Series(100.0 + 10 * DAYS.day_of_week, DAYS)
SHOPS = pd.DataFrame(WEEK.to_numpy()[:, None] + noise((140, 3)), DAYS, [*"abc"])


def long(table):
    return table.melt(ignore_index=False, var_name="id").dropna()


@pytest.mark.parametrize("size", [100, 800])
@pytest.mark.parametrize("lead", [2, 4])
def test_a_gap_in_a_future_covariate_is_bridged_with_a_wider_band(size, lead):
    price = daily(noise(size + 4, 1), "price")
    sales = daily(100 - 10 * price.to_numpy()[:size] + noise(size))
    whole = QDESN(4, LEVELS).fit(sales, None, price).forecast().values
    price.iloc[size + lead - 1] = np.nan
    with pytest.warns(QdesnWarning, match="price has no value.*widen the band"):
        bridged = QDESN(4, LEVELS).fit(sales, None, price).forecast().values
    assert np.ptp(bridged[lead - 1]) > 4 * np.ptp(whole[lead - 1])
    np.testing.assert_allclose(bridged[0], whole[0], rtol=1e-6)


def test_a_series_whose_future_covariates_stop_short_is_listed_as_failed():
    known = long(pd.DataFrame(noise((140, 3)), DAYS, [*"abc"])).rename(columns={"value": "x"})
    short = known[(known["id"] != "a") | (known.index < DAYS[-2])]
    model = QDESN(5, LEVELS).fit(long(SHOPS[:-5]), None, short)
    with pytest.warns(QdesnWarning, match="1 of 3 series gets no forecast"):
        assert model.forecast().sel(series="a").isnull().all()
    assert "x has no value" in model.failures["a"]
    model.forecast(known)
    assert not model.failures


@pytest.mark.parametrize("form", [long, pd.DataFrame])
def test_a_series_that_ends_in_a_gap_is_forecast_for_the_same_dates(tmp_path, form):
    table = SHOPS[:-7].copy()
    table.iloc[-3:, 0] = np.nan
    QDESN(7, LEVELS).fit(form(table)).save(tmp_path / "model.nc")
    with pytest.warns(QdesnWarning, match="1 of 3 series ends before the others, namely a"):
        forecast = qdesn.load(tmp_path / "model.nc").forecast()
    assert (forecast["time"] == DAYS[-7:].to_numpy()).all()
    np.testing.assert_allclose(forecast.sel(series="a", quantile=0.5), WEEK[-7:], atol=3)


def test_a_series_whose_covariates_end_early_too_keeps_its_own_origin():
    known = long(pd.DataFrame(noise((140, 3)), DAYS, [*"abc"])).rename(columns={"value": "x"})
    table = SHOPS[:-5].copy()
    table.iloc[-2:, 0] = np.nan
    early = known[(known["id"] != "a") | (known.index < DAYS[-2])]
    forecast = QDESN(5, LEVELS).fit(long(table), None, early).forecast()
    assert (forecast["origin"] == DAYS[[-8, -6, -6]]).all() and forecast.notnull().all()


def test_series_that_are_numbered_and_differ_in_length_keep_their_own_origins():
    arrays = {"a": noise(50), "b": noise(50), "c": noise(48)}
    assert QDESN(3).fit(arrays).forecast()["origin"].values.tolist() == [49, 49, 47]


@pytest.mark.filterwarnings("ignore:.*ends? before the others")
def test_one_shop_may_be_closed_on_a_day_when_the_others_are_open():
    table = SHOPS[:-7].copy()
    table.loc[table.index.day_of_week == 6, "a"] = np.nan
    forecast = QDESN(7, LEVELS).fit(long(table)).forecast().sel(quantile=0.5)
    np.testing.assert_allclose(forecast.sel(series="a"), [*WEEK[:6], np.nan], atol=3)
    np.testing.assert_allclose(forecast.sel(series="b"), WEEK[:7], atol=3)


def test_a_saturday_in_an_update_of_business_days_is_passed_over():
    model = QDESN(1, LEVELS).fit(SHOPS["a"][:-7][DAYS[:-7].day_of_week < 5])
    with pytest.warns(QdesnWarning, match="closed during the fit, such as 2024-05-18"):
        model.update(SHOPS["a"][-7:-1])
    assert model.forecast()["time"][0] == np.datetime64("2024-05-20")


@pytest.mark.parametrize("as_index", [False, True])
def test_fixed_attributes_are_accepted_and_said_to_go_unused(as_index):
    sizes = pd.DataFrame({"id": [*"abc"], "area": [80, 120, 95]})
    with pytest.warns(QdesnWarning, match="area.*one row for each series"):
        model = QDESN(2, LEVELS).fit(
            long(SHOPS), None, sizes.set_index("id") if as_index else sizes
        )
    assert model.forecast().notnull().all()


def test_bounds_hold_for_quantiles_and_paths_and_counts_come_back_whole():
    shares = daily(90 + 3 * noise(60))
    model = QDESN(3, [0.01, 0.5, 0.99], bounds=(85, 93.5), whole_numbers=True)
    with pytest.warns(QdesnWarning, match="outside the bounds"):
        model.fit(shares)
    assert set(np.unique(model.sample_paths())) == {*range(85, 94), 93.5}
    assert model.forecast().values[0].tolist() == [85, 90, 93.5]
    with pytest.raises(QdesnError, match="higher one"):
        QDESN(1, bounds=(1, 0))


def test_a_percentage_that_often_reaches_100_is_not_forecast_above_it():
    percentages = daily(97 + 5 * noise(200)).clip(upper=100)
    assert QDESN(3, [0.5, 0.99]).fit(percentages).forecast().max() == 100
    counts = daily(np.random.default_rng(0).integers(0, 3, 200).astype(float))
    assert QDESN(3, [0.5, 0.999]).fit(counts).forecast().max() > 2


def test_the_logit_takes_shares_of_exactly_0_and_1():
    shares = daily(0.5 + 0.4 * noise(100)).clip(0, 1)
    forecast = QDESN(2, LEVELS, "logit").fit(shares).forecast()
    assert 0 <= forecast.min() < 0.3 < 0.7 < forecast.max() <= 1


def test_ids_that_differ_only_in_their_unicode_form_are_one_series():
    table = long(SHOPS[["a"]]).assign(id=["Caf\u00e9"] * 70 + ["Cafe\u0301"] * 70)
    assert [len(own) for own in QDESN(1).fit(table).observed().values()] == [140]
