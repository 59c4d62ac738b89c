"""A user's model in their project, as the manual gives it; and one that the system kills."""

import re
from pathlib import Path

import pytest
from pydantic import ValidationError

from qdesn import QdesnError
from qdesn.config import Config
from qdesn.workflow import kills
from tests.cases import plan, rules_of, run_case
from tests.workflow.project import RESULTS, RIVER, attempt, write_config, write_inputs

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")
MANUAL = (Path(__file__).parents[2] / "docs" / "own-models.md").read_text()
USUAL = re.search(r"```python\n(.*?)```", MANUAL, re.S)[1]
OWN = RIVER | {"own_models": ["usual.py"], "models": ["usual"]}


def test_a_killed_job_fails_its_own_case_and_the_rest_of_the_job_goes_on(tmp_path):
    write_inputs(tmp_path)
    fatal = "def fit(view, levels):\n    import os; os.kill(os.getpid(), 9)\n"
    (tmp_path / "usual.py").write_text(USUAL)
    (tmp_path / "fatal.py").write_text(USUAL.replace("def fit(view, levels):\n", fatal))
    doomed = RIVER | {"own_models": ["fatal.py"], "models": ["fatal"]}
    write_config(tmp_path, {"rivers": {"avon": doomed, "brook": OWN}})
    code, output = attempt(tmp_path)
    assert code == 1 and "1 of the cases failed" in output
    assert "job=avon..brook_fatal..usual_cutoff-2023-12-18_level-0.05..0.95" in output
    page = (tmp_path / "results" / "report.html").read_text()
    assert "the system kept killing its job" in page and "origins, usual " in page
    for name in ("forecasts.csv", "scores.csv", "comparisons.csv"):
        assert "\nusual," in (tmp_path / RESULTS / name).read_text()


def test_a_jobs_last_attempt_gives_up_and_a_new_run_forgets(tmp_path):
    path = tmp_path / "job.kills"
    for attempt_number in range(1, kills.KILLS_A_CASE + 1):
        record = kills.Kills(path, attempt_number)
        assert not record.gives_up("a")
        with record.counting("a"):
            as_killed = path.read_bytes()
        path.write_bytes(as_killed)
    record = kills.Kills(path, kills.KILLS_A_CASE + 1)
    assert record.gives_up("a") and not record.gives_up("b")
    assert kills.Kills(path, kills.RETRIES + 1).gives_up("b")
    assert not kills.Kills(path, 1).gives_up("a")


def test_an_edit_to_the_file_reruns_that_model_alone_and_its_faults_name_their_line(here):
    write_inputs(here)
    file = here / "usual.py"
    file.write_text(USUAL)
    run_case("rivers/brook", OWN)
    file.write_text(USUAL.replace("quantile(levels)", "quantile(levels) * 2"))
    rules = rules_of(plan("rivers/brook", OWN).pending)
    assert rules == {"fit_river": 3, "forecast_river": 1, "report_river": 1}
    for text, message in [
        ("\nMODEL = (", "usual.py, line 2"),
        ("\n\n1 / 0", "usual.py, line 3: ZeroDivisionError"),
        ("", "it has no `MODEL`"),
        (USUAL.replace('"fit_river"', '"fit"'), "the rule `fit`, which the workflow lacks"),
    ]:
        file.write_text(text)
        with pytest.raises(QdesnError, match=message):
            plan("rivers/brook", OWN)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"models": ["qdesn"]}, "Add usual to `models`"),
        ({"models": ["usual", "other"]}, "'qdesn' or 'paper'"),
        ({"own_models": ["emos.py"], "models": ["emos"]}, "another model is called emos"),
    ],
)
def test_a_misnamed_model_is_refused(changes, message):
    with pytest.raises(ValidationError, match=message):
        Config(rivers={"brook": OWN | changes})
