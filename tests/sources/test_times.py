"""Spellings of dates, time zones and clock changes."""

import numpy as np
import pandas as pd
import pytest

from qdesn.errors import QdesnError, QdesnWarning
from qdesn.sources.formats import TableFormat
from qdesn.sources.tables import read_table

DAYS = pd.date_range("2023-12-25", periods=45)
AUTUMN = pd.date_range("2024-10-26 20:00", periods=40, freq="15min", tz="UTC")


@pytest.fixture
def times_of(write):
    """The times that a column of stamps is read as, in the file's order."""

    def times_of(stamps, header="when", **options):
        rows = "".join(f"{stamp};{row}\n" for row, stamp in enumerate(stamps))
        table = read_table(write(f"{header};row\n{rows}"), TableFormat(**options))
        assert list(table) == ["row"]
        return table.sort_values("row").index

    return times_of


@pytest.mark.parametrize(
    "form",
    [
        *("%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y-%-m-%-d", "%d/%m/%Y", "%-m/%-d/%Y", "%d.%m.%Y"),
        *("%d.%m.%y", "%m/%d/%y", "%y/%m/%d", "%d-%b-%y", "%d %B %Y", "%b %-d, %Y", "%d%b%Y"),
        *("%a, %d %b %Y", "%Y年%-m月%-d日", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00+01:00"),
    ],
)
def test_spellings_of_days(times_of, form):
    assert times_of(DAYS.strftime(form), "date").equals(DAYS)


@pytest.mark.parametrize(
    ("step", "form", "header"),
    [
        ("15min", "%Y-%m-%dT%H:%M:%S.000", "time"),
        ("15min", "%-m/%-d/%Y %-I:%M %p", "time"),
        ("15min", "%Y%m%d%H%M", "time"),
        ("15min", "%d.%m.%Y;%H:%M", "Datum;Uhrzeit"),
        ("15min", "%Y;%-m;%-d;%-H;%-M", "Year;Month;Day;Hour;Minute"),
        ("h", "%Y%m%d%H", "MESS_DATUM"),
        ("h", "%Y-%m-%dT%H", "time"),
        ("h", "%d/%m/%Y %-I %p", "time"),
        ("h", "%d.%m.%Y %H:%M - %d.%m.%Y %H:59", "MTU"),
        ("h", "%Y-%m-%d;%-H", "date;hour"),
        ("D", "%Y;%m;%d", "Year;Mnth;Day"),
        ("B", "%d/%m/%Y", "date"),
        ("W-MON", "%G-W%V", "week"),
        ("MS", "%Y-%m", "month"),
        ("MS", "%Y%m", "month"),
        ("MS", "%m/%Y", "month"),
        ("MS", "%YM%m", "month"),
        ("MS", "%b-%y", "month"),
        ("MS", "%B %Y", "month"),
        ("MS", "%Y;%-m", "year;month"),
        ("MS", "%d.%m.%Y", "date"),
        ("YS", "%Y", "year"),
    ],
)
def test_steps_from_minutes_to_years(times_of, step, form, header):
    times = pd.date_range("2019-12-31 18:00", periods=50, freq=step, normalize=step[0].isupper())
    assert times_of(times.strftime(form), header).equals(times)


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        (["2023Q4", "Q1 2024"], ["2023-10-01", "2024-01-01"]),
        (
            ["3. März 2024", "1 août 2024", "2 de dic de 2024"],
            ["2024-03-03", "2024-08-01", "2024-12-02"],
        ),
        (["2024-01-01 23:00", "2024-01-01 24:00"], ["2024-01-01 23:00", "2024-01-02"]),
        (["45292", "45292,0416667"], ["2024-01-01", "2024-01-01 01:00"]),
        (["1704067200", "1704070800"], ["2024-01-01 00:00Z", "2024-01-01 01:00Z"]),
        (["31/12/55", "01/01/56"], ["1955-12-31", "1956-01-01"]),
    ],
)
def test_other_spellings(times_of, stamps, expected):
    assert times_of(stamps, "time").tolist() == list(map(pd.Timestamp, expected))


def test_day_or_month_first_must_be_settled(times_of):
    stamps = ["01/01/2024", "01/02/2024", "01/03/2024"]
    with pytest.raises(QdesnError, match=r"line 3.*--date-order dmy.*`date_order: dmy`"):
        times_of(stamps)
    assert times_of(stamps, date_order="dmy").month.tolist() == [1, 2, 3]
    assert times_of(stamps, date_order="mdy").day.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("stamps", "options", "message"),
    [
        (["13/01/2024", "14/01/2024", "01/15/2024"], {}, "line 4.*as in the other rows"),
        (["13/01/2024"], {"date_order": "mdy"}, "line 2.*as the option says"),
        (["24/01/14", "24/01/15"], {}, "may be 2014-01-24 or 2024-01-14"),
        (["Jan-30", "Jan-31", "Feb-01"], {}, "lack its year"),
        (["2024-01-01 01:00Z", "2024-01-01 02:00"], {}, "line 3: some times have a UTC offset"),
        (
            ["2024-03-31 01:00", "2024-03-31 02:00"],
            {"timezone": "Europe/Berlin"},
            "line 3.*skipped",
        ),
    ],
)
def test_times_that_do_not_fit_are_refused(times_of, stamps, options, message):
    with pytest.raises(QdesnError, match=message):
        times_of(stamps, **options)


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "Asia/Kolkata", "America/St_Johns"])
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M%z", "%d/%m/%Y %H:%M UTC%z", None])
def test_offsets_give_utc(times_of, zone, form):
    local = AUTUMN.tz_convert(zone)
    assert times_of(local.strftime(form) if form else local).equals(AUTUMN)


def test_zone_names_in_a_cell_a_column_or_the_header(times_of):
    local = AUTUMN.tz_convert("Europe/Berlin")
    assert times_of(local.strftime("%F %H:%M %Z")).equals(AUTUMN)
    assert times_of(local.strftime("%F %H:%M;%Z"), "datetime;tz_cd").equals(AUTUMN)
    assert times_of(AUTUMN.tz_localize(None), "time_utc").equals(AUTUMN)
    assert times_of(AUTUMN, timezone="Europe/Berlin").equals(local)


@pytest.mark.parametrize("direction", [1, -1])
def test_the_hour_that_comes_twice_needs_the_zone(times_of, direction):
    local = AUTUMN.tz_convert("Europe/Berlin")[::direction]
    with pytest.raises(QdesnError, match=r"clocks went back.*--timezone Europe/Berlin"):
        times_of(local.tz_localize(None))
    assert times_of(local.tz_localize(None), timezone="Europe/Berlin").equals(local)


def test_one_row_for_the_hour_that_comes_twice_is_announced(times_of):
    with pytest.warns(QdesnWarning, match="line 3.*came twice"):
        times_of([f"2024-10-27 0{hour}:00" for hour in (1, 2, 3)], timezone="Europe/Berlin")


def test_an_empty_row_for_the_skipped_hour_is_dropped(write):
    path = write("time,price\n2024-03-31 01:00,1\n2024-03-31 02:00,\n2024-03-31 03:00,3\n")
    table = read_table(path, TableFormat(timezone="Europe/Berlin"))
    assert np.diff(table.index).tolist() == [pd.Timedelta(hours=1)]


def test_local_midnights_across_a_clock_change_are_dates(times_of):
    days = pd.date_range("2024-03-29", periods=5)
    assert times_of(days.tz_localize("Europe/Berlin")).equals(days)


def test_the_time_column_is_the_one_named_so_unless_chosen(write):
    path = write("revised,date,flow\n2024-05-01,2024-01-01,1\n2024-05-02,2024-01-02,2\n")
    assert read_table(path).index[0] == pd.Timestamp("2024-01-01")
    assert read_table(path, TableFormat(time="Revised")).index[0] == pd.Timestamp("2024-05-01")


def test_a_parquet_zone_is_kept_as_utc(tmp_path):
    pd.DataFrame({"a": 1.0}, AUTUMN.tz_convert("Europe/Berlin")).to_parquet(tmp_path / "a.parquet")
    assert read_table(tmp_path / "a.parquet").index.equals(AUTUMN)
