import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdesn import QdesnError
from qdesn.forecasting.calendar.timeline import Timeline
from qdesn.forecasting.data.record import Cleaner


@given(
    step=st.sampled_from(
        ["15min", "h", "D", "B", "W", "2W", "4W", "30D", "MS", "ME", "QS", "YS", "YE"]
    ),
    zone=st.sampled_from([None, "UTC", "Europe/Berlin"]),
    start=st.dates(pd.Timestamp("1950-01-01").date(), pd.Timestamp("2030-01-01").date()),
    dropped=st.sets(st.integers(1, 58), max_size=8),
)
def test_the_grid_is_recovered_despite_gaps(step, zone, start, dropped):
    times = pd.date_range(start, periods=70, freq=step, tz=zone)
    kept = np.setdiff1d(np.arange(60), list(dropped))
    timeline = Timeline.infer(times[kept])
    np.testing.assert_array_equal(timeline.rows(times[kept], "series"), kept)
    assert (timeline.times(np.arange(70)) == times).all()


def test_a_late_day_of_the_month_is_kept():
    times = pd.date_range("2020-01-01", periods=30, freq="MS") + pd.Timedelta(days=24)
    assert (Timeline.infer(times).times(np.arange(30)) == times).all()


def test_last_business_days_are_monthly():
    times = pd.date_range("2020-01-01", periods=30, freq="BME")
    np.testing.assert_array_equal(Timeline.infer(times).rows(times, "y"), np.arange(30))


def test_the_daily_cycle_follows_the_local_clock():
    times = pd.date_range("2024-03-30", periods=60, freq="h", tz="Europe/Berlin")
    phases = Timeline.infer(times).phases(60, ["day"])[:, 0]
    np.testing.assert_allclose(phases, times.hour / 24, atol=1e-9)


def test_an_irregular_time_is_named():
    times = pd.date_range("2024-01-01", periods=9, freq="h").insert(
        9, pd.Timestamp("2024-01-01 08:20")
    )
    with pytest.raises(QdesnError, match="08:20:00 is off the series' grid"):
        Timeline.infer(times).rows(times, "y")


def test_a_stray_time_is_refused_before_allocating():
    times = pd.date_range("2024-01-01", periods=9, freq="s").insert(9, pd.Timestamp("2200-01-01"))
    with pytest.raises(QdesnError, match="above the limit"):
        Timeline.infer(times).rows(times, "y")


@given(
    values=st.lists(st.floats(-1e6, 1e6) | st.just(np.nan), min_size=2, max_size=40),
    cut=st.integers(1, 39),
)
def test_cleaning_is_finite_and_never_looks_ahead(values, cut):
    cleaner = Cleaner.measure(np.sin(np.arange(50.0))[:, None])
    column = np.array(values)[:, None]
    cleaned = cleaner.apply(column)
    assert np.isfinite(cleaned).all()
    np.testing.assert_array_equal(cleaner.apply(column[:cut]), cleaned[:cut])
