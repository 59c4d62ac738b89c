"""`qdesn run` on several gauges, some of them bad."""

import shutil
import subprocess
import sys

import pandas as pd
import pytest

from benchmarks.in_process import run_workflow
from qdesn import QdesnError
from qdesn.workflow.jobs import check_cases
from qdesn.workflow.kinds import RUNS
from tests.sources.stand_ins import StandIn
from tests.workflow.project import RIVER, attempt, write_config, write_inputs


def qdesn_run(folder, *options):
    command = [sys.executable, "-m", "qdesn", "run", "--directory", folder, *options]
    return subprocess.run(command, capture_output=True, text=True)


def test_bad_gauges_are_named_and_hold_up_no_other(tmp_path):
    write_inputs(tmp_path)
    shutil.copy(tmp_path / "gauge.csv", tmp_path / "other.csv")
    river = {"gauge": {"file": "gauge.csv"}, "horizon": 3}
    rivers = {"good": river, "soiled": river | {"gauge": {"file": "other.csv"}}}
    write_config(tmp_path, {"rivers": rivers})
    done = qdesn_run(tmp_path)
    assert done.returncode == 0
    assert len((done.stdout + done.stderr).splitlines()) < 12
    assert "River good: the newest sound value of `gauge` is" in done.stderr
    assert "River good: The flow was" in done.stdout and "From 2024-12-31" in done.stdout
    assert done.stdout.endswith(f"Report: {tmp_path / 'results' / 'report.html'}\n")
    assert qdesn_run(tmp_path).stdout == done.stdout

    earlier = (tmp_path / "results/rivers/soiled/forecasts.csv").read_text()
    with (tmp_path / "other.csv").open("a") as file:
        file.write("2025-01-01,high\n")
    rivers["absent"] = river | {"gauge": {"file": "absent.csv"}}
    rivers["unfit"] = river | {"qdesn": {"washout": 5000}}
    rivers["new"] = river | {"thresholds": {"flood": 30}}
    write_config(tmp_path, {"rivers": rivers})
    done = qdesn_run(tmp_path)
    page = (tmp_path / "results" / "report.html").read_text()
    assert done.returncode == 1
    assert "3 of 5 cases failed" in done.stderr and "Traceback" not in done.stderr
    for message in ("other.csv, line 1098", "Correct the path", "Give a longer series"):
        assert message in done.stderr and message in page
    # A failure is never taken for done.
    assert "checkpoint plan" in qdesn_run(tmp_path, "--", "--dry-run").stdout
    assert page.index("River unfit") < page.index("River good")
    assert "results/rivers/soiled are those of an earlier run" in page
    assert (tmp_path / "results/rivers/soiled/forecasts.csv").read_text() == earlier
    assert (tmp_path / "results/rivers/new/forecasts.csv").exists()


def test_snakemakes_own_output_is_one_flag_away(tmp_path):
    write_inputs(tmp_path)
    write_config(tmp_path, {"rivers": {"brook": RIVER}})
    assert "checkpoint plan" in qdesn_run(tmp_path, "--verbose", "--", "--until", "plan").stderr
    assert "job: brook_qdesn_cutoff-2023-12-18_level" in qdesn_run(tmp_path, "--", "--dag").stdout
    assert "now part of `plan`" in attempt(tmp_path, "--until", "read_market")[1]
    assert "unrecognized arguments" in qdesn_run(tmp_path, "--", "--no-such").stderr


def test_a_live_river_goes_on_without_its_broken_inputs_and_every_run_says_so(here, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    write_inputs(here)
    (here / "weather.csv").write_text("<html>Bad gateway</html>\n")
    with StandIn() as service:  # it has no such table
        history = {"url": f"{service.url}/history.csv"}
        river = RIVER | {"origins": "latest", "history": history, "thresholds": {"flood": 1}}
        river["other_ensembles"] = {"nws": {"forecasts": {"file": "absent.csv"}}}
        for _ in range(2):
            run_workflow({"rivers": {"brook": river}})
            with pytest.raises(QdesnError) as failure:
                check_cases(*RUNS.glob("*/outcome.json"), "checked")
            table = pd.read_csv(here / "results/warnings.csv", index_col="input")
            page = (here / "results/report.html").read_text()
            for name in ("history", "weather", "nws/forecasts"):
                assert f"goes on without `{name}`" in table.loc[name, "message"]
                assert f"River brook: the forecast goes on without `{name}`" in str(failure.value)
                assert f"goes on without <code>{name}</code>" in page
    alerts = pd.read_csv(here / "results/alerts.csv")
    assert alerts[["case", "state"]].to_numpy().tolist() == [["rivers/brook", "passed"]]
    assert len([*here.glob("data/issued/rivers/brook/*.nc")]) == 1
