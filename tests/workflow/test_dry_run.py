"""`qdesn run --dry-run`, the names of old rules, and the logs of old runs."""

import pytest
from click.testing import CliRunner

from qdesn.cli import progress
from qdesn.cli.main import main
from qdesn.storage import write_text
from qdesn.workflow.history import KEPT_LOGS, forget_old_runs
from qdesn.workflow.kinds import RUNS
from tests.cases import run_case
from tests.workflow.project import RIVER, configure, write_inputs

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")


def dry_run(folder, *options):
    def state():
        return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}

    before = state()
    result = CliRunner().invoke(main, ["run", "--dry-run", "--directory", folder, *options])
    assert state() == before
    return result.exit_code, result.output


def test_it_names_the_jobs_and_their_reasons_and_changes_no_file(here):
    write_inputs(here, last_origin=-2)
    configure(here, origins="latest")
    code, output = dry_run(here)
    assert code == 0
    assert "fit_river: brook_qdesn_cutoff-2023-12-18_level-0.05..0.95\n" in output
    assert "River brook, 1 task: the case has no results yet" in output

    run_case("rivers/brook", RIVER | {"origins": "latest"}, draws=False)
    assert "Every task is up to date." in dry_run(here)[1]
    output = dry_run(here, "--", "--forcerun", "fit_river")[1]
    assert "it is forced" in output and "build_river_features" not in output
    configure(here, origins="latest", qdesn={"seed": 1})
    assert "its settings have changed" in dry_run(here)[1]

    configure(here, origins="latest")
    write_inputs(here)
    output = dry_run(here)[1]
    assert "its data is new or revised on 1 day" in output and "fit_river" not in output
    (here / "gauge.csv").write_text("<html>")
    code, output = dry_run(here)
    assert code == 1 and "gauge.csv" in output


def test_it_says_what_it_cannot_foresee(here):
    assert "River fulda can be planned only once a run has made data/examples" in dry_run(here)[1]
    code, output = dry_run(here, "--", "--until", "plan")
    assert code == 1 and "cannot allow for --until" in output


def test_an_old_rules_name_stands_for_the_new_one(here, monkeypatch):
    command = []
    monkeypatch.setattr(progress, "run_quietly", lambda given, _: command.extend(given))
    options = ["--until", "read_market", "--set-resources", "score_river:mem_mb=9"]
    result = CliRunner().invoke(main, ["run", "--", *options])
    assert command[-4:] == ["--until", "plan", "--set-resources", "report_river:mem_mb=9"]
    assert "`read_market` is now part of `plan`" in result.output


def test_only_the_latest_logs_are_kept(here):
    for day in range(1, 32):
        (here / "logs" / f"2025-01-{day:02}T060000-abcd").mkdir(parents=True)
        write_text("", here / ".snakemake/log" / f"2025-01-{day:02}T060000.1.snakemake.log")
    write_text("", here / "logs" / "mine.txt")
    (RUNS / "now").mkdir(parents=True)
    forget_old_runs(RUNS / "now")
    assert len([*here.glob("logs/2025*")]) == len([*here.glob(".snakemake/log/*")]) == KEPT_LOGS
    assert not [*here.glob("**/2025-01-01*")] and (here / "logs" / "mine.txt").exists()
