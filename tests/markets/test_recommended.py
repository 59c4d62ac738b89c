import numpy as np
import pytest

from qdesn import QdesnError, QdesnWarning
from qdesn.markets.baselines import naive
from qdesn.markets.curves import _krige
from qdesn.markets.ridge import RunningRidge
from qdesn.markets.simulate import simulate_market
from qdesn.scoring.scores import check_loss, coverage

LEVELS = (0.1, 0.5, 0.9)


def naive_forecast(panel, model, first, stop):
    made = naive(panel, "North", panel.indexes["day"].date[first:stop], LEVELS)
    return made["forecast"].sel(model=model).values[0]


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("region", ["North", "South"])
def test_a_days_prices_leave_its_forecast_unchanged(read, forecast, region, minutes):
    table, cutoffs = simulate_market(days=45, minutes=minutes), ("2024-02-05", "2024-02-12")
    before = forecast(read(table)[0], cutoffs)
    # The 12th is a day of refitting, both of the readout and of the projection.
    table.loc["2024-02-11 23:00Z":, f"{region}-price"] += 300
    table.loc["2024-02-12 23:00Z":, f"{region}-wind"] *= 3
    after = forecast(read(table)[0], cutoffs)
    np.testing.assert_array_equal(after[:8], before[:8])
    assert np.abs(after[8] - before[8]).mean() > 1


def test_a_day_is_forecast_alike_as_tomorrow_and_in_hindsight(read, forecast, table):
    hindsight = forecast(read(table)[0])
    table = table[: 55 * 24].copy()
    table.loc[table.index[-24:], ["North-price", "South-price"]] = np.nan
    np.testing.assert_allclose(forecast(read(table)[0]), hindsight[:10], atol=1e-3)


def test_it_beats_the_naive_forecast_and_covers(read, forecast):
    panel, _ = read(simulate_market(days=151))
    quantiles = forecast(panel, ("2024-03-31", "2024-04-28"))[:-1]
    prices = panel["target"].sel(region="North").values[90:150]
    simple = naive_forecast(panel, "naive3", 90, 150)
    loss, naive_loss = (check_loss(each, prices, LEVELS).mean() for each in (quantiles, simple))
    assert loss < naive_loss / 2
    daily = coverage(quantiles[..., 0], quantiles[..., -1], prices).mean(axis=1)
    assert abs(daily.mean() - 0.8) < 3 * daily.std() / np.sqrt(len(daily))


def test_quarter_hours_learn_a_pattern_within_the_hour(read, forecast):
    table, pattern = simulate_market(days=60, minutes=15), np.array([9.0, 3, -3, -9])
    table["North-price"] += np.resize(pattern, len(table))
    medians = forecast(read(table)[0])[..., 1].reshape(-1, 4)
    np.testing.assert_allclose(medians.mean(axis=0) - medians.mean(), pattern, atol=1.5)


def test_hourly_prices_on_a_finer_grid_are_forecast_flat(read, forecast):
    table = simulate_market(days=50, minutes=15)
    table["North-price"] = np.repeat(table["North-price"].to_numpy()[::4], 4)
    assert np.ptp(forecast(read(table)[0])[..., 1].reshape(-1, 4), axis=1).max() < 1e-3


def test_frozen_features_stop_learning(read, forecast, table):
    panel, _ = read(table)
    learning, frozen = forecast(panel), forecast(panel, frozen_from="2024-02-15")
    # The projection's next refit is on Monday the 19th.
    np.testing.assert_array_equal(frozen[:4], learning[:4])
    assert np.abs(frozen[4:] - learning[4:]).mean() > 0.01


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_unit_does_not_matter(read, forecast, table, unit):
    expected = forecast(read(table)[0])
    np.testing.assert_allclose(forecast(read(table * unit)[0]) / unit, expected, atol=0.2)


@pytest.mark.parametrize("price", [0.0, 50.0])
def test_a_constant_price_is_forecast_as_it_is(read, forecast, table, price):
    table["North-price"] = table["North-price"] * 0 + price
    np.testing.assert_allclose(forecast(read(table)[0]), price, atol=0.1)


def set_values(table, column, rows, value):
    table.iloc[rows, table.columns.get_loc(column)] = value
    return table


@pytest.mark.parametrize(
    "damage",
    [
        lambda t: set_values(t, "North-price", [500, 900], [4000, -500]),
        lambda t: set_values(t, "South-load", [900], 1e12),
        lambda t: set_values(t, "North-price", slice(0, 300), np.nan),
        lambda t: t.drop(t.index[500:800]),
        lambda t: t.drop(columns=["South-price", "North-solar"]),
        lambda t: t.assign(**{"South-solar": 0.0, "South-load": 7.0}),
    ],
    ids=["spikes", "wild load", "late start", "long gap", "absent", "constant"],
)
def test_faulty_data_still_beats_the_naive_forecast(read, forecast, table, damage):
    panel, _ = read(damage(table))
    prices = panel["target"].sel(region="North").values[45:59]
    simple = naive_forecast(panel, "naive1", 45, 59)
    loss = check_loss(forecast(panel)[:-1], prices, LEVELS).mean()
    assert loss < check_loss(simple, prices, LEVELS).mean()


def test_prices_alone_are_enough(read, forecast, table):
    panel, survey = read(table[["North-price"]], neighbours={})
    assert str(survey.tomorrow) == "2024-02-29"
    assert abs(forecast(panel)[..., 1].mean() - table["North-price"][-500:].mean()) < 20


def north_loss(quantiles, table):
    """Over the last fortnight with prices."""
    prices = table["North-price"].to_numpy().reshape(-1, 24)[45:59]
    return check_loss(quantiles[:-1], prices, LEVELS).mean()


def test_prices_alone_beat_the_naive_forecasts(read, forecast, table):
    panel, _ = read(table[["North-price"]], neighbours={})
    best = min(north_loss(naive_forecast(panel, m, 45, 60), table) for m in ("naive1", "naive3"))
    assert north_loss(forecast(panel), table) < best


def test_inputs_may_have_any_unit_sign_and_name(read, forecast, table):
    expected = forecast(read(table)[0])
    mixed = table * np.where(table.columns.str.endswith("wind"), -1e-3, 1)
    np.testing.assert_allclose(forecast(read(mixed)[0]), expected, atol=0.3)
    renamed = table.rename(columns=lambda name: name.replace("wind", "turbines"))
    further = forecast(read(renamed, covariates={"turbines": 0})[0])
    assert north_loss(further, table) == pytest.approx(north_loss(expected, table), rel=0.1)
    without = forecast(read(table.drop(columns=table.filter(like="wind")))[0])
    assert north_loss(further, table) < 0.6 * north_loss(without, table)


def test_a_covariate_is_not_seen_before_its_delay(read, forecast, table):
    table["leak"] = table["North-price"]
    before = forecast(read(table, covariates={"leak": 2})[0])
    table.loc["2024-02-19 23:00Z":, "leak"] += 50
    after = forecast(read(table, covariates={"leak": 2})[0])
    np.testing.assert_array_equal(after[:7], before[:7])
    assert not np.allclose(after[7], before[7])


def test_filled_prices_are_not_kriged_and_their_gap_widens_the_band(read, forecast, table):
    usual = forecast(read(table)[0])[-1]
    table.iloc[50 * 24 :, table.columns.get_loc("North-price")] = np.nan
    with pytest.warns(QdesnWarning, match="North-price for 2024-02-28"):
        panel, _ = read(table)
    after_gap = forecast(panel)[-1]
    assert np.ptp(after_gap, axis=-1).mean() > 1.2 * np.ptp(usual, axis=-1).mean()
    panel["price"][0, 50:] = panel["price"][0, 50:] + 40
    np.testing.assert_allclose(forecast(panel)[-1], after_gap, atol=0.01)


def test_too_few_prices_are_refused(read, forecast, table):
    with pytest.raises(QdesnError, match="North has 48 hours of prices"):
        forecast(read(set_values(table, "North-price", slice(9 * 24, 50 * 24), np.nan))[0])


def test_kriging_is_the_gaussian_conditional():
    root = np.random.default_rng(0).normal(size=(72, 100))
    joint = root @ root.T
    weights, kriging_sd = _krige(joint.copy())
    np.testing.assert_allclose(weights @ joint[:48, :48], joint[48:, :48], atol=1e-9)
    np.testing.assert_allclose(kriging_sd**2, np.diag(joint[48:, 48:] - weights @ joint[:48, 48:]))


def test_the_running_ridge_is_weighted_ridge_on_earlier_blocks():
    rng = np.random.default_rng(0)
    design, target, weights = (
        rng.normal(size=(6, 5, 3)),
        rng.normal(size=(6, 5)),
        rng.random((6, 5)),
    )
    predicted = RunningRidge("r", None, penalty=2, half_life=2, every=2).predict(
        design, target, weights
    )
    rows = design[:4].reshape(-1, 3)
    weighted = rows.T * (weights[:4] * np.array([[0.5], [0.5], [1], [1]])).ravel()
    slopes = np.linalg.solve(weighted @ rows + 2 * np.eye(3), weighted @ target[:4].ravel())
    np.testing.assert_allclose(predicted[4:], design[4:] @ slopes)
    assert not predicted[:2].any()
