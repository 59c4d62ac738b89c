"""Hours and periods as exchanges write them, through days of 23 and 25 hours."""

import re
import shlex
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdesn.errors import QdesnError, QdesnWarning
from qdesn.sources.formats import TableFormat
from qdesn.sources.tables import Table, read_table

pytestmark = pytest.mark.filterwarnings("error::qdesn.errors.QdesnWarning")

CHANGES = {
    "Europe/Berlin": ("2023-03-26", "2023-10-29"),
    "Europe/London": ("2023-03-26", "2023-10-29"),
    "America/Chicago": ("2023-03-12", "2023-11-05"),
    "Australia/Sydney": ("2023-10-01", "2023-04-02"),
}
BERLIN, CHICAGO = "Europe/Berlin", "America/Chicago"


def around(zone, autumn, step="h"):
    """The starts of the periods of three days, with a clock change in the second."""
    day = pd.Timestamp(CHANGES[zone][autumn])
    first, last = day - pd.Timedelta(days=1), day + pd.Timedelta(days=2)
    return pd.date_range(first, last, freq=step, tz=zone, inclusive="left")


def table(header, cells):
    return f"{header},y\n" + "".join(f"{cell},{row}\n" for row, cell in enumerate(cells))


def repeated(times):
    return times.tz_localize(None).duplicated()


def counted(times):
    numbers = pd.Series(1, times).groupby(times.date).cumsum()
    return [f"{time:%d-%b-%Y},{number}" for time, number in numbers.items()]


def ending(times, form, mark=""):
    """Ends on the clock of the period's start, up to 24:00."""
    step = (times[1] - times[0]).seconds // 60
    return [
        form.format(t, *divmod(60 * t.hour + t.minute + step, 60)) + mark * int(again)
        for t, again in zip(times, repeated(times), strict=True)
    ]


def marked_ranges(times):
    """Only the stamps near the change name their zone."""
    edges = times.append(times[-1:] + (times[1] - times[0]))
    near = (edges.day == times[len(times) // 2].day) & (edges.hour <= 3) & (edges.hour >= 1)
    texts = np.where(near, edges.strftime("%d.%m.%Y %T (%Z)"), edges.strftime("%d.%m.%Y %T"))
    return [f"{a} - {b},BZN|XY" for a, b in pairwise(texts)]


FORMS = {
    "numbered": ("Settlement Date,Settlement Period", counted),
    "ending": ("Interval Ending", lambda t: ending(t, "{:%Y-%m-%d} {:02}:{:02}", " DST")),
    "ending apart": ("Date,Time (end)", lambda t: ending(t, "{:%Y-%m-%d},{:02}:{:02}")),
    "true ends": ("period_end", lambda t: (t + (t[1] - t[0])).strftime("%F %T")),
    "ends with offsets": ("IntervalEnd", lambda t: t + (t[1] - t[0])),
    "ranges": ("Date,Span", lambda t: ending(t, "{0:%Y-%m-%d},{0:%H:%M} - {1:02}:{2:02}")),
    "tight ranges": ("Time", lambda t: ending(t, "{0:%Y-%m-%d} {0:%H:%M}-{1:02}:{2:02}")),
    "both": ("End,Start", lambda t: [f"{a + (t[1] - t[0]):%F %T},{a:%F %T}" for a in t]),
    "few marks": ("MTU,Area", marked_ranges),
}
HOURLY_FORMS = {
    "hour ranges": (
        "Date,Hours",
        lambda t: [f"{a:%F,%H}\xa0-\xa0{(a.hour + 1) % 24:02}" for a in t],
    ),
    "hour ending": ("Hour Ending", lambda t: ending(t, "{:%Y/%m/%d} {:02}:00", " DST")),
    "hour ending apart": ("Date,HourEnding", lambda t: ending(t, "{:%Y-%m-%d},{:02}:00")),
    "numbers by the clock": ("Date,HE", lambda t: ending(t, "{:%Y-%m-%d},{:02}", "X")),
    "a bare hour": ("Date (HE)", lambda t: ending(t, "{:%Y-%m-%d} {:02}", "*")),
    "counted hours": ("Date,Hour", counted),
}


def times_read(path, **options):
    return read_table(path, options, ["y"]).sort_values("y").index


@given(
    st.sampled_from(list(CHANGES)),
    st.booleans(),
    st.sampled_from(["15min", "30min", "h"]),
    st.sampled_from(list(FORMS)),
)
def test_periods_give_their_starts_in_any_zone(tmp_path_factory, zone, autumn, step, form):
    times, (header, cells) = around(zone, autumn, step), FORMS[form]
    path = tmp_path_factory.getbasetemp() / "periods.csv"
    path.write_text(table(header, cells(times)))
    assert times_read(path, timezone=zone).equals(times)


@pytest.mark.parametrize("autumn", [False, True])
@pytest.mark.parametrize("form", FORMS | HOURLY_FORMS)
def test_hours_give_their_starts(write, form, autumn):
    times, (header, cells) = around(CHICAGO, autumn), (FORMS | HOURLY_FORMS)[form]
    assert times_read(write(table(header, cells(times))), timezone=CHICAGO).equals(times)


@pytest.mark.parametrize("form", ["numbered", "ending", "hour ranges", "numbers by the clock"])
def test_ordinary_days_need_no_zone_and_the_advised_zone_serves_others(write, form):
    header, cells = (FORMS | HOURLY_FORMS)[form]
    times = pd.date_range("2023-01-30", periods=60, freq="h")
    assert times_read(write(table(header, cells(times)))).equals(times)
    path = write(table(header, cells(around(BERLIN, True))))
    with pytest.raises(QdesnError, match="--timezone Europe/Berlin") as error:
        times_read(path)
    assert "--duplicates" not in str(error.value)


def test_periods_may_get_finer_or_lie_within_hours(write):
    times = pd.date_range("2025-09-29", periods=48, freq="h")
    times = times.append(pd.date_range("2025-10-01", periods=96 + 24, freq="15min"))
    assert times_read(write(table("date,period", counted(times)))).equals(times)
    quarters = times[48:]
    cells = [f"{t:%F},{t.hour + 1},{t.minute // 15 + 1}" for t in quarters]
    path = write(table("Delivery Date,Delivery Hour,Delivery Interval", cells))
    assert times_read(path).equals(quarters)


def test_numbers_up_to_24_are_ends_only_if_something_says_so(write):
    times = pd.date_range("2023-01-30", periods=48, freq="h")
    path = write(table("date,hour", counted(times)))
    with pytest.warns(QdesnWarning, match="--stamps end"):
        assert times_read(path).equals(times + pd.Timedelta(hours=1))
    assert times_read(path, stamps="end").equals(times)
    assert Table(path, delivery=True).read(["y"]).index.equals(times)
    assert times_read(write(f"All times are hour ending\n{path.read_text()}")).equals(times)


def test_an_end_is_kept_on_request_and_for_weeks(write):
    hours, weeks = (pd.date_range("2023-01-01", periods=9, freq=step) for step in ("h", "W"))
    assert times_read(write(table("Hour Ending", hours)), stamps="start").equals(hours)
    assert times_read(write(table("Week Ending", weeks))).equals(weeks)


def test_members_are_not_periods(write):
    cells = [f"2023-01-0{day},{member}" for day in (1, 2) for member in range(1, 49)]
    path = write(table("date,member", cells))
    with pytest.raises(QdesnError, match=r"48 series.*--time 'date,member'"):
        times_read(path)
    assert times_read(path, time="date,member")[1] == pd.Timestamp("2023-01-01 00:30")


def test_a_period_beyond_its_day_is_refused_unless_empty(write):
    content = table("date,period", counted(pd.date_range("2023-01-30", periods=96, freq="30min")))
    for options in ({}, {"timezone": "Europe/London"}):
        assert len(times_read(write(f"{content}31-Jan-2023,49,\n"), **options)) == 96
        with pytest.raises(QdesnError, match="line 98: this period lies beyond"):
            times_read(write(f"{content}31-Jan-2023,49,5\n"), **options)


@pytest.mark.parametrize("ends", [False, True])
def test_the_advice_for_a_skipped_hour_works(write, ends):
    times = around(CHICAGO, False)
    cells = ending(times, "{:%Y-%m-%d} {:02}:00") if ends else times.tz_convert("Etc/GMT+6")
    path = write(table("time", cells if ends else cells.tz_localize(None)))
    with pytest.raises(QdesnError, match="skipped") as error:
        times_read(path, timezone=CHICAGO)
    name, value = shlex.split(re.search(r"--(\w+ \S+)", str(error.value))[1])
    assert (times_read(path, **{"timezone": CHICAGO, name: value}) == times).all()


@pytest.mark.parametrize("zone", ["America/Denver", "America/Halifax", "Australia/Sydney"])
def test_abbreviations_in_a_column(write, zone):
    times = pd.date_range("2023-01-01", periods=40, freq="9D1h", tz=zone)
    path = write(table("datetime,tz_cd", times.strftime("%F %H:%M,%Z")))
    assert times_read(path).equals(times.tz_convert("UTC"))


def test_an_unknown_or_contrary_abbreviation_is_announced(write):
    with pytest.warns(QdesnWarning, match="line 2: the zone 'IST' is not understood"):
        times_read(write(table("time,tz", ["2023-01-01 05:00,IST"])))
    with pytest.warns(QdesnWarning, match="mentions CET"):
        times_read(write(table("time (CET)", ["2023-01-01 05:00"])), timezone="UTC")


@pytest.mark.parametrize(
    ("header", "clock"),
    [
        *((name, "UTC") for name in ("HourUTC", "DateTimeUTC", "UTCTime", "timeutc", "START_GMT")),
        ("time (UTC+01:00)", "Etc/GMT-1"),
        ("MTU (CET/CEST)", BERLIN),
        ("time (America/Chicago)", CHICAGO),
        ("# Time zone: UTC-5\ntime", "Etc/GMT+5"),
    ],
)
def test_the_files_own_zone_comes_before_the_option(write, header, clock):
    times = pd.date_range("2023-07-01", periods=30, freq="h", tz="Europe/Athens")
    path = write(table(header, times.tz_convert(clock).tz_localize(None)))
    assert times_read(path, timezone="Europe/Athens").equals(times)


@pytest.mark.parametrize("autumn", [False, True])
def test_marks_beside_a_clock_change_settle_the_zone(write, autumn):
    times = around(BERLIN, autumn)
    assert times_read(write(table("MTU,Area", marked_ranges(times)))).equals(
        times.tz_convert("UTC")
    )


@pytest.mark.parametrize("zone", [*CHANGES, "Pacific/Auckland", "America/Santiago"])
@pytest.mark.parametrize("form", ["%F %H:%M", "%FT%TZ"])
def test_local_midnights_in_utc_are_dates(write, zone, form):
    days = pd.date_range("2023-01-01", periods=200)
    stamps = days.tz_localize(zone).tz_convert("UTC").strftime(form)
    assert times_read(write(table("ds", stamps))).equals(days)


def test_each_series_of_a_long_table_has_its_own_repeated_hour(write):
    times = around(BERLIN, True)
    cells = [f"{time:%F %T},{area}" for time in times for area in "AB"]
    each = Table(write(table("time,area", cells)), TableFormat(timezone=BERLIN))
    assert [f.index.equals(times) for f in each.read_each(["y"], "area").values()] == [True, True]
    with pytest.raises(QdesnError, match=r"--where area=A .* still repeat.*--timezone"):
        times_read(write(table("time,area", cells)))
