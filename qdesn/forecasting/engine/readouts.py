"""The readouts of all leads. Neighbouring leads share their work and their strength.

A readout is fitted at each of a few *knots*, on rows from the leads around it. The quantiles of a
lead between two knots are a weighted mean of the two readouts'. So a fit's cost grows with the log
of the horizon, and forecasts run smoothly over the leads.
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from qdesn.errors import QdesnWarning, warn
from qdesn.features.scaling import ratio
from qdesn.features.smoothing import moving_averages
from qdesn.forecasting.data.record import Record
from qdesn.forecasting.engine import design
from qdesn.forecasting.engine.blending import weigh
from qdesn.forecasting.engine.columns import Groups
from qdesn.forecasting.engine.departures import Departures
from qdesn.forecasting.engine.design import Blend, Design
from qdesn.forecasting.engine.features import FeatureMap
from qdesn.forecasting.engine.parallel import in_parallel
from qdesn.forecasting.engine.readout import (
    GRID,
    LARGEST_ERROR,
    MIDDLE,
    ErrorScale,
    Fit,
    Problem,
    excesses,
    fit_readouts,
    measure_tails,
    predictive,
)
from qdesn.forecasting.engine.request import Request
from qdesn.forecasting.engine.structure_rows import GROUPS as STRUCTURE_GROUPS
from qdesn.forecasting.guards.safeguards import worst_behind
from qdesn.forecasting.smoothing.rows import GROUPS as SMOOTHERS_GROUPS
from qdesn.inference.settings import Readout
from qdesn.scoring.paths import error_template
from qdesn.scoring.rearrange import Ordering
from qdesn.wording import counted

# These were chosen on the gauges' earlier years, and on the sets' windows before the scored ones.
_MOST_ORIGINS = 20_000  # that a fit learns from
_MOST_ORIGINS_A_SERIES = 4000
_MOST_CELLS = 220_000  # origins × leads
_RECENT_BIAS = 2 / 3  # sampled origins lie at this power of evenly spaced shares of a series
_FIRST_ORIGIN = 3  # the values that a series needs before its errors say anything
# Each knot is at most so many times the one before it. More origins afford closer knots.
_KNOT_RATIOS = {4000: 1.6, 10_000: 1.2}
_SIZE_SPAN = np.array([30.0])  # of the mean by which a series' size is measured
_WEIGHT_POWER = 0.7  # of a row's expected error relative to that size, which weighs its loss
_WEIGHT_CAP = 0.97  # the quantile of those weights that none passes
# A table's rows are far from independent, so the evidence overrates the many hints.
_HINTS_LARGEST_VARIANCE = 0.003
_WINDOW_WEIGHT = 1.5  # the most observations that a table's series gives in the span of one lead
_NEIGHBOUR_WEIGHT = 0.5  # of the next knots' errors, in a knot's tails


class Readouts(NamedTuple):
    """The fitted readouts, and the blend whose errors they predict."""

    blend: Blend
    knots: np.ndarray
    group_names: tuple[str, ...]
    group_widths: np.ndarray
    fits: tuple[Fit, ...]  # one for each knot
    departures: Departures
    tails: np.ndarray  # (knot, side, outer level)
    template: np.ndarray  # (draw, lead), for sample paths
    fit_rows: np.ndarray  # (member,)
    worst_behind: np.ndarray  # (member,): as in `safeguards`, or infinite if it is not tracked

    @classmethod
    def fit(
        cls,
        feature_map: FeatureMap,
        records: Sequence[Record],
        options: Readout,
        seed: int,
        *,
        thorough: bool = False,
    ) -> Self:
        """Fit on whole records, which may run on past those of the `feature_map`.

        A `thorough` fit learns from all the origins of a long series, and takes twice as long.
        """
        horizon = feature_map.horizon
        records = [feature_map.without_events(own, member) for member, own in enumerate(records)]
        rng = np.random.default_rng(seed)
        requests = _training_requests(feature_map, records, rng, thorough=thorough)
        knots = _knots(horizon, sum(len(request.origins) for request in requests))
        leads = [_leads_near(knots, len(request.origins), rng) for request in requests]
        blend, network = weigh(feature_map, requests, leads)
        rows = design.build(feature_map, blend, requests, leads, horizon, network)

        def at_knots(values: np.ndarray) -> np.ndarray:
            return np.take_along_axis(values, np.concatenate(leads) - 1, axis=1)

        missed = np.concatenate([request.outcomes(horizon) for request in requests]) - rows.centre
        every_error = missed / np.where(rows.scale > 0, rows.scale, np.nan)
        errors = at_knots(every_error)
        row_weights = _row_weights(knots, requests)
        relative_scales = None
        if len(records) > 1:
            sizes = np.concatenate([_sizes(request) for request in requests])
            relative_scales = ratio(at_knots(rows.scale), sizes[:, None])
        fits, fitted = _fit_knots(rows.groups, errors, row_weights, relative_scales, options, seed)

        residuals = errors[..., None].clip(-LARGEST_ERROR, LARGEST_ERROR) - fitted
        departures = Departures.fit(rows.groups, residuals, rows.owners)
        departures.add_to(fitted, rows.groups, rows.owners)
        usual_scales = at_knots(ratio(rows.usual_scale, rows.scale))
        return cls(
            blend=blend,
            knots=knots,
            group_names=tuple(rows.groups),
            group_widths=_widths(rows.groups),
            fits=tuple(fits),
            departures=departures,
            tails=_tails(np.sort(fitted), errors, usual_scales, row_weights),
            template=error_template(every_error, seed).astype("f4"),
            fit_rows=np.array([len(record.target) for record in records]),
            worst_behind=_worst_behind(feature_map, requests, missed),
        )

    def predict(self, rows: Design, ordering: Ordering) -> tuple[np.ndarray, np.ndarray]:
        """The outcome's quantiles (origin, lead, level), and the posterior deviation of each.

        They are at the `GRID`, and in the target's unit. `rows` has columns at every lead.
        """
        origins, horizon = rows.centre.shape
        blank = np.zeros((origins, horizon, 1), "f4")
        groups = {
            name: rows.groups.get(name, blank.repeat(width, axis=-1))
            for name, width in zip(self.group_names, self.group_widths, strict=True)
        }
        columns = np.dstack([*groups.values()])
        quantiles = np.zeros((origins, horizon, len(GRID)))
        variances = np.zeros_like(quantiles)
        for fit, shares in zip(self.fits, _shares(self.knots, horizon).T, strict=True):
            near = np.flatnonzero(shares)
            own = columns[:, near].reshape(-1, columns.shape[-1])
            shape = origins, len(near), len(GRID)
            share = shares[near, None]
            quantiles[:, near] += share * fit.quantiles(own.astype(float)).reshape(shape)
            variances[:, near] += share * fit.variances(own).reshape(shape)
        self.departures.add_to(quantiles, groups, rows.owners)
        scale = rows.scale[..., None]
        errors = predictive(quantiles, variances[..., MIDDLE], ordering)
        return rows.centre[..., None] + scale * errors, scale * np.sqrt(variances)

    def tails_at(self, horizon: int) -> np.ndarray:
        """The tails (lead, side, outer level) of so many leads."""
        return np.tensordot(_shares(self.knots, horizon), self.tails, axes=1)


def _row_weights(knots: np.ndarray, requests: Sequence[Request]) -> np.ndarray:
    """The number of observations (knot,) that one row counts as.

    Neighbouring origins' targets overlap, so a row at lead h counts as 1 / √h. In a table, a series
    also gives at most `_WINDOW_WEIGHT` observations in h steps, however close its origins are.
    """
    weights = 1 / np.sqrt(knots)
    if len(requests) == 1:
        return weights
    origins = [request.origins for request in requests if len(request.origins)]
    steps_spanned = sum(np.ptp(own) + 1 for own in origins)
    spacing = steps_spanned / max(sum(map(len, origins)), 1)
    return np.minimum(weights, _WINDOW_WEIGHT * max(spacing, 1) / knots)


def _fit_knots(
    groups: Groups,
    errors: np.ndarray,
    row_weights: np.ndarray,
    relative_scales: np.ndarray | None,
    options: Readout,
    seed: int,
) -> tuple[list[Fit], np.ndarray]:
    """Each knot's fit to its `errors` (origin, knot), and their quantiles (origin, knot, level)."""
    group_of_column = np.repeat(np.arange(len(groups)), _widths(groups))
    is_hint = [name in SMOOTHERS_GROUPS or name.startswith(STRUCTURE_GROUPS) for name in groups]
    largest = np.where(is_hint, _HINTS_LARGEST_VARIANCE, 1.0)
    fitted = np.full((*errors.shape, len(GRID)), np.nan)

    def fit_knot(index: int) -> Fit:
        known = np.isfinite(errors[:, index])
        columns = np.hstack([values[known, index] for values in groups.values()])
        problem = Problem(
            design=columns,
            errors=errors[known, index],
            groups=group_of_column,
            row_weight=row_weights[index],
            largest_variances=largest,
        )
        if relative_scales is not None:
            problem = problem._replace(loss_weights=_loss_weights(relative_scales[known, index]))
        [fit] = fit_readouts(problem, options, seed)
        fitted[known, index] = fit.quantiles(columns)
        return fit

    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", QdesnWarning)
        fits = in_parallel(fit_knot, range(len(row_weights)), "readouts")
    _pass_on(raised, len(fits))
    return fits, fitted


def _widths(groups: Groups) -> np.ndarray:
    return np.array([values.shape[-1] for values in groups.values()], int)


def _knots(horizon: int, origins: int) -> np.ndarray:
    """Leads from 1 to the horizon, evenly spaced on a log scale as far as whole numbers allow."""
    step = np.interp(origins, [*_KNOT_RATIOS], [*_KNOT_RATIOS.values()])
    count = 1 + int(np.ceil(np.log(horizon) / np.log(step)))
    return np.unique(np.geomspace(1, horizon, count).round().astype(int))


def _shares(knots: np.ndarray, horizon: int) -> np.ndarray:
    """Each knot's share (lead, knot) in each lead."""
    leads = np.arange(1, horizon + 1)
    return np.column_stack([np.interp(leads, knots, hat) for hat in np.eye(len(knots))])


def _leads_near(knots: np.ndarray, origins: int, rng: np.random.Generator) -> np.ndarray:
    """A lead (origin, knot) for each origin and knot, drawn by the knot's shares in the leads."""
    reached = np.cumsum(_shares(knots, knots[-1]), axis=0)
    draws = rng.random(origins)
    return 1 + np.column_stack([np.searchsorted(own, draws * own[-1]) for own in reached.T])


def _training_requests(
    feature_map: FeatureMap, records: Sequence[Record], rng: np.random.Generator, *, thorough: bool
) -> list[Request]:
    """Each series' share of the origins to learn from, leaning to its later ones."""
    share = min(_MOST_ORIGINS, _MOST_CELLS // feature_map.horizon) / len(records)
    if not thorough:
        share = min(share, _MOST_ORIGINS_A_SERIES)
    with_network = feature_map.long_series_by_member()
    requests = []
    for member, record in enumerate(records):
        origins = np.flatnonzero(np.isfinite(record.target))[_FIRST_ORIGIN:-1]
        if member in with_network:
            after_washout = feature_map.first_row(member) + feature_map.washouts[member]
            origins = origins[origins >= after_washout]
        if len(origins) > share:
            places = np.arange(rng.random(), share) / share
            origins = origins[np.unique((len(origins) * places**_RECENT_BIAS).astype(int))]
        requests.append(Request(record, member, origins))
    return requests


def _worst_behind(
    feature_map: FeatureMap, requests: Sequence[Request], missed: np.ndarray
) -> np.ndarray:
    """How far (member,) each series fell behind naive forecasts at worst, while fitting."""
    errors = np.split(missed, np.cumsum([len(each.origins) for each in requests])[:-1])
    worst = np.full(len(requests), np.inf)
    for member in (own.member for own in feature_map.long_series if own.has_own_readout):
        worst[member] = worst_behind(feature_map.behind_naive(requests[member], errors[member]))
    return worst


def _sizes(request: Request) -> np.ndarray:
    """The recent size (origin,) of a series' values."""
    return moving_averages(np.abs(request.record.target[:, None]), _SIZE_SPAN)[request.origins, 0]


def _loss_weights(relative_scales: np.ndarray) -> np.ndarray:
    """The weight (row,) of each row's loss, from its expected error over its series' size.

    So series count by how large their errors are for their size, but not by their unit.
    """
    if not len(relative_scales):
        return relative_scales
    weights = relative_scales**_WEIGHT_POWER
    weights = weights.clip(1e-6, np.quantile(weights, _WEIGHT_CAP) + 1e-6)
    return weights / np.sqrt(np.mean(weights**2))


def _tails(
    quantiles: np.ndarray, errors: np.ndarray, usual_scales: np.ndarray, row_weights: np.ndarray
) -> np.ndarray:
    """Each knot's tails, from its own errors (origin, knot) and its neighbours'.

    `quantiles` (origin, knot, level) are those that were fitted to them.
    """
    origin, knot = np.nonzero(np.isfinite(errors))
    scale = ErrorScale(1.0, usual_scales[origin, knot])
    beyond = excesses(quantiles[origin, knot], errors[origin, knot], scale)
    tails = []
    for index in range(len(row_weights)):
        near = np.abs(knot - index) <= 1
        weights = row_weights[knot[near]] * np.where(knot[near] == index, 1, _NEIGHBOUR_WEIGHT)
        tails.append(measure_tails(beyond[:, near], weights))
    return np.array(tails)


def _pass_on(raised: list[warnings.WarningMessage], fits: int) -> None:
    """Give one warning in place of those that were `raised` for each knot."""
    ours = [each for each in raised if each.category is QdesnWarning]
    if ours:
        warn(
            f"fitting {counted(fits, 'readout')} gave {counted(len(ours), 'warning')}, beginning "
            f"with this one: {ours[0].message}"
        )
    for each in raised:
        if each not in ours:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
