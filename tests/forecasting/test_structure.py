"""The structural model, against exact Gaussian algebra and on simulated series."""

import warnings

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.ndimage import gaussian_filter1d

import qdesn
from benchmarks.stages import ENGINE
from qdesn import QDESN, QdesnError
from qdesn.forecasting.engine.structure_rows import surprise_weights
from qdesn.forecasting.structure.components import components
from qdesn.forecasting.structure.kriging import WINDOW, krige
from qdesn.forecasting.structure.variances import learn_variances
from qdesn.scoring.scores import check_loss
from tests.series import LEVELS, assert_worse_without, daily, noise

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")


def medians(model, *covariates):
    return model.forecast(*covariates).sel(quantile=0.5).values


def with_noise(mean, size=3):
    return mean + size * noise(mean.shape)


@settings(max_examples=20, deadline=None)
@given(st.floats(2, 30), st.integers(0, 99))
def test_kriging_gives_the_gaussian_conditional(period, seed):
    shapes = components((period,), 60).of_changes
    covariance = np.random.default_rng(seed).dirichlet(np.ones(len(shapes))) @ shapes
    joint = toeplitz(covariance[:45])
    # Half the usual size, so that no surprise is damped.
    changes = np.linalg.cholesky(joint) @ noise(45, seed).clip(-2, 2) / 2
    kriged = krige(covariance, np.append(0, changes.cumsum()), np.array([20, 40]), 5)
    gain = np.linalg.solve(joint[:40, :40], joint[:40, 40:]).T
    expected = changes[:40].sum() + np.cumsum(gain @ changes[:40])
    np.testing.assert_allclose(kriged.centre[1], expected, atol=1e-3)
    first_variance = joint[40, 40] - gain[0] @ joint[:40, 40]
    assert kriged.deviation[1, 0] ** 2 == pytest.approx(first_variance, rel=1e-3)


def test_an_origins_forecast_ignores_later_values_and_other_origins():
    covariance = components((7.0,), 2 * WINDOW + 3).of_changes.mean(axis=0)
    values, origins = noise(3 * WINDOW), np.array([5, 2 * WINDOW - 1, 2 * WINDOW + 9])
    together = krige(covariance, values, origins, 3).centre
    alone = [krige(covariance, values[: row + 1], np.array([row]), 3).centre[0] for row in origins]
    np.testing.assert_allclose(together, alone)


def test_an_outlier_is_damped_and_a_lasting_jump_is_followed():
    covariance = np.append(1, np.zeros(300))  # a random walk
    walk = noise(200).cumsum()
    moved = krige(covariance, walk + 100 * (np.arange(200) >= 150), np.array([150, 155]), 1).centre
    np.testing.assert_allclose(moved[:, 0] - walk[[150, 155]], [0, 100], atol=6)


def test_the_variances_tell_noise_from_a_random_walk():
    shocks = noise((2, 4000))
    changes = [np.diff(shocks[0]) / np.sqrt(2), shocks[1]]
    white, walk, _ = learn_variances(changes, (), horizon=1) @ components((), 2).of_changes
    np.testing.assert_allclose(
        [white[:2], walk[:2]], [[1, -0.5], [1, 0]], atol=4 * (2 / 4000) ** 0.5
    )


def test_the_structural_model_follows_smooth_swings_beside_a_season():
    swings = gaussian_filter1d(noise((112, 40)), 3, axis=0)
    table = pd.DataFrame(100 + 50 * swings + 9 * np.tile(noise((7, 40), 1), (16, 1)))
    table = with_noise(table, 0.1)

    def losses():
        forecast = QDESN(4, LEVELS, seasons=[7]).fit(table[:100]).forecast()
        return check_loss(forecast.values, table[100:104].T.values, LEVELS).mean(axis=(1, 2))

    assert_worse_without(ENGINE["the structural model"], losses)


def test_a_sharp_daily_pattern_in_minutes_beats_the_seasonal_naive():
    times = pd.date_range("2024-03-01", "2024-03-09 09:59", freq="min")
    minute = 60 * times.hour + times.minute
    mean = pd.Series(20 + 40.0 * ((minute >= 500) & (minute < 530)), times)
    series = with_noise(mean, 1)
    errors = medians(QDESN(120, LEVELS).fit(series[:-120])) - series[-120:]
    assert errors.abs().mean() < series.diff(1440)[-120:].abs().mean()


def test_a_covariates_effect_may_bend_and_vary_over_the_day():
    hours = pd.date_range("2024-01-01", periods=24 * 60, freq="h")
    warmth = pd.Series(noise(len(hours), 1), hours).ewm(span=12).mean().rename("warmth") * 20
    mean = 50 + warmth.abs() * (1 + 0.5 * np.sin(2 * np.pi * hours.hour / 24))
    model = QDESN(48, LEVELS, reservoir={"units": 1}).fit(with_noise(mean, 0.3)[:-48], None, warmth)
    assert np.abs(medians(model) - mean[-48:]).mean() < 0.3 * mean.std()


def promotions(shops, rows=200):
    """Each doubles a shop's sales. Shop 0 has its first on the last day but one."""
    promotion = pd.DataFrame(np.random.default_rng(0).random((rows, shops)) < 0.1, dtype=float)
    promotion[0] = (np.arange(rows) == rows - 2) * 1.0
    sales = 50 * (1 + np.arange(shops)) * (1 + promotion) * (1 + 0.03 * noise((rows, shops)))
    long = [
        each.melt(ignore_index=False, var_name="id").rename_axis("step")
        for each in (sales, promotion)
    ]
    return long[0], long[1].rename(columns={"value": "promotion"})


def test_a_first_promotion_takes_the_effect_that_it_has_in_the_other_shops():
    sales, promotion = promotions(8)
    model = QDESN(3, LEVELS).fit(sales[sales.index < 197], None, promotion)
    np.testing.assert_allclose(medians(model)[0], [50, 100, 50], rtol=0.1)


def test_a_series_that_is_added_later_takes_it_too():
    sales, promotion = promotions(8)
    sales = sales[sales.index < 197]
    model = QDESN(3, LEVELS).fit(sales[sales["id"] > 0], None, promotion)
    model.update(sales[sales["id"] == 0], None, promotion)
    np.testing.assert_allclose(medians(model)[-1], [50, 100, 50], rtol=0.15)


def test_a_series_departs_from_the_effect_that_the_others_share():
    sales, promotion = promotions(8)
    unmoved = (sales["id"] == 7).to_numpy()
    sales.loc[unmoved, "value"] /= 1 + promotion["promotion"].to_numpy()[unmoved]
    promotion.loc[197, "promotion"] = 1
    model = QDESN(1, LEVELS).fit(sales[sales.index < 197], None, promotion)
    np.testing.assert_allclose(medians(model)[-2:, 0], [700, 400], rtol=0.1)


def test_each_named_holiday_and_its_eve_have_their_own_effect():
    days = pd.date_range("2019-01-01", "2024-04-02")
    mean = pd.Series(100.0, days)
    for year in range(2019, 2025):
        good_friday = pd.Timestamp(easter(year)) - pd.Timedelta(days=2)
        mean[good_friday] = 20
        mean[good_friday - pd.Timedelta(days=1)] = 150
    model = QDESN(7, LEVELS, holidays="DE").fit(with_noise(mean)[:-7])
    np.testing.assert_allclose(medians(model), mean[-7:], atol=8)  # Easter Monday has none
    friday = model.explain().sel(part="holiday: Good Friday").values
    np.testing.assert_allclose(friday, mean[-7:] - 100, atol=10)


@pytest.mark.parametrize("step", ["W-SAT", "W-MON", "MS"])
def test_easter_is_found_in_weeks_and_months(step):
    days = pd.Series(10.0, pd.date_range("2005-01-01", "2024-05-31"))
    days[[pd.Timestamp(easter(year)) - pd.Timedelta(days=2) for year in range(2005, 2025)]] += 300
    mean = days.resample(step).mean()[1:-1]
    horizon = len(mean["2024-02-01":])
    model = QDESN(horizon, LEVELS, holidays="DE").fit(with_noise(mean, 0.3)[:-horizon])
    np.testing.assert_allclose(medians(model), mean[-horizon:], atol=0.2 * np.ptp(mean))


def test_a_date_that_stands_out_each_year_needs_no_calendar():
    days = pd.date_range("2021-01-01", "2024-08-17")
    mean = pd.Series(100.0 - 90 * (days.strftime("%m-%d") == "08-15"), days)
    np.testing.assert_allclose(
        medians(QDESN(5, LEVELS).fit(with_noise(mean)[:-5])), mean[-5:], atol=8
    )


@pytest.mark.parametrize("size", [90, 900])
def test_the_parts_of_a_forecast_are_its_true_terms_and_add_up(size):
    price = daily(noise(size + 7, 1), "price")
    weekend = 21.0 * (price.index.day_of_week > 4)
    sales = with_noise(100 + weekend - 10 * price, 1).rename("sales")
    model = QDESN(7, LEVELS).fit(sales[:size], daily(noise(size, 2), "idle"), price)
    parts = model.explain().to_pandas()
    np.testing.assert_allclose(parts.sum(axis=1), medians(model))
    np.testing.assert_allclose(parts["covariate: price"], -10 * price[size:], atol=3)
    np.testing.assert_allclose(parts["season: week"], weekend[size:] - 6, atol=2)
    np.testing.assert_allclose(parts["covariate: idle"], 0, atol=1)


def test_each_series_of_a_table_is_explained():
    sales, promotion = promotions(4)
    model = QDESN(3, LEVELS).fit(sales[sales.index < 197], None, promotion)
    parts = model.explain()
    assert parts.dims == ("series", "lead", "part")
    np.testing.assert_allclose(parts.sel(series=0, part="covariate: promotion"), [0, 50, 0], atol=8)
    with pytest.raises(QdesnError, match="default strategy"):
        QDESN(1, strategy="paths", reservoir=qdesn.Reservoir(units=9)).fit(noise(99)).explain()


def new_shop(days_open, zeros=400):
    """Simulated sales with a weekly pattern, after the zeros from before the shop opened."""
    sales = 100 + 20 * (np.arange(zeros + days_open) % 7 > 4) + 3 * noise(zeros + days_open)
    sales[:zeros] = 0
    return daily(sales)


def test_the_zeros_before_a_shop_opened_count_for_nothing():
    shop = new_shop(days_open=60)
    whole = QDESN(7, LEVELS).fit(shop).forecast()
    since_opening = QDESN(7, LEVELS).fit(shop[-60:]).forecast()
    np.testing.assert_allclose(whole, since_opening, atol=3)


def test_a_shop_that_opens_after_the_fit_is_forecast_from_what_each_origin_knew():
    shop = new_shop(days_open=40)
    model = QDESN(7, LEVELS)
    result = qdesn.backtest(model, shop, start=shop.index[395], baselines=())
    medians = result["forecast"].sel(model="qdesn", quantile=0.5)
    assert (medians[:5] == 0).all()
    assert abs(medians - result["observed"])[-15:].mean() < 5
    model.fit(shop[:396])
    for rows in (401, 402, 403, 420):
        in_real_time = model.update(shop[:rows]).forecast()
        np.testing.assert_allclose(result["forecast"][0, rows - 396], in_real_time, rtol=1e-6)


def test_a_young_series_is_given_no_season_that_it_has_not_been_through():
    changes = [noise(1000), noise(50, seed=1)]
    variances = learn_variances(changes, (7.0, 365.0), horizon=7)
    seasons = components((7.0, 365.0), 1).seasons
    assert (variances[1, seasons == 1] == 0).all()
    assert (variances[1, seasons == 0] > 0).all() and (variances[0] > 0).all()


def test_a_calm_spell_narrows_the_band_for_the_next_steps_alone():
    weights = surprise_weights(horizon=300)
    assert weights[:, 0].sum() > 0.7 and weights[:, -1].sum() < 0.15


def test_a_readout_settles_although_most_errors_are_tied(shared):
    """These counts seldom change within five minutes."""
    table = pd.read_csv(
        shared / "data/benchmarks/tasks/bizitobs_l2c_5T.csv.gz", parse_dates=["time"]
    )
    counts = table.set_index("time").filter(like="target")[:-11_520]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*has not converged")
        QDESN(288, LEVELS).fit(counts)
