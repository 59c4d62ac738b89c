"""The checks on water levels, which know no zero."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qdesn.checks.stages import judge_stages
from qdesn.checks.verdicts import Verdict
from qdesn.rivers.examples import simulate_catchment

STAGES = (np.sqrt(simulate_catchment(years=6, origins=1).gauge.to_numpy()) - 2).round(3)
WIDTH = np.ptp(STAGES)


def judged(stages, year=365, **evidence):
    return judge_stages(stages, np.zeros(len(stages), np.int8), year, **evidence)


@pytest.mark.parametrize(
    ("ending", "verdict"),
    [
        ([STAGES[-1] - 0.05], Verdict.SOUND),
        ([STAGES.max() + 1.5 * WIDTH], Verdict.DOUBTFUL),
        ([9999], Verdict.TOO_HIGH),
        ([-9999], Verdict.TOO_LOW),
        ([STAGES.min() - WIDTH], Verdict.TOO_LOW),
        ([STAGES[-1]] * 14, Verdict.STUCK),
    ],
)
def test_a_faulty_level_is_found(ending, verdict):
    assert judged(np.append(STAGES, ending))[-1] == verdict


def test_a_smooth_river_neither_leaps_nor_drops_within_its_range():
    stages = np.sin(np.arange(730) * 2 * np.pi / 365) + 0.01 * np.cos(np.arange(730))
    assert not judged(stages).any()
    assert judged(np.append(stages[:640], 0.9))[-1] == Verdict.DOUBTFUL
    assert judged(np.append(stages[:456], -0.9))[-1] == Verdict.TOO_LOW


def test_a_sensor_sticks_for_days_and_not_for_steps():
    stages = np.append(STAGES, [STAGES[-1]] * 24)
    assert judged(stages, year=4 * 365)[[-10, -1]].tolist() == [Verdict.SOUND, Verdict.STUCK]


@settings(max_examples=15)
@given(datum=st.integers(-100, 4000), row=st.integers(400, 2000), jump=st.floats(-30, 30))
def test_no_verdict_depends_on_the_datum_or_on_later_levels(datum, row, jump):
    stages = STAGES.copy()
    stages[row : row + 9] = stages[row] + jump
    verdicts = judged(stages)
    np.testing.assert_array_equal(judged(stages + datum), verdicts)
    np.testing.assert_array_equal(judged(stages[: row + 1]), verdicts[: row + 1])
