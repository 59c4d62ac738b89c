"""The default price model's pieces of mathematics, each on a case whose answer is known."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from qdesn.forecasting.engine.readout import GRID
from qdesn.markets import readouts
from qdesn.markets.curves import _by_rank, supply_curves
from qdesn.markets.features import _hour_weights, build_features
from qdesn.markets.inputs import Inputs
from qdesn.markets.models import qdesn
from qdesn.markets.neighbourhood import HourlyMarket, Neighbourhood
from qdesn.markets.readouts import PriceReadout
from qdesn.markets.settings import QdesnPrices
from qdesn.markets.whole_days import template
from tests.series import noise


@pytest.fixture
def fitted(read, table):
    """North's panel, its days, its features, and a fit on the days before the 45th."""
    panel, _ = read(table.filter(like="North"), neighbours={})
    options = QdesnPrices()
    days = list(panel.indexes["day"].date)
    curves = [supply_curves(panel, "North", days)]
    features = build_features(panel, curves, options.reservoir, 0, None, days, None)
    past = panel.isel(day=slice(45)).assign_attrs(day=str(days[45]))
    fit = qdesn.fit_levels(past, features.isel(day=slice(45)), tuple(GRID), options.readout, 0)
    return panel, days, features, fit


def test_no_tail_and_no_whole_day_sees_its_own_days_prices(fitted):
    panel, days, features, fit = fitted

    def forecast(panel):
        made = qdesn.forecast(panel, features, [fit], days[45:52], (0.005, 0.5, 0.995), 84, 0)
        return made[["forecast", "whole_day", "chance_negative"]]

    changed = panel.copy(deep=True)
    changed["target"][0, 50:] += 100 * noise((10, 24))
    before = forecast(panel)
    after = forecast(changed)
    assert after.isel(origin=slice(6)).equals(before.isel(origin=slice(6)))
    assert not after["whole_day"][:, 6].equals(before["whole_day"][:, 6])


def test_a_fit_is_in_force_from_the_day_of_its_cutoff():
    refits = qdesn._Refits(cutoffs=np.array([10, 20]), readouts=[], attributes=[])
    assert refits.in_force(np.array([10, 19, 20])).tolist() == [0, 0, 1]


def test_the_readout_learns_from_the_latest_days(fitted, monkeypatch):
    panel, _, features, _ = fitted
    monkeypatch.setattr(readouts, "TRAINING_DAYS", 10)
    design, _ = readouts._training_rows(panel, features.isel(day=slice(40)))
    np.testing.assert_array_equal(design, np.concatenate(features["design"].values[30:40]))


def test_the_stored_coefficients_fit_the_errors_in_their_own_units(fitted):
    panel, _, features, _ = fitted
    # A column far from 0, which says exactly how the location errs
    features = features.copy(deep=True)
    errors = noise((60, 24))
    features["location"] += np.nan_to_num(readouts.residuals(panel, features)) - errors
    features["design"][..., 0] = 100 + 3 * errors
    past = panel.assign_attrs(day="2024-02-29")
    fit = readouts.fit_levels(past, features, (0.5,), QdesnPrices().readout, 0)
    design, errors = readouts._training_rows(past, features)
    intercept, *slopes = fit["coefficients"].values[0]
    missed = errors - intercept - design @ slopes
    assert np.abs(missed).mean() < 0.8 * np.abs(errors).mean()


def test_a_row_about_which_the_readout_is_unsure_gets_a_wider_band():
    normal = stats.norm.ppf(GRID)
    coefficients = np.column_stack([normal, np.zeros(len(GRID))])
    readout = PriceReadout(coefficients, covariance=np.diag([0, 1.5]), unit=1.0)
    usual, unusual = readout.quantiles(np.array([[[0.0], [1.0]]]), "sort")[0]
    np.testing.assert_allclose(usual, normal)
    np.testing.assert_allclose(unusual, 2 * normal)


def test_an_hour_weighs_by_the_money_at_stake_unless_its_price_is_wild():
    level = np.tile([0.0, 2, 0], 8)[None]
    outcome = level + np.tile([0, 0, 2.5], 8)
    inputs = SimpleNamespace(level=level, curve={"same_hour": level}, outcome=outcome)
    weights = _hour_weights(inputs, learnable=np.ones((1, 24), bool))[0]
    np.testing.assert_allclose(weights[:3], [1, np.cosh(2), 0.1], rtol=0.01)


def test_the_neighbour_whose_prices_have_matched_ours_counts_most(read, table):
    table = table.assign(**{"West-price": table["North-price"]})
    table["South-price"] += 60
    panel, _ = read(table, neighbours={"North": ["South", "West"]})
    days = list(panel.indexes["day"].date)
    curves = {name: supply_curves(panel, name, days) for name in ("North", "South", "West")}
    inputs = Inputs(Neighbourhood(HourlyMarket(panel), "North"), curves)
    gaps = inputs.coupling(inputs.level).summaries
    assert gaps["neighbours: highest gap"][30:].mean() > 0.5
    assert abs(gaps["neighbours: gap"][30:].mean()) < 0.1


def test_kriging_by_rank_keeps_to_the_steps_of_the_curve():
    past = np.array([10.0, 11, 12, 13, 500])
    halfway = np.array([[0.5, 0, 0, 0, 0.5]])
    assert _by_rank(halfway, past).item() == 12


def test_an_error_along_an_earlier_days_profile_is_turned_to_todays():
    morning_peak, evening_peak = np.array([[1.0, -1, 0, 0], [0, 0, 1, -1]])
    draws = template(2 * morning_peak[None], np.array([morning_peak, evening_peak]), seed=0)
    shapes = draws - draws.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(shapes, np.tile(2 * evening_peak, (len(draws), 1)), atol=1e-9)
