"""A study as a case of the pipeline. A task simulates its own series: it reads no data."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from qdesn.errors import QdesnWarning
from qdesn.inference.settings import MCMC
from qdesn.pipeline.contract import Case, Levels, Model, Period, expand
from qdesn.pipeline.tasks import Cost, Task
from qdesn.studies import joint, single
from qdesn.studies.records import Trial, packed
from qdesn.studies.settings import Study

_BY_VB = "replicates_by_vb"  # stands for every model, fitted to many further series


class StudyCase(Case):
    """Its `series` are the study's mechanisms or error families."""

    def __init__(self, case: str, settings: Study, folder: Path) -> None:
        self.settings = settings
        self.series = settings.case_names

    def model(self, name: str) -> Model:
        return ReplicatesByVB(self) if name == _BY_VB else Competitor(self, name)

    def results(self) -> dict[str, Any]:
        study = self.settings
        planned = expand(self, study.model_names)
        steps = [each for own in planned.values() for each in own]
        # The tables list their rows in this order: by mechanism, then model, then replicate.
        steps.sort(key=lambda each: study.case_names.index(each.series))
        if study.n_vb_replicates:
            steps += expand(self, [_BY_VB])[_BY_VB]
        return {
            "cost": Cost(3 + study.n_replicates, 1500),
            "study": study,
            "criteria": [each.forecast for each in steps],
        }


class StudyModel(Model[StudyCase]):
    """One task simulates, fits, forecasts and scores, since the draws are too bulky to store."""

    def level_groups(self) -> Sequence[Levels]:
        return []


class Competitor(StudyModel):
    """One of the models that are compared. Each replicate is a period."""

    def __init__(self, case: StudyCase, name: str) -> None:
        super().__init__(case)
        self._name = name

    def periods(self) -> Sequence[Period]:
        count = self.case.settings.n_replicates
        return [Period((), (), label=f"replicate-{number}") for number in range(count)]

    def predict(self, series: str, period: Period, features: None, fits: list[Task]) -> Task:
        study = self.case.settings
        chains = study.mcmc(self._name)
        draws_a_megabyte = 8 if study.kind == "single" else 500  # a single one is a whole path
        seconds = 3 + chains.chains * chains.sweeps / 500
        return Task(
            "fit_study_model",
            fit_model,
            Cost(seconds, chains.chains * chains.draws / draws_a_megabyte),
            trial=Trial(series, self.periods().index(period), study.seed),
            kind=study.kind,
            model=self._name,
            mcmc=chains,
        )


class ReplicatesByVB(StudyModel):
    """The joint study's further series."""

    def periods(self) -> Sequence[Period]:
        return [Period((), ())]

    def predict(self, series: str, period: Period, features: None, fits: list[Task]) -> Task:
        count = self.case.settings.n_vb_replicates
        trial = Trial(series, 0, self.case.settings.seed)
        return Task("fit_study_replicates", fit_by_vb, Cost(3 * count), trial=trial, count=count)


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
