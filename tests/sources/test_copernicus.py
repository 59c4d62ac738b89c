"""GloFAS and ERA5-Land downloads through the real client, against a stand-in store."""

import logging
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qdesn.errors import QdesnError, QdesnWarning
from qdesn.sources.archive import list_ensembles
from qdesn.sources.downloads.asking.retries import PAUSES
from qdesn.sources.downloads.copernicus import data_store, glofas
from qdesn.sources.downloads.copernicus.era5_land import download_weather
from qdesn.sources.downloads.copernicus.glofas_ensembles import (
    download_forecasts,
    download_reforecasts,
)
from qdesn.sources.downloads.copernicus.glofas_history import download_history
from qdesn.sources.river import read_ensemble, read_history, read_weather
from qdesn.sources.settings import EnsembleSource, HistorySource, WeatherSource
from tests.sources.stand_ins import CUT, KEY, RIVER, DataStore, true_flow

MONTH = {"start": "2020-02-01", "end": "2020-02-29"}


@pytest.fixture
def store(serve):
    return serve(DataStore)


@pytest.fixture
def source(store):
    urls = {"url": store.url, "upstream_area_url": f"{store.url}/uparea.nc"}
    return {"latitude": RIVER[0], "longitude": RIVER[1], **urls}


@pytest.fixture
def history(source, tmp_path):
    def history(**settings):
        download_history(tmp_path / "history.csv", source | settings, tmp_path / "store")
        return read_history(tmp_path / "history.csv", HistorySource(glofas=source))

    return history


@pytest.fixture
def forecasts(source, tmp_path):
    def forecasts(origins, **settings):
        listing = tmp_path / "forecasts/listing.txt"
        download_forecasts(listing, source | settings, origins, tmp_path / "store")
        return {str(origin): path for origin, path in list_ensembles(listing.parent).items()}

    return forecasts


@pytest.fixture
def weather(store, tmp_path):
    def weather(**settings):
        source = {"latitude": 37.0, "longitude": 238.0, "url": store.url} | settings
        download_weather(tmp_path / "weather.csv", source, tmp_path / "store")
        return read_weather(tmp_path / "weather.csv", WeatherSource(era5_land=source))

    return weather


def assert_true_ensemble(path, members):
    ensemble = read_ensemble(path, EnsembleSource(directory=path.parent))
    assert ensemble.shape == (30, members)
    expected = true_flow(ensemble.index)[:, None] + np.arange(members) / 100
    np.testing.assert_allclose(ensemble, expected, rtol=1e-6)


def test_history_lands_on_the_days_that_it_describes(store, history):
    flow = history(start="2019-12-20", end="2021-01-10")
    assert flow.index.equals(pd.date_range("2019-12-20", "2021-01-10"))
    np.testing.assert_allclose(flow, true_flow(flow.index), rtol=1e-6)
    assert [(job["year"], len(job["month"])) for job in store.jobs] == [
        (["2019"], 1),
        (["2020"], 12),
        (["2021"], 1),
    ]


def test_the_cell_is_chosen_by_its_upstream_area(store, history):
    gauge = {"latitude": 37.044, "longitude": -122.072, **MONTH}
    truth = true_flow(pd.date_range(*MONTH.values()))
    np.testing.assert_allclose(history(**gauge), truth / 100, rtol=1e-6)
    for _ in range(2):
        np.testing.assert_allclose(history(**gauge, drainage_area=274), truth, rtol=1e-6)
    assert store.requests.count("/uparea.nc") == 1
    with pytest.raises(QdesnError, match="drains 275 km², against the gauge's 106"):
        history(**gauge, drainage_area=106)


def test_a_refused_size_is_halved_and_not_tried_again(store, history):
    store.limit = 125
    flow = history(start="2019-01-01", end="2020-12-31")
    np.testing.assert_allclose(flow, true_flow(flow.index), rtol=1e-6)
    assert len(flow) == 731
    assert len(store.jobs) == 8
    assert sum(path.endswith("execution") for path in store.requests) == 10


def test_intermediate_days_are_replaced_once_consolidated(store, history):
    flow = history(start="2026-01-01")
    bias = (flow - true_flow(flow.index)).round(3)
    assert flow.index[-1] == store.days_ago(4)
    assert (bias == (flow.index > store.days_ago(100))).all()
    requests = len(store.requests)
    history(start="2026-01-01")
    assert len(store.requests) == requests

    store.jobs.clear()
    store.today += timedelta(1)
    flow = history(start="2026-01-01")
    assert flow.index[-1] == store.days_ago(4)
    assert ((flow - true_flow(flow.index)).round(3) == (flow.index > store.days_ago(100))).all()
    assert [(job["product_type"], job["month"], job["day"][0]) for job in store.jobs] == [
        (["consolidated"], ["03"], "08"),
        (["intermediate"], ["06"], "12"),
    ]


def test_months_that_are_not_out_do_not_hold_up_earlier_ones(store, history):
    store.strict, store.today = True, date(2026, 7, 5)
    flow = history(start="2026-01-01")
    assert ((flow - true_flow(flow.index)).round(3) == (flow.index > store.days_ago(100))).all()


def test_days_that_do_not_arrive_are_named_and_asked_for_once_more(store, history):
    store.absent = {"2020-02-10"}
    for _ in range(2):
        with pytest.warns(QdesnWarning, match="no history for 1 day from 2020-02-10"):
            assert history(**MONTH).isna().sum() == 1
        store.today += timedelta(1)
    requests = len(store.requests)
    history(**MONTH)
    assert len(store.requests) == requests


def test_request_keys_can_be_replaced_and_removed(store, history):
    store.history_form = {"timespan": None, "statistic": ["mean"]}
    with pytest.raises(QdesnError, match="set its keys in `request`"):
        history(**MONTH)
    assert history(**MONTH, request={"timespan": None, "statistic": ["mean"]}).count() == 29


def test_an_outage_at_submission_is_waited_out(store, history):
    store.faults["execution"] = [(502, {})] * 2 * data_store.TRIES
    assert history(**MONTH).count() == 29


def test_a_failure_keeps_the_chunks_before_it(store, history, tmp_path):
    store.faults["execution"] = [None, *[(500, {})] * data_store.TRIES * (1 + len(PAUSES))]
    with pytest.raises(QdesnError, match="what was fetched so far is kept"):
        history(start="2019-01-01", end="2020-12-31")
    assert not (tmp_path / "history.csv").exists()
    assert history(start="2019-01-01", end="2020-12-31").count() == 731
    assert [job["year"] for job in store.jobs] == [["2019"], ["2020"]]


def test_a_queued_job_keeps_its_place_across_runs(store, history, monkeypatch):
    store.statuses = ["accepted"] * 4 + ["running"]
    with monkeypatch.context() as patch:
        patch.setattr(data_store, "DEADLINE", -1)
        with pytest.raises(QdesnError, match="still queued"):
            history(**MONTH)
    assert history(**MONTH).count() == 29
    assert len(store.jobs) == 1


@pytest.mark.parametrize(
    ("route", "fault"),
    [("execution", (429, {})), ("jobs", (502, {})), ("files", (503, {})), ("files", CUT)],
)
def test_a_passing_fault_is_retried(store, history, route, fault):
    store.faults[route] = [fault]
    flow = history(**MONTH)
    np.testing.assert_allclose(flow, true_flow(pd.date_range(*MONTH.values())), rtol=1e-6)


@pytest.mark.parametrize(
    ("route", "fault", "message"),
    [
        (
            "execution",
            (403, {"title": "required licences not accepted"}),
            "accept them at .*/datasets/cems-glofas-historical",
        ),
        (
            "execution",
            (429, {"title": "rate limit exceeded"}),
            "no more requests for now.*rate limit exceeded",
        ),
        ("execution", (403, {"title": "cost limits exceeded"}), "even the smallest request"),
        ("execution", (200, b"<html>maintenance</html>"), "no usable answer"),
        ("jobs", (503, {}), "no usable answer"),
        ("results", (404, {"title": "results expired"}), "results expired"),
        ("files", CUT, "no usable answer"),
        ("files", (404, {}), "arrived incomplete"),
    ],
)
def test_a_lasting_fault_gives_its_remedy_and_no_file(
    store, history, tmp_path, route, fault, message
):
    store.faults[route] = [fault] * 50
    with pytest.raises(QdesnError, match=message):
        history(**MONTH)
    assert len(store.requests) < 40
    assert not list(tmp_path.rglob("*.csv"))
    store.faults.clear()
    assert history(**MONTH).count() == 29


def test_a_short_file_is_not_taken(store, history):
    store.extra_size = 1
    with pytest.raises(QdesnError, match="arrived incomplete"):
        history(**MONTH)


def test_a_failed_job_is_explained_without_the_key(store, history, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    store.statuses = ["running", "failed", "failed"]
    with pytest.raises(QdesnError, match=r"job failed.*disk full, for <key>") as error:
        history(**MONTH)
    assert history(**MONTH).count() == 29
    written = "".join(path.read_text() for path in tmp_path.rglob("*") if path.is_file())
    assert KEY not in str(error.value) + caplog.text + written


@pytest.mark.parametrize(
    ("key", "message"),
    [(None, "needs a key"), ("12:secret", "retired form"), ("secret", "the key is refused")],
)
def test_a_missing_or_wrong_key_gives_its_remedy(history, monkeypatch, key, message):
    monkeypatch.setenv("CDSAPI_KEY", key) if key else monkeypatch.delenv("CDSAPI_KEY")
    with pytest.raises(QdesnError, match=f"{message}.*CDSAPI_KEY") as error:
        history(**MONTH)
    assert "secret" not in str(error.value)


def test_a_server_that_is_gone_fails_at_once(history):
    with DataStore() as gone:
        pass
    with pytest.raises(QdesnError, match="Check the network"):
        history(**MONTH, url=gone.url)


def test_a_forecast_starts_on_its_issue_day_with_the_control_first(store, forecasts):
    files = forecasts(["2024-02-29"])
    assert (store.jobs[0]["month"], store.jobs[0]["day"]) == (["03"], ["01"])
    assert_true_ensemble(files["2024-02-29"], 51)


def test_leads_are_split_when_a_day_is_too_large(store, forecasts):
    store.limit = 16
    assert_true_ensemble(forecasts(["2024-02-29"])["2024-02-29"], 51)
    assert len(store.jobs) == 2


def test_the_folder_follows_the_origins_and_nothing_is_fetched_twice(store, forecasts):
    kept = forecasts(["2024-01-01", "2024-01-03"])["2024-01-03"]
    written = kept.stat().st_mtime_ns
    files = forecasts({"start": "2024-01-03", "end": "2024-01-06", "step": 2})
    assert list(files) == ["2024-01-03", "2024-01-05"]
    assert kept.stat().st_mtime_ns == written
    assert list(forecasts(["2024-01-01"])) == ["2024-01-01"]
    assert len(store.jobs) == 3


def test_latest_steps_back_to_the_newest_run_and_keeps_an_archive(store, forecasts):
    store.absent = {"2026-06-15"}
    assert list(forecasts("latest")) == ["2026-06-13"]
    store.absent.clear()
    assert list(forecasts("latest", start="2026-06-12")) == [f"2026-06-{d}" for d in (12, 13, 14)]
    assert len(store.jobs) == 3


def test_an_absent_run_is_skipped_in_a_range_and_refused_when_named(store, forecasts):
    store.absent = {"2026-06-14"}
    with pytest.warns(QdesnWarning, match="left out.*origin 2026-06-13"):
        assert list(forecasts(None, start="2026-06-13")) == ["2026-06-14"]
    with pytest.raises(QdesnError, match=r"origin 2026-06-13: .*does not offer"):
        forecasts(["2026-06-13"])


def test_a_form_that_is_always_refused_stops_early(store, forecasts):
    with pytest.raises(QdesnError, match="set its keys in `request`"):
        forecasts(None, request={"variable": ["other"]})
    assert sum(path.endswith("execution") for path in store.requests) == 10


def test_a_run_that_lacks_members_is_not_kept(store, forecasts):
    store.members = 20
    with pytest.raises(QdesnError, match="lacks leads or members"):
        forecasts(["2024-01-01"])
    store.members = 50
    assert_true_ensemble(forecasts(["2024-01-01"])["2024-01-01"], 51)


def test_an_origin_of_another_version_is_refused_before_any_request(store, forecasts):
    with pytest.raises(QdesnError, match=r"came from GloFAS 3\.1, not 4\.0"):
        forecasts(["2022-12-25"])
    assert not store.requests


@pytest.mark.parametrize(("limit", "jobs"), [(100, 2), (30, 3)])
def test_reforecasts_come_for_the_days_on_offer(store, source, tmp_path, limit, jobs):
    store.limit = limit
    listing = tmp_path / "reforecasts/listing.txt"
    download_reforecasts(listing, source | {"end": "2022-03-01"}, tmp_path / "store")
    files = list_ensembles(listing.parent)
    assert list(files) == [date(2021, 2, 28), date(2021, 3, 26), date(2022, 2, 28)]
    for path in files.values():
        assert_true_ensemble(path, 11)
    assert len(store.jobs) == jobs
    store.requests.clear()
    download_reforecasts(listing, source | {"end": "2022-03-01"}, tmp_path / "store")
    assert not store.requests


@settings(max_examples=12)
@given(st.lists(st.tuples(st.integers(0, 900), st.integers(1, 200)), min_size=1, max_size=4))
def test_date_lists_describe_exactly_the_days_wanted(spans):
    numbers = sorted({start + i for start, length in spans for i in range(length)})
    days = pd.Timestamp("2019-01-01") + pd.to_timedelta(numbers, unit="D")
    described = []
    for chunk in glofas.cross_products(days):
        for part in glofas.halves(chunk):
            keys = pd.MultiIndex.from_product(glofas.date_keys(part).values())
            texts = list(map("-".join, keys))
            described += list(pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce").dropna())
    assert described == list(days)


def test_rain_is_summed_over_the_hours_that_end_in_the_day(weather):
    days = weather(**MONTH)
    assert list(days) == ["precipitation", "soil_moisture"]
    np.testing.assert_allclose(days["precipitation"], np.arange(1, 30))
    np.testing.assert_allclose(days["soil_moisture"], 0.25)


def test_only_recent_weather_is_refreshed(store, weather):
    assert weather(start="2026-01-01").index[-1] == store.days_ago(6)
    weather(start="2026-01-01")
    store.today += timedelta(1)
    assert weather(start="2026-01-01").index[-1] == store.days_ago(6)
    assert [job["date"] for job in store.jobs] == [
        ["2026-01-01/2026-06-11"],
        ["2026-03-07/2026-06-12"],
    ]


def test_a_dropped_weather_variable_is_noticed(weather):
    with pytest.raises(QdesnError, match=r"lacks \['swvl1'\]"):
        weather(**MONTH, request={"variable": ["total_precipitation", "soil_water_layer_1"]})


def test_a_netcdf_reply_gives_the_same_weather(weather):
    days = weather(**MONTH, request={"data_format": "netcdf"})
    np.testing.assert_allclose(days["precipitation"], np.arange(1, 30))
    np.testing.assert_allclose(days["soil_moisture"], 0.25)
