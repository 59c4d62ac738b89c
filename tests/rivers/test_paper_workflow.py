"""The jobs, report and rules of the paper's river model, on a simulated catchment."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from qdesn.rivers.input_jobs import plan
from qdesn.rivers.stores import KIND, labelled

from qdesn.config import Config
from qdesn.errors import QdesnError, QdesnWarning
from qdesn.report.river_paper import paper_blocks
from qdesn.rivers.baselines import ensemble_quantiles
from qdesn.rivers.examples import simulate_catchment
from qdesn.rivers.models import paper as jobs
from qdesn.rivers.observations import assemble
from qdesn.rivers.paper import published
from qdesn.rivers.paper.results import FIT, extreme_values, in_sample_scores
from qdesn.rivers.paper.settings import PaperModel
from qdesn.storage import read_netcdf, write_netcdf

ROOT = Path(__file__).parents[2]
SMALL = {"reservoir": {"units": 12}, "reservoir_lags": 6, "readout_lags": 3, "washout": 30}
LEVELS = [0.05, 0.5, 0.95]
DELAYS = {"history": 0, "weather": 0}
RIVER = simulate_catchment(years=3, origins=4, horizon=7, members=5)
ORIGINS = [f"{day:%Y-%m-%d}" for day in RIVER.forecasts][:2]


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """The files of a retrospective run from two origins, made by the jobs themselves."""
    folder = tmp_path_factory.mktemp("paper")
    RIVER.write(folder)
    files = {name: str(folder / name) for name in ("observations", "ensembles", "plan")}
    write_netcdf(assemble(*RIVER[:3]), files["observations"], "river observations")
    source = {"directory": str(folder / "forecasts")}
    directories = {"forecasts": source["directory"]}
    plan(
        files["observations"],
        source,
        directories,
        ORIGINS,
        "yearly",
        7,
        DELAYS,
        *list(files.values())[1:],
    )
    fits, features = [], str(folder / "features")
    for origin in ORIGINS:
        inputs = files["observations"], files["ensembles"], []
        jobs.build_features(*inputs, origin, DELAYS, 7, SMALL, {"realised_weight": 0.5}, features)
        fits += [str(folder / f"{origin}-{level}") for level in LEVELS]
        with pytest.warns(QdesnWarning, match="times the highest measured flow"):  # in one storm
            for level, fit in zip(LEVELS, fits[-3:], strict=True):
                jobs.fit_level(features, level, {"method": {"kind": "vb", "draws": 200}}, fit)
    jobs.forecast(fits, files["plan"], LEVELS, str(folder / "paper"))
    return folder, files, fits


def results_of(forecast, raw, outcome):
    both = xr.concat(
        [forecast, forecast.copy(data=raw[None]).assign_coords(model=["glofas"])], "model"
    )
    return xr.Dataset(
        {"forecast": both, "observed": (("origin", "lead"), outcome)}, attrs={"transform": "log1p"}
    )


def test_forecasts_are_ordered_and_every_file_is_marked_retrospective(work):
    folder, _, fits = work
    stored = read_netcdf(folder / "paper", KIND)
    assert stored["forecast"].shape == (1, 2, 7, 3)
    assert (stored["forecast"].diff("quantile") >= 0).all()
    others = [read_netcdf(folder / "features", jobs.FEATURES), *(read_netcdf(p, FIT) for p in fits)]
    assert all(each.attrs["retrospective"] == 1 for each in [stored, *others])
    first = read_netcdf(fits[1], FIT)["reference"].sel(
        time=pd.Timestamp(ORIGINS[0]) + pd.Timedelta(days=1)
    )
    assert stored["forecast"][0, 0, 0, 1] == pytest.approx(np.expm1(float(first)))


def test_the_fitted_band_holds_nine_tenths_of_the_record(work):
    scores = in_sample_scores([read_netcdf(path, FIT) for path in work[2][:3]])
    assert scores["n"] == RIVER.gauge.index.get_loc(ORIGINS[0]) + 1 - SMALL["washout"]
    assert abs(scores["coverage"] - 0.9) < 4 * np.sqrt(0.09 / scores["n"])


def test_an_extreme_value_is_named_with_its_day(work):
    fit = read_netcdf(work[2][0], FIT)
    assert extreme_values(fit) == []
    fit["reference"][[3, 100, -1]] = np.log1p([1e6, 26_208, 5_000])  # the first is in the washout
    fitted, forecast = extreme_values(fit)
    assert f"1 day, and reaches 26,208 m³/s on {RIVER.gauge.index[100]:%Y-%m-%d}" in fitted
    assert "the forecast 0.05 quantile" in forecast


def test_the_report_has_the_scores_and_the_figures(work):
    folder, files, fits = work
    forecast = read_netcdf(folder / "paper", KIND)["forecast"]
    raw = np.array([ensemble_quantiles(RIVER.forecasts[pd.Timestamp(o)], LEVELS) for o in ORIGINS])
    outcome = np.array([RIVER.gauge[origin:].iloc[1:8] for origin in ORIGINS])
    observations = read_netcdf(files["observations"], "river observations")
    blocks = paper_blocks(fits, results_of(forecast, raw, outcome), observations, xr.Dataset())
    assert "50% realised, 50% climatology" in blocks[1].text and "retrospective" in blocks[1].text
    scores, in_sample = (block for block in blocks if block.kind == "table")
    assert [row[:2] for row in scores.rows] == [["paper", "14"], ["raw GloFAS", "14"]]
    assert [row[0] for row in in_sample.rows] == ["paper"]
    assert [blocks[-2].kind, blocks[-1].blocks[-1].kind] == ["figure", "figure"]
    unscored = paper_blocks(fits, results_of(forecast, raw, np.nan * outcome), observations, None)
    assert sum(block.kind == "table" for block in unscored) == 1


def test_only_the_papers_river_is_taken_for_its_case(shared):
    from qdesn.scoring.tables import score

    folder = shared / "data" / "river"
    members = pd.read_csv(folder / "forecasts" / f"{published.ORIGIN}.csv", index_col=0)
    outcome = pd.read_csv(folder / "gauge.csv", index_col=0).loc[members.index].to_numpy().T
    quantiles = ensemble_quantiles(np.log1p(members), published.LEVELS)[None]
    raw = labelled({"paper": quantiles}, [published.ORIGIN], published.LEVELS)
    for factor, expected in [(1, True), (1.1, False)]:
        results = results_of(raw, raw[0].to_numpy(), factor * outcome)
        by_origin = score(results, "origin").set_index(["origin", "model"])
        assert published.is_the_case(results, by_origin) == expected


def test_the_plan_refuses_before_anything_is_fitted(work, tmp_path):
    def make(settings, weather):
        jobs.plan_origins(*work[1].values(), DELAYS, settings, weather, str(tmp_path / "plan.json"))

    with pytest.raises(QdesnError, match="Give a longer record, or lower `readout_lags`"):
        make({}, {})
    with pytest.raises(QdesnError, match="cannot have been issued at all 2 origins"):
        make(SMALL, {"file": "rain.csv"})
    RIVER.weather.to_csv(tmp_path / f"{ORIGINS[0]}.csv")
    with pytest.raises(QdesnError, match=f"no weather forecast from {ORIGINS[1]}"):
        make(SMALL, {"directory": str(tmp_path)})


def test_the_papers_config_runs_both_models_at_the_defaults():
    config = Config(**yaml.safe_load((ROOT / "config" / "paper_river.yaml").read_text()))
    (river,) = config.rivers.values()
    assert (river.models, river.quantiles) == (("qdesn", "paper"), published.LEVELS)
    assert river.paper.model_dump() == PaperModel().model_dump()


def test_later_data_reruns_a_fit_only_if_it_changes_the_realised_weather(tmp_path):
    river = {name: {"file": f"{name}.csv"} for name in ("gauge", "history", "weather")} | {
        "forecasts": {"directory": "forecasts"},
        "origins": ORIGINS[:1],
        "models": ["paper"],
        "horizon": 7,
        "quantiles": [0.5],
        "paper": SMALL | {"future_weather": {"realised_weight": 0.5}},
    }
    (tmp_path / "config.yaml").write_text(yaml.safe_dump({"rivers": {"r": river}}))
    fit = Path(f"results/rivers/r/work/paper/{ORIGINS[0]}/fit-0.5.nc")

    def run(catchment):
        catchment.write(tmp_path)
        options = [
            "--cores",
            "1",
            "--directory",
            tmp_path,
            "--configfile",
            tmp_path / "config.yaml",
        ]
        command = [sys.executable, "-m", "snakemake", fit.parents[1] / "forecasts.nc", *options]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return (tmp_path / fit).stat().st_mtime_ns

    first = run(RIVER._replace(gauge=RIVER.gauge[:-20], weather=RIVER.weather[:-10]))
    assert run(RIVER) == first
    wetter = RIVER.weather.copy()
    wetter.loc[pd.Timestamp(ORIGINS[0]) + pd.Timedelta(days=2)] += 10
    assert run(RIVER._replace(weather=wetter)) > first
