import numpy as np
import pandas as pd
import pytest
import xarray as xr

from qdesn import QdesnError
from qdesn.markets.baselines import naive
from qdesn.markets.case import as_prices
from qdesn.markets.outside import read_outside
from qdesn.markets.settings import Market
from qdesn.report.blocks import Section
from qdesn.report.markets import section as market
from qdesn.sources.formats import TableFormat

FOLDS = [{"test": ["2024-02-01", "2024-02-10"]}, {"test": ["2024-02-11", "2024-02-28"]}]
LEVELS, MODELS = [0.1, 0.5, 0.9], ["qdesn", "naive1", "naive2", "naive3"]


@pytest.fixture
def quantiles(read, table):
    """(model, region, day, hour, level) for February: too high by 10 for qdesn, else by 20."""
    prices = np.nan_to_num(read(table)[0]["target"].values[:, 31:], nan=50)
    return np.add.outer([10, 20, 20, 20], prices).astype(float)[..., None].repeat(3, axis=-1)


@pytest.fixture
def written(read, table, tmp_path):
    """Write the market's files for some quantiles, and read one."""

    def written(quantiles, name, **options):
        panel, extent = read(table)
        days = panel.indexes["day"].date[31:]
        parts = [
            as_prices(dict(zip(MODELS, quantiles[:, r], strict=True)), days, LEVELS, region)
            for r, region in enumerate(extent.starts)
        ]
        settings = Market(prices={"file": "x"}, folds=FOLDS, quantiles=LEVELS, **options)
        market.write("test", settings, panel, parts, extent.tomorrow, [], [], [], tmp_path)
        return pd.read_csv(tmp_path / name) if name else Section.load(tmp_path)

    return written


def test_scores_by_hand(quantiles, written):
    quantiles[0, 0, ..., 0] -= 14
    quantiles[0, 1, ..., 0] += 1
    scores = written(quantiles, "scores.csv").set_index(["model", "region", "fold"])
    north, south = scores.loc["qdesn", "North", 1], scores.loc["qdesn", "South", 2]
    expected = [240, (0.4 + 5 + 1) / 3, 0, 10, 10, 1]
    assert north["steps":].tolist() == pytest.approx(expected, abs=1e-4)
    assert south[["steps", "aqcr", "coverage"]].tolist() == [18 * 24, 0.5, 0]
    assert len(scores) == 4 * 2 * 2  # tomorrow is not scored


def test_wins_near_ties_and_losses_on_shared_steps(quantiles, written):
    quantiles[1, 0, :10] -= 10.3  # 3% better than qdesn
    quantiles[1, 1, :10] -= 15
    quantiles[1, :, :, :6] = np.nan
    quantiles[0, :, :, :6] += 1000
    pairs = written(quantiles, "comparisons.csv").query("reference == 'naive1'")
    pairs = pairs.set_index(["by", "group"])
    overall = pairs.loc["all", "all"]
    assert overall[["cases", "wins", "near_ties", "losses"]].tolist() == [4, 2, 1, 1]
    assert overall["aql"] == pytest.approx(5, abs=1e-4)
    assert overall["difference"] == pytest.approx((0.15 + 2.5 - 5 - 5) / 4, abs=1e-4)
    assert overall["lower"] < overall["difference"] < overall["upper"]
    assert pairs.loc["fold", "2"]["wins"] == 2
    assert pairs.loc["hours"].index.tolist() == ["06h to 12h", "12h to 18h", "18h to 24h"]


def test_the_table_holds_the_same_forecasts(quantiles, written, tmp_path):
    quantiles[2, 0, 0, 0] = np.nan
    table = written(quantiles, "forecasts.csv")
    stored = xr.load_dataset(tmp_path / "forecasts.nc")["forecast"]
    assert stored.dims == ("model", "region", "time", "quantile")
    for values in (table["value"].astype("f4"), stored.values.ravel()):
        np.testing.assert_array_equal(values, quantiles.astype("f4").ravel())
    assert table.iloc[4, :4].tolist() == ["qdesn", "North", "2024-02-01T00:00:00Z", 0.5]


def test_the_section_opens_with_the_answer(quantiles, written):
    quantiles[0, 1, -1, 19] = [100, 200, 300]
    section = written(quantiles, None, thresholds={"cap $x$": 250, "far": 999})
    outlook, cap, far, verdict = section.answer
    assert "2024-02-29" in outlook
    assert "highest in South at 19:00 (UTC+1), at 200" in outlook
    assert "is 25%, most likely in South at 19:00" in cap  # half-way from 0.5 to 0.9 on the logit
    assert "is under 10%." in far
    assert "qdesn beat every baseline. Its AQL is 5.00, against 10.0 for naive" in verdict
    assert (section.alerts[0].chance, section.overview.skill) == pytest.approx(
        (0.25, 0.5), abs=1e-4
    )


def test_naive_forecasts_add_each_steps_error_quantiles(read, table):
    prices, (panel, _) = table["North-price"].to_numpy().reshape(-1, 24), read(table)
    point = pd.DataFrame(prices).rolling(3).mean().shift().to_numpy()
    expected = point[40:43] + np.quantile((prices - point)[3:40], 0.25, axis=0)
    made = naive(panel, "North", panel.indexes["day"].date[40:43], [0.25])["forecast"]
    np.testing.assert_allclose(made.sel(model="naive2").squeeze(), expected, atol=1e-4)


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
