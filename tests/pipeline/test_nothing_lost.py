"""What planning, pruning and the cache keep, and what makes a task run again."""

import shutil
from contextlib import chdir
from functools import partial
from pathlib import Path

import pytest

from qdesn import version
from qdesn.pipeline import code
from tests.cases import plan, rules_of, run_case
from tests.edits import Project, assert_same_tables

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")
RIVER = "rivers/brook"
WORK = Path("results", RIVER, "work")
run = partial(run_case, draws=False)


@pytest.fixture
def river(here):
    return Project(here).config["rivers"]["brook"] | {"models": ["qdesn"], "origins": "latest"}


def files_under(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("forced", [[], ["*"], ["fit_river"]])
def test_planning_deletes_nothing_and_success_only_our_own_files(river, forced):
    run(RIVER, river)
    users = [WORK / "notes.txt", WORK / "mine" / "fit.npz", WORK.parent / "fits/qdesn/mine.nc"]
    for path in users:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    before = files_under("results")
    changed = river | {"refit": "monthly"}
    plan(RIVER, changed, forced=forced)
    assert before.items() <= files_under("results").items()

    run(RIVER, changed, forced=forced)
    assert all(path.read_text() == "mine" for path in users)
    gone = {str(path) for path in before if not path.exists()}
    assert any("fit_readouts" in path for path in gone)
    assert "results/rivers/brook/fits/qdesn/2023-12-18.nc" in gone
    assert len([*WORK.glob("fit_readouts-*.npz")]) == 1


def test_a_damaged_entry_of_the_cache_is_made_again(river, here):
    cache = here / "cache"
    expected = shutil.copytree(run(RIVER, river, cache=str(cache))[0], here / "expected")
    [entry] = cache.glob("fit_readouts-*.npz")
    entry.write_bytes(entry.read_bytes()[:-100])
    for fits in (1, 0):
        shutil.rmtree("results")
        folder, tasks = run(RIVER, river, cache=str(cache))
        assert rules_of(tasks)["fit_river"] == fits
        assert_same_tables(folder, expected)


def test_the_cache_keeps_one_copy_of_a_markets_features(here):
    project = Project(here)
    cache = here / "cache"
    market = project.config["markets"]["grid"] | {"models": ["qdesn"]}
    for project.today in (3, 4):
        project.write()
        run("markets/grid", market, cache=str(cache))
    assert len([*cache.glob("build_features-*.npz")]) == 1
    assert len([*cache.glob("supply_curves-*.npz")]) == 2  # North's and South's


def test_a_market_keeps_its_reservoirs_when_the_random_stream_changes(tmp_path, monkeypatch):
    from qdesn.reservoir.network import Network

    def next_day(name):
        with chdir(tmp_path / name):
            project.write(tmp_path / name)
            return run("markets/grid", market)[0]

    project = Project(tmp_path / "same")
    market = project.config["markets"]["grid"] | {"qdesn": {"reservoir": {"units": 12}}}
    next_day("same")
    shutil.copytree(tmp_path / "same", tmp_path / "other")
    project.today += 1
    expected = next_day("same")
    draw = Network.draw
    monkeypatch.setattr(
        Network, "draw", lambda spec, n, seed, *rest: draw(spec, n, seed + 1, *rest)
    )
    assert_same_tables(next_day("other"), expected)


def test_a_librarys_version_is_in_a_fits_name(river, monkeypatch):
    before = {task.path for task in plan(RIVER, river).pending}
    versions = version.library_versions(for_report=False) | {"holidays": "0.0"}
    assert versions.keys() == version.library_versions(for_report=False).keys()
    monkeypatch.setattr(code, "library_versions", lambda **_: versions)
    assert not before & {task.path for task in plan(RIVER, river).pending}
