"""The paper's river model through the pipeline, on a simulated catchment."""

from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

from qdesn.config import Config
from qdesn.errors import QdesnError, QdesnWarning
from qdesn.report.blocks import Section
from qdesn.rivers.baselines import ensemble_quantiles
from qdesn.rivers.case import as_flows
from qdesn.rivers.examples import simulate_catchment
from qdesn.rivers.models import paper
from qdesn.rivers.paper import published
from qdesn.rivers.paper.results import extreme_values, in_sample_scores
from qdesn.rivers.paper.settings import PaperModel
from qdesn.scoring.tables import score
from tests.cases import plan, rules_of, run_case

ROOT = Path(__file__).parents[2]
SMALL = {"reservoir": {"units": 12}, "reservoir_lags": 6, "readout_lags": 3, "washout": 30}
RIVER = simulate_catchment(years=3, origins=4, horizon=7, members=5)
ORIGINS = [f"{day:%Y-%m-%d}" for day in RIVER.forecasts][:2]


def settings(origins=ORIGINS, levels=(0.5,), **future_weather):
    return {name: {"file": f"{name}.csv"} for name in ("gauge", "history", "weather")} | {
        "forecasts": {"directory": "forecasts"},
        "origins": origins,
        "models": ["paper"],
        "horizon": 7,
        "quantiles": levels,
        "paper": SMALL | {"future_weather": future_weather, "method": {"kind": "vb", "draws": 200}},
    }


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """The files and the fits of a retrospective run from two origins."""
    with chdir(tmp_path_factory.mktemp("paper")):
        RIVER.write(Path())
        with pytest.warns(QdesnWarning, match="times the highest measured flow"):  # in one storm
            folder, _ = run_case(
                "rivers/r", settings(levels=[0.05, 0.5, 0.95], realised_weight=0.5)
            )
        return folder, [*map(xr.load_dataset, sorted(folder.parent.glob("paper/*/fit-0.*.nc")))]


def test_forecasts_are_ordered_and_every_file_is_marked_retrospective(work):
    folder, fits = work
    stored = xr.load_dataset(folder / "forecasts.nc").sel(model="paper")
    assert stored["forecast"].shape == (2, 7, 3)
    assert (stored["forecast"].diff("quantile") >= 0).all()
    assert stored["retrospective"]
    for name in ("forecasts", "scores", "comparisons"):
        table = pd.read_csv(folder / f"{name}.csv")
        assert table["retrospective"].equals(table["model"] == "paper")
    first = fits[1]["reference"].sel(time=pd.Timestamp(ORIGINS[0]) + pd.Timedelta(days=1))
    assert stored["forecast"][0, 0, 1] == pytest.approx(np.expm1(float(first)))


def test_the_fitted_band_holds_nine_tenths_of_the_record(work):
    scores = in_sample_scores(work[1][:3])
    assert scores["n"] == RIVER.gauge.index.get_loc(ORIGINS[0]) + 1 - SMALL["washout"]
    assert abs(scores["coverage"] - 0.9) < 4 * np.sqrt(0.09 / scores["n"])


def test_crossed_levels_are_merged_unless_sorting_is_asked_for(work, here):
    RIVER.write(here)
    tasks = [
        next(o for o in plan("rivers/r", river).pending if o.function.endswith("paper:forecast"))
        for river in (settings(), settings() | {"rearrangement": "sort"})
    ]
    assert tasks[0].path != tasks[1].path
    assert tasks[0].arguments["fits"] == tasks[1].arguments["fits"]
    crossed = [
        fit.assign(reference=0 * fit["reference"] + 3 - k) for k, fit in enumerate(work[1][:3])
    ]
    for task, expected in zip(tasks, ([2, 2, 2], [1, 2, 3]), strict=True):
        made = paper.forecast(**task.arguments | {"fits": crossed})["forecast"]
        np.testing.assert_allclose(np.log1p(made.values[0, 0, 0, 0]), expected)


def test_an_extreme_value_is_named_with_its_day(work):
    fit = work[1][0].copy(deep=True)
    assert extreme_values(fit) == []
    fit["reference"][[3, 100, -1]] = np.log1p([1e6, 26_208, 5_000])  # the first is in the washout
    fitted, forecast = extreme_values(fit)
    assert f"1 day, and reaches 26,208 m³/s on {RIVER.gauge.index[100]:%Y-%m-%d}" in fitted
    assert "the forecast 0.05 quantile" in forecast


def test_the_report_has_the_scores_and_the_figures(work):
    blocks = Section.load(work[0]).blocks
    blocks = blocks[[getattr(block, "text", "") for block in blocks].index("The paper's model") :]
    assert "50% realised, 50% climatology" in blocks[1].text and "retrospective" in blocks[1].text
    scores, in_sample = (block for block in blocks if block.kind == "table")
    assert [row[:2] for row in scores.rows] == [["paper", "14"], ["raw ensemble", "14"]]
    assert [row[0] for row in in_sample.rows] == ["paper"]
    assert [blocks[-2].kind, blocks[-1].blocks[-1].kind] == ["figure", "figure"]


def test_only_the_papers_river_is_taken_for_its_case(shared):
    folder = shared / "data" / "river"
    members = pd.read_csv(folder / "forecasts" / f"{published.ORIGIN}.csv", index_col=0)
    outcome = pd.read_csv(folder / "gauge.csv", index_col=0).loc[members.index].to_numpy().T
    quantiles = ensemble_quantiles(np.log1p(members), published.LEVELS)[None]
    raw = as_flows({"glofas": quantiles}, [published.ORIGIN], published.LEVELS).isel(series=0)
    for factor, expected in [(1, True), (1.1, False)]:
        results = raw.assign(observed=(("origin", "lead"), factor * outcome))
        by_origin = score(results.assign_attrs(transform="log1p"), "origin")
        assert published.is_the_case(results, by_origin.set_index(["origin", "model"])) == expected


def test_what_cannot_be_fitted_is_refused(here):
    RIVER.write(here)
    with pytest.raises(QdesnError, match="Give a longer record, or lower `readout_lags`"):
        run_case("rivers/r", settings() | {"paper": {}})
    with pytest.raises(QdesnError, match="cannot have been issued at all 2 origins"):
        plan("rivers/r", settings(file="rain.csv"))
    Path("rain").mkdir()
    (RIVER.weather + 1).to_csv(f"rain/{ORIGINS[0]}.csv")
    with pytest.raises(QdesnError, match=f"no weather forecast from {ORIGINS[1]}"):
        plan("rivers/r", settings(directory="rain"))


def test_the_papers_config_runs_both_models_at_the_defaults():
    config = Config(**yaml.safe_load((ROOT / "config" / "paper_river.yaml").read_text()))
    (river,) = config.rivers.values()
    assert (river.models, river.quantiles) == (("qdesn", "paper"), published.LEVELS)
    assert river.paper.model_dump() == PaperModel().model_dump()


def test_later_data_reruns_a_fit_only_if_it_changes_the_realised_weather(here):
    river = settings(ORIGINS[:1], realised_weight=0.5)

    def fits(catchment):
        catchment.write(here)
        return rules_of(plan("rivers/r", river).pending)["fit_river_paper"]

    assert fits(RIVER._replace(gauge=RIVER.gauge[:-20], weather=RIVER.weather[:-10])) == 1
    run_case("rivers/r", river)
    assert fits(RIVER) == 0
    wetter = RIVER.weather.copy()
    wetter.loc[pd.Timestamp(ORIGINS[0]) + pd.Timedelta(days=2)] += 10
    assert fits(RIVER._replace(weather=wetter)) == 1
