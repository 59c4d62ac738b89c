"""The default river model, on a simulated catchment whose ensemble is biased and too narrow."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from qdesn import QdesnError
from qdesn.forecasting.engine.readout import GRID
from qdesn.forecasting.settings import DEFAULT_LEVELS
from qdesn.report.blocks import Section
from qdesn.rivers.baselines import ensemble_quantiles
from qdesn.rivers.ensembles import Correction
from qdesn.scoring import scores
from qdesn.sources.river import read_ensemble, read_gauge
from qdesn.sources.settings import EnsembleSource, GaugeSource
from tests.rivers.rivers import (
    CATCHMENT,
    COVERAGE_ERROR,
    ORIGINS,
    SCORED,
    afresh,
    archive,
    forecast,
)
from tests.rivers.rivers import scores as scores_of

pytestmark = pytest.mark.usefixtures("here")
WHOLE_ARCHIVE = archive(CATCHMENT.forecasts)
EARLY_MEMBERS = WHOLE_ARCHIVE.loc[: ORIGINS[45]]
MEMBERS = WHOLE_ARCHIVE.loc[ORIGINS[-200] :]
ALL = {"history": CATCHMENT.history, "weather": CATCHMENT.weather, "forecasts": MEMBERS}


def ours(results):
    return results["forecast"].sel(model="qdesn")


def assert_calibrated(table):
    assert table.loc["qdesn", "coverage"] == pytest.approx(0.9, abs=3 * COVERAGE_ERROR)


def test_raw_glofas_scores_as_in_the_paper(shared):
    folder = shared / "data" / "river"
    members = read_ensemble(folder / "forecasts" / "2022-12-25.csv", EnsembleSource(directory="."))
    outcome = np.log1p(read_gauge(folder / "gauge.csv", GaugeSource(file="."))[members.index])
    quantiles = ensemble_quantiles(np.log1p(members.to_numpy()), DEFAULT_LEVELS)
    band = quantiles[:, 0], quantiles[:, -1]
    assert round(scores.check_loss(quantiles, outcome, DEFAULT_LEVELS).mean(), 4) == 0.7639
    assert round(scores.interval_score(*band, outcome, 0.9).mean(), 4) == 25.2028
    assert round(scores.acrps(quantiles, outcome, DEFAULT_LEVELS).mean(), 4) == 1.4424


def test_the_correction_recovers_a_known_bias_and_spread():
    rng = np.random.default_rng(0)
    mean, variance = rng.uniform(1, 4, (1, 20_000)), rng.exponential(0.1, (1, 20_000))
    outcome = rng.normal(0.5 + 1.2 * mean, np.sqrt(3 * variance + 0.1))
    correction = Correction.fit(mean, variance, outcome)
    # Three standard errors of each estimate.
    assert (
        np.abs(np.ravel(correction[:4]) - [0.5, 1.2, 3, 0.1]) < [0.033, 0.013, 0.18, 0.01]
    ).all()


@pytest.mark.parametrize("delay", [0, 4])
def test_nothing_unknown_at_the_origin_reaches_its_forecast(delay):
    days, origin = [f"{day:%F}" for day in ORIGINS[40:44]], ORIGINS[41]
    tables = ALL | {"gauge": CATCHMENT.gauge, "forecasts": EARLY_MEMBERS}
    tables = {name: table.loc[: ORIGINS[46]].copy() for name, table in tables.items()}
    tables["weather_forecasts"] = EARLY_MEMBERS.iloc[:, :1].set_axis(["precipitation"], axis=1)
    options = {"delays": {"history": delay, "weather": delay}, "thresholds": {"high": 20}}
    before = forecast(tables, days, **options)
    for name, table in tables.items():
        late = pd.Timedelta(days=delay * (name in ("history", "weather")))
        table[table.index.get_level_values(0) > origin - late] += 9
    shutil.rmtree("results")  # or the earlier rows would be carried over
    after = forecast(tables, days, **options)
    for name in ("forecast", "chance_by", "peak"):
        xr.testing.assert_allclose(after[name][:, :2], before[name][:, :2], rtol=1e-5)
    assert not np.allclose(ours(after)[2], ours(before)[2])


def test_a_column_that_only_later_weather_forecasts_have_leaves_earlier_origins_alone():
    days = [f"{day:%F}" for day in ORIGINS[40:44]]
    weather = CATCHMENT.weather.iloc[:, :1].assign(sun=np.sin(np.arange(len(CATCHMENT.weather))))
    index = EARLY_MEMBERS.loc[ORIGINS[30] :].index
    runs = weather.reindex(index.get_level_values("date")).set_axis(index) * 1.1
    runs.loc[: ORIGINS[41], "sun"] = np.nan
    without = forecast({"weather": weather, "weather_forecasts": runs.drop(columns="sun")}, days)
    shutil.rmtree("results")
    later = forecast({"weather": weather, "weather_forecasts": runs}, days)
    xr.testing.assert_allclose(ours(later)[:2], ours(without)[:2], rtol=1e-5)
    assert not np.allclose(ours(later)[2:], ours(without)[2:])


@pytest.mark.parametrize(
    "given", [ALL, {"forecasts": WHOLE_ARCHIVE}], ids=["history", "no history"]
)
def test_past_ensembles_mend_one_that_is_biased_and_too_narrow(given):
    table, blind = (scores_of(forecast(given, qdesn={"calibrate": c})) for c in (True, False))
    assert table["acrps"].idxmin() == "qdesn"
    assert table.loc["qdesn", "acrps"] < blind.loc["qdesn", "acrps"]
    assert table.loc["emos", "acrps"] < table.loc["ensemble", "acrps"]
    assert blind.loc["qdesn", "coverage"] < 0.9 - 3 * COVERAGE_ERROR
    assert_calibrated(table)


def test_an_ensemble_that_is_already_right_is_not_made_worse():
    rng = np.random.default_rng(0)
    index = WHOLE_ARCHIVE.index
    truth = CATCHMENT.gauge.reindex(index.get_level_values("date")).ffill().to_numpy()
    noise = rng.normal(0, 0.1, (len(truth), 1)) + rng.normal(0, 0.1, (len(truth), 40))
    members = pd.DataFrame(truth[:, None] * np.exp(noise), index).add_prefix("m")
    table = scores_of(forecast({"forecasts": members}))
    assert table.loc["qdesn", "acrps"] < 1.03 * table.loc["ensemble", "acrps"]


def test_one_run_with_missing_leads_and_a_changing_number_of_members():
    ragged = MEMBERS.copy()
    ragged.loc[ORIGINS[300] :, ragged.columns[1:]] = np.nan
    lead = ragged.index.get_level_values("date") - ragged.index.get_level_values("origin")
    results = forecast({"forecasts": ragged[lead.days != 3]})
    assert (ours(results).diff("quantile") > 0).all()
    assert results["forecast"].sel(model="ensemble").notnull().all(
        ["origin", "quantile"]
    ).values.tolist() == [True, True, False, True, True]
    assert_calibrated(scores_of(results))


def test_systems_are_weighted_by_their_past_skill_and_none_is_called_glofas():
    shuffled = MEMBERS.set_axis(MEMBERS.index[::-1])
    MEMBERS.loc[: ORIGINS[-20]].to_csv("good.csv")
    others = {"good": {"forecasts": {"file": "good.csv"}}}
    folder = forecast(
        {"forecasts": shuffled},
        SCORED[-30:],
        files=True,
        other_ensembles=others,
        forecasts={"system": "HEFS"},
    )
    results = xr.load_dataset(folder / "forecasts.nc")
    weights = results["weight"].isel(origin=0).mean("lead").to_series()
    assert weights["raw.good"] > 5 * weights["raw"]
    assert ours(results).notnull().all()  # also after the good one has stopped
    text = Section.load(folder).model_dump_json()
    assert "raw HEFS" in text and "GloFAS" not in text


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_record_that_covers_one_season():
    wet = CATCHMENT.gauge[CATCHMENT.gauge.index.month.isin([11, 12, 1, 2])]
    days = [day for day in SCORED if day[5:7] in ("10", "11", "12", "01")]
    results = forecast({"gauge": wet, "forecasts": MEMBERS}, days)
    assert ours(results).notnull().all()
    assert scores_of(results)["acrps"].drop("emos").idxmin() == "qdesn"


def test_inputs_that_stop_before_the_origin_are_bridged_and_dated():
    last = [f"{ORIGINS[-1]:%F}"]
    complete = ours(forecast({"weather": CATCHMENT.weather}, last))
    results = forecast({"gauge": CATCHMENT.gauge[:-1], "weather": CATCHMENT.weather[:-6]}, last)
    assert results["input_age"][0].to_series().to_dict() == {"gauge": 1, "weather": 6}
    bridged = ours(results)
    assert ((complete[..., 0] < bridged[..., -1]) & (bridged[..., 0] < complete[..., -1])).all()
    low, high = (
        ours(forecast({"gauge": CATCHMENT.gauge[:-7].mask(lambda q: q == q.iloc[-1], flow)}, last))
        for flow in (8, 30)
    )
    assert (high[0, 0] > low[0, 0]).all()  # a gap longer than the horizon


def test_rearrangement_reaches_the_forecasts():
    overfitted = {"prior": {"kind": "ridge", "variance": 100}}  # so that levels cross
    options = {"origins": SCORED[:50], "horizon": 2, "quantiles": [*GRID], "qdesn": overfitted}
    usual, projected = (
        forecast({}, rearrangement=each, **options)["forecast"].sel(model="qdesn")
        for each in (None, "isotonic")
    )
    assert projected.diff("quantile").min() >= 0 and (usual != projected).any()


def test_a_gauge_alone_beats_persistence():
    table = scores_of(forecast({}))
    assert table["acrps"].idxmin() == "qdesn"
    assert_calibrated(table)


def test_the_bands_widen_once_forecasts_since_the_fit_have_missed():
    gauge = CATCHMENT.gauge.copy()
    is_later = gauge.index > SCORED[0]
    gauge[is_later] *= np.random.default_rng(0).lognormal(0, 0.5, is_later.sum())

    def last_widths(calibrate):
        options = {"qdesn": {"calibrate": calibrate}, "checks": {"trust": {"gauge": "all"}}}
        results = forecast({"gauge": gauge}, [SCORED[0], SCORED[-1]], **options)
        return np.ptp(np.log(ours(results).values[-1]), axis=-1)

    assert (last_widths(calibrate=True) > last_widths(calibrate=False)).all()


def forecast_and_skill_at(size):
    """The forecast, divided by `size`, and the skill on a river with so many times the flow."""
    tables = {"gauge": CATCHMENT.gauge, "forecasts": EARLY_MEMBERS, "history": CATCHMENT.history}
    tables = {name: table.loc[: ORIGINS[11]] * size for name, table in tables.items()}
    folder = forecast(tables, [f"{day:%F}" for day in ORIGINS[5:9]], files=True)
    skill = pd.read_csv(folder / "scores.csv")["skill"][0]
    return ours(xr.load_dataset(folder / "forecasts.nc")) / size, skill


@pytest.fixture(scope="module")
def at_the_usual_size():
    return afresh(forecast_and_skill_at, 1)


@pytest.mark.parametrize("factor", [1e-4, 1e4])
def test_the_rivers_size_does_not_matter(factor, at_the_usual_size):
    scaled, skill = forecast_and_skill_at(factor)
    plain, plain_skill = at_the_usual_size
    xr.testing.assert_allclose(scaled, plain, rtol=0.01)
    assert skill == pytest.approx(plain_skill, abs=0.01)


def chances_of_no_flow(gauge, origins):
    results = forecast({"gauge": gauge}, origins, quantiles=DEFAULT_LEVELS)
    return results["chance_dry"].sel(model="qdesn"), results["observed"] == 0


def test_the_chance_of_no_flow_beats_its_base_rate():
    chance, dry = chances_of_no_flow((CATCHMENT.gauge - CATCHMENT.gauge.median()).clip(0), SCORED)
    assert ((chance - dry) ** 2).mean() < 0.75 * dry.var()


def test_a_real_river_is_dry_as_often_as_forecast(shared):
    gauge = pd.read_csv(shared / "data/benchmarks/gauges/us_08023080.csv", index_col=0)["discharge"]
    chance, dry = chances_of_no_flow(gauge[:-1839], [*gauge.index[-3339:-1849:10]])
    errors = (chance - dry).mean("lead")
    assert abs(errors.mean()) < 3 * errors.std() / np.sqrt(len(errors))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2024-01-02,2024-01-02,1", "The origin is the day before"),
        ("2024-01-02,2024-01-03,1\n2024-01-02,2024-01-03,2", "comes twice"),
        ("2021-01-02,2024-01-03,1", "over a year ahead"),
        ("2024-01-01,2024-01-02,1\n2024-01-02,2024-01-03,2\n2024-01-02,2024-01-04,x", "line 4"),
    ],
)
def test_faults_in_an_archive_are_named(here, rows, message):
    (here / "runs.csv").write_text(f"origin,date,m1\n{rows}\n")
    with pytest.raises(QdesnError, match=rf"runs\.csv.*{message}"):
        forecast({}, None, forecasts={"file": "runs.csv"})


def test_a_morning_without_outcomes_has_the_columns_of_a_backtest():
    def headers(origins):
        folder = forecast({}, origins, files=True, thresholds={"high": 20})
        names = "scores", "chance_scores", "comparisons"
        return [pd.read_csv(folder / f"{name}.csv").columns.tolist() for name in names]

    assert headers("latest") == headers(SCORED[:2])
