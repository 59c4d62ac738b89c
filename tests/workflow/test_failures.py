"""Whole runs in this process, in which a task or an input fails."""

import pandas as pd
import pytest

from benchmarks.in_process import run_workflow
from qdesn import QdesnError
from qdesn.workflow.jobs import check_cases
from qdesn.workflow.kinds import RUNS
from tests.sources.stand_ins import StandIn
from tests.workflow.project import RIVER, write_inputs


def test_a_task_that_fails_stops_its_case_and_the_page_gives_the_remedy(here):
    write_inputs(here)
    jobs, receipt = run_workflow({"rivers": {"unfit": RIVER | {"qdesn": {"washout": 5000}}}})
    assert jobs["fit_river"] == 1  # so it was planned, and failed only when it ran
    assert "Give a longer series" in receipt.failures["rivers/unfit"]
    assert "Give a longer series" in (here / "results/report.html").read_text()


def test_a_live_river_goes_on_without_its_broken_inputs_and_every_run_says_so(here, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    write_inputs(here)
    (here / "weather.csv").write_text("<html>Bad gateway</html>\n")
    with StandIn() as service:  # it has no such table
        history = {"url": f"{service.url}/history.csv"}
        river = RIVER | {"origins": "latest", "history": history, "thresholds": {"flood": 1}}
        river["other_ensembles"] = {"nws": {"forecasts": {"file": "absent.csv"}}}
        for _ in range(2):
            run_workflow({"rivers": {"brook": river}})
            with pytest.raises(QdesnError) as failure:
                check_cases(*RUNS.glob("*/outcome.json"), "checked")
            table = pd.read_csv(here / "results/warnings.csv", index_col="input")
            page = (here / "results/report.html").read_text()
            for name in ("history", "weather", "nws/forecasts"):
                assert f"goes on without `{name}`" in table.loc[name, "message"]
                assert f"River brook: the forecast goes on without `{name}`" in str(failure.value)
                assert f"goes on without <code>{name}</code>" in page
    alerts = pd.read_csv(here / "results/alerts.csv")
    assert alerts[["case", "state"]].to_numpy().tolist() == [["rivers/brook", "passed"]]
    assert len([*here.glob("data/issued/rivers/brook/*.nc")]) == 1
