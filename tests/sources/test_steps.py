"""Readings and forecast runs, brought to steps that are shorter than a day."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdesn.errors import QdesnError, QdesnWarning
from qdesn.sources.forecast_tables import read_flow_archive, read_weather_archive
from qdesn.sources.resampling import Readings
from qdesn.sources.river import gauge_readings, read_ensemble, weather_readings
from qdesn.sources.settings import (
    EnsembleSource,
    GaugeSource,
    WeatherForecastSource,
    WeatherSource,
)
from qdesn.sources.shares import offset_of
from qdesn.steps import HOUR, Step
from tests.sources.advice import after_warning

pytestmark = pytest.mark.filterwarnings("error::qdesn.errors.QdesnWarning")

SIX = Step(6 * HOUR)
INSTANTS = SIX._replace(instantaneous=True)
MIDNIGHT = pd.Timestamp("2024-03-01")
HOURS = st.sampled_from([1, 2, 3, 4, 6, 8, 12, 24])


def table(values, hours, start=MIDNIGHT):
    times = pd.date_range(start, periods=len(values), freq=hours * HOUR, name="time")
    return pd.DataFrame({"x": np.asarray(values, float)}, times)


@given(period=HOURS, length=HOURS.filter(lambda hours: hours < 24), seed=st.integers(0, 99))
def test_totals_and_means_are_kept_at_any_step(period, length, seed):
    values = table(np.random.default_rng(seed).random(4 * 24 // period), period)
    values["rain"] = values["x"]
    found = Readings(values, "t", ["rain"]).on(Step(length * HOUR)).values
    assert len(found) == 4 * 24 // length
    assert found["rain"].sum() == pytest.approx(values["rain"].sum())
    assert found["x"].mean() == pytest.approx(
        values["x"].mean(), rel=0.1 * (period % length > 0) + 1e-9
    )


@given(
    period=HOURS,
    length=HOURS.filter(lambda hours: hours < 24),
    late=st.integers(0, 11),
    kinds=st.tuples(st.booleans(), st.booleans()),
)
def test_no_step_is_known_before_the_readings_that_it_rests_on(period, length, late, kinds):
    """A sixth of a step is allowed for, since a time so near an edge counts as on it."""
    is_instant, at_instants = kinds
    step = Step(length * HOUR, instantaneous=at_instants)
    values = table(np.ones(40), period, MIDNIGHT + late * HOUR)
    changed = values.copy()
    changed.iloc[20:] = 2
    before, after = (
        Readings(each, "t", instantaneous=is_instant).on(step) for each in (values, changed)
    )
    first_moved = ((after.values - before.values)["x"] > 1e-9).idxmax()
    known_at = first_moved - step.start_to_label + (1 + after.wait) * step.length
    measured_at = values.index[20] + (0 if is_instant else period) * HOUR
    assert known_at >= measured_at - step.length / 6


def test_daily_rain_is_shared_out_and_waited_for(write):
    file = write("date,precipitation,temperature\n2024-03-01,8,3\n2024-03-02,0,5\n2024-03-03,4,6\n")
    weather, wait = weather_readings(file, WeatherSource(file=file), SIX).on(SIX)
    assert weather["precipitation"].tolist() == [2] * 4 + [0] * 4 + [1] * 4
    assert weather["temperature"].tolist() == [3] * 4 + [5] * 4 + [6] * 4
    assert wait == 3
    local = WeatherSource(file=file, timezone="America/Los_Angeles")
    weather, wait = weather_readings(file, local, SIX).on(SIX)
    assert (weather["precipitation"]["2024-03-01 12:00"], wait) == (2, 4)


def test_a_day_of_25_hours_keeps_all_its_rain():
    days = table(np.full(30, 50), 24, pd.Timestamp("2024-10-12"))
    rain = Readings(days, "t", ["x"], zone="Europe/Berlin").on(Step(HOUR)).values["x"]
    assert rain["2024-10-26 22:00":"2024-10-27 22:00"].tolist() == [2] * 25


def test_an_instantaneous_gauge_gets_the_rain_that_fell_before_each_reading():
    readings = Readings(table(np.arange(48), 1), "t", instantaneous=True)
    assert readings.on(INSTANTS, is_gauge=True).values["x"].tolist() == list(range(0, 48, 6))
    rain = Readings(table(np.arange(48) == 5, 1), "t", ["x"]).on(INSTANTS).values["x"]
    assert rain.idxmax() == MIDNIGHT + 6 * HOUR
    assert readings.on(SIX).values["x"].iloc[0] == 3  # the mean of a straight line from 0 to 6


def test_a_gauges_gaps_stay_gaps_and_its_daily_years_are_left_out():
    gauge = table(np.arange(100), 6).drop(MIDNIGHT + pd.to_timedelta([60, 72, 84], "h"))
    found = Readings(gauge, "t").on(SIX, is_gauge=True).values["x"]
    pd.testing.assert_series_equal(
        found.dropna(), gauge["x"], check_freq=False, check_index_type=False
    )
    daily = table(np.ones(50), 24, MIDNIGHT - pd.Timedelta(days=50))
    with pytest.warns(QdesnWarning, match=r"50 readings from 2024-01-11 .* are left out"):
        found = Readings(pd.concat([daily, gauge]), "t").on(SIX, is_gauge=True).values["x"]
    assert found.first_valid_index() == MIDNIGHT
    with pytest.raises(QdesnError, match=r"cover no step of 6 hours.* longer `step`"):
        Readings(daily, "t").on(SIX, is_gauge=True)


@pytest.mark.parametrize(
    ("start", "first_step"),
    [("2024-03-01", "2024-02-29 23:00"), ("2024-10-01", "2024-09-30 22:00")],
)
def test_steps_follow_a_gauge_on_a_local_clock_through_summer_time(write, start, first_step):
    local = table(np.arange(160), 6, start).rename(columns={"x": "discharge"})
    file = write(local.to_csv())
    readings = gauge_readings(file, GaugeSource(file=file, timezone="Europe/Berlin"))
    step = SIX._replace(offset=offset_of(SIX.on_clock(readings.values.index), SIX.length))
    found = readings.on(step, is_gauge=True).values["discharge"]
    assert found.index[0] == pd.Timestamp(first_step)
    np.testing.assert_allclose(found, local["discharge"])


def runs(write, issue_column, issue, times, **keys):
    rows = "".join(f"{issue},{time},{n + 1},{n + 2}\n" for n, time in enumerate(times))
    file = write(f"{issue_column},time,member_1,member_2\n{rows}")
    [(origin, members)] = read_flow_archive(file, EnsembleSource(file=file, **keys), SIX).items()
    return f"{origin:%d %H}", members[:, 0].tolist()


def test_a_runs_origin_is_the_first_step_that_ends_after_its_issue(write):
    from_noon = pd.date_range("2024-03-01 12:00", periods=3, freq="6h")
    assert runs(write, "origin", "2024-03-01 06:00", from_noon) == ("01 06", [1, 2, 3])
    assert runs(write, "issued", "2024-03-01 12:00", from_noon) == ("01 06", [1, 2, 3])
    assert runs(write, "issued", "2024-03-01 13:00", from_noon) == ("01 12", [2, 3])
    assert runs(write, "issued", "2024-03-01 12:00", from_noon, instantaneous=True) == (
        "01 06",
        [1.5, 2.5],
    )
    assert runs(write, "issued", "2024-03-01 07:00", from_noon - 5 * HOUR, timezone="EST") == (
        "01 06",
        [1, 2, 3],
    )
    days = ["2024-03-02", "2024-03-03"]
    assert runs(write, "origin", "2024-03-01", days) == ("01 18", [1] * 4 + [2] * 4)


def test_a_folders_files_are_named_after_a_time_or_a_whole_day(write):
    source = EnsembleSource(directory="runs")
    timed = write("time,m1,m2\n2024-03-01 12:00,1,2\n2024-03-01 18:00,3,4\n", "2024-03-01T0600.csv")
    assert read_ensemble(timed, source, SIX)["m2"].tolist() == [2, 4]
    with pytest.raises(QdesnError, match="named after its origin"):
        read_ensemble(timed, source)
    misnamed = write(timed.read_text(), "2024-03-01T0000.csv")
    with pytest.raises(QdesnError, match="name this file 2024-03-01T0600"):
        read_ensemble(misnamed, source, SIX)
    daily = write("date,member_1\n2024-03-02,1\n2024-03-03,3\n", "2024-03-01.csv")
    run = read_ensemble(daily, source, SIX)
    assert (run.index[0], run["member_1"].tolist()) == (
        pd.Timestamp("2024-03-02"),
        [1] * 4 + [3] * 4,
    )


def test_a_daily_forecast_of_rain_is_shared_out(write):
    file = write("origin,date,precipitation\n2024-03-01,2024-03-02,8\n2024-03-01,2024-03-03,4\n")
    found = read_weather_archive(file, WeatherForecastSource(file=file), ["precipitation"], SIX)
    assert found[pd.Timestamp("2024-03-01 18:00")].ravel().tolist() == [2] * 4 + [1] * 4


def by_lead(write, issues, leads, step=SIX, **keys):
    """The flows by origin of a table in which each run's flows count up from 1."""
    rows = [f"{issue},{lead},{n + 1}\n" for issue in issues for n, lead in enumerate(leads)]
    file = write("issue_time,lead_hours,discharge\n" + "".join(rows))
    found = read_flow_archive(file, EnsembleSource(file=file, **keys), step)
    return {f"{origin:%d %H}": members[:, 0].tolist() for origin, members in found.items()}


def test_runs_that_are_issued_at_local_midnight_keep_their_offset(write):
    issues = ["2024-03-01 00:00-06:00", "2024-03-02 00:00-06:00"]
    assert by_lead(write, issues, [0, 6, 12]) == {"01 00": [1, 2, 3], "02 00": [1, 2, 3]}
    rows = [f"{day},{day.replace(' 00', hour)},1\n" for day in issues for hour in (" 00", " 06")]
    file = write("issue_time,valid_time,discharge\n" + "".join(rows))
    origins = read_flow_archive(file, EnsembleSource(file=file), SIX)
    assert list(origins) == [MIDNIGHT, MIDNIGHT + 24 * HOUR]


def test_leads_count_on_through_a_change_of_the_clocks(write):
    found = by_lead(write, ["2024-10-27 00:00"], range(6), Step(HOUR), timezone="Europe/Berlin")
    assert found == {"26 21": [1, 2, 3, 4, 5, 6]}


def test_leads_that_look_like_ends_are_pointed_out(write):
    def read(**keys):
        return by_lead(write, ["2024-03-01 12:00"], [6, 12, 18], **keys)

    assert after_warning(read, "leads start at 6 hours") == {"01 06": [1, 2, 3]}
    np.testing.assert_equal(read(stamps="start"), {"01 06": [np.nan, 1, 2, 3]})


def test_a_single_lead_is_the_end_of_the_time_since_its_issue(write):
    file = write("issue_time,lead_hours,discharge\n2024-03-01 12:00,6,5\n2024-03-01 12:00,12,\n")
    found = read_flow_archive(file, EnsembleSource(file=file, stamps="end"), SIX)
    assert found[MIDNIGHT + 6 * HOUR].tolist() == [[5]]


def test_times_of_issue_may_be_a_spreadsheets_day_numbers(write):
    assert by_lead(write, [45352, 45352.5], [0, 6]) == {"29 18": [1, 2], "01 06": [1, 2]}


def test_a_repeated_lead_is_named_by_its_hour(write):
    with pytest.raises(QdesnError, match="2024-03-01T18:00 is forecast from 2024-03-01T12:00"):
        by_lead(write, ["2024-03-01 12:00"], [0, 6, 6, 12])


def test_rain_that_lists_only_its_wet_hours_is_pointed_out(write):
    rain = table(np.random.default_rng(0).choice([0, 0.4, 1.3], 96), 1)
    file = write(rain[rain["x"] > 0].rename(columns={"x": "precipitation"}).to_csv())
    with pytest.warns(QdesnWarning, match="'precipitation' is never 0.*add those rows"):
        weather_readings(file, WeatherSource(file=file), SIX)
