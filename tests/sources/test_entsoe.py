"""Prices through entsoe-py, against a stand-in for ENTSO-E."""

import logging
import traceback
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from qdesn.errors import QdesnError, QdesnWarning
from qdesn.markets.panel import read_panel
from qdesn.sources.downloads.entsoe.client import Client
from qdesn.sources.downloads.entsoe.prices import download_prices
from qdesn.sources.downloads.entsoe.zones import zone_names
from qdesn.sources.services import Entsoe as Settings
from tests.sources.live_stand_ins import QUARTERS_FROM, Entsoe, acknowledgement, true_series
from tests.sources.stand_ins import CUT, KEY

pytestmark = pytest.mark.filterwarnings("error::qdesn.errors.QdesnWarning")


@pytest.fixture
def service(serve):
    server = serve(Entsoe)
    server.today = date(2025, 10, 2)
    return server


@pytest.fixture
def prices(service, tmp_path):
    def prices(zones=("FR",), store="store", unit="EUR/MWh", **settings):
        source = {"zones": zones, "start": "2025-09-29", "url": service.url} | settings
        download_prices(tmp_path / "prices.csv", source, tmp_path / store, unit)
        return pd.read_csv(tmp_path / "prices.csv", index_col="time_utc", parse_dates=["time_utc"])

    return prices


def test_one_table_spans_the_change_to_quarter_hours(prices, tmp_path):
    table = prices(["DE_LU", "fr"])
    assert table.index.equals(pd.date_range("2025-09-28 22:00", "2025-10-03 21:45", freq="15min"))
    known = table[:"2025-10-02 21:45"]
    quarters, hours = known.index, known.index.floor("h")
    auctioned = true_series("price", quarters.where(quarters >= QUARTERS_FROM, hours))
    for column, expected in {
        "DE_LU-price": auctioned,
        "FR-price": auctioned,
        "DE_LU-load": true_series("load", quarters),
        "FR-load": true_series("load", hours),
        "FR-solar": true_series("solar", hours),
        "FR-wind": true_series("onshore", hours),
        "DE_LU-wind": true_series("onshore", quarters) + 100,
    }.items():
        np.testing.assert_allclose(known[column], expected, err_msg=column)
    assert list(table["2025-10-02 22:00":].dropna(axis=1)) == ["DE_LU-load", "FR-load"]
    assert read_panel(tmp_path / "prices.csv")[1].tomorrow == date(2025, 10, 3)


def test_a_closed_hourly_period_is_hourly_and_then_needs_no_request(service, prices):
    period = {"start": "2025-03-29", "end": "2025-04-01"}
    table = prices(**period)
    assert len(table) == 4 * 24 - 1  # the clocks go forward
    np.testing.assert_allclose(table["FR-price"], true_series("price", table.index))
    service.requests.clear()
    assert prices(**period).equals(table)
    assert not service.requests


def test_the_next_day_asks_only_for_the_news_and_equals_a_fresh_download(service, prices):
    prices()
    service.today += timedelta(1)
    service.queries.clear()
    table = prices()
    assert len(service.queries) == 4
    assert min(start for _, _, start, _ in service.queries) >= pd.Timestamp("2025-10-01")
    assert table.equals(prices(store="fresh"))


def test_a_run_after_the_auction_says_when_to_run(service, prices):
    prices()
    service.hour = 18
    with pytest.warns(QdesnWarning, match="prices up to 2025-10-03.*between then and the auction"):
        assert prices().notna().all(axis=None)


@pytest.mark.parametrize(
    ("days", "message"), [(1, "BE are late: they end on 2025-10-01"), (99, "no prices for BE")]
)
def test_a_late_or_missing_zone_stops_no_other_and_is_caught_up(service, prices, days, message):
    service.late["BE"] = days
    for _ in range(1 + (days > 1)):
        with pytest.warns(QdesnWarning, match=message):
            table = prices(["BE", "FR"], start="2025-09-23")
    assert table["FR-price"].count() == 10 * 96
    service.late.clear()
    table = prices(["BE", "FR"], start="2025-09-23")
    np.testing.assert_array_equal(table.filter(like="BE"), table.filter(like="FR"))


def test_days_that_came_back_empty_are_named_and_asked_for_again(service, prices):
    period = {"start": "2025-03-01", "end": "2025-03-02"}
    prices(start="2025-03-02", end="2025-03-02")
    service.faults["api"] = [(200, acknowledgement("No matching data found"))]
    with pytest.warns(QdesnWarning, match=r"FR lack 1 hour, the first on 2025-03-01"):
        prices(**period)
    assert prices(**period).notna().all(axis=None)


def test_a_zone_that_fails_stops_no_other(service, prices):
    service.broken = {"BE"}
    with pytest.warns(QdesnWarning, match="BE") as told:
        assert "FR-price" in prices(["BE", "FR"])
    assert "503 Failed for <key>" in str(told[0].message)


@pytest.mark.parametrize(
    ("fault", "message", "requests"),
    [
        ((401, KEY.encode()), "token is refused.*ENTSOE_API_KEY", 1),
        ((429, KEY.encode()), "ten minutes", 1),
        ((400, f"<text>Bad {KEY}</text>".encode()), "400 Bad <key>", 5),
        ((200, f"<html>{KEY}</html>".encode()), "not the document", 5),
        (CUT, "no usable answer", 20),
    ],
)
def test_the_token_is_in_no_error_log_or_file(
    service, prices, caplog, tmp_path, fault, message, requests
):
    caplog.set_level(logging.DEBUG)
    service.faults["api"] = [fault] * 50
    with pytest.raises(QdesnError, match=message) as caught:
        prices()
    assert len(service.requests) <= requests
    service.faults.clear()
    prices()
    shown, error = caplog.text, caught.value
    assert "securityToken" in shown
    while error:
        shown, error = shown + "".join(traceback.format_exception(error)), error.__context__
    assert KEY not in shown + "".join(p.read_text() for p in tmp_path.rglob("*") if p.is_file())


def test_a_missing_token_or_a_wrong_zone_is_refused_before_any_request(
    service, prices, monkeypatch
):
    with pytest.raises(QdesnError, match=r"no zone DK_3\. Try .*DK_2"):
        prices(["DK_3"])
    for country, zones in [("DE", "DE_LU"), ("se", "SE_1 to SE_4")]:
        with pytest.raises(QdesnError, match=f"{country} is no bidding zone.*Use {zones}"):
            prices(["FR", country])
    monkeypatch.delenv("ENTSOE_API_KEY")
    with pytest.raises(QdesnError, match=r"needs a token.*ENTSOE_API_KEY"):
        prices()
    assert not service.requests


def test_zones_can_be_spelt_as_entsoe_spells_them(prices):
    assert "DE_LU-price" in prices(["DE-LU"])
    own = "DK1", "IT-North", "IT-Centre-South", "IE(SEM)", "se3", "SE_3"
    assert zone_names(own) == ["DK_1", "IT_NORD", "IT_CSUD", "IE_SEM", "SE_3"]


AROUND_THE_CHANGE = {"start": "2019-11-18", "end": "2019-11-21"}
LAST_IN_ZLOTY = "2019-11-19 22:00"


def test_prices_in_another_currency_are_left_out_and_not_asked_for_again(service, prices):
    for _ in range(2):
        service.requests.clear()
        with pytest.warns(QdesnWarning, match="PL are in PLN from 2019-11-17 .* to 2019-11-19 22"):
            price = prices(["PL"], **AROUND_THE_CHANGE)["PL-price"]
        assert price[:LAST_IN_ZLOTY].count() == 0
        assert price.count() == 48
    assert not service.requests
    with pytest.warns(QdesnWarning, match="only those in PLN are used"):
        price = prices(["PL"], unit="PLN/MWh", **AROUND_THE_CHANGE)["PL-price"]
    assert price[:LAST_IN_ZLOTY].count() == price.count() == 48


def test_a_zone_with_one_foreign_currency_keeps_it(prices):
    period = {"start": "2018-05-01", "end": "2018-05-02"}
    with pytest.warns(QdesnWarning, match="are in PLN, but the market's `unit` is EUR/MWh"):
        assert prices(["PL"], **period)["PL-price"].count() == 48
    prices(["PL"], unit="PLN/MWh", **period)


def test_prices_that_were_kept_without_their_currency_still_serve(service, prices, tmp_path):
    with pytest.warns(QdesnWarning):
        before = prices(["PL", "FR"], **AROUND_THE_CHANGE)
    for file in tmp_path.glob("store/*/price_*.csv"):
        kept = pd.read_csv(file, index_col="time_utc")
        kept.sum(axis=1).rename("price").to_csv(file)
    service.requests.clear()
    with pytest.warns(QdesnWarning, match="PL are in PLN"):
        assert prices(["PL", "FR"], **AROUND_THE_CHANGE).equals(before)
    assert not service.requests
    assert prices(start="2019-11-18", end="2019-11-23")["FR-price"].count() == 6 * 24


def tag(name, value):
    return {"tags": f"<{name}>{value}</{name}>"}


@pytest.mark.parametrize(
    "rival",
    [
        (0, {}),
        (50, {"minutes": 15}),
        (50, tag("classificationSequence_AttributeInstanceComponent.position", 2)),
        (50, tag("contract_MarketAgreement.type", "A07")),
        (50, tag("currency_Unit.name", "RON")),
    ],
)
def test_the_main_auction_is_told_from_other_series_of_its_day(service, prices, rival):
    service.rivals = [rival]
    price = prices(start="2025-03-01", end="2025-03-02")["FR-price"]
    np.testing.assert_allclose(price, true_series("price", price.index))


def test_of_two_differing_series_one_is_taken_whole_with_a_warning(service, prices):
    service.rivals = [(50, {})]
    with pytest.warns(QdesnWarning, match="differing series of prices for FR") as told:
        price = prices(end="2025-10-02")["FR-price"][QUARTERS_FROM:]
    assert len(told) == 1
    np.testing.assert_allclose(price, true_series("price", price.index))


def test_a_request_that_times_out_is_split(service, prices):
    service.longest = 35
    table = prices(start="2025-03-01", end="2025-04-09")
    np.testing.assert_allclose(table["FR-price"], true_series("price", table.index))
    assert service.slept == 2


@pytest.mark.parametrize(
    ("file", "zone", "series", "start", "days", "columns"),
    [
        ("prices_ES_2025-10", "ES", "price", "2025-09-28 22:00", 4, ["price_EUR"]),
        ("load_forecast_DK2_2023-12", "DK_2", "load", "2023-12-20", 4, ["load"]),
        (
            "wind_solar_forecast_FI_2024-02",
            "FI",
            "renewables",
            "2024-02-07",
            3,
            ["onshore", "solar"],
        ),
    ],
)
def test_real_replies_are_read(service, shared, tmp_path, file, zone, series, start, days, columns):
    reply = (shared / f"data/service-samples/live/entsoe_{file}.xml").read_bytes()
    service.faults["api"] = [(200, reply), (200, b"<text>No matching data found</text>")]
    client = Client(Settings(zones=[zone], start="2023-01-01", url=service.url), tmp_path)
    table = client.fetch(zone, series, pd.Timestamp(start), pd.Timestamp(start) + timedelta(20))
    assert sorted(table) == columns
    assert table.notna().all(axis=None)
    assert len(table) == 96 * days
