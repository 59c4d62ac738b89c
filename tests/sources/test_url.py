"""Tables at an address, set up as the workflow does, against a stand-in for an agency."""

import json
import logging
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qdesn.errors import QdesnError, QdesnWarning
from qdesn.markets.panel import read_panel
from qdesn.markets.settings import Market
from qdesn.rivers.settings import River
from qdesn.settings import checked
from qdesn.sources.river import read_gauge, read_history, read_weather
from qdesn.sources.settings import GaugeSource
from qdesn.workflow.downloads import downloads_of
from tests.sources.live_stand_ins import OpenMeteo
from tests.sources.stand_ins import CUT, KEY, StandIn, true_flow

pytestmark = pytest.mark.filterwarnings("error::qdesn.errors.QdesnWarning")

READERS = {"gauge": read_gauge, "history": read_history, "weather": read_weather}
PERIOD = "?from={start}&to={end}"


class Agency(StandIn):
    """Flows in l/s up to yesterday: as European CSV, as paged JSON, or the last ten days'."""

    def __init__(self):
        super().__init__()
        self.asked, self.longest, self.revised = [], 10**6, 0

    def answer(self, path, given, headers):
        self.asked.append(given)
        start = pd.to_datetime(given.get("from", self.days_ago(10)), dayfirst="dotted" in given)
        end = pd.Timestamp(given.get("to", self.today))
        if (end - start).days > self.longest:
            return 504, {"message": "The query took too long"}
        days = pd.date_range(max(start, pd.Timestamp("2024-01-01")), min(end, self.days_ago(1)))
        flows = pd.Series(1000 * (true_flow(days) + self.revised), days).round(1)
        if path == "/flows.csv":
            rows = "".join(
                f"{day:%d.%m.%Y};{flow}\n".replace(".0\n", ",0\n") for day, flow in flows.items()
            )
            return 200, f"Pegel Musterbach\nDatum;Abfluss\n{rows}".encode()
        skipped = int(given.get("skip", 0))
        records = [{"day": f"{d:%F}", "flow": {"value": v}, "code": 4} for d, v in flows.items()]
        has_more = skipped + 400 < len(records)
        following = f"{self.url}{path}?from={start:%F}&to={end:%F}&skip={skipped + 400}"
        page = {"next": following if has_more else None, "data": records[skipped:][:400]}
        return 206 if has_more else 200, page


@pytest.fixture
def agency(serve, here):
    return serve(Agency)


@pytest.fixture
def fetch(agency):
    """Runs the download of one input, and returns it as the model reads it."""

    def fetch(route="flows.csv" + PERIOD, kind="gauge", period=(), **keys):
        source = {"url": {"address": f"{agency.url}/{route}", **dict(period)}, **keys}
        river = River(**{"gauge": {"file": "gauge.csv"}, kind: source})
        (download,) = downloads_of("rivers/creek", river)
        download.run()
        return READERS[kind](download.place, river.sources()[kind])

    return fetch


def assert_true_flows(flow, first, last="2026-06-14"):
    assert flow.index.equals(pd.date_range(first, last))
    np.testing.assert_allclose(flow, true_flow(flow.index))


@pytest.mark.parametrize("kind", ["gauge", "history"])
def test_a_table_is_read_with_the_keys_of_a_file(agency, fetch, kind):
    assert_true_flows(fetch(kind=kind, unit="l/s", decimal=",", header_line=2), "2024-01-01")
    assert agency.asked == [{"from": "1979-01-01", "to": "2026-06-15"}]


def test_pages_of_json_are_joined(agency, fetch):
    assert_true_flows(fetch("flows" + PERIOD, column="flow.value", unit="l/s"), "2024-01-01")
    assert len(agency.asked) == 3


def test_pages_of_text_are_joined(agency, fetch):
    link = "Link", '</flows.csv?page=2>; rel="next"'
    pages = [(206, b"date,q\n2026-06-13,1", link), (200, b"date,q\n2026-06-14,2\n")]
    agency.faults["flows"] = pages
    assert fetch().tolist() == [1, 2]


def test_later_days_ask_for_a_year_and_take_up_revisions(agency, fetch):
    fetch(unit="l/s")
    agency.today += timedelta(1)
    agency.revised = 1
    flow = fetch(unit="l/s")
    assert agency.asked[1] == {"from": "2025-06-15", "to": "2026-06-16"}
    assert_true_flows(flow[:"2025-06-15"], "2024-01-01", "2025-06-15")
    assert_true_flows(flow["2025-06-16":] - 1, "2025-06-16", "2026-06-15")


def test_a_window_of_recent_days_adds_up_to_a_record(agency, fetch):
    for agency.today in pd.date_range("2026-06-15", periods=3, freq="7D").date:
        flow = fetch("flows.csv", unit="l/s", date_order="dmy")
    assert_true_flows(flow, "2026-06-05", "2026-06-28")


def test_a_window_that_starts_within_a_day_does_not_replace_its_mean(agency, fetch):
    hours = pd.date_range("2026-06-13", periods=48, freq="h", name="time")
    flow = pd.Series(hours.hour, hours, name="discharge")
    agency.faults["flows"] = [(200, each.to_csv().encode()) for each in (flow, flow.iloc[4:])]
    for _ in range(2):
        assert fetch().tolist() == [11.5, 11.5]


def test_an_agencys_forecast_never_becomes_a_measurement(agency, fetch):
    replies = b"date,q\n2026-06-15,1\n2026-06-16,99\n", b"date,q\n2026-06-17,2\n2026-06-18,3\n"
    agency.faults["flows"] = [(200, reply) for reply in replies]
    fetch()
    agency.today += timedelta(3)
    assert fetch().dropna().tolist() == [1, 2, 3]


def test_a_closed_period_is_fetched_once_and_an_earlier_start_again(agency, fetch):
    period = {"start": "2024-06-01", "end": "2024-12-31"}
    route = "flows.csv?dotted=1&from={start:%d.%m.%Y}"
    for _ in range(2):
        assert_true_flows(fetch(route, period=period, unit="l/s"), *period.values())
    assert agency.asked == [{"dotted": "1", "from": "01.06.2024"}]
    period["start"] = "2024-02-01"
    assert_true_flows(fetch(route, period=period, unit="l/s"), *period.values())


def test_a_corrected_unit_applies_to_every_day(fetch):
    assert fetch().min() > 1000
    assert_true_flows(fetch(unit="l/s"), "2024-01-01")


@pytest.mark.parametrize(("route", "column"), [("flows.csv", None), ("flows", "flow.value")])
def test_a_long_request_is_split_also_before_the_record_begins(agency, fetch, route, column):
    agency.longest = 700
    flow = fetch(route + PERIOD, period={"start": "2020-01-01"}, unit="l/s", column=column)
    assert_true_flows(flow, "2024-01-01")


def test_hourly_weather_becomes_local_days_once(agency, fetch):
    hours = pd.date_range("2026-06-10 23:00", periods=48, freq="h", tz="UTC", name="time")
    table = pd.DataFrame({"precipitation (mm)": 0.5, "temperature": 11.0}, hours)
    agency.files["/weather"] = table.to_csv().encode()
    weather = fetch("weather", "weather", timezone="Europe/Paris", stamps="end")
    assert weather.index.equals(pd.date_range("2026-06-11", periods=2))
    assert weather.to_dict("list") == {"precipitation (mm)": [12, 12], "temperature": [11, 11]}


BAD_REPLIES = [
    ((404, {"message": "No such station"}), r"refused \(404 No such station\)"),
    ((503, b"<html>Back at noon</html>"), "503 Back at noon"),
    (CUT, "broke off"),
    ((200, b'{"data": [{"day": "2026-'), "JSON broke off"),
    ((200, b"<!DOCTYPE html><p>Please sign in</p>"), r"a web page.*Please sign in"),
    ((200, b""), "has no rows"),
    ((200, {"data": []}), "has no rows"),
    ((200, {"error": "Unknown code"}), "no list of records.*Unknown code"),
    ((200, {"a": [{"x": 1}], "b": [{"x": 2}]}), "several lists"),
    ((200, {"data": [], "next": "flows.csv?again"}), "pages do not end"),
    ((200, {"data": [], "next": "http://127.0.0.1:1/"}), "another host"),
    ((200, b"date,level (cm)\n2026-06-13,1\n2026-06-14,2\n"), "reply is kept as data/downloads"),
]


@pytest.mark.parametrize(("reply", "message"), BAD_REPLIES)
def test_a_bad_reply_is_named_and_loses_nothing(agency, fetch, reply, message):
    agency.faults["flows"] = [reply] * 99
    with pytest.raises(QdesnError, match=f"{agency.url}/flows.csv.*{message}"):
        fetch("flows.csv", unit="l/s", date_order="dmy")
    agency.faults.clear()
    before = fetch("flows.csv", unit="l/s", date_order="dmy")
    agency.today += timedelta(1)
    agency.faults["flows"] = [reply] * 99
    with pytest.warns(QdesnWarning, match=f"table of 2026-06-15 is used.*{message}"):
        assert fetch("flows.csv", unit="l/s", date_order="dmy").equals(before)


def test_a_pause_that_the_service_asks_for_is_kept(agency, fetch):
    agency.faults["flows"] = [(429, {}, ("Retry-After", "45"))]
    fetch(unit="l/s")
    assert agency.slept == 45
    agency.faults["flows"] = [(429, {}, ("Retry-After", "3600"))]
    with pytest.raises(QdesnError, match="no more requests for now"):
        fetch()
    assert agency.slept == 45


@pytest.mark.parametrize("written", ["{key}", KEY])
def test_a_key_is_sent_but_never_shown(agency, fetch, monkeypatch, caplog, written):
    caplog.set_level(logging.DEBUG)
    if written != KEY:
        with pytest.raises(QdesnError, match="QDESN_URL_KEY is not set"):
            fetch("flows.csv?token={key}")
        monkeypatch.setenv("QDESN_URL_KEY", KEY)
    agency.faults["flows"] = [(502, KEY.encode()), (401, {"message": f"Expired: {KEY}"})]
    with pytest.raises(QdesnError, match="Expired: <key>") as error:
        fetch(f"flows.csv?token={written}", date_order="dmy")
    assert "token=<key>" in caplog.text
    assert KEY not in caplog.text + str(error.value)
    fetch(f"flows.csv?token={written}", date_order="dmy")
    assert agency.asked == [{"token": KEY}]


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("flows.csv", "starts with https://"),
        ("ftp://agency.example/flows.csv", "starts with https://"),
        (f"https://me:{KEY}@agency.example/", "no user name or password"),
        ("https://agency.example/{start.year}/{station}", r"\{station\} is none of"),
        ("https://agency.example/?from={start:DD.MM}", "in codes"),
    ],
)
def test_a_faulty_address_is_refused_without_being_quoted(address, message):
    with pytest.raises(QdesnError, match=message) as error:
        checked(GaugeSource, {"url": address})
    assert address not in str(error.value)


def test_open_meteo_goes_by_the_tables_at_an_address(agency, serve):
    meteo = serve(OpenMeteo)
    point = {"open_meteo": {"latitude": 37.044, "longitude": -122.072, "url": meteo.url}}
    agency.files["/rain"] = b"date,precipitation\n2026-06-13,1\n2026-06-14,0\n"
    river = River(
        gauge={"url": f"{agency.url}/flows.csv{PERIOD}", "unit": "l/s"},
        weather={"url": f"{agency.url}/rain"},
        forecasts=point,
        weather_forecasts=point,
    )
    downloads = downloads_of("rivers/creek", river)
    for download in downloads:
        download.run()
    assert len(agency.requests) == 2
    found = [download.check() for download in downloads]
    assert found[0] == "discharge (m3/s); newest day 2026-06-14"
    assert "cell 37.075, -122.025" in found[2]
    assert "; precipitation; newest run" in found[3]
    assert river.gauge.service.credit == f"Data from {agency.url.removeprefix('http://')}."


def test_prices_are_read_as_they_come(agency):
    hours = pd.date_range("2026-05-31 22:00", periods=48, freq="h", tz="UTC")
    records = [{"time": str(hour), "Spot": hour.hour} for hour in hours]
    agency.faults["prices"] = [(200, {"records": records}), (200, b"Closed today")]
    prices = {"url": f"{agency.url}/prices", "columns": {"FR-price": "Spot"}}
    market = Market(prices=prices)
    (download,) = downloads_of("markets/spot", market)
    download.run()
    assert download.is_due()
    with pytest.raises(QdesnError, match="/prices, whose reply is kept"):
        download.run()
    panel, _ = read_panel(download.place, market.prices, zone="Europe/Paris")
    np.testing.assert_array_equal(panel["price"].values.ravel(), hours.hour)


@pytest.mark.parametrize(
    ("file", "keys", "days", "first"),
    [
        (
            "hubeau_obs_elab_QmnJ_2025-01",
            {"time": "date_obs_elab", "column": "resultat_obs_elab", "unit": "l/s"},
            3,
            date(2025, 1, 1),
        ),
        (
            "ea_readings_daily_flow_2024-01",
            {"time": "date", "column": "value"},
            31,
            date(2024, 1, 1),
        ),
    ],
)
def test_real_replies_are_read(agency, fetch, shared, file, keys, days, first):
    path = Path(shared, "data/service-samples/more", f"{file}.json")
    agency.files["/real"] = path.read_bytes()
    flow = fetch("real", **keys)
    assert flow.index.equals(pd.date_range(first, periods=days))
    content = json.loads(path.read_bytes())
    sent = [record[keys["column"]] for record in content.get("data") or content["items"]]
    np.testing.assert_allclose(flow * (1000 if "unit" in keys else 1), sent)
