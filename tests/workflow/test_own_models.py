"""A user's model in their project, as the manual gives it; and the record of a job's kills."""

import pytest
from pydantic import ValidationError

from qdesn import QdesnError
from qdesn.config import Config
from qdesn.workflow import kills
from tests.cases import plan, rules_of, run_case
from tests.workflow.project import RIVER, USUAL, write_inputs

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")
OWN = RIVER | {"own_models": ["usual.py"], "models": ["usual"]}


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
    run_case("rivers/brook", OWN, draws=False)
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
