"""Edits to a copy of the package."""

import os
import shutil
import subprocess
import sys

import pytest
import xarray as xr

from qdesn.version import PACKAGE
from tests.workflow.project import RESULTS, configure, fits, run, write_inputs


@pytest.fixture
def package(tmp_path, monkeypatch):
    copy = shutil.copytree(PACKAGE, tmp_path / "code" / "qdesn")
    # Snakemake puts the checkout first on the path, unless it is there already.
    monkeypatch.setenv("PYTHONPATH", f"{copy.parent}{os.pathsep}{PACKAGE.parent}")
    monkeypatch.chdir(tmp_path)
    write_inputs(tmp_path)
    return copy


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_an_edit_to_a_model_reruns_it_and_one_to_the_report_refits_nothing(package, tmp_path):
    def forecast():
        return xr.load_dataset(tmp_path / RESULTS / "forecasts.nc")["forecast"].sel(model="qdesn")

    configure(tmp_path)
    run(tmp_path)
    before = forecast()
    edit(package / "report" / "river.py", "Verification", "How it did")
    assert fits(run(tmp_path)[0]) == 0
    assert "How it did" in (tmp_path / "results" / "report.html").read_text()
    edit(package / "rivers" / "ensembles.py", "_FEWEST_PAST = 10", "_FEWEST_PAST = 1000")
    run(tmp_path)
    assert abs(forecast() - before).max() > 1


def test_compiled_code_follows_an_edit_to_a_kernel_in_another_file(package):
    (package / "extra").mkdir()
    head = "from qdesn.compiled import kernel\n"
    (package / "extra" / "inner.py").write_text(f"{head}@kernel\ndef inner(): return 1")
    outer = f"{head}from qdesn.extra.inner import inner\n@kernel\ndef outer(): return inner()"
    (package / "extra" / "outer.py").write_text(outer)
    command = [sys.executable, "-c", "from qdesn.extra.outer import outer; print(outer())"]
    assert subprocess.check_output(command, env=os.environ) == b"1\n"
    edit(package / "extra" / "inner.py", "return 1", "return 22")
    assert subprocess.check_output(command, env=os.environ) == b"22\n"
