"""Life in the Copernicus queue: budgets, progress, outages, refusals and GloFAS 5."""

import json
import logging
import re
from datetime import date

import numpy as np
import pandas as pd
import pytest

from qdesn.errors import QdesnError, QdesnWarning
from qdesn.sources.archive import list_ensembles
from qdesn.sources.downloads.copernicus.glofas_ensembles import (
    download_forecasts,
    download_reforecasts,
)
from qdesn.sources.downloads.copernicus.glofas_history import download_history
from qdesn.sources.downloads.keeping.schedule import Budget
from tests.sources.stand_ins import RIVER, DataStore, true_flow

MONTH = {"start": "2020-02-01", "end": "2020-02-29"}


@pytest.fixture
def store(serve, real_pauses, here, caplog):
    caplog.set_level(logging.INFO, "qdesn")
    server = serve(DataStore)
    server.fields = 900
    server.source = {"latitude": RIVER[0], "longitude": RIVER[1], "url": server.url}
    return server


def history(store, **settings):
    download_history("history.csv", store.source | (settings or MONTH), "store")
    return pd.read_csv("history.csv")


def ensembles(store, origins=None, horizon=3, budget=None, **settings):
    """Forecasts of `origins`, or else reforecasts; `store.again` is what the download returned."""
    given = {"store": "store", "horizon": horizon, "budget": budget or Budget()}
    download = download_forecasts if origins else download_reforecasts
    given |= {"origins": origins} if origins else {}
    store.again = download("runs/listing.txt", store.source | settings, **given)
    return {str(o): pd.read_csv(f, index_col="date") for o, f in list_ensembles("runs").items()}


def slow(store, seconds):
    """Each job takes so long from when it is first looked at."""
    seen = {}
    store.state_of = lambda job: (
        "successful"
        if store.slept >= seen.setdefault(id(job), store.slept) + seconds
        else "running"
    )


def test_jobs_are_counted_beforehand_and_each_state_is_logged(store, caplog):
    store.statuses = ["accepted", "accepted", "running"]
    history(store, start="2019-12-01", end="2020-01-31")
    assert [line.partition(": ")[2] for line in caplog.messages] == [
        "about 2 jobs to queue",
        *(f"job 1 of 2, id 1: {s}" for s in ("submitted", "accepted", "running", "successful")),
        *(f"job 2 of 2, id 2: {s}" for s in ("submitted", "successful")),
    ]


def test_only_the_horizons_leads_are_fetched_and_none_twice(store, caplog):
    assert len(ensembles(store, ["2024-01-01"], horizon=10)["2024-01-01"]) == 10
    run = ensembles(store, ["2024-01-01"], horizon=30)["2024-01-01"]
    np.testing.assert_allclose(run["member_00"], true_flow(run.index), rtol=1e-6)
    ensembles(store, ["2024-01-01"], horizon=5)
    hours = [int(hour) for job in store.jobs for hour in job["leadtime_hour"]]
    assert hours == list(range(24, 721, 24))
    assert re.findall(r"job (\d of \d).*submitted", caplog.text) == ["1 of 1", "1 of 2", "2 of 2"]


def test_a_rejected_job_is_queued_again(store):
    store.statuses = ["rejected"] * 4
    assert len(history(store)) == 29
    assert len(store.jobs) == 3


@pytest.mark.parametrize("route", ["jobs", "results"])
def test_minutes_of_server_errors_are_ridden_out(store, route):
    store.faults[route] = [(503, {})] * 18
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("multiurl.http.time.sleep", lambda seconds: None)
        assert len(history(store)) == 29
    assert store.slept > 300
    assert len(store.jobs) == 1


def test_a_job_left_by_the_released_version_is_taken_up(store, here):
    slow(store, 13 * 3600)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(QdesnError, match="still queued"):
        patch.setattr("qdesn.sources.downloads.copernicus.data_store.DEADLINE", 1)
        history(store)
    (ticket,) = here.rglob("job*.json")
    left = json.loads(ticket.read_text())
    ticket.unlink()
    ticket.with_name(".format").unlink()
    ticket.with_name("job.json").write_text(json.dumps({k: left[k] for k in ("id", "request")}))
    store.slept += 14 * 3600
    assert len(history(store)) == 29
    assert len(store.jobs) == 1
    ticket.with_name(".format").write_text("2")
    with pytest.raises(QdesnError, match="format version 2 is newer"):
        history(store)


@pytest.mark.parametrize("state", ["failed", "rejected"])
def test_a_failure_of_todays_run_falls_back_to_yesterdays(store, state):
    store.state_of = lambda job: state if job["day"] == ["15"] else "successful"
    with pytest.warns(QdesnWarning, match="origin 2026-06-13, since the run of 2026-06-15"):
        assert list(ensembles(store, "latest", horizon=1)) == ["2026-06-13"]
    assert store.again


def test_a_failed_refresh_of_the_history_keeps_the_record(store):
    before = history(store, start="2026-05-01")
    store.today, store.state_of = date(2026, 6, 16), lambda job: "failed"
    with pytest.warns(QdesnWarning, match="history is not refreshed"):
        assert history(store, start="2026-05-01").equals(before)


@pytest.mark.parametrize(
    ("title", "detail", "remedy"),
    [
        ("user didn't accept all required site policies", "See https://x/terms", "site's terms"),
        ("permission denied", "Closed for maintenance", "refuses access"),
        ("permission denied", "Invalid token", "the key is refused"),
    ],
)
def test_a_403_is_given_with_the_stores_own_reason(store, title, detail, remedy):
    store.faults["execution"] = [(403, {"title": title, "detail": detail})]
    with pytest.raises(QdesnError, match=f"{remedy}.*{detail}") as error:
        history(store)
    assert ("key" in str(error.value)) == ("token" in detail)


def test_the_switch_to_glofas_5_is_noticed(store):
    store.today = date(2026, 12, 1)
    store.versions.append("version_4_5")
    with pytest.raises(QdesnError, match=r'GloFAS 5 is operational.*`version: "5.0"`'):
        ensembles(store, "latest")
    assert not store.jobs
    with pytest.warns(QdesnWarning, match="older than the switch"):
        assert ensembles(store, ["2024-01-01"])
    assert ensembles(store, "latest", version="5.0", request={"system_version": ["operational"]})


def test_reforecasts_fill_in_over_runs_most_useful_first(store):
    store.reforecast_days = {
        "hyear": ["2012", "2022"],
        "hmonth": ["06", "12"],
        "hday": ["02", "20"],
    }
    slow(store, 600)
    with pytest.warns(QdesnWarning, match="0 of 8 past reforecasts"):
        assert not ensembles(store)
    assert (store.again, store.slept, len(store.jobs)) == (True, 20, 1)
    ensembles(store, budget=Budget(after_report=True))
    assert (store.slept, len(store.jobs)) == (60, 3)

    store.slept += 86400
    with pytest.warns(QdesnWarning, match="6 of 8 past reforecasts"):
        assert len(ensembles(store)) == 6
    assert not ensembles(store, budget=Budget(after_report=True), minutes=60).keys() & {
        "2012-12-01"
    }
    assert len(ensembles(store)) == 8
    assert not store.again
    asked = [(*job["hyear"], *job["hmonth"]) for job in store.jobs]
    assert asked == [("2022", "06"), ("2022", "12"), ("2012", "06"), ("2012", "12")]


def test_reforecast_jobs_fit_the_limit_and_outlast_rejection(store):
    days = ["02", "06", "09", "13", "16"]
    store.reforecast_days = {"hyear": ["2022"], "hmonth": ["06"], "hday": days}
    store.statuses = ["rejected"]
    assert len(ensembles(store, horizon=20)) == 5
    assert sum(path.endswith("execution") for path in store.requests) == 3


def test_refused_reforecasts_do_not_stop_the_forecast(store):
    store.faults["execution"] = [(403, {"title": "required licences not accepted"})]
    with pytest.warns(QdesnWarning) as told:
        assert not ensembles(store)
    assert "licences are not accepted" in str(told[0].message)
    assert store.again


def test_a_store_that_is_down_leaves_the_reforecasts_for_later(store):
    store.faults["uparea"] = [(503, {})] * 3
    area = {"drainage_area": 275, "upstream_area_url": f"{store.url}/uparea.nc"}
    with pytest.warns(QdesnWarning, match="no reforecasts yet"):
        assert not ensembles(store, **area)
    assert len(ensembles(store, **area)) == 4


def test_the_latest_run_comes_before_its_archive(store):
    slow(store, 600)
    with pytest.warns(QdesnWarning, match="0 of 13 past forecasts"):
        assert list(ensembles(store, "latest", start="2026-06-01")) == ["2026-06-14"]
    assert [job["day"] for job in store.jobs] == [["15"], ["14"]]
