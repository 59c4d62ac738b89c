"""The NetCDF files of features and fits."""

import re
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.cases import run_case
from tests.edits import CATCHMENT, Project

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("labelled"))
    with chdir(project.folder):
        for kind, name in [("rivers", "brook"), ("markets", "grid")]:
            run_case(f"{kind}/{name}", project.config[kind][name], draws=False)
    return project.folder / "results"


@pytest.mark.parametrize("case", ["rivers/brook", "markets/grid"])
@pytest.mark.parametrize("model", ["qdesn", "paper"])
def test_every_model_has_named_states_and_coefficients(results, case, model):
    for folder, name, dims in [
        ("features", "states", {"time", "unit"}),
        ("fits", "coefficients", {"quantile", "feature"}),
    ]:
        files = [*Path(results, case, folder, model).glob("*.nc")]
        assert files
        for dataset in map(xr.load_dataset, files):
            assert dims <= set(dataset[name].dims) <= set(dataset.indexes)
            assert all(index.is_unique for index in dataset.indexes.values())
            assert dataset[name].attrs["units"] and dataset[name].std() > 0
            assert dataset.attrs["format_version"]


def test_a_rivers_features_bear_the_names_of_their_inputs(results):
    features = xr.load_dataset(results / "rivers/brook/features/qdesn/2023-12-18.nc")
    assert str(features.indexes["time"][-1].date()) == "2023-12-18"
    inputs = dict(CATCHMENT.weather.items()) | {"history": CATCHMENT.history}
    columns = features["features"].to_pandas().filter(like="so far: value").filter(regex="^gauge")
    # A covariate that wanders is read less its trend, so it need not match its input closely.
    for name, values in inputs.items():
        likest = columns.corrwith(values, method="spearman").idxmax()
        assert likest == f"gauge: {name}, so far: value"


def test_a_markets_coefficients_apply_to_its_features_by_name(results):
    folder = results / "markets/grid"
    fits = xr.concat(
        [xr.load_dataset(file)["coefficients"] for file in sorted(folder.glob("fits/paper/*"))],
        "quantile",
    )
    [features] = map(xr.load_dataset, folder.glob("features/paper/*"))
    rows = xr.concat([features["states"].rename(unit="feature"), features["features"]], "feature")
    rows = rows.isel(time=slice(24 * 30, None, 24))  # the first step of the later days
    median = fits.sel(quantile=0.5)
    clock = median.sel(feature=["intercept", "clock: cosine", "clock: step 1"]).sum()
    fitted = clock + xr.dot(rows, median.sel(feature=rows["feature"]), dim="feature")
    errors = (fitted - features["target"]).dropna("time")
    assert np.abs(errors).mean() < np.abs(features["target"].sel(time=errors["time"])).mean()
    assert set(rows["feature"].values) > {"North: load", "North: wind"}


def test_the_manuals_example_runs(results, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs" / "features.md").read_text()
    monkeypatch.chdir(results.parent)
    exec(re.search(r"```py\n(.*?)```", page, re.S)[1].replace("fulda", "brook"), {})
    assert "network: " in capsys.readouterr().out and Path("states.png").exists()
