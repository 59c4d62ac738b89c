"""Edits to a copy of the package."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from qdesn.config import Config
from qdesn.version import PACKAGE
from qdesn.workflow.request import fingerprint, make_request
from tests.cases import plan
from tests.workflow.project import RIVER, write_inputs


@pytest.fixture
def package(tmp_path, monkeypatch):
    copy = shutil.copytree(PACKAGE, tmp_path / "code" / "qdesn")
    monkeypatch.setenv("PYTHONPATH", f"{copy.parent}{os.pathsep}{PACKAGE.parent}")
    monkeypatch.chdir(tmp_path)
    write_inputs(tmp_path)
    return copy


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_an_edit_to_the_report_starts_a_new_run_and_refits_nothing(package, tmp_path):
    def planned():
        script = "from tests.workflow.test_code import print_plan; print_plan()"
        output = subprocess.check_output([sys.executable, "-c", script], env=os.environ)
        return json.loads(output.splitlines()[-1])

    before = planned()
    edit(package / "report" / "rivers" / "section.py", "Verification", "How it did")
    after = planned()
    assert {key for key in before if before[key] != after[key]} == {"run", "report_river"}


def print_plan():
    """The run's fingerprint, and the file of a task of each rule."""
    request = make_request(Config(rivers={"brook": RIVER}), {}, [], forced=[], uses_cache=False)
    files = {task.rule: task.path for task in plan("rivers/brook", RIVER).pending}
    print(json.dumps({"run": fingerprint(request), **files}))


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
