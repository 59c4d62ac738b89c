"""Each stage of the default price model lowers the loss on a simulated market that calls for it."""

import numpy as np
import pytest

from benchmarks.stages import MARKET
from qdesn.markets.neighbourhood import HourlyMarket, Neighbourhood
from qdesn.markets.simulate import simulate_market
from qdesn.scoring.scores import check_loss
from tests.series import assert_worse_without

DAYS, PRICE = 141, "North-price"
TABLE = simulate_market(days=DAYS)
DAY, NOISE = np.arange(len(TABLE)) // 24, np.random.default_rng(0).standard_normal(len(TABLE))
HOUR = np.arange(len(TABLE)) % 24


def plus(values):
    return TABLE.assign(**{PRICE: TABLE[PRICE] + values})


def own_slope_each_hour():
    return plus(np.random.default_rng(0).normal(0, 0.004, 24)[HOUR] * (TABLE["North-wind"] - 5000))


CASES = {
    "learnt weights": TABLE.assign(**{"North-wind": TABLE["North-wind"] * -100}),
    "holidays": plus(-60 * np.isin(DAY, [0, 7, 41, 42, 53, 79, 119, 123, 124, 125, 126])),
    "both supply curves": TABLE,
    "the same hour's curve": own_slope_each_hour(),
    "the reservoir": plus(
        60 * (TABLE["North-wind"].shift(2) > 5000) * (TABLE["North-wind"].shift(3) < 5000)
    ),
    "the projection": plus(0.01 * TABLE["South-wind"].shift(2).fillna(0)),
    "recent errors": plus(60 * NOISE * ((HOUR + DAY // 8 * 7) % 24 < 8)),
    "calibration": plus(np.abs(NOISE) ** 3 * 10 * (DAY > 80)),
}


@pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")
@pytest.mark.parametrize("stage", CASES)
@pytest.mark.slow
def test_the_loss_rises_without(read, forecast, stage):
    def losses():
        table = CASES[stage]
        borders = {"North": ["South"]} if "South-price" in table else {}
        panel, _ = read(table, neighbours=borders, holidays={"North": "JP"})
        prices = panel["target"].sel(region="North").values[80:-1]
        quantiles = forecast(panel, ("2024-03-21",))[:-1]
        return check_loss(quantiles, prices, (0.1, 0.5, 0.9)).mean(axis=(1, 2))

    assert_worse_without(MARKET[stage], losses)


def test_without_inputs_the_usual_profile_tells_dear_hours_from_cheap_ones(read):
    panel, _ = read(plus(100 * NOISE[HOUR])[[PRICE]], neighbours={})
    around = Neighbourhood(HourlyMarket(panel), "North")
    assert np.corrcoef(around.pressure(around.nearness)[-1], NOISE[:24])[0, 1] > 0.9
