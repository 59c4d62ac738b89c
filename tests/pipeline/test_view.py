from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from qdesn import QdesnError
from qdesn.pipeline import store
from qdesn.pipeline.view import Data, known_on

DAYS = [date(2024, 1, 1) + timedelta(offset) for offset in range(20)]
NAMES = ["now", "late", "fixed"]


def dataset(delay=3):
    values = np.random.default_rng(0).normal(size=(3, len(DAYS)))
    variables = {
        "now": ("time", values[0], {"delay": 0}),
        "late": (("place", "time"), values[1:], {"delay": delay}),
        "fixed": ("place", [1.0, 2.0]),
    }
    return xr.Dataset(variables, {"time": pd.DatetimeIndex(DAYS), "place": ["a", "b"]})


@given(
    st.sampled_from(NAMES[:2]), st.integers(0, 19), st.integers(0, 6), st.sampled_from([7, np.nan])
)
def test_a_digest_changes_exactly_when_the_view_does(tmp_path_factory, name, row, delay, value):
    before, after, folder = dataset(delay), dataset(delay), tmp_path_factory.mktemp("data")
    after[name].values[..., row] = value
    old, new = (Data(each, folder).daily(DAYS, NAMES).digests for each in (before, after))
    for number, day in enumerate(DAYS):
        arrived = number >= row + after[name].attrs["delay"]
        assert (old[number] != new[number]) == arrived
        assert known_on(before, day).identical(known_on(after, day)) != arrived


def test_a_digest_depends_on_neither_later_rows_nor_the_other_days_asked_for(tmp_path):
    whole = Data(dataset(), tmp_path).daily(DAYS, NAMES).digests
    assert Data(dataset().isel(time=slice(12)), tmp_path).on(DAYS[9], NAMES).digests == (whole[9],)


@pytest.mark.parametrize(
    "changed",
    [
        dataset(delay=4),
        dataset().assign(fixed=("place", [1.0, 3.0])),
        dataset().assign_coords(place=["b", "a"]),
        dataset().assign_coords(time=pd.DatetimeIndex(DAYS).shift(-1, "D")),
    ],
)
def test_delays_labels_and_undated_values_count(tmp_path, changed):
    views = [Data(each, tmp_path).on(date(2025, 1, 1), NAMES) for each in (dataset(), changed)]
    assert views[0].digests != views[1].digests


def test_a_stored_result_comes_back_whole_and_a_damaged_one_is_removed(tmp_path):
    path, saved = tmp_path / "a.npz", dataset().assign_attrs(note=["τ", 1])
    store.save(saved, path)
    xr.testing.assert_identical(store.load(path), saved)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(QdesnError, match="Run again"):
        store.load(path)
    assert not path.exists()
