"""Whatever has happened to a project, its tasks give what a run from scratch does."""

from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest

from qdesn.pipeline.execution import execute
from qdesn.pipeline.layout import remove
from tests.cases import days_computed, plan, rules_of, run_case
from tests.edits import CATCHMENT, Project, assert_same_tables

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")
RIVER, MARKET = "rivers/brook", "markets/grid"


def settings(project, case):
    kind, name = case.split("/")
    return project.config[kind][name]


def run(project, case=RIVER, **options):
    return run_case(case, settings(project, case), **options)


def assert_as_from_scratch(project, case):
    folder, fresh = run(project, case)[0], project.folder / "fresh"
    remove(fresh)
    project.write(fresh)
    with chdir(fresh):
        expected, _ = run(project, case)
    assert_same_tables(folder, expected)
    # The same tasks, and no file that none of them needs.
    assert {p.name for p in folder.parent.iterdir()} == {p.name for p in expected.parent.iterdir()}


@pytest.mark.parametrize("seed", range(2))
def test_after_any_edits_deletions_and_kills_a_rerun_equals_a_run_from_scratch(here, seed):
    project = Project(here, seed)
    for _ in range(12):
        project.edit()
        for case in (RIVER, MARKET):
            orders = [o for o in plan(case, settings(project, case)).pending if not o.writes_folder]
            if project.rng.random() < 0.4:  # killed part-way, and in the middle of a file
                orders = orders[: project.rng.integers(len(orders) + 1)]
                Path("results", case, "work", ".partial-0.npz").touch()
            for order in orders:
                execute(order)
        if project.rng.random() < 0.4:
            project.delete("results")
    for case in (RIVER, MARKET):
        assert_as_from_scratch(project, case)


@pytest.mark.parametrize(
    ("file", "fits"),
    [("gauge.csv", 2 * 2), ("rain/2024-11-26.csv", 2), ("forecasts/2024-11-26.csv", 2)],
)
def test_a_file_restored_with_an_old_date_refits_the_paper_model_where_it_saw_it(here, file, fits):
    project = Project(here)
    before = pd.read_csv(run(project)[0] / "forecasts.csv").query("model == 'paper'")
    project.tables[file].loc["2024-11-20":"2024-11-27"] *= 2
    project.write()
    folder, orders = run(project)
    assert rules_of(orders)["fit_river_paper"] == fits
    after = pd.read_csv(folder / "forecasts.csv").query("model == 'paper'")
    assert (after["value"] - before["value"]).abs().max() > 0.1


def test_a_river_recomputes_only_what_a_change_reaches(here):
    project = Project(here)
    project.today = 6

    def reruns():
        project.write()
        orders = run_case(RIVER, settings(project, RIVER) | {"models": ["qdesn"]})[1]
        return rules_of(orders)["fit_river"], days_computed(orders, "forecast")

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


def test_a_forced_rule_runs_again_with_all_that_follows_it(here):
    project = Project(here)
    run(project)
    forced = rules_of(run(project, forced=["fit_river"])[1])
    assert forced == {"fit_river": 1, "forecast_river": 2, "report_river": 1}


@pytest.mark.parametrize("case", [RIVER, MARKET])
def test_another_project_takes_every_models_fits_from_the_cache(here, case):
    project, cache = Project(here), str(here / "cache")
    first, _ = run(project, case, cache=cache)
    project.write(here / "other")
    with chdir(here / "other"):
        second, orders = run_case(f"{case}_renamed", settings(project, case), cache=cache)
    assert {order.rule.partition("_")[0] for order in orders} == {"forecast", "report"}
    assert_same_tables(first, second)
