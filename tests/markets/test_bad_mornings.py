"""A simulated market's forecast for tomorrow, on mornings when an input is wrong."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from qdesn import QdesnError, QdesnWarning, issued
from qdesn.checks.settings import Checks
from qdesn.markets.settings import Market
from qdesn.markets.simulate import simulate_market
from qdesn.report.blocks import Section
from qdesn.settings import checked
from tests.cases import run_case

CASE = "markets/m"
MARKET = {
    "prices": {"file": "prices.csv"},
    "neighbours": {"North": ["South"]},
    "regions": ["North"],
    "timezone": "Etc/GMT-1",
    "qdesn": {"reservoir": {"units": [20, 12]}},
}


@pytest.mark.parametrize(
    ("column", "change", "words"),
    [
        ("North-load", lambda day, before: day / 1000, "far below"),
        ("North-load", lambda day, before: np.r_[day[:12], day[12:] / 1000], "far below"),
        ("North-wind", lambda day, before: day * 1000, "far above"),
        ("North-solar", lambda day, before: 0 * day, "stays at 0"),
        ("North-wind", lambda day, before: before, "repeats the day before"),
    ],
)
def test_a_faulty_input_for_tomorrow_is_one_that_has_not_arrived(
    read, table, column, change, words
):
    tomorrow = table.index[-24:]
    values = table[column].to_numpy()
    table.loc[tomorrow, column] = change(values[-24:], values[-48:-24])
    with pytest.warns(QdesnWarning) as caught:
        assert read(table)[1].late == (column,)
    quantity = column.partition("-")[2]
    assert words in str(caught[0].message)
    assert caught[0].message.notice[1:3] == (quantity, "2024-02-29")
    assert not read(table, checks=Checks(trust={quantity: ["2024-02-29"]}))[1].late


def test_a_price_spike_is_kept_and_a_day_of_zeros_is_not(read, table):
    table.loc["2024-02-20 12:00Z", "North-price"] = 9000
    table.loc[table.index[-48:-24], "North-price"] = 0
    with pytest.warns(QdesnWarning) as caught:
        panel, extent = read(table)
    assert "doubtful" in str(caught[0].message)
    assert panel["target"].max() == 9000
    assert panel["observed"].sel(region="North")[-48:].isnull().all()
    assert str(extent.tomorrow) == "2024-02-29"


def test_checks_name_an_input_of_the_case():
    with pytest.raises(QdesnError, match=r"no input 'gas'\. Choose from price"):
        checked(Market, MARKET | {"checks": {"trust": {"gas": "all"}}})


def test_tomorrow_has_its_table_its_chances_and_the_issued_past(here):
    table = simulate_market(days=45)
    market = MARKET | {"thresholds": {"cap": 120, "low": {"below": 35}}}
    yesterday = table[:-24].copy()
    yesterday.loc[yesterday.index[-24:], ["North-price", "South-price"]] = np.nan
    yesterday.to_csv("prices.csv")
    issued.keep(CASE, run_case(CASE, market)[0])
    before = xr.load_dataset(*issued.ISSUED.rglob("*.nc"))["forecast"]
    table.to_csv("prices.csv")
    folder, _ = run_case(CASE, market)
    section = Section.load(folder)
    paths = xr.load_dataset(folder / "forecasts.nc")["paths"].values[0]
    cap, low = section.alerts
    assert cap.chance == pytest.approx((paths.max(axis=1) > 120).mean())
    assert low.chance == pytest.approx((paths.min(axis=1) < 35).mean())
    assert low.chance > (paths < 35).mean(axis=0).max()
    hours = next(b for b in section.blocks if b.kind == "table" and b.header[0] == "from")
    assert [row[0] for row in hours.rows] == [f"{hour:02}:00" for hour in range(24)]
    scores = pd.read_csv(folder / "issued_scores.csv")
    np.testing.assert_allclose(scores["median"], before.sel(model="qdesn", quantile=0.5)[0])
    np.testing.assert_allclose(scores["observed"], table["North-price"][-48:-24], rtol=1e-6)
