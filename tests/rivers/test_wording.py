"""A river's warnings and sentences, where a count is 1 or two numbers read alike."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from qdesn import QdesnError, QdesnWarning
from qdesn.checks.advice import with_advice
from qdesn.checks.settings import Checks
from qdesn.checks.verdicts import Verdict
from qdesn.forecasting.settings import Features
from qdesn.pipeline.view import known_on
from qdesn.report.blocks import Alert, Section
from qdesn.report.overview.duty import state_lines
from qdesn.report.rivers.outlook import RiverOutlook
from qdesn.rivers.checking import checked
from qdesn.rivers.input_sets import Scales
from qdesn.rivers.observations import assemble
from qdesn.rivers.paper.inputs import Inputs
from qdesn.rivers.paper.weather import WeatherAhead, blended
from qdesn.rivers.settings import ShownUnits
from qdesn.rivers.units import Units

DAYS = pd.date_range("2024-01-01", periods=10)
GAUGE = pd.Series(462.0, DAYS)


def outlook_of(medians, chances, flood):
    """The outlook of a river at 462 m³/s, from each day's median and its chance of a `flood`."""
    data = checked(assemble(GAUGE, None, None, {}), Checks())
    quantiles = np.array(medians)[:, None]
    latest = xr.Dataset(
        {
            "forecast": (("lead", "quantile"), quantiles),
            "peak": (("lead", "quantile"), np.maximum.accumulate(quantiles)),
            "chance_on": (("threshold", "lead"), [chances]),
            "chance_by": (("threshold", "lead"), [np.maximum.accumulate(chances)]),
            "threshold_flow": ("threshold", [flood]),
            "threshold_is_low": ("threshold", [False]),
        },
        {
            "origin": DAYS[-1],
            "time": ("lead", pd.date_range("2024-01-11", periods=len(medians))),
            "quantile": [0.5],
            "threshold": ["flood"],
        },
    )
    return RiverOutlook(latest, data, None, Units.of(data, ShownUnits()))


@pytest.mark.parametrize(
    ("medians", "brief", "ending"),
    [
        ([462.1, 462.4, 462.2], "still 462 m³/s", "and the same on 2024-01-13."),
        ([461.9, 461.8, 461.7], "still 462 m³/s", "and the same on 2024-01-13."),
        ([462.1, 462.4, 400.0], "down to 400 m³/s", "and 400 m³/s on 2024-01-13."),
        ([462.1, 500.0, 400.0], "up to 500 m³/s", "rising to 500 m³/s on 2024-01-12."),
    ],
)
def test_the_median_moves_only_where_its_digits_do(medians, brief, ending):
    outlook = outlook_of(medians, [0, 0, 0], flood=900)
    assert outlook.brief().startswith(brief)
    assert outlook.sentences()[2].endswith(f"is 462 m³/s on 2024-01-11, {ending}")


@pytest.mark.parametrize(
    ("chances", "flood", "words"),
    [
        ([0.995] * 10 + [1] * 4, 470, "is over 99% within 10 days, most likely"),
        ([0.4] * 10 + [1] * 4, 470, "is 40% within 10 days, and over 99% within 14, most likely"),
        ([1] * 14, 400, "is over 99% on 2024-01-11 and on 2024-01-20."),
        ([1] + [0.4] * 13, 400, "is over 99% on 2024-01-11, and 40% on 2024-01-20."),
        ([1], 400, "is over 99% on 2024-01-11."),
    ],
)
def test_a_chance_is_not_said_twice(chances, flood, words):
    assert words in outlook_of([480.0] * len(chances), chances, flood).sentences()[1]


@pytest.mark.parametrize(("without", "words"), [(0.995, "also"), (0.3, "30%")])
def test_the_chance_without_a_doubtful_reading_is_given_if_it_differs(without, words):
    alert = Alert(threshold="flood", passed_now=False, chance=1, chance_without=without)
    section = Section(title="r", alerts=[alert], answer=[], blocks=[])
    assert state_lines(section) == [f"flood: over 99% ({words} without the doubtful reading)"]


@pytest.mark.parametrize(
    ("verdict", "advice"),
    [
        (Verdict.DROPPED, ""),
        (Verdict.DOUBTFUL, " If it is wrong, set `checks: {drop: {gauge: [2024-01-05]}}`."),
        (Verdict.STUCK, " If it is right, set `checks: {trust: {gauge: [2024-01-05]}}`."),
    ],
)
def test_the_advice_overrules_the_verdict(verdict, advice):
    assert with_advice("It is odd.", verdict, "gauge", "2024-01-05") == f"It is odd.{advice}"


def test_a_reading_is_not_said_to_follow_its_own_value():
    with pytest.warns(QdesnWarning, match="reads 462 m³/s on 2024-01-05, which `checks` drops"):
        checked(assemble(GAUGE, None, None, {}), Checks(drop={"gauge": ["2024-01-05"]}))


def test_one_day_is_not_plural():
    with pytest.raises(QdesnError, match=r"has 1 value\)\. Give a longer record"):
        assemble(GAUGE[:1], None, None, {})
    with pytest.warns(QdesnWarning, match="without 1 earlier day of the gauge"):
        assemble(GAUGE, GAUGE[1:], None, {})
    view = known_on(assemble(GAUGE, GAUGE[:-1], None, {}), DAYS[-1])
    with pytest.warns(QdesnWarning, match="the history stops 1 day before"):
        Inputs.of(view, np.ones((2, 1)), horizon=2, ahead=WeatherAhead({}, {}, 0))
    rain = GAUGE.to_frame()
    with pytest.warns(QdesnWarning, match=r"the realised weather is missing on 2024-01-10\."):
        blended(rain, rain[:-1].reindex(DAYS), weight=0.5)


def test_an_empty_column_of_the_weather_is_named():
    weather = pd.DataFrame({"rain": GAUGE, "snow": np.nan})
    view = known_on(assemble(GAUGE, None, weather, {}), DAYS[-1])
    with pytest.raises(QdesnError, match="the weather's snow has no value up to 2024-01-10"):
        Scales.measure(view, Features(), horizon=2)
