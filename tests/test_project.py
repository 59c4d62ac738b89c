"""What holds the project together: the direction of imports, requirements, public names."""

import ast
import re
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

import qdesn

ROOT = Path(__file__).parents[1]
BASE = {"compiled", "errors", "limits", "settings", "start_up", "storage", "version"}
BASE |= {"durations", "issued", "project", "steps", "thresholds", "wording"}
MODELS = {"features", "forecasting", "inference", "reservoir", "scoring"}
APPLICATIONS = {"markets", "rivers", "series", "studies"}
MAY_IMPORT = {
    **{package: set() for package in ("features", "reservoir", "scoring", "sources")},
    "inference": {"scoring"},
    "checks": {"features"},
    "forecasting": MODELS,
    "pipeline": {"scoring"},
    **dict.fromkeys(APPLICATIONS, MODELS | {"checks", "pipeline", "sources"}),
    "report": MODELS | APPLICATIONS,
    "workflow": APPLICATIONS | {"config", "config_files", "pipeline", "report", "sources"},
    "cli": MODELS | {"report", "sources", "config_files", "workflow"},
}


@pytest.mark.parametrize("package", sorted(MAY_IMPORT))
def test_imports_point_one_way(package):
    for path in (ROOT / "qdesn" / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "qdesn":
                used = set(node.module.split(".")[1:2] or (name.name for name in node.names))
                assert used <= MAY_IMPORT[package] | BASE | {package}, path


def test_rule_files_are_declarations():
    for path in [ROOT / "Snakefile", *ROOT.glob("workflow/rules/*.smk")]:
        assert not re.search(r"\b(def|lambda) |^ +run:", path.read_text(), re.M), path


def test_envs_agree_with_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = project["dependencies"] + project["optional-dependencies"]["workflow"]
    conda = yaml.safe_load((ROOT / "envs" / "qdesn.yaml").read_text())["dependencies"]
    assert f"python{project['requires-python']}" in conda
    assert sorted(conda[-1]["pip"]) == sorted(needed)
    lines = (ROOT / "envs" / "requirements.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    requirements = [Requirement(text) for text in needed]
    assert set(pins) == {each.name for each in requirements}
    assert all(pins[each.name] in each.specifier for each in requirements)


def test_the_public_names_are_the_documented_ones():
    page = (ROOT / "docs" / "architecture.md").read_text()
    for name in qdesn.__all__:
        assert getattr(qdesn, name)
        assert f"`{name}`" in page
