"""`qdesn init`, `check` and `run` on the keyless route, against the stand-ins."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from click.testing import CliRunner

from qdesn.cli.main import main
from qdesn.cli.progress import _follow
from qdesn.config import Config
from qdesn.rivers.settings import River
from qdesn.workflow import jobs
from qdesn.workflow.downloads import RULES, downloads_of
from tests.cases import run_case
from tests.sources.live_stand_ins import CUBIC_FOOT, Entsoe, Noaa, OpenMeteo
from tests.sources.stand_ins import KEY, RIVER, DataStore, WaterData, true_flow

NAME = "simulated_r_a_big_trees_ca"


def qdesn(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def urls(usgs, meteo):
    return "--usgs-url", usgs.url, "--open-meteo-url", meteo.url


def test_a_site_number_leads_to_todays_forecast(serve, here, capsys):
    usgs, noaa, meteo = serve(WaterData), serve(Noaa), serve(OpenMeteo)

    def of_the_same_river(members):
        for event in (event for member in members for event in member["events"]):
            [flow] = true_flow([event["valid_datetime"][:10]])
            event["value"] = flow / CUBIC_FOOT

    noaa.tamper = of_the_same_river
    flags = "--usgs", "11160500", "--noaa-url", noaa.url, *urls(usgs, meteo)
    assert qdesn("init", ".", *flags).exit_code == 0
    shorter = (here / "config.yaml").read_text().replace("1997-01-01", "2024-01-01")
    settings = yaml.safe_load(shorter)["rivers"][NAME] | {"horizon": 2, "qdesn": {"reservoirs": 1}}
    downloads = downloads_of(f"rivers/{NAME}", River(**settings))
    jobs.download(downloads)
    assert {each.rule for each in downloads} <= set(RULES)
    assert len(usgs.requests) + len(meteo.requests) - len(meteo.past_runs) <= 15
    assert len(meteo.past_runs) == 45
    _follow(capsys.readouterr().err.splitlines(keepends=True))
    assert f"River {NAME}: GloFAS from Open-Meteo: cell 37.075, -122.025" in capsys.readouterr().err
    results, _ = run_case(f"rivers/{NAME}", settings)
    dataset = xr.load_dataset(results / "forecasts.nc")
    assert list(dataset.indexes["threshold"]) == ["action", "minor flood"]
    forecast = dataset["forecast"]
    assert list(forecast.indexes["origin"].date) == [meteo.today - timedelta(1)]
    median = forecast.sel(model="qdesn", quantile=0.5).squeeze()
    np.testing.assert_allclose(median, true_flow(pd.date_range(meteo.today, periods=2)), rtol=0.15)


def test_the_site_supplies_name_position_and_area(serve, here):
    usgs, meteo = serve(WaterData), serve(OpenMeteo)
    result = qdesn("init", "creek", "--usgs", "USGS-11160500", *urls(usgs, meteo))
    assert "non-commercial" in result.stdout
    river = Config(**yaml.safe_load((here / "creek/config.yaml").read_text())).rivers[NAME]
    cell = river.history.open_meteo
    assert (cell.latitude, cell.longitude, cell.drainage_area) == (37.04439, -122.07246, 274.5)
    assert {source.service.url for source in river.sources().values()} == {usgs.url, meteo.url}
    assert all(source.service.credit.endswith(".") for source in river.sources().values())
    unknown = qdesn("init", "other", "--usgs", "00000001", *urls(usgs, meteo))
    assert "USGS has no site 00000001" in unknown.stderr
    assert not (here / "other").exists()


@pytest.fixture
def noaa(serve, here):
    """The stand-in, whose `init()` gives the output of that command and the river's settings."""
    usgs, meteo, noaa = serve(WaterData), serve(OpenMeteo), serve(Noaa)

    def init():
        flags = "--usgs", "11160500", "--noaa-url", noaa.url, *urls(usgs, meteo)
        result = qdesn("init", ".", *flags)
        assert result.exit_code == 0, result.output
        config = Config(**yaml.safe_load((here / "config.yaml").read_text()))
        return result.output, config.rivers[NAME]

    noaa.init = init
    return noaa


def test_the_site_supplies_flood_levels_and_its_official_ensemble(noaa, here):
    output, river = noaa.init()
    levels = {"action": 1000 * CUBIC_FOOT, "minor flood": 2000 * CUBIC_FOOT}
    assert river.thresholds == pytest.approx(levels, abs=1e-3)
    hefs = river.other_ensembles["hefs"].forecasts.hefs
    assert (hefs.location, hefs.timezone, hefs.url) == ("SIMC1", "PST8PDT", noaa.url)
    assert "Added NOAA's flood levels and ensemble" in output
    assert "instantaneous flow" in (here / "config.yaml").read_text()


def test_a_stage_beyond_the_rating_gives_no_threshold(noaa):
    noaa.levels["minor"]["stage"], noaa.parameter = 25, "SSTG"
    output, river = noaa.init()
    assert list(river.thresholds) == ["action"]
    assert "no flow for these stages, in ft: minor at 25" in output
    assert not river.other_ensembles


@pytest.mark.parametrize(
    ("fault", "is_told"),
    [((404, {"code": 5}), False), ((503, {}), True), ((202, b""), True), ((200, []), True)],
)
def test_a_config_is_written_whatever_noaa_answers(noaa, fault, is_told):
    noaa.faults["gauges"] = [fault] * 9
    output, river = noaa.init()
    assert not (river.thresholds or river.other_ensembles)
    assert ("without NOAA's flood levels and ensemble" in output) == is_told
    assert noaa.slept <= 6


def test_real_flood_levels_are_read(noaa, shared):
    reply = (shared / "data/service-samples/more/nwps_gauge_AUBW1_excerpt.json").read_bytes()
    noaa.faults["gauges"] = [(200, reply)]
    flows = np.array([*noaa.init()[1].thresholds.values()])
    np.testing.assert_allclose(flows / CUBIC_FOOT, [6000, 9000, 12000, 14000], rtol=1e-5)


def test_a_gauge_file_is_set_up_and_checked(serve, here):
    meteo = serve(OpenMeteo)
    days = pd.date_range("2025-01-01", "2026-06-14", name="date")
    pd.Series(1000 * true_flow(days), days, name="flow").to_csv("Le Doubs.csv")
    flags = "--latitude", "37.04", "--longitude", "-122.07", "--open-meteo-url", meteo.url
    assert qdesn("init", "doubs", "--gauge", "Le Doubs.csv", "--unit", "l/s", *flags).exit_code == 0
    result = qdesn("check", "--directory", "doubs")
    assert result.exit_code == 0, result.output
    for words in [
        "River le_doubs",
        "Le Doubs.csv; newest day 2026-06-14",
        "non-commercial use only; cell 37.075, -122.025 (correlation 1.00 and 1.00 of",
        "newest day 2026-06-09",
        "newest run 2026-06-15 00:00 UTC",
    ]:
        assert words in result.stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--latitude", "3", "--longitude", "4"], "one of --usgs SITE and --gauge FILE"),
        (["--gauge", __file__, "--latitude", "3"], "both --latitude and --longitude"),
        (["--gauge", __file__, "--latitude", "93", "--longitude", "4"], "not in the range"),
        (["--usgs", "12", "--usgs-url", "http://127.0.0.1:1"], "should match pattern"),
    ],
)
def test_faulty_flags_write_nothing(here, flags, message):
    result = qdesn("init", "creek", *flags)
    assert result.exit_code
    assert message in result.stderr
    assert not (here / "creek").exists()


def test_check_tries_every_service_and_waits_in_no_queue(serve, here):
    usgs, entsoe, store = serve(WaterData), serve(Entsoe), serve(DataStore)
    store.state_of, store.files["/prices"] = lambda job: "accepted", b"time_utc\n"
    place = {"latitude": RIVER[0], "longitude": RIVER[1], "url": store.url}
    river = {
        "gauge": {"usgs": {"site": "11160500", "url": usgs.url}},
        "history": {"glofas": place},
        "forecasts": {"glofas": place, "reforecasts": {"glofas": place}},
        "weather": {"era5_land": place},
        "origins": "latest",
    }
    markets = {
        "live": {"prices": {"entsoe": {"zones": ["FR"], "start": "2026-01-01", "url": entsoe.url}}},
        "fixed": {"prices": {"pricefm": {"release": "v4", "url": f"{store.url}/prices"}}},
    }
    config = {"rivers": {"creek": river, "lost": {"gauge": {"file": "x.csv"}}}, "markets": markets}
    (here / "config.yaml").write_text(yaml.safe_dump(config))
    policies = {"title": "user didn't accept all required site policies", "detail": "the link"}
    store.faults["timeseries/execution"] = [(403, policies)]
    result = qdesn("check")
    assert result.exit_code == 1
    for words in [
        "ok      gauge (usgs): no key needed; newest day 2026-06-14",
        "history (glofas): key and licences accepted; cell 37.075, -122.025",
        "jobs to queue: about 52",
        "newest day 2022-03-27; jobs to queue: about 2",
        "ERROR   weather (era5_land): reanalysis-era5-land-timeseries: the site's terms",
        "x.csv is neither in the working directory",
        "token accepted; newest prices: FR 2026-06-15",
        "release v4 can be fetched",
        "2 of 8 inputs failed",
    ]:
        assert words in result.stdout
    assert len(store.withdrawn) == len(store.jobs) == 3
    assert KEY not in result.output
    assert qdesn("check", "fixed").exit_code == 0
    assert "has no case other" in qdesn("check", "other").stderr


def test_another_systems_download_has_its_own_place_and_note(serve, here):
    meteo = serve(OpenMeteo)
    source = {
        "open_meteo": {"latitude": 37.07, "longitude": -122.02, "search": 0, "url": meteo.url}
    }
    settings = {"gauge": {"file": "gauge.csv"}, "forecasts": source, "origins": ["2026-01-01"]}
    river = River(**settings, other_ensembles={"nws": {"forecasts": source}})
    own, other = downloads_of("rivers/creek", river)
    assert own.rule == other.rule == "download_forecasts"
    other.run()
    assert (own.is_due(), other.is_due()) == (True, False)
    assert (here / "data/downloads/rivers/creek/nws/forecasts/2026-06-14.csv").exists()
