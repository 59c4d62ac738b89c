import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from qdesn import QdesnError
from qdesn.config import Config, load_config
from tests.workflow.project import RIVER, SNAKEFILE, configure, write_inputs


@pytest.fixture
def folder(tmp_path):
    write_inputs(tmp_path)
    configure(tmp_path)
    return tmp_path


@pytest.mark.parametrize("path", sorted((SNAKEFILE.parent / "config").glob("*.yaml")), ids=str)
def test_the_shipped_configs_are_valid(path):
    settings = Config.model_validate(yaml.safe_load(path.read_text()))
    assert settings.rivers or settings.markets or settings.studies


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("a", {"orgins": "latest"}, r"rivers\.a\.orgins: unknown key"),
        ("a", {"qdesn": {"prior": {"kind": "ridge", "scale": 1}}}, "scale: unknown key"),
        ("a", {"origins": "newest"}, "origins.*expected a date"),
        ("a", {"history": None, "models": ["paper"]}, "needs `history`"),
        ("a", {"gauge": {"file": "absent.csv"}}, r"rivers\.a\.gauge\.file: absent\.csv is neither"),
        (11160500, {}, "put it in quotes"),
        ("a", {"gauge": ["gauge.csv"]}, "as in {file: NAME}"),
        ("a", {"origins": {"start": "2024-02-01", "end": "2024-01-01"}}, "before start"),
        ("../x", {}, "names a folder"),
        ("a; rm b", {}, "names a folder"),
        ("..", {}, "cannot start with"),
    ],
)
def test_mistakes_name_the_file_and_the_key(folder, name, changes, message):
    with pytest.raises(QdesnError, match=rf"(?s)config\.yaml:.*{message}"):
        load_config({"rivers": {name: RIVER | changes}}, [folder / "config.yaml"])


def test_paths_are_sought_in_the_working_directory_then_beside_the_config(folder, monkeypatch):
    monkeypatch.chdir(folder / "forecasts")
    Path("gauge.csv").touch()
    river = load_config({"rivers": {"a": RIVER}}, [folder / "config.yaml"])[0].rivers["a"]
    assert (river.gauge.file, river.history.file) == (Path("gauge.csv"), folder / "history.csv")


def test_a_repeated_key_is_refused(folder):
    (folder / "config.yaml").write_text("studies:\n  a: {kind: joint}\n  a: {kind: single}\n")
    with pytest.raises(QdesnError, match="line 3: `a` comes twice"):
        load_config({}, [folder / "config.yaml"])


def test_run_points_at_a_syntax_error(folder):
    (folder / "config.yaml").write_text("rivers:\n  a: {gauge: [}\n")
    command = [sys.executable, "-m", "qdesn", "run", "--directory", folder]
    assert "line 2" in subprocess.run(command, capture_output=True, text=True).stderr


def test_the_slurm_script_leaves_an_existing_configuration_alone(tmp_path):
    existing = tmp_path / "slurm.conf"
    existing.write_text("mine")
    script = SNAKEFILE.parent / "scripts" / "with_local_slurm.sh"
    environment = {"QDESN_SLURM_CONF": str(existing), "PATH": "/usr/bin:/bin"}
    result = subprocess.run([script, "true"], env=environment, capture_output=True, text=True)
    assert "exists" in result.stderr
    assert existing.read_text() == "mine"
