"""What the page says first, and how it words and draws it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdesn.errors import Notice
from qdesn.report.blocks import Alert, Overview, Section
from qdesn.report.overview import gauge_map
from qdesn.report.overview.duty import state, worst_first
from qdesn.report.overview.duty_tables import write_alerts, write_warnings
from qdesn.report.plotting import canvas, fan
from qdesn.report.skill import Skill


def river(name, action, flood, passed=0, is_old=False):
    """With the chances of its two thresholds, of which so many are `passed`."""
    alerts = [
        Alert(threshold=threshold, severity=severity, passed_now=severity <= passed, chance=chance)
        for threshold, severity, chance in [("action", 1, action), ("=flood", 2, flood)]
    ]
    row = Overview(is_old=is_old)
    return Section(case=name, title=name, overview=row, alerts=alerts, answer=[], blocks=[])


RANKED = [
    river("in flood, and falling", 0.3, 0.04, passed=2),
    river("flood likely", 0.7, 0.6),
    river("above action", 1, 0.1, passed=1),
    river("action likely, flood possible", 0.6, 0.4),
    river("action certain", 1, 0),
    river("action possible", 0.3, 0),
    river("silent", 0, 0, is_old=True),
    river("calm", 0.05, 0),
]


@given(st.permutations(RANKED))
def test_the_most_severe_threshold_that_is_passed_or_likely_comes_first(sections):
    assert worst_first(sections) == RANKED


def test_states_and_their_tables(tmp_path):
    states = "passed likely passed likely likely possible unknown quiet"
    assert " ".join(map(state, RANKED)) == states
    write_alerts(RANKED, tmp_path / "alerts.csv")
    alerts = pd.read_csv(tmp_path / "alerts.csv")
    assert alerts["threshold"][:2].tolist() == ["'=flood", "action"]
    assert alerts["state"][-4:].tolist() == ["unknown", "unknown", "quiet", "quiet"]
    warned = RANKED[0].model_copy(update={"warnings": [Notice('=a, "b"', "gauge", "2024-01-01")]})
    write_warnings([warned], tmp_path / "warnings.csv")
    assert pd.read_csv(tmp_path / "warnings.csv").to_dict("records") == [
        {"case": warned.case, "input": "gauge", "time": "2024-01-01", "message": '\'=a, "b"'}
    ]


def test_a_further_level_leaves_the_median_and_the_central_bands():
    levels = [0.05, 0.15, 0.35, 0.5, 0.65, 0.8, 0.95, 0.99]
    _, ((axes,),) = canvas()
    fan(axes, [0, 1], np.array([levels, levels]), levels)
    assert axes.get_legend_handles_labels()[1] == ["5–95%", "35–65%", "median", "99%"]
    assert axes.lines[0].get_ydata().tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("p", "words"),
    [
        ([0.01, 0.01], "qdesn beat every baseline"),
        ([0.01, 0.4], "qdesn beat climatology; it cannot be told apart from emos"),
        ([np.nan, np.nan], "too few outcomes for a test"),
    ],
)
def test_a_model_beats_another_only_if_the_test_can_tell(p, words):
    pairs = pd.DataFrame({"reference": ["climatology", "emos"], "p_value": p})
    pairs = pairs.assign(by="all", model="qdesn", loss=1.0, reference_loss=[2.0, 1.1])
    overall = pd.DataFrame({"model": ["qdesn"], "nominal": 0.9, "coverage": 0.9})
    assert words in Skill(overall, pairs, ["qdesn"], {"acrps": "aCRPS"}, "acrps", {}).verdict(30)


@given(st.lists(st.tuples(st.floats(-90, 90), st.floats(-180, 360)), min_size=1, max_size=9))
def test_every_gauge_lies_on_the_map(places):
    for x, y in gauge_map.lay_out(places).points:
        assert 0 < x < gauge_map.WIDTH and 0 < y < gauge_map.HEIGHT
