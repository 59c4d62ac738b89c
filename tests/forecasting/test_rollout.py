"""The reservoir that runs on through the horizon, on a simulated catchment."""

import numpy as np
import pytest
import xarray as xr

import qdesn
from qdesn.forecasting.direct.features import LOOKBACK
from qdesn.forecasting.direct.model import Predictor
from qdesn.forecasting.direct.rollout import FeedbackReservoir
from qdesn.rivers.examples import simulate_catchment
from tests.series import LEVELS

FLOW, _, RAIN, _ = simulate_catchment(years=8, origins=1)
MODEL = qdesn.QDESN(4, LEVELS, "log")


def loss(*covariates, flow=FLOW):
    result = qdesn.backtest(MODEL, flow, *covariates, start="2023-01-01", step=2, baselines=())
    return qdesn.score(result)["check_loss"].item()


def test_the_reservoirs_states_turn_known_rain_into_flow(monkeypatch):
    whole, regressors = loss(None, RAIN), FeedbackReservoir.regressors

    def zeroed(self, memory, direct):
        states, inputs = regressors(self, self.scaler.centre + 0 * memory, direct)
        return 0 * states, inputs

    monkeypatch.setattr(FeedbackReservoir, "regressors", zeroed)
    assert loss(None, RAIN) > 1.1 * whole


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
    scenario = fitted.model.feature_map.scenario(record, rows, futures)
    predictor = Predictor(fitted.model, record, calibrate=True)
    for lead in (1, 4):
        plain = predictor.quantiles(rows, lead)
        np.testing.assert_allclose(predictor.quantiles(rows, lead, scenario), plain, atol=1e-4)
