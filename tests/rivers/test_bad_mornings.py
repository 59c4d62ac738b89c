"""A simulated river's newest forecast, on mornings when an input is late, broken or wrong."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from qdesn import QdesnError, issued
from qdesn.report.blocks import Section
from qdesn.rivers import fit_tasks
from qdesn.rivers.examples import simulate_catchment
from qdesn.storage import WARNINGS
from tests.cases import rules_of
from tests.rivers.rivers import afresh, archive, run, without_report

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("ignore")]
CASE = "rivers/r"
CATCHMENT = simulate_catchment(years=3, origins=25, horizon=6, members=5, step=1)
GAUGE = CATCHMENT.gauge
RUNS = archive(CATCHMENT.forecasts)
DAYS = list(CATCHMENT.forecasts)
TODAY = f"{DAYS[-1]:%F}"


class Morning(NamedTuple):
    results: xr.Dataset
    section: Section
    notices: list
    folder: Path
    pending: list

    @property
    def ours(self):
        return self.results["forecast"].sel(model="qdesn").isel(origin=-1)

    def told(self, name):
        return " ".join(notice.message for notice in self.notices if notice.input == name)


def river_of(gauge, keys):
    """The river's config. Tables among the keys are written to files."""
    river = {"origins": "latest", "horizon": 3, "quantiles": [0.05, 0.5, 0.95]}
    river |= {"qdesn": {"reservoir": {"units": 10}, "reservoirs": 1}, "thresholds": {"flood": 100}}
    for name, given in (keys | {"gauge": gauge}).items():
        river[name] = given
        if isinstance(given, pd.Series | pd.DataFrame):
            given.to_csv(f"{name}.csv")
            river[name] = {"file": f"{name}.csv"}
    return river


def morning(gauge=GAUGE, share_fits=True, **keys):
    made = run(river_of(gauge, keys), share_fits)
    folder = Path(made.results)
    issued.keep(CASE, folder)
    notices = made.receipt.warnings.get(CASE, [])
    results = xr.load_dataset(folder / "forecasts.nc")
    return Morning(results, Section.load(folder), notices, folder, made.pending)


def forecast_of(gauge=GAUGE, **keys):
    """What `morning(...).ours` holds, without the cost of a report."""
    results = without_report(river_of(gauge, keys))
    return results["forecast"].sel(model="qdesn").isel(origin=-1)


@pytest.fixture(scope="module")
def gauge_alone():
    return afresh(morning)


@pytest.fixture(scope="module")
def late():
    """The morning on which the newest run has not come."""
    return afresh(morning, forecasts=RUNS.loc[: DAYS[-2]])


def ending_in(value):
    return GAUGE.mask(GAUGE.index == TODAY, value)


def test_what_cannot_be_true_is_missing_unless_it_is_trusted():
    missing = forecast_of(GAUGE[:-1], origins=[TODAY])
    broken = morning(ending_in(0))
    xr.testing.assert_allclose(broken.ours, missing)
    assert "too low to be true" in broken.told("gauge")
    trusted = morning(ending_in(0), checks={"trust": {"gauge": [TODAY]}})
    assert not trusted.notices
    assert trusted.section.alerts[0].present_value == 0


@pytest.mark.parametrize("inputs", [{}, {"forecasts": RUNS}], ids=["gauge", "ensemble"])
def test_a_doubtful_reading_is_used_and_shown_beside_the_forecast_without_it(inputs, rendered):
    spike = ending_in(6 * GAUGE.max())
    doubted = morning(spike, **inputs)
    trusted = forecast_of(spike, checks={"trust": {"gauge": "all"}}, **inputs)
    dropped = morning(spike, checks={"drop": {"gauge": [TODAY]}}, **inputs)
    np.testing.assert_allclose(doubted.ours, trusted, rtol=1e-4)
    np.testing.assert_allclose(
        doubted.results["forecast_without_doubtful"], dropped.ours, rtol=1e-4
    )
    assert doubted.ours[0, 1] > 1.5 * dropped.ours[0, 1]
    [alert] = doubted.section.alerts
    assert (alert.passed_now, alert.doubtful) == (True, True)
    assert alert.chance_without == pytest.approx(dropped.section.alerts[0].chance, abs=0.002)
    assert "That reading is doubtful" in doubted.section.answer[0]


def test_a_late_run_serves_at_longer_leads_and_with_less_weight(late):
    assert late.results["origin"] == DAYS[-1]
    assert late.results["input_age"].sel(input="forecasts") == 1
    members = late.results["forecast"].sel(model="ensemble", quantile=0.5).squeeze()
    np.testing.assert_allclose(members, RUNS.loc[DAYS[-2]].median(axis=1)[1:4])
    fresh = morning(forecasts=RUNS)
    weights = [each.results["weight"].sel(component="raw") for each in (late, fresh)]
    np.testing.assert_allclose(weights[0], weights[1] / (1 + 1 / 5**2))


@pytest.mark.parametrize("factor", [0, 35.3])
def test_a_faulty_run_gives_way_to_the_one_before(factor, late):
    faulty = RUNS.copy()
    faulty.loc[DAYS[-1] :] *= factor
    broken = morning(forecasts=faulty)
    xr.testing.assert_allclose(broken.ours, late.ours)
    assert "is left out" in broken.told("forecasts")


def test_a_run_that_has_run_out_leaves_the_gauge():
    old = morning(forecasts=RUNS.loc[: DAYS[-8]], history=CATCHMENT.history, models=["paper"])
    assert (old.results["weight"].sel(component="gauge") == 1).all()
    assert "no leads left" in old.told("forecasts")
    assert "`paper` makes no forecast" in old.told("")


def test_a_history_in_another_unit_is_missing():
    history = CATCHMENT.history.mask(GAUGE.index == TODAY, 35.3 * CATCHMENT.history)
    broken = morning(forecasts=RUNS, history=history)
    xr.testing.assert_allclose(broken.ours, morning(forecasts=RUNS, history=history[:-1]).ours)
    assert "too high to be true" in broken.told("history")


def test_a_weather_run_with_a_code_is_left_out():
    rain = RUNS.iloc[:, :1].set_axis(["precipitation"], axis=1)
    late = forecast_of(weather=CATCHMENT.weather, weather_forecasts=rain.loc[: DAYS[-2]])
    rain.iloc[-5] = 1e6
    broken = morning(weather=CATCHMENT.weather, weather_forecasts=rain)
    xr.testing.assert_allclose(broken.ours, late)
    assert "is left out" in broken.told("weather_forecasts")


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("forecasts", {"file": "damaged.csv.gz"}),
        ("forecasts", {"directory": "absent"}),
        ("weather", {"file": "damaged.csv.gz"}),
        ("history", CATCHMENT.history[-9:]),
        ("weather", CATCHMENT.weather[-90:]),
    ],
    ids=["damaged runs", "absent runs", "damaged weather", "short history", "short weather"],
)
def test_an_input_that_cannot_be_used_is_left_out_of_a_live_forecast_only(name, given, gauge_alone):
    RUNS.to_csv("damaged.csv.gz")
    Path("damaged.csv.gz").write_bytes(Path("damaged.csv.gz").read_bytes()[:-400])
    broken = morning(**{name: given})
    assert [notice.input for notice in broken.notices if notice.failed] == [name]
    xr.testing.assert_allclose(broken.ours, gauge_alone.ours)
    with pytest.raises(QdesnError):
        morning(origins=[TODAY], **{name: given})


def test_one_damaged_file_leaves_the_rest_of_a_folder(here):
    CATCHMENT.write(here)
    (here / "forecasts" / f"{TODAY}.csv").write_text("<html>Bad gateway</html>\n")
    broken = morning(forecasts={"directory": "forecasts"})
    assert broken.results["input_age"].sel(input="forecasts") == 1
    assert [notice.time for notice in broken.notices if notice.failed] == [TODAY]


def test_a_run_that_is_trusted_later_comes_back_whole(here):
    scaled = {**CATCHMENT.forecasts, DAYS[-1]: RUNS.loc[DAYS[-1]] * 35}
    CATCHMENT._replace(forecasts=scaled).write(here)

    def age(checks):
        river = river_of(GAUGE, {"forecasts": {"directory": "forecasts"}, "checks": checks})
        return without_report(river)["input_age"][0, -1]

    assert age({}) == 1
    assert age({"trust": {"forecasts": [TODAY]}}) == 0


def test_a_tasks_warning_outlives_the_run_that_fitted(monkeypatch):
    monkeypatch.setattr(fit_tasks, "concerns", lambda *_: ["the reservoir is odd."])
    morning(GAUGE[:-1], share_fits=False)
    later = morning(share_fits=False)
    assert "build_river_features" not in rules_of(later.pending)
    assert json.loads((later.folder / WARNINGS).read_bytes()) == [
        ["the reservoir is odd.", "", "", False]
    ]


def test_low_flows():
    limits = {"low": {"below": 2 * GAUGE.iloc[-1]}, "lower": {"below": GAUGE.min() / 2}}
    low, lower = morning(thresholds=limits).section.alerts
    assert (low.side, low.passed_now, low.severity) == ("below", True, 1)
    assert (lower.passed_now, lower.severity) == (False, 2)
    assert lower.chance < 0.05 and low.chance > 0.8


def test_forecasts_are_kept_and_verified_as_they_were_issued():
    first = morning(GAUGE[:-2], refit="never")
    kept = {file: file.read_bytes() for file in issued.ISSUED.rglob("*.nc")}
    xr.testing.assert_equal(xr.load_dataset(*kept), first.results)
    assert not morning(GAUGE[:-2], share_fits=False, refit="never").pending
    next_day = morning(GAUGE[:-1], share_fits=False, refit="never")
    assert "fit_river" not in rules_of(next_day.pending)
    morning(1.3 * GAUGE[:-2], refit="never")  # a revised rating
    today = morning(1.3 * GAUGE, refit="never")
    assert len([*issued.ISSUED.rglob("*.nc")]) == 4
    assert all(file.read_bytes() == content for file, content in kept.items())
    scores = pd.read_csv(today.folder / "issued_scores.csv")
    assert scores["lead"].tolist() == [1, 2, 1]
    np.testing.assert_allclose(scores["median"][:2], first.ours[:2, 1])
    np.testing.assert_allclose(scores["observed"], 1.3 * GAUGE.iloc[[-2, -1, -1]])
    assert f"the forecast from {DAYS[-2]:%F} gave" in today.section.answer[-2]
    assert "In 2 earlier forecasts as issued" in today.section.answer[-1]


def test_a_recomputed_forecast_that_differs_from_the_issued_one_is_named():
    since = {"start": f"{DAYS[-3]:%F}"}
    morning(GAUGE[:-1], origins=since)
    revised = morning(1.3 * GAUGE, origins=since)
    assert "was issued with a first median" in (revised.folder / WARNINGS).read_text()


def test_a_backtest_is_not_issued():
    morning(origins=[f"{DAYS[-5]:%F}"])
    assert not issued.ISSUED.exists()
