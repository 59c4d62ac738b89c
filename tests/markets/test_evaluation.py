import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from qdesn.markets.evaluation import compare_models, score_cases

from qdesn import QdesnError
from qdesn.markets import export as results
from qdesn.markets.baselines import naive_forecast, read_outside
from qdesn.markets.settings import Market
from qdesn.report.blocks import Section
from qdesn.report.market import write_section
from qdesn.scoring.comparisons import bootstrap_interval, diebold_mariano
from qdesn.sources.settings import TableFormat
from qdesn.storage import write_csv, write_netcdf

FOLDS = [{"test": ["2024-02-01", "2024-02-10"]}, {"test": ["2024-02-11", "2024-02-28"]}]


@pytest.fixture
def forecasts(read, table):
    """Levels 0.1, 0.5 and 0.9, each too high by 10 for qdesn and by 20 for the others."""
    market = Market(prices={"file": "x"}, folds=FOLDS, quantiles=[0.1, 0.5, 0.9])
    panel, survey = read(table)
    made = results.empty_results(panel, market, survey)
    made["forecast"][:] = made["observed"].fillna(50) + 20
    made["forecast"][0] -= 10
    made["predictors"][:] = "own"
    return made


def test_scores_by_hand(forecasts):
    forecasts["forecast"][0, 0, :, 0] -= 14
    forecasts["forecast"][0, 1, :, 0] += 1
    scores = score_cases(forecasts).set_index(["model", "region", "fold"])
    north, south = scores.loc["qdesn", "North", 1], scores.loc["qdesn", "South", 2]
    expected = [240, (0.4 + 5 + 1) / 3, 0, 10, 10, 1]
    assert north["steps":].tolist() == pytest.approx(expected, abs=1e-4)
    assert south[["steps", "aqcr", "coverage"]].tolist() == [18 * 24, 0.5, 0]
    assert len(scores) == 4 * 2 * 2  # tomorrow is not scored


def test_wins_near_ties_and_losses_on_shared_steps(forecasts):
    rival, first = forecasts["forecast"].values[1], forecasts["fold"].values == 1
    rival[0, first] -= 10.3  # 3% better than qdesn
    rival[1, first] -= 15
    rival[:, forecasts["hour"].values < 6] = np.nan
    forecasts["forecast"].values[0][:, forecasts["hour"].values < 6] += 1000
    pairs = compare_models(forecasts).query("reference == 'naive1'").set_index(["by", "group"])
    overall = pairs.loc["all", "all"]
    assert overall[["cases", "wins", "near_ties", "losses"]].tolist() == [4, 2, 1, 1]
    assert overall["aql"] == pytest.approx(5, abs=1e-4)
    assert overall["difference"] == pytest.approx((0.15 + 2.5 - 5 - 5) / 4, abs=1e-4)
    assert overall["lower"] < overall["difference"] < overall["upper"]
    assert pairs.loc["fold", "2"]["wins"] == 2
    assert pairs.loc["hours"].index.tolist() == ["06h to 12h", "12h to 18h", "18h to 24h"]


def test_the_table_holds_the_same_forecasts(forecasts, tmp_path):
    forecasts["forecast"][2, 0, 0] = np.nan
    results.write_table(forecasts, tmp_path / "forecasts.csv")
    table = pd.read_csv(tmp_path / "forecasts.csv")
    np.testing.assert_array_equal(table["value"].astype("f4"), forecasts["forecast"].values.ravel())
    assert table.iloc[4, :4].tolist() == ["qdesn", "North", "2024-02-01T00:00:00Z", 0.5]


def test_the_section_opens_with_the_answer(forecasts, tmp_path):
    forecasts["forecast"].values[0, 1, -5] = [100, 200, 300]
    paths = [tmp_path / name for name in ("forecasts.nc", "scores.csv", "pairs.csv")]
    write_netcdf(forecasts, paths[0], "market forecasts")
    write_csv(score_cases(forecasts), paths[1])
    write_csv(compare_models(forecasts), paths[2])
    write_section(*paths, "test", {"cap $x$": 250, "far": 999}, tmp_path / "section.json")
    outlook, cap, far, verdict = Section.load(tmp_path / "section.json").answer
    assert "2024-02-29" in outlook
    assert "peaks at 200 in South at 19h" in outlook
    assert "is 30% in South at 19h" in cap
    assert "under 10% at every hour" in far
    assert "qdesn beat the best naive baseline, naive1: AQL 5.00 against 10.0" in verdict


def test_naive_forecasts_add_each_steps_error_quantiles(read, table):
    prices = table["North-price"].to_numpy().reshape(-1, 24)
    point = pd.DataFrame(prices).rolling(3).mean().shift().to_numpy()
    expected = point[40:43] + np.quantile((prices - point)[3:40], 0.25, axis=0)
    made = naive_forecast(read(table)[0], "North", 3, 40, 42, [0.25])
    np.testing.assert_allclose(made[..., 0], expected, atol=1e-4)


def test_outside_forecasts_are_matched_on_time(tmp_path):
    path, times = tmp_path / "theirs.csv", pd.date_range("2024-05-01", periods=3, freq="h")
    path.write_text(
        "time,NO_1-0.90,no_1-0.1\n2024-05-01 04:00+02:00,4,3\n2024-05-01 03:00+02:00,2,1\n"
    )
    matched = read_outside(path, TableFormat(), ["FR", "NO_1"], times, [0.1, 0.9])
    np.testing.assert_array_equal(matched[1], [[np.nan, np.nan], [1, 2], [3, 4]])
    assert np.isnan(matched[0]).all()
    with pytest.raises(QdesnError, match=r"no column NO_1-0\.5"):
        read_outside(path, TableFormat(), ["NO_1"], times, [0.1, 0.5])
    with pytest.raises(QdesnError, match="match none"):
        read_outside(path, TableFormat(), ["NO_1"], times + pd.Timedelta(days=9), [0.1])


def correlated(repeats, days=120, correlation=0.3):
    noise = np.random.default_rng(0).normal(size=(repeats, days))
    for day in range(1, days):
        noise[:, day] += correlation * noise[:, day - 1]
    return noise


def test_the_test_keeps_its_size_under_serial_correlation_and_has_power():
    series = correlated(2000)
    size = np.mean([diebold_mariano(each).p_value < 0.05 for each in series])
    assert abs(size - 0.05) < 3 * np.sqrt(0.05 * 0.95 / 2000)
    assert all(diebold_mariano(each - 1).statistic < -2.3 for each in series[:50])


def test_the_bootstrap_interval_has_the_width_of_the_long_run_variance():
    days = 20_000
    lower, upper = bootstrap_interval(correlated(1, days)[0], block=50)
    # Monte Carlo error: about 3% from 400 blocks, and 2% from the resamples.
    assert upper - lower == pytest.approx(2 * 1.96 / (1 - 0.3) / np.sqrt(days), rel=0.11)


@given(arrays(float, st.integers(14, 60), elements=st.integers(-100, 100)))
def test_swapping_the_forecasters_mirrors_the_result(differences):
    lower, upper = bootstrap_interval(differences, resamples=200)
    assert differences.min() <= lower <= upper <= differences.max()
    assert bootstrap_interval(-differences, resamples=200) == pytest.approx((-upper, -lower))
    assert diebold_mariano(-differences).p_value == diebold_mariano(differences).p_value


def test_too_few_days_give_no_verdict():
    assert np.isnan([*diebold_mariano([1, 2, np.nan]), *bootstrap_interval([1, 2])]).all()
