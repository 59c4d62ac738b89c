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


def test_every_released_name_flag_and_key_remains():
    assert not set((FIXTURES / "surface-0.1.txt").read_text().splitlines()) - surface()


def test_a_released_program_runs(here):
    runpy.run_path(str(FIXTURES / "program-0.1.py"))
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


def test_stored_results_score_as_they_did():
    scores = qdesn.score(read_netcdf(FIXTURES / "results-v1.nc", "forecasts"))
    pd.testing.assert_frame_equal(
        scores, pd.read_csv(FIXTURES / "results-v1.csv"), check_dtype=False
    )
