"""What the default forecaster knows of its own doubt, on simulated series."""

import numpy as np
import pytest

from qdesn import QDESN, QdesnWarning
from tests.series import LEVELS, autoregression, daily, noise


def band_width(model, *covariates):
    lower, upper = model.credible_band(0.9, *covariates).sel(quantile=0.5, lead=1).values
    return upper - lower


def test_the_credible_band_holds_the_forecast_and_narrows_with_more_data():
    short, long = (QDESN(2, LEVELS).fit(autoregression(size)) for size in (400, 4000))
    lower, upper = long.credible_band()
    assert ((lower < long.forecast()) & (long.forecast() < upper)).all()
    assert band_width(long) < band_width(short)


def test_the_band_widens_for_a_row_unlike_the_fitted_ones():
    price = daily(noise(1001, seed=1), "price")
    sales = daily(100 + 10 * price.to_numpy()[:-1] + noise(1000))
    model = QDESN(1, LEVELS).fit(sales, None, price)
    assert band_width(model, 0 * price[-1:] + 6) > 2 * band_width(model, 0 * price[-1:])


@pytest.mark.parametrize("size", [120, 1000])
def test_a_far_covariate_is_named_and_the_band_holds_the_usual_level(size):
    price = daily(49.9 + 0.05 * noise(size + 3, seed=1), "price")
    sales = daily(100 + 60 * (price.to_numpy()[:size] - 49.9) + noise(size))
    price.iloc[size:] = 65.9
    model = QDESN(3, LEVELS).fit(sales, None, price)
    with pytest.warns(QdesnWarning, match="the covariate price is 65.9"):
        low, median, high = model.forecast().values.T
    assert (low < 102).all() and (high > 100).all() and (median < 300).all()


def test_a_series_leans_on_smoothing_by_degrees():
    wave = np.sin(np.arange(800) / 3) + 0.05 * noise(800)
    forecasts = (QDESN(2, LEVELS).fit(wave[:size]).forecast() for size in (100, 149, 151, 300, 800))
    weights = np.array([forecast["smoothing_weight"] for forecast in forecasts])
    assert weights[0] == 1 and weights[-1] == 0
    assert (np.diff(weights) < 0).all() and weights[1] - weights[2] < 0.05


def test_options_of_a_reservoir_that_no_series_gets_are_not_ignored_in_silence():
    with pytest.warns(QdesnWarning, match="too short for a reservoir"):
        QDESN(2, LEVELS, reservoir={"units": 5}).fit(noise(50))
