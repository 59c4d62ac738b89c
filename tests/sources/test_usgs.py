import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from qdesn.errors import QdesnError, QdesnWarning
from qdesn.sources.downloads.asking.retries import PAUSES
from qdesn.sources.downloads.usgs import describe, download_gauge
from qdesn.sources.river import read_gauge
from qdesn.sources.services import Usgs
from qdesn.sources.settings import GaugeSource
from tests.sources.stand_ins import CUT, KEY, WaterData, true_flow


@pytest.fixture
def usgs(serve):
    return serve(WaterData)


@pytest.fixture
def download(usgs, tmp_path):
    def download(**settings):
        source = {"site": "11160500", "url": usgs.url} | settings
        download_gauge(tmp_path / "gauge.csv", source, tmp_path / "store")
        return read_gauge(tmp_path / "gauge.csv", GaugeSource(usgs=source))

    return download


def test_pages_are_joined_and_converted(usgs, download):
    usgs.page = 400
    flow = download()
    assert (str(flow.index[0].date()), str(flow.index[-1].date())) == ("2024-01-01", "2026-06-14")
    np.testing.assert_allclose(flow, true_flow(flow.index), rtol=1e-9)
    assert len(usgs.requests) == 3


def test_sentinels_nulls_and_absent_days_are_missing(usgs, download, tmp_path):
    usgs.changes = {
        "2025-01-02": {"value": "-999999", "qualifier": ["ICE"]},
        "2025-01-03": {"value": None},
        "2025-01-04": None,
        "2025-01-05": {"qualifier": ["ESTIMATED", "ICE"]},
    }
    flow = download()
    assert list(flow.index[flow.isna()].day) == [2, 3, 4]
    assert "Approved,ESTIMATED ICE\n" in (tmp_path / "gauge.csv").read_text()


def test_only_provisional_days_are_asked_for_again_and_only_once_a_day(usgs, download, tmp_path):
    usgs.changes = {"2025-01-04": None}
    download()
    download()
    assert usgs.asked == ["1979-01-01/2026-06-14"]
    usgs.today += timedelta(1)
    usgs.changes["2026-06-01"] = {"value": "1000"}
    flow = download()
    assert usgs.asked[1:] == ["2026-05-16/2026-06-15"]
    assert flow["2026-06-01"] == pytest.approx(28.316846592)

    updated = (tmp_path / "gauge.csv").read_text()
    download_gauge(tmp_path / "anew.csv", {"site": "11160500", "url": usgs.url}, tmp_path / "new")
    assert (tmp_path / "anew.csv").read_text() == updated


def test_a_day_that_was_not_out_yet_is_asked_for_later_that_day(usgs, download):
    usgs.changes = {"2026-06-14": None}
    assert download().index[-1].day == 13
    usgs.hour, usgs.changes = 9, {}
    assert download().index[-1].day == 14
    assert usgs.asked[1:] == ["2026-06-14/2026-06-14"]


def test_an_earlier_start_fetches_just_the_earlier_days(usgs, download):
    download(start="2025-01-01", end="2025-12-31")
    assert len(download(start="2024-01-01", end="2025-12-31")) == 731
    assert usgs.asked[1:] == ["2024-01-01/2024-12-31"]


def test_a_record_cut_short_is_refused_and_not_kept(usgs, download):
    whole, usgs.first = usgs.first, usgs.days_ago(35)
    with pytest.raises(QdesnError, match="cuts a record short"):
        download()
    usgs.first = whole
    assert download().index[0] == whole


def test_an_empty_refresh_loses_nothing(usgs, download):
    before = download()
    usgs.today += timedelta(1)
    usgs.first = usgs.days_ago(0)
    with pytest.warns(QdesnWarning, match="30 days are no longer sent"):
        assert download().equals(before)


def test_an_unknown_site_is_named(download):
    with pytest.raises(QdesnError, match="USGS 00000001: no daily mean flow"):
        download(site="00000001")


def test_one_of_several_series_must_be_chosen(usgs, download):
    usgs.series = ["a", "b"]
    with pytest.raises(QdesnError, match=r"\['a', 'b'\]. Choose one with `series`"):
        download()
    flow = download(series="a")
    np.testing.assert_allclose(flow, true_flow(flow.index), rtol=1e-9)


def test_an_unknown_unit_is_refused(usgs, download):
    usgs.changes = {"2025-01-02": {"unit_of_measure": "ac-ft"}}
    with pytest.raises(QdesnError, match="unknown unit"):
        download()


@pytest.mark.parametrize("fault", [(503, {}), (429, {}), CUT])
def test_a_passing_fault_is_retried(usgs, download, fault):
    usgs.faults["items"] = [fault] * 3
    assert download().notna().all()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ((429, {}), "quota.*API_USGS_PAT"),
        ((500, {"description": "No database"}), "no usable answer.*No database.*the service's"),
        ((403, {"message": "Blocked"}), "without a key is refused.*Blocked.*put a free USGS key"),
        ((400, {"description": "No such field"}), "refused.*No such field.*Check `site`"),
        ((200, b"<html>maintenance</html>"), "no usable answer"),
    ],
)
def test_a_lasting_fault_gives_its_remedy_and_no_file(usgs, download, tmp_path, fault, message):
    usgs.faults["items"] = [fault] * 10
    with pytest.raises(QdesnError, match=message):
        download()
    assert len(usgs.requests) <= 1 + len(PAUSES)
    assert not list(tmp_path.rglob("*.csv"))


def test_a_refused_key_is_named_but_not_shown(usgs, download, monkeypatch):
    monkeypatch.setenv("API_USGS_PAT", KEY)
    usgs.faults["items"] = [(403, {"message": f"Bad key {KEY}"})]
    with pytest.raises(QdesnError, match=r"Bad key <key>.*Correct or unset API_USGS_PAT"):
        download()


def test_a_query_that_is_cancelled_for_its_length_is_split(usgs, download):
    usgs.longest = 500
    flow = download(start="2023-11-01")
    assert usgs.asked == ["2023-11-01/2025-02-21", "2025-02-22/2026-06-14"]
    np.testing.assert_allclose(flow, true_flow(pd.date_range("2024-01-01", "2026-06-14")))


def test_the_kept_record_serves_through_an_outage(usgs, download):
    before = download()
    usgs.today += timedelta(1)
    usgs.faults["items"] = [(503, {})] * 10
    with pytest.warns(QdesnWarning, match="not refreshed from 2026-05-16 on.*503"):
        assert download().equals(before)


def test_a_failed_second_page_leaves_no_partial_record(usgs, download, tmp_path):
    usgs.page, usgs.faults["items"] = 400, [None, *[(500, {})] * 10]
    with pytest.raises(QdesnError, match="no usable answer"):
        download()
    assert not list(tmp_path.rglob("*.csv"))


def test_a_real_reply_is_read(usgs, download, shared):
    reply = json.loads((shared / "data/service-samples/usgs_daily_v1_02085000.json").read_text())
    usgs.today, usgs.faults["items"] = date(2026, 9, 24), [(200, reply | {"links": []})]
    flow = download(site="02085000", start="2026-09-14")
    assert len(flow) == flow.count() == 10
    assert flow["2026-09-19"] == pytest.approx(4.03 * 0.028316846592)


def test_a_real_reply_of_the_earlier_api_is_read(usgs, download, shared):
    replies = json.loads((shared / "data/service-samples/usgs_ogc_collections.json").read_text())
    row = replies["daily"]["features"][0]["properties"]
    usgs.today, usgs.faults["items"] = date(2026, 9, 24), [(200, replies["daily"])]
    flow = download(start=row["time"], end=row["time"])
    assert flow.tolist() == pytest.approx([float(row["value"]) * 0.028316846592])


@pytest.mark.parametrize("sent_from", ["2025-01-01", "2024-11-27"])
def test_an_empty_or_short_reply_for_earlier_years_is_asked_for_again(usgs, download, sent_from):
    download(start="2025-01-01")
    whole, usgs.first = usgs.first, pd.Timestamp(sent_from)
    with pytest.warns(QdesnWarning, match="no flows came from 2024-01-01 to 2024-1"):
        assert download(start="2024-01-01").index[0] == usgs.first
    usgs.first = whole
    flow = download(start="2024-01-01")
    assert flow.index[0] == whole
    assert flow.notna().all()


def test_a_real_site_is_described(usgs, shared):
    replies = json.loads((shared / "data/service-samples/usgs_ogc_collections.json").read_text())
    reply = replies["monitoring-locations"]
    usgs.faults["items"] = [(200, reply | {"links": []})]
    site = describe(Usgs(site="410252073314801", url=usgs.url))
    assert [site.longitude, site.latitude] == reply["features"][0]["geometry"]["coordinates"]
    assert site.drainage_area is None
