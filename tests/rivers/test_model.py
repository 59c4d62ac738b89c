from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from qdesn import QdesnError, QdesnWarning
from qdesn.forecasting.direct.model import Direct
from qdesn.forecasting.settings import DEFAULT_LEVELS, Forecaster
from qdesn.rivers import model as river_model
from qdesn.rivers.archive import gather
from qdesn.rivers.baselines import ensemble_quantiles, forecast_baselines
from qdesn.rivers.ensembles import Archive, Correction
from qdesn.rivers.examples import simulate_catchment
from qdesn.rivers.observations import Observations
from qdesn.rivers.schedule import make_plan
from qdesn.rivers.settings import OriginRange
from qdesn.scoring import scores
from qdesn.sources.river import read_ensemble, read_gauge
from qdesn.sources.settings import EnsembleSource, GaugeSource

HORIZON = 7
SETTINGS = Forecaster(horizon=HORIZON)
CATCHMENT = simulate_catchment(years=10, origins=300, horizon=HORIZON)
ORIGINS = list(CATCHMENT.forecasts)
FIT_ROWS = len(CATCHMENT.gauge) - 7 * 150


def known(history=0, weather=0):
    flows = np.log1p([CATCHMENT.gauge, CATCHMENT.history])
    delays = {"history": history, "weather": weather}
    return Observations(
        CATCHMENT.gauge.index[0], *flows, CATCHMENT.weather.to_numpy(copy=True), delays
    )


def stored():
    members = np.array(list(CATCHMENT.forecasts.values()))
    digests = ("origin", list(map(str, ORIGINS)))
    variables = {"members": (("origin", "lead", "member"), members), "digest": digests}
    return xr.Dataset(variables, {"origin": ORIGINS})


def fitted(inputs, with_ensemble=True):
    record, seasons = river_model.fitting_record(
        inputs.on(inputs.day(FIT_ROWS - 1)), SETTINGS, HORIZON, with_ensemble
    )
    return Direct.fit(record, SETTINGS), seasons


@pytest.fixture(scope="module")
def model():
    return fitted(known())


def forecast(model, inputs, ensembles, origins, calibrate=True):
    archive = ensembles and Archive(ensembles, inputs, HORIZON)
    return river_model.forecast(*model, inputs, archive, inputs.rows(origins), HORIZON, calibrate)


def test_raw_glofas_scores_as_in_the_paper(shared):
    folder = shared / "data" / "river"
    members = read_ensemble(folder / "forecasts" / "2022-12-25.csv", EnsembleSource(directory="."))
    outcome = np.log1p(read_gauge(folder / "gauge.csv", GaugeSource(file="."))[members.index])
    quantiles = ensemble_quantiles(np.log1p(members.to_numpy()), DEFAULT_LEVELS)
    band = scores.central_interval(quantiles, DEFAULT_LEVELS, 0.9)
    assert round(scores.check_loss(quantiles, outcome, DEFAULT_LEVELS).mean(), 4) == 0.7639
    assert round(scores.interval_score(*band, outcome, 0.9).mean(), 4) == 25.2028
    assert round(scores.acrps(quantiles, outcome, DEFAULT_LEVELS).mean(), 4) == 1.4424


@pytest.mark.parametrize(("history", "weather"), [(0, 0), (5, 3)])
def test_nothing_unknown_at_the_origin_reaches_its_forecast(history, weather):
    def forecasts(inputs, ensembles):
        ours = forecast(fitted(inputs), inputs, ensembles, ORIGINS[200:203])
        archive = Archive(ensembles, inputs, HORIZON)
        rows = inputs.rows(ORIGINS[200:203])
        others = forecast_baselines(inputs, archive, FIT_ROWS, rows, HORIZON, DEFAULT_LEVELS)
        return np.array([ours, *others.values()])

    inputs, ensembles = known(history, weather), stored()
    before = forecasts(inputs, ensembles)
    after_origin = inputs.rows(ORIGINS)[200] + 1
    inputs.gauge[after_origin:] += 1
    inputs.history[after_origin - history :] += 2
    inputs.weather[after_origin - weather :] += 30
    ensembles["members"][201:] *= 3
    after = forecasts(inputs, ensembles)
    np.testing.assert_array_equal(after[:, 0], before[:, 0])
    assert not np.allclose(after[0, 1], before[0, 1])


def test_past_ensembles_mend_one_that_is_biased_and_too_narrow(model):
    inputs, origins = known(), ORIGINS[150:-1]
    rows = inputs.rows(origins)
    outcome = inputs.gauge[rows[:, None] + np.arange(1, HORIZON + 1)]
    archive = Archive(stored(), inputs, HORIZON)
    forecasts = forecast_baselines(inputs, archive, FIT_ROWS, rows, HORIZON, DEFAULT_LEVELS)
    forecasts["qdesn"] = forecast(model, inputs, stored(), origins)
    forecasts["uncalibrated"] = forecast(model, inputs, stored(), origins, calibrate=False)
    loss = {name: scores.acrps(q, outcome, DEFAULT_LEVELS).mean() for name, q in forecasts.items()}
    cover = {
        name: scores.coverage(q[..., 0], q[..., -1], outcome).mean()
        for name, q in forecasts.items()
    }
    assert min(loss, key=loss.get) == "qdesn"
    assert loss["emos"] < loss["glofas"]
    error = np.sqrt(0.9 * 0.1 / len(origins))  # as if an origin's leads were one outcome
    assert cover["uncalibrated"] < 0.9 - 3 * error < cover["qdesn"] < 0.9 + 3 * error


def test_the_correction_recovers_a_known_bias_and_spread():
    rng = np.random.default_rng(0)
    mean, variance = rng.uniform(1, 4, (1, 20_000)), rng.exponential(0.1, (1, 20_000))
    outcome = rng.normal(0.5 + 1.2 * mean, np.sqrt(3 * variance + 0.1))
    correction = Correction.fit(mean, variance, outcome)
    # Three standard errors of each estimate.
    assert (
        np.abs(np.ravel(correction[:4]) - [0.5, 1.2, 3, 0.1]) < [0.033, 0.013, 0.18, 0.01]
    ).all()


@pytest.mark.parametrize("members", [1, 2])
def test_any_number_of_members_will_do(model, members):
    ensembles = stored().isel(member=slice(members))
    assert (np.diff(forecast(model, known(), ensembles, ORIGINS[-1:])) > 0).all()


def test_inputs_that_stop_before_the_origin_are_bridged_and_dated(model):
    inputs = known()
    complete = forecast(model, inputs, stored(), ORIGINS[-1:])
    inputs.gauge[-1:] = inputs.history[-4:] = inputs.weather[-6:] = np.nan
    ages = inputs.ages(inputs.rows(ORIGINS[-1:]))
    assert {name: age.item() for name, age in ages.items()} == {
        "gauge": 1,
        "history": 4,
        "weather": 6,
    }
    bridged = forecast(model, inputs, stored(), ORIGINS[-1:])
    assert ((complete[..., 0] < bridged[..., -1]) & (bridged[..., 0] < complete[..., -1])).all()
    inputs.gauge[-20:] = np.nan
    with pytest.warns(QdesnWarning, match="the gauge stopped 20 days before"):
        assert np.isnan(forecast(model, inputs, stored(), ORIGINS[-1:])).all()


def test_a_gauge_alone_beats_persistence():
    inputs = known()._replace(history=None, weather=np.empty((len(CATCHMENT.gauge), 0)), delays={})
    rows = inputs.rows(ORIGINS[150:-1])
    outcome = inputs.gauge[rows[:, None] + np.arange(1, HORIZON + 1)]
    ours = forecast(fitted(inputs, with_ensemble=False), inputs, None, ORIGINS[150:-1])
    simple = forecast_baselines(inputs, None, FIT_ROWS, rows, HORIZON, DEFAULT_LEVELS)[
        "persistence"
    ]
    assert (
        np.mean(
            scores.acrps(ours, outcome, DEFAULT_LEVELS)
            - scores.acrps(simple, outcome, DEFAULT_LEVELS)
        )
        < 0
    )


def plan(origins, refit="yearly", inputs=None):
    issued = [day.date() for day in ORIGINS]
    return make_plan(inputs or known(), stored(), issued, origins, refit, HORIZON)


def test_origins_and_the_refit_schedule():
    assert len(plan(None).origins) == 300
    assert list(plan("latest").origins) == [str(ORIGINS[-1].date())]
    since = OriginRange(start=date(2024, 6, 1))
    assert list(plan(since).periods) == ["2023-12-18"]
    assert list(plan(since, "quarterly").periods) == ["2024-03-18", "2024-06-17", "2024-09-17"]
    with pytest.raises(QdesnError, match="origin 2024-12-01 has no forecast"):
        plan((date(2024, 12, 1),))


def test_a_young_record_is_refitted_sooner_and_a_short_one_refused():
    empty = gather({}, None)
    young = make_plan(known(), empty, None, (date(2015, 9, 20),), "yearly", HORIZON)
    assert list(young.periods) == ["2015-08-18"]
    with pytest.raises(QdesnError, match="needs 67 days"):
        make_plan(known(), empty, None, (date(2015, 1, 20),), "yearly", HORIZON)


def test_a_river_that_has_just_begun_to_flow_is_fitted_afresh():
    inputs = known()
    inputs.gauge[:-10] = 0
    assert list(plan("latest", inputs=inputs).periods) == [str(ORIGINS[-1].date())]


def test_a_revision_changes_only_the_digests_after_it():
    inputs, day = known(), pd.Timestamp("2024-06-01")
    before = plan(None, inputs=inputs)
    inputs.gauge[inputs.rows([day])] += 0.1
    after = plan(None, inputs=inputs)
    assert [p.digest for p in after.periods.values()] == [p.digest for p in before.periods.values()]
    changed = [
        origin for origin, digest in after.origins.items() if digest != before.origins[origin]
    ]
    assert changed == [str(origin.date()) for origin in ORIGINS if origin >= day]
