"""The default river model's quantiles and sample paths, from its components."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from qdesn.features.gaps import resized
from qdesn.forecasting.engine.readout import LEVELS
from qdesn.rivers.combination import Blend, Combination, ComponentForecasts, is_raw_alone
from qdesn.rivers.gauge_scale import DRY, GaugeScale
from qdesn.rivers.observations import Observations
from qdesn.scoring.distribution import Distribution

# Those with no measurement beside them were set by judgement, and not tuned.
MOST_PAST = 600  # forecasts that the combination learns from
# The combination is fitted again after every so many forecasts, and more rarely on a long archive.
_REFIT_EVERY = 10
_LONG_ARCHIVE = 120
_REFIT_LONG_EVERY = 30
_FITTED_LEVELS = np.array([0.05, 0.2, 0.5, 0.8, 0.95])  # on which it is learnt
_LEAST_ERROR_SHARE = 0.3  # of the spread. From 0.1 to 0.6, Folsom's chances are equally good.
_GAUGE_WEIGHT = 0.15  # beside raw members, which may be far off, until their skill is known
# The age at which a run keeps half its weight. With all but every twelfth of Folsom's runs since
# 2016 removed, 5 and 7 days scored alike, 3 and 10 worse, and no discount 6% worse.
_HALF_WEIGHT_DAYS = 5


class Combined(NamedTuple):
    """The forecast from one origin."""

    distribution: Distribution  # (lead,), on the river's own scale
    template: np.ndarray  # (draw, lead): the sample paths take their ranks from it
    weights: np.ndarray  # (component, lead)
    dry: np.ndarray  # (lead,): the value on that scale, at or below which there is no flow
    scale: GaugeScale

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """The quantiles (lead, level), in m³/s or m."""
        return self.scale.invert(self.distribution.quantiles(levels), self.dry[:, None])

    def paths(self) -> np.ndarray:
        """The sample paths (draw, lead), in m³/s or m."""
        return self.scale.invert(self.distribution.paths(self.template), self.dry)


def combined_forecasts(
    view: xr.Dataset,
    components: xr.Dataset,
    scale: GaugeScale,
    days: Sequence[date],
    calibrate: bool,
) -> Iterator[Combined]:
    """The forecast from each of the `days`, given the `components` from those and past origins."""
    known = Observations.of(view).on(scale)
    names = components["component"].values.tolist()
    rows = known.rows(components.indexes["day"])
    horizon = components.sizes["lead"]
    combination = Combination(names, horizon, _gauge_weight(view, names))
    run_ages = components["run_age"].values

    def forecasts_from(
        chosen: np.ndarray | list[int], levels: np.ndarray, oldest: float = np.inf
    ) -> ComponentForecasts:
        is_too_old = run_ages[chosen, :, None, None] > oldest
        quantiles = np.where(is_too_old, np.nan, components["quantiles"].values[chosen])
        predictors = components["error_predictors"].values[chosen]
        return ComponentForecasts.of(quantiles, predictors, combination.is_raw, levels)

    def learnt_from(past: np.ndarray) -> np.ndarray:
        last_row = rows[past[-1]]
        gauge = resized(known.gauge[: last_row + 1], last_row + 1 + horizon)
        outcomes = gauge[rows[past, None] + np.arange(1, horizon + 1)]
        of_fresh_runs = forecasts_from(past, _FITTED_LEVELS, oldest=0)
        return combination.fit(of_fresh_runs, outcomes, rows[past], known.step.per_day)

    archived = np.flatnonzero(np.isin(components["day"], _issued(view)) & calibrate)
    parameters = {0: combination.prior}  # by the number of archived forecasts that they learnt from
    for index in np.searchsorted(rows, known.rows(days)):
        count = _count_at_last_refit(np.searchsorted(archived, index))
        if count not in parameters:
            parameters[count] = learnt_from(archived[:count][-MOST_PAST:])
        blend = combination.apply(parameters[count], forecasts_from([index], LEVELS))
        quantiles, weights = _discounted(blend, run_ages[index] / known.step.per_day)
        distribution = Distribution(np.sort(quantiles), LEVELS)
        members = components["members"].values[index]
        template = _template(distribution, weights, members, components["template"].values)
        dry = DRY * weights[~combination.is_raw].sum(axis=0)  # members stop at 0
        yield Combined(distribution, template, weights, dry, scale)


def _discounted(blend: Blend, run_ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One origin's quantiles (lead, level) and weights (component, lead), allowing for old runs.

    The weights were learnt on fresh runs. An older one has looked further ahead than its lead says,
    and has not seen the latest readings, so some of its weight goes to the gauge's component.
    `run_ages` are in days.
    """
    weights = blend.weights[0]
    if not run_ages.any():
        return blend.quantiles[0], weights
    kept = weights / (1 + (run_ages[:, None] / _HALF_WEIGHT_DAYS) ** 2)
    kept[0] += (weights - kept).sum(axis=0)
    return np.einsum("ch,chl->hl", kept, blend.adjusted[0]), kept


def _gauge_weight(view: xr.Dataset, names: Sequence[str]) -> float:
    """The prior weight of the gauge's component. An engine with a history knows all that it does,
    unless it has weather forecasts."""
    if "weather_forecasts" in view or len(names) == 1:
        return 1.0
    return _GAUGE_WEIGHT if any(is_raw_alone(name, names) for name in names) else 0.0


def _issued(view: xr.Dataset) -> np.ndarray:
    """The origins of all the view's runs, of flow or of weather."""
    dims = [dim for dim in view.dims if str(dim).startswith(("origin", "issued"))]
    return np.concatenate([np.empty(0, "M8[ns]"), *(view[dim].values for dim in dims)])


def _count_at_last_refit(past: int) -> int:
    """How many of so many `past` forecasts there were when the combination was last fitted."""
    every = _REFIT_EVERY if past < _LONG_ARCHIVE else _REFIT_LONG_EVERY
    return int(past // every * every)


def _template(
    distribution: Distribution, weights: np.ndarray, members: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """A template (draw, lead) of members' paths, drawn by their components' weights, plus errors.

    `weights` is (component, lead), and `members` (component, lead, member). The past `errors`
    (draw, lead) supply the share of the spread that the members do not explain.
    """
    draws = np.arange(len(errors))
    mean_weights = weights.mean(axis=1)
    shares = np.cumsum(mean_weights) / max(mean_weights.sum(), 1e-9)
    component = np.searchsorted(shares, (draws + 0.5) / len(draws)).clip(max=len(shares) - 1)
    departures = np.nan_to_num(members - members.mean(axis=-1, keepdims=True))
    paths = departures[component, :, draws % members.shape[-1]]
    band = np.nan_to_num(np.ptp(distribution.quantiles([0.05, 0.95]), axis=-1))
    deviation = band / (2 * ndtri(0.95))  # of a normal distribution with that band
    unexplained = np.maximum(
        deviation**2 - paths.var(axis=0), (_LEAST_ERROR_SHARE * deviation) ** 2
    )
    shuffled = errors[np.random.default_rng(0).permutation(len(draws))]
    return paths + np.sqrt(unexplained) * shuffled
