from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from pydantic import ValidationError

from qdesn.errors import QdesnWarning
from qdesn.inference.settings import MCMC, VB
from qdesn.pipeline import store
from qdesn.pipeline.packing import pack
from qdesn.report.blocks import Section
from qdesn.studies import families, records, single, summary
from qdesn.studies.competitors import DYNAMIC, RESERVOIR, Window
from qdesn.studies.records import Trial
from qdesn.studies.recovery import bias_and_correlation
from qdesn.studies.settings import Study
from tests.cases import plan, rules_of, run_case

ROOT = Path(__file__).resolve().parents[2]


def run_study(folder, **settings):
    with chdir(folder), pytest.warns(QdesnWarning, match="R-hat is below 1.01 for"):
        folder, _ = run_case("studies/test", settings)
    tables = (pd.read_csv(folder / name) for name in ("scores.csv", "replicates.csv"))
    return *tables, Section.load(folder)


def tables_of(section):
    return {block.caption: block for block in section.blocks if block.kind == "table"}


@pytest.mark.slow
def test_joint_study_comes_near_the_oracle_and_is_set_beside_the_paper(tmp_path):
    scores, replicates, section = run_study(
        tmp_path, kind="joint", cases=["laplace"], replicates=2, vb_replicates=2, draws=40
    )
    assert ",".join(scores.columns) == "case,model,method,level,metric,mean,lower,upper"
    assert not scores.duplicated(summary.KEYS).any()
    over_levels = scores[scores["level"].isna()]
    mean = over_levels.set_index(["metric", "method", "model"])["mean"].sort_index()
    oracle, fitted = mean["dgp_score", "exact", "oracle"], mean["dgp_score", "mcmc"]
    assert oracle == pytest.approx(0.3183, abs=0.004)
    assert oracle < fitted.min() < 1.03 * oracle
    assert oracle < mean["dgp_score", "vb", "independent_al_reservoir"] < 1.05 * oracle
    contrast = fitted["joint_al"] - fitted["independent_al"]
    assert mean["dgp_score_minus_independent", "mcmc", "joint_al"] == pytest.approx(contrast, 1e-5)
    rate = mean["crossing_rate", "mcmc"]
    assert rate["joint_al"] < rate["independent_al"]
    assert (mean["crossings_rearranged"] == 0).all()
    assert (mean["point_score_over_oracle"] > 1).all()
    correlations = scores.query("metric == 'point_forecast_correlation' and method == 'mcmc'")
    assert (correlations.groupby("model")["level"].nunique() == 7).all()
    assert correlations["mean"].between(0.8, 1).all()
    assert replicates.query("model == 'oracle'")["mean"].nunique() == 2

    assert section.labels == ["simulated"]
    ours, _, published = tables_of(section)["The score, with 95% intervals."].rows
    assert ours[3].startswith(f"{fitted['joint_al']:.4f} ± ")
    assert published[3] == "0.3220 [0.3204, 0.3252]"


@pytest.mark.slow
def test_single_study_recovers_the_path_and_is_set_beside_the_paper(tmp_path):
    scores, replicates, section = run_study(tmp_path, kind="single", cases=["gaussian"], draws=20)
    chains = scores.query("method == 'mcmc' and metric == 'forecast_mae'")
    assert len(chains) == 12
    # The errors have standard deviation 10, and the path swings by 30 either way.
    assert chains.query("level > 0.05")["mean"].max() < 4
    assert (chains["lower"] < chains["mean"]).all() and (chains["mean"] < chains["upper"]).all()
    expected = scores.query("metric == 'expected_check_loss' and level == 0.5")["mean"].item()
    assert expected == pytest.approx(10 / np.sqrt(2 * np.pi), abs=1e-5)
    point = scores.pivot(index=["model", "method", "level"], columns="metric", values="mean")
    point = point.xs("mcmc", level="method")
    assert (point["point_fit_bias"].abs() < point["point_fit_rmse"]).all()
    assert (point["point_forecast_bias"].abs() <= point["point_forecast_mae"]).all()
    assert (point[["point_fit_correlation", "point_forecast_correlation"]] > 0.9).all(axis=None)
    five = replicates.query("method == 'mcmc_five_chains'")
    assert set(five["model"]) == {"qdesn_al", "qdesn_exal"} and set(five["level"]) == {0.25}
    main = replicates.query("method == 'mcmc'")
    assert (main.groupby(["model", "level"])["specification"].nunique() == 1).all()
    rows = tables_of(section)["Gaussian errors: posterior means and 95% intervals."].rows
    ours = chains.query("model == 'dqlm' and level == 0.05")["mean"].item()
    assert rows[0][:2] == ["0.05", "DQLM"] and rows[0][4].startswith(f"{ours:.2f} [")
    assert rows[1][2:4] == ["Published", "2.60 [1.98, 3.25]"]


@pytest.mark.parametrize("competitor", [*DYNAMIC[:2], *RESERVOIR[2:]], ids=str)
def test_a_forecast_sees_its_origin_and_nothing_later(competitor):
    values = families.simulate("gaussian", 0).values(0.25)
    window = Window(slice(1000, 1200), slice(1200, 1300))

    def forecast(changed_from):
        changed = values + 100 * (np.arange(values.size) >= changed_from)
        return competitor.quantiles(changed, window, 0.25, "al", VB(draws=5), seed=0).forecast

    usual = forecast(values.size)
    np.testing.assert_array_equal(forecast(1230)[..., :60], usual[..., :60])
    assert np.all(forecast(1229)[..., 30] != usual[..., 30])


def test_selection_ends_before_the_test_period_and_drops_a_poor_candidate():
    assert all(window.scored.stop <= single.TEST.scored.start for window in single.VALIDATION)
    values = families.simulate("gaussian", 0).values(0.5)[: single.TEST.fit.stop]
    forgetful = type(DYNAMIC[0])(0.8, 0.8, "moments")
    assert single.select([forgetful, DYNAMIC[0]], values, 0.5, "al", seed=0) is DYNAMIC[0]


def test_bias_is_the_path_less_the_truth_and_correlation_is_pearsons():
    found = bias_and_correlation("fit", np.array([2.0, 6, 4]), np.array([0.0, 1, 2]))
    assert found == pytest.approx({"point_fit_bias": 3, "point_fit_correlation": 0.5})


def test_records_survive_storage(tmp_path):
    criteria = {"draws": np.arange(6.0).reshape(2, 3), "point": np.float64(7)}
    saved = Trial("laplace", 3, 0).records("dqlm", "mcmc", criteria, 0.25, "τ₀")
    store.save(records.packed(saved), tmp_path / "records.npz")
    np.testing.assert_equal(records.unpacked(store.load(tmp_path / "records.npz")), saved)


def test_chains_that_disagree_are_reported():
    agreeing = np.random.default_rng(0).normal(size=(4, 2000))
    criteria = {"fit_rmse": agreeing, "forecast_mae": agreeing + np.arange(4)[:, None]}
    table = summary.by_replicate(Trial("laplace", 0, 0).records("dqlm", "mcmc", criteria))
    assert summary.mixing(table[:1])[0]
    sound, verdict = summary.mixing(table)
    assert not sound and "1 of 2 criteria" in verdict


def test_a_study_overrides_only_what_it_names():
    study = Study(kind="joint", preset="paper", draws=100, cases=["nonlinear", "gaussian"])
    assert study.mcmc("joint_exal") == MCMC(chains=8, warmup=8000, draws=100, thin=8)
    assert study.mcmc("independent_al") == MCMC(chains=8, warmup=2000, draws=100, thin=4)
    assert (study.case_names, study.n_vb_replicates) == (("gaussian", "nonlinear"), 50)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cases": ["student_t"]}, "choose from gaussian, laplace"),
        ({"vb_replicates": 3}, "belongs to the joint study"),
        ({"chains": 1}, "greater than or equal to 2"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        Study(kind="single", **settings)


def test_the_papers_config_fans_out_by_case_model_and_replicate(here):
    studies = yaml.safe_load((ROOT / "config/paper_studies.yaml").read_text())["studies"]
    tasks = [
        task for name, study in studies.items() for task in plan(f"studies/{name}", study).pending
    ]
    jobs = rules_of(job[0] for job in pack(tasks, cores=2))
    assert (jobs["fit_study_model"], jobs["fit_study_replicates"]) == (3 * 4 * 5 + 8 * 4, 8)
