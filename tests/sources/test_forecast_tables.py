"""Archives of forecasts as one table."""

import numpy as np
import pandas as pd
import pytest

from qdesn import QdesnError, QdesnWarning
from qdesn.sources.forecast_tables import read_flow_archive, read_weather_archive
from qdesn.sources.settings import EnsembleSource, WeatherForecastSource

pytestmark = pytest.mark.filterwarnings("error::qdesn.errors.QdesnWarning")
ORIGIN = pd.Timestamp("2024-01-01")


@pytest.fixture
def read(write):
    """The run from `ORIGIN`, with a row of cells for each day: flows, or else this `weather`."""

    def read(header, *days, more="", dated="origin", start="2024-01-01", weather=(), **options):
        rows = "".join(f"{start},2024-01-0{day},{cells}\n" for day, cells in enumerate(days, 2))
        path = write(f"{dated},date,{header}\n{rows}{more}")
        if weather:
            return read_weather_archive(path, WeatherForecastSource(file=path), weather)[ORIGIN]
        return read_flow_archive(path, EnsembleSource(file=path, **options))[ORIGIN]

    return read


@pytest.mark.parametrize(
    "stray", ["observed_flow", "Q_obs", "horizon", "p90", "lead_d", "number", "Unnamed: 0"]
)
def test_a_column_that_is_plainly_no_member_is_left_out(read, stray):
    with pytest.warns(QdesnWarning, match=f"'{stray}' is not named like members"):
        assert read(f"flow,{stray}", "1,9", "2,9").tolist() == [[1], [2]]


@pytest.mark.parametrize(
    "members", ["c00,p01,p02", "flow,flow_member01,flow_member02", "hbv,gr4j,vic", "a1,a2,b1,b2"]
)
def test_controls_and_named_models_are_members(read, members):
    count = members.count(",") + 1
    assert read(members, ",".join("1" * count)).shape == (1, count)


def test_a_column_outside_the_pattern_is_left_out(read):
    with pytest.warns(QdesnWarning, match="'p10', 'stage', 'p90' are not named"):
        assert read("p10,m1,m2,stage,p90", "9,1,2,9,9").tolist() == [[1, 2]]


def test_members_that_end_early_are_left_out_but_absent_ones_are_no_fault(read):
    with pytest.warns(QdesnWarning, match="gaps are left out at 1 of 1 origins"):
        np.testing.assert_array_equal(read("m1,m2", "1,50", "2,"), [[1, np.nan], [2, np.nan]])
    np.testing.assert_array_equal(read("m1,m2", "1,", ",", "3,")[:, 0], [1, np.nan, 3])


def test_repeated_rows_are_merged_or_chosen_between(read):
    assert read("m1", 1, 2, more="2024-01-01,2024-01-02,1\n").tolist() == [[1], [2]]
    for rule, value in {"first": 1, "last": 5, "mean": 3}.items():
        assert read("m1", 1, 2, more="2024-01-01,2024-01-02,5\n", duplicates=rule)[0] == value


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("2024-01-01,2024-01-02 06:00,5\n", "values at several times on 2024-01-02"),
        ("2024-01-01 12:00,2024-01-02,5\n", "runs at several times on 2024-01-01"),
        ("2024-01-01,2024-01-02,5\n2024-01-01,2024-01-03,5\n", "numbers the members `member`"),
    ],
)
def test_duplicates_does_not_mix_hours_runs_or_members(read, more, message):
    with pytest.raises(QdesnError, match=message):
        read("m1", 1, 2, more=more, duplicates="last")


def test_a_day_of_issue_serves_only_if_runs_start_on_it(read):
    assert read("m1", 1, 2, dated="Issue Date", start="2024-01-02").tolist() == [[1], [2]]
    for dated in ("issue_date", "made"):
        with pytest.raises(QdesnError, match=r"Rename the column .* has origin D − 1"):
            read("m1", 1, 2, dated=dated)


def test_an_archive_without_a_flow_says_so(read):
    with pytest.raises(QdesnError, match="every flow is missing"):
        read("m1", "", "")


def test_weather_is_matched_by_full_name_first_and_in_its_own_unit(read):
    both = ["temp (min)", "temp (max)"]
    assert read("Temp (max),temp (min)", "9,1", weather=both).tolist() == [[[1, 9]]]
    with pytest.raises(QdesnError, match="cannot tell which"):
        read("temp", 5, weather=both)
    ours = ["rain (mm)", "temp (°C)", "wind (m/s)"]
    assert read("Rain (mm/day),temp [degC],wind", "1,2,3", weather=ours).tolist() == [[[1, 2, 3]]]
    with pytest.raises(QdesnError, match=r"is in m, but the weather has 'rain \(mm\)'"):
        read("rain (m)", 0.004, weather=ours)
