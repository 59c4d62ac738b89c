"""Edits to a copy of the package."""

import os
import shutil
import subprocess
import sys

import pytest

from qdesn.config import Config
from qdesn.version import PACKAGE, source_digest
from qdesn.workflow.request import fingerprint, make_request
from tests.cases import plan
from tests.workflow.project import RIVER, write_inputs


@pytest.fixture
def package(here, monkeypatch):
    """The copy is what a new process imports, and what `source_digest` reads in this one."""
    copy = here / "code" / "qdesn"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("*.nb[ci]"))
    monkeypatch.setenv("PYTHONPATH", str(copy.parent))
    monkeypatch.setattr(source_digest.__wrapped__, "__defaults__", (copy, ()))
    yield copy
    source_digest.cache_clear()


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def planned():
    """The run's fingerprint, and the file of a task of each rule."""
    source_digest.cache_clear()
    request = make_request(Config(rivers={"brook": RIVER}), {}, [], forced=[], uses_cache=False)
    files = {task.rule: task.path for task in plan("rivers/brook", RIVER).pending}
    return {"run": fingerprint(request), **files}


@pytest.mark.parametrize(
    ("file", "models_rules"),
    [
        ("report/rivers/section.py", set()),
        ("sources/tables.py", set()),
        ("reservoir/network.py", {"build_river_features", "fit_river", "forecast_river"}),
    ],
)
def test_any_edit_starts_a_new_run_and_only_one_to_a_model_refits(
    here, package, file, models_rules
):
    write_inputs(here)
    before = planned()
    (package / file).write_text((package / file).read_text() + "# A comment.\n")
    after = planned()
    changed = {key for key in before if before[key] != after[key]}
    assert changed == {"run", "report_river"} | models_rules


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
