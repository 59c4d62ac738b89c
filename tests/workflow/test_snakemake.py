"""Reruns through Snakemake. The tests of `folder` follow one project from day to day, in order."""

import os
import signal
import subprocess
import time
from base64 import urlsafe_b64decode

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.workflow.project import (
    RESULTS,
    attempt,
    command,
    configure,
    fits,
    run,
    write_inputs,
)

SCORES = f"{RESULTS}/scores.csv"
# The reservoir rolls on in single precision, and some processors sum one row and many differently.
ROUNDING = 16 * np.finfo("f4").eps
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "start_new_session": True}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a project's folder")
    write_inputs(folder, last_origin=-2)
    configure(folder)
    jobs, _ = run(folder, SCORES)
    assert (jobs["fit_river"], jobs["join_report"]) == (1, 0)
    return folder


def forecasts(folder):
    return xr.load_dataset(folder / RESULTS / "forecasts.nc")


def wait_for(process, folder, pattern):
    while process.poll() is None and not any(folder.glob(pattern)):
        time.sleep(0.05)


def test_a_new_origin_needs_no_fit_and_leaves_the_old_forecasts(folder):
    before = forecasts(folder)
    write_inputs(folder)
    jobs, _ = run(folder)
    assert (fits(jobs), jobs["build_river_features"], jobs["forecast_river"]) == (0, 0, 2)
    after = forecasts(folder)
    xr.testing.assert_identical(after["forecast"][:, :-1], before["forecast"])
    assert after["input_age"][-1].to_numpy().tolist() == [0, 4, 5, 0]
    scored = pd.read_csv(folder / SCORES)["origin"].unique()
    assert [str(day)[:10] in scored for day in after["origin"].to_numpy()[-2:]] == [True, False]


def test_a_second_run_does_nothing(folder):
    assert not run(folder)[0]


def test_snakemakes_own_report_builds(folder):
    run(folder, "--report", folder / "snakemake.html")
    assert "scores.csv" in (folder / "snakemake.html").read_text()


def test_deleted_results_come_back_unfitted_and_earlier_runs_leave_no_records(folder):
    [fit] = (folder / RESULTS).glob("fits/qdesn/*.nc")
    before = xr.load_dataset(fit)
    fit.unlink()
    (folder / SCORES).unlink()
    jobs, _ = run(folder)
    assert (jobs["publish_fits"], jobs["report_river"], fits(jobs)) == (1, 0, 0)
    assert (folder / SCORES).exists()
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


def test_a_forced_fit_runs_again_and_fills_the_cache(folder, tmp_path):
    environment = os.environ | {"SNAKEMAKE_OUTPUT_CACHE": str(tmp_path)}
    forced = "--forcerun", "fit_river", "--cache"
    jobs, _ = run(folder, *forced, env=environment)
    assert (jobs["build_river_features"], fits(jobs)) == (0, 1)
    assert [*tmp_path.glob("fit_readouts-*.npz")]


def test_snakemakes_records_and_the_files_dates_decide_nothing(folder):
    """A reading is revised, with no sign for Snakemake to see."""
    gauge = folder / "gauge.csv"
    status = gauge.stat()
    table = pd.read_csv(gauge, index_col=0)
    table.iloc[100] *= 1.1
    table.to_csv(gauge)
    os.utime(gauge, ns=(status.st_atime_ns, status.st_mtime_ns))
    run(folder, "--rerun-triggers", "mtime", "--until", "plan")
    assert "rule fit_river:" in run(folder, "--rerun-triggers", "mtime", "--dry-run")[1]
