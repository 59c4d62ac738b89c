"""The parts of the default river model one by one, on inputs whose right answer is plain."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtri

from qdesn import QdesnWarning
from qdesn.forecasting.engine.columns import LOOKBACK
from qdesn.forecasting.engine.readout import LEVELS
from qdesn.rivers import combination
from qdesn.rivers.combination import Combination, ComponentForecasts
from qdesn.rivers.components import _from_an_old_reading
from qdesn.rivers.ensembles import ERROR_PREDICTORS, MEMBERS, Archive
from qdesn.rivers.floods import agreeing_with, summarise
from qdesn.rivers.forecasting import combined_forecasts
from qdesn.rivers.gauge_scale import DRY, GaugeScale
from qdesn.rivers.lateness import recent_doubts
from qdesn.rivers.limits import limits_of
from qdesn.rivers.observations import Observations, assemble
from qdesn.rivers.settings import ReturnPeriod
from qdesn.rivers.weather import WeatherScenarios
from qdesn.steps import DAILY

SCORES = ndtri(LEVELS)
MEDIAN = LEVELS.tolist().index(0.5)


def view_of(flows, rain=None):
    days = pd.date_range("2015-01-01", periods=len(flows))
    weather = None if rain is None else pd.DataFrame({"rain": rain}, days)
    return assemble(pd.Series(flows, days), None, weather, {})


def archive_of(log_flows, rows, log_members):
    """The archive of runs (origin, lead, member) from these rows. All is log(1 + flow)."""
    view = view_of(np.expm1(log_flows))
    view["members"] = ("origin", "lead", "member"), np.expm1(log_members)
    view = view.assign_coords(origin=view["time"].values[rows])
    return Archive(view, Observations.of(view), horizon=log_members.shape[1])


def combined_from_the_last(log_flows, medians, members):
    """The forecast from the last origin. The origins are the first days of the record.

    `medians` is (origin, component, lead), and `members` (component, lead, member).
    """
    origins, count, leads = medians.shape
    view = view_of(np.expm1(log_flows))
    days = view["time"].values[:origins]
    components = xr.Dataset(
        {
            "quantiles": (("day", "component", "lead", "level"), medians[..., None] + 0.2 * SCORES),
            "members": (("day", "component", "lead", "member"), [members] * origins),
            "error_predictors": (
                ("day", "component", "predictor"),
                np.zeros((origins, count, ERROR_PREDICTORS)),
            ),
            "run_age": (("day", "component"), np.zeros((origins, count))),
            "template": (("draw", "step"), np.random.default_rng(0).normal(size=(1000, leads))),
        },
        {"day": days, "component": ["gauge", "learnt"][:count]},
    )
    view = view.assign_coords(origin=days)
    [last] = combined_forecasts(view, components, GaugeScale(1), days[-1:], calibrate=True)
    return last


def test_the_weight_goes_to_the_component_that_was_right_at_each_lead():
    flows = np.random.default_rng(0).uniform(2, 5, 203)
    rows = np.arange(201)[:, None] + [1, 2]
    right_and_a_day_late = np.stack([flows[rows], flows[rows - 1]], axis=1)
    last = combined_from_the_last(flows, right_and_a_day_late, np.zeros((2, 2, MEMBERS)))
    assert (last.weights[0] > 0.9).all()  # from a prior weight of 0


def test_a_path_stays_with_its_member():
    members = np.tile(0.2 * ndtri((np.arange(MEMBERS) + 0.5) / MEMBERS), (1, 2, 1))
    last = combined_from_the_last(np.full(9, 3.0), np.full((1, 1, 2), 3.0), members)
    first, second = np.log1p(last.paths().T)
    # The members explain 1 / (1 + 0.3²) of the variance, and the errors are independent.
    expected = 0.915
    error = (1 - expected**2) / np.sqrt(len(first))
    assert np.corrcoef(first, second)[0, 1] == pytest.approx(expected, abs=4 * error)


def forecasts_of_two(medians):
    """A combination of a gauge and raw members, and forecasts with `medians` (origin, 2, lead)."""
    blend = Combination(["gauge", "raw"], horizon=medians.shape[2], gauge_weight=1)
    predictors = np.zeros((len(medians), 2, ERROR_PREDICTORS))
    quantiles = medians[..., None] + 0.2 * SCORES
    return blend, ComponentForecasts.of(quantiles, predictors, blend.is_raw, LEVELS)


def test_a_storm_in_the_members_is_damped_less_than_a_fall():
    blend, forecasts = forecasts_of_two(np.array([[[4.0], [6.0]], [[4.0], [2.0]]]))
    storm, fall = blend.apply(blend.prior, forecasts).quantiles[:, 0, MEDIAN]
    assert fall == pytest.approx(3, abs=1e-4)
    assert 5.1 < storm < 6


def test_a_combination_that_has_not_settled_is_pointed_out(monkeypatch):
    rng = np.random.default_rng(0)
    blend, forecasts = forecasts_of_two(rng.normal(5, 1, (30, 2, 2)))
    outcomes = rng.normal(5, 1, (30, 2))
    with warnings.catch_warnings(action="error"):
        blend.fit(forecasts, outcomes, np.arange(30))
    monkeypatch.setattr(combination, "_MOST_EVALUATIONS", 2)
    with pytest.warns(QdesnWarning, match="had not settled"):
        parameters = blend.fit(forecasts, outcomes, np.arange(30))
    assert np.isfinite(parameters).all()


def test_corrected_members_keep_their_order_at_each_lead():
    rng = np.random.default_rng(0)
    history = rng.uniform(2, 3, 60)
    runs = rng.uniform(2, 3, (50, 3, MEMBERS))
    archive = archive_of(history, np.arange(50), runs)
    corrected = archive.corrected_members(49, history, delay=0)
    driest_first = runs[-1][:, runs[-1].sum(axis=0).argsort()]
    np.testing.assert_array_equal(corrected.argsort(), driest_first.argsort())


def test_the_members_recent_errors_by_hand():
    gauge = np.array([1.0, 2.0, 2.5, 4.0])
    first_leads = np.array([1.5, 2.4, 3.1, 3.8])  # the first three erred by 0.5, 0.1 and 0.9
    archive = archive_of(gauge, np.arange(4), first_leads[:, None, None])
    np.testing.assert_allclose(archive.error_predictors(3, gauge), [1, 0.9, 0.5, 0.2])
    np.testing.assert_allclose(archive.error_predictors(0, gauge), [1, -0.5, -0.5, -0.5])


def test_each_day_of_a_scenario_follows_the_newest_weather_forecast_for_that_day():
    rain = np.random.default_rng(0).uniform(0, 10, 1000)
    rows = np.arange(900, 990)
    runs = rain[rows[:, None] + [1, 2, 3]]  # exact, so that they earn full trust
    runs[-1] = [1, 9, 3]
    runs[-2, 1:] = [8, 2]  # what the run before said of the same days
    view = view_of(np.ones(1000), rain)
    dims = "issued", "days_ahead", "scenario", "forecast_variable"
    view["weather_forecasts"] = dims, runs[..., None, None]
    view = view.assign_coords(issued=view["time"].values[rows], forecast_variable=["rain"])
    scenarios = WeatherScenarios(view, Observations.of(view), fit_rows=900)
    members = scenarios.around(origin=989, start=989, steps=3)[..., 0]
    np.testing.assert_allclose(members[:, LOOKBACK - 1], rain[989])
    np.testing.assert_allclose(members[:, LOOKBACK:], [[1, 9, 3]] * MEMBERS, atol=0.01)


@pytest.mark.parametrize("delay", [0, 2])
def test_an_engine_reads_each_days_weather_only_once_it_has_arrived(delay):
    view = view_of(np.ones(10), rain=np.arange(10.0))
    view["weather"].attrs["delay"] = delay
    record = Observations.of(view).record(seasons=[], ahead=1)
    np.testing.assert_array_equal(record.past[delay:, 0], np.arange(10 - delay))


def test_an_old_reading_counts_by_the_rivers_memory():
    days = np.arange(1500)
    slow = 3 + np.sin(days / 70)
    origin = 1435  # ten days after the last reading, which is a crest
    record = Observations.of(view_of(np.expm1(slow))).record(seasons=["year"], ahead=1)
    record.target[origin - 9 :] = np.nan
    quantiles = _from_an_old_reading(record, fit_rows=1400, origins=np.array([origin]), horizon=1)
    assert quantiles[0, 0, MEDIAN] == pytest.approx(slow[origin - 10], abs=0.1)


def test_a_dry_gauge_sinks_as_its_spell_lasts_and_comes_back_as_no_flow():
    scale = GaugeScale(unit=0.1)
    flows = np.array([1.0, 0, 0, 0, 2, 0])
    scaled = scale.apply(flows)
    assert DRY > scaled[1] > scaled[2] > scaled[3]
    assert scaled[5] == scaled[1]
    np.testing.assert_allclose(scale.invert(scaled, DRY), flows)


def test_a_peak_is_never_below_a_steps_own_quantile():
    spells = summarise([np.array([[1.0, 2, 2]])], horizon=3, levels=[0.5], limits=[])
    agreed = agreeing_with(spells, np.array([[[1.1], [2.5], [1.0]]]), DAILY)
    assert agreed["peak"].values.ravel().tolist() == [1.1, 2.5, 2.5]


def test_a_doubt_lasts_for_a_week():
    view = view_of(np.ones(20))
    days = view.indexes["time"]
    view["doubtful"] = "time", (days == days[5]).astype(float)
    is_doubted = [bool(recent_doubts(view, day)) for day in days]
    assert np.flatnonzero(is_doubted).tolist() == [5, 6, 7, 8, 9, 10, 11]


def test_a_return_level_ignores_the_floods_after_the_fit():
    flows = np.random.default_rng(0).exponential(size=7 * 365)
    rare = {"rare": ReturnPeriod(return_period=10)}
    before = limits_of(rare, view_of(flows), fit_rows=6 * 365)
    flows[-100] = 1000
    assert limits_of(rare, view_of(flows), fit_rows=6 * 365) == before
