from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from qdesn import QdesnError, QdesnWarning
from qdesn.forecasting.direct.model import Direct
from qdesn.forecasting.settings import DEFAULT_LEVELS, Forecaster
from qdesn.pipeline.view import known_on
from qdesn.rivers import forecasting as river_model
from qdesn.rivers.baselines import baselines, ensemble_quantiles
from qdesn.rivers.ensembles import Archive, Correction
from qdesn.rivers.examples import simulate_catchment
from qdesn.rivers.observations import Observations, assemble
from qdesn.rivers.schedule import choose_origins, refit_periods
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


def view(inputs, ensembles=None):
    """The whole record as a dataset, whose flows are in m³/s again."""
    days, history = CATCHMENT.gauge.index, inputs.history
    data = assemble(
        pd.Series(np.expm1(inputs.gauge), days),
        None if history is None else pd.Series(np.expm1(history), days),
        pd.DataFrame(inputs.weather, days) if inputs.weather.size else None,
        inputs.delays,
    )
    return data.assign(ensembles or {})


def fitted(inputs, with_ensemble=True):
    before = Observations.of(known_on(view(inputs), inputs.day(FIT_ROWS - 1)))
    record, seasons = river_model.fitting_record(before, SETTINGS, HORIZON, with_ensemble)
    return Direct.fit(record, SETTINGS), seasons


def forecast_baselines(inputs, ensembles, origins):
    made = baselines(
        view(inputs, ensembles), inputs.day(FIT_ROWS - 1), HORIZON, DEFAULT_LEVELS, origins
    )
    return dict(zip(made["model"].values, np.log1p(made["forecast"].values[:, 0]), strict=True))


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
    band = quantiles[:, 0], quantiles[:, -1]
    assert round(scores.check_loss(quantiles, outcome, DEFAULT_LEVELS).mean(), 4) == 0.7639
    assert round(scores.interval_score(*band, outcome, 0.9).mean(), 4) == 25.2028
    assert round(scores.acrps(quantiles, outcome, DEFAULT_LEVELS).mean(), 4) == 1.4424


@pytest.mark.parametrize(("history", "weather"), [(0, 0), (5, 3)])
def test_nothing_unknown_at_the_origin_reaches_its_forecast(history, weather):
    def forecasts(inputs, ensembles):
        ours = forecast(fitted(inputs), inputs, ensembles, ORIGINS[200:203])
        others = forecast_baselines(inputs, ensembles, ORIGINS[200:203])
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
    forecasts = forecast_baselines(inputs, stored(), origins)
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
    simple = forecast_baselines(inputs, None, ORIGINS[150:-1])["persistence"]
    assert (
        np.mean(
            scores.acrps(ours, outcome, DEFAULT_LEVELS)
            - scores.acrps(simple, outcome, DEFAULT_LEVELS)
        )
        < 0
    )


ISSUED = [day.date() for day in ORIGINS]


def cutoffs(origins, refit="yearly", inputs=None, issued=ISSUED):
    inputs = inputs or known()
    periods = refit_periods(inputs, choose_origins(inputs, issued, origins), refit, HORIZON)
    return [str(period.cutoffs[0]) for period in periods]


def test_origins_and_the_refit_schedule():
    assert choose_origins(known(), ISSUED, None) == ISSUED
    assert choose_origins(known(), ISSUED, "latest") == ISSUED[-1:]
    since = OriginRange(start=date(2024, 6, 1))
    assert cutoffs(since) == ["2023-12-18"]
    assert cutoffs(since, "quarterly") == ["2024-03-18", "2024-06-17", "2024-09-17"]
    with pytest.raises(QdesnError, match="origin 2024-12-01 has no forecast"):
        cutoffs((date(2024, 12, 1),))


def test_a_young_record_is_refitted_sooner_and_a_short_one_refused():
    assert cutoffs((date(2015, 9, 20),), issued=None) == ["2015-08-18"]
    for day in (date(2015, 1, 20), date(2001, 1, 1)):
        with pytest.raises(QdesnError, match="needs 67 days"):
            cutoffs((day,), issued=None)


def test_a_river_that_has_just_begun_to_flow_is_fitted_afresh():
    inputs = known()
    inputs.gauge[:-10] = 0
    assert cutoffs("latest", inputs=inputs) == [str(ISSUED[-1])]
