"""Open-Meteo's past weather forecasts, against its stand-in."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qdesn.errors import QdesnWarning
from qdesn.rivers.settings import River
from qdesn.sources.downloads.asking.quota import Needs
from qdesn.sources.downloads.open_meteo.client import QUOTA
from qdesn.sources.forecast_tables import read_weather_archive
from qdesn.sources.services import OpenMeteoEnsemble
from qdesn.sources.settings import WeatherForecastSource
from qdesn.workflow.downloads import STORE, downloads_of
from tests.sources.live_stand_ins import OpenMeteo, refusal, true_weather

pytestmark = pytest.mark.filterwarnings("error::qdesn.errors.QdesnWarning")

POINT = {"latitude": 37.04, "longitude": -122.07}
ABSENT = "The requested model run is not available. Model: ecmwf_ifs"


@pytest.fixture
def service(serve, here):
    return serve(OpenMeteo)


def download_of(service, past_runs):
    point = POINT | {"url": service.url}
    river = River(
        gauge={"file": "gauge.csv"},
        weather={"open_meteo": point},
        weather_forecasts={"open_meteo": point | {"past_runs": past_runs}},
    )
    return downloads_of("rivers/creek", river)[-1]


def origins(download):
    return sorted(file.stem for file in Path(download.place).glob("*.csv"))


def test_each_past_run_starts_on_the_day_after_its_origin(service):
    download = download_of(service, 3)
    download.run()
    source = WeatherForecastSource(directory=download.place)
    runs = read_weather_archive(source.directory, source, ["precipitation", "temperature"])
    assert list(runs) == list(pd.date_range("2026-06-11", "2026-06-14"))
    assert [run.shape[:2] for run in runs.values()] == [(9, 1)] * 3 + [(14, 51)]
    assert service.past_runs == ["2026-06-14", "2026-06-13", "2026-06-12"]
    days = pd.date_range("2026-06-12", periods=9)
    truth = [true_weather(name, days) for name in ("precipitation_sum", "temperature_2m_mean")]
    np.testing.assert_allclose(runs[pd.Timestamp("2026-06-11")][:, 0].T, truth)
    assert "past runs can be had" in download.check()


def test_they_come_in_batches_and_are_fetched_once(service):
    download = download_of(service, 70)
    download.run()
    assert (len(origins(download)), download.is_due(), download.fills_in) == (46, True, True)
    download.run(after_report=True)
    assert (len(origins(download)), len(service.past_runs)) == (46, 70)
    service.today += timedelta(1)
    download.run()
    assert (len(origins(download)), len(service.past_runs), download.is_due()) == (72, 70, False)


def test_slow_replies_do_not_hold_up_the_forecast(service):
    service.seconds_a_run = 7
    download_of(service, 70).run()
    assert service.slept == 21


def test_they_take_only_the_quota_that_other_gauges_leave(service):
    download = download_of(service, 70)
    _, first, daily = download.arguments["needs"]
    QUOTA.admit(Needs("others", 0, 10_000 - first - daily - 30), STORE)
    download.run()
    assert 0 < len(service.past_runs) < 30
    assert service.cost() <= 30


@pytest.mark.parametrize("reply", [refusal(400, ABSENT), (200, b'{"a": ' + ABSENT.encode())])
def test_a_run_that_the_archive_lacks_is_skipped_for_good(service, reply):
    service.absent_runs["2026-06-10"] = reply
    download = download_of(service, 6)
    for _ in range(2):
        download.run()
    assert "2026-06-09" not in origins(download)
    assert len(origins(download)) == len(service.past_runs) == 6
    assert not download.is_due()


@pytest.mark.parametrize("fault", [refusal(503, "Overloaded"), refusal(404, "Not Found")])
def test_the_ensemble_serves_while_past_runs_cannot_be_had(service, fault):
    service.faults["v1/forecast"] = [None, *[fault] * 9]
    download = download_of(service, 6)
    with pytest.warns(QdesnWarning, match=f"calibration waits.*{fault[1]['reason']}"):
        download.run()
    assert origins(download) == ["2026-06-13", "2026-06-14"]
    assert download.is_due()
    assert service.slept <= 6


def test_past_runs_are_ecmwfs_and_have_their_own_host():
    assert "//single-runs-api." in OpenMeteoEnsemble(**POINT).past_runs_root
    with pytest.raises(ValueError, match="cannot calibrate ncep_gefs025"):
        OpenMeteoEnsemble(**POINT, past_runs=50, model="ncep_gefs025")
