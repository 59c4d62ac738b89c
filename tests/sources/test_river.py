"""A river's local inputs: units, days, forecast folders and GloFAS's own files."""

import bz2
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from qdesn.errors import QdesnError, QdesnWarning
from qdesn.sources.archive import list_ensembles
from qdesn.sources.river import read_ensemble, read_gauge, read_history, read_weather
from qdesn.sources.settings import EnsembleSource, GaugeSource, HistorySource, WeatherSource
from tests.sources import stand_ins
from tests.sources.stand_ins import RIVER, netcdf_bytes, share_of_flow, true_flow

pytestmark = pytest.mark.filterwarnings("error::qdesn.errors.QdesnWarning")

FOOT = 0.028316846592
CELL = {"latitude": RIVER[0], "longitude": RIVER[1]}
DAYS = pd.date_range("2024-01-01", periods=5)
RDB = """\
# U.S. Geological Survey layout, with invented values
#    TS   parameter     statistic     Description
# 10001       00060     00003     Discharge, cubic feet per second (Mean)
#
agency_cd\tsite_no\tdatetime\t10002_00065_00003\t10002_00065_00003_cd\t10001_00060_00003\t10001_00060_00003_cd
5s\t15s\t20d\t14n\t10s\t14n\t10s
USGS\t01234567\t2024-01-01\t3.10\tA\t100\tA
USGS\t01234567\t2024-01-02\t3.20\tA\tIce\tP
USGS\t01234567\t2024-01-04\t3.30\tA\t200\tA:e
"""


@pytest.fixture
def gauge(write):
    def gauge(content, **options):
        path = write(content)
        return read_gauge(path, GaugeSource(file=path, **options))

    return gauge


def history(path, **options):
    return read_history(path, HistorySource(file=path, **options))


def ensemble(path, **options):
    return read_ensemble(path, EnsembleSource(directory=path.parent, **options))


@pytest.mark.parametrize("options", [{}, {"column": "discharge"}, {"unit": "ft3/s"}])
def test_a_usgs_download_needs_no_options(gauge, options):
    np.testing.assert_allclose(gauge(RDB, **options), [100 * FOOT, np.nan, np.nan, 200 * FOOT])


@pytest.mark.parametrize(
    ("top", "row", "options", "factor"),
    [
        ("date,x", "10", {}, 1),
        ("date,x", "10", {"unit": "ft3/s"}, FOOT),
        ("date,flow_cfs", "10", {}, FOOT),
        ("date,Q (ft³/s)", "10", {"column": "q"}, FOOT),
        ("date,x\n,ft^3 s-1", "10", {}, FOOT),
        ("date,x", "10 cfs", {}, FOOT),
        ("date,Abfluss [l/s]", "10", {}, 0.001),
        ("date,rain,Q\n#,mm/day,m³/s", "3,10", {}, 1),
        ("date,statistic_id,value,unit_of_measure", "3,10,ft^3/s", {}, FOOT),
    ],
)
def test_flows_come_in_cubic_metres(gauge, top, row, options, factor):
    flow = gauge(f"{top}\n2024-01-01,{row}\n2024-01-02,{row}\n", **options)
    np.testing.assert_allclose(flow, 10 * factor)


@pytest.mark.parametrize(
    ("top", "row", "options", "message"),
    [
        ("date,flow\n,cfs", "1", {"unit": "m3/s"}, "is in ft3/s, but the config says"),
        ("date,flow (m3/s)", "1", {"unit": "ft3/s"}, "is in m3/s, but the config says"),
        ("date,flow (mm/day)", "1", {}, "is in mm/day"),
        ("date,flow (1000 cfs)", "1", {}, "is in 1000 cfs"),
        ("Flows in cubic feet per second\ndate,flow", "1", {}, "Set `unit: ft3/s`"),
        ("date,a,b", "1,2", {}, "cannot tell which"),
        ("date,stage", "1", {}, "cannot tell which"),
        ("date,flow", "NA", {}, "every value is missing"),
    ],
)
def test_a_doubtful_column_or_unit_is_refused(gauge, top, row, options, message):
    with pytest.raises(QdesnError, match=message):
        gauge(f"{top}\n2024-01-01,{row}\n2024-01-02,{row}\n", **options)


def test_negative_flows_are_missing_unless_they_are_the_rule(gauge):
    flow = pd.Series([1, -1, 0, -1, 2.0], DAYS, name="flow")
    with pytest.warns(QdesnWarning, match=r"negative flows \(2, first on 2024-01-02\)"):
        np.testing.assert_array_equal(gauge(flow.to_csv()), flow.mask(flow < 0))
    tidal = pd.Series(np.sin(np.arange(30)), pd.date_range("2024", periods=30), name="flow")
    with pytest.raises(QdesnError, match="too many to be faults"):
        gauge(tidal.to_csv())


def test_finer_readings_are_averaged_over_whole_days_only(gauge, write):
    hours = pd.date_range("2024-01-01 20:00", "2024-01-04 06:00", freq="h")
    readings = pd.DataFrame({"flow": hours.day + hours.hour / 23, "rain": 0.5}, hours)
    np.testing.assert_allclose(gauge(readings.to_csv()), [np.nan, 2.5, 3.5, np.nan])
    path = write(readings.assign(latitude=37.0).to_csv())
    weather = read_weather(path, WeatherSource(file=path))
    assert weather.loc["2024-01-02"].to_dict() == pytest.approx({"flow": 2.5, "rain": 12})


def test_a_daily_reading_counts_for_its_local_date(gauge):
    rows = "time,flow\n2024-01-01T23:00Z,1\n2024-01-02T23:00Z,2\n"
    assert gauge(rows, timezone="Europe/Berlin").index[0] == pd.Timestamp("2024-01-02")
    with pytest.warns(QdesnWarning, match="set `timezone`"):
        gauge(rows)


def test_monthly_flows_are_refused(gauge):
    with pytest.raises(QdesnError, match="needs daily values"):
        gauge("date,flow\n2024-01,1\n2024-02,2\n2024-03,3\n")


def test_a_folder_is_listed_by_origin(write, tmp_path):
    for name in ("2024-01-02.CSV", "20240101.csv.gz", "README.txt", "~$2024-01-02.xlsx"):
        write("", name)
    assert list(list_ensembles(tmp_path)) == [date(2024, 1, 1), date(2024, 1, 2)]
    twin = write("", "2024-01-01.nc")
    with pytest.raises(QdesnError, match="has the same origin"):
        list_ensembles(tmp_path)
    twin.rename(tmp_path / "03.01.2024.csv")
    with pytest.raises(QdesnError, match="named after its origin"):
        list_ensembles(tmp_path)
    with pytest.raises(QdesnError, match="cannot list"):
        list_ensembles(tmp_path / "absent")


def test_a_folder_passes_over_no_origin_silently(write, tmp_path):
    names = ["2024-01-01.csv", "2024-01-02.xls", "2024-01-03.csv.xz", "2024-01-04.dat"]
    for name in (*names, "2024-01-01.ods", "2024-01-02.png"):
        write("", name)
    assert [path.name for path in list_ensembles(tmp_path).values()] == names
    for name in ("2024-01-05.json", "06.01.2024.xls"):
        path = write("", name)
        with pytest.warns(QdesnWarning, match=f"{name}.* left out"):
            assert len(list_ensembles(tmp_path)) == 4
        path.unlink()


def test_bzip2_is_read_at_any_level(gauge):
    assert gauge(bz2.compress(b"date,flow\n2024-01-01,1\n2024-01-02,2\n", 1)).tolist() == [1, 2]


def test_an_ensemble_holds_complete_members_only(write):
    rows = "date,lead,a,b,mean\n2024-01-02,1,1,2,9\n2024-01-03,2,3,,9\n2024-01-04,3,,,\n"
    with pytest.warns(QdesnWarning, match=r"left out: \['b'\]"):
        members = ensemble(write(rows, "2024-01-01.csv"), unit="l/s")
    assert members.to_dict("list") == {"a": [0.001, 0.003]}
    with pytest.raises(QdesnError, match="name this file 2024-01-01"):
        ensemble(write(rows, "2024-01-02.csv"))
    with pytest.raises(QdesnError, match="every member has gaps, first on 2024-01-03"):
        ensemble(
            write("date,a,b\n2024-01-02,1,1\n2024-01-03,,1\n2024-01-04,1,\n", "2024-01-01.csv")
        )


def test_the_quick_way_through_a_plain_ensemble_agrees_with_the_reader(write):
    plain = "date,member_00,member_01\n2024-01-02,0.1,2e-05\n2024-01-03,3,4.25\n"
    quick = ensemble(write(plain, "2024-01-01.csv"), unit="ft3/s")
    full = ensemble(write(f"# a note\n{plain}", "2024-01-01.csv"), unit="ft3/s")
    pd.testing.assert_frame_equal(quick, full, check_exact=True)
    for gap in ("-9999", "", "9.969e36"):
        with pytest.warns(QdesnWarning, match="left out"):
            assert ensemble(write(plain.replace("4.25", gap), "2024-01-01.csv")).shape == (2, 1)


def test_an_ensemble_in_plain_netcdf(write):
    flow = xr.DataArray(np.arange(10.0).reshape(2, 5), {"member": [0, 1], "time": DAYS})
    path = write(netcdf_bytes(flow.assign_attrs(units="cfs").to_dataset(name="q")), "2023-12-31.nc")
    np.testing.assert_allclose(ensemble(path), FOOT * flow.T)


@pytest.mark.parametrize(
    ("name", "east", "packed"), [("avg_dis", True, False), ("dis24", False, True)]
)
def test_glofas_history_in_old_and_new_forms(write, name, east, packed):
    content = netcdf_bytes(stand_ins.history_dataset(DAYS, share_of_flow(east=east), name))
    path = write(stand_ins.zipped({"data_0.nc": content}) if packed else content)
    for longitude in (RIVER[1], RIVER[1] + 360):
        flow = history(path, cell=CELL | {"longitude": longitude})
        assert flow.index.equals(DAYS)
        np.testing.assert_allclose(flow, true_flow(DAYS), rtol=1e-6)


def test_the_cell_must_be_given_inside_the_file_and_on_a_river(write):
    share = share_of_flow()
    path = write(netcdf_bytes(stand_ins.history_dataset(DAYS, share.where(share == 1))))
    for options, message in [
        ({}, "holds several cells"),
        ({"cell": CELL | {"longitude": 122.0}}, "longitude 122 is outside"),
        ({"cell": CELL | {"latitude": 37.0}}, "off the river network"),
        ({"cell": CELL, "unit": "ft3/s"}, "GloFAS files are in m3/s"),
        ({"cell": CELL | {"drainage_area": 275}}, "needs GloFAS's map"),
    ]:
        with pytest.raises(QdesnError, match=message):
            history(path, **options)
    area = write(netcdf_bytes(stand_ins.upstream_area()), "uparea.nc")
    gauge = {"latitude": 37.0, "longitude": -122.1, "drainage_area": 260, "upstream_area": area}
    np.testing.assert_allclose(history(path, cell=gauge), true_flow(DAYS), rtol=1e-6)


def test_a_point_on_an_edge_gets_one_cell_whichever_way_the_axes_run(write):
    dataset = stand_ins.history_dataset(DAYS, share_of_flow())
    for ordered in (dataset, dataset.sortby("latitude").sortby("longitude", ascending=False)):
        flow = history(write(netcdf_bytes(ordered)), cell={"latitude": 37.05, "longitude": -122.05})
        np.testing.assert_allclose(flow, true_flow(DAYS), rtol=1e-6)


@pytest.fixture
def real_grib(shared):
    """A real file, and its discharge at a cell as cfgrib gives it."""

    def real_grib(name, **cell):
        path = shared / "data/service-samples" / name
        keys = {"indexpath": "", "filter_by_keys": {"shortName": "dis24"}}
        with xr.open_dataset(path, engine="cfgrib", decode_timedelta=True, **keys) as dataset:
            return path, dataset["dis24"].sel(cell, method="nearest").load()

    return real_grib


def test_a_real_historical_grib(real_grib):
    cell = {"latitude": -2.075, "longitude": 30.025}
    path, expected = real_grib("glofas_historical_v4_rwanda_2024.grib", **cell)
    flow = history(path, cell=cell).dropna()
    assert (len(flow), flow.index[0]) == (126, pd.Timestamp("2024-01-01"))
    np.testing.assert_array_equal(flow, expected)


def test_a_real_forecast_grib_with_perturbed_members_added(real_grib, write):
    import eccodes

    cell = {"latitude": 52.525, "longitude": 13.375}
    path, expected = real_grib("glofas_forecast_control_berlin_2025-09-30.grib", **cell)
    content = path.read_bytes()
    with path.open("rb") as file:
        while message := eccodes.codes_grib_new_from_file(file):
            eccodes.codes_set(message, "dataType", "pf")
            for number in (1, 2):
                eccodes.codes_set(message, "number", number)
                content += eccodes.codes_get_message(message)
            eccodes.codes_release(message)
    members = ensemble(write(content, "2025-09-29.grib"), cell=cell)
    assert members.index.equals(pd.date_range("2025-09-30", periods=3))
    assert list(members) == ["member_00", "member_01", "member_02"]
    np.testing.assert_array_equal(members["member_00"], expected)
    with pytest.raises(QdesnError, match="name this file 2025-09-29"):
        ensemble(write(content, "2025-09-30.grib"), cell=cell)
    with pytest.raises(QdesnError, match="damaged or cut short"):
        ensemble(write(content[:1500], "2025-09-29.grib"), cell=cell)
    with pytest.raises(QdesnError, match="Give a historical file"):
        history(path, cell=cell)


@pytest.mark.parametrize(
    ("top", "options", "factor"),
    [
        ("date,flow (ML/d)", {}, 1 / 86.4),
        ("date,flow", {"unit": "ML/day"}, 1 / 86.4),
        ("# Units: megalitres per day\ndate,flow", {}, 1 / 86.4),
        ("series,units,cfs\ndate,x", {}, FOOT),
        ("#CUNITl/s|*|\ndate,x", {}, 0.001),
        ("# rain in mm/day, flow in ML/day\ndate,flow", {}, 1 / 86.4),
        ("# Rain: mm/day\n# Elevation unit: m\ndate,flow", {}, 1),
        ("# Daily record (ML/day)\ndate,Flow (ML)", {}, 1 / 86.4),
        ("date,flow (mm/day)", {"area": 432}, 5),
        ("date,q_mm", {"unit": "mm/day", "area": 432}, 5),
        ("date,flow (m3/s)", {"area": 432}, 1),
    ],
)
def test_megalitres_depths_and_units_in_notes(gauge, top, options, factor):
    np.testing.assert_allclose(
        gauge(f"{top}\n2024-01-01,10\n2024-01-02,10\n", **options), 10 * factor
    )


@pytest.mark.parametrize(
    ("top", "message"),
    [
        ("# Unit: mm/d\ndate,flow", "in mm/day.*`area: 250`"),
        ("# Unit: m3/h\ndate,flow", "by the file's notes, is in m3/h"),
        ("Einheit:,cm\ndate,x", "is in cm"),
        ("# All discharges in acre-feet\ndate,x", "mentions acre-feet"),
        ("date,flow_mm", "set `unit: mm/day`"),
    ],
)
def test_a_noted_unit_is_never_taken_for_cubic_metres(gauge, top, message):
    with pytest.raises(QdesnError, match=message):
        gauge(f"{top}\n2024-01-01,10\n2024-01-02,10\n")


def test_the_config_overrules_a_note_with_a_warning(gauge):
    with pytest.warns(QdesnWarning, match="notes say ML/day"):
        assert gauge("# Unit: ML/day\ndate,flow\n2024-01-01,10\n", unit="m3/s").iloc[0] == 10
    with pytest.raises(ValueError, match="need the catchment's `area`"):
        gauge("", unit="mm/day")


def test_a_unit_in_a_global_attribute(gauge):
    columns = {"streamflow": ("time", np.ones(5)), "rain": ("time", np.ones(5))}
    notes = {"Units": "rain: catchment total [mm]\nstreamflow: at the weir [mm/d]"}
    content = netcdf_bytes(xr.Dataset(columns, {"time": DAYS}, notes))
    with pytest.raises(QdesnError, match="in mm/day"):
        gauge(content)
    np.testing.assert_allclose(gauge(content, area=864), 10)


def test_an_ensemble_may_be_a_depth(write):
    path = write("date,member_00\n2024-01-02,2\n", "2024-01-01.csv")
    assert ensemble(path, unit="mm/day", area=86.4).iat[0, 0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("top", "row"),
    [
        ("date,value,grade", "4,"),
        ("date,Original,Calculated", "4,-999"),
        ("date,flow,max flow", "4,NA"),
        ('date,Mittel,"Abfluss in m3/s"', "4"),
        ('date,Mittel,"Abfluss in m3/s"', "4,"),
        ("site,units,m3/s\ndata,from,2024-01-01\ndata,to,2024-01-02", "4"),
    ],
)
def test_an_empty_column_is_no_candidate(gauge, top, row):
    assert gauge(f"{top}\n2024-01-01,{row}\n2024-01-02,{row}\n").tolist() == [4, 4]


def test_the_column_that_picks_the_rows_is_no_candidate(gauge):
    rows = "PARAM,date,Value\n1,2024-01-01,4\n2,2024-01-01,90\n"
    assert gauge(rows, where={"PARAM": 1}).tolist() == [4]


def test_another_quantity_does_not_stand_in_for_an_empty_flow(gauge):
    with pytest.raises(QdesnError, match="every value is missing"):
        gauge("date,flow,temperature\n2024-01-01,,4\n2024-01-02,,5\n")
