"""The single-quantile study: Q-DESN against dynamic linear models, from rolling origins."""

from collections.abc import Iterator, Sequence

import numpy as np

from qdesn.inference.settings import MCMC, VB, Likelihood
from qdesn.scoring.scores import check_loss
from qdesn.studies import families
from qdesn.studies.competitors import DYNAMIC, RESERVOIR, Competitor, Quantiles, Window
from qdesn.studies.families import LEVELS, FamilySeries
from qdesn.studies.records import Criterion, Trial
from qdesn.studies.recovery import bias_and_correlation
from qdesn.studies.settings import likelihood_of, vb_beside

TEST = Window(fit=slice(8500, 9000), scored=slice(9000, 10_000))
VALIDATION = tuple(
    Window(fit=slice(end - 1500, end - 1000), scored=slice(end - 1000, end))
    for end in (6000, 7500, 9000)
)
_SELECTION = VB(draws=30, tolerance=1e-3)
_FIVE_CHAINS = ("gaussian", 0.25, 0)  # the case, level and replicate of the sensitivity check


def compare(trial: Trial, model: str, mcmc: MCMC) -> Iterator[Criterion]:
    """At each level, choose the model's specification, then score it by VB and MCMC.

    The authors' own specification is scored too, by VB, as `<model>_authors`.
    """
    series = _series(trial)
    likelihood = likelihood_of(model)
    seed = trial.seed_for("model")
    candidates = DYNAMIC if model.endswith("dqlm") else RESERVOIR
    for level in LEVELS:
        values = series.values(level)
        chosen = select(candidates, values[: TEST.fit.stop], level, likelihood, seed)
        runs: list[tuple[str, str, Competitor, VB | MCMC]] = [
            (model, "mcmc", chosen, mcmc),
            (model, "vb", chosen, vb_beside(mcmc)),
            (f"{model}_authors", "vb", candidates[0], vb_beside(mcmc)),
        ]
        if candidates is RESERVOIR and (trial.case, level, trial.replicate) == _FIVE_CHAINS:
            runs.append((model, "mcmc_five_chains", chosen, mcmc.model_copy(update={"chains": 5})))
        for name, label, competitor, method in runs:
            draws = competitor.quantiles(values, TEST, level, likelihood, method, seed)
            criteria = _criteria(draws, series, level) | _point_criteria(draws, series, level)
            yield from trial.records(name, label, criteria, level, str(competitor))


def oracle(trial: Trial) -> Iterator[Criterion]:
    """The true path's check loss: on the scored rows, and in expectation."""
    series = _series(trial)
    for level in LEVELS:
        law = series.law
        outcomes = series.values(level)[TEST.scored]
        criteria = {
            "forecast_check_loss": _mean_loss(series.path[TEST.scored], outcomes, level),
            "expected_check_loss": law.expected_check_loss(law.quantile(level), level),
        }
        yield from trial.records("oracle", "exact", criteria, level)


def select(
    candidates: Sequence[Competitor],
    values: np.ndarray,
    level: float,
    likelihood: Likelihood,
    seed: int,
) -> Competitor:
    """The candidate whose VB point forecasts have the least check loss on the `VALIDATION` rows."""

    def validation_loss(candidate: Competitor) -> float:
        total = 0.0
        for window in VALIDATION:
            draws = candidate.quantiles(values, window, level, likelihood, _SELECTION, seed)
            total += float(_mean_loss(point_path(draws.forecast), values[window.scored], level))
        return total

    return min(candidates, key=validation_loss)


def point_path(draws: np.ndarray) -> np.ndarray:
    """The median over chains of each chain's median path, from (chain, draw, time)."""
    return np.median(np.median(draws, axis=1), axis=0)


def _series(trial: Trial) -> FamilySeries:
    return families.simulate(trial.case, trial.seed_for("series"))


def _mean_loss(quantiles: np.ndarray, outcomes: np.ndarray, level: float) -> np.ndarray:
    return check_loss(quantiles[..., None], outcomes, [level]).mean(axis=(-2, -1))


def _criteria(draws: Quantiles, series: FamilySeries, level: float) -> dict[str, np.ndarray]:
    """R_fit, A_fore and C_fore of each path."""
    return {
        "fit_rmse": np.sqrt(np.mean((draws.fit - series.path[TEST.fit]) ** 2, axis=-1)),
        "forecast_mae": np.abs(draws.forecast - series.path[TEST.scored]).mean(axis=-1),
        "forecast_check_loss": _mean_loss(draws.forecast, series.values(level)[TEST.scored], level),
    }


def _point_criteria(draws: Quantiles, series: FamilySeries, level: float) -> dict[str, np.ndarray]:
    point = Quantiles(point_path(draws.fit), point_path(draws.forecast))
    return (
        {f"point_{name}": value for name, value in _criteria(point, series, level).items()}
        | bias_and_correlation("fit", point.fit, series.path[TEST.fit])
        | bias_and_correlation("forecast", point.forecast, series.path[TEST.scored])
    )
