"""The whole workflow, with a river's inputs downloaded from the stand-ins."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

from benchmarks.in_process import run_workflow
from qdesn.rivers.settings import River
from qdesn.workflow.downloads import downloads_of
from tests.sources.stand_ins import KEY, DataStore, WaterData, true_flow

SNAKEFILE = Path(__file__).parents[2] / "Snakefile"
PERIOD = {"start": "2021-01-01", "end": "2024-04-30"}


@pytest.fixture
def snakemake(tmp_path, keys):
    """Runs the workflow for one river; returns its output and the rules that it scheduled."""

    def snakemake(river, *options):
        config = {"rivers": {"creek": river}}
        (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
        command = [sys.executable, "-m", "snakemake", "--snakefile", SNAKEFILE, "--cores", "2"]
        done = subprocess.run(
            [*command, "--configfile", "config.yaml", *options],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            check=False,
        )
        output = done.stdout + done.stderr
        assert done.returncode == 0, output[-4000:]
        return output, set(re.findall(r"^(?:local)?(?:rule|checkpoint) (\w+):", output, re.M))

    return snakemake


def files_with_the_key(folder):
    return [
        path for path in folder.rglob("*") if path.is_file() and KEY.encode() in path.read_bytes()
    ]


def test_from_downloads_to_the_report(here, keys):
    with WaterData() as usgs, DataStore() as store:
        usgs.first = usgs.days_ago(2000)
        place = {"latitude": 37.044, "longitude": -122.072, "url": store.url}
        cell = place | {"drainage_area": 274, "upstream_area_url": f"{store.url}/uparea.nc"}
        river = {
            "gauge": {"usgs": {"site": "11160500", "url": usgs.url, **PERIOD}},
            "history": {"glofas": cell | PERIOD},
            "forecasts": {"glofas": cell, "reforecasts": {"glofas": dict(cell)}},
            "weather": {"era5_land": place | PERIOD},
            "origins": ["2024-02-10", "2024-03-10"],
            "horizon": 3,
            "quantiles": [0.05, 0.5, 0.95],
            "simulated": True,
            "qdesn": {"reservoirs": 1},
        }
        rules = run_workflow({"rivers": {"creek": river}}).jobs
        downloads = {rule for rule in rules if rule.startswith("download_")}
        assert len(downloads) == 5
        assert store.requests.count("/uparea.nc") == 1

    # The servers are gone. Downloads that run again must make do with what has been fetched.
    own = downloads_of("rivers/creek", River(**river))
    assert not any(each.is_due() for each in own)
    # As after an upgrade from 0.1, which kept what it fetched in the same way, but left no notes.
    for note in here.glob("data/downloads/rivers/creek/.download_*"):
        note.unlink()
    assert all(each.is_due() for each in own)
    for each in own:
        each.run()

    forecast = xr.load_dataset(here / "results/rivers/creek/forecasts.nc")["forecast"]
    median = forecast.sel(model="qdesn", quantile=0.5, lead=1)
    days = median["origin"].to_index()
    error = np.abs(median - true_flow(days.shift(1, "D"))).sum()
    # The simulated ensemble is nearly perfect, so a slip of a day or of a cell would show.
    assert error < 0.5 * np.abs(true_flow(days) - true_flow(days.shift(1, "D"))).sum()
    assert "creek" in (here / "results/report.html").read_text(encoding="utf-8")
    assert not files_with_the_key(here)


@pytest.mark.slow
def test_snakemake_runs_a_download_and_spares_a_local_file_beside_it(snakemake, here):
    """The rules for all kinds of download are one loop, so one kind stands for the others."""
    kept = Path("data/downloads/rivers/creek/gauge.csv")
    kept.parent.mkdir(parents=True)
    days = pd.date_range("2023-01-01", PERIOD["end"], name="date")
    kept.write_text(pd.Series(true_flow(days), days, name="discharge").to_csv())
    with DataStore() as store:
        place = {"latitude": 37.044, "longitude": -122.072, "url": store.url}
        place |= {"start": "2023-01-01", "end": PERIOD["end"]}
        river = {"gauge": {"file": str(kept)}, "weather": {"era5_land": place}}
        output, rules = snakemake(river, "--forceall", "--until", "plan")
    assert "plan" in rules
    assert {rule for rule in rules if rule.startswith("download_")} == {"download_weather"}
    assert kept.exists()
    assert not any(each.is_due() for each in downloads_of("rivers/creek", River(**river)))
    assert KEY not in output
    assert not files_with_the_key(here)

    # The server is gone. A download that runs again must make do with what has been fetched.
    table = "data/downloads/rivers/creek/weather.csv"
    assert snakemake(river, "--force", table)[1] == {"download_file"}
    assert "download_weather" in snakemake(river, "--dry-run", "--forcerun", "download_weather")[1]


def test_a_download_that_fails_holds_up_no_other(here, keys):
    with WaterData() as usgs:
        usgs.first = usgs.days_ago(2000)
        river = {"gauge": {"usgs": {"site": "11160500", "url": usgs.url, **PERIOD}}, "horizon": 2}
        early = {"site": "11160501", "url": usgs.url, "start": "1990-01-01", "end": "1991-01-01"}
        outcome = run_workflow({"rivers": {"creek": river, "bad": {"gauge": {"usgs": early}}}})
    assert "USGS 11160501: no daily mean flow" in outcome.receipt.failures["rivers/bad"]
    assert "Check the site number" in (here / "results/report.html").read_text(encoding="utf-8")
    assert (here / "results/rivers/creek/forecasts.csv").exists()
