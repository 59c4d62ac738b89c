"""The tests here follow one project from day to day, in order."""

import os
import shutil
import signal
import subprocess
import time

import pandas as pd
import pytest
import xarray as xr

from tests.workflow.project import RESULTS, attempt, command, configure, fits, run, write_inputs

SCORES = f"{RESULTS}/scores.csv"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    write_inputs(folder, last_origin=-2)
    configure(folder)
    jobs, _ = run(folder, SCORES)
    assert jobs["fit_river"] == 3
    return folder


def forecasts(folder):
    return xr.load_dataset(folder / RESULTS / "forecasts.nc")


def revise(folder, day):
    gauge = pd.read_csv(folder / "gauge.csv", index_col=0)
    gauge.loc[day] += 1
    gauge.to_csv(folder / "gauge.csv")
    os.utime(folder / "gauge.csv", (0, 0))  # as from a backup: only the content tells


def test_a_second_run_does_nothing(folder):
    assert not run(folder, SCORES)[0]


def test_a_new_origin_needs_no_fit_and_leaves_the_old_forecasts(folder):
    before = forecasts(folder)
    write_inputs(folder)
    jobs, output = run(folder, SCORES)
    assert (fits(jobs), jobs["build_river_features"]) == (0, 0)
    assert output.count("computing 1 of 30 origins") == 2
    after = forecasts(folder)
    xr.testing.assert_identical(after["forecast"][:, :-1], before["forecast"])
    assert after["input_age"][-1].to_numpy().tolist() == [0, 4, 5]
    scored = pd.read_csv(folder / SCORES)["origin"].unique()
    assert [str(day)[:10] in scored for day in after["origin"].to_numpy()[-2:]] == [True, False]


def test_a_killed_run_resumes_and_equals_the_daily_one(folder, tmp_path):
    write_inputs(tmp_path)
    configure(tmp_path)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command(tmp_path, SCORES), start_new_session=True, **quiet) as first:
        while first.poll() is None and not list(tmp_path.glob("logs/**/plan.log")):
            time.sleep(0.05)
        os.killpg(first.pid, signal.SIGSTOP)
        code, output = attempt(tmp_path, SCORES)
        os.killpg(first.pid, signal.SIGCONT)
        while first.poll() is None and len(list(tmp_path.glob("logs/**/fit-*.log"))) < 3:
            time.sleep(0.05)
        os.killpg(first.pid, signal.SIGKILL)
    assert code != 0
    assert "another run is working" in output
    jobs, _ = run(tmp_path, SCORES)
    assert (jobs["build_river_features"], jobs["score_river"]) == (0, 1)
    assert 1 <= fits(jobs) <= 2
    xr.testing.assert_allclose(forecasts(tmp_path), forecasts(folder), rtol=1e-10)


def test_a_recent_revision_recomputes_only_the_origins_after_it(folder):
    revise(folder, "2024-12-20")
    jobs, output = run(folder, SCORES)
    assert fits(jobs) == 0
    assert output.count("computing 2 of 30 origins") == 2


def test_a_revised_ensemble_recomputes_the_origins_that_it_calibrates(folder):
    path = folder / "forecasts" / "2024-12-17.csv"
    (pd.read_csv(path, index_col=0) * 2).to_csv(path)
    jobs, output = run(folder, SCORES)
    assert fits(jobs) == 0
    assert output.count("computing 3 of 30 origins") == 2


def test_a_revision_before_the_cutoff_refits(folder):
    revise(folder, "2023-05-01")
    jobs, _ = run(folder, SCORES)
    assert (jobs["build_river_features"], fits(jobs)) == (1, 3)


def test_deleted_work_is_made_again(folder):
    (folder / RESULTS / "work" / "plan.json").unlink()
    jobs, _ = run(folder)
    assert (jobs["plan_river"], fits(jobs)) == (1, 0)


def test_a_changed_setting_reruns_just_what_uses_it(folder):
    configure(folder, thresholds={"flood": 50})
    assert not run(folder, SCORES)[0]
    configure(folder, quantiles=[0.05, 0.25, 0.5, 0.95])
    jobs, _ = run(folder, SCORES)
    assert (jobs["prepare_river"], jobs["build_river_features"], fits(jobs)) == (0, 0, 1)


def test_a_new_version_reruns_every_job_and_fills_the_cache_for_another_project(folder, tmp_path):
    (tmp_path / "cache").mkdir()
    (tmp_path / "sitecustomize.py").write_text("import qdesn.version as v; v.__version__ = '99'")
    environment = {"PYTHONPATH": str(tmp_path), "SNAKEMAKE_OUTPUT_CACHE": str(tmp_path / "cache")}
    configure(folder)
    jobs, output = run(folder, SCORES, "--cache", env=os.environ | environment)
    assert (jobs["prepare_river"], jobs["build_river_features"], fits(jobs)) == (1, 1, 3)
    assert output.count("computing 30 of 30 origins") == 2

    other = tmp_path / "other"
    shutil.copytree(folder, other, ignore=shutil.ignore_patterns("results", "logs", ".snakemake"))
    configure(other, name="renamed", origins="latest")
    run(other, "results/rivers/renamed/scores.csv", "--cache", env=os.environ | environment)
    computed = [log.name for log in other.glob("logs/**/*.log") if "done in" in log.read_text()]
    assert sorted(computed) == [
        f"{job}.log" for job in ("baselines", "forecast", "plan", "prepare", "score")
    ]
    from_cache = xr.load_dataset(other / "results/rivers/renamed/forecasts.nc")["forecast"]
    xr.testing.assert_allclose(from_cache, forecasts(folder)["forecast"][:, -1:], rtol=1e-10)
