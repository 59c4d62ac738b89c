"""A meaning that a name suggests stands only if the data bear it out. Otherwise the reader asks."""

import unicodedata
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdesn import QdesnError, QdesnWarning, read_table
from qdesn.sources.formats import TableFormat
from qdesn.sources.river import read_gauge, read_weather
from qdesn.sources.series import read_series
from qdesn.sources.settings import GaugeSource, WeatherSource
from tests.sources.advice import after_refusal, after_warning

pytestmark = pytest.mark.filterwarnings("error::qdesn.errors.QdesnWarning")

DAYS = pd.date_range("2024-01-01", periods=6)
HOURS = pd.date_range("2024-01-01", periods=96, freq="h", name="time")
SHOWERS = np.tile([0, 0, 0, 1.5, 2.5, 0.5, 0, 0, 1.5, 0, 0, 0], 8)  # 12 mm a day


def daily(top, cells):
    return top + "\n" + "".join(f"{day:%Y-%m-%d},{cells}\n" for day in DAYS)


def gauge(path, **keys):
    return read_gauge(path, GaugeSource(file=path, **keys))


def weather(path, **keys):
    return read_weather(path, WeatherSource(file=path, **keys))


def table(path, **keys):
    return read_table(path, keys)


@pytest.mark.parametrize(
    ("top", "cells", "unit"),
    [
        ("date,W [cm]", "7", "cm"),
        ("date,Stand (cm t.o.v. NAP),Remark", "7,", "cm t.o.v. NAP"),
        ("date,Waarde\n,m+NAP", "7", r"m\+NAP"),
        ("date,value_mAOD", "7", "mAOD"),
        ("date,value", "7 cm", "cm"),
        ("date,value,Eenheid", "7,m+NAP", r"m\+NAP"),
        ("# Einheit: m ü. NN\ndate,value", "7", "m ü. NN"),
        ("Water level in cm\ndate,value", "7", "cm"),
        ("# Unit: NTU\ndate,value", "7", "NTU"),
        ("date,value (%)", "7", "%"),
        ("date,value (Celsius)", "7", "Celsius"),
        ("date,inflow (TAF)", "7", "TAF"),
    ],
)
def test_a_stated_unit_that_is_no_flow_is_refused(write, top, cells, unit):
    with pytest.raises(QdesnError, match=f"is in {unit}, which is none of"):
        gauge(write(daily(top, cells)))


def test_a_remark_is_no_unit_and_an_unknown_mark_can_be_settled(write):
    for top in ["date,flow (daily mean)", "Datum level (m): 12\ndate,flow"]:
        assert gauge(write(daily(top, "7"))).iloc[0] == 7
    for top, cause in [("date,Thames (UK)", "is in UK"), ("date,Stanstead level", "water level")]:
        assert after_refusal(partial(gauge, write(daily(top, "7"))), cause).iloc[0] == 7


def test_a_coarse_record_is_refused_unless_part_of_it_is_daily(write):
    weekly = pd.date_range("2020-01-01", periods=100, freq="7D")
    with pytest.raises(QdesnError, match="usually 7 days apart"):
        gauge(write(pd.DataFrame({"flow": 1}, weekly.union([weekly[0] + DAYS.freq])).to_csv()))
    both = weekly.union(pd.date_range("2024-01-01", periods=40))
    assert gauge(write(pd.DataFrame({"flow": 1}, both).to_csv())).count() == 140


@given(st.integers(0, 999), st.sampled_from([24, 48, 96]), st.permutations(["T", "Hour", "load"]))
def test_a_temperature_called_t_numbers_no_periods(tmp_path_factory, seed, highest, order):
    temperatures = np.random.default_rng(seed).integers(1, highest + 1, len(HOURS))
    frame = pd.DataFrame({"T": temperatures, "Hour": HOURS.hour, "load": 5.5}, HOURS.date)
    path = tmp_path_factory.getbasetemp() / "t.csv"
    frame[order].to_csv(path, index_label="Date")
    read = table(path)
    assert read.index.equals(HOURS)
    assert read["T"].tolist() == temperatures.tolist()


def test_t_is_the_time_only_where_it_runs_like_one(write):
    periods = pd.DataFrame({"T": HOURS.hour + 1, "y": np.arange(96.0)}, HOURS.date)
    assert table(write(periods.to_csv(index_label="Date"))).index.equals(HOURS)
    temperatures = np.random.default_rng(0).integers(1, 25, 96)
    panel = periods.assign(T=temperatures, site=[f"s{hour}" for hour in HOURS.hour])
    rows = read_series(write(panel.to_csv(index_label="Date")), TableFormat(), "y", [], "site")
    assert rows.index.unique().equals(DAYS[:4])
    undated = pd.DataFrame({"T": np.arange(30) * 7 % 11 + 2, "y": 0.5})
    with pytest.warns(QdesnWarning, match="Each row is taken as one step"):
        assert list(table(write(undated.to_csv(index=False)))) == ["T", "y"]


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("RH", SHOWERS, 12),
        ("RR1", SHOWERS, 12),
        ("basinrain", SHOWERS, 12),
        ("RH", 60 + SHOWERS, 60.5),
        ("P", 1000 + SHOWERS, 1000.5),
        ("precip_probability", SHOWERS, 0.5),
        ("precip (%)", SHOWERS, 0.5),
        ("Nedbør", SHOWERS, 0.5),
    ],
)
def test_the_reader_says_which_columns_it_sums(write, name, values, expected):
    read = partial(weather, write(pd.DataFrame({name: values}, HOURS).to_csv()))
    with pytest.warns(QdesnWarning, match="Summed by day"):
        np.testing.assert_allclose(read()[name], expected)
    np.testing.assert_allclose(after_warning(read, "Summed by day")[name], expected)


def test_totals_overrules_the_names(write):
    path = write(pd.DataFrame({"Nedbør": SHOWERS, "precip": SHOWERS}, HOURS).to_csv())
    assert weather(path, totals=["nedbør"]).iloc[0].tolist() == [12, 0.5]
    with pytest.raises(QdesnError, match="no column 'snow'"):
        weather(path, totals=["snow"])


def test_empty_cells_are_gaps_unless_their_column_has_a_longer_step(write):
    readings = pd.DataFrame({"rain": 1.0, "temp": np.where(HOURS.hour % 6, np.nan, 5)}, HOURS)
    readings.loc[HOURS[25:48:2], "rain"] = np.nan
    read = weather(write(readings.to_csv()))
    np.testing.assert_array_equal(read.T, [[24, np.nan, 24, 24], [5, 5, 5, 5]])


def test_a_trace_counts_as_no_rain(write):
    tenths = np.where(SHOWERS > 0, 10 * SHOWERS, -1)
    with pytest.warns(QdesnWarning, match="trace"):
        assert (weather(write(pd.DataFrame({"rain": tenths}, HOURS).to_csv()))["rain"] == 120).all()


def test_rain_that_holds_for_hours_is_no_running_total(write):
    amounts = np.repeat(np.tile([1.0, 2, 3, 1, 2, 4, 2, 3], 2), 6)
    rain = weather(write(pd.DataFrame({"rain": amounts}, HOURS).to_csv()))["rain"]
    assert rain.tolist() == [42, 66, 42, 66]


def test_a_running_total_that_is_reset_each_day_is_recognised(write):
    hours = HOURS + pd.Timedelta(hours=1)
    running = pd.DataFrame({"rain": SHOWERS.reshape(4, 24).cumsum(axis=1).ravel()}, hours)
    with pytest.warns(QdesnWarning, match="running total"):
        rain = weather(write(running.to_csv()), stamps="end")["rain"]
    np.testing.assert_allclose(rain[1:], 12)


def test_station_numbers_and_quality_codes_are_no_weather(write):
    columns = {"POSTE_ID": 123, "ALTI": 80, "S": 0, "RR": SHOWERS[:6], "QRR": 1, "QN_3": 9}
    columns |= {"SQ": [0, 1, 2, 0, 1, 2], "air_quality": SHOWERS[:6] + 0.1}
    read = weather(write(pd.DataFrame(columns, DAYS).to_csv()))
    assert list(read) == ["S", "RR", "SQ", "air_quality"]


def aligned(rows):
    """Cells padded with tabs to columns that are 24 characters wide."""
    padded = (cell + "\t" * (3 - len(cell) // 8) for row in rows for cell in [*row, "\n"])
    return "".join(padded).replace("\n\t\t\t", "\n")


@given(st.lists(st.integers(1, 20), min_size=2, max_size=5), st.integers(1, 12))
def test_columns_aligned_by_tabs_keep_their_values(tmp_path_factory, name_lengths, digits):
    names = [letter * length for letter, length in zip("uvwxz", name_lengths, strict=False)]
    values = 10.0**digits + np.arange(6 * len(names)).reshape(6, -1)
    rows = [[f"{day:%Y-%m-%d}", *map(str, row)] for day, row in zip(DAYS, values, strict=True)]
    path = tmp_path_factory.getbasetemp() / "aligned.txt"
    path.write_text(aligned([["date", *names], *rows]))
    assert table(path).to_dict("list") == dict(zip(names, values.T.tolist(), strict=True))


def test_aligned_text_keeps_its_units_and_refuses_a_blank(write):
    rows = [["date", "a", "b"], ["", "cm", "l/s"], ["2024-01-01", "1", "2000"]]
    assert gauge(write(aligned([*rows, ["2024-01-02", "1", "3000"]]))).tolist() == [2, 3]
    with pytest.raises(QdesnError, match=r"line 4: 2 fields.*Write NA"):
        table(write(aligned([*rows, ["2024-01-02", "", "3000"]])))
    assert table(write(aligned([*rows, ["2024-01-02", "NA", "3000"]]))).iat[1, 1] == 3000


def test_empty_cells_between_tabs_stay_empty(write):
    read = table(write("date\ta\tb\n2024-01-01\t\t1\n2024-01-02\t2\t\n2024-01-03\t3\t4\n"))
    np.testing.assert_array_equal(read, [[np.nan, 1], [2, np.nan], [3, 4]])


def test_a_second_table_is_left_out_and_can_be_asked_for(write):
    first = "".join(f"{day:%Y-%m-%d},1,2\n" for day in DAYS)
    path = write(f"date,a,b\n{first}\ndate,c,d\n{first.replace(',1,', ',7,')}")
    assert after_warning(partial(table, path), "another table").iloc[0].to_dict() == {
        "c": 7,
        "d": 2,
    }


def test_a_sentence_above_spaced_columns_is_no_header(write):
    top = (
        "Recent data are marked with a # after the value.\n yyyy mm tmax rain\n         degC   mm\n"
    )
    rows = "".join(f" 2020 {month:2}  9.5 4{month}.0#\n" for month in range(1, 8))
    assert table(write(top + rows)).iloc[0].to_dict() == {"tmax": 9.5, "rain": 41}


@pytest.mark.parametrize("under_its_own_date", [False, True])
def test_stamps_from_one_step_to_midnight_are_questioned(write, under_its_own_date):
    starts = pd.date_range("2024-01-01", periods=96, freq="30min")
    ends = starts + starts.freq
    dates = (starts if under_its_own_date else ends).date
    rows = pd.DataFrame({"date": dates, "time": ends.strftime("%H:%M"), "y": range(96)})
    read = partial(table, write(rows.to_csv(index=False)))
    assert after_warning(read, "00:30 to 00:00").sort_values("y").index.equals(starts)
    assert len(read(stamps="start")) == 96


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("cp1251", "Дата,Расход воды"),
        ("koi8-r", "Дата,Расход воды"),
        ("gbk", "日期,日前价格"),
        ("gbk", "date,量"),
        ("big5", "日期,流量"),
        ("cp932", "日付,流量"),
        ("cp949", "날짜,유량"),
    ],
)
def test_a_legacy_code_page_is_detected_and_named(write, encoding, header):
    path = write(daily(header, "1").encode(encoding))
    assert list(after_warning(partial(table, path), "not in Unicode")) == header.split(",")[1:]


def test_western_names_need_no_word(write):
    header = "date,Débit (m³/s),Größe,T (°C)"
    assert list(table(write(daily(header, "1,2,3").encode("cp1252")))) == header.split(",")[1:]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_ids_in_two_unicode_forms_are_one_series(tmp_path, suffix):
    ids = [unicodedata.normalize(form, "Zürich") for form in ["NFC", "NFD"] * 3]
    path = tmp_path / f"long.{suffix}"
    getattr(pd.DataFrame({"id": ids, "y": 1.0}, DAYS), f"to_{suffix}")(path)
    assert set(read_series(path, TableFormat(), "y", [], "id")["id"]) == {"Zürich"}
    assert len(table(path, where={"id": ids[1]})) == 6


ORDERS = """date,shop,Net sales
2024-01-01,a,5
2024-01-01,a,5
2024-01-01,a,2
2024-01-02,a,1
2024-01-02,a,3
2024-01-03,b,7
2024-01-05,b,4
"""


def test_order_lines_are_summed_by_day(write):
    path = write(ORDERS)
    sales = after_refusal(partial(table, path), "order lines")["Net sales"]
    assert sales.tolist() == [12, 4, 7, 0, 4]
    assert table(path, duplicates="sum")["Net sales"].tolist() == [12, 4, 7, 4]


def test_an_order_line_without_an_amount_is_reported(write):
    with pytest.warns(QdesnWarning, match="no 'Net sales', first on 2024-01-02"):
        assert table(write(ORDERS.replace("a,3", "a,")), totals="Net sales").iat[1, 0] == 1


def test_order_lines_are_summed_for_each_series(write):
    def read(**keys):
        return read_series(write(ORDERS), TableFormat(**keys), "Net sales", [], "shop")

    sales = after_warning(read, "order lines").groupby("shop")["Net sales"].agg(list)
    assert sales.to_dict() == {"a": [12, 4, 0, 0, 0], "b": [7, 0, 4]}


@given(st.lists(st.tuples(st.integers(0, 95), st.integers(-9, 99)), min_size=2, max_size=30))
def test_no_amount_is_lost_in_the_days_totals(tmp_path_factory, lines):
    path = tmp_path_factory.getbasetemp() / "orders.csv"
    path.write_text("time,y\n" + "".join(f"{HOURS[hour]},{amount}\n" for hour, amount in lines))
    totals = table(path, totals="y", stamps="start")["y"]
    for day, total in totals.items():
        assert total == sum(amount for hour, amount in lines if HOURS[hour].day == day.day)
    assert totals.sum() == sum(amount for _, amount in lines)


@pytest.mark.parametrize(
    ("content", "name"),
    [("ZZ000000001202001TMAX" + "  105  7" * 31, "GHCN-Daily"), ("<a><b>1</b></a>", "XML")],
)
def test_a_format_that_is_not_read_is_named(write, content, name):
    with pytest.raises(QdesnError, match=name):
        table(write(content))
