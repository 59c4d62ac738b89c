"""Whatever has happened to a project, its tasks give what a run from scratch does."""

import shutil
from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from qdesn.pipeline.execution import execute
from qdesn.pipeline.layout import remove
from tests.cases import days_computed, plan, rules_of, run_case
from tests.edits import CATCHMENT, Project, assert_same_tables
from tests.workflow import project as daily

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")
RIVER, MARKET = "rivers/brook", "markets/grid"


def settings(project, case):
    kind, name = case.split("/")
    return project.config[kind][name]


def run(project, case=RIVER, **options):
    return run_case(case, settings(project, case), draws=False, **options)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """A project's folder after a run of both cases, which has filled the folder `cache` in it."""
    project = Project(tmp_path_factory.mktemp("first"))
    with chdir(project.folder):
        results = {case: run(project, case, cache="cache")[0] for case in (RIVER, MARKET)}
    return project.folder, results


@pytest.fixture
def finished(first_run, here):
    """A copy of that project in the working directory."""
    shutil.copytree(first_run[0] / "results", here / "results")
    return Project(here)


def assert_as_from_scratch(project, case):
    folder, _ = run(project, case)
    fresh = project.folder / "fresh"
    remove(fresh)
    project.write(fresh)
    with chdir(fresh):
        expected, _ = run(project, case)
    assert_same_tables(folder, expected)
    # The same tasks, and no file that none of them needs.
    assert {p.name for p in folder.parent.iterdir()} == {p.name for p in expected.parent.iterdir()}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_after_any_edits_deletions_and_kills_a_rerun_equals_a_run_from_scratch(here, seed):
    project = Project(here, seed)
    for _ in range(12):
        project.edit()
        for case in (RIVER, MARKET):
            pending = plan(case, settings(project, case)).pending
            tasks = [task for task in pending if not task.writes_folder]
            if project.rng.random() < 0.4:  # killed part-way, and in the middle of a file
                tasks = tasks[: project.rng.integers(len(tasks) + 1)]
                Path("results", case, "work", ".partial-0.npz").touch()
            for task in tasks:
                execute(task)
        if project.rng.random() < 0.4:
            project.delete("results")
    for case in (RIVER, MARKET):
        assert_as_from_scratch(project, case)


@pytest.mark.parametrize(
    ("file", "fits"),
    [("gauge.csv", 2 * 2), ("rain/2024-11-26.csv", 2), ("forecasts/2024-11-26.csv", 2)],
)
def test_a_file_restored_with_an_old_date_refits_the_paper_model_where_it_saw_it(
    first_run, finished, file, fits
):
    before = pd.read_csv(first_run[1][RIVER] / "forecasts.csv").query("model == 'paper'")
    finished.tables[file].loc["2024-11-20":"2024-11-27"] *= 2
    finished.write()
    folder, tasks = run(finished)
    assert rules_of(tasks)["fit_river_paper"] == fits
    after = pd.read_csv(folder / "forecasts.csv").query("model == 'paper'")
    assert (after["value"] - before["value"]).abs().max() > 0.1


def test_a_river_recomputes_only_what_a_change_reaches(here):
    project = Project(here)
    project.today = 6

    def reruns():
        project.write()
        _, tasks = run_case(RIVER, settings(project, RIVER) | {"models": ["qdesn"]}, draws=False)
        return rules_of(tasks)["fit_river"], days_computed(tasks, "forecast")

    assert reruns() == (1, [5])
    assert reruns() == (0, [])
    project.today = 7
    assert reruns() == (0, [1])
    project.tables["gauge.csv"].loc["2024-12-20"] += 1
    assert reruns() == (0, [2])
    project.tables[f"forecasts/{list(CATCHMENT.forecasts)[5]:%F}.csv"] *= 2
    assert reruns() == (0, [3])
    project.tables["gauge.csv"].loc["2023-05-01"] += 1
    assert reruns() == (1, [6])


def test_a_forced_rule_runs_again_with_all_that_follows_it(finished):
    assert not plan(RIVER, settings(finished, RIVER)).pending
    forced = rules_of(plan(RIVER, settings(finished, RIVER), forced=["fit_river"]).pending)
    assert forced == {"fit_river": 1, "forecast_river": 2, "report_river": 1}


@pytest.mark.parametrize("case", [RIVER, MARKET])
def test_another_project_takes_every_models_fits_from_the_cache(first_run, here, case):
    folder, results = first_run
    same = settings(Project(here), case)
    second, tasks = run_case(f"{case}_renamed", same, cache=str(folder / "cache"), draws=False)
    assert {task.rule.partition("_")[0] for task in tasks} == {"forecast", "report"}
    assert_same_tables(results[case], second)


def test_a_new_origin_leaves_the_old_forecasts_and_brings_them_outcomes(here):
    def results():
        folder, tasks = run_case(RIVER, daily.RIVER, draws=False)
        return xr.load_dataset(folder / "forecasts.nc"), folder, rules_of(tasks)

    daily.write_inputs(here, last_origin=-2)
    before, _, _ = results()
    daily.write_inputs(here)
    after, folder, rules = results()
    assert set(rules) == {"forecast_river", "report_river"}
    xr.testing.assert_identical(after["forecast"][:, :-1], before["forecast"])
    assert after["input_age"][-1].to_numpy().tolist() == [0, 4, 5, 0]
    scored = pd.read_csv(folder / "scores.csv")["origin"].unique()
    assert [str(day)[:10] in scored for day in after["origin"].to_numpy()[-2:]] == [True, False]
