"""What the rules of workflow/rules/studies.smk call."""

import warnings
from typing import Any

from qdesn.errors import QdesnWarning, warn
from qdesn.inference.settings import MCMC
from qdesn.storage import write_csv
from qdesn.studies import records
from qdesn.studies.records import Trial


def fit_model(
    kind: str, case: str, model: str, replicate: int, mcmc: dict[str, Any], seed: int, criteria: str
) -> None:
    """Simulate one series, then fit and score one model on it."""
    from qdesn.studies import joint, single

    # `score` judges the chains, once for the whole study and by the criteria that it reports.
    warnings.filterwarnings("ignore", r".* in MCMC\(\)", QdesnWarning)
    study, trial = (joint if kind == "joint" else single), Trial(case, replicate, seed)
    records.save([*study.oracle(trial), *study.compare(trial, model, MCMC(**mcmc))], criteria)


def fit_vb_replicates(case: str, replicates: int, seed: int, criteria: str) -> None:
    """The joint study's variational fits over many series of one mechanism."""
    from qdesn.studies import joint

    records.save(list(joint.replicate_by_vb(Trial(case, 0, seed), replicates)), criteria)


def score(criteria: list[str], seed: int, scores: str, replicates: str) -> None:
    """Join every job's criteria into the study's two tables."""
    import pandas as pd

    from qdesn.studies import summary

    found = [record for path in criteria for record in records.load(path)]
    paired = list(summary.contrasts(found, seed))
    table = summary.by_replicate(found)
    if paired:
        table = pd.concat([table, summary.by_replicate(paired, diagnose=False)])
    # Every model's job records the oracle of its series.
    table = table.drop_duplicates([*summary.KEYS, "replicate"])
    write_csv(table, replicates)
    write_csv(summary.over_replicates(table), scores)
    sound, verdict = summary.mixing(table)
    if not sound:
        warn(verdict)
