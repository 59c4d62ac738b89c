import numpy as np
import pandas as pd
import pytest

import qdesn
from qdesn import QDESN, QdesnError
from qdesn.forecasting.guards.calibration import calibrate
from tests.series import LEVELS, autoregression, daily, noise


@pytest.mark.parametrize("strategy", ["direct", "recursive"])
def test_nothing_after_an_origin_reaches_its_forecast(strategy):
    def forecasts(series, past):
        model = QDESN(4, LEVELS, strategy=strategy, reservoir={"units": 10})
        baselines = ["persistence", "climatology", "dqlm"]
        result = qdesn.backtest(
            model,
            series,
            past,
            start=series.index[300],
            step=20,
            refit_every=3,
            baselines=baselines,
        )
        return result["forecast"].to_numpy()

    series, past = autoregression(400), daily(noise(400, 1), "x")
    before = forecasts(series, past)
    series.iloc[321:] = 3 + 2 * noise(79, 2)
    past.iloc[321:] = 4
    after = forecasts(series, past)
    np.testing.assert_array_equal(after[:, :2], before[:, :2])
    assert not np.allclose(after[0, 2], before[0, 2])


def test_baselines_by_hand():
    result = qdesn.backtest(QDESN(2, LEVELS), daily(np.arange(120.0)), start="2015-04-11")
    first = result["forecast"].isel(origin=0)
    np.testing.assert_allclose(first.sel(model="persistence"), [[101] * 3, [102] * 3])
    np.testing.assert_allclose(first.sel(model="climatology"), [[10, 50, 90]] * 2)
    assert result["observed"][-1].isnull().to_numpy().tolist() == [False, True]
    assert qdesn.score(result, "lead")["n"].tolist()[:2] == [19, 18]


@pytest.mark.filterwarnings("error:.*so the origin is")
def test_values_held_back_for_scoring_are_not_reported_as_missing():
    result = qdesn.backtest(QDESN(2, LEVELS), daily(np.arange(120.0)), start="2015-04-11")
    assert result["origin"][0] == np.datetime64("2015-04-11")


def test_climatology_follows_the_season():
    days = np.arange(1500)
    series = daily(10 * np.sin(2 * np.pi * days / 365.25) + noise(1500))
    result = qdesn.backtest(QDESN(1, LEVELS), series, start=series.index[1100], step=5)
    assert qdesn.score(result).set_index("model").loc["climatology", "nse"] > 0.9


def test_climatology_tells_the_hours_apart_within_a_week():
    times = pd.date_range("2024-01-01", periods=96 * 43, freq="15min")
    series = pd.Series(5 * np.sin(times.hour * np.pi / 12) + 0.1 * noise(len(times)), times)
    model = QDESN(1, [0.5], seasons=["day", "week"])
    result = qdesn.backtest(model, series, start=times[-96], baselines="climatology")
    assert qdesn.score(result)["nse"].iloc[1] > 0.99


def test_models_are_scored_on_the_same_outcomes():
    result = qdesn.backtest(QDESN(2, LEVELS), autoregression(120), start="2015-04-11")
    result["forecast"][0, :10] = np.nan
    assert qdesn.score(result)["n"].tolist() == [17] * 3


def test_calibration_restores_coverage_from_known_errors_alone():
    levels, size, lead = np.array(LEVELS), 6000, 3
    narrow, outcomes = np.tile([0.5, 1.0, 1.5], (size, 1)), noise(size)
    n_known = np.arange(size) + 1 - lead
    adjusted = calibrate(narrow, outcomes, n_known, levels, 100, 0.01)
    below = (outcomes[3000:, None] < adjusted[3000:]).mean(axis=0)
    assert (np.abs(below - levels) < 3 * np.sqrt(levels * (1 - levels) / 3000)).all()
    outcomes[100 - lead + 1 :] = 99
    changed = calibrate(narrow, outcomes, n_known, levels, 100, 0.01)
    np.testing.assert_array_equal(changed[:101], adjusted[:101])


def test_selection_prefers_the_right_model_and_stops_at_its_end():
    series = daily(np.resize(5 * noise(11, 1), 500) + noise(500))
    candidates = {
        "plain": QDESN(2, LEVELS, reservoir={"units": 2, "density": 1}, lags=1),
        "seasonal": QDESN(2, LEVELS, seasons=[11]),
    }
    window = {"start": series.index[300], "end": series.index[399]}
    table = qdesn.select(candidates, series, **window)
    assert table.index.tolist() == ["seasonal", "plain"]
    series.iloc[400:] += 10
    assert qdesn.select(candidates, series, **window).equals(table)


@pytest.mark.parametrize("start", ["2030-01-01", "1990-01-01", "soon", "01/03/2015"])
def test_a_start_outside_the_series_is_refused(start):
    with pytest.raises(QdesnError, match="start"):
        qdesn.backtest(QDESN(2), autoregression(100), start=start)
