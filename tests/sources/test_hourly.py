"""Downloads for a river with a step under a day, set up as the workflow does, against stand-ins."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qdesn.rivers.reading import RiverInputs
from qdesn.rivers.settings import River
from qdesn.workflow.downloads import downloads_of
from tests.sources.live_stand_ins import Noaa, OpenMeteo, rising_flow
from tests.sources.stand_ins import RIVER, StandIn, WaterData, true_reading

pytestmark = pytest.mark.filterwarnings("error::qdesn.errors.QdesnWarning")

CASE = "rivers/creek"
START = "2026-05-20"
SIX_HOURS = pd.Timedelta(hours=6)
GAUGE = {"file": "gauge.csv", "timezone": "UTC"}


@pytest.fixture(autouse=True)
def gauge_file(here):
    times = pd.date_range(START, "2026-06-15 06:00", freq="6h", name="time")
    pd.Series(rising_flow(times.tz_localize("UTC")), times, name="discharge").to_csv("gauge.csv")


def fetched(**keys):
    """The river's data, after the downloads that are due."""
    river = River(**{"step": "6h", "origins": "latest", "horizon": 4} | keys)
    for download in downloads_of(CASE, river):
        if download.is_due():
            download.run()
    return RiverInputs(CASE, river, None).dataset


def site(server, **keys):
    return {"usgs": {"site": "11160500", "url": server.url, "start": START}} | keys


def test_usgs_readings_become_means_and_the_next_hour_asks_only_for_news(serve):
    usgs = serve(WaterData)
    usgs.hour = 7
    gauge = fetched(gauge=site(usgs))["gauge"].to_series().dropna()
    quarters = pd.date_range(START, periods=24 * len(gauge), freq="15min")
    np.testing.assert_allclose(gauge, true_reading(quarters).reshape(-1, 24).mean(axis=1))
    assert gauge.index[-1] == pd.Timestamp("2026-06-15 00:00")

    fetched(gauge=site(usgs))
    assert len(usgs.asked) == 1
    usgs.hour = 13
    assert fetched(gauge=site(usgs))["gauge"].to_series().last_valid_index().hour == 6
    assert usgs.asked[1:] == ["2026-06-13T12:45:00Z/2026-06-15T13:00:00Z"]
    usgs.today += timedelta(days=1)
    fetched(gauge=site(usgs))
    assert usgs.asked[2].startswith("2026-06-09T23:45")  # all that is provisional


def test_usgs_serves_instantaneous_stages_here_and_mean_flows_upstream(serve):
    usgs = serve(WaterData)
    usgs.hour = 7
    data = fetched(
        gauge=site(usgs, quantity="stage", instantaneous=True), upstream={"up": site(usgs)}
    )
    stage = data["gauge"].to_series()
    np.testing.assert_allclose(stage, true_reading(stage.index))
    assert (stage.index[-1].hour, data["gauge"].attrs["units"]) == (6, "m")
    before = pd.date_range("2026-06-10 06:00", periods=24, freq="15min")
    assert data["gauge.up"].sel(time="2026-06-10 12:00") == pytest.approx(
        true_reading(before).mean()
    )


def test_open_meteos_hourly_rain_falls_in_the_step_that_ends_at_its_stamp(serve):
    server = serve(OpenMeteo)
    place = {"latitude": RIVER[0], "longitude": RIVER[1], "url": server.url}
    data = fetched(
        gauge=GAUGE,
        weather={"open_meteo": place | {"start": START, "columns": ["precipitation"]}},
        weather_forecasts={"open_meteo": place | {"past_runs": 2}},
    )
    rain = data["weather"].sel(variable="precipitation")
    np.testing.assert_allclose(rain.sel(time="2026-06-03"), [3, 0.5, 0, 0])
    assert rain.attrs["delay"] == 20
    runs = data["weather_forecasts"].isel(scenario=0, forecast_variable=0)
    assert list(runs.indexes["issued"]) == list(pd.date_range("2026-06-12 18:00", periods=3))
    np.testing.assert_allclose(runs[-1, :6], [1, 0.5, 0, 0, 2, 0.5])
    np.testing.assert_allclose(runs[0, :4], [3, 0, 0, 3])  # a past run, of one member


@pytest.mark.parametrize("instantaneous", [False, True])
def test_hefs_keeps_its_six_hourly_values(serve, instantaneous):
    noaa = serve(Noaa)
    noaa.hour = 18
    forecasts = {"hefs": {"location": "SIMC1", "url": noaa.url}}
    members = fetched(gauge=GAUGE | {"instantaneous": instantaneous}, forecasts=forecasts)[
        "members"
    ]
    assert members.sizes["origin"] == 10
    origin = members.indexes["origin"][-1]
    assert origin == pd.Timestamp("2026-06-15 12:00")
    times = pd.date_range(origin + SIX_HOURS, periods=8, freq="6h", tz="UTC")
    middles = times if instantaneous else times + SIX_HOURS / 2
    np.testing.assert_allclose(members[-1, :8, 0], rising_flow(middles), rtol=1e-6)


class Levels(StandIn):
    """The last three weeks' hourly levels, in centimetres on Berlin's clock."""

    def answer(self, path, given, headers):
        times = pd.date_range(end=self.now(), periods=21 * 24, freq="h")
        levels = 100 * (true_reading(times.tz_convert(None)) - 25)
        stamps = times.tz_convert("Europe/Berlin").strftime("%d.%m.%Y %H:%M")
        rows = "".join(
            f"{stamp};{level:.4f}\n" for stamp, level in zip(stamps, levels, strict=True)
        )
        return 200, f"Datum;Wasserstand [cm]\n{rows}".encode()


def test_levels_at_an_address_are_kept_as_they_came_and_grow_by_the_hour(serve):
    agency = serve(Levels)
    keys = {"quantity": "stage", "timezone": "Europe/Berlin", "instantaneous": True}
    gauge = {"url": f"{agency.url}/levels.csv"} | keys
    first = fetched(gauge=gauge, step="1h")["gauge"].to_series()
    agency.hour += 2
    later = fetched(gauge=gauge, step="1h")["gauge"].to_series()
    assert (later.index[0], len(later)) == (first.index[0], len(first) + 2)
    np.testing.assert_allclose(later, true_reading(later.index) - 25, atol=1e-5)
    assert Path("data/downloads", CASE, "gauge.csv").read_text().startswith("date,stage (m)\n")
