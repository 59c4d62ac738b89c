import numpy as np
import pytest
from scipy.special import ndtri

from qdesn import MCMC, QDESN, VB, Horseshoe, QdesnError, Ridge
from tests.series import LEVELS, autoregression

SMALL = {"reservoir": {"units": 5, "density": 0.5}, "lags": 1, "seasons": ()}
METHODS = [VB(), VB(scheme="mean_field"), MCMC(draws=100, warmup=100, chains=1)]


@pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("likelihood", "prior", "joint"),  # the regression's own tests have all eight combinations
    [
        ("al", Ridge(), False),
        ("al", Horseshoe(), False),
        ("exal", Ridge(), True),
    ],
)
@pytest.mark.slow
def test_every_option_of_the_readout_forecasts(likelihood, prior, joint, method):
    series = autoregression(3000)
    model = QDESN(
        1, LEVELS, likelihood=likelihood, prior=prior, joint=joint, method=method, **SMALL
    )
    truth = 0.7 * series.iloc[-1] + ndtri(LEVELS)
    # Three standard errors of an unshrunk 10% quantile on 12 columns and 2,900 rows.
    np.testing.assert_allclose(
        model.fit(series).forecast()[0], truth, atol=3 * 1.7 * (12 / 2900) ** 0.5
    )


def test_paths_widen_with_the_lead_and_the_papers_summary_does_not():
    series = autoregression(2000, persistence=0.9)

    def growth(strategy):
        model = QDESN(
            8, [0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95], strategy=strategy, joint=True, **SMALL
        )
        forecast = model.fit(series).forecast()
        width = forecast.sel(quantile=0.9) - forecast.sel(quantile=0.1)
        return float(width[-1] / width[0])

    assert growth("paths") == pytest.approx(np.sqrt((1 - 0.81**8) / 0.19), rel=0.15)
    assert growth("recursive") == pytest.approx(1, rel=0.15)


def test_credible_bands_hold_the_forecast_and_paths_have_its_spread():
    model = QDESN(3, LEVELS, strategy="recursive", **SMALL).fit(autoregression(500))
    band, forecast, paths = model.credible_band(0.9), model.forecast(), model.sample_paths()
    assert ((band.sel(bound="lower") < forecast) & (forecast < band.sel(bound="upper"))).all()
    assert paths.sizes == {"draw": 1000, "lead": 3}
    below = (paths[:, 0] < forecast[0]).mean("draw")
    np.testing.assert_allclose(below, LEVELS, atol=3 * np.sqrt(0.25 / 1000))


def test_weights_hold_a_level_in_place_where_it_is_crossed():
    def band(rearrangement):
        model = QDESN(1, [0.5, 0.501], strategy="recursive", rearrangement=rearrangement, **SMALL)
        return model.fit(autoregression(300)).credible_band().values.mean()

    assert len({round(band(each), 9) for each in ([100, 1], [1, 100], "isotonic")}) == 3
    assert band([1, 1]) == band("isotonic")
    with pytest.raises(QdesnError, match="a weight for each level"):
        QDESN(1, LEVELS, rearrangement=[1, 1, 1])
