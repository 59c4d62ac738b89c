from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from qdesn import QdesnError, QdesnWarning
from qdesn.features.smoothing import recent
from qdesn.markets.borders import EUROPE, borders_crossed, named_regions
from qdesn.markets.calendars import holiday_shares
from qdesn.markets.days import PriceScale
from qdesn.markets.simulate import simulate_market
from qdesn.sources.settings import PriceSource


def test_built_in_borders_are_the_benchmarks(shared):
    listed = pd.read_csv(shared / "data/prices/neighbours.csv")
    ours = {
        (region, other)
        for region in named_regions(EUROPE)
        for other, count in borders_crossed(EUROPE, region).items()
        if count == 1
    }
    assert ours == set(listed.itertuples(index=False, name=None))


def test_borders_count_in_both_directions():
    borders = {"a": ["b"], "c": ["b"], "x": ["y"]}
    assert borders_crossed(borders, "a") == {"a": 0, "b": 1, "c": 2}


@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_days_start_at_23_utc(read, minutes):
    table = simulate_market(days=3, minutes=minutes)
    panel, survey = read(table)
    assert panel["price"].shape == (2, 3, 1440 // minutes)
    first = panel["target"].sel(region="South", day="2024-01-02").values[0]
    assert first == pytest.approx(table.loc["2024-01-01 23:00Z", "South-price"])
    assert survey.tomorrow == survey.last_day == date(2024, 1, 3)


def test_a_named_zone_has_short_and_long_days(read):
    times = pd.date_range("2024-03-29 23:00", "2024-10-28 22:00", freq="h", tz="UTC")
    table = pd.DataFrame({"FR-price": np.arange(len(times), dtype=float)}, times)
    panel, _ = read(table, neighbours=None, zone="Europe/Paris")
    hours = pd.Series(np.bincount(panel["day_index"]), panel.indexes["day"])
    assert hours[hours != 24].to_dict() == {
        pd.Timestamp("2024-03-31"): 23,
        pd.Timestamp("2024-10-27"): 25,
    }
    target = panel["target"].sel(region="FR")
    assert np.isnan(target.sel(day="2024-03-31", step=2))
    twice = table.loc["2024-10-27 00:00Z":"2024-10-27 01:00Z", "FR-price"]
    assert target.sel(day="2024-10-27", step=2) == twice.mean()
    np.testing.assert_array_equal(panel["observed"][0], table["FR-price"])


def test_gaps_are_filled_from_the_past_only(read, table):
    table.iloc[240:264, table.columns.get_loc("North-load")] = 0
    table = table.drop(table.index[300:303]).drop(columns="South-wind")
    panel, _ = read(table)
    load = panel["load"].sel(region="North").values
    np.testing.assert_array_equal(load[10], load[9])
    assert np.isnan(panel["target"][:, 12, 12:15]).all()
    assert np.isfinite(panel["price"]).all()
    assert not panel["wind"].sel(region="South").any()
    shorter, _ = read(table[: 13 * 24 - 3])
    np.testing.assert_array_equal(shorter["price"], panel["price"][:, :13])


def test_headers_may_be_spelt_freely(read, table):
    spelt = table.rename(
        columns={"North-price": "north Price (EUR/MWh)", "North-load": "NORTH_load"}
    )
    assert read(spelt)[0].equals(read(table)[0])


def test_times_without_a_zone_are_utc_and_say_so(read, table):
    expected = read(table)[0]
    assert read(table.tz_localize(None))[0].equals(expected)
    with pytest.warns(QdesnWarning, match="taken as UTC"):
        assert read(table.tz_localize(None).rename_axis("time"))[0].equals(expected)


def test_tomorrow_is_the_first_day_without_prices(read, table):
    assert read(table[:-24])[1].tomorrow is None
    prices = ["North-price", "South-price"]
    table.loc[table.index[-48:], "North-price"] = np.nan
    assert read(table[:-24])[1].tomorrow == date(2024, 2, 28)
    table.loc[table.index[-48:], prices] = np.nan
    assert read(table)[1].last_day == date(2024, 2, 28)


def test_a_covariate_that_lapses_tomorrow_is_named(read, table):
    table.loc[table.index[-24:], "South-wind"] = np.nan
    with pytest.warns(QdesnWarning, match="South-wind for 2024-02-29"):
        read(table)


def test_prices_that_have_stopped_are_named(read, table):
    table.loc[table.index[-200:], "South-price"] = np.nan
    with pytest.warns(QdesnWarning, match="South-price for 2024-02-28"):
        read(table)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t[::2], {}, "120 minutes after"),
        (lambda t: t[:1], {}, "one row"),
        (lambda t: t.filter(like="load"), {}, "no column of prices"),
        (lambda t: t.rename(columns={"South-price": "../x-price"}), {}, "Rename the column"),
        (lambda t: t.assign(north_price=1.0), {}, "one series"),
        (lambda t: t, {"regions": ["East"]}, "no prices for region 'East'"),
        (lambda t: t, {"neighbours": {"North": ["Suoth"]}}, "names Suoth"),
    ],
)
def test_faults_are_explained(read, table, change, options, message):
    with pytest.raises(QdesnError, match=message):
        read(change(table), **options)


def test_unknown_regions_without_borders_are_pointed_out(read, table):
    with pytest.warns(QdesnWarning, match="borders of North, South"):
        read(table, neighbours=None)


prices = arrays(float, st.tuples(st.integers(2, 40), st.just(3)), elements=st.floats(-500, 4000))


@given(prices, st.floats(0.1, 100))
def test_recent_is_a_weighted_mean_of_earlier_days(values, half_life):
    expected = pd.DataFrame(values).ewm(halflife=half_life).mean().to_numpy()[:-1]
    np.testing.assert_allclose(recent(values, half_life)[1:], expected, atol=1e-6)


@given(prices)
def test_the_price_scale_inverts_within_its_bounds(values):
    values = values.round(2)
    scale = PriceScale.of(values)
    scaled = scale.apply(values)
    inside = np.abs(scaled) < 5
    np.testing.assert_allclose(scale.invert(scaled)[inside], values[inside], atol=1e-6)


def test_each_region_keeps_its_own_holidays():
    days = pd.DatetimeIndex(["2025-07-04", "2025-07-14", "2025-10-03", "2025-12-29"])
    shares = holiday_shares(days, ["DE_LU", "FR", "North", "NP"], {"North": "US-TX"})
    assert shares.tolist() == [[0, 0, 1, 0.5], [0, 1, 0, 0.5], [1, 0, 0, 0.5], [0, 0, 0, 0.5]]
    with pytest.raises(QdesnError, match="no calendar is known for 'Atlantis'"):
        holiday_shares(days, ["North"], {"North": "Atlantis"})


@pytest.mark.parametrize("day", ["2024-01-04", "2024-02-01"])
def test_a_wild_input_is_a_gap(read, table, day):
    table.loc[f"{day} 12:00Z", "South-load"] = 1e9
    with pytest.warns(QdesnWarning, match=f"South-load for {day}"):
        assert read(table)[0]["load"].max() < 1e5


def test_an_input_that_weekends_never_have_is_not_late(read, table):
    table = table[: 57 * 24].assign(gas=30.0)  # tomorrow is Monday the 26th
    table.loc[table.index[-24:], ["North-price", "South-price"]] = np.nan
    dates = table.index.tz_convert("Etc/GMT-1")
    table.loc[dates.day_of_week > 4, "gas"] = np.nan
    assert read(table, covariates={"gas": 2})[1].late == ()
    table.loc[dates >= "2024-02-23", "gas"] = np.nan
    with pytest.warns(QdesnWarning, match="no sound values of gas for 2024-02-26"):
        assert read(table, covariates={"gas": 3})[1].late == ("gas",)


def test_a_downloaded_zone_without_enough_prices_stops_no_other(read, table):
    table.loc[: table.index[-300], "South-price"] = np.nan
    options = PriceSource(entsoe={"zones": ["DE_LU"], "start": "2024-01-01"})
    with pytest.warns(QdesnWarning, match="no forecast for South"):
        assert [*read(table, options=options)[1].starts] == ["North"]
