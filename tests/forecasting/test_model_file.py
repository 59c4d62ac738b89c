import netCDF4
import pandas as pd
import pytest
import xarray as xr

import qdesn
from qdesn import QDESN, QdesnError
from qdesn.storage import FORMAT_VERSION
from tests.series import LEVELS, autoregression, noise


@pytest.fixture
def saved(tmp_path):
    QDESN(2, LEVELS).fit(autoregression(120)).save(tmp_path / "model.nc")
    return tmp_path / "model.nc"


@pytest.mark.parametrize("strategy", ["direct", "paths"])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin", "dateutil/Europe/Paris", "+05:30"])
def test_a_loaded_model_carries_on_alike(tmp_path, strategy, zone):
    try:
        times = pd.date_range("2024-03-25", periods=223, freq="h", tz=zone)
    except AttributeError:
        pytest.skip("this pandas cannot use the zones of this dateutil")
    table = pd.DataFrame(noise((223, 3)), times, ["y", "a", "b"])
    reservoir = qdesn.Reservoir(units=(12, 8), reduced_units=4, reducer="pca", density=0.5)
    model = QDESN(3, LEVELS, "asinh", strategy=strategy, reservoir=reservoir, seasons=["day", 7.5])
    model.fit(table["y"][:200], table[["a"]], table[["b"]]).save(tmp_path / "model.nc")
    loaded = qdesn.load(tmp_path / "model.nc")
    assert loaded.settings == model.settings
    xr.testing.assert_identical(loaded.forecast(), model.forecast())
    new = table["y"][200:220], table[["a"]]
    xr.testing.assert_identical(loaded.update(*new).forecast(), model.update(*new).forecast())


def test_a_newer_format_asks_for_an_upgrade(saved):
    with netCDF4.Dataset(saved, "a") as file:
        file.format_version = FORMAT_VERSION + 1
    with pytest.raises(QdesnError, match="Upgrade qdesn"):
        qdesn.load(saved)


def test_a_changed_number_is_noticed(saved):
    with netCDF4.Dataset(saved, "a") as file:
        file["series"][5] = 1
    with pytest.raises(QdesnError, match=r"model\.nc: the model file is damaged"):
        qdesn.load(saved)


@pytest.mark.parametrize("kept", [0, 100, 20_000])
def test_a_cut_file_is_refused(saved, kept):
    saved.write_bytes(saved.read_bytes()[:kept])
    with pytest.raises(QdesnError, match=r"model\.nc: damaged"):
        qdesn.load(saved)


def test_another_netcdf_file_is_refused(tmp_path):
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc")
    with pytest.raises(QdesnError, match="not a qdesn model"):
        qdesn.load(tmp_path / "other.nc")
