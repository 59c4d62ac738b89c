"""From draws of the criteria to a study's tables of intervals, contrasts and diagnostics."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from qdesn.studies.records import LABELS, Criterion, Trial

KEYS = ["case", "model", "method", "level", "metric"]
INTERVAL = ["mean", "lower", "upper"]
_HIGHEST_RHAT = 1.01


def contrasts(records: Sequence[Criterion], seed: int) -> Iterator[Criterion]:
    """Joint minus independent score, pairing the draws by a seeded shuffle within each chain."""
    scores = {
        (each.case, each.replicate, each.method, each.model): each
        for each in records
        if each.metric == "dgp_score"
    }
    for (case, replicate, method, model), joint in scores.items():
        if model.startswith("joint"):
            apart = scores[case, replicate, method, model.replace("joint", "independent")]
            rng = np.random.default_rng(Trial(case, replicate, seed).seed_for("pairing", model))
            difference = joint.values - rng.permuted(apart.values, axis=1)
            yield joint._replace(metric="dgp_score_minus_independent", values=difference)


def by_replicate(records: Sequence[Criterion], diagnose: bool = True) -> pd.DataFrame:
    """Each record's mean and equal-tailed 95% interval.

    Where there are several chains, `diagnose` adds the rank-normalised R-hat and the bulk
    effective sample size.
    """
    from arviz_stats.base import array_stats

    rows = []
    for record in records:
        values = record.values
        rhat = np.nan
        ess = np.nan
        if diagnose and len(values) > 1:
            rhat = float(array_stats.rhat(values))
            ess = float(array_stats.ess(values))
        rows.append([*record[:-1], values.mean(), *np.quantile(values, [0.025, 0.975]), rhat, ess])
    table = pd.DataFrame(rows, columns=[*LABELS, *INTERVAL, "rhat", "ess"])
    return table[[*KEYS, "replicate", *INTERVAL, "rhat", "ess", "specification"]]


def with_contrasts(records: Sequence[Criterion], seed: int) -> pd.DataFrame:
    """`by_replicate` of every fit's criteria, and of the contrasts between them."""
    table = by_replicate(records)
    if paired := list(contrasts(records, seed)):
        table = pd.concat([table, by_replicate(paired, diagnose=False)])
    # Every model's fit records the oracle of its series.
    return table.drop_duplicates([*KEYS, "replicate"])


def over_replicates(replicates: pd.DataFrame) -> pd.DataFrame:
    """The means, and the ends of the intervals, averaged over the replicates."""
    return replicates.groupby(KEYS, dropna=False, sort=False)[INTERVAL].mean().reset_index()


def mixing(replicates: pd.DataFrame) -> tuple[bool, str]:
    """Whether the chains agree on the score, or on all criteria in a study without one."""
    chains = replicates[(replicates["method"] == "mcmc") & replicates["rhat"].notna()]
    scores = chains[chains["metric"] == "dgp_score"]
    rhat, what = (chains["rhat"], "criteria") if scores.empty else (scores["rhat"], "scores")
    passed = rhat < _HIGHEST_RHAT
    verdict = (
        f"R-hat is below {_HIGHEST_RHAT} for {passed.sum()} of {rhat.size} {what}, and at most "
        f"{rhat.max():.3f}"
    )
    if passed.all():
        return True, f"{verdict}."
    return False, f"{verdict}; raise the study's draws or thin before relying on the others."
