"""The checks themselves, on simulated series."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdesn.checks.flows import judge_flows
from qdesn.checks.profiles import Tolerance, judge_days
from qdesn.checks.runs import judge_runs
from qdesn.checks.verdicts import Verdict, counts_as_missing
from qdesn.checks.weather import judge_weather
from qdesn.rivers.examples import simulate_catchment

YEAR = 365
CATCHMENT = simulate_catchment(years=6, origins=60, horizon=5, members=5, step=1)
FLOWS = CATCHMENT.gauge.to_numpy()
RUNS = np.array([*CATCHMENT.forecasts.values()])
ROWS = np.arange(len(FLOWS) - len(RUNS), len(FLOWS))
PROFILES = 50 + 10 * np.sin(np.arange(24) / 4) + np.random.default_rng(0).normal(size=(2, 40, 24))


def unjudged(values):
    return np.zeros(len(values), np.int8)


def on_flows(flows, **evidence):
    return judge_flows(flows, unjudged(flows), YEAR, **evidence)


def on_runs(runs, gauge=FLOWS):
    return judge_runs(runs, ROWS[: len(runs)], gauge, unjudged(runs))


def spoilt(values, seed):
    """With one value in a hundred scaled, zeroed or missing."""
    rng = np.random.default_rng(seed)
    factors = rng.choice([0, 1e-3, 35, 1e3, np.nan], values.shape)
    return np.where(rng.random(values.shape) < 0.01, factors * values, values)


@pytest.mark.parametrize(
    ("last", "verdict"),
    [
        ([0], Verdict.TOO_LOW),
        ([0] * 30, Verdict.TOO_LOW),
        ([FLOWS[-1] / 35], Verdict.TOO_LOW),
        ([4 * FLOWS.max()], Verdict.DOUBTFUL),
        ([9999], Verdict.TOO_HIGH),
        ([1e7], Verdict.TOO_HIGH),
        ([FLOWS[-1]] * 8, Verdict.STUCK),
        ([4 * FLOWS.max(), FLOWS[-1]], Verdict.SOUND),
        ([0, FLOWS[-1]], Verdict.SOUND),
    ],
)
def test_each_fault_of_a_gauge(last, verdict):
    assert on_flows(np.append(FLOWS, last))[-1] == verdict


def test_a_river_may_dry_up_gradually_and_stay_dry():
    drying = np.round(FLOWS[-1] * 0.7 ** np.arange(1, 90), 3)
    assert not on_flows(np.append(FLOWS, drying))[len(FLOWS) :].any()


def test_rain_and_other_inputs_are_evidence():
    flows = np.append(FLOWS, 3 * (FLOWS[-1] + FLOWS.mean() / 2))
    rainless = np.append(np.diff(FLOWS, prepend=0) <= 0, True)
    assert on_flows(flows)[-1] == Verdict.SOUND
    assert on_flows(flows, rainless=rainless)[-1] == Verdict.DOUBTFUL
    assert on_flows(flows, rainless=rainless, borne_out=flows)[-1] == Verdict.SOUND


@given(st.integers(0, 99), st.integers(400, len(FLOWS)))
def test_no_verdict_depends_on_later_values(seed, end):
    flows = spoilt(FLOWS, seed)
    flows[end - 3 : end + 9] = FLOWS[end - 3]
    np.testing.assert_array_equal(on_flows(flows[:end]), on_flows(flows)[:end])
    whole, early = (judge_weather(each, unjudged(each), YEAR)[0] for each in (flows, flows[:end]))
    np.testing.assert_array_equal(early, whole[:end])
    count = 1 + end % 39
    runs = spoilt(RUNS, seed)
    known = on_runs(runs[:count], flows[: ROWS[count - 1] + 1])
    for early, whole in zip(known, on_runs(runs, flows), strict=True):
        np.testing.assert_array_equal(early, whole[:count])
    days = spoilt(PROFILES, seed)
    whole, early = (
        judge_days(each, unjudged(each[0]), Tolerance(3, is_steady=True))
        for each in (days, days[:, :count])
    )
    np.testing.assert_array_equal(early, whole[:, :count])


@given(st.integers(0, 99), st.sampled_from([2.0**-20, 2.0**20]))
def test_the_rivers_size_changes_no_verdict(seed, size):
    flows = spoilt(FLOWS, seed)
    np.testing.assert_array_equal(on_flows(size * flows), on_flows(flows))


@given(st.floats(1, 49), st.integers(YEAR, len(FLOWS)))
def test_a_flood_that_might_be_real_is_never_dropped(times_the_record, end):
    flows = np.append(FLOWS[:end], times_the_record * FLOWS[:end].max())
    assert not counts_as_missing(on_flows(flows))[-1]


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        (lambda run: run, Verdict.SOUND),
        (lambda run: run * np.array([1, 30, 30, 20, 10])[:, None], Verdict.SOUND),
        (lambda run: 0 * run, Verdict.TOO_LOW),
        (lambda run: run * np.array([1, 1, 0, 0, 0])[:, None], Verdict.TOO_LOW),
        (lambda run: run / 35, Verdict.TOO_LOW),
        (lambda run: run * 35, Verdict.TOO_HIGH),
        (lambda run: RUNS[-2], Verdict.COPIED),
    ],
    ids=["sound", "a storm", "zeros", "ends in zeros", "too low", "in cubic feet", "a copy"],
)
def test_each_fault_of_a_run(change, verdict):
    verdicts = on_runs(np.concatenate([RUNS[:-1], [change(RUNS[-1])]])).verdicts
    assert verdicts.tolist() == [Verdict.SOUND] * (len(RUNS) - 1) + [verdict]


def test_a_faulty_member_or_gauge_leaves_the_run():
    runs = RUNS.copy()
    runs[-1, 2, 3] = 1e20
    verdicts, faulty = on_runs(runs, np.append(FLOWS[:-1], 50 * FLOWS[-1]))
    assert not verdicts.any()
    assert np.argwhere(faulty).tolist() == [[len(runs) - 1, 3]]


def test_weather_in_another_unit_is_missing_but_a_record_storm_is_not():
    warmth = 10 + 12 * np.sin(np.arange(800) / 58)
    rain = CATCHMENT.weather["precipitation"].to_numpy()

    def last(values, value):
        values = np.append(values, value)
        return judge_weather(values, unjudged(values), YEAR)[0][-1]

    assert [last(warmth, each) for each in (28, 283, -999)] == [
        0,
        Verdict.TOO_HIGH,
        Verdict.TOO_LOW,
    ]
    assert [last(rain, each) for each in (4 * rain.max(), -5)] == [0, Verdict.TOO_LOW]


def test_real_gauges_are_seldom_flagged_and_keep_their_floods(shared):
    flagged = days = 0
    for file in (shared / "data/benchmarks/gauges").glob("[!_]*.csv"):
        flow = pd.read_csv(file, index_col=0, parse_dates=True)["discharge"]
        verdicts = pd.Series(on_flows(flow.to_numpy()), flow.index)
        maxima = flow.dropna().groupby(lambda day: day.year).idxmax()
        assert not counts_as_missing(verdicts[maxima]).any()
        flagged += (verdicts != Verdict.SOUND).sum()
        days += flow.count()
    assert 0 < flagged <= days / 1000


def test_one_earlier_run_does_not_settle_how_a_system_is_biased():
    members = np.array([3.0, 0.3])[:, None, None] * np.ones((2, 5, 3))
    judged = judge_runs(members, np.array([100, 500]), np.ones(600), np.zeros(2, np.int8))
    assert (judged.verdicts == Verdict.SOUND).all()
