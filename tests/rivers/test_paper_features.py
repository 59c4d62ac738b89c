"""The inputs and feature maps of the paper's river model, on a simulated catchment."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from qdesn.errors import QdesnError, QdesnWarning
from qdesn.features.gaps import with_climatology
from qdesn.inference.models.two_source.model import fit_two_sources
from qdesn.pipeline.view import known_on
from qdesn.rivers.examples import simulate_catchment
from qdesn.rivers.observations import Observations, assemble
from qdesn.rivers.paper.features import Features, block_columns
from qdesn.rivers.paper.inputs import Inputs
from qdesn.rivers.paper.settings import FutureWeather, PaperModel
from qdesn.rivers.paper.weather import WeatherAhead

SMALL = {"reservoir": {"units": 12}, "reservoir_lags": 6, "readout_lags": 3, "washout": 30}
HORIZON = 8
RIVER = simulate_catchment(years=3, origins=4, horizon=HORIZON, members=5)
ORIGIN = f"{min(RIVER.forecasts):%Y-%m-%d}"
LAST = RIVER.gauge.index.get_loc(ORIGIN)


def record(**delays):
    flows = (np.log1p(flow.to_numpy()) for flow in (RIVER.gauge, RIVER.history))
    return Observations(RIVER.gauge.index[0], *flows, RIVER.weather.to_numpy(copy=True), delays)


def inputs(known=None, members=None, forecast=None, **weather):
    known = known or record()
    members = RIVER.forecasts[pd.Timestamp(ORIGIN)].to_numpy() if members is None else members
    days, origin = RIVER.gauge.index, pd.Timestamp(ORIGIN).date()
    flows = (pd.Series(np.expm1(flow), days) for flow in (known.gauge, known.history))
    rain = pd.DataFrame(known.weather, days, ["precipitation"]) if known.weather.size else None
    data = assemble(*flows, rain, known.delays)
    ahead = WeatherAhead.read(data, origin, HORIZON, FutureWeather(file=forecast, **weather))
    return Inputs.of(known_on(data, origin), members, HORIZON, ahead)


def problem(given=None, **options):
    settings = PaperModel(**SMALL | options)
    return Features.build(given or inputs(), settings).data(settings, 0.5)


def test_the_defaults_are_the_papers_and_survive_partial_overrides():
    assert 2 * block_columns(PaperModel(), variables=2) == 1686
    changed = PaperModel(reservoir={"units": 50}, discrepancy_prior={"global_scale": 0.01})
    assert (changed.reservoir.leak, changed.discrepancy_prior.slab_prior) == ((0.1,), (2, 4))
    with pytest.raises(ValidationError, match="not both"):
        FutureWeather(file="a.csv", directory="b")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"reservoir_lags": 20, "readout_lags": 0},
        {"reservoir": {"units": (9, 7, 5), "reduced_units": (4, 3), "lower_activation": "tanh"}},
        {"reservoir": {"units": (8, 6), "activation": "sigmoid", "leak": (0.3, 1), "density": 0.5}},
        {"reservoir": {"units": 10, "activation": "relu", "density": 0.5}},
    ],
)
def test_the_path_jacobian_matches_finite_differences(options):
    future = problem(**options).future
    path, nudges = future.start, 1e-6 * np.eye(HORIZON)
    differences = (
        future.reference.rows(path + nudges) - future.reference.rows(path - nudges)
    ) / 2e-6
    jacobian = future.reference.jacobian(path)
    assert np.abs(jacobian).max() > 0.01
    np.testing.assert_allclose(jacobian, differences.swapaxes(0, 1), atol=1e-8)


def test_the_rows_ahead_are_those_that_the_record_would_have_made():
    """With the last days of the gauge withheld, and their true values given as the path."""
    settings, whole = PaperModel(**SMALL), inputs()
    built = Features.build(whole, settings)
    past, series = len(built.gauge) - HORIZON, built.series[:-HORIZON].copy()
    series[past:, 0] = 0
    states = built.reference_states
    earlier = built._replace(
        state=states[past - 1].astype(float),
        reference_states=states[:past],
        discrepancy_states=built.discrepancy_states[:-HORIZON],
        series=series,
        gauge=built.gauge[:past],
        history=built.history[:past],
        anchors=built.anchors[:-HORIZON],
    )
    rows = earlier.data(settings, 0.5).future.reference.rows(whole.gauge[past:])
    np.testing.assert_allclose(rows, built.data(settings, 0.5).reference[past:], atol=1e-6)


def test_no_design_row_sees_its_own_target():
    """Two days swap their flows, which leaves the scaling as it was."""
    known, day = record(), 500
    before = problem(inputs(known))
    for flow in (known.gauge, known.history):
        flow[[day, day + 90]] = flow[[day + 90, day]]
    after = problem(inputs(known))
    for block in ("reference", "discrepancy"):
        change = np.abs(getattr(after, block) - getattr(before, block)).max(axis=1)
        assert change[: day + 1].max() < 1e-6 < 1e-3 < change[day + 1]
    rows, path = before.future.reference.rows, before.future.start
    for step in range(HORIZON):
        moved = rows(path + np.eye(HORIZON)[step]) != rows(path)
        assert moved.any(axis=1).tolist() == [later > step for later in range(HORIZON)]


def test_nothing_that_arrives_after_the_origin_is_read():
    known = record(history=5, weather=3)
    before = inputs(known)
    known.gauge[LAST + 1 :] = known.history[LAST - 4 :] = known.weather[LAST - 2 :] = 9
    np.testing.assert_equal(inputs(known)[2:], before[2:])
    known.weather[LAST - 3] += 1
    with pytest.raises(AssertionError):
        np.testing.assert_equal(inputs(known)[2:], before[2:])


def test_the_anchor_is_the_last_known_discrepancy():
    known = record(history=4)
    discrepancy, given = known.history - known.gauge, inputs(known)
    always, future = (problem(given, anchor=anchor) for anchor in ("always", "future"))
    np.testing.assert_allclose(always.glofas[100], known.history[100] - discrepancy[99])
    np.testing.assert_allclose(future.glofas[100], known.history[100])
    for data in (always, future):
        assert np.isnan(data.glofas[-4:]).all()
        np.testing.assert_allclose(data.future.glofas, given.members - discrepancy[LAST - 4])


def test_realised_weather_is_blended_by_its_weight():
    usual, half = (inputs(realised_weight=weight).weather[LAST + 1 :] for weight in (0, 0.5))
    np.testing.assert_allclose(half, (usual + record().weather[LAST + 1 :][:HORIZON]) / 2)
    known = record()
    known.weather[LAST + 3 :] = np.nan
    with pytest.warns(QdesnWarning, match="missing on 6 of the 8 days"):
        inputs(known, realised_weight=1)
    known.weather[LAST + 1 :] = np.nan
    with pytest.raises(QdesnError, match="`realised_weight` needs the weather"):
        inputs(known, realised_weight=1)


def test_a_weather_forecast_fills_the_days_that_are_not_observed(tmp_path):
    path, days = tmp_path / "rain.csv", pd.date_range(ORIGIN, periods=7, name="date").shift(-2)
    pd.DataFrame({"Precipitation": 20.0}, days).to_csv(path)
    with pytest.warns(QdesnWarning, match="no precipitation on 4 of the 8 days ahead"):
        weather = inputs(record(weather=1), forecast=str(path)).weather[:, 0]
    assert weather[LAST - 1] == RIVER.weather.iloc[LAST - 1, 0]
    assert (weather[LAST : LAST + 5] == 20).all() and (weather[LAST + 5 :] < 20).all()
    pd.DataFrame({"snow": 1.0}, days).to_csv(path)
    with pytest.raises(QdesnError, match=r"rain.csv: none of its columns"):
        inputs(forecast=str(path))
    pd.DataFrame({"precipitation": 1.0}, days.shift(-30)).to_csv(path)
    with pytest.raises(QdesnError, match=r"rain.csv: runs from"):
        inputs(forecast=str(path))


def test_realised_weather_does_not_pass_for_a_forecast(tmp_path):
    known, path = record(), str(tmp_path / "rain.csv")
    known.weather[LAST:] += np.arange(len(known.weather) - LAST)[:, None]
    pd.DataFrame(known.weather, RIVER.weather.index, ["precipitation"]).to_csv(path)
    with pytest.raises(QdesnError, match="is no forecast"):
        inputs(known, forecast=path)


def test_inputs_older_than_their_delay_are_pointed_out():
    known = record(history=5)
    known.history[LAST - 19 :] = np.nan
    with pytest.warns(QdesnWarning, match="the history stops 20 days before"):
        inputs(known)


def test_climatology_follows_the_season_and_sets_out_from_the_last_value():
    days = pd.date_range("2000-01-01", "2011-12-31")
    season = np.cos(2 * np.pi * days.day_of_year / 365.25).to_numpy()
    soil = pd.DataFrame({"soil": season + 0.2 * np.sin(np.arange(len(days)) / 6)}, days)
    filled = with_climatology(soil.mask(np.arange(len(days))[:, None] >= 3760))["soil"].to_numpy()
    assert abs(filled[3760] - filled[3759]) < 0.03 < abs(filled[3759] - season[3759])
    np.testing.assert_allclose(filled[-200:], season[-200:], atol=0.05)


@given(st.lists(st.floats(-1e6, 1e6) | st.none(), min_size=1, max_size=50))
def test_climatology_keeps_what_is_known_and_stays_in_its_range(values):
    weather = pd.DataFrame(
        {"x": [*values, 1.0]}, pd.date_range("2020-12-10", periods=len(values) + 1)
    )
    filled = with_climatology(weather.astype(float))["x"]
    assert filled.between(weather["x"].min(), weather["x"].max()).all()
    assert (filled == weather["x"])[weather["x"].notna()].all()


def test_a_short_record_is_refused_with_the_settings_to_shrink():
    with pytest.raises(QdesnError, match=r"662 columns.*`readout_lags`.*units.*`washout`"):
        Features.build(inputs(), PaperModel())
    with pytest.warns(QdesnWarning, match="may overfit"):
        problem(readout_lags=150)


def test_weather_that_cannot_serve_is_refused():
    known = record()
    with pytest.raises(QdesnError, match="needs the river's past `weather`"):
        inputs(known._replace(weather=known.weather[:, :0]), realised_weight=1)
    known.weather[: LAST + 1] = np.nan
    with pytest.raises(QdesnError, match="precipitation has no value"):
        inputs(known)


def forecast(given, level=0.5):
    data, method = problem(given), {"kind": "vb", "draws": 100, "max_iterations": 40}
    posterior = fit_two_sources(data, level, PaperModel(method=method), 0)
    assert posterior.converged
    return posterior.ahead(data)[0].mean(axis=0)


def test_gaps_and_late_inputs_barely_move_the_forecast():
    known = record(history=5, weather=5)
    known.gauge[200:260] = known.history[400:420] = known.weather[:100] = np.nan
    known.gauge[LAST - 2 :] = np.nan
    with pytest.warns(QdesnWarning, match="stops 3 days before"):
        ragged = forecast(inputs(known))
    assert len(ragged) == 3 + HORIZON
    assert np.abs(ragged[3:] - forecast(inputs())).mean() < 0.3 * np.nanstd(known.gauge)


@pytest.mark.parametrize("level", [0.01, 0.5, 0.95])
def test_members_that_agree_do_not_stall_the_fit(level):
    """As in a dry season. Each lead then pins the path and the coefficients to one another."""
    members = RIVER.forecasts[pd.Timestamp(ORIGIN)].to_numpy()[:, :1].repeat(51, axis=1)
    assert np.isfinite(forecast(inputs(members=members), level)).all()


def test_a_river_that_never_flows_is_forecast_dry():
    known = record()
    known.gauge[:] = known.history[:] = 0
    assert forecast(inputs(known, np.zeros((HORIZON, 5)))) == pytest.approx(0, abs=1e-3)


def test_one_member_of_one_lead_needs_no_weather():
    known = record()
    with pytest.warns(QdesnWarning, match="ends at lead 1"):
        given = inputs(known._replace(weather=known.weather[:, :0]), np.array([[3.0]]))
    assert forecast(given) == pytest.approx([known.gauge[LAST]], abs=0.3)
