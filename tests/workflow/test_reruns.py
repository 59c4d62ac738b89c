"""Reruns through Snakemake. The tests of `folder` follow one project from day to day, in order."""

import os
import shutil
import signal
import subprocess
import time
from base64 import urlsafe_b64decode
from contextlib import chdir

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.cases import run_case
from tests.edits import Project, assert_same_tables
from tests.workflow.project import (
    RESULTS,
    RIVER,
    attempt,
    command,
    configure,
    fits,
    run,
    write_config,
    write_inputs,
)

SCORES = f"{RESULTS}/scores.csv"
# The reservoir rolls on in single precision, and some processors sum one row and many differently.
ROUNDING = 16 * np.finfo("f4").eps
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "start_new_session": True}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    write_inputs(folder, last_origin=-2)
    write_config(folder, {"rivers": {"brook": RIVER}, "packing": False})
    jobs, _ = run(folder, SCORES)
    assert (jobs["fit_river"], jobs["join_report"]) == (1, 0)
    return folder


def forecasts(folder):
    return xr.load_dataset(folder / RESULTS / "forecasts.nc")


def wait_for(process, folder, pattern):
    while process.poll() is None and not any(folder.glob(pattern)):
        time.sleep(0.05)


def test_a_second_run_does_nothing(folder):
    assert not run(folder, SCORES)[0]


def test_a_new_origin_needs_no_fit_and_leaves_the_old_forecasts(folder):
    before = forecasts(folder)
    write_inputs(folder)
    configure(folder)
    jobs, _ = run(folder)
    assert (fits(jobs), jobs["build_river_features"], jobs["forecast_river"]) == (0, 0, 2)
    after = forecasts(folder)
    xr.testing.assert_identical(after["forecast"][:, :-1], before["forecast"])
    assert after["input_age"][-1].to_numpy().tolist() == [0, 4, 5, 0]
    scored = pd.read_csv(folder / SCORES)["origin"].unique()
    assert [str(day)[:10] in scored for day in after["origin"].to_numpy()[-2:]] == [True, False]
    assert not run(folder)[0]


def test_a_deleted_result_is_published_again(folder):
    (folder / SCORES).unlink()
    assert set(run(folder)[0]) <= {"publish_rivers", "check_cases", "all"}
    assert (folder / SCORES).exists()


def test_a_deleted_fit_comes_back_unfitted_and_earlier_runs_leave_no_records(folder):
    [fit] = (folder / RESULTS).glob("fits/qdesn/*.nc")
    before = xr.load_dataset(fit)
    fit.unlink()
    jobs, _ = run(folder)
    assert (jobs["publish_fits"], fits(jobs)) == (1, 0)
    xr.testing.assert_identical(xr.load_dataset(fit), before)
    records = [
        urlsafe_b64decode(path.name).decode() for path in folder.glob(".snakemake/metadata/[!@]*")
    ]
    runs = {record.split("/")[2] for record in records if record.startswith(".snakemake/qdesn")}
    assert len(runs) == 1


def test_a_killed_run_resumes_and_equals_the_daily_one(folder, tmp_path):
    write_inputs(tmp_path)
    configure(tmp_path)
    with subprocess.Popen(command(tmp_path), **QUIET) as first:
        wait_for(first, tmp_path, "logs/*/plan.log")
        os.killpg(first.pid, signal.SIGSTOP)
        code, output = attempt(tmp_path)
        os.killpg(first.pid, signal.SIGCONT)
        wait_for(first, tmp_path, "results/*/*/work/fit_readouts-*")
        os.killpg(first.pid, signal.SIGKILL)
    assert code != 0
    assert "another run is working" in output
    jobs, _ = run(tmp_path)
    assert (jobs["build_river_features"], jobs["report_river"]) == (0, 1)
    xr.testing.assert_allclose(forecasts(tmp_path), forecasts(folder), rtol=ROUNDING)


def test_forceall_fills_the_cache_and_another_project_then_fits_nothing(folder, tmp_path):
    (tmp_path / "cache").mkdir()
    environment = os.environ | {"SNAKEMAKE_OUTPUT_CACHE": str(tmp_path / "cache")}
    jobs, _ = run(folder, "--forceall", "--cache", env=environment)
    assert (jobs["build_river_features"], fits(jobs)) == (1, 1)

    other = tmp_path / "other"
    shutil.copytree(folder, other, ignore=shutil.ignore_patterns("results", "logs", ".snakemake"))
    configure(other, name="renamed", origins="latest")
    jobs, _ = run(other, "--cache", env=environment)
    assert (jobs["build_river_features"], fits(jobs)) == (0, 0)
    from_cache = xr.load_dataset(other / "results/rivers/renamed/forecasts.nc")["forecast"]
    xr.testing.assert_allclose(from_cache, forecasts(folder)["forecast"][:, -1:], rtol=ROUNDING)


def test_snakemakes_records_and_the_files_dates_decide_nothing(tmp_path):
    """Prices are revised and a `paper` setting is changed, with no sign for Snakemake to see."""
    project, fresh = Project(tmp_path / "project"), tmp_path / "fresh"
    write_config(project.folder, project.config)
    run(project.folder)
    project.tables["prices.csv"].loc[:"2024-02-01", "North-price"] *= 2
    project.write()
    jobs, _ = run(project.folder, "--rerun-triggers", "mtime")
    assert jobs["fit_market_paper"] and not jobs["fit_river"]

    copied = tmp_path / "copied"
    shutil.copytree(project.folder, copied, ignore=shutil.ignore_patterns(".snakemake"))
    project.tables["prices.csv"].loc[:"2024-01-20", "North-price"] /= 3
    project.changed = {6}
    for place in (copied, fresh):
        project.write(place)
    write_config(copied, project.config)
    os.utime(copied / "config.yaml", (0, 0))
    run(copied)
    for kind, name in [("rivers", "brook"), ("markets", "grid")]:
        with chdir(fresh):
            expected, _ = run_case(f"{kind}/{name}", project.config[kind][name])
        assert_same_tables(copied / "results" / kind / name, expected)
