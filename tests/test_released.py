"""What was written against a release, or stored by one, still works."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qdesn
from qdesn.storage import FORMAT_VERSION, read_netcdf
from tests.surface import surface

FIXTURES = Path(__file__).parent / "fixtures"
RELEASES = ["0.1", "0.2"]


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_flag_and_key_remains(release):
    assert not set((FIXTURES / f"surface-{release}.txt").read_text().splitlines()) - surface()


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_program_runs(here, release):
    runpy.run_path(str(FIXTURES / f"program-{release}.py"))
    assert (here / "model.nc").exists()


@pytest.mark.parametrize(
    "stem",
    [
        "v1-direct",
        "v1-paths",
        *(
            f"v{version}-{kind}"
            for version in range(2, FORMAT_VERSION + 1)
            for kind in ("direct", "paths", "short", "many")
        ),
    ],
)
def test_a_stored_model_forecasts_as_it_did(stem):
    forecast = qdesn.load(FIXTURES / f"model-{stem}.nc").forecast().values
    expected = np.loadtxt(FIXTURES / f"model-{stem}.txt")
    np.testing.assert_allclose(forecast.reshape(expected.shape), expected, rtol=1e-6)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_stored_results_score_as_they_did(version):
    results = read_netcdf(FIXTURES / f"results-v{version}.nc", "forecasts")
    expected = pd.read_csv(FIXTURES / f"results-v{version}.csv")
    assert results.attrs["format_version"] == version
    pd.testing.assert_frame_equal(qdesn.score(results), expected, check_dtype=False)
    assert qdesn.plot(results.isel(origin=-1)).axes
