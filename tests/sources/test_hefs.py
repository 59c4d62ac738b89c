"""NOAA's ensemble, set up as the workflow does, against a stand-in."""

import json
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qdesn.errors import QdesnError, QdesnWarning
from qdesn.rivers.case import RiverCase
from qdesn.rivers.settings import River
from qdesn.sources.archive import list_ensembles
from qdesn.sources.river import read_ensemble
from qdesn.workflow.downloads import downloads_of
from tests.cases import plan
from tests.sources.live_stand_ins import CUBIC_FOOT, Noaa, rising_flow
from tests.sources.stand_ins import true_flow

pytestmark = pytest.mark.filterwarnings("error::qdesn.errors.QdesnWarning")

CASE = "rivers/creek"


@pytest.fixture
def noaa(serve, here):
    server = serve(Noaa)
    server.hour = 18
    return server


def river_of(noaa, **keys):
    forecasts = {"hefs": {"location": "simc1", "url": noaa.url} | keys}
    return River(gauge={"file": "gauge.csv"}, forecasts=forecasts, origins="latest", horizon=2)


@pytest.fixture
def fetch(noaa):
    """Runs the download, and returns each origin's run as the model reads it."""

    def fetch(**keys):
        river = river_of(noaa, **keys)
        (download,) = downloads_of(CASE, river)
        download.run()
        files = list_ensembles(download.place)
        return {str(day): read_ensemble(file, river.forecasts) for day, file in files.items()}

    return fetch


@pytest.mark.parametrize(("zone", "hours_behind"), [(None, 8), ("America/New_York", 4)])
def test_runs_are_averaged_over_the_gauges_days(fetch, zone, hours_behind):
    runs = fetch(timezone=zone)
    assert list(runs) == [f"2026-06-{day:02}" for day in range(5, 15)]
    run = runs["2026-06-14"]
    assert run.index.equals(pd.date_range("2026-06-15", "2026-06-19"))
    middles = np.full(5, 12.0 + hours_behind)
    middles[0] = (12 + 24 + hours_behind) / 2  # the first day lacks the hours before the run
    times = run.index.tz_localize("UTC") + pd.to_timedelta(middles, "h")
    np.testing.assert_allclose(run, np.add.outer(rising_flow(times).to_numpy(), range(3)), 1e-6)


def test_an_evening_run_counts_from_the_next_day_and_is_not_replaced_by_a_later_one(noaa, fetch):
    noaa.run_hours = [0, 12]
    run = fetch()["2026-06-14"]
    assert run.index.equals(pd.date_range("2026-06-15", "2026-06-18"))
    assert run.iloc[0, 0] == pytest.approx(rising_flow(pd.Timestamp("2026-06-15 20:00Z")))


def test_missed_days_are_made_up_and_old_runs_stay(noaa, fetch):
    fetch()
    noaa.today += timedelta(3)
    noaa.fetched.clear()
    assert len(fetch()) == 13
    assert noaa.fetched == ["2026-06-18", "2026-06-17", "2026-06-16"]
    assert not downloads_of(CASE, river_of(noaa))[0].is_due()


def test_a_run_with_gaps_is_completed_later(noaa, fetch):
    fetch()
    noaa.today += timedelta(1)
    noaa.tamper = lambda members: members[1]["events"][4].update(value=-999)
    with pytest.warns(QdesnWarning, match="1 member with gaps"):
        assert list(fetch()["2026-06-15"]) == ["member_1991", "member_1993"]
    noaa.tamper = lambda members: None
    assert fetch()["2026-06-15"].shape[1] == 3


def test_kept_runs_serve_through_an_outage_until_they_are_old(noaa, fetch):
    fetch()
    noaa.faults["headers"] = [(503, b"<h1>Maintenance</h1>")] * 99
    noaa.today += timedelta(1)
    with pytest.warns(QdesnWarning, match="origin 2026-06-14.*503 Maintenance"):
        assert len(fetch()) == 10
    noaa.today += timedelta(5)
    with pytest.raises(QdesnError, match="too old"):
        fetch()


@pytest.mark.parametrize(
    ("route", "reply", "message"),
    [
        ("headers", [], "no run of flow for SIMC1. Check the code"),
        ("headers", [{"parameter_id": "SSTG"}], "only the stage"),
        ("headers", {"count": 1, "results": []}, "another form"),
        ("ensembles", [[{"units": "FT", "forecast_datetime": "2026-06-15"}]], "form.*in FT"),
        ("ensembles", [[]], "no member without gaps"),
    ],
)
def test_an_unusable_reply_is_named(noaa, fetch, route, reply, message):
    noaa.faults[route] = [(200, reply)] * 10
    with pytest.raises(QdesnError, match=message):
        fetch()
    assert not list(Path("data").rglob("*.csv"))


def test_it_names_the_raw_members_and_can_fail_as_a_further_system(noaa, fetch):
    days = pd.date_range("2026-01-01", "2026-06-14", name="date")
    pd.Series(5 * true_flow(days), days, name="discharge").to_csv("gauge.csv")
    fetch()
    alone = river_of(noaa)
    assert (alone.system(), alone.system_title()) == ("hefs", "HEFS")
    further = {"nws": {"forecasts": {"hefs": {"location": "OTHER", "url": noaa.url}}}}
    settings = alone.model_dump(mode="json") | {"other_ensembles": further}
    with pytest.warns(QdesnWarning, match="goes on without `nws/forecasts`.*OTHER"):
        downloads_of(CASE, River(**settings))[1].run_or_leave_out()
    made = plan(CASE, settings)
    assert [notice.input for _, notice in made.receipt.failed_inputs()] == ["nws/forecasts"]
    left = RiverCase(CASE, River(**settings), Path("work"), absent={"nws/forecasts"})
    assert (left.origins, left.systems) == ([pd.Timestamp(2026, 6, 14)], [""])


def test_real_replies_are_read(noaa, fetch, shared):
    folder = shared / "data/service-samples/more"
    headers = json.loads((folder / "hefs_headers_MVEW1.json").read_bytes())
    reply = json.loads((folder / "hefs_ensembles_MVEW1_excerpt.json").read_bytes())
    noaa.today = date(2026, 8, 27)
    noaa.faults = {"headers": [(200, headers[:1])], "ensembles": [(200, reply)]}
    run = fetch(location="MVEW1", timezone="UTC")["2026-08-26"]
    assert run.shape == (3, 2)
    values = [event["value"] for event in reply[0][0]["events"][2:7]]
    assert run.iloc[1, 0] == pytest.approx(np.trapezoid(values) / 4 * CUBIC_FOOT)
