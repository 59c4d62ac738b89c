"""What only a real run of Snakemake shows.

A run spends most of its time starting Python, so there are only two whole ones: the fixtures
`first_run` and `bad_morning`. The tests follow their one project from day to day, in order.
"""

import json
import multiprocessing
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from base64 import urlsafe_b64decode
from collections import Counter
from contextlib import chdir
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr
from snakemake import cli

from qdesn.workflow.kinds import RUNS
from qdesn.workflow.run import _still_holds
from tests.cases import run_case
from tests.workflow.project import (
    RESULTS,
    RIVER,
    SNAKEFILE,
    USUAL,
    configure,
    write_config,
    write_inputs,
)

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")
SCORES = f"{RESULTS}/scores.csv"
# The reservoirs run in single precision.
ROUNDING = 16 * np.finfo("f4").eps
BROOK = {"gauge": {"file": "gauge.csv"}, "horizon": 3, "qdesn": RIVER["qdesn"]}
RIVERS = {"brook": BROOK, "soiled": BROOK | {"gauge": {"file": "other.csv"}}}


class Outcome(NamedTuple):
    status: int
    log: str  # Snakemake's own
    stdout: str = ""  # of `qdesn run`
    stderr: str = ""

    @property
    def jobs(self):
        """How many jobs of each rule finished."""
        return Counter(re.findall(r"Finished jobid: \d+ \(Rule: (\w+)\)", self.log))


def start_snakemake(folder, *options, log):
    """A running Snakemake, which leads a process group. It is forked, to spare it the imports."""

    def main():
        os.setsid()
        sys.stdout = sys.stderr = log.open("w", buffering=1)
        for descriptor in (1, 2):
            os.dup2(sys.stdout.fileno(), descriptor)
        arguments = ["--snakefile", SNAKEFILE, "--directory", folder]
        arguments += ["--configfile", folder / "config.yaml", "--cores", "2", *options]
        sys.argv = ["snakemake", *map(str, arguments)]
        cli.main()

    process = multiprocessing.get_context("fork").Process(target=main)
    process.start()
    return process


def snakemake(folder, *options):
    log = folder / "printed.txt"
    process = start_snakemake(folder, *options, log=log)
    process.join()
    return Outcome(process.exitcode, log.read_text())


def qdesn_run(folder, *options, env=None):
    log = folder / "logs" / "snakemake.log"
    log.unlink(missing_ok=True)
    command = [sys.executable, "-m", "qdesn", "run", "--directory", folder, "--cores", "2"]
    done = subprocess.run([*command, *options], capture_output=True, text=True, env=env)
    logged = log.read_text() if log.exists() else ""
    return Outcome(done.returncode, logged, done.stdout, done.stderr)


def wait_for(process, folder, pattern):
    while process.is_alive() and not any(folder.glob(pattern)):
        time.sleep(0.05)


def last_run_would_be_taken_up(folder):
    """Whether the next run would go on with the last one's plan, if it were asked the same."""
    with chdir(folder):
        [run] = RUNS.iterdir()
        request = json.loads((run / "request.json").read_text())
        return _still_holds(run, request | {"forced": []})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("snakemake") / "a project's folder"
    write_inputs(folder)
    shutil.copy(folder / "gauge.csv", folder / "other.csv")
    write_config(folder, {"rivers": RIVERS})
    return folder


@pytest.fixture(scope="module")
def rival_run(folder):
    """The outcome of a run that starts beside another. That other is killed as it begins to fit."""
    first = start_snakemake(folder, log=folder / "killed.txt")
    try:
        wait_for(first, folder, "logs/*/plan.log")
        os.killpg(first.pid, signal.SIGSTOP)
        rival = snakemake(folder)
        os.killpg(first.pid, signal.SIGCONT)
        wait_for(first, folder, "logs/*/fit_river-*.log")
    finally:
        os.killpg(first.pid, signal.SIGKILL)
        first.join()
    return rival


@pytest.fixture(scope="module")
def first_run(folder, rival_run):
    """The outcome of the run that follows the killed one."""
    done = qdesn_run(folder)
    assert done.status == 0, done.stderr
    return done


def test_a_run_is_refused_while_another_is_alive(rival_run):
    assert rival_run.status != 0
    assert "another run is working" in rival_run.log


def test_a_killed_run_resumes_and_equals_one_from_scratch(folder, first_run, here):
    assert (first_run.jobs["build_river_features"], first_run.jobs["report_river"]) == (0, 1)
    write_inputs(here)
    fresh, _ = run_case("rivers/brook", BROOK, draws=False)
    resumed = xr.load_dataset(folder / RESULTS / "forecasts.nc")
    xr.testing.assert_allclose(resumed, xr.load_dataset(fresh / "forecasts.nc"), rtol=ROUNDING)
    for published in ("features/qdesn/2023-12-18.nc", "fits/qdesn/2023-12-18.nc"):
        assert (folder / RESULTS / published).exists()


def test_a_run_ends_with_its_warnings_its_answers_and_the_report(folder, first_run):
    assert len((first_run.stdout + first_run.stderr).splitlines()) < 12
    assert "River brook: the newest sound value of `gauge` is" in first_run.stderr
    assert "River brook: The flow was" in first_run.stdout and "From 2024-12-31" in first_run.stdout
    assert first_run.stdout.endswith(f"Report: {folder / 'results' / 'report.html'}\n")


def test_a_second_run_does_nothing_and_says_the_same(folder, first_run):
    second = qdesn_run(folder)
    assert (second.status, second.jobs, second.stdout) == (0, {}, first_run.stdout)


def test_snakemakes_own_report_builds(folder, first_run):
    assert snakemake(folder, "--report", folder / "snakemake.html").status == 0
    assert '"filename": "scores.csv"' in (folder / "snakemake.html").read_text()


def test_deleted_results_come_back_unfitted_and_alone_if_they_are_named(folder, first_run):
    [fit] = (folder / RESULTS).glob("fits/qdesn/*.nc")
    before = xr.load_dataset(fit)
    assert last_run_would_be_taken_up(folder)
    fit.unlink()
    (folder / SCORES).unlink()
    done = snakemake(folder, SCORES, fit.relative_to(folder))
    assert done.jobs == {"publish_fits": 1, "publish_rivers": 1}
    assert (folder / SCORES).exists()
    xr.testing.assert_identical(xr.load_dataset(fit), before)


@pytest.mark.parametrize("pattern", ["data-*.npz", "fit_readouts-*.npz"])
def test_a_run_that_has_lost_a_file_is_not_taken_up(folder, first_run, tmp_path, pattern):
    [file] = (folder / RESULTS / "work").glob(pattern)
    shutil.move(file, tmp_path)
    is_taken_up = last_run_would_be_taken_up(folder)
    shutil.move(tmp_path / file.name, file)
    assert not is_taken_up


def test_snakemakes_records_and_the_files_dates_decide_nothing(folder, first_run):
    """Two readings change places, which leaves the file's size and date as they were."""
    gauge = folder / "gauge.csv"
    text = gauge.read_text()
    status = gauge.stat()
    rows = [line.split(",") for line in text.splitlines()]
    rows[100][1], rows[200][1] = rows[200][1], rows[100][1]
    gauge.write_text("".join(f"{day},{flow}\n" for day, flow in rows))
    assert gauge.stat().st_size == status.st_size
    os.utime(gauge, ns=(status.st_atime_ns, status.st_mtime_ns))
    by_date = "--rerun-triggers", "mtime"
    planning = qdesn_run(folder, "--verbose", "--", *by_date, "--until", "plan")
    graph = qdesn_run(folder, "--", *by_date, "--dag")
    gauge.write_text(text)
    assert "checkpoint plan" in planning.stderr
    assert "job: brook_qdesn_cutoff-2023-12-18_level" in graph.stdout


def own_model(name):
    """The settings of a river with only this model, and a few origins that have outcomes."""
    keys = {"origins": {"start": "2024-12-20"}, "quantiles": [0.05, 0.5, 0.95]}
    return BROOK | keys | {"own_models": [f"{name}.py"], "models": [name]}


@pytest.fixture(scope="module")
def bad_morning(folder, first_run):
    """The outcome of a run with forced fits and a cache, in which three of five rivers fail."""
    shutil.copy(folder / "results/rivers/soiled/forecasts.csv", folder / "earlier.csv")
    with (folder / "other.csv").open("a") as file:
        file.write("2025-01-01,high\n")
    killing = "def fit(view, levels):\n    import os; os.kill(os.getpid(), 9)\n"
    (folder / "usual.py").write_text(USUAL)
    (folder / "fatal.py").write_text(USUAL.replace("def fit(view, levels):\n", killing))
    more = {
        "absent": BROOK | {"gauge": {"file": "absent.csv"}},
        "doomed": own_model("fatal"),
        "new": own_model("usual"),
    }
    write_config(folder, {"rivers": RIVERS | more})
    environment = os.environ | {"SNAKEMAKE_OUTPUT_CACHE": str(folder / "cache")}
    (folder / "cache").mkdir()
    return qdesn_run(folder, "--", "--forcerun", "fit_river", "--cache", env=environment)


def test_bad_gauges_are_named_and_hold_up_no_other(folder, bad_morning):
    page = (folder / "results" / "report.html").read_text()
    assert bad_morning.status == 1
    assert "3 of 5 cases failed" in bad_morning.stderr and "Traceback" not in bad_morning.stderr
    assert "3 of the cases failed" in bad_morning.log
    for message in ("other.csv, line 1098", "Correct the path"):
        assert message in bad_morning.stderr and message in page
    assert page.index("River soiled") < page.index("River brook")
    assert "results/rivers/soiled are those of an earlier run" in page
    kept = (folder / "results/rivers/soiled/forecasts.csv").read_text()
    assert kept == (folder / "earlier.csv").read_text()


def test_a_failure_is_never_taken_for_done(folder, bad_morning):
    assert not last_run_would_be_taken_up(folder)


def test_a_killed_job_fails_its_own_case_and_the_rest_of_the_job_goes_on(folder, bad_morning):
    [log] = folder.glob("logs/*/fit_river-*_fatal..usual_cutoff-2023-12-18_level-0.05..0.95.log")
    assert log.read_text().index("River doomed: error") < log.read_text().index("River new: usual")
    page = (folder / "results" / "report.html").read_text()
    assert "the system kept killing its job" in page and "origins, usual " in page
    for name in ("forecasts.csv", "scores.csv", "comparisons.csv"):
        assert "\nusual," in (folder / "results/rivers/new" / name).read_text()


def test_a_forced_fit_runs_again_and_fills_the_cache(folder, bad_morning):
    assert [*folder.glob("cache/fit_readouts-*.npz")]
    assert not [*folder.glob("cache/build_features-*")]


def test_earlier_runs_leave_no_records(folder, bad_morning):
    records = folder.glob(".snakemake/metadata/[!@]*")
    outputs = [urlsafe_b64decode(path.name).decode() for path in records]
    runs = {output.split("/")[2] for output in outputs if output.startswith(f"{RUNS}/")}
    assert len(runs) == 1


def test_a_bad_config_stops_the_run_before_any_job(tmp_path):
    write_inputs(tmp_path)
    configure(tmp_path, horizn=3)
    done = qdesn_run(tmp_path)
    assert done.status != 0
    assert "rivers.brook.horizn: unknown key" in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "results").exists()


def test_snakemake_refuses_an_old_rules_name(folder):
    assert "now part of `plan`" in snakemake(folder, "--until", "read_market").log
