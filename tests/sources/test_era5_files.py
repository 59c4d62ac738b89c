"""ERA5-Land's rain in a user's own files."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from qdesn.sources.river import read_weather
from qdesn.sources.settings import WeatherSource
from tests.sources.stand_ins import netcdf_bytes, zipped

STAMPS = pd.date_range("2024-01-01", "2024-01-06", freq="h", name="valid_time")
STARTS = STAMPS - pd.Timedelta(hours=1)
SHOWERS = pd.Series(STARTS.day / 2000 * STARTS.hour.isin([0, 23]), STAMPS)  # d mm on day d
STEADY = pd.Series(0.001, STAMPS)


def running(amounts):
    return amounts.groupby(STARTS.normalize()).cumsum()


def read(path):
    return read_weather(path, WeatherSource(file=path))


@pytest.mark.parametrize("form", ["csv", "netcdf", "zipped netcdf", "zipped csv"])
@pytest.mark.parametrize("is_running", [False, True])
@pytest.mark.parametrize(("rain", "millimetres"), [(SHOWERS, [1, 2, 3, 4, 5]), (STEADY, [24] * 5)])
def test_a_day_has_the_rain_that_fell_in_it(write, form, is_running, rain, millimetres):
    table = pd.DataFrame({"tp": running(rain) if is_running else rain, "swvl1": 0.3})
    dataset = table.to_xarray().expand_dims(latitude=[37.0], longitude=[-122.1])
    content = {
        "csv": lambda: table.to_csv(),
        "netcdf": lambda: netcdf_bytes(dataset),
        "zipped netcdf": lambda: zipped({f"{n}.nc": netcdf_bytes(dataset[[n]]) for n in table}),
        "zipped csv": lambda: zipped({f"{n}.csv": table[n].to_csv() for n in table}),
    }[form]()
    weather = read(write(content)).dropna()
    assert weather.index.equals(pd.date_range("2024-01-01", periods=5))
    np.testing.assert_allclose(1000 * weather["tp"], millimetres)
    np.testing.assert_allclose(weather["swvl1"], 0.3)


def test_running_totals_every_six_hours_are_read(write):
    weather = read(write(running(STEADY)[::6].rename("tp").to_csv()))
    np.testing.assert_allclose(weather["tp"][:5], 0.024)


def test_a_day_that_lacks_its_last_hour_has_no_rain(write):
    weather = read(write(SHOWERS[:-1].rename("tp").to_csv()))
    assert weather["tp"].isna().tolist() == [False] * 4 + [True]


def test_rain_by_another_name_keeps_its_stamps(write):
    assert read(write(SHOWERS.rename("rain").to_csv()))["rain"]["2024-01-03"] == pytest.approx(
        0.0025
    )


def test_a_real_time_series_is_read(shared):
    path = shared / "data/service-samples/era5_land_timeseries_tp.nc"
    rain, hourly = read(path)["tp"], xr.load_dataset(path)["tp"].to_series()
    day = rain.idxmax()
    assert rain[day] == pytest.approx(hourly[day:].iloc[1:25].sum())
    assert 0.92 < rain["2021":"2025"].resample("YE").sum().min() < rain.sum() / 5 < 1.19
