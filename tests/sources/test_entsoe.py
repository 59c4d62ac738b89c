"""Prices through entsoe-py, against a stand-in for ENTSO-E."""

import logging
import traceback
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from qdesn.errors import QdesnError, QdesnWarning
from qdesn.markets.panel import read_panel
from qdesn.sources.downloads.entsoe_client import Client
from qdesn.sources.downloads.entsoe_prices import download_prices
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
    def prices(zones=("FR",), store="store", **settings):
        source = {"zones": zones, "start": "2025-09-29", "url": service.url} | settings
        download_prices(tmp_path / "prices.csv", source, tmp_path / store)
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
    with pytest.warns(QdesnWarning, match=r"FR lack .* hours, the first on 2025-03-01"):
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
        (CUT, "no usable answer", 3),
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
    with pytest.raises(QdesnError, match=r"no zone DK1\. Try DK_1"):
        prices(["DK1"])
    monkeypatch.delenv("ENTSOE_API_KEY")
    with pytest.raises(QdesnError, match=r"needs a token.*ENTSOE_API_KEY"):
        prices()
    assert not service.requests


@pytest.mark.parametrize(
    ("file", "zone", "series", "start", "days", "columns"),
    [
        ("prices_ES_2025-10", "ES", "price", "2025-09-28 22:00", 4, ["price"]),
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
