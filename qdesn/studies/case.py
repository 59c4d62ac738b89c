"""A study as a case of the pipeline. A task simulates its own series: it reads no data."""

import warnings
from itertools import product
from pathlib import Path
from typing import Any

import xarray as xr

from qdesn.errors import QdesnWarning
from qdesn.inference.settings import MCMC
from qdesn.pipeline.contract import Case
from qdesn.pipeline.tasks import Cost, Task
from qdesn.studies import joint, single
from qdesn.studies.records import Trial, packed
from qdesn.studies.settings import Study


class StudyCase(Case):
    """A fit for each of the study's cases, models and replicates."""

    def __init__(self, case: str, settings: Study, folder: Path) -> None:
        self.settings = settings

    def results(self) -> dict[str, Any]:
        study, fits = self.settings, []
        draws_a_megabyte = 8 if study.kind == "single" else 500  # a single one is a whole path
        for case, model in product(study.case_names, study.model_names):
            chains = study.mcmc(model)
            cost = Cost(
                3 + chains.chains * chains.sweeps / 500,
                chains.chains * chains.draws / draws_a_megabyte,
            )
            shared = {"kind": study.kind, "model": model, "mcmc": chains}
            trials = [Trial(case, number, study.seed) for number in range(study.n_replicates)]
            fits += [Task("fit_study_model", fit_model, cost, trial=t, **shared) for t in trials]
        if count := study.n_vb_replicates:
            trials, cost = (
                [Trial(case, 0, study.seed) for case in study.case_names],
                Cost(3 * count),
            )
            fits += [
                Task("fit_study_replicates", fit_by_vb, cost, trial=t, count=count) for t in trials
            ]
        return {"cost": Cost(3 + study.n_replicates, 1500), "study": study, "criteria": fits}


def fit_model(kind: str, trial: Trial, model: str, mcmc: MCMC) -> xr.Dataset:
    """Simulate one series, then fit and score one model on it."""
    study = joint if kind == "joint" else single
    with warnings.catch_warnings():
        # The summary judges the chains, once for the study and by the criteria that it reports.
        warnings.filterwarnings("ignore", r".* in MCMC\(\)", QdesnWarning)
        return packed([*study.oracle(trial), *study.compare(trial, model, mcmc)])


def fit_by_vb(trial: Trial, count: int) -> xr.Dataset:
    """The joint study's variational fits over many series of one mechanism."""
    return packed(list(joint.replicate_by_vb(trial, count)))
