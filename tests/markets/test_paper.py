import numpy as np
import pytest

from qdesn import QdesnError
from qdesn.markets.models import paper
from qdesn.markets.settings import PaperPrices
from qdesn.markets.simulate import simulate_market
from qdesn.reservoir.network import Network

VALIDATION = ("2024-02-10", "2024-02-19")
SMALL = PaperPrices(reservoirs=[{"units": [8]}])


def choice(reservoir, predictors, validation=VALIDATION):
    common = {"region": "North", "validation": validation, "seed": 0}
    return paper.Choice(reservoir=reservoir, predictors=predictors, **common)


def test_the_design_has_the_authors_223_columns(read):
    table = simulate_market(days=45, minutes=15)
    reservoir = PaperPrices().reservoirs[0]
    features = paper.build_features(read(table)[0], choice(reservoir, "own"))
    design = paper.stacked_design(features).reshape(45, 96, -1)
    assert 1 + design.shape[-1] == 223

    own = table[[f"North-{name}" for name in ("price", "load", "solar", "wind")]].to_numpy()
    lower, median, upper = np.quantile(own[96 : 40 * 96], [0.25, 0.5, 0.75], axis=0)
    scaled = ((own - median) / (upper - lower)).reshape(45, 96, 4)
    state = Network.draw(reservoir, 4, 0).run(scaled[29])[1]
    angle = 2 * np.pi * 10 / 96
    row = [*state, *scaled[30, 10, 1:], 10 / 95, np.sin(angle), np.cos(angle), *np.eye(96)[10]]
    np.testing.assert_allclose(design[30, 10], row, atol=1e-4)


@pytest.mark.parametrize(
    ("predictors", "covariates"),
    [("neighbours", 6), ("neighbour_mean", 6), ("neighbour_mean_sd", 9)],
)
def test_neighbours_add_covariates_and_only_the_top_layer_is_read(
    read, table, predictors, covariates
):
    deep = PaperPrices().reservoirs[2]
    features = paper.build_features(read(table)[0], choice(deep, predictors))
    assert (features.sizes["unit"], features.sizes["covariate"]) == (80, covariates)


def run(panel):
    choices = [choice(SMALL.reservoirs[0], predictors) for predictors in SMALL.predictors]
    features = paper.choose(panel, choices[0], [paper.validate(panel, c, SMALL) for c in choices])
    fits = paper.fit_levels(features, [0.1, 0.5], SMALL)
    made = paper.forecast(panel, features, [fits], panel.indexes["day"].date[50:56])
    return features, fits, made["forecast"].values[0, 0]


def test_the_test_days_prices_change_neither_the_choice_nor_the_first_forecast(read, table):
    _, fits, before = run(read(table)[0])
    table.loc["2024-02-19 23:00Z":, ["North-price", "South-price"]] *= -3
    _, refits, after = run(read(table)[0])
    assert refits.equals(fits)
    np.testing.assert_array_equal(after[0], before[0])
    assert not np.array_equal(after[1], before[1])


def test_neighbours_are_chosen_when_they_set_the_price(read, table):
    noise = np.random.default_rng(0).normal(size=len(table))
    table["North-price"] = 80 - table["South-wind"] / 100 + noise
    features, _, quantiles = run(read(table)[0])
    assert features.attrs["choice"]["predictors"] == "neighbours"
    errors = quantiles[..., 1].ravel() - table["North-price"][50 * 24 : 56 * 24]
    assert errors.abs().mean() < 1.1  # the noise alone gives 0.8


def test_each_level_keeps_the_better_likelihood(read, table):
    features, fits, _ = run(read(table)[0])
    alone = paper.fit_levels(features, [0.1, 0.5], SMALL.model_copy(update={"likelihoods": ["al"]}))
    assert (fits["loss"] <= alone["loss"]).all()
    assert ((fits["likelihood"] == "exal") == (fits["loss"] < alone["loss"])).all()


def test_the_priors_are_the_authors_and_reach_the_fit(read, table):
    default = PaperPrices()
    assert (default.prior.global_scale, default.gamma_prior.family) == (0.001, "normal")
    assert default.gamma_prior.scale**2 == pytest.approx(10)
    features = paper.build_features(read(table)[0], choice(SMALL.reservoirs[0], "own"))
    al, exal, held_at_al = (
        paper.fit_levels(features, [0.1], PaperPrices(**options))["intercept"].item()
        for options in (
            {"likelihoods": ["al"]},
            {"likelihoods": ["exal"]},
            {"likelihoods": ["exal"], "gamma_prior": {"scale": 0.01}},
        )
    )
    assert abs(held_at_al - al) < abs(exal - al) / 2


def test_a_validation_window_without_training_days_is_refused(read, table):
    with pytest.raises(QdesnError, match="Move `validation`"):
        paper.build_features(
            read(table)[0], choice(SMALL.reservoirs[0], "own", ("2024-01-03", "2024-01-20"))
        )
