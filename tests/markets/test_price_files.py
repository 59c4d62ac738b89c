"""A market's inputs as users have them: several files, other names, other steps."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from qdesn import QdesnError, QdesnWarning
from qdesn.config import load_config, paths_in
from qdesn.markets.case import MarketCase
from qdesn.markets.panel import read_panel
from qdesn.sources.settings import PriceSource

pytestmark = pytest.mark.filterwarnings("error::qdesn.errors.QdesnWarning")


@pytest.fixture
def market(here):
    """Save tables as 0.csv, 1.csv, ..., and read them with these keys of `prices`."""

    def market(*tables, regions=None, covariates=None, zone=None, **keys):
        for i, table in enumerate(tables):
            table.to_csv(f"{i}.csv")
        source = PriceSource(**{"files": [f"{i}.csv" for i in range(len(tables))]} | keys)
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
    with pytest.warns(QdesnWarning, match="'actual_output' go unused"):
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
