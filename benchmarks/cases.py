"""A case through the workflow's own tasks, in this process."""

import io
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import xarray as xr

from qdesn.pipeline.execution import execute
from qdesn.workflow.plan_job import plan_case


def run_river(river: dict[str, Any]) -> xr.Dataset:
    """Its forecasts.nc. Paths must be absolute."""
    return run_case("rivers/river", river)


def run_case(case: str, settings: dict[str, Any]) -> xr.Dataset:
    """The same for a case such as "markets/DE"."""
    quiet = io.StringIO()
    with tempfile.TemporaryDirectory() as work, chdir(work):
        with redirect_stdout(quiet), redirect_stderr(quiet):
            plan = plan_case(case, settings)
            for order in plan.pending:
                execute(order)
        if plan.receipt.failures:
            raise SystemExit(quiet.getvalue())
        return xr.load_dataset(Path(plan.results, "forecasts.nc"))
