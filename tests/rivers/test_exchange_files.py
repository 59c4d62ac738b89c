"""The files that other systems read: CF's conventions, and the ensemble of sample paths."""

import warnings
from contextlib import chdir

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import qdesn
from qdesn.rivers.examples import simulate_catchment
from qdesn.rivers.sample_paths import representative
from tests.cases import run_case

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")

STATION = "Süd <&> 1"
RIVER = {
    "gauge": {"file": "gauge.csv"},
    "horizon": 4,
    "thresholds": {"flood": 20},
    "location": {"latitude": 51.2, "longitude": 9.5},
    "station_id": STATION,
    "paths": 200,
    "qdesn": {"reservoir": {"units": 12}},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("exchange")):
        simulate_catchment(years=3).gauge.to_csv("gauge.csv")
        return run_case("rivers/brook", RIVER)[0]


def cf_faults(file):
    from compliance_checker.cf.cf_1_11 import CF1_11Check
    from compliance_checker.suite import CheckSuite

    suite = CheckSuite()
    suite.checkers = {"cf": CF1_11Check}
    with warnings.catch_warnings(action="ignore"), suite.load_dataset(str(file)) as dataset:
        results, crashes = suite.run_all(dataset, ["cf"])["cf"]
    failed = [result for result in results if result.value[0] < result.value[1]]
    faults = [message for result in failed for message in result.msgs]
    assert results and not crashes
    # CF recommends time as the last dimension. Released files and Delft-FEWS both have it earlier.
    return [fault for fault in faults if "recommended order" not in fault]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("pattern", ["forecasts.nc", "ensemble.nc", "issue_*.nc"])
def test_a_cf_checker_finds_no_fault(folder, pattern):
    assert cf_faults(next(folder.glob(pattern))) == []


def test_the_results_name_their_quantity_and_station(folder):
    results = xr.load_dataset(folder / "forecasts.nc")
    assert results["forecast"].attrs["standard_name"] == "water_volume_transport_in_river_channel"
    assert results["origin"].attrs["standard_name"] == "forecast_reference_time"
    assert [results[name].item() for name in ("station_id", "lat", "lon")] == [STATION, 51.2, 9.5]


def test_both_ensembles_hold_the_paths_at_the_ends_of_their_steps(folder):
    results = xr.load_dataset(folder / "forecasts.nc").isel(origin=-1)
    ends = results["time"].values + pd.Timedelta(days=1)
    ensemble = xr.load_dataset(folder / "ensemble.nc")
    np.testing.assert_array_equal(ensemble["Q"].isel(stations=0).T, results["paths"])
    np.testing.assert_array_equal(ensemble["time"], ends)
    assert ensemble["analysis_time"] == results["time"][0]
    assert ensemble["station_id"].item().decode() == STATION
    member = qdesn.read_table(
        folder / "ensemble.xml", {"where": {"member": 7, "location": STATION}}
    )
    np.testing.assert_allclose(member["Q"], results["paths"][7], rtol=1e-5)
    np.testing.assert_array_equal(member.index, ends)


def test_the_paths_follow_the_quantiles(folder):
    results = xr.load_dataset(folder / "forecasts.nc").isel(origin=-1).sel(model="qdesn")
    below = (results["paths"] <= results["forecast"]).mean("realization")
    levels = results["quantile"]
    assert (abs(below - levels) < 4 * np.sqrt(levels * (1 - levels) / 200)).all()


@given(st.integers(1, 100), st.integers(0, 99))
def test_representative_paths_take_one_from_each_share_of_the_totals(count, seed):
    paths = np.random.default_rng(seed).exponential(size=(100, 3))
    totals = representative(paths, count).sum(axis=1)
    ranks = np.searchsorted(np.sort(paths.sum(axis=1)), totals)
    assert (abs(ranks + 0.5 - (np.arange(count) + 0.5) * 100 / count) <= 0.5 + 1e-9).all()
