"""The direct readouts: a Bayesian quantile regression for each lead."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from qdesn import settings
from qdesn.errors import QdesnError, QdesnWarning, warn
from qdesn.forecasting.direct.features import Columns
from qdesn.inference.models.regression.model import QuantileRegression
from qdesn.inference.settings import VB, Readout, Ridge
from qdesn.inference.vb.batched import Batch, fit_batch

FEWEST_ROWS = 12
_MOST_ROWS = 20_000
_HELD_OUT = 0.3
_MOST_WIDENING = 2.5


class Readouts(NamedTuple):
    """Posterior means. They predict the change from the origin, in `error_scale` × volatility."""

    levels: np.ndarray
    error_scale: np.ndarray  # (lead,)
    coefficients: np.ndarray  # (reservoir, lead, level, 1 + feature), the intercept first
    iterations: np.ndarray  # (reservoir, lead, level)
    converged: np.ndarray  # (reservoir, lead, level)
    widening: np.ndarray  # (lead,): held-out over fitted errors; NaN if not measured

    def at(self, lead: int) -> tuple[np.ndarray, float, float]:
        """Coefficients (reservoir, level, 1 + feature), error scale and widening at a lead.

        A forecast from a stale origin reaches past the horizon, and gets the last lead's.
        """
        index = min(lead, len(self.error_scale)) - 1
        return (
            self.coefficients[:, index],
            self.error_scale[index],
            np.fmax(self.widening[index], 1),
        )


def join_levels(parts: Sequence[Readouts]) -> Readouts:
    """One set of readouts from sets that were fitted for different levels, lowest first."""
    return parts[0]._replace(
        levels=np.concatenate([part.levels for part in parts]),
        coefficients=np.concatenate([part.coefficients for part in parts], axis=2),
        iterations=np.concatenate([part.iterations for part in parts], axis=2),
        converged=np.concatenate([part.converged for part in parts], axis=2),
        widening=np.fmax.reduce([part.widening for part in parts]),
    )


def regression(levels: Sequence[float], readout: Readout, seed: int) -> QuantileRegression:
    """The unfitted readout, for features and a target that are already of order one."""
    options = dict(settings.part(Readout, readout))
    return QuantileRegression(levels, **options, standardize=False, seed=seed)


def solve(
    design: np.ndarray,
    target: np.ndarray,
    levels: Sequence[float],
    worth: float,
    readout: Readout,
    seed: int,
    start: QuantileRegression | None = None,
) -> tuple[Batch, QuantileRegression | None]:
    """Posterior means, from rows that each count as `worth`; and a `start` for the next fit.

    The default readout is fitted in a batch, unless its tolerance asks for more than that gives.
    """
    method, prior = readout.method, readout.prior
    if is_batched(readout) and isinstance(method, VB) and isinstance(prior, Ridge):
        batch = fit_batch(
            design,
            target,
            np.array(levels),
            worth,
            prior.variance,
            tolerance=method.tolerance,
            max_iterations=method.max_iterations,
        )
        if not batch.converged.all():
            warn("the fit has not converged. Raise max_iterations in VB().")
        return batch, None
    fit = regression(levels, readout, seed).fit(design, target, np.full(len(design), worth), start)
    return Batch(np.column_stack([fit.intercept_, fit.coef_]), fit.n_iter_, fit.converged_), fit


def is_batched(readout: Readout) -> bool:
    """Whether `fit_batch` can fit it."""
    method = readout.method
    rough = isinstance(method, VB) and method.scheme == "gaussian" and method.tolerance >= 1e-3
    return rough and (readout.likelihood, readout.prior.kind, readout.joint) == (
        "al",
        "ridge",
        False,
    )


def fit_readouts(
    columns: Columns,
    horizon: int,
    levels: Sequence[float],
    readout: Readout,
    seed: int,
    measure_widening: bool,
) -> Readouts:
    """Fit every reservoir and lead on all the rows of `columns`.

    Targets of neighbouring rows overlap, so a row at lead h counts as 1/√h of an observation.
    MCMC has no fractions of a row, so it takes that share of the rows instead.
    """
    _training_rows(columns, horizon, seed)  # refuse a short series before any work
    shape = (len(columns.states), horizon, len(levels))
    width = columns.design(0, np.arange(1), 1)[0].shape[1]
    result = Readouts(
        levels=np.array(levels),
        error_scale=np.zeros(horizon),
        coefficients=np.zeros((*shape, 1 + width)),
        iterations=np.zeros(shape, dtype=np.int64),
        converged=np.ones(shape, dtype=bool),
        widening=np.full(horizon, np.nan),
    )
    steps = tqdm(
        np.ndindex(shape[:2]), "readouts", np.prod(shape[:2]), leave=False, disable=None, delay=2
    )
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", QdesnWarning)
        fit = None
        for reservoir, index in steps:
            lead = index + 1
            rows, share = _training_rows(columns, lead, seed)
            worth = min(1, 1 / (share * np.sqrt(lead)))
            if readout.method.kind == "mcmc":
                count = max(round(worth * len(rows)), FEWEST_ROWS)
                rows, worth = rows[np.linspace(0, len(rows) - 1, count).astype(int)], 1
            design, volatility = columns.design(reservoir, rows, lead)
            change = (columns.outcome[rows + lead] - columns.target[rows]) / volatility
            scale = result.error_scale[index] = np.abs(change).mean()
            if scale == 0:
                continue
            solved, fit = solve(
                design, change / scale, levels, worth, readout, seed, fit if index else None
            )
            result.coefficients[reservoir, index] = solved.coefficients
            result.iterations[reservoir, index] = solved.iterations
            result.converged[reservoir, index] = solved.converged
            if measure_widening and reservoir == 0:
                middle = int(np.abs(np.subtract(levels, 0.5)).argmin())
                own = levels[middle], solved.coefficients[middle]
                result.widening[index] = _widening(*own, design, change / scale, worth, lead)
    _pass_on(raised, horizon * len(columns.states))
    return result


def _training_rows(columns: Columns, lead: int, seed: int) -> tuple[np.ndarray, float]:
    """Origins whose target is observed, or a random 20,000 of them; and the share kept."""
    rows = np.arange(columns.washout, len(columns.target) - lead)
    rows = rows[columns.observed[rows] & columns.complete[rows + lead]]
    if len(rows) < FEWEST_ROWS:
        raise QdesnError(
            f"the series is too short for a horizon of {lead}: after a washout of "
            f"{columns.washout} rows, {len(rows)} pairs of values lie {lead} steps apart, and "
            f"a fit needs {FEWEST_ROWS}. Give a longer series, or shorten the horizon."
        )
    if len(rows) <= _MOST_ROWS:
        return rows, 1.0
    kept = np.random.default_rng(seed).choice(rows, _MOST_ROWS, replace=False)
    return np.sort(kept), _MOST_ROWS / len(rows)


def _widening(
    level: float,
    fitted: np.ndarray,
    design: np.ndarray,
    target: np.ndarray,
    worth: float,
    lead: int,
) -> float:
    """How much larger the errors on the latest rows are when the fit has not seen them."""
    split = int(len(target) * (1 - _HELD_OUT))
    earlier = slice(max(split - lead, split // 2))
    blind = fit_batch(
        design[earlier], target[earlier], np.array([level]), worth, None, tolerance=0.01
    )
    unseen, seen = (
        np.abs(target[split:] - each[0] - design[split:] @ each[1:]).mean()
        for each in (blind.coefficients[0], fitted)
    )
    return float(np.clip(unseen / max(seen, 1e-12), 1, _MOST_WIDENING))


def _pass_on(raised: list[warnings.WarningMessage], fits: int) -> None:
    """One warning in place of one for each lead."""
    ours = [each for each in raised if each.category is QdesnWarning]
    if ours:
        warn(f"{len(ours)} warnings from {fits} readouts; the first: {ours[0].message}")
    for each in raised:
        if each not in ours:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
