"""The SLURM executor's own status check, under the guard, with a fake `sacct`."""

import asyncio
import contextlib
import logging
import os
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from qdesn.cli import progress
from qdesn.cli.main import main
from qdesn.workflow import slurm

plugin = pytest.importorskip("snakemake_executor_plugin_slurm")


@pytest.fixture
def executor(tmp_path, monkeypatch):
    """`sacct` fails while there is no file `states`; `finished` and `cancelled` list the jobs."""
    sacct = tmp_path / "sacct"
    sacct.write_text(f"#!/bin/sh\ncat {tmp_path}/states\n")
    sacct.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(plugin, "get_min_job_age", lambda: 300)
    made = object.__new__(plugin.Executor)
    settings = plugin.ExecutorSettings(status_command="sacct", keep_successful_logs=True)
    made.workflow = SimpleNamespace(executor_settings=settings)
    made.logger, made.run_uuid, made.finished, made.cancelled = logging.getLogger(), "run", [], []
    made.status_rate_limiter, made.next_seconds_between_status_checks = contextlib.nullcontext(), 0
    made._status_query_failures = made._status_query_calls = made._status_query_total_seconds = 0
    made._status_query_min_seconds, made._status_query_max_seconds = None, 0
    made._status_query_cycle_rows = []
    made.report_job_success, made.cancel_jobs = made.finished.append, made.cancelled.extend
    slurm.guard_slurm(SimpleNamespace(scheduler=SimpleNamespace(_executor=made)))
    return made


JOBS = [SimpleNamespace(external_jobid=number, aux={}) for number in "12"]


def still_active(executor):
    async def one_round():
        return [job async for job in executor.check_active_jobs(JOBS)]

    return asyncio.run(one_round())


def test_jobs_outlast_failed_status_queries(executor, tmp_path, capsys):
    assert still_active(executor) == JOBS
    assert "status cannot be had" in capsys.readouterr().err
    (tmp_path / "states").write_text("1|COMPLETED\n2|RUNNING\n")
    assert still_active(executor) == JOBS[1:]
    assert executor.finished == JOBS[:1]


def test_queries_that_keep_failing_stop_the_run_with_the_remedy(executor, monkeypatch):
    monkeypatch.setattr(slurm, "MOST_FAILED_ROUNDS", 2)
    still_active(executor)
    with pytest.raises(plugin.WorkflowError, match="--slurm-status-command squeue"):
        still_active(executor)
    assert executor.cancelled == JOBS


@pytest.mark.parametrize(
    ("flags", "cores"), [([], ["all"]), (["--slurm"], []), (["--slurm", "--cores", "8"], ["8"])]
)
def test_the_profile_decides_the_cores_on_a_cluster(here, monkeypatch, flags, cores):
    command = []
    monkeypatch.setattr(progress, "run_quietly", lambda given, _: command.extend(given))
    CliRunner().invoke(main, ["run", *flags], catch_exceptions=False)
    assert "--directory" in command
    assert [command[n + 1] for n, word in enumerate(command) if word == "--cores"] == cores
