"""Sudden changes and calendars, on simulated series."""

import inspect

import numpy as np
import pandas as pd
import pytest

import qdesn
from qdesn import QDESN, QdesnError, QdesnWarning, Reservoir

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")
LEVELS = [0.05, 0.5, 0.95]
DAYS = pd.date_range("2021-01-01", periods=1100)


def noisy(level, index=DAYS, noise=2.0, seed=0):
    return pd.Series(level + np.random.default_rng(seed).normal(0, noise, len(index)), index)


def forecast(series, horizon=7, **options):
    return QDESN(horizon, LEVELS, reservoir={"units": 30}, **options).fit(series).forecast()


@pytest.mark.parametrize("since", [1, 3, 30])
@pytest.mark.parametrize(("before", "after"), [(100, 40), (0, 50), (40, 400)])
def test_the_band_holds_the_week_after_a_jump(before, after, since):
    series = noisy(before, DAYS[:507], noise=before / 50)
    series.iloc[500 - since :] = noisy(after, DAYS[: 7 + since], after / 15, seed=1).to_numpy()
    (low, median, high), week = forecast(series[:500]).values.T, series[500:]
    assert ((low < week) & (week < high)).mean() >= 0.7
    assert since == 1 or (abs(median - after) < abs(after - before) / 3).all()


def test_a_model_fitted_before_a_lasting_drop_gives_way_and_says_so():
    series = noisy(1, noise=0.03) * np.where(np.arange(len(DAYS)) < 700, 3000, 300)
    with pytest.warns(QdesnWarning, match="has left what the fit knows"):
        result = qdesn.backtest(QDESN(7, LEVELS), series, start=DAYS[690], step=7)
    table = qdesn.score(result.isel(origin=slice(8, None))).set_index("model")
    assert table.loc["qdesn", "acrps"] < table.loc["persistence", "acrps"]
    assert table.loc["qdesn", "coverage"] > 0.9 - 3 * np.sqrt(0.9 * 0.1 / 50)


def test_a_slow_collapse_is_noticed_by_the_errors():
    series = noisy(1, noise=0.05) * 3000 * np.exp(-(np.arange(len(DAYS)) - 700).clip(0, 150) / 30)
    result = qdesn.backtest(QDESN(7, LEVELS), series, start=DAYS[690], step=7)
    last = result.sel(model="qdesn").isel(origin=slice(-20, None))["forecast"].values
    assert np.ptp(last, axis=-1).mean() < series[-100:].mean()


def test_three_clean_years_of_months_get_narrow_bands():
    months = pd.date_range("2021-01-01", periods=48, freq="MS")
    held = []
    for seed in range(20):
        series = noisy(
            100 + np.arange(48) / 2 + 30 * np.sin(np.arange(48) * np.pi / 6), months, 2, seed
        )
        low, _, high = forecast(series[:36], 12).values.T
        assert (high - low).max() < np.ptp(series) / 2
        held.append(((low < series[36:]) & (series[36:] < high)).mean())
    assert np.mean(held) > 0.9 - 3 * np.std(held) / np.sqrt(len(held))


def test_quantiles_are_negative_only_if_the_series_was_or_if_asked():
    falling = pd.Series(np.linspace(40, 1, 40)) + np.random.default_rng(0).random(40)
    assert forecast(falling).min() == 0 > forecast(falling, allow_negative=True).min()


@pytest.mark.parametrize("change", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("days", [6, 40])
def test_the_daily_profile_follows_the_clock(change, days):
    end = pd.Timestamp(change, tz="Europe/Berlin")
    hours = pd.date_range(end - pd.Timedelta(days=days), periods=24 * days + 24, freq="h")
    profile = np.where((hours.hour >= 7) & (hours.hour < 18), 150, 100)
    made = forecast(noisy(profile, hours)[:-24], 24)
    np.testing.assert_allclose(made.sel(quantile=0.5), profile[-24:], atol=15)


@pytest.mark.parametrize("day", [1, 15])
def test_a_spike_on_one_day_of_each_month_is_forecast(day):
    series = noisy(100 + 80 * (DAYS.day == day))
    origin = np.flatnonzero(DAYS.day == day)[-1] - 3
    expected = [100, 100, 180, 100, 100]
    np.testing.assert_allclose(
        forecast(series[: origin + 1], 5).sel(quantile=0.5), expected, atol=6
    )


def test_public_holidays_are_learnt():
    closed = DAYS.strftime("%m-%d").isin(["01-01", "05-01", "10-03", "12-25", "12-26"])
    closed |= DAYS.isin(pd.to_datetime(["2021-04-02", "2021-04-05", "2021-05-13", "2021-05-24"]))
    closed |= DAYS.isin(pd.to_datetime(["2022-04-15", "2022-04-18", "2022-05-26", "2022-06-06"]))
    series = noisy(100 - 50 * closed)[:"2023-04-05"]
    made = forecast(series, 5, holidays="DE").sel(quantile=0.5)  # Good Friday and Easter Monday
    np.testing.assert_allclose(made, [100, 50, 100, 100, 50], atol=8)
    with pytest.raises(QdesnError, match="needs dates"):
        forecast(series.to_numpy(), holidays="DE")


def test_closed_days_and_hours_are_skipped(tmp_path):
    hours = pd.date_range("2024-03-04", "2024-04-27 23:00", freq="h", tz="Europe/Berlin")
    hours = hours[(hours.hour >= 9) & (hours.hour < 13) & (hours.day_of_week < 6)]
    model = QDESN(5, LEVELS).fit(noisy(10 * hours.hour.to_numpy(), hours))
    model.save(tmp_path / "model.nc")
    made = qdesn.load(tmp_path / "model.nc").forecast()
    times = pd.DatetimeIndex(made["time"], tz="UTC").tz_convert(hours.tz).strftime("%a %H")
    assert times.tolist() == ["Mon 09", "Mon 10", "Mon 11", "Mon 12", "Tue 09"]
    np.testing.assert_allclose(made.sel(quantile=0.5), [90, 100, 110, 120, 90], atol=4)


def test_chance_gaps_close_nothing():
    kept = np.random.default_rng(0).random(40) > 0.4
    made = forecast(noisy(100, DAYS[:40])[kept])
    assert (made["time"].diff("lead") == np.timedelta64(1, "D")).all()


def test_options_are_in_the_signature_and_units_keep_the_other_defaults():
    assert {"reservoir", "holidays", "seed"} < inspect.signature(QDESN).parameters.keys()
    default = QDESN(1).settings.reservoir
    assert QDESN(1, reservoir=Reservoir(units=(9, 9))).settings.reservoir.leak == default.leak
    one = QDESN(1, reservoir={"units": 9, "leak": 0.2}).settings.reservoir
    assert (one.leak, one.bias_scale) == ((0.2,), default.bias_scale[:1])


@pytest.mark.parametrize(
    ("name", "horizon", "lead", "lowest", "highest"),
    [
        ("level_shift_3_days", 7, slice(None), 40, 100),
        ("launch_5_days", 7, slice(None), 45, 55),
        ("launch_30_days", 14, slice(None), 40, 60),
        ("monday_to_saturday", 3, 0, 95, 105),
        ("first_of_month", 5, 2, 170, 190),
    ],
)
def test_the_field_files(shared, name, horizon, lead, lowest, highest):
    series = qdesn.read_table(shared / f"data/field-files/{name}.csv")["y"]
    medians = QDESN(horizon, LEVELS).fit(series).forecast().values[lead, 1]
    assert np.all((lowest <= medians) & (medians <= highest))
