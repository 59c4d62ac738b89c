"""The reservoir that runs on through the horizon, on a simulated catchment."""

import numpy as np
import pytest
import xarray as xr

import qdesn
from benchmarks.stages import ENGINE
from qdesn.forecasting.engine.columns import LOOKBACK
from qdesn.forecasting.engine.request import Request
from qdesn.rivers.examples import simulate_catchment
from tests.series import LEVELS, noise

FLOW, _, RAIN, _ = simulate_catchment(years=8, origins=1)
MODEL = qdesn.QDESN(4, LEVELS, "log")


def loss(rain, **options):
    model = qdesn.QDESN(4, LEVELS, "log", **options)
    result = qdesn.backtest(model, FLOW, None, rain, start="2023-01-01", step=2, baselines=())
    return qdesn.score(result)["check_loss"].item()


@pytest.fixture(scope="module")
def default_loss():
    return loss(RAIN)


def test_the_reservoir_option_governs_the_network_that_turns_rain_into_flow(default_loss):
    assert loss(RAIN, reservoir={"units": 1}) > 1.1 * default_loss


def test_idle_covariates_cost_little_because_they_stay_out_of_the_network(default_loss):
    shocks = noise((8, len(RAIN)))
    idle = [*shocks[:4], *shocks[4:].cumsum(axis=1)]
    covariates = RAIN.assign(**{f"idle {n}": column for n, column in enumerate(idle)})
    assert loss(covariates) < 1.03 * default_loss
    with ENGINE["the test of relevance"]:
        assert loss(covariates) > 1.03 * default_loss


def test_a_long_series_gets_the_same_network_in_a_table():
    model = qdesn.QDESN(4, LEVELS, "log")
    alone = model.fit(FLOW[:-4], None, RAIN).forecast()
    table = FLOW[:-4].to_frame("y").assign(id="river")
    in_table = model.fit(table, None, RAIN).forecast().sel(series="river")
    np.testing.assert_allclose(in_table, alone, rtol=0.02)
    assert in_table["smoothing_weight"] == alone["smoothing_weight"] == 0
    assert len(model.diagnostics()) == 2


@pytest.mark.parametrize("known", [False, True])
def test_a_lead_sees_no_later_flow_and_only_the_rain_that_is_known(known):
    def forecast(flow, rain):
        covariates = (None, rain[-900:]) if known else (rain[-900:], None)
        design = {"start": "2024-10-01", "end": "2024-11-01", "step": 31, "baselines": ()}
        return qdesn.backtest(MODEL, flow[-900:], *covariates, **design)["forecast"][0]

    flow, rain = FLOW.copy(), RAIN.copy()
    flow["2024-11-02":] *= 5
    rain.loc["2024-11-04" if known else "2024-11-02" :] += 20
    before, after = forecast(FLOW, RAIN), forecast(flow, rain)
    unchanged = {"lead": [1, 2]} if known else {}
    xr.testing.assert_allclose(before.sel(unchanged), after.sel(unchanged), rtol=1e-5)
    assert (after[1, 2] > 1.5 * before[1, 2]).all() == known


def test_a_scenario_of_what_really_came_is_the_plain_forecast():
    fitted = qdesn.QDESN(4, LEVELS, "log").fit(FLOW[-900:-50], None, RAIN[-900:])
    fitted = fitted.update(FLOW[-50:-4])._fitted
    record, rows = fitted.record, np.array([870, 895])
    futures = record.future[rows[:, None] + np.arange(1 - LOOKBACK, 5)]
    requests = [Request(record, 0, rows, each) for each in (None, futures)]
    plain, scenario = (fitted.model.forecast([each], "sort", [None])[0] for each in requests)
    np.testing.assert_allclose(scenario.quantiles, plain.quantiles, atol=1e-3)
