"""The layouts of agencies and exchanges, each written here with invented values."""

import io
import re
import shlex
import warnings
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

DAYS = pd.date_range("2021-12-10", periods=40)
FLOW = 3.25 + np.arange(40) * 7 % 11


def rows(form, times=DAYS, values=FLOW):
    """A line for each time, in strftime's codes, with V for its value and W for a decimal comma."""
    return "".join(
        time.strftime(form).replace("V", str(value)).replace("W", str(value).replace(".", ","))
        + "\n"
        for time, value in zip(times, values, strict=True)
    )


PLAIN = rows("%F,V")
LAYOUTS = {
    "date in three columns, no header": (rows("0420 %Y %m %d    V A"), "column 5"),
    "day first in three columns": (rows("%-d;%-m;%Y;V"), "column 4"),
    "month first in three columns": (rows("%m\t%d\t%Y\tV"), "column 4"),
    "parts under unknown names": ("rok,miesiac,dzien,q\n" + rows("%Y,%m,%d,V"), "q"),
    "day of the year": ("YEAR,DOY,q\n" + rows("%Y,%j,V"), "q"),
    "tabs after spaces": (
        " 51.2\n 310\nYear Mnth Day Hr light(s) q(mm)\n" + rows("%Y %m %d 12\t41000.5\tV"),
        "q",
    ),
    "tabs and spaces in the header": ("Year Mnth Day\tq t\n" + rows("%Y %m %d\tV\t4"), "q"),
    "spaces after a tab": ("date\tq\tt\n" + rows("%F\tV 4.5"), "q"),
    "a spaced header over tabs": ("date q t\n" + rows("%F 00:00\tV\t4"), "q"),
    "doubled tabs": ("date\tq\n" + rows("%F\t\tV"), "q"),
    "a stamp with a space between spaces": ("time q\n" + rows("%F 00:00 V"), "q"),
    "compact days": (rows("%Y%m%d V"), "column 2"),
    "compact stamps after a code": (rows("77;%Y%m%d%H%M%S;V"), "column 3"),
    "compact stamps under an unknown name": ("kiedy,q\n" + rows("%Y%m%d%H,V"), "q"),
    "packed pairs": ("#SANR7|*|SNAMEOld Mill|*|\n" + rows("%Y%m%d%H%M V"), "column 2"),
    "packed pairs with names": (
        "#TZUTC+1|*|\n#LAYOUT(timestamp,value,status)|*|\n" + rows("%Y%m%d%H%M%S V 200"),
        "value",
    ),
    "a dated table above": (
        "Ort: ;Mühle\nPegelnull:\n seit: ;m\n 01.05.1971 ;211,5\n 12.08.1999 ;211,75\n"
        "Einheit: ;m3/s\nWerte:\n" + rows("%d.%m.%Y %T ;  W"),
        "column 2",
    ),
    "a dated table of the same form above": (
        f"since,datum\n1971-05-01,211.5\n1999-08-12,211.75\n\ndate,q\n{PLAIN}",
        "q",
    ),
    "a period above": (
        "From;To;Height\n1961-01-01 00:00:00;2022-01-01 00:00:00;44.0\n\nDatum;q;Grade\n"
        + rows("%F;V;G"),
        "q",
    ),
    "keys and values above, no header": (
        f"gauge,code,7\nseries,units,m3/s\ndata,from,2021-12-10\ndata,to,2022-01-18\n{PLAIN}",
        "column 2",
    ),
    "the export's date above": (f"Date,2022-02-01\nwhen,q\n{PLAIN}", "q"),
    "keys and values below the header": (
        f"Date,q\nUnit,Tonnes\nBase month,6\nBegins,2021-12-10\nCount,40\nCode,Z9\n{PLAIN}",
        "q",
    ),
    "keys and values below a blank corner": (
        f",q\nUnit,Tonnes\nBase month,6\nBegins,Dec-2021\nCode,Z9\n{PLAIN}",
        "q",
    ),
    "notes at the side": (
        "Datum;q;Grade;;\n" + rows("%F;V;G;;").replace(";;\n", ";;;Since = 2021-12-10;7\n", 3),
        "q",
    ),
    "a flag on some rows": ("date,q\n" + PLAIN.replace("\n", ",estimated\n", 2), "q"),
    "notes in the header": ('Datum;q;"Pegel: 7";"in m3/s"\n' + rows("%d.%m.%Y;W"), "q"),
    "a bar in a cell": (
        "MTU,Area,q\n" + rows("%d/%m/%Y 00:00 - %d/%m/%Y 23:59,BZN|XY,V"),
        "q",
    ),
    "a semicolon in a quoted cell": ('"date","note","q"\n' + rows('"%F","a;b","V"'), "q"),
    "whole lines quoted": ('"MTU,""q"",""BZN|XY"""\n' + rows('"%d.%m.%Y,""V"""'), "q"),
    "whole lines quoted and padded": ("date;q,,\n" + rows('"%F;W",,'), "q"),
    "a long preamble": ("".join(f"key {i},text\n" for i in range(230)) + f"date,q\n{PLAIN}", "q"),
    "titles above keys and values": (
        f"Title,q\nCode,Z9\nUnit,t\nReleased,01-02-2022\nNext,3 May 2022\n{PLAIN}",
        "q",
    ),
    "three times in each row": ("site,date,a,b,q\n" + rows("X,%F,%F 01:00,%F 02:00,V"), "q"),
    "dates across": (
        f"Invented\nname,{','.join(DAYS.astype(str))}\nq,{','.join(map(str, FLOW))}\nt,1,2,3\n",
        "q",
    ),
}


@pytest.mark.parametrize(("content", "column"), LAYOUTS.values(), ids=LAYOUTS)
def test_a_layout_gives_its_series(write, content, column):
    series = read_table(write(content), columns=[column])[column]
    assert series.index.equals(DAYS)
    np.testing.assert_array_equal(series, FLOW)


@pytest.mark.parametrize(
    ("content", "options", "column"),
    [
        ("date~q\n" + rows("%F~V"), {"delimiter": "~"}, "q"),
        ("date\tq\n" + rows("%F\tV"), {"delimiter": "tab"}, "q"),
        (f"date,x\n{PLAIN * 8}date,q\n{PLAIN}", {"header_line": 322}, "q"),
        (f"Data follow\n{PLAIN}", {"header_line": 1}, "column 2"),
        (f"Old,Mill\n{PLAIN}", {"header_line": 0}, "column 2"),
        ("when,q\n" + rows("%d%m%Y,V"), {"date_format": "%d%m%Y"}, "q"),
        (rows("day %j of %Y;V"), {"date_format": "day %j of %Y"}, "column 2"),
        ("a,q,b,c\n" + rows("%d,V,%y,%m"), {"time": "b,c,a", "date_format": "%y %m %d"}, "q"),
        ("a,q,b,c\n" + rows("%d,V,%Y,%m"), {"time": "b,c,a"}, "q"),
    ],
)
def test_options_give_a_way_through(write, content, options, column):
    series = read_table(write(content), options, [column])[column]
    assert series.to_dict() == dict(zip(DAYS, FLOW, strict=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delimiter": "ab"}, "one punctuation mark"),
        ({"header_line": 99}, "nothing follows line 99"),
        ({"date_format": "%d/%m"}, "with a year"),
        ({"date_format": "%d/%m/%Y"}, "none of the columns|is not a date"),
        ({"where": ["site"]}, "COLUMN=VALUE"),
        ({"where": {"site": False}}, "put it in quotes"),
    ],
)
def test_faulty_options_are_explained(write, options, message):
    with pytest.raises(QdesnError, match=message):
        read_table(write(f"date,q\n{PLAIN}"), options)


def test_a_note_among_the_first_rows_loses_none_of_them(write):
    lines = PLAIN.splitlines(keepends=True)
    content = "".join(["date,q\n", *lines[:3], "The gauge was moved\n", *lines[3:]])
    np.testing.assert_array_equal(read_table(write(content))["q"], FLOW)


def test_a_slipped_value_is_not_taken_for_a_note(write):
    content = "date,q,flag\n" + rows("%F,V,A").replace("3.25", "3,25", 1)
    with pytest.raises(QdesnError, match="line 2: more fields"):
        read_table(write(content))


@pytest.mark.parametrize(
    ("top", "bottom", "code"),
    [
        ('date,q,"Fehlwerte: -777"', "", "-777"),
        ("#RINVAL-777.0|*|\ndate,q", "", "-777.0"),
        ("# Missing values are indicated by -1\ndate,q", "", "-1"),
        ("#SANR7;*;RINVAL-66;*;\ndate,q", "", "-66"),
        ("NODATA_value,-55.5\ndate,q", "", "-55.50"),
        ("# missing: -7, -8\ndate,q", "", "-8"),
        ("# 8888 = no data\ndate,q", "", "8888"),
        ("# gaps are coded as 0\ndate,q", "", "0"),
        ("date,q", "-88 means missing\n", "-88"),
    ],
)
def test_a_declared_code_is_missing(write, top, bottom, code):
    table = read_table(write(f"{top}\n{PLAIN}2022-01-19,{code}\n{bottom}"))
    assert list(table) == ["q"]
    np.testing.assert_array_equal(table["q"], [*FLOW, np.nan])


@pytest.mark.parametrize(
    ("note", "value"),
    [
        ("Missing values: 12", 12),
        ("missing days: 0", 0),
        ("gaps in 1999-2003", -2003),
        ("Missing values are blank; the floor is -50", -50),
    ],
)
def test_a_count_of_missing_values_is_no_code(write, note, value):
    assert read_table(write(f"# {note}\ndate,q\n2022-01-19,{value}\n"))["q"].iloc[0] == value


YEARS = (
    '"Updated","2023-05-06",\n\n"Land","Code","Measure",2001,2002,2003,2004,\n'
    "Upland,UP,Sheep,5,6,,8,\nUpland,UP,Goats,1,2,3,4,\nLowland,LO,Sheep,9,8,7,6,\n"
)


def test_years_across_the_header_are_turned(write):
    table = read_table(write(YEARS), {"where": {"Measure": "Sheep"}})
    assert table.index.equals(pd.date_range("2001", periods=4, freq="YS"))
    np.testing.assert_array_equal(table[["Upland", "Lowland"]].T, [[5, 6, np.nan, 8], [9, 8, 7, 6]])
    assert read_table(write(YEARS), {"where": {"code": "UP"}}, ["goats"])["goats"].sum() == 10
    with pytest.raises(QdesnError, match=r"'Upland UP Sheep'.*time runs across"):
        read_table(write(YEARS), columns=["Midland"])


def test_members_named_by_years_are_not_turned(write):
    table = read_table(write("date,1991,1992,1993\n" + rows("%F,V,1,2")))
    assert table.index.equals(DAYS)


@pytest.mark.parametrize(
    ("corner", "names", "keys", "step"),
    [
        ("date", [f"HE{h}" for h in range(1, 25)], ["2021-01-01", "2021-01-02"], "h"),
        ("date", [f"{h}:00" for h in range(24)], ["2021-01-01", "2021-01-02"], "h"),
        ("date", [*map(str, range(1, 49))], ["2021-01-01", "2021-01-02"], "30min"),
        ("Year", pd.date_range("2021", periods=12, freq="MS").strftime("%b"), [2021, 2022], "MS"),
    ],
)
def test_hours_and_months_across_the_header_are_joined(write, corner, names, keys, step):
    values = np.arange(2.0 * len(names))
    wide = pd.DataFrame(values.reshape(2, -1), pd.Index(keys, name=corner), names)
    path = write(wide.to_csv())
    assert read_table(path).shape == wide.shape
    with pytest.raises(QdesnError, match="run across the header: column 'value'"):
        read_table(path, columns=["price"])
    series = read_table(path, columns=["value"])["value"]
    assert series.index.equals(pd.date_range("2021", periods=len(values), freq=step))
    np.testing.assert_array_equal(series, values)


@pytest.mark.parametrize(
    "content",
    [
        "y\n2.5\n\n4\n1.25\n\n",
        "Weekly sales\n2,5\nNA\n4\n1,25\n",
        "# made up\n2.5\nNA\n4\n1.25",
        'y\n"2,5"\n""\n"4"\n"1,25"\n',
    ],
)
def test_a_column_with_no_times_is_numbered(write, content):
    path = write(content)
    table = read_table(path)
    assert table.index.tolist() == [0, 1, 2, 3]
    np.testing.assert_array_equal(table.iloc[:, 0], [2.5, np.nan, 4, 1.25])
    with pytest.raises(QdesnError, match="holds dates"):
        Table(path)


def test_a_faulty_first_value_is_not_a_columns_name(write):
    np.testing.assert_array_equal(read_table(write("y\nn/a\n2\n3\n"))["y"], [np.nan, 2, 3])
    with pytest.raises(QdesnError, match=r"line 2: 'about 1.5'"):
        read_table(write("y\nabout 1.5\n" + "2\n3\n" * 6), columns=["y"])


def test_a_value_after_a_space_is_not_an_hour(write):
    with pytest.raises(QdesnError, match="line 42: '2022-01-19 5' is not a date"):
        read_table(write(f"date,q\n{PLAIN}2022-01-19 5,25\n"))


def test_rows_are_numbered_by_a_counter_on_request_or_with_a_warning(write):
    frame = pd.DataFrame({"y": FLOW, "x": -FLOW}, pd.RangeIndex(1, 41, name="t"))
    assert read_table(write(frame.to_csv())).to_dict() == frame.to_dict()
    with pytest.warns(QdesnWarning, match="Each row is taken as one step"):
        assert read_table(write(frame.to_csv(index=False)))["y"].tolist() == FLOW.tolist()
    unknown = write("when,y\n" + rows("d%jy%y,V"))
    with pytest.raises(QdesnError, match=r"date_format.*--time none"):
        read_table(unknown)
    assert read_table(unknown, {"time": "none"})["y"].tolist() == FLOW.tolist()


@pytest.mark.parametrize("columns", [["site", "step", "y"], ["site", "y"]])
def test_numbered_series_are_not_spliced(write, columns):
    frame = pd.DataFrame({"site": np.repeat(["a", "b"], 20), "step": [*range(20)] * 2, "y": FLOW})
    path = write(frame[columns].to_csv(index=False))
    with pytest.raises(QdesnError, match="--where site=a "):
        read_table(path, columns=["y"])
    with warnings.catch_warnings(action="ignore", category=QdesnWarning):
        assert read_table(path, {"where": {"site": "b"}})["y"].to_dict() == dict(
            enumerate(FLOW[20:])
        )


def old_excel():
    xlwt = pytest.importorskip("xlwt")
    book, content = xlwt.Workbook(), io.BytesIO()
    book.add_sheet("About").write(0, 0, "Invented")
    page, style = book.add_sheet("Flows"), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    page.write(2, 1, "date")
    page.write(2, 2, "q")
    for row, (day, value) in enumerate(zip(DAYS, FLOW, strict=True), 3):
        page.write(row, 1, day.to_pydatetime(), style)
        page.write(row, 2, value)
    book.save(content)
    return content.getvalue()


def open_document():
    pytest.importorskip("odf")
    content = io.BytesIO()
    pd.DataFrame({"q": FLOW}, DAYS.rename("date")).to_excel(content, engine="odf", startrow=2)
    return content.getvalue()


@pytest.mark.parametrize("save", [old_excel, open_document])
def test_xls_and_ods_are_known_by_content(write, save):
    content = save()
    assert read_table(write(content))["q"].to_dict() == dict(zip(DAYS, FLOW, strict=True))
    with pytest.raises(QdesnError, match="damaged or cut short"):
        read_table(write(content[:900]))


def long_table(labels, name="site"):
    lines = (rows(f"{label},%F,V", values=FLOW + 100 * i) for i, label in enumerate(labels))
    return f"{name},date,q\n{''.join(lines)}"


@pytest.mark.parametrize("labels", [("Up", "Down"), ("1", "2"), ("007", "008"), ("ZA", "NA")])
def test_a_long_table_names_its_labels_and_gives_a_choice(write, labels):
    path = write(long_table(labels))
    told = rf"'site' \('{labels[0]}', '{labels[1]}'\).*--where site={labels[0]} "
    for options in ({}, {"duplicates": "last"}, {"timezone": "Europe/Rome"}):
        with pytest.raises(QdesnError, match=told) as error:
            read_table(path, options, ["q"])
        assert "--duplicates" not in str(error.value)
    with pytest.warns(QdesnWarning, match=told):
        read_table(path, {"duplicates": "mean"}, ["q"])
    np.testing.assert_array_equal(read_table(path, {"where": {"Site": labels[1]}})["q"], FLOW + 100)
    with pytest.raises(QdesnError, match=f"no row has 'x'.*holds '{labels[0]}'"):
        read_table(path, {"where": {"site": "x"}})


def test_series_may_differ_in_two_columns(write):
    path = write(long_table(["a,1", "a,2", "b,1", "b,2"], "site,kind"))
    with pytest.raises(QdesnError, match=r"4 series.*--where site=a --where kind=1 "):
        read_table(path, columns=["q"])
    assert read_table(path, {"where": {"site": "b", "kind": 1}})["q"].iloc[0] == FLOW[0] + 200


def test_later_versions_may_replace_earlier_ones(write):
    path = write(long_table([1, 2], "version"))
    np.testing.assert_array_equal(read_table(path, {"duplicates": "last"}, ["q"])["q"], FLOW + 100)


def test_merging_is_not_advised_where_most_times_repeat(write):
    with pytest.raises(QdesnError, match="Most times repeat") as error:
        read_table(write(f"date,q\n{PLAIN}{rows('%F,V', values=FLOW + 1)}"))
    assert "--duplicates" not in str(error.value)


def test_an_archive_is_read_row_by_row(write):
    lines = [
        f"0{o}.01.2021,1{d}.01.2021,0{m},{o}{d}{m}" for o in (2, 1) for d in (3, 4) for m in (0, 1)
    ]
    content = "\n".join(["origin,date,member,q", *lines])
    options = TableFormat(time="date")
    frame = Table(write(content), options).read_rows(["q"], ["member"], ["origin"])
    digits = 100 * frame["origin"].dt.day + 10 * (frame.index.day - 10)
    assert (digits + frame["member"].astype(int)).tolist() == frame["q"].tolist()
    assert frame["member"].tolist() == ["00", "01"] * 4
    with pytest.raises(QdesnError, match="line 6: 'soon' is not a date in column 'origin'"):
        faulty = write(content.replace("\n01.01.2021", "\nsoon", 1))
        Table(faulty, options).read_rows(["q"], dates=["origin"])


def test_the_shared_field_files_give_their_stated_series(shared):
    folder = shared / "data/field-files"
    stated = r"(\d+) rows, (.{19,25}) to (.{19,25}), first value ([\d.]+), last value ([\d.]+)"
    checked = 0
    for case in pd.read_csv(folder / "cases.csv").itertuples():
        words, right = shlex.split(case.command), re.search(stated, case.right_result)
        if "--target" not in words or not right:
            continue
        flags = dict(pairwise(words))
        options = {"timezone": flags.get("--timezone")}
        table = Table(folder / case.file, TableFormat(**options))
        for label in table.series_labels([flags["--target"]]):
            options["where"] = {label: table.read_rows([], [label])[label].iloc[0]}
        series = read_table(folder / case.file, options, [flags["--target"]]).iloc[:, 0]
        series = series[: series.last_valid_index()]
        if series.index.tz and pd.Timestamp(right[2]).tz is None:
            series = series.tz_convert(None)
        assert len(series) == int(right[1]), case.file
        assert series.index[[0, -1]].tolist() == [*map(pd.Timestamp, right.group(2, 3))], case.file
        ends = [*map(float, right.group(4, 5))]
        assert series.iloc[[0, -1]].tolist() == pytest.approx(ends, abs=0.011), case.file
        checked += 1
    assert checked >= 19


NOTES = st.sampled_from(
    ["", "Old Mill", "Site,7", "Opened,1971-05-01", "1971-05-01,4,5", "# a, b", "Lat,51.2,Lon,7.1"]
)


@given(st.lists(NOTES, max_size=6), st.sampled_from(",;\t"), st.booleans())
def test_no_preamble_changes_the_series(tmp_path_factory, preamble, delimiter, quoted):
    lines = [*preamble, "date,q", *PLAIN.split()]
    lines = [line.replace(",", delimiter) for line in lines]
    path = tmp_path_factory.getbasetemp() / "preamble.csv"
    path.write_text("\n".join(f'"{line}"' if quoted else line for line in lines))
    assert read_table(path)["q"].to_dict() == dict(zip(DAYS, FLOW, strict=True))
