"""One forecast from several components, by how they did against the gauge.

Quantiles are averaged. Each component first has its spread scaled. Raw members are also shifted by
their latest errors, and dressed with noise for what their model leaves out. Every parameter is a
smooth function of the lead. They minimise the past check loss under a heavy-tailed prior, so a
small gain is ignored and a large one is taken. With no past, they keep their prior values.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logit

from qdesn.errors import warn
from qdesn.forecasting.engine.readout import GRID, LEVELS

_KNOTS = np.array([1.0, 3.0, 10.0, 30.0])  # the leads at which the parameters are free

# The places of a component's parameters
_WEIGHT = 0
_SPREAD = 1  # the log of its spread's multiplier
_NOISE = 2  # the log of its noise's multiplier
_SHIFTS = slice(3, None)  # a slope for each of `ComponentForecasts.shifts`, among which are:
_RECENT_ERRORS = slice(4, 6)
_RISE = 7

# The priors were chosen on Folsom's first three winters and on the earlier years of the other
# archives.
_PRIOR_SCALE = np.array([0.3, 0.15, 0.4, 0.05, 0.15, 0.15, 0.1, 0.15])
_PRIOR_NOISE = np.array([0.6, 0.8, 1.0, 1.0])  # at the knots
_PRIOR_PERSISTENCE = np.array([0.35, 0.3, 0.3, 0.3])  # of each recent error, at the knots
_PRIOR_DEGREES = 3  # of freedom of the prior, which is Student's t
_PRIOR_RISE = 0.35  # the further weight of members' rise above the gauge's forecast
_LEAST_RISE = 0.5  # on the log scale, from which that counts as a storm

# These were set by judgement, and not tuned.
_EVENT_DAYS = 2  # beyond the lead, for which neighbouring origins share a flood
_MOST_EVALUATIONS = 500
_TOLERANCE = 1e-7  # of the relative gain in a step; the check loss has kinks, so no gradient ends
_LEAST_TOTAL = 0.01  # of the weights, which bounds their gradient where all are near 0
_TINY = 1e-9
_OUT_OF_EVALUATIONS = 1  # the status of L-BFGS-B


class ComponentForecasts(NamedTuple):
    """Components' forecasts from some origins. The first component is the gauge's."""

    levels: np.ndarray
    is_present: np.ndarray  # (origin, component, lead)
    median: np.ndarray  # (origin, component, lead, 1)
    departures: np.ndarray  # (origin, component, lead, level): of the quantiles from the median
    noise: np.ndarray  # the same: quantiles of the noise that raw members are dressed with
    shifts: np.ndarray  # (shift, origin, component, lead, level)

    @classmethod
    def of(
        cls,
        quantiles: np.ndarray,
        error_predictors: np.ndarray,
        is_raw: np.ndarray,
        levels: np.ndarray,
    ) -> Self:
        """The forecasts at some `levels`, from `quantiles` (origin, component, lead, level) at all
        `LEVELS`, `error_predictors` (origin, component, predictor) and `is_raw` (component,)."""
        is_present = np.isfinite(quantiles[..., 0])
        raw = is_raw[:, None, None]
        # The noise goes by how unsure the gauge's own forecast is of the next day.
        band = np.ptp(quantiles[:, :1, :1, np.isin(LEVELS, GRID)], axis=-1, keepdims=True)
        noise = raw * np.nan_to_num(band) * logit(levels) / np.ptp(logit(GRID))
        quantiles = np.nan_to_num(quantiles[..., np.isin(LEVELS, levels)])
        median = quantiles[..., levels == 0.5]
        # An error in the members' present flow matters less in a flood that is many times larger.
        growth = np.maximum(quantiles - median[:, :, :1], 0)
        shifts = error_predictors.transpose(2, 0, 1)[..., None, None] * np.exp(-growth)
        # The gauge's forecast knows nothing of a coming storm, so averaging would damp one.
        above_gauge = np.maximum(quantiles - quantiles[:, :1] - _LEAST_RISE, 0)
        has_gauge = is_present[:, :1, :, None]
        rise = raw * has_gauge * above_gauge
        shifts = np.vstack([shifts, rise[None]])
        return cls(levels, is_present, median, quantiles - median, noise, shifts)


class Blend(NamedTuple):
    """The combined quantiles, and the values on the way to them that the gradient needs."""

    quantiles: np.ndarray  # (origin, lead, level), NaN where there is no component
    weights: np.ndarray  # (origin, component, lead): they add up to 1
    total: np.ndarray  # (origin, 1, lead): the weights' sum before that
    adjusted: np.ndarray  # (origin, component, lead, level)
    spread: np.ndarray  # the same: how far its spread and its noise take that from the median
    noise_share: np.ndarray  # the same: the share of the spread's square that is noise


def is_raw_alone(name: str, names: Sequence[str]) -> bool:
    """Whether one of the components is the raw members of a system with no history."""
    return name.startswith("raw") and f"learnt{name.removeprefix('raw')}" not in names


class Combination:
    """Parameters are (knot, component, parameter). The first component is the gauge's."""

    def __init__(self, names: Sequence[str], horizon: int, gauge_weight: float) -> None:
        """`gauge_weight` is the prior weight of the gauge's component, beside 1 for each system."""
        self.is_raw = np.array([name.startswith("raw") for name in names])
        self._leads = np.arange(1, horizon + 1)
        self._basis = np.column_stack(
            [np.interp(np.log(self._leads), np.log(_KNOTS), hat) for hat in np.eye(len(_KNOTS))]
        )
        self.prior = np.zeros((len(_KNOTS), len(names), len(_PRIOR_SCALE)))
        # Until a system has past forecasts to learn from, its members count only as corrected by
        # the engine that was fitted on its history, if it has one.
        self.prior[..., _WEIGHT] = [
            name.startswith("learnt") or is_raw_alone(name, names) for name in names
        ]
        self.prior[:, 0, _WEIGHT] = gauge_weight
        self.prior[:, self.is_raw, _NOISE] = np.log(_PRIOR_NOISE)[:, None]
        self.prior[:, self.is_raw, _RECENT_ERRORS] = _PRIOR_PERSISTENCE[:, None, None]
        self.prior[:, self.is_raw, _RISE] = _PRIOR_RISE

    def apply(self, parameters: np.ndarray, forecasts: ComponentForecasts) -> Blend:
        """The blend, whose levels may cross. The others share the weight of a missing component."""
        by_lead = np.einsum("hk,kcp->pch", self._basis, parameters)
        own_squares = (np.exp(by_lead[_SPREAD])[..., None] * forecasts.departures) ** 2
        noise_squares = (np.exp(by_lead[_NOISE])[..., None] * forecasts.noise) ** 2
        squares = own_squares + noise_squares
        spread = np.sign(forecasts.levels - 0.5) * np.sqrt(squares)
        shift = np.einsum("sochl,sch->ochl", forecasts.shifts, by_lead[_SHIFTS])
        adjusted = forecasts.median + shift + spread
        # If all that have a weight are missing, an engine's forecast goes before raw members.
        last_resort = np.where(self.is_raw, _TINY, 1e3 * _TINY)[:, None]
        weights = forecasts.is_present * (by_lead[_WEIGHT] + last_resort)
        total = np.maximum(weights.sum(axis=1, keepdims=True), _TINY)
        weights = weights / total
        quantiles = np.einsum("och,ochl->ohl", weights, adjusted)
        quantiles[~forecasts.is_present.any(axis=1)] = np.nan
        noise_share = noise_squares / (squares + _TINY)
        return Blend(quantiles, weights, total, adjusted, spread, noise_share)

    def fit(
        self,
        forecasts: ComponentForecasts,
        outcomes: np.ndarray,
        rows: np.ndarray,
        steps_a_day: int = 1,
    ) -> np.ndarray:
        """The parameters, from the `outcomes` (origin, lead) of forecasts from these `rows`."""
        outcomes = np.where(forecasts.is_present.any(axis=1), outcomes, np.nan)
        row_weight = self._row_weights(forecasts, outcomes, rows, steps_a_day)[..., None]

        def objective(flat: np.ndarray) -> tuple[float, np.ndarray]:
            departure = flat.reshape(self.prior.shape)
            blend = self.apply(self.prior + departure * _PRIOR_SCALE, forecasts)
            losses, slopes = _check_losses(blend, outcomes, forecasts.levels)
            gradient = self._gradient(blend, forecasts, row_weight * slopes) * _PRIOR_SCALE
            penalty = (_PRIOR_DEGREES + 1) / 2 * np.log1p(departure**2 / _PRIOR_DEGREES)
            gradient += (_PRIOR_DEGREES + 1) * departure / (_PRIOR_DEGREES + departure**2)
            return (row_weight * losses).sum() + penalty.sum(), gradient.ravel()

        from scipy.optimize import minimize  # slow to load, and most rivers have no ensemble

        lowest = np.full(self.prior.shape, -np.inf)
        lowest[..., _WEIGHT] = -self.prior[..., _WEIGHT] / _PRIOR_SCALE[_WEIGHT]
        found = minimize(
            objective,
            np.zeros(self.prior.size),
            jac=True,
            method="L-BFGS-B",
            bounds=[(low, None) for low in lowest.ravel()],
            options={"maxfun": _MOST_EVALUATIONS, "ftol": _TOLERANCE},
        )
        # A line search that can go no further has reached a kink of the loss, which is no fault.
        if found.status == _OUT_OF_EVALUATIONS or not np.isfinite(found.fun):
            warn(
                f"the weights of the forecast's components had not settled after {found.nfev} "
                "evaluations of their loss. The best ones so far are used."
            )
        return self.prior + found.x.reshape(self.prior.shape) * _PRIOR_SCALE

    def _row_weights(
        self,
        forecasts: ComponentForecasts,
        outcomes: np.ndarray,
        rows: np.ndarray,
        steps_a_day: int,
    ) -> np.ndarray:
        """Each loss's weight (origin, lead): its share of an event, over its lead's usual loss."""
        # Neighbouring origins and leads share their floods, so they count as one event.
        steps_apart = np.diff(rows, prepend=-np.inf)[:, None]
        event_steps = self._leads + _EVENT_DAYS * steps_a_day
        events = np.minimum(steps_apart / event_steps, 1) / self._leads
        prior_blend = self.apply(self.prior, forecasts)
        prior_losses, _ = _check_losses(prior_blend, outcomes, forecasts.levels)
        usual_loss = prior_losses.sum(axis=(0, 2)) / np.isfinite(outcomes).sum(axis=0).clip(1)
        return events / np.maximum(usual_loss, _TINY)

    def _gradient(
        self, blend: Blend, forecasts: ComponentForecasts, slopes: np.ndarray
    ) -> np.ndarray:
        """The gradient (knot, component, parameter) of a loss that has these `slopes`
        (origin, lead, level) in the blend's quantiles."""
        apart = blend.adjusted - np.nan_to_num(blend.quantiles)[:, None]
        per_weight = forecasts.is_present / np.maximum(blend.total, _LEAST_TOTAL)
        by_weight = (np.einsum("ohl,ochl->och", slopes, apart) * per_weight).sum(axis=0)
        own_slopes = slopes[:, None] * blend.weights[..., None]
        stretched = own_slopes * blend.spread
        by_noise = np.einsum("ochl,ochl->ch", stretched, blend.noise_share)
        by_spread = stretched.sum(axis=(0, 3)) - by_noise
        by_shifts = np.einsum("ochl,sochl->sch", own_slopes, forecasts.shifts)
        by_lead = np.vstack([[by_weight, by_spread, by_noise], by_shifts])
        return np.einsum("hk,pch->kcp", self._basis, by_lead)


def _check_losses(
    blend: Blend, outcomes: np.ndarray, levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The check loss (origin, lead, level), and its slope in the quantile; 0 without an outcome.

    Everything at or below 0 is a dry river, so a dry outcome faults only a quantile above that.
    """
    flows = np.maximum(outcomes, 0)[..., None]
    errors = np.nan_to_num(flows - blend.quantiles)
    errors *= (flows > 0) | (errors < 0)
    slopes = np.where(errors == 0, 0, (errors < 0) - levels)
    return -errors * slopes, slopes
