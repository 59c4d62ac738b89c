"""`qdesn run` on several gauges, some of them bad."""

import shutil
import subprocess
import sys

from tests.workflow.project import RIVER, write_config, write_inputs


def qdesn_run(folder, *options):
    command = [sys.executable, "-m", "qdesn", "run", "--directory", folder, *options]
    return subprocess.run(command, capture_output=True, text=True)


def test_bad_gauges_are_named_and_hold_up_no_other(tmp_path):
    write_inputs(tmp_path)
    shutil.copy(tmp_path / "gauge.csv", tmp_path / "other.csv")
    river = RIVER | {"origins": "latest"}
    rivers = {"good": river, "soiled": river | {"gauge": {"file": "other.csv"}}}
    write_config(tmp_path, {"rivers": rivers})
    done = qdesn_run(tmp_path)
    assert done.returncode == 0
    assert len((done.stdout + done.stderr).splitlines()) < 12
    assert "River good: From 2024-12-31" in done.stdout
    assert done.stdout.endswith(f"Report: {tmp_path / 'results' / 'report.html'}\n")
    assert qdesn_run(tmp_path).stdout == done.stdout

    earlier = (tmp_path / "results/rivers/soiled/forecasts.csv").read_text()
    with (tmp_path / "other.csv").open("a") as file:
        file.write("2025-01-01,high\n")
    rivers["absent"] = river | {"gauge": {"file": "absent.csv"}}
    rivers["unfit"] = river | {"qdesn": {"washout": 5000}}
    rivers["new"] = river | {"qdesn": {"seed": 1}}
    write_config(tmp_path, {"rivers": rivers})
    for _ in range(2):  # a failure is never taken for done
        done = qdesn_run(tmp_path)
        page = (tmp_path / "results" / "report.html").read_text()
        assert done.returncode == 1
        assert "3 of 5 cases failed" in done.stderr and "Traceback" not in done.stderr
        for message in ("other.csv, line 1098", "Correct the path", "Give a longer series"):
            assert message in done.stderr and message in page
    assert page.index("River unfit") < page.index("River good")
    assert "results/rivers/soiled are those of an earlier run" in page
    assert (tmp_path / "results/rivers/soiled/forecasts.csv").read_text() == earlier
    assert (tmp_path / "results/rivers/new/forecasts.csv").exists()


def test_snakemakes_own_output_is_one_flag_away(tmp_path):
    write_inputs(tmp_path)
    write_config(tmp_path, {"rivers": {"brook": RIVER}})
    assert "checkpoint plan" in qdesn_run(tmp_path, "--", "--dry-run").stdout
    assert "checkpoint plan" in qdesn_run(tmp_path, "--verbose", "--", "--until", "plan").stderr
    planned = qdesn_run(tmp_path, "--", "--dry-run").stdout
    assert "rule fit_river:" in planned
    assert "unrecognized arguments" in qdesn_run(tmp_path, "--", "--no-such").stderr
