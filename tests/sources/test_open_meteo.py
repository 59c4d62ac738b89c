"""The keyless downloads, set up as the workflow does, against a stand-in for Open-Meteo."""

import json
import logging
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qdesn.errors import QdesnError, QdesnWarning
from qdesn.rivers.settings import River
from qdesn.sources.downloads.asking.quota import Needs
from qdesn.sources.downloads.asking.retries import PAUSES
from qdesn.sources.downloads.open_meteo import client as open_meteo
from qdesn.sources.downloads.open_meteo import flood
from qdesn.sources.services import OpenMeteoFlood, OpenMeteoWeather
from qdesn.workflow.downloads import download_notices, downloads_of
from tests.sources.live_stand_ins import OpenMeteo, refusal, scatter, true_weather
from tests.sources.stand_ins import KEY, RIVER, true_flow

pytestmark = pytest.mark.filterwarnings("error::qdesn.errors.QdesnWarning")

GAUGE = {"latitude": 37.044, "longitude": -122.072}  # one cell south and west of the river
USUAL_SEARCH = {"search": 2}  # which reaches the rival stream; other tests compare fewer cells
FOLDER = Path("data/downloads/rivers/creek")


@pytest.fixture
def service(serve, here):
    write_gauge(true_flow)
    return serve(OpenMeteo)


def write_gauge(flow_on, start="2024-06-01", end="2026-06-14"):
    days = pd.date_range(start, end, name="date")
    pd.Series(flow_on(days), days, name="discharge").to_csv("gauge.csv")


@pytest.fixture
def downloads(service):
    def downloads(keys=(), **changes):
        place = GAUGE | {"url": service.url, "start": "2025-01-01", "search": 1} | dict(keys)
        point = {key: value for key, value in place.items() if key in OpenMeteoWeather.model_fields}
        river = {name: {"open_meteo": place} for name in ("history", "forecasts")}
        river |= {name: {"open_meteo": point} for name in ("weather", "weather_forecasts")}
        river |= {"gauge": {"file": "gauge.csv"}, "origins": "latest"} | changes
        found = downloads_of("rivers/creek", River.model_validate(river))
        return {each.rule.removeprefix("download_"): each for each in found}

    return downloads


@pytest.fixture
def fetch(downloads):
    """Runs a download, and returns its table or its tables by origin."""

    def fetch(kind, keys=(), **changes):
        download = downloads(keys, **changes)[kind]
        download.run()
        place = Path(download.place)
        files = sorted(place.glob("*.csv")) if place.is_dir() else [place]
        tables = {f.stem: pd.read_csv(f, index_col="date", parse_dates=["date"]) for f in files}
        return tables if place.is_dir() else tables[kind]

    return fetch


@pytest.mark.parametrize("offset", [-0.05, 0])
def test_history_is_the_rivers_cell_on_the_days_that_it_describes(service, fetch, offset):
    service.offset = offset
    flow = fetch("history", USUAL_SEARCH | {"longitude_offset": offset}).iloc[:, 0]
    assert flow.index.equals(pd.date_range("2025-01-01", "2026-06-14"))
    np.testing.assert_allclose(flow, true_flow(flow.index))
    assert [query["models"] for query in service.queries[-2:]] == ["consolidated_v4", "forecast_v4"]


def test_without_a_search_the_points_cell_is_asked_for_one_cell_west(service, fetch):
    flow = fetch("history", {"search": 0, "latitude": RIVER[0], "longitude": RIVER[1] + 360})
    np.testing.assert_allclose(flow.iloc[:, 0], true_flow(flow.index))
    assert {query["longitude"] for query in service.queries} == {"-122.0750"}


def test_cells_wrap_round_the_globe():
    assert flood.cell_at(-0.01, 179.99, 1, 1) == (0.025, -179.975)
    assert flood.cell_at(37.05, -122.05) == (37.075, -122.025)


def test_a_second_day_asks_only_for_the_news(service, fetch, downloads):
    for kind in downloads():
        fetch(kind)
    assert not any(each.is_due() for each in downloads().values())
    service.today += timedelta(1)
    service.spent.clear()
    tables = {kind: fetch(kind) for kind in downloads()}
    assert len(service.spent) == 4
    assert service.cost() <= downloads()["weather"].arguments["needs"][2] < 10_000 / 500
    assert tables["history"].index[-1] == service.days_ago(1)
    assert list(tables["forecasts"]) == list(tables["weather_forecasts"])
    assert list(tables["forecasts"]) == ["2026-06-14", "2026-06-15"]


def test_a_poor_fit_is_named_on_every_run(service, fetch):
    write_gauge(lambda days: 35.3 * true_flow(days))
    for _ in range(2):
        with pytest.warns(QdesnWarning, match="No GloFAS cell nearby fits.*unit.*mm a year"):
            fetch("history", {"drainage_area": 275})
        asked, service.queries = service.queries, []
    assert not asked
    write_gauge(true_flow)
    fetch("history", {"drainage_area": 275})
    assert not service.queries


@pytest.mark.parametrize(("lag", "words"), [(1, "behind"), (-1, "ahead of")])
def test_a_fit_that_is_a_day_off_is_named(service, fetch, lag, words):
    service.lag = lag
    with pytest.warns(QdesnWarning, match=f"a day off.*37.075, -122.025.*a day {words} the gauge"):
        fetch("history", USUAL_SEARCH)


def test_a_young_gauge_chooses_once_it_can(service, fetch):
    write_gauge(true_flow, "2026-05-20")
    with pytest.warns(QdesnWarning, match="No GloFAS cell could be compared"):
        assert fetch("history").iloc[:, 0].mean() < 1
    write_gauge(true_flow, "2026-02-01")
    assert fetch("history").iloc[:, 0].mean() > 10


def test_another_cell_at_copernicus_is_named(service, fetch):
    forecasts = {"glofas": GAUGE | {"url": service.url}}
    with pytest.warns(QdesnWarning, match="Copernicus's from cell 37.025, -122.075"):
        fetch("history", forecasts=forecasts)
    fetch(
        "history",
        forecasts={"glofas": {"latitude": 37.08, "longitude": -122.03, "url": service.url}},
    )


def test_a_run_starts_on_its_own_day_and_ends_before_the_seasonal_members(service, fetch):
    ((origin, run),) = fetch("forecasts").items()
    assert origin == "2026-06-14"
    assert run.index.equals(pd.date_range("2026-06-15", periods=30))
    expected = true_flow(run.index)[:, None] + scatter(service.days_ago(0), run.index, 51)
    np.testing.assert_allclose(run, expected, atol=1e-3)


def test_yesterdays_run_serves_until_todays_is_out(service, fetch, downloads):
    service.age = 1
    assert list(fetch("forecasts")) == ["2026-06-13"]
    assert downloads()["forecasts"].is_due()
    service.age, service.hour = 0, 14
    assert list(fetch("forecasts")) == ["2026-06-13", "2026-06-14"]
    assert not downloads()["forecasts"].is_due()


def spoil(service, fault):
    """Puts the newest run in one of the states that are refused."""

    def null_member(daily):
        if len(daily) > 3:
            daily[list(daily)[-1]][3] = None

    def arrive(daily):
        service.loaded_minutes_ago -= len(daily) > 3

    def lengthen(daily):
        """So that the run's length does not give its age away."""
        for values in daily.values():
            values[13] = values[13] or 1.0

    if fault == "servers lag":
        service.loaded_minutes_ago = 3
    elif fault == "still an earlier run's":
        service.served_age, service.tamper = 1, lengthen
    else:
        service.tamper = arrive if fault == "another run arrived" else null_member


@pytest.mark.parametrize("kind", ["forecasts", "weather_forecasts"])
@pytest.mark.parametrize(
    "fault", ["servers lag", "still an earlier run's", "another run arrived", "member"]
)
def test_a_half_loaded_run_is_not_kept(service, fetch, downloads, kind, fault):
    fetch(kind, keys := {"search": 0})
    service.today += timedelta(1)
    spoil(service, fault)
    with pytest.warns(QdesnWarning, match=f"origin 2026-06-14.*half-loaded.*{fault}"):
        assert list(fetch(kind, keys)) == ["2026-06-14"]
    assert downloads(keys)[kind].is_due()
    service.hour, service.loaded_minutes_ago, service.served_age = 8, 60, None
    service.tamper = lambda daily: None
    assert list(fetch(kind, keys)) == ["2026-06-14", "2026-06-15"]


def land_at(service, monkeypatch, hour, minute):
    """Today's run appears in the metadata at this time. Until then, yesterday's is named."""
    landing = datetime.combine(service.today, time(hour, minute), UTC)
    answer = service.answer

    def answer_by_the_clock(path, given, headers):
        service.age = int(service.now() < landing)
        status, reply = answer(path, given, headers)
        if path.endswith("meta.json"):
            reply["last_run_availability_time"] = landing.timestamp() - 86400 * service.age
        return status, reply

    monkeypatch.setattr(service, "answer", answer_by_the_clock)


@pytest.mark.parametrize(
    ("kind", "minute"), [("forecasts", 25), ("forecasts", 48), ("weather_forecasts", 48)]
)
def test_a_first_run_waits_for_a_run_that_is_being_loaded(
    service, fetch, monkeypatch, capsys, kind, minute
):
    service.hour, service.slept = 12, 60 * minute
    land_at(service, monkeypatch, 12, 45)
    assert list(fetch(kind, {"search": 0})) == ["2026-06-14"]
    assert service.now().time() == time(12, 55)
    assert "Waiting until 12:55 UTC" in capsys.readouterr().err
    assert len(service.queries) == 1


def test_no_run_waits_long_and_no_check_waits_at_all(service, fetch, downloads):
    service.loaded_minutes_ago = -600
    with pytest.raises(QdesnError, match=r"servers lag\. Run again after 16:10 UTC"):
        fetch("forecasts", {"search": 0})
    service.loaded_minutes_ago = 3
    with pytest.warns(QdesnWarning, match="A download waits for it"):
        assert "runs kept: 0" in downloads({"search": 0})["forecasts"].check()
    assert not service.slept


@pytest.mark.parametrize("kind", ["forecasts", "weather_forecasts"])
def test_a_run_that_a_late_import_may_be_overwriting_is_not_kept(service, fetch, monkeypatch, kind):
    service.hour, service.served_age = 14, 0  # today's values, under yesterday's metadata
    land_at(service, monkeypatch, 14, 30)
    with pytest.warns(QdesnWarning, match="may have overwritten part of that of 2026-06-14"):
        assert list(fetch(kind, {"search": 0})) == ["2026-06-13"]
    service.hour = 15
    assert list(fetch(kind, {"search": 0})) == ["2026-06-14"]


def test_a_river_that_repeats_itself_is_no_stale_run(service, fetch):
    service.tamper = lambda daily: daily.update(dict.fromkeys(daily, [0.05] * 30))
    fetch("forecasts", {"search": 0})
    service.today += timedelta(1)
    assert len(fetch("forecasts", {"search": 0})) == 2


def test_a_stale_run_is_not_passed_off_as_todays(service, fetch):
    fetch("forecasts")
    service.today, service.age = date(2026, 6, 20), 5
    with pytest.raises(QdesnError, match=r"stale: it is of 2026-06-15.*too old"):
        fetch("forecasts")
    with pytest.warns(QdesnWarning, match="stale"):
        assert list(fetch("forecasts", origins=["2026-06-14"])) == ["2026-06-14"]


@pytest.mark.parametrize("frozen", [1, 3, 5])
def test_weather_that_is_frozen_at_one_place_is_left_out(service, fetch, frozen):
    source = {"open_meteo": GAUGE | {"url": service.url}}
    river = River(gauge={"file": "gauge.csv"}, weather=source, weather_forecasts=source)
    service.served_age = frozen
    words = f"goes on without `weather_forecasts`.*only {14 - frozen} of its 15 days"
    download = downloads_of("rivers/creek", river)[-1]
    with pytest.warns(QdesnWarning, match=words):
        download.run_or_leave_out()
    assert [each.input for each in download_notices("rivers/creek", river) if each.failed] == [
        "weather_forecasts"
    ]
    service.served_age = 0
    download.run_or_leave_out()
    assert list(fetch("weather_forecasts")) == ["2026-06-14"]
    assert not download_notices("rivers/creek", river)


@pytest.mark.parametrize("hour", [0, 6])
def test_a_run_with_an_earlier_runs_tail_is_named(service, fetch, downloads, capsys, hour):
    service.hour, service.run_hour = 14, hour
    fetch("weather_forecasts")
    for shown in (capsys.readouterr().err, downloads()["weather_forecasts"].check()):
        assert ("UTC ends after 144 hours" in shown) == (hour == 6)


def test_past_origins_cannot_be_had(fetch):
    with pytest.raises(QdesnError, match=r"2026-01-01 is not among the kept runs.*no past runs"):
        fetch("forecasts", origins=["2026-01-01"])


def test_weather_and_its_forecasts_share_names_and_units(service, fetch):
    past, (coming,) = fetch("weather"), fetch("weather_forecasts").values()
    assert list(past) == ["precipitation", "temperature", "soil_moisture"]
    assert past.index[-1] == service.days_ago(6)
    assert list(coming) == ["member", "precipitation", "temperature"]
    assert len(coming) == 14 * 51
    control = coming.query("member == 0")
    assert control.index.equals(pd.date_range("2026-06-15", periods=14))
    for table in (past, control):
        for name in ("precipitation", "temperature"):
            truth = true_weather(open_meteo.VARIABLES[name], table.index)
            np.testing.assert_allclose(table[name], truth)


def test_only_the_weathers_own_columns_are_forecast(service, fetch):
    (coming,) = fetch(
        "weather_forecasts", weather={"era5_land": GAUGE | {"url": service.url}}
    ).values()
    assert list(coming) == ["member", "precipitation"]
    with pytest.raises(QdesnError, match="but the weather has discharge"):
        fetch("weather_forecasts", weather={"file": "gauge.csv"})


def test_the_weathers_columns_are_matched_by_name_and_unit(service, fetch, write):
    past = write("date,Precipitation (mm),temperature (K)\n2026-06-01,1,280\n2026-06-02,2,281\n")
    with pytest.warns(QdesnWarning, match=r"temperature \(K\).* not forecast"):
        (coming,) = fetch("weather_forecasts", weather={"file": str(past)}).values()
    assert list(coming) == ["member", "precipitation"]


def test_a_variable_that_is_all_null_is_named(service, fetch):
    def no_temperature(daily):
        daily |= {name: [None] * len(v) for name, v in daily.items() if name.startswith("temp")}

    service.tamper = no_temperature
    with pytest.raises(QdesnError, match=r"no temperature here.*`columns`"):
        fetch("weather")
    with pytest.warns(QdesnWarning, match="has no temperature"):
        assert list(fetch("weather_forecasts")["2026-06-14"]) == ["member", "precipitation"]


@pytest.mark.parametrize(
    ("fault", "seconds"),
    [
        (refusal(503, "Overloaded"), 2),
        (refusal(429, "Too many concurrent requests"), 2),
        (refusal(429, "Minutely API request limit exceeded"), 60),
        ((200, b'{"latitude": 37.0, "daily": {"time": [Unexpected error while streaming'), 2),
    ],
)
def test_a_passing_fault_is_waited_out(real_pauses, service, fetch, fault, seconds):
    service.faults["archive"] = [fault]
    assert fetch("weather").notna().all(axis=None)
    assert service.slept == seconds


def test_a_service_is_given_three_minutes_and_then_little_more(service, fetch):
    service.faults["archive"] = [refusal(429, "Too many concurrent requests")] * len(PAUSES)
    fetch("weather")
    assert service.slept == 180
    service.faults["archive"] = [(502, b"<html><title>Bad Gateway</title></html>")] * 99
    for latitude, seconds in [(38, 360), (39, 366)]:
        with pytest.raises(QdesnError, match=r"\(502 Bad Gateway\). The fault is the service's"):
            fetch("weather", {"latitude": latitude})
        assert service.slept == seconds


def test_a_long_request_is_split_after_a_failure(service, fetch):
    service.longest = 1000
    weather = fetch("weather", {"start": "2020-01-01"})
    assert weather.index.equals(pd.date_range("2020-01-01", "2026-06-09"))
    np.testing.assert_allclose(weather["precipitation"], weather.index.day % 7)
    assert (service.slept, len(service.queries)) == (6, 4)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (refusal(429, "Too many concurrent requests"), "concurrent.*other programs"),
        ((200, b'{"daily": {"time": [1,2,Cannot read the file'), r"off: Cannot read the file\)"),
        (refusal(400, "Latitude must be in range"), "refused.*Latitude must be"),
        (refusal(503, "Overloaded"), "no usable answer.*Overloaded"),
        ((200, {"hourly": {}}), "a reply of another form"),
        ((200, [1, 2]), "a reply of another form"),
    ],
)
def test_a_lasting_fault_gives_its_remedy_and_no_file(service, fetch, fault, message):
    service.faults["archive"] = [fault] * 9
    with pytest.raises(QdesnError, match=message):
        fetch("weather")
    assert not list(Path("data").rglob("*.csv"))


def test_a_spent_quota_stops_further_requests_and_loses_nothing(service, fetch):
    before = fetch("weather")
    service.today += timedelta(1)
    service.faults["archive"] = [refusal(429, "Daily API request limit exceeded")]
    service.requests.clear()
    with pytest.warns(QdesnWarning, match="not refreshed.*after 00:00 UTC"):
        assert fetch("weather").equals(before)
    with pytest.raises(QdesnError, match=r"quota.*OPEN_METEO_API_KEY"):
        fetch("weather", {"latitude": 38})
    assert len(service.requests) == 1


def test_long_records_wait_for_the_minutes_quota(service, fetch):
    assert len(fetch("weather", {"start": "1940-01-01"})) > 31_000
    assert service.cost() > 600
    assert not service.refused
    assert 60 <= service.slept < 70


def test_500_new_gauges_come_in_day_by_day_within_the_quota(service, downloads, tmp_path):
    _, first, daily = downloads({"start": None})["weather"].arguments["needs"]
    assert first + daily < 600  # so that one gauge never waits
    book = tmp_path / "quota_open_meteo/cases.json"
    for known in (0, 499):
        now = service.now().timestamp()
        old = {"admitted": now - 86400, "seen": now - 86400, "first": first, "daily": daily}
        book.parent.mkdir(exist_ok=True)
        book.write_text(json.dumps({"cases": {f"old{n}": old for n in range(known)}}))
        with pytest.raises(QdesnError, match=r"no room for another new case until .* UTC"):
            for admitted in range(500):
                open_meteo.QUOTA.admit(Needs(f"new{admitted}", first, daily), tmp_path)
        assert admitted >= (1 if known else 10)
        assert known * daily + admitted * (first + daily) <= (10_000 if known else 5000)
        open_meteo.QUOTA.admit(Needs("new0", first, daily), tmp_path)


def test_the_ledger_waits_for_the_hour_and_stops_at_the_days_end(service, tmp_path):
    times = []
    with pytest.raises(QdesnError, match="after 00:00 UTC"):
        while True:
            with open_meteo.QUOTA.spend(200, tmp_path):
                times.append(service.slept)
    assert len(times) == 50
    for window, most in [(60, 3), (3600, 25)]:
        assert min(np.subtract(times[most:], times[:-most])) > window
    assert times[-1] < 4200


def test_a_paid_key_lifts_the_quota_and_is_never_shown(service, fetch, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    service.key = KEY
    monkeypatch.setenv("OPEN_METEO_API_KEY", KEY)
    fetch("weather")
    assert not list(Path("data").rglob("quota*"))
    service.plan, errors = "standard", []
    for service.key, message in [
        (KEY, "Professional plan"),
        ("other", "key is missing or refused"),
    ]:
        with pytest.raises(QdesnError, match=message) as error:
            fetch("weather_forecasts")
        errors.append(str(error.value))
    written = "".join(path.read_text() for path in Path("data").rglob("*") if path.is_file())
    assert KEY not in "".join(errors) + caplog.text + written


def test_customers_have_their_own_hosts():
    usual = OpenMeteoFlood.model_fields["url"].default
    assert open_meteo.root_of(usual, None) == usual
    assert open_meteo.root_of(usual, KEY) == usual.replace("flood", "customer-flood")
    assert open_meteo.root_of("http://127.0.0.1:1/", KEY) == "http://127.0.0.1:1"


def test_a_real_reply_is_read(service, shared):
    file = shared / "data/service-samples/live/open_meteo_flood_ensemble_2026-10-20.json"
    service.faults["flood"] = [(200, file.read_bytes())]
    settings = OpenMeteoFlood(latitude=17.425, longitude=-91.475, url=service.url)
    client, days = (
        open_meteo.Client(settings.url, "store", None),
        pd.date_range("2026-10-20", periods=9),
    )
    run = flood.members(client, settings, (17.425, -91.475), days)
    stamped = json.loads(file.read_bytes())["daily"]
    assert run.shape == (9, 51)
    assert (
        run["river_discharge"].tolist()
        == stamped["river_discharge"][stamped["time"].index("2026-10-21") :]
    )
