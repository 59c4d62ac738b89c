"""Ensembles as forecasting centres write them, with invented values."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from qdesn import QdesnError, QdesnWarning
from qdesn.rivers.archive import gather_flows
from qdesn.sources.forecast_tables import read_flow_archive, read_weather_archive
from qdesn.sources.resampling import Readings
from qdesn.sources.river import read_ensemble
from qdesn.sources.settings import EnsembleSource, WeatherForecastSource
from tests.sources.advice import after_refusal, after_warning
from tests.sources.stand_ins import netcdf_bytes

pytestmark = pytest.mark.filterwarnings("error::qdesn.errors.QdesnWarning")

START = pd.Timestamp("2024-03-01")
ORIGIN = pd.Timestamp("2024-02-29")
NAME = "2024-02-29.csv"
KCFS = 28.316846592
HOUR = pd.Timedelta(hours=1)
# The flow of (day, member) in the run from ORIGIN: ten times the day of the month, plus the member
FLOWS = [[10, 11, 12], [20, 21, 22], [30, 31, 32]]


def ensemble(path, **keys):
    return read_ensemble(path, EnsembleSource(directory=path.parent, **keys))


def archive(path, **keys):
    return read_flow_archive(path, EnsembleSource(file=path, **keys))


def stamps(steps):
    """Times from START, with the step of each day in hours."""
    hours = [24 * day + hour for day, step in enumerate(steps) for hour in range(0, 24, step)]
    return START + pd.to_timedelta(hours, "h")


def long_table(issue_hour=0, leads=range(0, 72, 6), runs=2):
    issues = pd.date_range(START + issue_hour * HOUR, periods=runs)
    rows = [(i, i + lead * HOUR, member) for i in issues for member in range(3) for lead in leads]
    table = pd.DataFrame(rows, columns=["issue_time", "valid_time", "member"])
    return table.assign(flow=10.0 * table["valid_time"].dt.day + table["member"])


def as_csv(table):
    return table.to_csv(index=False)


WIDENING = st.lists(st.sampled_from([1, 3, 6, 12, 24]), min_size=4, max_size=4).map(sorted)


@given(WIDENING, WIDENING)
def test_each_member_keeps_all_its_days_however_its_step_widens(first, second):
    steps = [np.repeat(each, 2) for each in (first, second)]
    members = {i: pd.Series(stamps(own).day, stamps(own)) for i, own in enumerate(steps)}
    daily = Readings(pd.DataFrame(members), "run", is_run=True).on().values
    np.testing.assert_allclose(daily.T, [range(1, 9)] * 2)


def test_a_reading_counts_for_as_long_as_it_holds(write):
    times = START + pd.to_timedelta([0, 3, 6, 9, 12, 18, 24, 30, 36, 42], "h")
    flows = pd.DataFrame({"m1": [0, 0, 0, 0, 8, 8, 1, 1, 1, 1]}, times)
    assert ensemble(write(flows.to_csv(), NAME))["m1"].tolist() == [4, 1]


def test_a_day_with_most_of_its_steps_missing_is_reported(write):
    times = stamps([3, 3, 3]).delete(range(9, 14))
    with pytest.warns(QdesnWarning, match="2024-03-02 is left out"):
        flows = ensemble(write(pd.DataFrame({"m1": 5.0}, times).to_csv(), NAME))
    np.testing.assert_array_equal(flows["m1"], [5, np.nan, 5])


def wide(header, levels):
    days = pd.date_range(START, periods=6, name="date")
    return pd.DataFrame([levels] * 6, days, header.split(",")).to_csv()


@pytest.mark.parametrize(
    "header", ["q_lower,q_median,q_upper", "p10,p50,p90", "5%,50%,95%", "Min,Mean,Max"]
)
def test_bounds_and_medians_are_no_members(write, header):
    path = write(wide(header, [1, 2, 3]), NAME)
    flows = after_refusal(partial(ensemble, path), "summarise an ensemble")
    assert flows.iloc[0].tolist() == [2]


def test_columns_that_never_cross_are_questioned_whatever_their_names(write):
    path = write(wide("unten,mitte,oben", [1, 2, 3]), NAME)
    assert after_warning(partial(ensemble, path), "never cross").shape == (6, 3)


def hefs(sites, numbered=False):
    """NOAA's layout, from 12 UTC, with three members at each site."""
    names = [f"{site}_{i}" if numbered else site for site in sites for i in (1, 2, 3)]
    cells = ",".join(str(level + i / 100) for level in sites.values() for i in range(3))
    rows = [f"{time},{cells}" for time in pd.date_range(START + 12 * HOUR, periods=49, freq="h")]
    return "\n".join([",".join(["GMT", *names]), ",QINE" * len(names), *rows])


@pytest.mark.parametrize("numbered", [False, True])
def test_two_sites_are_not_pooled(write, numbered):
    path = write(hefs({"ABCD1": 2, "WXYZ1": 30}, numbered), NAME)
    flows = after_refusal(partial(ensemble, path, unit="kcfs"), "different sites")
    np.testing.assert_allclose(flows, KCFS * np.array([[2, 2.01, 2.02]] * 2))


def test_two_sites_of_one_size_are_questioned(write):
    path = write(hefs({"ABCD1": 2, "WXYZ1": 2}), NAME)
    assert after_warning(partial(ensemble, path, unit="kcfs"), "different sites").shape == (2, 3)


def test_noaas_code_for_flow_means_kcfs(write):
    path = write(hefs({"ABCD1": 2}), NAME)
    assert after_warning(partial(ensemble, path), "kcfs").iat[0, 0] == pytest.approx(2 * KCFS)
    with pytest.raises(QdesnError, match="water level"):
        ensemble(write(hefs({"ABCD1": 2}).replace("QINE", "SSTG"), NAME))


def test_a_single_run_given_as_an_archive_is_told_its_name(write):
    content = wide("m1,m2", [1, 2])
    with pytest.raises(QdesnError, match=f"name the file {NAME} and give its folder"):
        archive(write(content))
    assert ensemble(write(content, NAME)).shape == (6, 2)


@pytest.mark.parametrize(
    "header",
    [
        "issue_time,valid_time,member,flow",
        "reference_time,time,realization,Q",
        "time,valid_time,number,dis",
        "start_date,value_date,ensemblemember_id,value",
        "Ausgabe,Zeitpunkt,trace,Abfluss",
    ],
)
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 1, 2, 0]])
def test_a_long_table_gives_each_runs_days_and_members(write, header, order):
    table = long_table().set_axis(header.split(","), axis=1).iloc[:, order]
    runs = archive(write(as_csv(table)))
    assert list(runs) == [ORIGIN, START]
    assert runs[ORIGIN].tolist() == FLOWS
    assert runs[START][0].tolist() == FLOWS[1]


def test_a_long_table_saved_by_a_spreadsheet(write):
    table = long_table()
    for name in ("issue_time", "valid_time"):
        table[name] = (table[name] - pd.Timestamp("1899-12-30")) / (24 * HOUR)
    table["flow"] = (table["flow"] + 1000).map("{:,.1f}".format)
    assert (archive(write(as_csv(table)))[ORIGIN] - 1000).tolist() == FLOWS


def test_a_long_table_without_flows_says_so(write):
    with pytest.raises(QdesnError, match="no column of flows"):
        archive(write(as_csv(long_table().drop(columns="flow"))))


def test_a_folder_may_hold_long_tables(write):
    assert ensemble(write(as_csv(long_table(runs=1)), NAME)).to_numpy().tolist() == FLOWS
    with pytest.raises(QdesnError, match=r"holds several runs.*Give it as `file`"):
        ensemble(write(as_csv(long_table()), NAME))


def test_an_evening_run_counts_from_the_next_day(write):
    runs = archive(write(as_csv(long_table(issue_hour=18, runs=1))))
    assert list(runs) == [START]
    assert runs[START][0].tolist() == FLOWS[1]


def test_of_two_runs_a_day_the_one_at_midnight_is_used(write):
    table = pd.concat([long_table(), long_table(issue_hour=12).assign(flow=999.0)])
    with pytest.warns(QdesnWarning, match="several runs a day"):
        assert archive(write(as_csv(table)))[ORIGIN].tolist() == FLOWS


@pytest.mark.parametrize("as_leads", [False, True])
def test_daily_values_that_start_after_their_issue_need_stamps(write, as_leads):
    table = long_table(leads=[24, 48, 72])
    if as_leads:
        table["lead_days"] = (table.pop("valid_time") - table["issue_time"]).dt.days
    read = partial(archive, write(as_csv(table)))
    assert after_refusal(read, "unclear which day")[ORIGIN][0].tolist() == FLOWS[1]
    assert read(stamps="start")[START][0].tolist() == FLOWS[1]


@pytest.mark.parametrize(("label", "sites"), [("site", "ab"), ("Pegel", "ab"), ("Pegel", [1, 2])])
def test_a_long_table_of_two_sites_names_their_column(write, label, sites):
    first = long_table().assign(**{label: sites[0]})
    second = long_table().assign(flow=1.0, **{label: sites[1]})
    path = write(as_csv(pd.concat([first, second])))
    assert after_refusal(partial(archive, path), repr(label))[ORIGIN].tolist() == FLOWS


def test_an_unknown_column_of_members_is_named(write):
    with pytest.raises(QdesnError, match=r"differ in 'Lauf'.*call it `member`"):
        archive(write(as_csv(long_table().rename(columns={"member": "Lauf"}))))


def test_summaries_in_the_column_of_members_are_no_members(write):
    table = long_table().astype({"member": str})
    with pytest.warns(QdesnWarning, match="'mean' in column 'member'"):
        runs = archive(write(as_csv(table.replace({"member": {"0": "mean"}}))))
    assert runs[ORIGIN][0].tolist() == [11, 12]
    path = write(as_csv(table.replace({"member": {"0": "lower", "1": "median", "2": "upper"}})))
    assert after_refusal(partial(archive, path), "summarise")[ORIGIN][0].tolist() == [11]


def cube():
    """The flows (issue_time, lead, member) of `long_table`, with leads in hours."""
    table = long_table()
    table["lead"] = (table.pop("valid_time") - table["issue_time"]) / HOUR
    flows = table.set_index(["issue_time", "lead", "member"])["flow"].to_xarray()
    return flows.assign_attrs(units="m3 s-1")


@pytest.mark.parametrize("unit", ["hours", "hours since time"])
@pytest.mark.parametrize("members", ["realization", "number", "ens_member"])
def test_netcdf_with_runs_leads_and_members(write, unit, members):
    flows = cube().rename(issue_time="time", member=members).transpose(members, ...)
    flows["lead"].attrs["units"] = unit
    assert archive(write(netcdf_bytes(flows.to_dataset()), "a.nc"))[ORIGIN].tolist() == FLOWS


def one_run():
    flows = cube().isel(issue_time=0, drop=True).rename(lead="time")
    return flows.assign_coords(time=stamps([6, 6, 6]))


def test_netcdf_with_stations_needs_one_picked(write):
    flows = xr.concat([one_run(), 2 * one_run()], pd.Index([7, 8], name="station"))
    path = write(netcdf_bytes(flows.to_dataset()), "2024-02-29.nc")
    assert after_refusal(partial(ensemble, path), "'station'").to_numpy().tolist() == FLOWS


def test_netcdf_times_in_an_unknown_unit_are_not_called_damaged(write):
    flows = one_run().assign_coords(time=("time", range(12), {"units": "moons since 2024-01-01"}))
    with pytest.raises(QdesnError, match=r"moons since.*Save its times"):
        ensemble(write(netcdf_bytes(flows.to_dataset()), "2024-02-29.nc"))


def test_weather_ensembles_in_netcdf_have_running_rain_summed(write):
    times = pd.date_range(START, periods=9, freq="6h")
    rain = xr.DataArray(np.outer([1, 2], np.arange(9.0)), {"member": [1, 2], "time": times})
    dataset = xr.Dataset({"rain": rain, "temp": rain + 10}, {"reftime": START})
    path = write(netcdf_bytes(dataset), "a.nc")
    with pytest.warns(QdesnWarning, match="'rain' .* running total"):
        runs = read_weather_archive(path, WeatherForecastSource(file=path), ["rain", "temp"])
    assert runs[ORIGIN].tolist() == [[[4, 11.5], [8, 13]], [[4, 15.5], [8, 21]]]


def pi_series(location, member, flows, unit="m3/s", issued=True):
    issue = '<forecastDate date="2024-03-01" time="00:00:00"/>' if issued else ""
    events = "".join(
        f'<event date="{time:%Y-%m-%d}" time="{time:%H:%M:%S}" value="{flow}" flag="0"/>'
        for time, flow in zip(stamps([6, 6, 6]), np.repeat(flows, 4), strict=True)
    )
    return (
        f"<series><header><locationId>{location}</locationId><parameterId>Q</parameterId>"
        f"<ensembleMemberIndex>{member}</ensembleMemberIndex>{issue}<missVal>-7</missVal>"
        f"<units>{unit}</units></header>{events}</series>"
    )


def pi_xml(*more, unit="m3/s"):
    members = [pi_series("A", i, flows, unit) for i, flows in enumerate(np.transpose(FLOWS))]
    return (
        '<?xml version="1.0"?>\n<TimeSeries xmlns="http://www.wldelft.nl/fews/PI">'
        f"<timeZone>0.0</timeZone>{''.join([*members, *more])}</TimeSeries>"
    )


def test_pi_xml_gives_the_forecasts_of_one_location(write):
    observed = pi_series("A", "", [5, 5, 5], issued=False)
    assert archive(write(pi_xml(observed), "a.xml"))[ORIGIN].tolist() == FLOWS
    path = write(pi_xml(pi_series("B", 9, [5, 5, 5])), "a.xml")
    assert after_refusal(partial(archive, path), "'location'")[ORIGIN].tolist() == FLOWS


def test_pi_xml_states_its_unit_and_its_code_for_gaps(write, tmp_path):
    write(pi_xml(pi_series("A", 3, [5, -7, 5], "CFS"), unit="CFS"), "2024-02-29.xml")
    source = EnsembleSource(directory=tmp_path)
    with pytest.warns(QdesnWarning, match="members with gaps"):
        runs, _ = gather_flows({"runs": (tmp_path, source)}, "", None, pd.Series(1.0, [ORIGIN]))
    np.testing.assert_allclose(runs["members"][0], KCFS / 1000 * np.array(FLOWS))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pi_xml()[:-40], "not valid PI-XML"),
        (pi_xml(unit="m"), "water level"),
        (pi_xml().replace('date="2024-03-02"', 'date="soon"'), "'soon 00:00:00' is not a date"),
        (pi_xml().replace("\n", '<!DOCTYPE a [<!ENTITY b "c">]>'), "XML"),
        ("<TimeSeries></TimeSeries>", "has no events"),
    ],
    ids=["cut", "level", "date", "entity", "empty"],
)
def test_faulty_pi_xml_names_its_fault(write, content, message):
    with pytest.raises(QdesnError, match=message):
        archive(write(content, "a.xml"))


def test_a_folder_gives_one_warning_for_a_fault_of_all_its_files(write, tmp_path):
    for day in (1, 2, 3):
        write(f"date,m1,m2,stage\n2024-03-0{day + 1},1,2,3\n", f"2024-03-0{day}.csv")
    sources = {"runs": (tmp_path, EnsembleSource(directory=tmp_path))}
    with pytest.warns(QdesnWarning, match=r"2024-03-01\.csv: 'stage'.*2 more") as warned:
        gather_flows(sources, "", None, pd.Series(1.0, [ORIGIN]))
    assert len(warned) == 1
