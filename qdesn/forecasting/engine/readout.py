"""The Bayesian quantile readout of every default model.

It predicts the error of a first forecast, in units of that forecast's expected error, at a fixed
grid of levels. So no quantile depends on which levels a user asks for. The median is fitted first,
and the other levels as departures from it, so that each borrows the median's strength.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logit, ndtri, stdtrit

from qdesn import settings
from qdesn.errors import warn
from qdesn.inference.models.regression.model import QuantileRegression
from qdesn.inference.settings import VB, Readout, Ridge
from qdesn.inference.vb.batched import Batch, Posterior, fit_batch
from qdesn.scoring.rearrange import Ordering, rearrange

GRID = np.array([0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95])
MIDDLE = len(GRID) // 2
_OUTER = np.array([0.025, 0.01, 0.0025])  # tail probabilities that have too few events for a fit
LEVELS = np.concatenate([_OUTER[::-1], GRID, 1 - _OUTER])


def _prior_quantiles(levels: np.ndarray) -> np.ndarray:
    """Before any data, errors follow Student's t with five degrees of freedom, of a mean size just
    over 1. Chosen on the M3 competition's short series, in the windows before the scored ones."""
    return 1.1 * stdtrit(5, levels)


PRIOR_QUANTILES = _prior_quantiles(GRID)
# The next two were chosen with that prior.
_INTERCEPT_ROWS = 20_000  # at which the prior variance of a departure from it reaches 1
_HALF_TRUSTED = 1000  # rows at which the bands are moved half-way to their exact coverage
LARGEST_ERROR = 50.0  # in expected errors, beyond which an error's size no longer matters
# Of the kernel that smooths the loss, in expected errors. Where many errors are tied, as a count's
# changes are at 0, it would otherwise shrink without end. From 0.03 to 0.1, the loss is the same.
_LEAST_REACH = 0.05
_FEWEST_ROWS, _FEWEST_FOR_OTHER_METHODS = 3, 50

# The tails' constants were chosen on the gauges' earlier years, by how often 0.99 was passed.
_TAIL_FLOOR = 0.3  # added to the half-band by which a tail is measured, which may have no width
_PRIOR_EVENTS = 2.0  # that the prior's tail is worth
_BAND_POWER = 0.4  # of the half-band, in a tail's unit; the usual error has the rest
_TAIL_CAUTION = 0.8  # times a tail's probability, since the fitted rows' errors are too small


class Problem(NamedTuple):
    """What a readout learns from. The columns and the errors are of order one."""

    design: np.ndarray  # (row, feature)
    errors: np.ndarray  # (row,)
    groups: np.ndarray  # (feature,): the number of each column's group
    row_weight: float = 1.0  # the observations that each row counts as
    loss_weights: np.ndarray | None = None  # (row,)
    largest_variances: np.ndarray | float = 1.0  # (group,): that a slope's prior may learn


class Fit(NamedTuple):
    """The posterior of some levels' quantiles, as the median's plus each level's departure."""

    location: Posterior  # one level
    departures: Posterior
    group_variances: np.ndarray  # (2, group): the prior variances that were learnt for the two
    iterations: int
    converged: bool

    @property
    def coefficients(self) -> np.ndarray:
        """The posterior means (level, 1 + feature), the intercept first."""
        return self.location.mean + self.departures.mean

    def covariance_root(self, level: int) -> np.ndarray:
        """R such that RR′ is the covariance of the `coefficients` of the level at this place."""
        location = self.location.axes * np.sqrt(self.location.variances[0])
        departure = self.departures.axes * np.sqrt(self.departures.variances[level])
        return np.hstack([location, departure])

    def quantiles(self, design: np.ndarray) -> np.ndarray:
        """The fitted quantiles (..., level) of rows (..., feature). They may cross."""
        return self.location.predict(design) + self.departures.predict(design)

    def variances(self, design: np.ndarray) -> np.ndarray:
        """Their posterior variances (..., level)."""
        return self.location.variance(design) + self.departures.variance(design)


def fit_readouts(
    problem: Problem, options: Readout, seed: int, level_groups: Sequence[np.ndarray] = (GRID,)
) -> list[Fit]:
    """A fit for each group of levels. Those of a group learn their prior variances together."""
    problem = problem._replace(errors=problem.errors.clip(-LARGEST_ERROR, LARGEST_ERROR))
    rows, width = problem.design.shape
    zero = _fixed([0], width)
    unlearnt = np.full((2, problem.groups.max(initial=-1) + 1), np.nan)
    if rows < _FEWEST_ROWS:
        priors = (_fixed(_prior_quantiles(levels), width) for levels in level_groups)
        return [Fit(zero, prior, unlearnt, iterations=0, converged=True) for prior in priors]
    if not _is_default(options) and rows >= _FEWEST_FOR_OTHER_METHODS:
        fits = []
        for levels in level_groups:
            posterior, iterations, converged = _by_any_method(problem, levels, options, seed)
            fits.append(Fit(zero, posterior, unlearnt, iterations, converged))
        return fits
    median = _in_one_batch(problem, problem.errors, np.array([0.5]), options)
    fits = [_around(median, problem, levels, options) for levels in level_groups]
    if not all(fit.converged for fit in fits):
        warn("the fit has not converged. Raise max_iterations in VB().")
    return fits


def _around(median: Batch, problem: Problem, levels: np.ndarray, options: Readout) -> Fit:
    """The `levels`, fitted as departures from the median."""
    is_outer = levels != 0.5
    outer = levels[is_outer]
    width = problem.design.shape[1]
    if not len(outer):
        variances = np.array([median.group_variances] * 2)
        return Fit(
            median.posterior, _fixed([0], width), variances, median.iterations, median.converged
        )
    residuals = problem.errors - median.posterior.predict(problem.design)[:, 0]
    expected = _prior_quantiles(outer)
    targets = residuals - expected[:, None]
    # A level's departure from the median grows about as its logit.
    rest = _in_one_batch(problem, targets, outer, options, multipliers=(logit(outer) / 2) ** 2)
    missed = targets - rest.posterior.predict(problem.design).T
    # The weights and the prior leave a band short of its share of the errors.
    shortfall = np.array([*map(np.quantile, missed, outer)]) - np.median(residuals)
    trust = 1 / (1 + _HALF_TRUSTED / (problem.row_weight * len(residuals)))
    mean, variances = np.zeros((2, len(levels), 1 + width))
    mean[is_outer] = rest.posterior.mean
    mean[is_outer, 0] += expected + trust * shortfall
    variances[is_outer] = rest.posterior.variances
    return Fit(
        median.posterior,
        Posterior(mean, rest.posterior.axes, variances),
        np.array([median.group_variances, rest.group_variances]),
        max(median.iterations, rest.iterations),
        median.converged and rest.converged,
    )


def _in_one_batch(
    problem: Problem,
    targets: np.ndarray,
    levels: np.ndarray,
    options: Readout,
    multipliers: np.ndarray | float = 1.0,
) -> Batch:
    method = options.method if isinstance(options.method, VB) else VB(tolerance=1e-3)
    return fit_batch(
        problem.design,
        targets,
        levels,
        problem.groups,
        row_weight=problem.row_weight,
        loss_weights=problem.loss_weights,
        variance=options.prior.variance if isinstance(options.prior, Ridge) else None,
        largest_variances=problem.largest_variances,
        level_multipliers=multipliers,
        intercept_variance=problem.row_weight * len(problem.errors) / _INTERCEPT_ROWS,
        least_reach=_LEAST_REACH,
        tolerance=method.tolerance,
        max_iterations=method.max_iterations,
    )


def predictive(quantiles: np.ndarray, variance: np.ndarray, ordering: Ordering) -> np.ndarray:
    """Ordered quantiles (..., level) of the outcome, with the median's posterior `variance` added.

    The posterior variance counts twice: a new row's error is larger by it, and the fitted rows'
    errors, from which the quantiles were learnt, were smaller by as much.
    """
    return widened(rearrange(quantiles, ordering), GRID, 2 * variance)


def widened(quantiles: np.ndarray, levels: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Ordered `quantiles` (..., level), with a further normal error of this `variance` (...)."""
    median = quantiles[..., levels == 0.5]
    doubt = variance[..., None] * ndtri(levels) ** 2
    return median + np.sign(levels - 0.5) * np.sqrt((quantiles - median) ** 2 + doubt)


class ErrorScale(NamedTuple):
    """The mean size of a first forecast's errors."""

    now: np.ndarray | float
    usual: np.ndarray | float  # whatever the series' recent movement


UNIT_SCALE = ErrorScale(1.0, 1.0)


def prior_tails() -> np.ndarray:
    """The tails of the prior's distribution, in the form of `measure_tails`."""
    beyond = _prior_quantiles(1 - _OUTER) - PRIOR_QUANTILES[-1]
    return np.tile(beyond / _tail_units(PRIOR_QUANTILES, UNIT_SCALE)[1], (2, 1))


def excesses(quantiles: np.ndarray, errors: np.ndarray, scale: ErrorScale) -> np.ndarray:
    """How far (side, row) `errors` (row,) lie beyond their ordered `quantiles` (row, level)."""
    beyond = np.array([quantiles[:, 0] - errors, errors - quantiles[:, -1]])
    return beyond / _tail_units(quantiles, scale)


def measure_tails(past_excesses: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """How far (side, outer level) the outer levels lie beyond the grid.

    They come from past `excesses`, which count as `weights` (row,) observations each. With few
    events they keep to the prior's distribution.
    """
    prior = prior_tails()
    if not len(weights):
        return prior
    levels = 1 - _OUTER * _TAIL_CAUTION
    seen = [
        np.quantile(side, levels, weights=weights, method="inverted_cdf") for side in past_excesses
    ]
    events = weights.sum() * _OUTER
    tails = prior + (np.maximum(seen, 0) - prior) * events / (events + _PRIOR_EVENTS)
    return np.maximum.accumulate(tails, axis=1)


def with_tails(quantiles: np.ndarray, tails: np.ndarray, scale: ErrorScale) -> np.ndarray:
    """The quantiles (..., level) at `LEVELS`, from those at `GRID` and `measure_tails`."""
    lower_unit, upper_unit = _tail_units(quantiles, scale)[..., None]
    lower = quantiles[..., :1] - lower_unit * tails[..., 0, ::-1]
    upper = quantiles[..., -1:] + upper_unit * tails[..., 1, :]
    return np.concatenate([lower, quantiles, upper], axis=-1)


def _tail_units(quantiles: np.ndarray, scale: ErrorScale) -> np.ndarray:
    """The unit (side, ...) of each tail, between that side's half-band and the usual error.

    Surprises come in calm times too, so a tail grows more slowly than its band.
    """
    median = quantiles[..., MIDDLE]
    half_bands = np.array([median - quantiles[..., 0], quantiles[..., -1] - median])
    return (half_bands + _TAIL_FLOOR * scale.now) ** _BAND_POWER * scale.usual ** (1 - _BAND_POWER)


def regression(levels: Sequence[float], options: Readout, seed: int) -> QuantileRegression:
    """The general regression, for features and a target that are already of order one."""
    chosen = dict(settings.part(Readout, options))
    return QuantileRegression(levels, **chosen, standardize=False, seed=seed)


def _is_default(options: Readout) -> bool:
    """Whether `fit_batch` can fit it. A tolerance under 0.001 asks for more than that gives."""
    method = options.method
    is_rough = isinstance(method, VB) and method.scheme == "gaussian" and method.tolerance >= 1e-3
    is_plain = options.likelihood == "al" and options.prior.kind == "ridge" and not options.joint
    return is_rough and is_plain


def _by_any_method(
    problem: Problem, levels: np.ndarray, options: Readout, seed: int
) -> tuple[Posterior, int, bool]:
    """The general regression's posterior, its iterations, and whether it converged."""
    design = problem.design
    errors = problem.errors
    row_weight = problem.row_weight
    if options.method.kind == "mcmc":  # it has no fractions of a row, so it takes fewer rows
        count = max(round(row_weight * len(errors)), _FEWEST_FOR_OTHER_METHODS)
        rows = np.linspace(0, len(errors) - 1, count).astype(int)
        design = design[rows]
        errors = errors[rows]
        row_weight = 1.0
    weights = np.full(len(errors), row_weight)
    fit = regression([*levels], options, seed).fit(design.astype(float), errors, weights)
    draws = fit.posterior_.stack(sample=("chain", "draw")).transpose("quantile", "sample", ...)
    mean = np.column_stack([fit.intercept_, fit.coef_])
    apart = np.dstack([draws["intercept"].values, draws["beta"].values]) - mean[:, None]
    axes = np.linalg.eigh((apart.mT @ apart).sum(axis=0))[1]
    variances = ((apart @ axes) ** 2).mean(axis=1)
    return Posterior(mean, axes, variances), int(np.max(fit.n_iter_)), bool(np.all(fit.converged_))


def _fixed(intercepts: Sequence[float] | np.ndarray, width: int) -> Posterior:
    """A posterior that is sure of these intercepts, and that no slope matters."""
    mean = np.zeros((len(intercepts), 1 + width))
    mean[:, 0] = intercepts
    return Posterior(mean, np.zeros((1 + width, 1)), np.zeros((len(intercepts), 1)))
