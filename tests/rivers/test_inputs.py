"""What a river makes of its inputs before any model is fitted."""

import numpy as np
import pandas as pd
import pytest

from qdesn import QdesnWarning
from qdesn.rivers.archive import gather_weather
from qdesn.rivers.case import RiverCase
from qdesn.rivers.combination import Combination
from qdesn.rivers.export import _knows_the_weather
from qdesn.rivers.observations import assemble
from qdesn.rivers.settings import River
from qdesn.sources.settings import WeatherForecastSource

pytestmark = pytest.mark.filterwarnings("error::qdesn.errors.QdesnWarning")
DAYS = pd.date_range("2024-01-01", periods=100, name="date")
GAUGE = pd.Series(10 + np.sin(np.arange(100)), DAYS, name="flow")
RUN = pd.DataFrame({"origin": DAYS[-1], "flow": 10.0}, DAYS[-3:].shift(3))


def case(here, name, table, **keys):
    GAUGE.to_csv("gauge.csv")
    table.to_csv("other.csv")
    given = {"gauge": {"file": "gauge.csv"}, name: {"file": "other.csv"} | keys}
    return RiverCase("rivers/r", River(**given, horizon=3), here)


@pytest.mark.parametrize(
    ("name", "table"), [("forecasts", RUN.assign(flow=353.0)), ("history", 35.3 * GAUGE.to_frame())]
)
def test_flows_far_from_the_gauges_are_named_unless_they_state_a_unit(here, name, table):
    with pytest.warns(QdesnWarning, match=r"other\.csv: states no unit"):
        case(here, name, table)
    case(here, name, table, unit="m3/s")
    case(here, name, table.rename(columns={"flow": "flow (m3/s)"}))


def test_a_run_that_starts_late_is_named(here):
    with pytest.warns(QdesnWarning, match="the run from 2024-04-09 lacks the day after its origin"):
        assert case(here, "forecasts", RUN[1:]).origins == [DAYS[-1]]


@pytest.mark.parametrize("origins", [DAYS[-11:-1], DAYS[-11]], ids=["ten runs", "one run"])
def test_one_realised_variable_is_hindsight_though_another_is_not(here, origins):
    weather = pd.DataFrame({"rain": GAUGE, "temp": 2 * GAUGE})
    data, source = assemble(GAUGE, None, weather, {}), WeatherForecastSource(file="runs.csv")
    for rain_error in (0, 0.5):
        (weather[-10:] + np.array([rain_error, 0.5])).assign(origin=origins).to_csv("runs.csv")
        runs = gather_weather(source.file, source, ["rain", "temp"])
        assert _knows_the_weather(data.assign(runs)) == (rain_error == 0)


def test_raw_members_start_with_a_weight_only_if_their_system_has_no_history():
    names = ["gauge", "learnt.crawford", "raw.crawford", "raw.nws"]
    assert Combination(names, horizon=3, gauge_weight=0).prior[0, :, 0].tolist() == [0, 1, 0, 1]
