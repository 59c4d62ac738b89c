"""A market's inputs as users have them: several files, other names, other steps."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from qdesn import QdesnError, QdesnWarning
from qdesn.config import load_config, paths_in
from qdesn.markets.case import MarketCase
from qdesn.markets.panel import read_panel
from qdesn.markets.settings import Market
from qdesn.sources.settings import PriceSource

pytestmark = pytest.mark.filterwarnings("error::qdesn.errors.QdesnWarning")


@pytest.fixture
def market(here):
    """Save tables as 0.csv, 1.csv, ..., and read them with these keys of `prices`."""

    def market(*tables, regions=None, covariates=None, zone=None, **keys):
        for i, table in enumerate(tables):
            table.to_csv(f"{i}.csv")
        source = PriceSource(**{"files": [f"{i}.csv" for i in range(len(tables))]} | keys)
        source = PriceSource(**source.model_dump(mode="json"))  # as the workflow passes it on
        return read_panel("prices", source, regions, {}, zone, "home", covariates)[0]

    return market


@pytest.fixture
def north(table):
    return table.filter(like="North").rename(columns=lambda name: name.removeprefix("North-"))


def test_files_by_period_and_by_quantity_give_the_one_table(market, table):
    prices, others = table.filter(like="price"), table.drop(columns=table.filter(like="price"))
    assert market(prices[700:], others, prices[:720]).equals(market(table))


def test_files_that_disagree_are_named(market, table):
    with pytest.raises(QdesnError, match=r"North-load at 2023-12-31 23.* in 0.csv and .* in 1.csv"):
        market(table, table + 1)
    assert market(table + 1, table, duplicates="last").equals(market(table))


def test_plain_columns_belong_to_the_only_region(market, north, table):
    expected = market(table.filter(like="North"))
    assert market(north, regions=["North"]).equals(expected)
    assert market(north, region="North").equals(expected)
    assert market(table[["North-price"]], north.drop(columns="price")).equals(expected)
    assert market(north)["region"].values.tolist() == ["home"]
    with pytest.raises(QdesnError, match=r"1.csv: its columns name no region.*Set `region`"):
        market(table.filter(like="price"), north[["load"]])


def test_keys_beside_files_outlast_a_dump_and_yield_to_a_files_own():
    files = ["a.csv", {"file": "b.csv", "missing": [], "decimal": "."}]
    source = PriceSource(files=files, region="FR", decimal=",", missing=[-1])
    again = PriceSource(**source.model_dump(mode="json"))
    found = [(each.region, each.decimal, each.missing) for each in again.files]
    assert found == [("FR", ",", ("-1",)), ("FR", ".", ())]


@pytest.mark.parametrize("price", ["price", "Day-ahead Price", "SpotPriceEUR"])
@pytest.mark.parametrize("stray", ["actual_wind", "gas_price"])
def test_beside_plain_prices_a_prefix_is_no_region(market, north, price, stray):
    north = north[:72]
    given = north.rename(columns={"price": price}).assign(**{stray: 5.0})
    for tables in ([given], [given[[price]], given.drop(columns=price)]):
        with pytest.warns(QdesnWarning, match=f"'{stray}' goes unused"):
            assert market(*tables).equals(market(north))


def test_a_kind_of_price_is_a_region_only_if_configured(market, north):
    assert market(north.add_prefix("Day-ahead ")).equals(market(north))
    assert market(north.add_prefix("DA-"), regions=["DA"]).equals(market(north, region="DA"))
    with pytest.warns(QdesnWarning, match="'coal_price' goes unused"):
        assert market(north.add_prefix("North-").assign(coal_price=5.0)).sizes["region"] == 1


def test_an_exchanges_names_are_mapped(market, north, table):
    prices = pd.DataFrame({"Day-ahead Price (EUR/MWh)": north["price"], "Intraday Price": np.nan})
    wind = north["wind"]
    others = north.assign(On=wind - 4, Off=4.0, Far=np.nan).rename(columns={"load": "Demand"})
    columns = {"load": "demand", "solar": "solar", "North-wind": ["On", "Off", "Far"]}
    files = ["0.csv", {"file": "1.csv", "columns": columns}]
    panel, expected = market(prices, others, files=files, region="North"), market(north)
    for name in ("price", "load", "solar", "wind"):
        np.testing.assert_allclose(panel[name], expected[name], rtol=1e-6)
    assert market(prices, regions=["North"])["region"].values.tolist() == ["North"]
    assert market(prices).sizes["region"] == 1
    with pytest.raises(QdesnError, match="cannot tell which"):
        market(prices.fillna(1), region="North")


def test_a_long_table_gives_its_regions(market, table):
    prices = table.filter(like="price")
    long = prices.set_axis(["BZN|North", "BZN|South"], axis=1).melt(
        var_name="Area", value_name="SpotPriceEUR", ignore_index=False
    )
    assert market(long, region_column="Area").equals(market(prices))


def test_other_steps_are_brought_to_the_finest_prices(market, north):
    times = pd.date_range(north.index[0], periods=4 * len(north), freq="15min", name="time_utc")
    quarters = north.reindex(times, method="ffill", limit=3)
    load = quarters[["load"]].add(np.tile([-3, -1, 1, 3], len(north)), axis=0)
    np.testing.assert_allclose(market(north[["price"]], load)["load"], market(north)["load"])
    early, late = north[["price"]][:480], quarters[["price"]][4 * 480 :]
    expected = market(quarters[["price", "load"]])
    assert market(early, late, north[["load"]]).equals(expected)
    assert market(pd.concat([early, late]), north[["load"]]).equals(expected)
    with pytest.raises(QdesnError, match=r"1.csv: rows are 1440 minutes apart"):
        market(north[["price"]], north[["load"]][::24])


def test_covariates_are_regional_or_shared_and_come_after_their_delay(market, table):
    days = np.arange(len(table)) // 24
    given = table.assign(**{"gas_price": days + 7.0, "South Second-Load": 2 * table["South-load"]})
    panel = market(given, covariates={"gas_price": 2, "second_load": 0, "wind": 1})
    assert panel["region"].values.tolist() == ["North", "South"]
    assert (panel["covariate.gas_price"][:, 2:] == np.arange(58)[:, None]).all()
    second = panel["covariate.second_load"]
    assert not second[0].any()
    np.testing.assert_allclose(second[1].diff("step"), 2 * panel["load"][1].diff("step"), atol=0.02)
    np.testing.assert_array_equal(panel["wind"][:, 1:], market(table)["wind"][:, :-1])


def test_a_column_that_no_covariate_names_goes_unused_and_says_so(market, north):
    with pytest.warns(QdesnWarning, match="'actual_output' goes unused"):
        assert market(north.assign(actual_output=north["price"])).equals(market(north))
    with pytest.raises(QdesnError, match="no column is called gas"):
        market(north, covariates={"gas": 2})
    with pytest.raises(QdesnError, match="each key is one of price"):
        market(north, columns={"Spot": "price"})


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Chicago"])
def test_a_file_of_closing_prices_keeps_its_dates_and_holds_over_weekends(market, north, zone):
    dates = pd.bdate_range("2023-01-02", "2024-02-27", name="date")
    closes = pd.DataFrame({"TTF": dates.day_of_year}, dates)
    files = ["0.csv", {"file": "1.csv", "columns": {"gas": "TTF"}}]
    panel = market(north[:-24], closes, files=files, covariates={"gas": 2}, zone=zone)
    gas = panel["covariate.gas"][0].sel(day=slice("2024-02-03", "2024-02-07"))
    assert (gas - gas[0] == np.array([0, 1, 1, 1, 4])[:, None]).all()  # Thursday's to Monday's
    assert panel.sizes["day"] <= 61


@pytest.mark.parametrize(("start", "hours"), [("00:00", 12), ("17:30", 24)])
def test_a_coarse_covariate_holds_at_the_prices_step(market, north, start, hours):
    times = pd.date_range(f"2024-01-01 {start}+01:00", periods=20, freq=f"{hours}h", name="time")
    panel = market(north, pd.DataFrame({"gas": range(20)}, times), covariates={"gas": 0})
    np.testing.assert_array_equal(
        panel["covariate.gas"][0, :10], np.c_[:240].reshape(10, 24) // hours
    )


def test_an_input_with_nothing_to_go_on_is_named(market, north):
    gas = pd.DataFrame({"gas": [30.0, 31.0]}, pd.date_range("2023-12-01", periods=2, name="date"))
    for tables in ([north, gas], [north.assign(gas=np.nan)]):
        with pytest.raises(QdesnError, match=r"\.csv: gas has no value from 2023-12-31"):
            market(*tables, covariates={"gas": 2})
    with pytest.raises(QdesnError, match=r"1.csv: one row .* weeks of its gas"):
        market(north, gas[:1], covariates={"gas": 2})
    with pytest.warns(QdesnWarning, match="load has no value"):
        market(north.assign(load=np.nan))
    with pytest.raises(QdesnError, match=r"1.csv: .* falls between the prices' steps of 60"):
        market(north[["price"]], north[["load"]].shift(freq="30min"))


def test_a_fold_that_reaches_a_tomorrow_without_rows_says_so(here, north):
    north[:-24].to_csv("a.csv")

    def case(last):
        given = {"prices": {"file": "a.csv"}, "folds": [{"test": ["2024-02-20", last]}]}
        return MarketCase("markets/FR", Market(**given, timezone="Europe/Paris"), here)

    assert case("2024-02-28").extent.tomorrow is None
    with pytest.warns(QdesnWarning, match="reaches 2024-02-29, .* Add its rows"):
        case("2024-02-29")


def test_a_zone_in_the_header_needs_no_option(market, north):
    local = north.tz_convert("Europe/Berlin").tz_localize(None).rename_axis("MTU (CET/CEST)")
    assert market(local).equals(market(north))


def test_hour_ending_prices_start_an_hour_earlier(market, north):
    ends = north.shift(freq="h").tz_convert("America/Chicago").tz_localize(None)
    assert market(ends.rename_axis("Hour Ending"), timezone="America/Chicago").equals(market(north))


@pytest.mark.parametrize("key", ["files", "file"])
def test_a_config_finds_and_watches_every_file(here, north, key):
    (here / "in").mkdir()
    north[:700].to_csv("in/a.csv")
    north[700:].to_csv("in/b.csv")
    (here / "in/config.yaml").write_text("markets: {}")
    given = {"markets": {"FR": {"prices": {key: ["a.csv", {"file": "b.csv"}]}}}}
    given["markets"]["FR"]["timezone"] = "Europe/Paris"
    settings = load_config(given, ["in/config.yaml"])[0].markets["FR"]
    assert [str(path) for path in paths_in(settings)] == ["in/a.csv", "in/b.csv"]
    case = MarketCase("markets/FR", settings, here)
    assert (case.series, case.steps) == (["FR"], len(north) + 24)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"file": "a.csv", "files": ["b.csv"]}, "exactly one"),
        ({"file": "a.csv", "columns": {"price": []}}, "name a column"),
        ({"pricefm": "v4", "region": "FR"}, "applies to `file` only"),
    ],
)
def test_faulty_keys_are_refused(given, message):
    with pytest.raises(ValidationError, match=message):
        PriceSource(**given)


def as_forecasts(table, form="{}_forecast"):
    return table.rename(columns=lambda name: name if "price" in name else form.format(name))


@pytest.mark.parametrize("form", ["{}_forecast", "forecast_{}", "Day-ahead {} Forecast [MW]"])
def test_columns_that_are_called_forecasts_are_the_inputs(market, north, form):
    assert market(as_forecasts(north, form)).equals(market(north))


def test_forecasts_belong_to_the_region_that_they_name_or_to_the_only_one(market, table, north):
    named = as_forecasts(table)
    assert market(named).equals(market(table))
    assert market(named.filter(like="price"), named.filter(like="forecast")).equals(market(table))
    one_region = as_forecasts(north).rename(columns={"price": "North-price"})
    assert market(one_region).equals(market(north, region="North"))


def test_a_forecast_is_preferred_to_a_plain_column_that_covariates_does_not_name(market, north):
    both = north.assign(load_forecast=north["load"], load=2 * north["load"])
    with pytest.warns(QdesnWarning, match="'load' goes unused"):
        assert market(both).equals(market(north))
    with pytest.warns(QdesnWarning, match="'load_forecast' goes unused"):
        delayed = market(both, covariates={"load": 2})
    assert delayed.equals(market(both.drop(columns="load_forecast"), covariates={"load": 2}))


@pytest.mark.parametrize("stray", ["load_forecast_error", "offshore_wind_forecast"])
def test_other_columns_that_mention_a_forecast_go_unused(market, table, stray):
    with pytest.warns(QdesnWarning, match=f"'{stray}' goes unused"):
        assert market(table.assign(**{stray: 5.0})).equals(market(table))
