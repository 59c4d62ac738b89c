"""Real exports, and rebuilt ones, with the values that they are known to hold."""

from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from qdesn import QdesnError, read_table
from qdesn.markets.price_files import read_prices
from qdesn.sources.forecast_tables import read_flow_archive, read_weather_archive
from qdesn.sources.river import read_ensemble, read_gauge, read_weather
from qdesn.sources.settings import (
    EnsembleSource,
    GaugeSource,
    PriceColumns,
    WeatherForecastSource,
    WeatherSource,
)
from tests.sources.advice import after_refusal, after_warning

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.errors.QdesnWarning")


@pytest.fixture
def folder(shared):
    return shared / "data/more-field-files"


def ensemble(directory, **keys):
    (path,) = directory.iterdir()
    return read_ensemble(path, EnsembleSource(directory=directory, **keys))


def prices(path, **keys):
    return read_prices(path, PriceColumns(**keys), [], [], "m", [], ZoneInfo("UTC")).iloc[:, 0]


@pytest.mark.parametrize(
    ("name", "keys", "column", "rows", "first"),
    [
        ("hourly_with_T.csv", {}, "load", 744, 1344),
        ("caiso_renewables.txt", {}, "WIND TOTAL", 24, 2109),
        ("heathrow.txt", {}, "sun", 37, 46.5),
        ("iex.xlsx", {}, "MCP (Rs/MWh) *", 96, 10000),
        ("superstore_orders.csv", {"totals": "Sales"}, "Sales", 43, 16.448),
        ("ga4_nth_day.csv", {}, "Average engagement time", 28, 11984.74),
        ("jepx.csv", {}, "システムプライス(円/kWh)", 199, 10.48),
        ("fews_ens.nc", {}, "u_1_2", 25, 2.2),
    ],
)
def test_tables(folder, name, keys, column, rows, first):
    values = read_table(folder / name, keys)[column]
    assert (len(values), values.iloc[0]) == (rows, pytest.approx(first))


def test_ensembles_in_folders(folder):
    widening = ensemble(folder / "steps_3h_6h")
    assert widening.count().tolist() == [15] * 5
    assert widening.loc["2024-05-10", "ensemble_03"].round(1) == 475.6
    np.testing.assert_allclose(ensemble(folder / "geoglows_hires"), [range(101, 106)] * 15)
    assert after_refusal(partial(ensemble, folder / "geoglows_summary"), "summarise").shape[1] == 1
    for name in ("hefs", "hefs_renamed"):
        flows = after_refusal(partial(ensemble, folder / name, unit="kcfs"), "different sites")
        assert (flows.shape[1], flows.iloc[0].mean().round()) == (8, 340)


@pytest.mark.parametrize(
    ("name", "members"), [("wres_ens.csv", [49] * 3), ("pi_forecast.xml", [3])]
)
def test_archives(folder, name, members):
    runs = read_flow_archive(folder / name, EnsembleSource(file=folder / name))
    assert [run.shape[1] for run in runs.values()] == members


def test_weather(folder):
    path = folder / "knmi_hourly.txt"
    dutch = read_weather(path, WeatherSource(file=path, stamps="end", time="YYYYMMDD,HH"))
    assert dutch.loc["2000-01-22", "RH"] == 53
    path = folder / "meteofrance_hourly.csv"
    french = read_weather(path, WeatherSource(file=path))
    assert (list(french), french["RR1"].iloc[0]) == (["RR1", "T"], 24)
    path = folder / "geps.nc"
    (run,) = read_weather_archive(path, WeatherForecastSource(file=path), ["tas"]).values()
    assert (run.shape[1], run[0, 0, 0].round(3)) == (20, -8.53)


def test_a_water_level(folder):
    with pytest.raises(QdesnError, match=r"is in cm.*needs daily values"):
        read_gauge(folder / "dino_stage.csv", GaugeSource(file=folder / "dino_stage.csv"))


def test_prices(folder):
    keys = {"columns": {"price": "RRP"}, "timezone": "Australia/Brisbane"}
    australia = after_warning(partial(prices, folder / "aemo.csv", **keys), "stamps: end")
    assert australia[pd.Timestamp("2017-12-31 14:00Z")] == 58.61
    california = partial(prices, folder / "caiso_oasis.csv", columns={"price": "MW"})
    assert after_refusal(california, r"told apart by 'LMP_TYPE' \([^)]*\)\.").index.is_unique
    midwest = prices(folder / "miso.csv")
    assert (len(midwest), midwest[pd.Timestamp("2023-11-23 05:00Z")]) == (24, 20.5)
