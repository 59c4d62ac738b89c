"""The manual's examples run, and its links and generated page are current."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

from qdesn.cli.main import main
from qdesn.config import Config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    """Python blocks, whole configs, and the `qdesn` commands of blocks marked `shell`."""
    blocks = re.findall(r"^```(python|yaml|shell)\n(.*?)^```", page.read_text(), re.M | re.S)
    return [
        (language, text)
        for language, text in blocks
        if language != "yaml" or re.search(r"^(rivers|markets|series|studies):", text, re.M)
    ]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "yaml":
            Config.model_validate(yaml.safe_load(text))
        else:
            for line in re.findall(r"^qdesn (.*)", text.replace("\\\n", ""), re.M):
                result = CliRunner().invoke(main, shlex.split(line, comments=True))
                assert result.exit_code == 0, result.output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_paths_lead_somewhere(page):
    text = page.read_text()
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    for path in re.findall(r"`((?:qdesn|tests|benchmarks|scripts|config)/[\w/.]+)", text):
        assert (ROOT / path).exists(), path


def test_the_config_reference_is_current():
    generated = runpy.run_path(str(ROOT / "scripts" / "config_reference.py"))["reference"]()
    assert (ROOT / "docs" / "config.md").read_text() == generated, "run `make docs`"
