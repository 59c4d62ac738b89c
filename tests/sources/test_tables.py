"""The same small table, saved in many ways; and files that have to be refused."""

import bz2
import gzip
import importlib.util
import lzma
import re
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from qdesn import limits
from qdesn.errors import QdesnError, QdesnWarning
from qdesn.sources.formats import TableFormat
from qdesn.sources.parsing import files
from qdesn.sources.tables import read_table
from tests.sources.stand_ins import zipped

pytestmark = pytest.mark.filterwarnings("error::qdesn.errors.QdesnWarning")

HEADER = "date,flow,rain\n"
ROWS = "2024-01-30,1234.5,0\n2024-01-31,,-2.25\n2024-02-01,7,3\n"
CLEAN = HEADER + ROWS
SEMICOLONS = CLEAN.replace(",", ";")
EXPECTED = pd.DataFrame(
    {"flow": [1234.5, np.nan, 7], "rain": [0, -2.25, 3]},
    index=pd.DatetimeIndex(["2024-01-30", "2024-01-31", "2024-02-01"], name="time").as_unit("ns"),
)

SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": f"Pegel Gießen\n{CLEAN}".encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped({"a.csv": CLEAN, "__MACOSX/._a.csv": "x"}),
    "semicolons": SEMICOLONS,
    "bars": CLEAN.replace(",", "|"),
    "aligned": " date   flow  rain\n" + ROWS.replace(",,", ",NA,").replace(",", "   "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.split()),
    "separator line": "sep=;\n" + SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1234", "1.234"),
    "thousands spaces": SEMICOLONS.replace(".", ",").replace("1234", "1\u202f234"),
    "thousands apostrophes": SEMICOLONS.replace("1234", "1'234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted decimal commas": CLEAN.replace("1234.5", '"1.234,5"').replace("-2.25", '"-2,25"'),
    "typographic minus": CLEAN.replace("-2.25", "−2.25"),
    "accountants' minus": CLEAN.replace("-2.25", "(2.25)"),
    "units in cells": HEADER + ROWS.replace("\n", " mm\n"),
    "title and notes": f"Big Trees, daily,\nExported,2024-03-01\nElevation,69\n\n{CLEAN}",
    "comments": f'# a 6" pipe, 1,2,3,4\n{CLEAN}'.replace("0\n2", "0\n# moved, 2, 3, 4\n2"),
    "commented header": "# Big Trees\n# " + CLEAN,
    "units row": f"{HEADER}yyyy-mm-dd,m3/s,mm\n{ROWS}",
    "unusual units row": f"{HEADER}calendar,per head,bucketfuls\n{ROWS}",
    "groups above the header": f"when,measured,measured\n{CLEAN}",
    "a row of symbols": f"Price,flow,rain\nTicker,AB,AB\nDate,,\n{ROWS}",
    "a logger's rows": f"TOA5,site,model\nTIMESTAMP,flow,rain\nTS,RN,mm\n,Avg,Tot\n{ROWS}",
    "units in the header": f"Date,Flow (m³/s),Rain [mm]\n{ROWS}",
    "case and spaces": f" DATE , Flow ,RAIN\n{ROWS}",
    "unnamed index": CLEAN.removeprefix("date"),
    "row numbers": ",date,flow,rain\n" + "".join(f"{i},{r}\n" for i, r in enumerate(ROWS.split())),
    "time last": "".join(",".join(line.split(",")[::-1]) + "\n" for line in CLEAN.split()),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "totals and footer": f"{CLEAN}Total,1241.5,0.75\n\nSource: a, b, c, d, e\n3 rows\n",
    "newest first": HEADER + "\n".join(ROWS.split()[::-1]),
    "appended with its header": CLEAN + CLEAN,
    "remarks": CLEAN.replace("\n", ',"one, two\nthree"\n').replace('"one, two\nthree"', "note", 1),
    **{
        f"missing as {mark}": CLEAN.replace(",,", f",{mark},")
        for mark in ("NA", "n/a", "nan", "-9999", "-999.0", "Ice", "#N/A", "-", "9.969e36")
    },
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_saved_table_reads_like_the_clean_one(write, content):
    pd.testing.assert_frame_equal(read_table(write(content), columns=["flow", "rain"]), EXPECTED)


def save_workbook(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Daily flows"]}).to_excel(book, sheet_name="Notes")
        EXPECTED.to_excel(book, sheet_name="Data", startrow=3, startcol=1)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.xlsx", save_workbook),
        ("a.parquet", EXPECTED.to_parquet),
        ("dates.parquet", EXPECTED.set_axis(EXPECTED.index.date).to_parquet),
        ("a.nc", EXPECTED.to_xarray().to_netcdf),
        ("point.nc", EXPECTED.to_xarray().expand_dims(lat=[1.0], lon=[2.0]).to_netcdf),
    ],
)
def test_typed_formats_are_known_by_content(tmp_path, name, save):
    save(tmp_path / name)
    path = (tmp_path / name).rename(tmp_path / "misnamed.csv")
    pd.testing.assert_frame_equal(read_table(path), EXPECTED)
    path.write_bytes(path.read_bytes()[:600])
    with pytest.raises(QdesnError, match="damaged or cut short"):
        read_table(path)


def test_one_of_two_sheets_must_be_chosen(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        EXPECTED.to_excel(book, sheet_name="Upper")
        (2 * EXPECTED).to_excel(book, sheet_name="Lower")
    with pytest.raises(QdesnError, match=r"2 sheets hold a table.*--sheet Upper"):
        read_table(tmp_path / "a.xlsx")
    assert read_table(tmp_path / "a.xlsx", TableFormat(sheet="lower")).equals(2 * EXPECTED)


def test_a_gridded_netcdf_is_refused(tmp_path):
    grid = xr.DataArray(np.ones((3, 2, 2)), {"time": EXPECTED.index}, ("time", "y", "x"))
    grid.to_dataset(name="rain").to_netcdf(tmp_path / "a.nc")
    with pytest.raises(QdesnError, match="Select one point"):
        read_table(tmp_path / "a.nc")


def test_the_fulda_record_needs_no_options():
    package = Path(importlib.util.find_spec("spotpy").origin).parent
    table = read_table(package / "examples/cmf_data/fulda_climate.csv")
    assert table.index.equals(pd.date_range("1979-01-01", "1988-12-31"))
    assert table.loc["1979-01-02"].tolist() == [-10.9, -19.8, -15.35, 0.6, 110]


@pytest.mark.parametrize(("name", "encoding"), [("Расход", "cp1251"), ("流量", "gbk")])
def test_a_code_page_is_recognised_by_the_wanted_name(write, name, encoding):
    path = write(CLEAN.replace("flow", name).encode(encoding))
    assert read_table(path, columns=[name])[name].iloc[0] == 1234.5
    assert list(read_table(path, TableFormat(encoding=encoding))) == [name, "rain"]


def test_text_columns_are_left_out_and_a_headerless_file_loses_no_row(write):
    table = read_table(write("2024-01-01,dry,1\n2024-01-02,7,2\n2024-01-03,wet,3\n"))
    assert table.to_dict("list") == {"column 3": [1, 2, 3]}


def test_members_may_be_named_by_numbers(write):
    table = read_table(write("date,0,1\n45292,1.5,2\n45293,3,4\n"))
    assert table.loc["2024-01-01"].to_dict() == {"0": 1.5, "1": 2}


def test_a_long_start_without_values_is_kept(write):
    days = pd.date_range("2020-01-01", periods=500)
    flow = pd.Series(np.where(np.arange(500) < 400, np.nan, 1.5), days, name="flow")
    table = read_table(write(flow.to_csv(sep=";", decimal=",", index_label="Datum")))
    np.testing.assert_array_equal(table["flow"], flow)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (HEADER, "no data rows"),
        ("<html><body>Sign in</body></html>", "a web page"),
        (b"\xd0\xcf\x11\xe0 old", "save it as CSV or xlsx"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged or cut short"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "an archive of 2 files"),
        ("a,flow\n1,2\n2,3\n", "holds dates.*--time NAME"),
        ("t,flow\n1,2\n2,3\n", "line 2: '1' is not a date"),
        (CLEAN.replace("flow", "flows"), "no column 'flow'.*Did you mean 'flows'"),
        (CLEAN.replace("rain", "flow"), "fits columns 2 and 3"),
        (CLEAN.replace(",7,", ",<0.1,"), "line 4: '<0.1' in column 'flow' is not a number"),
        (CLEAN.replace(",7,", ",7k,"), "line 4: '7k'.*--missing 7k"),
        (CLEAN.replace(",7,", ",7¹,"), "line 4: '7¹'"),
        (CLEAN.replace(",7,", ",inf,"), "line 4.*infinite"),
        (CLEAN.replace(",7,", ",7 cfs,"), "line 4.*differs in its unit"),
        (SEMICOLONS.replace(";7;", ";7,5;"), "line 4: '7,5'.*decimal mark is not '.'"),
        (CLEAN.replace("1234.5", "1234,5"), "line 2: more fields"),
        (CLEAN.replace(",7,", ',"7,'), "near line 4.*quotation mark"),
        (CLEAN.replace(",0\n", ',"0\n').replace(",3\n", ',3"\n'), "line 2: a quotation mark"),
        (CLEAN.replace("2024-01-30", "2024-13-30"), "line 2: '2024-13-30' is not a date"),
        (CLEAN.replace("2024-01-31", "now"), "line 3: 'now' is not a date"),
        (f"{CLEAN}2024", "line 5: '2024' is only part of a date"),
        (CLEAN.replace("30,1234.5,", "30;1234.5;"), "line 2: .* is not a date"),
        (CLEAN.replace("2024-01-31", ""), "line 3: the date is missing"),
        (CLEAN.replace("2024-02-01", "2024-02-30"), "line 4: '2024-02-30' is not a date"),
        (CLEAN.replace("2024-02-01", "9024-02-01"), "line 4: '9024-02-01' is not a date"),
        (f"{CLEAN}date,rain,flow\n2024-02-02,1,2\n", "line 5: 'date' is not a date"),
        ("date flow rain\n2024-01-01 1 2\n2024-01-02 3\n", "line 3: 2 fields"),
        ('date,flow,note\n2024-01-01,1,"a\nb"\n2024-01-02,x,c\n', "line 4: 'x'"),
    ],
)
def test_a_faulty_file_is_refused_with_its_place(write, content, message):
    path = write(content)
    with pytest.raises(QdesnError, match=f"^{re.escape(str(path))}.*{message}"):
        read_table(path, columns=["flow"])


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(QdesnError, match="no such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(QdesnError, match="cannot be read"):
        read_table(tmp_path)


@pytest.mark.parametrize(
    ("text", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)]
)
def test_an_ambiguous_number_needs_the_decimal_option(write, text, point, comma):
    path = write(f"date;flow\n2024-01-01;12\n2024-01-02;{text}\n")
    with pytest.raises(QdesnError, match=r"line 3.*--decimal ','.*`decimal: ','`"):
        read_table(path)
    assert read_table(path, TableFormat(decimal="."))["flow"].iloc[1] == point
    assert read_table(path, TableFormat(decimal=","))["flow"].iloc[1] == comma


def test_a_grdc_file_with_gaps_settles_its_decimal_mark(write):
    rows = "1979-01-01;--:--;   -999.000\n1979-01-02;--:--;     12.500\n"
    table = read_table(write(f"# DATA\nYYYY-MM-DD;hh:mm; Value\n{rows}"))
    np.testing.assert_array_equal(table["Value"], [np.nan, 12.5])


def test_another_column_settles_the_decimal_mark(write):
    assert read_table(write("date;a;b\n2024-01-01;1.234;0,5\n")).iloc[0].tolist() == [1234, 0.5]


@pytest.mark.parametrize(
    ("content", "message", "last"),
    [
        ('date,flow\n2024-01-01,5\n2024-01-02,"1,234"\n', "line 3.*taken to be a point", 1234),
        ("date,flow\n2024-01-01,5\n2024-01-02,-99\n", "line 3.*--missing -99", -99),
        ("date,flow\n2024-01-01,-1200\n2024-01-02,-999\n", "line 3.*--missing -999", -999),
        ("date,flow,rain\n2024-01-01,5,1\n2024-01-02,6\n", "line 3: 2 fields", 6),
        ("date,flow\n2024-01-01,5\n2024-01-02,6\n,11\n", "line 4: left out", 6),
    ],
)
def test_a_doubtful_reading_is_announced(write, content, message, last):
    with pytest.warns(QdesnWarning, match=message):
        assert read_table(write(content))["flow"].iloc[-1] == last


def test_further_missing_marks(write):
    path = write("date,flow\n2024-01-01,-1.0\n2024-01-02,Broken\n2024-01-03,2\n2024-01-04,inf\n")
    flow = read_table(path, TableFormat(missing=[-1, "broken", "inf"]))["flow"]
    np.testing.assert_array_equal(flow, [np.nan, np.nan, 2, np.nan])


@pytest.mark.parametrize(("rule", "value"), [("first", 7), ("last", 9), ("mean", 8)])
def test_conflicting_duplicates_need_a_rule(write, rule, value):
    path = write(f"{CLEAN}2024-02-01,9,3\n")
    with pytest.raises(QdesnError, match=r"line 5.*9 here and 7 in line 4.*--duplicates last"):
        read_table(path)
    assert read_table(path, TableFormat(duplicates=rule))["flow"].iloc[-1] == value


@pytest.mark.parametrize(
    ("module", "limit", "size"),
    [(limits, "ROWS", 3), (limits, "COLUMNS", 2), (files, "MAX_BYTES", 500)],
)
def test_sizes_beyond_the_limits_are_refused(write, monkeypatch, module, limit, size):
    monkeypatch.setattr(module, limit, size)
    with pytest.raises(QdesnError, match="above the limit"):
        read_table(write(gzip.compress((HEADER + 50 * ROWS).encode())))


@given(
    values=st.lists(st.integers(-(10**9), 10**9).map(lambda n: (n + 0.25) / 2), min_size=2),
    marks=st.sampled_from([",.", ".,", " ,", "'.", "_.", "_,"]),
    delimiter=st.sampled_from(",;\t"),
    form=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%Y%m%d"]),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_any_locale_gives_the_values_back(
    tmp_path_factory, values, marks, delimiter, form, encoding
):
    days = pd.date_range("2024-01-13", periods=len(values))
    local = str.maketrans(",.", marks)
    texts = [f"{value:,.4f}".translate(local).replace("_", "") for value in values]
    path = tmp_path_factory.getbasetemp() / "locale.csv"
    saved = pd.DataFrame({"date": days.strftime(form), "Höhe": texts})
    saved.to_csv(path, sep=delimiter, index=False, encoding=encoding)
    table = read_table(path)
    assert table.index.equals(days)
    assert table["Höhe"].tolist() == values


@settings(max_examples=300)
@given(
    st.sampled_from([text for text in SAME.values() if isinstance(text, str)]),
    st.lists(
        st.tuples(st.integers(0, 90), st.integers(0, 20), st.text('01,;."\n -:#/eT\t', max_size=4)),
        max_size=3,
    ),
)
def test_a_mangled_file_gives_a_table_or_a_message(tmp_path_factory, text, edits):
    for start, length, insert in edits:
        text = text[:start] + insert + text[start + length :]
    path = tmp_path_factory.getbasetemp() / "mangled.csv"
    path.write_text(text, encoding="utf-8")
    with suppress(QdesnError), warnings.catch_warnings():
        warnings.simplefilter("ignore", QdesnWarning)
        table = read_table(path)
        assert table.index.is_unique and table.index.is_monotonic_increasing
        assert not np.isinf(table.to_numpy()).any()
